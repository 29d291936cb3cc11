"""What the band axis of a three-way problem holds, where that is more than a pixel's values."""

import math
from dataclasses import dataclass

from ..support.arrays import Array
from .layout import COLOURS, Layout


@dataclass(frozen=True)
class Stack:
    """The `roles` and `lengths` of the axes that lie along the band axis, the outermost first."""

    roles: Layout = ()
    lengths: tuple[int, ...] = ()

    @property
    def is_folded(self) -> bool:
        """Whether the band axis stands for several of the data's own. It is then the last."""
        return len(self.lengths) > 1

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The axes along which pictures follow each other, for long enough to show it."""
        pairs = enumerate(zip(self.roles, self.lengths, strict=True))
        return tuple(axis for axis, (role, n) in pairs if role in ("time", "depth") and n > COLOURS)

    @property
    def stride(self) -> int:
        """The bands that make one step of the outermost axis, such as the colours of a frame."""
        return math.prod(self.lengths[1:])

    def unfold(self, array: Array) -> Array:
        """Give an array like the problem's data all its axes."""
        return array.reshape(*array.shape[:2], *self.lengths) if self.is_folded else array

    def split(self, bands: Array) -> Array:
        """The same for bands x rows x columns."""
        return bands.reshape(*self.lengths, *bands.shape[1:])
