"""Zarr in windows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..raster import Raster
from ..reading import Choices
from ..zarr.copying import Source
from ..zarr.reading import open_variable
from ..zarr.writing import check, new_store
from .chunked import BYTES_AT_WORK, ChunkedReader, writing_chunks
from .protocol import Reader, Writer

__all__ = ["check", "check_room", "open_reader", "writing"]


def open_reader(path: Path, choices: Choices, room: float) -> Reader:
    return ChunkedReader.of(open_variable(path, choices.variable, choices.channel_axis), room)


def check_room(header: Raster, room: float) -> list[str]:
    source = Source.of(header)
    if source and source.shards(room / BYTES_AT_WORK) != source.array.shards:
        return ["its shards are made smaller, since each must be put together in memory"]
    return []


@contextmanager
def writing(header: Raster, folder: Path, *, room: float) -> Iterator[Writer]:
    with (
        new_store(header, folder, most_entries=room / BYTES_AT_WORK) as array,
        writing_chunks(array, header, folder, room, side_by_side=True) as writer,
    ):
        yield writer
