"""The stored pixels of a TIFF's page, through GDAL.

The file is opened for each read. That takes less than a millisecond, frees what GDAL has cached,
and leaves nothing for threads to share.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from ....support.arrays import Array
from ....support.windows import Window, shape_of, shared, tiling, whole, within
from ...maps import gdal, geotiff

_SLAB_BYTES = 2**23  # enough for opening the file not to count
_LEAST_SLABS = 16  # in the room, so that those which stick out of a window take little of it


@dataclass(frozen=True)
class Pixels:
    """Rows x columns x samples.

    Attributes
    ----------
    offset
        Of the page in its file.
    unit
        The rows and columns of a strip or a tile.
    is_direct
        Any part can be read by itself, as it lies in the file.
    """

    path: Path
    offset: int
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    unit: tuple[int, int]
    is_direct: bool
    room: float
    _slabs: dict[int, tuple[Window, Array]] = field(default_factory=dict, init=False, repr=False)
    _turn: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def read(self, plane: Window) -> Array:
        columns = self.shape[1]
        if self.is_direct or self.unit[1] < columns or shape_of(plane)[1] == columns:
            return self._decoded(plane)
        with self._turn:
            return self._from_slabs(plane)

    def first(self) -> Array:
        """One pixel."""
        return self._decoded(whole((1, 1)))

    def pieces(self) -> Iterator[Array]:
        """All the pixels, a few strips or tiles at a time."""
        return map(self._decoded, tiling(self.shape[:2], self.unit, (0, 1), self._slab_pixels))

    @property
    def _pixels_in_room(self) -> float:
        return self.room / (self.shape[2] * self.dtype.itemsize)

    @property
    def _slab_pixels(self) -> float:
        return self._pixels_in_room * min(1 / _LEAST_SLABS, _SLAB_BYTES / self.room)

    def _decoded(self, plane: Window) -> Array:
        with (
            gdal.session(with_sidecars=False, is_direct=self.is_direct),
            geotiff.page_at(self.path, self.offset) as page,
        ):
            pixels = geotiff.read_pixels(page, plane)
        return pixels[..., : self.shape[2]].astype(self.dtype, copy=False)

    def _from_slabs(self, plane: Window) -> Array:
        """A strip is decoded at full width, so as much of it is kept as there is room for."""
        (rows, columns), (height, width, samples) = plane, self.shape
        step = self.unit[0] * max(int(self._slab_pixels / (self.unit[0] * width)), 1)
        tops = range(rows.start - rows.start % step, rows.stop, step)
        span = max(int(self._pixels_in_room / (len(tops) * step)), shape_of(plane)[1])
        left = max(min(columns.start, width - span), 0)
        pixels = np.empty((*shape_of(plane), samples), self.dtype)
        for top in tops:
            wanted = slice(top, min(top + step, height)), slice(left, min(left + span, width))
            needed = shared(wanted, plane)
            place, slab = self._slab(needed, wanted, tops)
            pixels[within(needed, plane)] = slab[within(needed, place)]
        return pixels

    def _slab(self, needed: Window, wanted: Window, in_use: range) -> tuple[Window, Array]:
        """A slab that has what is `needed`. The oldest that are not in use make room for it."""
        top, slabs = wanted[0].start, self._slabs
        if top in slabs and shared(slabs[top][0], needed) == needed:
            return slabs[top]
        slabs.pop(top, None)
        held = sum(math.prod(shape_of(place)) for place, _ in slabs.values())
        excess = held + math.prod(shape_of(wanted)) - self._pixels_in_room
        for old in sorted(slabs, key=in_use.__contains__):
            if excess > 0:
                excess -= math.prod(shape_of(slabs.pop(old)[0]))
        slabs[top] = wanted, self._decoded(wanted)
        return slabs[top]
