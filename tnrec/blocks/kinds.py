"""Kinds, limits and coordinates in blocks: decided once, and then cut to each window.

Angles, classes and limits concern single entries, so any block can apply them. A total must meet
its next reading, and so its time must not be cut.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..axes import CIRCLE
from ..errors import InputError
from ..solvers.call import SolverCall
from ..solvers.encodings import EncodedData
from ..solvers.items import ItemAxis, PerItem
from ..solvers.kinds import Bounds, Quantities, Quantity, check_kind, check_limits
from ..solvers.labels import Labels
from ..support.masks import goes_round
from ..support.windows import Window, placed, shape_of, tiling, whole
from ..support.wording import quote
from .grid import BlockData, BlockGrid, BlockSource
from .survey import BlockSurvey


@dataclass(frozen=True)
class BlockCall(SolverCall):
    """A call with the kinds and limits of its data."""

    quantities: Quantities = field(default_factory=Quantities)

    @property
    def can_average(self) -> bool:
        """Whether a mean of readings makes sense, as it does not for angles and classes."""
        return not any(each.kind in ("angle", "class") for each in self.quantities.items)

    def on(self, slices: Mapping[int, slice]) -> Self:
        """The call for a part of the data. An axis without a slice loses its coordinate."""
        coordinates = {
            axis: replace(each, values=each.values[slices[axis]])
            for axis, each in self.coordinates.items()
            if axis in slices
        }
        quantities = self.quantities
        if quantities.axis is not None and (part := slices.get(quantities.axis)):
            items = (replace(each, item=(each.item or 0) - part.start) for each in quantities.items)
            inside = (each for each in items if each.item in range(part.stop - part.start))
            quantities = replace(quantities, items=tuple(inside))
        return replace(self, coordinates=coordinates, quantities=quantities)

    def encoded(self, data: BlockData) -> EncodedData:
        times = Labels(self.roles, self.coordinates).times if self.quantities else None
        return EncodedData(self.quantities, data.values, data.observed, times)


@dataclass(frozen=True)
class Meaning:
    """The `labels` of all the data, and the arguments `kind` and `limits`."""

    labels: Labels = field(default_factory=Labels)
    kind: PerItem[str] | None = None
    limits: PerItem[Bounds] | None = None

    def items(self, shape: tuple[int, ...], call: SolverCall) -> ItemAxis:
        """Raises `InputError` for a `kind` or `limits` that cannot be used."""
        items = ItemAxis.of(shape, self.labels, call.roles, self.kind, self.limits)
        kinds, limits = items.spread(self.kind, "kind"), items.spread(self.limits, "limits")
        for kind, ends in zip(kinds, limits, strict=True):
            if kind is not None:
                check_kind(kind)
            if ends is not None:
                check_limits(ends)
        return items

    def decide(self, source: BlockSource, call: SolverCall, survey: BlockSurvey) -> Quantities:
        """Judge by the representative block, widened to all items, and by the range of all data."""
        labels, grid = self.labels, survey.grid
        if not (self.kind or self.limits or labels.names or labels.attributes):
            return Quantities()
        window = _with_all_items(survey, self.items(grid.shape, call).axis)
        data = source.read(window)
        labels = labels_within(labels, window)
        found = Quantities.of(
            data.values, data.observed, labels, call.roles, self.kind, self.limits
        )
        for each in found.items:
            if each.kind == "total" and len(grid.bounds[found.time]) > 2:
                raise InputError(
                    f"{quote(each.name) if each.name else 'the data'} is taken as a total, since "
                    f"{each.why}. Its fills must meet the next reading, but the blocks cut its "
                    "time; allow more `memory`, restore fewer series, or pass `kind='plain'`"
                )
        return replace(found, items=tuple(self._for_all(each, survey) for each in found.items))

    def caveats(self, grid: BlockGrid) -> list[str]:
        """The neighbours that the coordinates show, but that no block can see."""
        found = []
        for axis, coordinate in self.labels.coordinates.items():
            name, values = coordinate.name or grid.roles[axis], coordinate.values
            if not grid.halos[axis] or values.dtype.kind not in "Miuf":
                continue
            if goes_round(coordinate):
                found.append(
                    f"{name} goes round the globe, but blocks do not join its ends: gaps at the "
                    "first and last columns are filled from one side"
                )
            if coordinate.is_longitude:
                values = np.unwrap(values.astype(float), period=CIRCLE)
            if (values[1:] < values[:-1]).any() and (values[1:] > values[:-1]).any():
                found.append(f"{name} is not in order, and is sorted only within each block")
        return found

    def _for_all(self, quantity: Quantity, survey: BlockSurvey) -> Quantity:
        """Correct what was inferred from a block without negative readings, if others have some."""
        if survey.low >= 0 or self.limits is not None:
            return quantity
        if (quantity.low, quantity.high) == (0, math.inf):
            quantity = replace(quantity, low=-math.inf, why_limited="")
        if quantity.kind == "angle" and survey.high <= quantity.turn / 2:
            quantity = replace(quantity, start=-quantity.turn / 2)
        return quantity


def labels_within(labels: Labels, window: Window) -> Labels:
    """The labels of a window, as those of a plain array."""
    items = window[labels.item_axis]
    return Labels(
        labels.layout,
        {
            axis: replace(each, values=each.values[window[axis]])
            for axis, each in labels.coordinates.items()
        },
        labels.names[items] if len(labels.names) > 1 else labels.names,
        labels.attributes[items] if len(labels.attributes) > 1 else labels.attributes,
    )


def _with_all_items(survey: BlockSurvey, axis: int | None) -> Window:
    """The representative block's core. If it is widened, its other sides shrink to make room."""
    core, shape = survey.representative_block.core, survey.grid.shape
    if axis is None:
        return core
    wide = (*core[:axis], whole(shape)[axis], *core[axis + 1 :])
    units = [shape[axis] if at == axis else 1 for at in range(len(shape))]
    part = tiling(shape_of(wide), units, range(len(shape)), math.prod(shape_of(core)))[0]
    return placed(part, wide)
