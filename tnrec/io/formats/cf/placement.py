"""Where the axes of a raster lie in the variable that stores it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....support.arrays import Array
from ....support.windows import Window, whole


@dataclass(frozen=True)
class Placement:
    """`axes` gives the stored axis for each of the raster's. Those left out have length 1.

    A series gets a last axis that is not stored, which is None.
    """

    stored_shape: tuple[int, ...]
    axes: tuple[int | None, ...]

    @classmethod
    def unmoved(cls, shape: tuple[int, ...]) -> Self:
        return cls(shape, tuple(range(len(shape))))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sides(self.stored_shape)

    @property
    def order(self) -> tuple[int, ...]:
        """The raster's axes from the slowest to the fastest."""
        kept = self._kept
        return (*sorted(range(len(kept)), key=kept.__getitem__), *range(len(kept), len(self.axes)))

    def sides(self, stored: Sequence[int]) -> tuple[int, ...]:
        """The sides of a stored box, such as a chunk, along the raster's axes."""
        return tuple(1 if axis is None else stored[axis] for axis in self.axes)

    def stored_window(self, window: Window) -> Window:
        parts = dict(zip(self.axes, window, strict=True))
        return tuple(parts.get(axis, part) for axis, part in enumerate(whole(self.stored_shape)))

    def from_stored(self, values: Array) -> Array:
        return values.transpose([*self._kept, *self._left_out]).reshape(self.sides(values.shape))

    def to_stored(self, values: Array) -> Array:
        full = values.reshape(values.shape[: len(self._kept)] + (1,) * len(self._left_out))
        return full.transpose(np.argsort([*self._kept, *self._left_out]))

    @property
    def _kept(self) -> list[int]:
        return [axis for axis in self.axes if axis is not None]

    @property
    def _left_out(self) -> list[int]:
        return [axis for axis in range(len(self.stored_shape)) if axis not in self.axes]
