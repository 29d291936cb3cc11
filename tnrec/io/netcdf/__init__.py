"""NetCDF, through xarray and netCDF4, which the extra `netcdf` installs."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
