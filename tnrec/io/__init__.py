"""Read and write images, clips, band folders, tables, and NumPy, MATLAB, ENVI, NetCDF and Zarr."""

from .options import TableOptions
from .raster import Raster
from .reading import read
from .writing import write

__all__ = ["Raster", "TableOptions", "read", "write"]
