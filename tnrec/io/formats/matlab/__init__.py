"""MATLAB's .mat: version 7.3 is HDF5, and SciPy reads the versions before it."""

from dataclasses import replace

from ...backend import Backend
from .files import check, write
from .scenes import pixel_table_in, read

BACKEND = replace(Backend.of_codec(read, write, check), find_pixel_table=pixel_table_in)
