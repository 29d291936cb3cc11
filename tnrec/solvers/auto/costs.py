"""About how many seconds a model takes on one core, fitted to timings of photos and cubes.

Only their ratios and their order of magnitude matter, so another machine needs no others.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..problem import Problem

Cost: TypeAlias = Callable[[Problem], float]

_SET_UP = 0.03  # what an iterative model takes on the smallest input
# For each entry:
_TILED, _T_SVD = 4e-7, 1.6e-7
_BESIDE_GROUPS, _IN_GROUPS = 3e-7, 5e-6
_SUBSPACE, _SUBSPACE_PIXEL = 5e-7, 4e-5  # the second for each pixel
_COVARIANCE, _UNFOLDINGS = 5e-6, 1e-8  # the second for each step of each side
_LIKE_A_STACK = 12  # bands on which `tiled` is as quick for each entry as on frames or slices
_GROUPED_PER_GAP = 8  # entries that share a patch with a missing one


def per_entry(seconds: float) -> Cost:
    """So long for each entry of the data."""
    return lambda problem: seconds * problem.data.size


def per_gap(seconds: float) -> Cost:
    """So long for each missing entry."""
    return lambda problem: seconds * np.count_nonzero(~problem.mask)


def of_tiled(band: int, steps: float = 1) -> Cost:
    """More bands take more, and dearer, steps. `steps` is the work relative to completion's."""

    def seconds(problem: Problem) -> float:
        bands = _LIKE_A_STACK if problem.stack.neighbours else problem.data.shape[band]
        bands = min(max(bands, 3), 30)
        return steps * math.sqrt(bands) * (_SET_UP / 2 + _TILED * problem.data.size)

    return seconds


def of_groups(problem: Problem) -> float:
    """Only the patches that hold a gap get a group."""
    grouped = min(_GROUPED_PER_GAP * int(np.count_nonzero(~problem.mask)), problem.data.size)
    return _SET_UP + _BESIDE_GROUPS * problem.data.size + _IN_GROUPS * grouped


def of_subspace(band: int) -> Cost:
    """Its rounds go by the entries, and its denoising by the pixels."""

    def seconds(problem: Problem) -> float:
        pixels: float = problem.data.size / problem.data.shape[band]
        return 3 * _SET_UP + _SUBSPACE * problem.data.size + _SUBSPACE_PIXEL * pixels

    return seconds


def of_covariance(problem: Problem) -> float:
    """Its many small steps take a while even on a small input."""
    return 5 * _SET_UP + _COVARIANCE * problem.data.size


def of_unfoldings(shape: tuple[int, ...]) -> Cost:
    """It grows with the short side of each unfolding of a tensor of this `shape`."""
    size = math.prod(shape)
    sides = sum(min(side, size // side) for side in shape)
    return lambda _: _SET_UP + _UNFOLDINGS * (sides + 100) * size


def of_t_svd(tube_axis: int, steps: float = 1) -> Cost:
    """It grows with a slice's short side. `steps` is the work relative to the default's."""

    def seconds(problem: Problem) -> float:
        short = int(np.delete(problem.data.shape, tube_axis).min())
        return steps * (_SET_UP + _T_SVD * math.sqrt(short) * problem.data.size)

    return seconds
