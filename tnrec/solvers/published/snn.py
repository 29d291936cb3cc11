"""Completion by the sum of the nuclear norms of the unfoldings: HaLRTC and SiLRTC.

Liu, Musialski, Wonka and Ye, "Tensor completion for estimating missing values in visual data",
IEEE TPAMI 2013.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, cycle, repeat

import numpy as np

from ...algebra.shrinkage import shrink
from ...axes import COLOURS, is_picture
from ...support.arrays import Array, Mask
from ...support.threads import parallel_map
from ..loops.admm import COMPLETION, DataScale, Schedule, admm
from ..loops.tubal import agreement, fill_gaps
from ..problem import Problem
from ..result import Solution

# Default weights of the third and later axes. Rows and columns have weight 1.
_COLOUR_WEIGHT = 0.001  # the authors' example: three channels are not low in rank
_BAND_WEIGHT = 30.0  # the best of those measured: see docs/methods.md

_TUNING = replace(COMPLETION, first_step=0.35)
# On a photo X converges long before U, which keeps picking up tiny singular values.
_PHOTO_TUNING = replace(_TUNING, strictness=0.3)
_LEAST_PHOTO = 100_000  # entries

_LIGHT_SHARE = 0.1  # an unfolding with less weight changes slowly, and can skip every other step
_FULL_ITERATIONS = 4  # none is skipped in this many first iterations, while X oscillates


def halrtc(
    problem: Problem,
    *,
    weights: Sequence[float] | None = None,
    tol: float = 3e-3,
    max_iter: int = 3000,
    mu0: float | None = None,
    rho: float | None = None,
    mu_max: float = 1e10,
) -> Solution:
    """Minimise sum_i weights_i |X_(i)|_* subject to X = data where observed."""
    return _solve(problem, weights, math.inf, Schedule(tol, max_iter, mu0, rho, mu_max), "halrtc")


def silrtc(
    problem: Problem,
    *,
    weights: Sequence[float] | None = None,
    beta: float = 25.5,
    tol: float = 3e-3,
    max_iter: int = 3000,
    mu0: float | None = None,
    rho: float | None = None,
    mu_max: float = 1e10,
) -> Solution:
    """Minimise sum_i weights_i |M_i|_* + beta/2 |X_(i) - M_i|^2 subject to X = data where observed.

    The default is the authors' beta of 0.1 for data on 0-255. Their coordinate descent needs
    thousands of sweeps; ADMM reaches the same minimum in tens.
    """
    return _solve(problem, weights, beta, Schedule(tol, max_iter, mu0, rho, mu_max), "silrtc")


def _solve(
    problem: Problem, weights: Sequence[float] | None, beta: float, schedule: Schedule, stage: str
) -> Solution:
    weights = _default_weights(problem) if weights is None else weights
    shares = tuple(float(weight / sum(weights)) for weight in weights)
    scale = DataScale.of(
        problem.data, problem.mask, float(np.dot(shares, _full_ranks(problem.data)))
    )

    # With the columns last, the two large unfoldings are views rather than copies.
    order = (0, *range(2, problem.data.ndim), 1)
    data = np.array(problem.data.transpose(order), scale.precision(schedule.tol), order="C")
    mask = np.ascontiguousarray(problem.mask.transpose(order))
    model = _Unfoldings(
        data, mask, [shares[axis] for axis in order], beta, alternate=schedule.rho is None
    )
    tuning = _PHOTO_TUNING if _is_photo(problem) else _TUNING

    def estimate() -> Array:
        return np.moveaxis(model.x, -1, 1)

    def report(residual: float, objective: float, _: Array) -> None:
        problem.report(stage, residual, objective, estimate)

    _, converged = admm(
        model.nuclear_norms, model.consensus, model.copies(), schedule, tuning, scale, report
    )
    return Solution(estimate(), converged, {"weights": shares})


def _is_photo(problem: Problem) -> bool:
    """Whether the data is one grey or colour image, large enough for errors to average out."""
    return (
        (not problem.layout or is_picture(problem.layout))
        and math.prod(problem.data.shape[2:]) <= COLOURS
        and problem.data.size >= _LEAST_PHOTO
    )


def _default_weights(problem: Problem) -> list[float]:
    """Weights for an image with rows and columns first; equal ones if the layout is no image."""
    shape = problem.data.shape
    if problem.layout and not is_picture(problem.layout):
        return [1.0] * len(shape)
    return [1.0, 1.0, *(_COLOUR_WEIGHT if side <= COLOURS else _BAND_WEIGHT for side in shape[2:])]


def _full_ranks(tensor: Array) -> list[int]:
    """The largest rank that each unfolding can have."""
    return [min(side, tensor.size // side) for side in tensor.shape]


class _Unfoldings:
    """The two ADMM terms, on a stack with one copy `root_i X` for each unfolding.

    Copy i enters the consensus with weight root_i^2. That is its share of the objective divided by
    its typical singular value, so that a lightly weighted unfolding does not slow the others.

    With `alternate`, lightly weighted unfoldings, such as a cube's rows and columns, are shrunk in
    alternate iterations. A skipped copy is set to X, so the minimiser is the same.
    """

    def __init__(
        self, data: Array, mask: Mask, shares: Sequence[float], beta: float, *, alternate: bool
    ) -> None:
        self._axes = np.flatnonzero(shares).tolist()
        couplings = (shares * np.sqrt(_full_ranks(data)))[self._axes]
        self._roots = np.sqrt(couplings / couplings.sum())
        self._weights = np.take(shares, self._axes) / self._roots
        self._slacks = self._roots**2 / beta
        self._costs = np.zeros(len(self._axes))
        self._skipped = _alternation(np.take(shares, self._axes)) if alternate else repeat([])
        self._agree = agreement(data, mask)
        self.x = fill_gaps(data, mask, zero_along=range(data.ndim))

    def copies(self) -> Array:
        """The initial stack."""
        stack: Array = np.multiply.outer(self._roots.astype(self.x.dtype), self.x)
        return stack

    def nuclear_norms(self, copies: Array, step: float, accuracy: float) -> float:
        """Shrink each copy's own unfolding."""
        skipped = next(self._skipped)

        def update(i: int) -> None:
            if i in skipped:
                np.multiply(self.x, float(self._roots[i]), out=copies[i])
            else:
                self._costs[i] = _shrink_unfolding(
                    copies[i], self._axes[i], self._weights[i], self._slacks[i], step, accuracy
                )

        parallel_map(update, range(len(copies)))
        return float(self._costs.sum())

    def consensus(self, copies: Array, step: float, accuracy: float) -> float:
        """Set X to the weighted mean of the copies, or the data where observed, and copy it."""
        roots = self._roots.astype(copies.dtype)
        np.dot(roots, copies.reshape(len(copies), -1), out=self.x.reshape(-1))
        self._agree(self.x, step, accuracy)
        np.multiply.outer(roots, self.x, out=copies)
        return 0.0


def _alternation(shares: Array) -> Iterator[list[int]]:
    """The copies to skip in each iteration. Rows and columns, of equal weight, alternate."""
    light = [at for at in np.argsort(shares, kind="stable").tolist() if shares[at] < _LIGHT_SHARE]
    if len(light) < 2:
        return repeat([])
    return chain(repeat([], _FULL_ITERATIONS), cycle([light[0::2], light[1::2]]))


def _shrink_unfolding(
    tensor: Array, axis: int, weight: float, slack: float, step: float, accuracy: float
) -> float:
    """The prox, in place, of min over M of `weight |M|_* + |M - unfolding|^2 / (2 slack)`.

    The unfolding moves part of the way to the optimal M, or all the way if `slack` is zero, as in
    HaLRTC. Returns the value of that minimum.
    """
    moved = np.moveaxis(tensor, axis, 0)
    unfolding = moved.reshape(len(moved), -1)
    wide = unfolding if len(unfolding) <= unfolding.shape[1] else unfolding.T
    total_step = float(step + slack)
    thresholds = np.full((1, len(wide)), weight * total_step)
    values = shrink(wide[None], thresholds, accuracy=accuracy, fraction=step / total_step)
    if not np.may_share_memory(unfolding, tensor):
        moved[...] = unfolding.reshape(moved.shape)
    removed = np.minimum(values, thresholds)
    return float(
        weight * np.sum(values - removed) + slack / 2 * np.sum((removed / total_step) ** 2)
    )
