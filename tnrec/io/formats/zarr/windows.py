"""Zarr in windows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...backend import Reader, Writer
from ...options import ReadOptions
from ...raster import Raster
from ..cf.chunked import BYTES_AT_WORK, ChunkedReader, writing_chunks
from .copying import Source
from .reading import open_variable
from .writing import check, new_store

__all__ = ["check", "check_room", "open_reader", "writing"]


def open_reader(path: Path, options: ReadOptions, room: float) -> Reader:
    return ChunkedReader.of(open_variable(path, options.variable, options.channel_axis), room)


def check_room(header: Raster, room: float) -> list[str]:
    source = Source.of(header)
    if source and source.shards(room / BYTES_AT_WORK) != source.array.shards:
        return ["its shards are made smaller, since each must be put together in memory"]
    return []


@contextmanager
def writing(header: Raster, folder: Path, *, room: float) -> Iterator[Writer]:
    with (
        new_store(header, folder, most_entries=room / BYTES_AT_WORK) as array,
        writing_chunks(array, header, folder, room, is_parallel=True) as writer,
    ):
        yield writer
