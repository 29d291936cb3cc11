"""Find the pictures and the bands in an array of up to five axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..solvers.layout import Layout, parse_layout, usual_layout
from ..support.arrays import MOST_AXES, Array, describe_shape, real_array

LayoutHint: TypeAlias = str | Sequence[str] | None

_PICTURE = ("row", "column", "band")


@dataclass(frozen=True)
class Frames:
    """A shape, seen as a picture for each place along its further axes, such as time."""

    shape: tuple[int, ...]
    roles: Layout

    @classmethod
    def of(cls, shape: Sequence[int], layout: LayoutHint) -> Self:
        shape = tuple(shape)
        if len(shape) > MOST_AXES:
            raise InputError(f"the data is {describe_shape(shape)}; give at most {MOST_AXES} axes")
        if layout is None:
            is_picture = len(shape) <= len(_PICTURE)
            return cls(shape, _PICTURE[: len(shape)] if is_picture else usual_layout(shape))
        return cls(shape, parse_layout(layout, len(shape)))

    def length(self, role: str) -> int:
        """That of the axis with this role; 1 if there is none."""
        return self.shape[self.roles.index(role)] if role in self.roles else 1

    @property
    def shorter_side(self) -> int:
        return min(self.length("row"), self.length("column"))

    @property
    def pixels(self) -> tuple[int, ...]:
        """The shape with one band, which broadcasts over all."""
        axes = zip(self.roles, self.shape, strict=True)
        return tuple(1 if role == "band" else length for role, length in axes)

    def upright(self, array: Array) -> Array:
        """A view with rows, columns and bands first, also if there is no axis of bands."""
        axes = [self.roles.index(role) for role in _PICTURE if role in self.roles]
        view = np.moveaxis(array, axes, range(len(axes)))
        return view if "band" in self.roles else view[:, :, None]

    def by_band(self, levels: ArrayLike, name: str) -> Array:
        """Check that `levels` is one number or one for each band, and shape it to broadcast."""
        array = real_array(levels, name).astype(np.float64)
        if not array.ndim:
            return array
        if array.shape != (self.length("band"),):
            raise InputError(
                f"{name} has {describe_shape(array.shape)} values, but the data is "
                f"{describe_shape(self.shape)}; give one number, or a list with one for each band"
            )
        return array.reshape([array.size if role == "band" else 1 for role in self.roles])
