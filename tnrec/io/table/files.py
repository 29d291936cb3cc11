"""The reader and the writer, apart from the package so that its options import without pandas."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
