"""MP4, MOV, AVI and MKV, through PyAV, which the extra `video` installs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...backend import Backend, Destination, InMemory, Reader, Writer
from ...options import ReadOptions
from ...raster import Raster
from . import reading, windows, writing


def _open(path: Path, options: ReadOptions) -> Reader:
    if options.room is None:
        return InMemory(reading.read(path, options.bytes_per_entry))
    return windows.open_reader(path, options, options.room)


@contextmanager
def _create(raster: Raster, destination: Destination) -> Iterator[Writer]:
    if (room := destination.room) is None:
        whole = Backend.of_codec(_open_whole, writing.write)
        with whole.create(raster, destination) as writer:
            yield writer
        return
    with windows.writing(raster, destination.file, room=room) as writer:
        yield writer


def _open_whole(path: Path, options: ReadOptions) -> Raster:
    return _open(path, options).read_all()


def _check(raster: Raster, destination: Destination) -> list[str]:
    return writing.check(raster, destination.path)


BACKEND = Backend(_open, _create, _check)
