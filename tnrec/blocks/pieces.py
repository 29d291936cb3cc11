"""Parts of the data, and where they come from."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from ..support.arrays import Array, Mask
from ..support.windows import Window


class Piece(NamedTuple):
    """Values in their stored type. Entries that are `outside` the data are not `observed`.

    `tally` is whatever the source has counted in it, which a survey sums up.
    """

    values: Array
    observed: Mask
    outside: Mask | None = None
    tally: Mapping[str, int] | None = None

    @property
    def gaps(self) -> Mask:
        """The entries that are to be filled."""
        return ~self.observed if self.outside is None else ~(self.observed | self.outside)

    def cut(self, window: Window) -> "Piece":
        outside = None if self.outside is None else self.outside[window]
        return Piece(self.values[window], self.observed[window], outside)


class Source(Protocol):
    """Data that is read a window at a time, from any thread or process."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, window: Window) -> Piece: ...
