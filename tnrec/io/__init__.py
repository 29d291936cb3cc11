"""Read and write images, band folders, TIFF, NumPy, MATLAB and ENVI files."""

from .raster import Raster
from .reading import read
from .writing import write

__all__ = ["Raster", "read", "write"]
