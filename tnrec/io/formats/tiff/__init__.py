"""TIFF: pictures, stacks and maps.

`pages` finds the images, `decoding` says what their numbers mean, and `axes` arranges them.
`tags`, `imagej` and `ome` carry the metadata. A `draft` is a raster on its way back into a file.
Maps are read `by_gdal`, and written `through_gdal`. A large image goes in `parts`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...backend import Backend, Destination, InMemory, Reader, Writer
from ...options import ReadOptions
from ...raster import Raster
from ...sidecars import AUXILIARY
from . import reading, writing
from .display import as_seen


def _open(path: Path, options: ReadOptions) -> Reader:
    if options.room is None:
        return InMemory(
            reading.read(path, options.channel_axis, options.alpha, options.bytes_per_entry)
        )
    from . import windows

    return windows.open_reader(path, options, options.room)


@contextmanager
def _create(raster: Raster, destination: Destination) -> Iterator[Writer]:
    if (room := destination.room) is None:
        whole = Backend.of_codec(
            _open_whole, lambda each, file: writing.write(each, file, destination.path.name)
        )
        with whole.create(raster, destination) as writer:
            yield writer
        return
    from . import windows

    with windows.writing(raster, destination.file, room=room, name=destination.path.name) as writer:
        yield writer


def _open_whole(path: Path, options: ReadOptions) -> Raster:
    return _open(path, options).read_all()


def _check(raster: Raster, destination: Destination) -> list[str]:
    if destination.room is None:
        return writing.check(raster, destination.path)
    from . import windows

    return windows.check(raster, destination.path)


def _sidecars(raster: Raster, path: Path) -> dict[Path, bytes]:
    auxiliary = writing.auxiliary_xml(raster, path)
    return {path.with_name(path.name + AUXILIARY): auxiliary} if auxiliary else {}


BACKEND = Backend(_open, _create, _check, sidecars=_sidecars, as_displayed=as_seen)
