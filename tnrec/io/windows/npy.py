"""NumPy's .npy in windows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.lib import format as npy_format

from ..npy import checked_header
from ..raster import Raster, blank
from ..raw import RawArray
from ..reading import Choices
from ..sizes import require_length
from .memory import units_with_bands
from .protocol import Reader, Writer
from .uncompressed import RawReader, RawWriter


def open_reader(path: Path, choices: Choices, room: float) -> Reader:
    with path.open("rb") as file:
        shape, is_fortran, dtype = checked_header(file)
        offset = file.tell()
    require_length(path.stat().st_size, offset + math.prod(shape) * dtype.itemsize)
    order = tuple(sorted(range(len(shape)), reverse=is_fortran))
    return RawReader(RawArray(path, offset, dtype, shape, order), Raster(blank((), dtype)))


@contextmanager
def writing(header: Raster, file: Path, *, room: float) -> Iterator[Writer]:
    shape, dtype = header.data.shape, header.data.dtype
    fields = {"descr": npy_format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    with file.open("wb") as stream:
        npy_format.write_array_header_1_0(stream, fields)
        offset = stream.tell()
    raw = RawArray(file, offset, dtype, shape, tuple(range(len(shape))))
    yield RawWriter(raw, units_with_bands(header))
