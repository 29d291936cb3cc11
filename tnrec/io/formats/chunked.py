"""The reader and the writer of a chunked array, which NetCDF and Zarr share.

A backend supplies a function that reads or writes a window along the stored axes, and the
`Rearrangement` from those axes to the raster's. Such a function must be picklable.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...axes import Rearrangement
from ...support.arrays import Array
from ...support.windows import Window, shape_of, shared, tiling, whole, within
from ...support.wording import describe_shape
from ..arranging import units_with_bands
from ..backend import Destination, NotInWindows, Reader, Writer
from ..raster import Raster, blank
from ..sizes import require_room
from .packing import packing_of
from .raw import RawArray, RawWriter, tiles_of

_BYTES_PER_ENTRY = 48  # while an entry is packed or unpacked: its code, and a few float64 copies
_COPIES_OF_A_CHUNK = 3  # as it is stored, between two codecs, and decoded
_LARGEST_BATCH = 2**22  # entries; a larger one is no faster


def entries_in(room: float | None) -> float:
    """How many entries can be packed or unpacked at once within `room` bytes."""
    return math.inf if room is None else room / _BYTES_PER_ENTRY


def _batch_entries(room: float | None) -> float:
    return min(entries_in(room), _LARGEST_BATCH)


def batches_of(array: Any, chunks: tuple[int, ...], room: float | None) -> Iterator[Array]:
    """The codes of a stored array, a few chunks at a time."""
    for batch in tiles_of(whole(array.shape), chunks, range(array.ndim), _batch_entries(room)):
        yield np.asarray(array[batch])


class ChunkedReader(Reader):
    """Decodes a window in batches of a few chunks, since it may touch a small part of many.

    `header` has the stored type, and `read_codes` returns stored codes.
    """

    def __init__(
        self,
        header: Raster,
        rearrangement: Rearrangement,
        chunks: tuple[int, ...],
        read_codes: Callable[[Window], Array],
        room: float | None,
    ) -> None:
        self._stored_type, self._packing = header.data.dtype, packing_of(header)
        # Pickling a broadcast array would store all its entries.
        self._template = replace(header, data=blank((), self._stored_type))
        self._rearrangement, self._chunks, self._read_codes = rearrangement, chunks, read_codes
        self._batch_entries = _batch_entries(room)
        if room is not None:
            self._require_room_for_chunk(room)
            self.header()  # scans the codes now, and not again in each worker

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rearrangement.shape

    @property
    def order(self) -> tuple[int, ...]:
        return self._rearrangement.storage_order

    def header(self) -> Raster:
        dtype, invalid = self._scan
        return self._raster(blank(self.shape, dtype), invalid)

    def read(self, window: Window) -> Raster:
        dtype, invalid = self._scan
        stored = self._rearrangement.source_window(window)
        values = np.empty(shape_of(stored), dtype)
        for batch in self._batches(stored):
            values[within(batch, stored)] = self._unpack(self._read_codes(batch))
        return self._raster(self._rearrangement.apply(values), invalid)

    def read_all(self) -> Raster:
        """One batch, which also tells the type and the invalid entries: no scan is needed."""
        require_room(self.shape, np.float64 if self._packing else self._stored_type)
        codes = self._read_codes(whole(self._rearrangement.source))
        invalid = self._count_invalid(codes)
        return self._raster(self._rearrangement.apply(self._unpack(codes)), invalid)

    @cached_property
    def _scan(self) -> tuple[np.dtype[Any], int]:
        """The type of the values, and the number of invalid ones. It may take a pass over the file.

        Integers are read as floats if any is missing.
        """
        dtype, invalid = self._unpack(np.zeros(0, self._stored_type)).dtype, 0
        packing = self._packing
        if packing and (packing.has_valid_range or (dtype.kind != "f" and packing.markers)):
            for batch in self._batches(whole(self._rearrangement.source)):
                codes = self._read_codes(batch)
                invalid += self._count_invalid(codes)
                if dtype.kind != "f" and (invalid or packing.is_marker(codes).any()):
                    dtype = np.dtype(np.float64)
        return dtype, invalid

    def _raster(self, data: Array, invalid: int) -> Raster:
        notes = list(self._template.notes)
        if invalid:
            notes.append(f"{invalid:,} entries lie outside its valid range, and count as missing")
        return replace(self._template, data=data, notes=notes)

    def _unpack(self, codes: Array) -> Array:
        return self._packing.unpack(codes) if self._packing else codes

    def _count_invalid(self, codes: Array) -> int:
        return int(np.count_nonzero(self._packing.is_invalid(codes))) if self._packing else 0

    def _batches(self, stored: Window) -> Iterator[Window]:
        """Split a stored window at the boundaries of chunks."""
        aligned = tuple(
            slice(part.start - part.start % side, part.stop + -part.stop % side)
            for part, side in zip(stored, self._chunks, strict=True)
        )
        for tile in tiles_of(aligned, self._chunks, range(len(aligned)), self._batch_entries):
            yield shared(tile, stored)

    def _require_room_for_chunk(self, room: float) -> None:
        chunk = tuple(map(min, self._chunks, self._rearrangement.source))
        if _COPIES_OF_A_CHUNK * math.prod(chunk) * self._stored_type.itemsize > room:
            raise NotInWindows(
                f"it cannot be read in blocks because its chunks of {describe_shape(chunk)} are "
                "too large; allow more memory, or save it with smaller chunks"
            )


@contextmanager
def chunked_writer(
    header: Raster,
    rearrangement: Rearrangement,
    chunks: tuple[int, ...],
    write_values: Callable[[Window, Array], None],
    destination: Destination,
    *,
    is_parallel: bool,
) -> Iterator[Writer]:
    """A writer whose windows consist of whole chunks.

    A window must have all the bands. If so many chunks do not fit in the room, the values are
    staged in a raw file and then copied.
    """
    shape, room = rearrangement.shape, destination.room
    chunks = tuple(map(min, rearrangement.shape_for(chunks), shape))
    units = units_with_bands(header, chunks)
    if units == chunks or math.prod(units) <= entries_in(room):
        yield _ChunkedWriter(rearrangement, write_values, units, is_parallel)
        return
    with TemporaryDirectory(prefix=".tnrec-", dir=destination.file.parent) as folder:
        file = Path(folder, "values")
        file.touch()
        staged = RawArray(file, 0, header.data.dtype, shape, rearrangement.storage_order)
        yield RawWriter(staged, units_with_bands(header))
        writer = _ChunkedWriter(rearrangement, write_values, chunks, is_parallel)
        for window in writer.windows(_batch_entries(room)):
            writer.write(window, Raster(staged.read(window)))


@dataclass(frozen=True)
class _ChunkedWriter:
    rearrangement: Rearrangement
    write_values: Callable[[Window, Array], None]
    units: tuple[int, ...]
    is_parallel: bool

    def windows(self, most_entries: float) -> list[Window]:
        rearrangement = self.rearrangement
        return tiling(rearrangement.shape, self.units, rearrangement.storage_order, most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        rearrangement = self.rearrangement
        self.write_values(rearrangement.source_window(window), rearrangement.undo(raster.data))
