"""A file's data with its gaps: what a solve is shown, and what becomes of its estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..axes import Axes
from ..io import Raster
from ..solvers.problem import describe_slices, in_unobserved_slices, slices_to_invent
from ..support.arrays import Array, Mask
from .bands import Bands
from .foreground import with_time
from .missing import find_missing
from .outputs import marker_for, restored
from .outside import find_outside
from .settings import Reporter, RestoreSettings
from .tables import describe_empty_steps, is_series_table


@dataclass(frozen=True)
class Damage:
    """`raster` and the masks are of the good bands.

    Entries that are `outside` the data take no part, and come back as they are. Where this is only
    a window of the data, `lost` has the entries that the method could not recover.
    """

    bands: Bands
    axes: Axes
    present: Mask
    outside: Mask
    request: RestoreSettings
    lost: Mask | None = None

    @classmethod
    def find(cls, bands: Bands, axes: Axes, request: RestoreSettings, to: Reporter) -> "Damage":
        """Work out what is missing and what the axes are, and say so."""
        present = ~find_missing(bands, axes, request, to)
        axes = settled_axes(bands.good, present, axes, request, to)
        outside = find_outside(bands, present, axes, request, to)
        damage = cls(bands, axes, present, outside, request)
        if slices := slices_to_invent(damage.observed, outside):
            to.warn(damage.describe_empty(slices))
        return damage

    @property
    def raster(self) -> Raster:
        return self.bands.good

    @cached_property
    def observed(self) -> Mask:
        return self.present & ~self.outside

    @cached_property
    def unrecovered(self) -> Mask:
        lost = self.beyond_reach(self.observed) if self.lost is None else self.lost
        return (lost | self.outside) & ~self.present

    def beyond_reach(self, observed: Mask) -> Mask:
        """The slices with no observation, unless the method interpolates them."""
        if self.request.method.interpolates:
            return np.zeros(observed.shape, bool)
        return in_unobserved_slices(observed)

    def restored(self, estimate: Array) -> Raster:
        """The good bands as they are written, with `estimate` in them."""
        # Taken from the input, an unchanged integer keeps the digits that float64 lacks.
        is_unchanged = self.request.method.task == "complete" or estimate == self.raster.data
        return restored(
            self.raster,
            np.where(self.outside, 0, estimate) if self.outside.any() else estimate,
            keep=self.present & (self.outside | is_unchanged),
            unrecovered=self.unrecovered,
            markers=self.request.missing_values,
        )

    def stand_in(self) -> Raster:
        """All bands as they will be written, in type, range and marks, though not yet in values."""
        data = self.raster.data
        filled = np.where(self.observed, data, data.flat[self.observed.argmax()])
        return self.bands.rejoin(self.restored(filled))

    def describe_empty(self, slices: dict[int, list[int]]) -> str:
        if 2 in slices:
            slices[2] = self.bands.numbers_in_file(slices[2])
        name = self.request.method.name
        where = describe_slices(slices, self.axes.nouns)
        found = f"nothing is observed in {where} (counting from 0)"
        if is_series_table(self.raster, self.axes) and 0 in slices:
            found = describe_empty_steps(self.raster, slices[0])
        if self.request.method.interpolates:
            return (
                f"{found}. Low rank cannot recover these: {name} fills them from their neighbours, "
                "so they are interpolated, not recovered."
            )
        fate = "stay marked as missing"
        if marker_for(self.raster) is None:
            fate = "stay missing, with the input's values"
        return (
            f"{found}. {name} cannot recover these, so they {fate}; "
            "--method auto would interpolate them."
        )


def settled_axes(
    raster: Raster, present: Mask, axes: Axes, request: RestoreSettings, to: Reporter
) -> Axes:
    """With time among them if the method needs it. A part of the data is enough to judge by."""
    is_guess = request.layout is None and raster.roles is None and len(axes.shape) > 3
    if request.finds_foreground:
        as_read, axes = axes, with_time(raster, present, axes)
        is_guess |= axes != as_read
    if is_guess:
        to.note(f"its axes are taken as {axes.as_stored(axes.assumed)}; --layout overrides that")
    return axes
