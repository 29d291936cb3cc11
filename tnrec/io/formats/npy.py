"""NumPy's .npy. Pickles are never loaded, since loading one can run any code."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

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

_VERSIONS = ((1, 0), (2, 0), (3, 0))


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]


def read_header(file: IO[bytes]) -> NpyHeader:
    """Read the header, and leave the stream at the first value."""
    if (version := npy_format.read_magic(file)) not in _VERSIONS:
        raise ValueError(f"unknown format version {version}")
    if version == (1, 0):
        return NpyHeader(*npy_format.read_array_header_1_0(file))
    # Version 3 differs only in how it encodes the names of fields.
    return NpyHeader(*npy_format.read_array_header_2_0(file))


def read_array(file: IO[bytes], length: int) -> Array:
    """Read a stream of `length` bytes, such as a member of an archive."""
    shape, _, dtype = _checked_header(file, length)
    require_room(shape, dtype)
    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)


def _checked_header(file: IO[bytes], length: int) -> NpyHeader:
    """`read_header`, which refuses pickles, and a stream too short for its values."""
    header = read_header(file)
    if header.dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are unsafe to load; "
            "save a plain numeric array, with NaN at the missing entries"
        )
    require_length(length, file.tell() + math.prod(header.shape) * header.dtype.itemsize)
    return header


def _open(path: Path, options: ReadOptions) -> Reader:
    with path.open("rb") as file:
        header = _checked_header(file, path.stat().st_size)
        raw = _raw_array(path, file.tell(), header)
    return RawReader(raw, Raster(blank((), raw.dtype)))


@contextmanager
def _create(raster: Raster, destination: Destination) -> Iterator[Writer]:
    """Write the bytes that `np.save` would. Version 1 has room for any real array's header."""
    fields = npy_format.header_data_from_array_1_0(raster.data)
    header = NpyHeader(raster.data.shape, fields["fortran_order"], raster.data.dtype)
    with destination.file.open("wb") as file:
        npy_format.write_array_header_1_0(file, fields)
        raw = _raw_array(destination.file, file.tell(), header)
    yield RawWriter(raw, units_with_bands(raster))


def _raw_array(path: Path, offset: int, header: NpyHeader) -> RawArray:
    order = tuple(sorted(range(len(header.shape)), reverse=header.is_fortran))
    return RawArray(path, offset, header.dtype, header.shape, order)


BACKEND = Backend(_open, _create)
