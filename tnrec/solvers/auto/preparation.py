"""What both tasks do before they choose, and undo afterwards."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ...axes import COLOURS, SPATIAL, Layout, band_axis, has_order, has_plane, is_picture, is_series
from ...support.arrays import Array, Mask
from ..layout import infer_layout
from ..own.bands import Folding
from ..own.series.preprocessing import SeriesAxes, periods_of
from ..problem import Problem

Limits: TypeAlias = dict[str, Any]

_BULK = (0.15, 0.5, 0.85)  # quantiles that outliers hardly move
_COMMON_WIDTH = 0.5  # of the bulk; about that of a photo in [0, 1], as the models expect
_UNLIKE = 30  # an item this many times narrower than all the data must have a unit of its own
_ENOUGH = 10  # observations, to tell an item's width from chance


def limits_of(tol: float | None, max_iter: int) -> Limits:
    """The options that every model gets. Without a `tol`, each keeps its own."""
    return {"max_iter": max_iter} | ({} if tol is None else {"tol": tol})


@dataclass(frozen=True)
class Prepared:
    """The `given` problem, its `layout`, and the `problem` to solve: its `items` in one unit.

    All three are on three axes, after the `folding` of those that have these `roles`. Data that may
    be series has a `form`, and perhaps `periods`.
    """

    roles: Layout
    folding: Folding
    given: Problem
    layout: Layout
    items: "Items | None"
    problem: Problem
    form: SeriesAxes | None
    periods: tuple[int, ...]

    @classmethod
    def of(cls, given: Problem) -> Self:
        roles = given.layout or tuple(given.settled.take("roles", lambda: infer_layout(given)))
        folding = Folding.of(given.data.shape, roles)
        given, layout = folding.fold(given), folding.layout
        may_be_series = has_order(layout) and not is_picture(layout)
        form = SeriesAxes.of(replace(given, layout=layout)) if may_be_series else None
        items = Items.of(given, layout, form.order[2] if form and is_series(layout) else None)
        problem = replace(items.standardise(given) if items else given, outside=None)
        periods = periods_of(problem, form) if form else ()
        return cls(roles, folding, given, layout, items, problem, form, periods)

    @property
    def wanted(self) -> Mask:
        """The gaps of the `problem` that are to be filled."""
        if (outside := self.given.outside) is None:
            return ~self.problem.mask
        return ~self.problem.mask & ~(self.items.sort(outside) if self.items else outside)

    @property
    def findings(self) -> dict[str, list[int]]:
        """What is added to the details."""
        return {"periods": list(self.periods)} if self.periods else {}

    @property
    def may_be_cube(self) -> bool:
        """An axis that was only inferred to be time or depth may hold bands."""
        shape, stack, layout = self.given.data.shape, self.given.stack, self.layout
        has_bands = not stack.neighbours or (self.given.layout is None and not stack.is_folded)
        return has_bands and has_plane(layout) and shape[band_axis(shape, layout)] > COLOURS

    def item_order(self, axis: int) -> Array:
        """The caller's index of each slice of the `problem` along this axis."""
        if self.items and self.items.axis == axis:
            return self.items.order
        return np.arange(self.problem.data.shape[axis])

    def units_along(self, axis: int) -> Array:
        """The `given` unit of each such slice. That of items along another axis is their RMS."""
        units = self.items.units.ravel()[self.items.order] if self.items else np.ones(1)
        if not (self.items and self.items.axis == axis):
            units = np.full(self.problem.data.shape[axis], np.sqrt(np.mean(units**2)))
        return units

    def restore(self, estimate: Array) -> Array:
        """The estimate in the given units and axes, in place if it can be."""
        return self.finish(self.items.restore(estimate, self.given) if self.items else estimate)

    def finish(self, estimate: Array) -> Array:
        """Unfold an estimate of the `given` problem. Data that is never negative stays so."""
        name, settled = "never negative", self.given.settled  # the caller's limits may say it
        if settled.take(name, lambda: settled.values.get(name, self.given.data.min() >= 0)):
            np.maximum(estimate, 0, out=estimate)
        return self.folding.axes.undo(estimate)


@dataclass(frozen=True)
class Items:
    """The `axis` of the items, the `order` to take them in, and each one's `centre` and `unit`."""

    axis: int
    order: Array
    centres: Array
    units: Array

    @classmethod
    def of(cls, problem: Problem, layout: Layout, sensors: int | None = None) -> Self | None:
        """The items that may each have a unit of their own, if there are such.

        In series they are along the axis of the `sensors`.
        """
        own = range(2 if problem.stack.is_folded else 3)  # sorting would undo a fold
        named = [axis for axis in own if layout[axis] == "item"]
        axes = [axis for axis in named if problem.data.shape[axis] > 1]
        # Slices in space hold one quantity, and must stay beside their neighbours.
        axes = axes if sensors is None or layout[sensors] in SPATIAL else [sensors]
        if not axes:
            return None
        tables = {axis: _rows(problem, axis) for axis in axes}
        bulks = {axis: _bulks(table) for axis, table in tables.items()}
        narrowest = {axis: _narrowest(tables[axis], bulks[axis][1]) for axis in axes}
        axis = min(axes, key=narrowest.__getitem__)
        if _UNLIKE * narrowest[axis] > _width_of_all(*bulks[axis]):
            # An array holds one quantity, unless it is said to be a table or seen to be series.
            if problem.layout is None and not _are_sensors(problem, sensors):
                return None
            # A series names its sensors first, and a plain table has a variable in each column.
            axis = axes[0] if has_order(layout) else axes[-1]

        centres, widths = bulks[axis]
        known = ~np.isnan(centres)
        centres[~known], widths[~known] = centres[known].mean(), widths[known].mean()
        standard = np.nan_to_num((tables[axis] - centres[:, None]) / _or_one(widths)[:, None])
        # Items that follow the crowd alike become neighbours, whatever order they came in.
        order = np.argsort(standard @ standard.mean(axis=0), kind="stable")
        shape = [-1 if each == axis else 1 for each in range(3)]
        return cls(axis, order, centres.reshape(shape), widths.reshape(shape) / _COMMON_WIDTH)

    def standardise(self, problem: Problem) -> Problem:
        """The problem with its items in common units, and in order."""
        data = (problem.data - self.centres) / _or_one(self.units) * problem.mask
        return replace(problem, data=self.sort(data), mask=self.sort(problem.mask))

    def sort(self, array: Array) -> Array:
        """Put the items of an array like the data in order."""
        return array.take(self.order, self.axis)

    def restore(self, estimate: Array, problem: Problem) -> Array:
        """Undo `standardise`. An entry that the estimate left alone comes back exactly."""
        back = np.argsort(self.order)
        kept = (estimate == self.standardise(problem).data).take(back, self.axis) & problem.mask
        return np.where(
            kept, problem.data, estimate.take(back, self.axis) * self.units + self.centres
        )


def _are_sensors(problem: Problem, axis: int | None) -> bool:
    """Whether there are series, with enough readings in each to tell their units."""
    others = tuple(each for each in range(3) if each != axis)
    return axis is not None and bool(np.median(problem.mask.sum(axis=others)) >= _ENOUGH)


def _rows(problem: Problem, axis: int) -> Array:
    """A row for each item, with NaN at the gaps."""
    data = np.moveaxis(np.where(problem.mask, problem.data, np.nan), axis, 0)
    return data.reshape(len(data), -1)


def _bulks(table: Array) -> tuple[Array, Array]:
    """The median of each row and the width of its bulk, or NaN if it has no observation."""
    ranked, last = np.sort(table), np.count_nonzero(~np.isnan(table), axis=1) - 1
    rows = np.arange(len(table))
    low, middle, high = (ranked[rows, np.rint(share * last).astype(int)] for share in _BULK)
    # Counts that are mostly zero have no bulk to speak of.
    return middle, np.where(high > low, high - low, ranked[rows, last] - ranked[:, 0])


def _narrowest(table: Array, widths: Array) -> float:
    """The least width among the rows that vary, and have observations enough to show it."""
    telling = (np.count_nonzero(~np.isnan(table), axis=1) >= _ENOUGH) & (widths > 0)
    return float(widths.min(initial=np.inf, where=telling))


def _width_of_all(centres: Array, widths: Array) -> float:
    return float(np.sqrt(np.nanvar(centres) + np.nanmean(widths**2)))


def _or_one(units: Array) -> Array:
    """A constant item is all zeros once it is centred, in any unit."""
    return np.where(units > 0, units, 1)
