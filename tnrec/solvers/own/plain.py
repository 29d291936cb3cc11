"""Baseline fills: means and linear interpolation. A model has to beat them."""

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


def linear(problem: Problem, axis: int) -> Solution:
    """Interpolate linearly along `axis`. Beyond the outermost observations, repeat them."""
    estimate = mean(problem).estimate
    lines, observed = np.moveaxis(estimate, axis, -1), np.moveaxis(problem.mask, axis, -1)
    for line in zip(*np.nonzero(observed.any(axis=-1) & ~observed.all(axis=-1)), strict=True):
        known = np.flatnonzero(observed[line])
        lines[line] = np.interp(np.arange(observed.shape[-1]), known, lines[line][known])
    return Solution(estimate)


def _overall_mean(problem: Problem) -> Array:
    return np.asarray(problem.data.sum() / np.count_nonzero(problem.mask))
