"""Read and write images, clips, band folders, tables, and NumPy, MATLAB, ENVI, NetCDF and Zarr."""

from .raster import Raster
from .reading import read
from .table.options import TableOptions
from .writing import write

__all__ = ["Raster", "TableOptions", "read", "write"]
