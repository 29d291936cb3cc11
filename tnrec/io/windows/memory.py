"""Windows of a raster that is held whole."""

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array
from ...support.windows import Window, tiling
from ..arranging import band_axis
from ..raster import Raster, blank, over_entries


def as_header(raster: Raster) -> Raster:
    """The raster, with arrays that take no memory."""
    data, alpha, masked = raster.data, raster.alpha, raster.masked
    return replace(
        raster,
        data=blank(data.shape, data.dtype.newbyteorder("=")),
        alpha=None if alpha is None else blank(alpha.shape, alpha.dtype),
        masked=None if masked is None else blank(masked.shape, bool),
    )


def cut(raster: Raster, window: Window) -> Raster:
    """A copy of a window of the raster."""

    def part(array: Array | None) -> Array | None:
        return None if array is None else array[window_in(array, raster, window)].copy()

    data = raster.data[window].copy()
    return replace(raster, data=data, alpha=part(raster.alpha), masked=part(raster.masked))


def window_in(array: Array, raster: Raster, window: Window) -> Window:
    """Where a window of the raster's data lies in its alpha or mask, which may lack the bands."""
    parts = list(window)
    if array.ndim == len(parts) - 1 and "band" in (roles := raster.roles or ()):
        del parts[roles.index("band")]
    return tuple(
        part if side > 1 else slice(0, 1) for part, side in zip(parts, array.shape, strict=False)
    )


def units_with_bands(raster: Raster, units: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """The least window that is made of `units`, or of entries, and has all the bands."""
    shape, bands = raster.data.shape, band_axis(raster)
    units = units or (1,) * len(shape)
    return tuple(shape[axis] if axis == bands else unit for axis, unit in enumerate(units))


@dataclass(frozen=True)
class InMemory:
    """A reader of a raster that is there already."""

    raster: Raster

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raster.data.shape

    @property
    def order(self) -> tuple[int, ...]:
        return tuple(range(len(self.shape)))

    def header(self) -> Raster:
        return as_header(self.raster)

    def read(self, window: Window) -> Raster:
        return cut(self.raster, window)


class Gathering:
    """A writer that only puts its windows together, as `raster`."""

    side_by_side = False

    def __init__(self, header: Raster) -> None:
        shape = header.data.shape
        self.raster = replace(
            header,
            data=np.zeros(shape, header.data.dtype),
            alpha=None if header.alpha is None else np.zeros_like(header.alpha, order="C"),
            masked=None if header.masked is None else np.zeros(shape, bool),
        )

    def windows(self, most_entries: float) -> list[Window]:
        shape = self.raster.data.shape
        return tiling(shape, units_with_bands(self.raster), range(len(shape)), most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        whole = self.raster
        whole.data[window] = raster.data
        if whole.alpha is not None and raster.alpha is not None:
            whole.alpha[window_in(whole.alpha, whole, window)] = raster.alpha
        if whole.masked is not None and raster.masked is not None:
            whole.masked[window] = over_entries(raster.masked, raster)
