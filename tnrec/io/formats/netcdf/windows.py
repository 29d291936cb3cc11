"""NetCDF in windows."""

from contextlib import AbstractContextManager
from pathlib import Path

from ...backend import Reader, Writer
from ...options import ReadOptions
from ...raster import Raster
from ..cf.chunked import ChunkedReader, writing_chunks
from .reading import open_variable
from .writing import begin


def open_reader(path: Path, options: ReadOptions, room: float) -> Reader:
    return ChunkedReader.of(open_variable(path, options.variable), room)


def writing(header: Raster, file: Path, *, room: float) -> AbstractContextManager[Writer]:
    return writing_chunks(begin(header, file), header, file, room, is_parallel=False)
