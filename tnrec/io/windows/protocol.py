"""What a format offers if it can be read and written in windows.

Windows count the axes as `read` gives them: rows and columns first, then depth, bands and time.
"""

from typing import Protocol

from ...support.windows import Window
from ..raster import Raster


class Reader(Protocol):
    """An open file. It can be pickled, and read from several threads at once."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def order(self) -> tuple[int, ...]:
        """The axes from the slowest to the fastest. Windows are cheapest to read in that order."""

    def header(self) -> Raster:
        """What `read` gives for the whole file, but with arrays that are one value, broadcast.

        It takes no memory until it is copied, pickled or computed with.
        """

    def read(self, window: Window) -> Raster:
        """The header, with the window's own `data`, `alpha` and `masked`."""


class Writer(Protocol):
    """A file that is being written."""

    @property
    def side_by_side(self) -> bool:
        """Whether it can be pickled, and its windows written in any order from any process."""

    def windows(self, most_entries: float) -> list[Window]:
        """Cover the data, in the order in which to write. Each window has all the bands."""

    def write(self, window: Window, raster: Raster) -> None:
        """Write one of those windows. The raster is like the header, but for its arrays."""
