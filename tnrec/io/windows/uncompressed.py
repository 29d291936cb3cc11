"""The reader and the writer of formats whose values lie in the file as they do in memory."""

from dataclasses import dataclass, replace

from ...support.windows import Window, tiling
from ..raster import Raster, blank
from ..raw import RawArray


@dataclass(frozen=True)
class RawReader:
    """`described` is the header, but for its data."""

    raw: RawArray
    described: Raster

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    @property
    def order(self) -> tuple[int, ...]:
        return self.raw.order

    def header(self) -> Raster:
        return replace(self.described, data=blank(self.shape, self.raw.dtype))

    def read(self, window: Window) -> Raster:
        return replace(self.described, data=self.raw.read(window))


@dataclass(frozen=True)
class RawWriter:
    """Not side by side: over a network, two machines that share a page overwrite each other."""

    raw: RawArray
    units: tuple[int, ...]
    side_by_side = False

    def windows(self, most_entries: float) -> list[Window]:
        return tiling(self.raw.shape, self.units, self.raw.order, most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        self.raw.write(window, raster.data)
