"""ENVI in windows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from .. import envi
from ..raster import Raster, blank
from ..reading import Choices
from .memory import units_with_bands
from .protocol import Reader, Writer
from .uncompressed import RawReader, RawWriter


def open_reader(path: Path, choices: Choices, room: float) -> Reader:
    header, raw = envi.describe(path)
    return RawReader(raw, replace(header, data=blank((), raw.dtype)))


@contextmanager
def writing(header: Raster, text_file: Path, data_file: Path, *, room: float) -> Iterator[Writer]:
    yield RawWriter(envi.begin(header, text_file, data_file), units_with_bands(header))
