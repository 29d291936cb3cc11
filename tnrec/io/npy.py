"""NumPy's .npy. Pickles are never loaded, since loading one can run any code."""

import math
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ..errors import InputError
from ..support.arrays import Array
from ..support.atomic import CheckedWriter
from .raster import Raster
from .sizes import require_length, require_room


def read(path: Path) -> Raster:
    """Read a .npy file."""
    with path.open("rb") as file:
        return Raster(read_array(file, path.stat().st_size))


def write(raster: Raster, file: Path) -> None:
    """Write a .npy file."""
    with CheckedWriter(file) as stream:
        np.save(stream, raster.data, allow_pickle=False)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that a stream in this format declares."""
    shape, _, dtype = _header(file)
    return shape, dtype


def checked_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether it is in Fortran's order, and the type, which is no Python object."""
    shape, is_fortran, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are unsafe to load; "
            "save a plain numeric array, with NaN at the missing entries"
        )
    return shape, is_fortran, dtype


def read_array(file: IO[bytes], size: int) -> Array:
    """Read a stream of `size` bytes, after checking what its header declares."""
    shape, _, dtype = checked_header(file)
    require_length(size, file.tell() + math.prod(shape) * dtype.itemsize)
    require_room(shape, dtype)
    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)
