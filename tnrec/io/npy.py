"""NumPy's .npy. Pickles are never loaded, since loading one can run any code."""

import math
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ..errors import InputError
from ..support.arrays import Array
from .raster import Raster, require_length, require_room


def read(path: Path) -> Raster:
    """Read a .npy file."""
    with path.open("rb") as file:
        return Raster(read_array(file, path.stat().st_size))


def write(raster: Raster, file: Path) -> None:
    """Write a .npy file."""
    with file.open("wb") as stream:
        np.save(stream, raster.data, allow_pickle=False)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that a stream in this format declares."""
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    return shape, dtype


def read_array(file: IO[bytes], size: int) -> Array:
    """Read a stream of `size` bytes, after checking what its header declares."""
    shape, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are unsafe to load; "
            "save a plain numeric array, with NaN at the missing entries"
        )
    require_room(shape, dtype)
    require_length(size, file.tell() + math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)
