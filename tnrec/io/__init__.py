"""Read and write images, band folders, TIFF, NumPy, MATLAB, ENVI and NetCDF files, and tables."""

from .raster import Raster
from .reading import read
from .table.options import TableOptions
from .writing import write

__all__ = ["Raster", "TableOptions", "read", "write"]
