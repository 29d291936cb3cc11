"""NetCDF, through xarray and netCDF4, which the extra `netcdf` installs."""

from .reading import read
from .writing import check, write

__all__ = ["check", "read", "write"]
