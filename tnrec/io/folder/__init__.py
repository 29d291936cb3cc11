"""A folder with an image per band or frame."""

from .reading import read
from .splitting import split
from .stacking import FOLDER

__all__ = ["FOLDER", "read", "split"]
