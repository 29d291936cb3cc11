"""Zarr, versions 2 and 3: bare arrays, groups, xarray's data sets and OME-Zarr."""

from .reading import read
from .writing import check, write

__all__ = ["check", "read", "write"]
