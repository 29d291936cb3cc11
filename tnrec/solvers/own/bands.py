"""Prepare data for the image models: fold it to three axes, and standardise its bands."""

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
from ...support.chunks import by_strips
from ..loops.winsorising import Options, Solver
from ..problem import MergedAxes, Problem
from ..result import Solution

_OUTERMOST_FIRST = ("row", "column", "time", "depth", "item", "band")
_MAX_STANDARD_VALUE = 1e6  # the square of a larger one could overflow float32


@dataclass(frozen=True)
class Folding:
    """A rearrangement of the data's `axes` into three, which merges all but the first two.

    `layout` has the roles of those three, and `stack` says what the band axis holds.
    """

    axes: Rearrangement
    layout: Layout
    stack: MergedAxes

    @classmethod
    def of(cls, shape: tuple[int, ...], roles: Layout) -> Self:
        """Three axes stay as they are."""
        order, layout, stack = list(range(len(shape))), roles, MergedAxes()
        if len(shape) == 3:
            if is_picture(roles):
                band = band_axis(shape, roles)
                stack = MergedAxes((roles[band],), (shape[band],))
        elif is_series(roles):  # time, the longest other axis, and the rest as more items
            order.sort(key=lambda axis: (roles[axis] != "time", -shape[axis]))
            layout = ("time", "item", "item")
        elif sum(role in SPATIAL for role in roles) < 2:
            layout, stack = (*roles[:2], "item"), MergedAxes(("item",) * len(shape[2:]), shape[2:])
        else:
            plane = [roles.index(role) for role in SPATIAL if role in roles][:2]
            rest = sorted({*order} - {*plane}, key=lambda axis: _OUTERMOST_FIRST.index(roles[axis]))
            order, layout = plane + rest, (*PLANE, "band" if is_picture(roles) else "item")
            stack = MergedAxes(
                tuple(roles[axis] for axis in rest), tuple(shape[axis] for axis in rest)
            )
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


def on_folded_axes(solver: Solver[Options]) -> Solver[Options]:
    """Let a solver for three axes take more. Without a layout, their roles are the usual ones."""

    @wraps(solver)
    def solve(problem: Problem, /, *args: Options.args, **options: Options.kwargs) -> Solution:
        shape, roles = problem.data.shape, problem.layout
        if roles is None and len(shape) == 3:
            return solver(problem, *args, **options)
        folding = Folding.of(shape, roles := roles or usual_layout(shape))
        folded = folding.fold(replace(problem, layout=roles))
        fit = solver(folded.derived_from(problem, folding.axes.undo), *args, **options)
        assumed = None if problem.layout else roles
        return replace(fit, estimate=folding.axes.undo(fit.estimate), layout=assumed)

    return solve


def on_all_axes(solver: Callable[..., Solution]) -> Callable[..., Solution]:
    """Unfold a folded problem for a solver that takes any number of axes."""

    def solve(problem: Problem, *args: object, **options: object) -> Solution:
        if not (stack := problem.stack).is_folded:
            return solver(problem, *args, **options)
        data, mask = stack.unfold(problem.data), stack.unfold(problem.mask)
        unfolded = replace(problem, data=data, mask=mask, layout=None, stack=MergedAxes())
        fit = solver(unfolded, *args, **options)
        return replace(fit, estimate=fit.estimate.reshape(problem.data.shape))

    return solve


@dataclass(frozen=True)
class StandardisedBands:
    """The bands that have any observation, centred and scaled.

    Attributes
    ----------
    values
        Float32, bands x rows x columns, with zeros at the missing entries.
    mask
        True where `values` is observed.
    axis
        The axis of the problem's data that holds the bands.
    included
        For each index along that axis, whether its band is in `values`.
    means
        What was subtracted from each included band.
    scale
        What the bands were then divided by: one number, or one for each.
    """

    problem: Problem
    values: Array
    mask: Mask
    axis: int
    included: Mask
    means: Array
    scale: float | Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Scale to unit RMS over all bands. Frames and slices are all kept, and share a mean."""
        axis = band_axis(problem.data.shape, problem.layout)
        data = np.moveaxis(problem.data, axis, 0)
        mask = _contiguous(np.moveaxis(problem.mask, axis, 0))
        counts = np.array([np.count_nonzero(band) for band in mask])
        included = (counts > 0) | bool(problem.stack.neighbours)
        if not included.all():
            data, mask, counts = data[included], mask[included], counts[included]
        sums = np.sum(by_strips(lambda part: np.ascontiguousarray(part).sum((1, 2)), data), axis=0)
        means = _band_means(sums[:, None, None], counts[:, None, None], problem.stack)

        def centred(data: Array, mask: Mask) -> Array:
            values: Array = np.subtract(data, means, order="C")
            return np.multiply(values, mask, out=values)

        squares = by_strips(lambda *part: np.vdot(values := centred(*part), values), data, mask)
        rms = float(np.sqrt(sum(squares) / counts.sum())) or 1.0
        scale, values = (
            problem.settled.take("spread", lambda: rms),
            np.empty(mask.shape, np.float32),
        )
        by_strips(lambda out, *part: np.divide(centred(*part), scale, out=out), values, data, mask)
        return cls(problem, values, mask, axis, included, means, scale)

    @classmethod
    def robustly(cls, problem: Problem) -> Self:
        """Standardise each band by its own median and quantile range, which resist outliers."""
        axis = band_axis(problem.data.shape, problem.layout)
        data, mask = np.moveaxis(problem.data, axis, 0), np.moveaxis(problem.mask, axis, 0)
        included = np.asarray(mask.any(axis=(1, 2)))
        mask = np.ascontiguousarray(mask[included])
        values, (means, scale) = np.empty(mask.shape, np.float32), np.empty((2, len(mask), 1, 1))
        for index, band in enumerate(np.flatnonzero(included)):
            image = data[band].copy()
            means[index], scale[index] = _median_and_scale(image[mask[index]])
            image = (image - means[index]) / scale[index]
            values[index] = image.clip(-_MAX_STANDARD_VALUE, _MAX_STANDARD_VALUE) * mask[index]
        return cls(problem, values, mask, axis, included, means, scale)

    def scaled_like(self, guess: Array) -> Self:
        """Take the means and the scale from a standardised `guess`, which has no outliers."""
        means = self.means + self.scale * guess.mean(axis=(1, 2), keepdims=True, dtype=float)
        rms = self.scale * max(float(np.sqrt(guess.var(axis=(1, 2)).mean())), 1e-4)
        scale = self.problem.settled.take("clean spread", lambda: rms)
        scaled = replace(self, means=means, scale=scale)
        return replace(scaled, values=scaled.standardise(self.problem.data) * self.mask)

    def arrange(self, data: Array) -> Array:
        """The included bands of an array shaped like the problem's data, bands first."""
        bands = np.moveaxis(data, self.axis, 0)
        return bands if self.included.all() else bands[self.included]

    def standardise(self, data: Array) -> Array:
        """Arrange, centre and scale an array shaped like the problem's data."""

        def convert(out: Array, part: Array) -> None:
            np.divide(np.subtract(part, self.means, order="C"), self.scale, out=out)

        by_strips(convert, values := np.empty(self.mask.shape, np.float32), self.arrange(data))
        return values

    def restore(self, values: Array, keep: Mask | bool = False) -> Array:
        """Undo `standardise`, but copy the problem's data exactly wherever `keep` is true.

        A band without observations is interpolated linearly from its neighbours.
        """
        estimate = np.empty(self.problem.data.shape)
        bands = np.moveaxis(estimate, self.axis, 0)
        included = slice(None) if self.included.all() else self.included

        def convert(values: Array, data: Array, keep: Mask, out: Array) -> None:
            restored = np.multiply(values, self.scale, dtype=float)
            restored += self.means
            out[included] = np.where(keep, data, restored) if keep.any() else restored

        keep = np.broadcast_to(keep, values.shape)
        by_strips(convert, values, self.arrange(self.problem.data), keep, bands)
        known = np.flatnonzero(self.included)
        for empty in np.flatnonzero(~self.included):
            index, fraction = divmod(np.interp(empty, known, np.arange(len(known))), 1)
            before, after = known[int(index)], known[int(index) + (fraction > 0)]
            bands[empty] = (1 - fraction) * bands[before] + fraction * bands[after]
        return estimate


def _contiguous(bands: Array) -> Array:
    by_strips(np.copyto, copy := np.empty(bands.shape, bands.dtype), bands)
    return copy


def _band_means(sums: Array, counts: Array, stack: MergedAxes) -> Array:
    """The mean of each band's observed entries, pooled over any frames and slices."""
    if not stack.neighbours:
        return np.asarray(sums / counts)
    pooled, observed = (
        stack.split(each).sum(stack.neighbours, keepdims=True) for each in (sums, counts)
    )
    means = np.where(observed, pooled / np.maximum(observed, 1), sums.sum() / counts.sum())
    return np.broadcast_to(means, stack.split(sums).shape).reshape(sums.shape)


def _median_and_scale(values: Array) -> tuple[float, float]:
    """The minimum and the maximum are left out, since they may be impulses or a fill value."""
    inner = values[(values.min() < values) & (values < values.max())]
    values = inner if inner.size > values.size / 20 else values
    low, median, high = np.quantile(values, [0.15, 0.5, 0.85])
    return median, (high - low) / 2 or values.std() or abs(median) or 1.0
