"""The reader and the writer of variables that may be cut into chunks: NetCDF's and Zarr's."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from ....support.windows import Window, shape_of, shared, tiling, whole, within
from ....support.wording import describe_shape
from ...arranging import units_with_bands
from ...backend import NotInWindows, Reader, Writer
from ...raster import Raster, blank
from ..raw import RawArray, RawWriter, tiles_of
from .values import Opened, Sink, range_notes, unpacked

# The bytes for each entry that is unpacked or packed: its code, and a few copies as float64.
BYTES_AT_WORK = 48
_COPIES_OF_A_CHUNK = 3  # as it is stored, between two codecs, and decoded
_MOST_AT_ONCE = 2**22  # entries; more is no quicker


@dataclass(frozen=True)
class ChunkedReader(Reader):
    """It decodes a few chunks at a time, since a window may touch a small part of many.

    Its header holds a single value, so that it is small when it is pickled.
    """

    opened: Opened
    most_entries: float

    @classmethod
    def of(cls, opened: Opened, room: float) -> Self:
        chunk = tuple(map(min, opened.codes.chunks, opened.placement.stored_shape))
        if _COPIES_OF_A_CHUNK * math.prod(chunk) * opened.header.data.itemsize > room:
            raise NotInWindows(
                f"it cannot be read in blocks because its chunks of {describe_shape(chunk)} are "
                "too large; allow more memory, or save it with smaller chunks"
            )
        reader = cls(opened, _at_once(room))
        return replace(reader, opened=replace(opened, header=reader._unpacked_header()))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.opened.placement.shape

    @property
    def order(self) -> tuple[int, ...]:
        return self.opened.placement.order

    def header(self) -> Raster:
        header = self.opened.header
        return replace(header, data=blank(self.shape, header.data.dtype))

    def read(self, window: Window) -> Raster:
        opened = self.opened
        stored = opened.placement.stored_window(window)
        values = np.empty(shape_of(stored), opened.header.data.dtype)
        for piece in self._pieces(stored):
            codes = opened.codes.read(piece)
            packing = opened.packing
            values[within(piece, stored)] = unpacked(codes, packing) if packing else codes
        return replace(opened.header, data=opened.placement.from_stored(values))

    def _pieces(self, stored: Window) -> Iterator[Window]:
        """Cut a window between chunks."""
        chunks = self.opened.codes.chunks
        box = tuple(
            slice(part.start - part.start % side, part.stop + -part.stop % side)
            for part, side in zip(stored, chunks, strict=True)
        )
        for piece in tiles_of(box, chunks, range(len(box)), self.most_entries):
            yield shared(piece, stored)

    def _unpacked_header(self) -> Raster:
        """The type and the notes that a whole read gives, which may take a pass over the codes.

        Whole numbers become floats if any is missing, and those that are invalid are counted.
        """
        header, packing = self.opened.header, self.opened.packing
        dtype, invalid = header.data.dtype, 0
        if packing:
            dtype = unpacked(np.zeros(0, dtype), packing).dtype
        if packing and (packing.has_valid_range or (dtype.kind != "f" and packing.markers)):
            for piece in self._pieces(whole(self.opened.placement.stored_shape)):
                codes = self.opened.codes.read(piece)
                invalid += int(np.count_nonzero(packing.is_invalid(codes)))
                if dtype.kind != "f" and (invalid or packing.is_marker(codes).any()):
                    dtype = np.dtype(np.float64)
        return replace(header, data=blank((), dtype), notes=header.notes + range_notes(invalid))


@dataclass(frozen=True)
class _ChunkedWriter:
    sink: Sink
    units: tuple[int, ...]
    is_parallel: bool

    def windows(self, most_entries: float) -> list[Window]:
        placement = self.sink.placement
        return tiling(placement.shape, self.units, placement.order, most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        placement = self.sink.placement
        self.sink.write(placement.stored_window(window), placement.to_stored(raster.data))


@contextmanager
def writing_chunks(
    sink: Sink, header: Raster, beside: Path, room: float, *, is_parallel: bool
) -> Iterator[Writer]:
    """A writer whose windows are whole chunks.

    Where the chunks of all bands together are too large, the values wait in a raw file instead.
    """
    placement = sink.placement
    chunks = tuple(map(min, placement.sides(sink.chunks), placement.shape))
    units = units_with_bands(header, chunks)
    if units == chunks or math.prod(units) * BYTES_AT_WORK <= room:
        yield _ChunkedWriter(sink, units, is_parallel)
        return
    with TemporaryDirectory(prefix=".tnrec-", dir=beside.parent) as folder:
        file = Path(folder, "values")
        file.touch()
        raw = RawArray(file, 0, header.data.dtype, placement.shape, placement.order)
        yield RawWriter(raw, units_with_bands(header))
        writer = _ChunkedWriter(sink, chunks, is_parallel)
        for window in writer.windows(_at_once(room)):
            writer.write(window, Raster(raw.read(window)))


def _at_once(room: float) -> float:
    return min(room / BYTES_AT_WORK, _MOST_AT_ONCE)
