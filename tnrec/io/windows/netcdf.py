"""NetCDF in windows."""

from contextlib import AbstractContextManager
from pathlib import Path

from ..netcdf.reading import open_variable
from ..netcdf.writing import begin
from ..raster import Raster
from ..reading import Choices
from .chunked import ChunkedReader, writing_chunks
from .protocol import Reader, Writer


def open_reader(path: Path, choices: Choices, room: float) -> Reader:
    return ChunkedReader.of(open_variable(path, choices.variable), room)


def writing(header: Raster, file: Path, *, room: float) -> AbstractContextManager[Writer]:
    return writing_chunks(begin(header, file), header, file, room, side_by_side=False)
