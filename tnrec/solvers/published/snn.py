"""Completion by the sum of the nuclear norms of the unfoldings: HaLRTC and SiLRTC.

Liu, Musialski, Wonka and Ye, "Tensor completion for estimating missing values in visual data",
IEEE TPAMI 2013.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...algebra.shrinkage import shrink
from ...support.arrays import Array
from ...support.threads import each
from ..layout import COLOURS, is_picture
from ..loops.admm import COMPLETION, Scale, Schedule, admm
from ..loops.terms import agreement
from ..loops.tubal import fill_gaps
from ..problem import Problem
from ..result import Solution

# Against 1 for the rows and for the columns:
_COLOUR_WEIGHT = 0.001  # the authors' example: three channels are not low in rank
_BAND_WEIGHT = 30.0  # the best of those measured: see docs/methods.md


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
    ranks = [min(side, problem.data.size // side) for side in problem.data.shape]
    scale = Scale.of(problem.data, problem.mask, float(np.dot(shares, ranks)))

    # With the columns last, the two large unfoldings are views rather than copies.
    order = (0, *range(2, problem.data.ndim), 1)
    data = np.array(problem.data.transpose(order), scale.precision(schedule.tol), order="C")
    mask = np.ascontiguousarray(problem.mask.transpose(order))
    model = _Unfoldings(data, mask, [shares[axis] for axis in order], beta)
    report = partial(problem.report, stage)
    _, converged = admm(
        model.nuclear_norms, model.coupling, model.copies(), schedule, COMPLETION, scale, report
    )
    return Solution(np.moveaxis(model.x, -1, 1), converged, {"weights": shares})


def _default_weights(problem: Problem) -> list[float]:
    """Those for a picture with its rows and columns first, unless the layout says it is none."""
    shape = problem.data.shape
    if problem.layout and not is_picture(problem.layout):
        return [1.0] * len(shape)
    return [1.0, 1.0, *(_COLOUR_WEIGHT if side <= COLOURS else _BAND_WEIGHT for side in shape[2:])]


class _Unfoldings:
    """The two terms of the model, on a stack of the copies `sqrt(share_i) M_i`.

    Scaled so, each copy pulls on X in proportion to its share, and a mode with little weight does
    not hold the others back.
    """

    def __init__(self, data: Array, mask: Array, shares: Sequence[float], beta: float) -> None:
        self._axes = [axis for axis in range(data.ndim) if shares[axis] > 0]
        self._roots = np.sqrt([shares[axis] for axis in self._axes])
        self._beta = beta
        self._agree = agreement(data, mask)
        self.x = fill_gaps(data, mask, zero_along=range(data.ndim))

    def copies(self) -> Array:
        return np.stack([root * self.x for root in self._roots.tolist()])

    def nuclear_norms(self, copies: Array, step: float, accuracy: float) -> float:
        def shrink_copy(index: int) -> float:
            root = self._roots[index]
            norm = _shrink_unfolding(copies[index], self._axes[index], root * step, accuracy)
            return float(root * norm)

        return sum(each(shrink_copy, range(len(copies))))

    def coupling(self, copies: Array, step: float, accuracy: float) -> float:
        """Set X to the weighted mean of the copies, and draw each towards it (all the way, if
        beta is infinite)."""
        slack = self._roots**2 / (self._roots**2 + self._beta * step)
        pull = self._roots * (1 - slack)
        mixture = (pull / (pull @ self._roots)).astype(copies.dtype)
        np.dot(mixture, copies.reshape(len(copies), -1), out=self.x.reshape(-1))
        self._agree(self.x, step, accuracy)

        cost = 0.0
        for copy, root, kept in zip(copies, self._roots.tolist(), slack.tolist(), strict=True):
            if not kept:
                np.multiply(self.x, root, out=copy)
                continue
            target = root * self.x
            copy -= target
            copy *= kept
            cost += self._beta / 2 * float(np.vdot(copy, copy)) / root**2
            copy += target
        return cost


def _shrink_unfolding(tensor: Array, axis: int, threshold: float, accuracy: float) -> float:
    """Soft-threshold one unfolding's singular values in place, and return their sum."""
    turned = np.moveaxis(tensor, axis, 0)
    unfolding = turned.reshape(len(turned), -1)
    wide = unfolding if len(unfolding) <= unfolding.shape[1] else unfolding.T
    values = shrink(wide[None], np.full((1, len(wide)), threshold), accuracy=accuracy)
    if not np.may_share_memory(unfolding, tensor):
        turned[...] = unfolding.reshape(turned.shape)
    return float(values.sum())
