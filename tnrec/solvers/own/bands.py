"""The standard form in which the models of pictures work, and the way back from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Self

import numpy as np

from ...axes import (
    PLANE,
    SPATIAL,
    Layout,
    Rearrangement,
    band_axis,
    is_picture,
    is_series,
    usual_layout,
)
from ...support.arrays import Array, Mask
from ..loops.winsorising import Options, Solver
from ..problem import Problem, Stack
from ..result import Solution

_FAR = 1e6  # spreads; the square of anything further out could overflow


@dataclass(frozen=True)
class Bands:
    """The bands that have any observation, each centred, and all scaled to unit spread.

    Attributes
    ----------
    values
        Float32, bands x rows x columns, with zeros at the missing entries.
    mask
        True where `values` is observed.
    axis
        The axis of the problem's data that holds the bands.
    live
        For each index along that axis, whether it has an observation.
    means, spread
        What was subtracted from each live band, and what all, or each, were then divided by.
    """

    problem: Problem
    values: Array
    mask: Mask
    axis: int
    live: Mask
    means: Array
    spread: float | Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Standardise a problem. Frames and slices all stay in, and share a mean."""
        axis = band_axis(problem.data.shape, problem.layout)
        mask = np.moveaxis(problem.mask, axis, 0)
        live = np.asarray(mask.any(axis=(1, 2))) | bool(problem.stack.neighbours)
        mask = np.ascontiguousarray(mask[live])
        values = np.ascontiguousarray(np.moveaxis(problem.data, axis, 0)[live])
        means = _means(values, mask, problem.stack)
        values -= means
        values *= mask
        own = float(np.linalg.norm(values) / np.sqrt(mask.sum())) or 1.0
        spread = problem.settled.take("spread", lambda: own)
        values /= spread
        return cls(problem, values.astype(np.float32), mask, axis, live, means, spread)

    @classmethod
    def each_in_its_unit(cls, problem: Problem) -> Self:
        """Standardise each band by the bulk of its own values, whatever its outliers are."""
        axis = band_axis(problem.data.shape, problem.layout)
        data, mask = np.moveaxis(problem.data, axis, 0), np.moveaxis(problem.mask, axis, 0)
        live = np.asarray(mask.any(axis=(1, 2)))
        mask = np.ascontiguousarray(mask[live])
        values, (means, spread) = np.empty(mask.shape, np.float32), np.empty((2, len(mask), 1, 1))
        for place, band in enumerate(np.flatnonzero(live)):
            image = data[band].copy()
            means[place], spread[place] = _bulk_of(image[mask[place]])
            values[place] = ((image - means[place]) / spread[place]).clip(-_FAR, _FAR) * mask[place]
        return cls(problem, values, mask, axis, live, means, spread)

    def scaled_like(self, guess: Array) -> Self:
        """Take the means and the spread from a standardised `guess`, which has no outliers."""
        means = self.means + self.spread * guess.mean(axis=(1, 2), keepdims=True, dtype=float)
        own = self.spread * max(float(np.sqrt(guess.var(axis=(1, 2)).mean())), 1e-4)
        spread = self.problem.settled.take("clean spread", lambda: own)
        scaled = replace(self, means=means, spread=spread)
        return replace(scaled, values=scaled.standardise(self.problem.data) * self.mask)

    def arrange(self, data: Array) -> Array:
        """The live bands of an array like the problem's data, bands first."""
        bands: Array = np.moveaxis(data, self.axis, 0)[self.live]
        return bands

    def standardise(self, data: Array) -> Array:
        """Put an array like the problem's data into the form of `values`."""
        return np.ascontiguousarray((self.arrange(data) - self.means) / self.spread, np.float32)

    def restore(self, values: Array, keep: Mask | bool = False) -> Array:
        """Undo `standardise`, but give the problem's own data, exactly, wherever `keep` is true.

        A band without observations is interpolated from its neighbours.
        """
        bands = np.empty((len(self.live), *values.shape[1:]))
        bands[self.live] = np.where(
            keep, self.arrange(self.problem.data), values.astype(float) * self.spread + self.means
        )
        known = np.flatnonzero(self.live)
        for dead in np.flatnonzero(~self.live):
            whole, part = divmod(np.interp(dead, known, np.arange(len(known))), 1)
            before, after = known[int(whole)], known[int(whole) + (part > 0)]
            bands[dead] = (1 - part) * bands[before] + part * bands[after]
        return np.ascontiguousarray(np.moveaxis(bands, 0, self.axis))


def _means(values: Array, mask: Mask, stack: Stack) -> Array:
    sums, counts = (each.sum(axis=(1, 2), keepdims=True) for each in (values, mask))
    if not stack.neighbours:
        return np.asarray(sums / counts)
    pooled, seen = (
        stack.split(each).sum(stack.neighbours, keepdims=True) for each in (sums, counts)
    )
    means = np.where(seen, pooled / np.maximum(seen, 1), sums.sum() / counts.sum())
    return np.broadcast_to(means, stack.split(sums).shape).reshape(sums.shape)


def _bulk_of(values: Array) -> tuple[float, float]:
    """The middle and the spread. The two extremes have no say: they may be impulses or a fill."""
    inner = values[(values.min() < values) & (values < values.max())]
    values = inner if inner.size > values.size / 20 else values
    low, middle, high = np.quantile(values, [0.15, 0.5, 0.85])
    return middle, (high - low) / 2 or values.std() or abs(middle) or 1.0


_OUTERMOST_FIRST = ("row", "column", "time", "depth", "item", "band")


@dataclass(frozen=True)
class Folding:
    """A rearrangement of the data's `axes` into three, which merges all but the first two.

    `layout` has the roles of those three, and `stack` says what the band axis holds.
    """

    axes: Rearrangement
    layout: Layout
    stack: Stack

    @classmethod
    def of(cls, shape: tuple[int, ...], roles: Layout) -> Self:
        """Three axes stay as they are."""
        order, layout, stack = list(range(len(shape))), roles, Stack()
        if len(shape) == 3:
            if is_picture(roles):
                band = band_axis(shape, roles)
                stack = Stack((roles[band],), (shape[band],))
        elif is_series(roles):  # time, the longest other axis, and the rest as more items
            order.sort(key=lambda axis: (roles[axis] != "time", -shape[axis]))
            layout = ("time", "item", "item")
        elif sum(role in SPATIAL for role in roles) < 2:
            layout, stack = (*roles[:2], "item"), Stack(("item",) * len(shape[2:]), shape[2:])
        else:
            plane = [roles.index(role) for role in SPATIAL if role in roles][:2]
            rest = sorted({*order} - {*plane}, key=lambda axis: _OUTERMOST_FIRST.index(roles[axis]))
            order, layout = plane + rest, (*PLANE, "band" if is_picture(roles) else "item")
            stack = Stack(tuple(roles[axis] for axis in rest), tuple(shape[axis] for axis in rest))
        first, second, *merged = order
        return cls(Rearrangement(shape, ((first,), (second,), tuple(merged))), layout, stack)

    def fold(self, problem: Problem) -> Problem:
        """The problem on three axes, in C order. It has a layout only if it had one."""

        def folded(array: Array) -> Array:
            return np.ascontiguousarray(self.axes.apply(array))

        return replace(
            problem,
            data=folded(problem.data),
            mask=folded(problem.mask),
            outside=None if problem.outside is None else folded(problem.outside),
            layout=problem.layout and self.layout,
            stack=self.stack,
        )


def as_pictures(solver: Solver[Options]) -> Solver[Options]:
    """Let a model of pictures take any axes. With no layout, more than three go by their shape."""

    @wraps(solver)
    def solve(problem: Problem, /, *args: Options.args, **options: Options.kwargs) -> Solution:
        shape, roles = problem.data.shape, problem.layout
        if roles is None and len(shape) == 3:
            return solver(problem, *args, **options)
        folding = Folding.of(shape, roles := roles or usual_layout(shape))
        fit = solver(folding.fold(replace(problem, layout=roles)), *args, **options)
        taken = None if problem.layout else roles
        return replace(fit, estimate=folding.axes.undo(fit.estimate), layout=taken)

    return solve


def on_all_axes(solver: Callable[..., Solution]) -> Callable[..., Solution]:
    """Let a model that takes any axes see those of a folded problem."""

    def solve(problem: Problem, *args: object, **options: object) -> Solution:
        if not (stack := problem.stack).is_folded:
            return solver(problem, *args, **options)
        data, mask = stack.unfold(problem.data), stack.unfold(problem.mask)
        whole = replace(problem, data=data, mask=mask, layout=None, stack=Stack())
        fit = solver(whole, *args, **options)
        return replace(fit, estimate=fit.estimate.reshape(problem.data.shape))

    return solve
