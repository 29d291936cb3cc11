"""Completion by the sum of the nuclear norms of the unfoldings: HaLRTC and SiLRTC.

Liu, Musialski, Wonka and Ye, "Tensor completion for estimating missing values in visual data",
IEEE TPAMI 2013.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...axes import COLOURS, is_picture
from ..loops.admm import COMPLETION, Scale, Schedule, admm
from ..problem import Problem
from ..result import Solution
from .unfoldings import Unfoldings, full_ranks

# Against 1 for the rows and for the columns:
_COLOUR_WEIGHT = 0.001  # the authors' example: three channels are not low in rank
_BAND_WEIGHT = 30.0  # the best of those measured: see docs/methods.md

_TUNING = replace(COMPLETION, first_step=0.35)
# A photo settles long before U does, which goes on finding tiny singular values.
_PHOTO_TUNING = replace(_TUNING, strictness=0.3)
_LEAST_PHOTO = 100_000  # entries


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
    scale = Scale.of(problem.data, problem.mask, float(np.dot(shares, full_ranks(problem.data))))

    # With the columns last, the two large unfoldings are views rather than copies.
    order = (0, *range(2, problem.data.ndim), 1)
    data = np.array(problem.data.transpose(order), scale.precision(schedule.tol), order="C")
    mask = np.ascontiguousarray(problem.mask.transpose(order))
    model = Unfoldings(
        data, mask, [shares[axis] for axis in order], beta, in_turns=schedule.rho is None
    )
    tuning = _PHOTO_TUNING if _is_photo(problem) else _TUNING
    report = partial(problem.report, stage)
    _, converged = admm(
        model.nuclear_norms, model.consensus, model.copies(), schedule, tuning, scale, report
    )
    return Solution(np.moveaxis(model.x, -1, 1), converged, {"weights": shares})


def _is_photo(problem: Problem) -> bool:
    """Whether it is one picture, grey or in colour, and large enough for errors to average out."""
    return (
        (not problem.layout or is_picture(problem.layout))
        and math.prod(problem.data.shape[2:]) <= COLOURS
        and problem.data.size >= _LEAST_PHOTO
    )


def _default_weights(problem: Problem) -> list[float]:
    """Those for a picture with its rows and columns first, unless the layout says it is none."""
    shape = problem.data.shape
    if problem.layout and not is_picture(problem.layout):
        return [1.0] * len(shape)
    return [1.0, 1.0, *(_COLOUR_WEIGHT if side <= COLOURS else _BAND_WEIGHT for side in shape[2:])]
