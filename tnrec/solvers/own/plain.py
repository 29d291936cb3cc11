"""Baseline fills: means and linear interpolation. A model has to beat them."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array
from ..problem import Problem
from ..result import Solution

_SWEEPS = 3  # of backfitting


def mean(problem: Problem) -> Solution:
    """Fill every gap with the mean of the observed entries."""
    return Solution(np.where(problem.mask, problem.data, _overall_mean(problem)))


def item_means(problem: Problem, axis: int) -> Solution:
    """Fill a gap with the mean of its slice of `axis`, or of all the data if that is empty."""
    others = tuple(each for each in range(3) if each != axis)
    counts = problem.mask.sum(axis=others, keepdims=True)
    means = problem.data.sum(axis=others, keepdims=True) / np.maximum(counts, 1)
    means = np.where(counts > 0, means, _overall_mean(problem))
    return Solution(np.where(problem.mask, problem.data, means))


def slice_means(problem: Problem) -> Solution:
    """Fill a gap with the mean, plus an offset for each of its row, its column and its band.

    Each offset has a ridge penalty of one observation, so a few entries do not move it far.
    """
    fit = np.full_like(problem.data, _overall_mean(problem))
    for others in _SWEEPS * [(1, 2), (0, 2), (0, 1)]:
        excess = ((problem.data - fit) * problem.mask).sum(axis=others, keepdims=True)
        fit += excess / (problem.mask.sum(axis=others, keepdims=True) + 1)
    return Solution(np.where(problem.mask, problem.data, fit))


def linear(problem: Problem, axis: int, positions: Array | None = None) -> Solution:
    """Interpolate linearly along `axis`. Beyond the outermost observations, repeat them.

    The slices lie at these increasing `positions`, or else at even steps.
    """
    return _by_lines(np.interp, problem, axis, positions)


def cubic(problem: Problem, axis: int, positions: Array | None = None) -> Solution:
    """As `linear`, but by the monotone cubic of Steffen (1990), which never overshoots."""
    return _by_lines(_steffen, problem, axis, positions)


def _by_lines(
    interpolate: Callable[..., Array], problem: Problem, axis: int, positions: Array | None
) -> Solution:
    estimate = mean(problem).estimate
    lines, observed = np.moveaxis(estimate, axis, -1), np.moveaxis(problem.mask, axis, -1)
    x = np.arange(observed.shape[-1]) if positions is None else positions
    which = np.nonzero(observed.any(axis=-1) & ~observed.all(axis=-1))
    x, filled = x.astype(float), lines[which]
    for line, known in zip(filled, observed[which], strict=True):
        line[:] = interpolate(x, x[known], line[known])
    lines[which] = np.where(observed[which], lines[which], filled)
    return Solution(estimate)


def _steffen(wanted: Array, x: Array, y: Array) -> Array:
    """The line between the neighbours, plus the cubic that gives it a limited slope at each."""
    straight: Array = np.interp(wanted, x, y)
    if len(x) < 3:
        return straight
    widths = np.diff(x)
    secants = np.diff(y) / widths
    before, after = secants[:-1], secants[1:]
    parabola = (before * widths[1:] + after * widths[:-1]) / (widths[:-1] + widths[1:])
    limited = (np.sign(before) + np.sign(after)) * np.abs([before, after, parabola / 2]).min(axis=0)
    slopes = np.concatenate([secants[:1], limited, secants[-1:]])
    at = np.searchsorted(x[1:-1], wanted)
    t = np.clip((wanted - x[at]) / widths[at], 0, 1)
    bend = (1 - t) * (slopes[at] - secants[at]) - t * (slopes[at + 1] - secants[at])
    return np.asarray(straight + widths[at] * t * (1 - t) * bend)


def _overall_mean(problem: Problem) -> Array:
    return np.asarray(problem.data.sum() / np.count_nonzero(problem.mask))
