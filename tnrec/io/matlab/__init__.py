"""MATLAB's .mat: version 7.3 is HDF5, and SciPy reads the versions before it."""

from .files import check, opened, read, write

__all__ = ["check", "opened", "read", "write"]
