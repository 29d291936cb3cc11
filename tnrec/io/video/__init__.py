"""MP4, MOV, AVI and MKV, through PyAV, which the extra `video` installs."""

from .reading import read
from .writing import check, write

__all__ = ["check", "read", "write"]
