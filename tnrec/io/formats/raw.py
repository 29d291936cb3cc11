"""Read and write windows of an array that lies uncompressed in a file, as in .npy and ENVI.

The file is not memory-mapped: mapped pages count as memory, and a full disk would kill the process.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from ...axes import inverse
from ...support.arrays import Array
from ...support.windows import Window, placed, shape_of, shared, tiling, within
from ..backend import Reader
from ..raster import Raster, blank
from ..sizes import require_length, require_room

_SHORT_GAP = 4096  # bytes that are quicker to read than to skip
_READ_BUFFER = 2**19  # bytes to read at once, where most of them may be such gaps
_WRITE_BUFFER = 2**24  # bytes to reorder at once


@dataclass(frozen=True)
class RawArray:
    """Values from byte `offset` on. `order` lists the axes from the slowest to the fastest."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    order: tuple[int, ...]

    def read(self, window: Window) -> Array:
        wide = self._widened(window)
        with self.path.open("rb", buffering=0) as file:
            if wide == window:
                return self._read_runs(file, window)
            values = np.empty(shape_of(window), self.dtype)
            units = [
                1 if a == b else side for a, b, side in zip(wide, window, self.shape, strict=True)
            ]
            for tile in tiles_of(wide, units, self.order, _READ_BUFFER / self.dtype.itemsize):
                wanted = shared(tile, window)
                values[within(wanted, window)] = self._read_runs(file, tile)[within(wanted, tile)]
            return values

    def write(self, window: Window, values: Array) -> None:
        if not values.size:
            return
        units = [1] * len(window)
        with self.path.open("r+b") as file:
            for tile in tiles_of(window, units, self.order, _WRITE_BUFFER / self.dtype.itemsize):
                part = np.transpose(values[within(tile, window)], self.order)
                for start, run in self._runs(tile, np.ascontiguousarray(part, self.dtype)):
                    file.seek(start)
                    file.write(run)

    def _read_runs(self, file: FileIO, window: Window) -> Array:
        stored = np.empty([shape_of(window)[axis] for axis in self.order], self.dtype)
        for start, run in self._runs(window, stored):
            file.seek(start)
            while run:
                if not (count := file.readinto(run)):
                    require_length(self.path.stat().st_size, file.tell() + len(run))
                run = run[count:]
        return stored.transpose(inverse(self.order))

    def _runs(self, window: Window, stored: Array) -> Iterator[tuple[int, memoryview]]:
        """Each contiguous run of the window: its offset in the file, and its bytes in `stored`."""
        sides = [self.shape[axis] for axis in self.order]
        parts = [window[axis] for axis in self.order]
        strides = [self.dtype.itemsize * math.prod(sides[at + 1 :]) for at in range(len(sides))]
        corner = sum(part.start * stride for part, stride in zip(parts, strides, strict=True))
        last_cut = max((at for at, side in enumerate(sides) if stored.shape[at] < side), default=0)
        starts = np.array([self.offset + corner])
        for length, stride in zip(stored.shape[:last_cut], strides, strict=False):
            starts = np.add.outer(starts, np.arange(length) * stride).ravel()
        runs = stored.reshape(len(starts), -1).view(np.uint8)
        return zip(map(int, starts), (run.data for run in runs), strict=True)

    def _widened(self, window: Window) -> Window:
        """The window, extended over each fast axis along which it leaves only a short gap."""
        wide, stride = list(window), self.dtype.itemsize
        for axis in reversed(self.order[1:]):
            side = self.shape[axis]
            if (side - shape_of(window)[axis]) * stride > _SHORT_GAP:
                break
            wide[axis], stride = slice(0, side), stride * side
        return tuple(wide)


@dataclass(frozen=True)
class RawReader(Reader):
    """`template` is the header with a single value as its data, so that it is small to pickle."""

    raw: RawArray
    template: Raster

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    @property
    def order(self) -> tuple[int, ...]:
        return self.raw.order

    def header(self) -> Raster:
        return replace(self.template, data=blank(self.shape, self.raw.dtype))

    def read(self, window: Window) -> Raster:
        return replace(self.template, data=self.raw.read(window))

    def read_all(self) -> Raster:
        require_room(self.shape, self.raw.dtype)
        return super().read_all()


@dataclass(frozen=True)
class RawWriter:
    """Not parallel: on a network file system, two machines that share a page overwrite it."""

    raw: RawArray
    units: tuple[int, ...]
    is_parallel = False

    def windows(self, most_entries: float) -> list[Window]:
        return tiling(self.raw.shape, self.units, self.raw.order, most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        self.raw.write(window, raster.data)


def tiles_of(
    window: Window, units: Sequence[int], order: Sequence[int], most_entries: float
) -> Iterator[Window]:
    """`tiling`, for a window of an array."""
    return (placed(tile, window) for tile in tiling(shape_of(window), units, order, most_entries))
