"""A TIFF of one image, such as a map, in windows."""

from .tiff_reading import open_reader
from .tiff_writing import check, writing

__all__ = ["check", "open_reader", "writing"]
