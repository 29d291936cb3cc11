"""NumPy's .npy. Pickles are never loaded, since loading one can run any code."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ...errors import InputError
from ...support.arrays import Array
from ..arranging import units_with_bands
from ..backend import Backend, Destination, Reader, Writer
from ..options import ReadOptions
from ..raster import Raster, blank
from ..sizes import require_length, require_room
from .raw import RawArray, RawReader, RawWriter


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


def open_reader(path: Path, options: ReadOptions) -> Reader:
    with path.open("rb") as file:
        shape, is_fortran, dtype = checked_header(file)
        offset = file.tell()
    require_length(path.stat().st_size, offset + math.prod(shape) * dtype.itemsize)
    order = tuple(sorted(range(len(shape)), reverse=is_fortran))
    return RawReader(RawArray(path, offset, dtype, shape, order), Raster(blank((), dtype)))


@contextmanager
def create(header: Raster, destination: Destination) -> Iterator[Writer]:
    file = destination.file
    shape, dtype = header.data.shape, header.data.dtype
    fields = {"descr": npy_format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    with file.open("wb") as stream:
        npy_format.write_array_header_1_0(stream, fields)
        offset = stream.tell()
    raw = RawArray(file, offset, dtype, shape, tuple(range(len(shape))))
    yield RawWriter(raw, units_with_bands(header))


BACKEND = Backend(open_reader, create)
