"""Zarr, versions 2 and 3: bare arrays, groups, xarray's data sets and OME-Zarr."""

from ...backend import Backend
from .reading import open_store
from .writing import check_store, create_store

BACKEND = Backend(open_store, create_store, check_store)
