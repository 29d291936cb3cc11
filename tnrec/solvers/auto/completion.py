"""Completion by whichever models best predict observed entries that were hidden from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ...support.arrays import Array, Mask
from ..own.bands import band_axis
from ..own.tiled import completion as tiled
from ..problem import Problem, unobserved_slices
from ..published.lrtc import lrtc_mcp
from ..result import Solution
from .folds import Limits, hold_out_like_missing, limits_of, low_rank_may_win, rms, without

_LEAST_WEIGHT = 0.1
_LEAST_GAIN = 0.01
_EXACT_TOL = 2e-4


@dataclass(frozen=True)
class _Candidate:
    """A model, its errors on the held-out entries, and how to fit it to all the entries."""

    name: str
    errors: Array
    refit: Callable[[], Solution]


def complete(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Try `tiled` and `lrtc-mcp` along the promising axes, and blend the best of them.

    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`, and its `holdout_rmse` (`None` if there was nothing to hold out).
    """
    limits = limits_of(tol, max_iter)
    held = hold_out_like_missing(problem.mask)
    if not held.any():
        details: dict[str, Any] = {"choice": "tiled", "holdout_rmse": None}
        return replace(tiled.complete(problem, **limits), details=details)

    blend = _blend(_candidates(problem, held, limits))
    estimate, converged = np.zeros_like(problem.data), True
    for weight, candidate in blend:
        fit = candidate.refit()
        estimate += weight * fit.estimate
        converged &= fit.converged
    np.copyto(estimate, problem.data, where=problem.mask)

    choice = " + ".join(f"{weight:.0%} {candidate.name}" for weight, candidate in blend)
    error = rms(np.sum([weight * candidate.errors for weight, candidate in blend], axis=0))
    details = {"choice": choice.removeprefix("100% "), "holdout_rmse": error * problem.data_range}
    return Solution(estimate, converged, details=details)


def _candidates(problem: Problem, held: Mask, limits: Limits) -> list[_Candidate]:
    """Fit `tiled` and the paper's method without the held-out entries, and others if promising."""
    training, answers = without(problem, held), problem.data[held]

    def try_tiled(axis: int, name: str) -> tuple[_Candidate, Array]:
        estimate = tiled.complete_along(training, axis, **limits).estimate
        errors = estimate[held] - answers
        refit = partial(
            tiled.complete_along, problem, axis, start=estimate, start_error=rms(errors), **limits
        )
        return _Candidate(name, errors, refit), estimate

    def try_low_rank(axis: int) -> _Candidate:
        errors = _low_rank(training, axis, limits).estimate[held] - answers
        # So far ahead of `tiled`, the data may be of exactly low rank, and worth more digits.
        closer = {"tol": _EXACT_TOL} if rms(errors) < rms(local.errors) / 2 else {}
        refit = partial(_low_rank, problem, axis, closer | limits)
        return _Candidate(f"lrtc-mcp (tube axis {axis})", errors, refit)

    shape, usual_axis = problem.data.shape, band_axis(problem.data.shape)
    local, estimate = try_tiled(usual_axis, "tiled")
    twisted = try_low_rank(1)
    found = [local, twisted]
    error, freedom = rms(local.errors), 0.7 * np.count_nonzero(problem.mask)
    found += [
        try_low_rank(axis) for axis in (2, 0) if low_rank_may_win(estimate, error, axis, freedom)
    ]
    # Unless `tiled` leads clearly the data is no picture, and its bands may lie along any axis.
    # But a dead band is better interpolated along its own axis than inpainted as a stripe.
    no_picture = error > 0.85 * rms(twisted.errors) or np.argmin(shape) != usual_axis
    if no_picture and usual_axis not in unobserved_slices(problem.mask):
        found += [
            try_tiled(axis, f"tiled (band axis {axis})")[0]
            for axis in range(3)
            if axis != usual_axis and _can_hold_bands(shape, axis)
        ]
    return found


def _can_hold_bands(shape: tuple[int, ...], axis: int) -> bool:
    """Whether the other two axes leave room for tiles, and more pixels than there are bands."""
    height, width = np.delete(shape, axis)
    return bool(min(height, width) >= 8 and shape[axis] <= height * width)


def _blend(candidates: list[_Candidate]) -> list[tuple[float, _Candidate]]:
    """The weights that sum to 1 and minimise the held-out error, if they beat the best alone."""
    best = min(candidates, key=lambda candidate: rms(candidate.errors))
    if not best.errors.any():
        return [(1.0, best)]
    errors = np.column_stack([each.errors for each in candidates]) / np.linalg.norm(best.errors)
    # The row of ones only fixes the scale, so dividing by the sum gives the constrained optimum.
    system = np.vstack([errors, np.ones(len(candidates))])
    weights = nnls(system, np.append(np.zeros(len(errors)), 1))[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    weights /= weights.sum()
    if np.linalg.norm(errors @ weights) > 1 - _LEAST_GAIN:
        return [(1.0, best)]
    return [(float(weights[i]), candidates[i]) for i in np.argsort(-weights) if weights[i]]


def _low_rank(problem: Problem, tube_axis: int, limits: Limits) -> Solution:
    """`lrtc-mcp`, with `tiled` to fill the empty rows and columns of its frontal slices.

    A low-rank matrix says nothing about those, and the held-out entries may not reveal that.
    """
    fit = lrtc_mcp(problem, tube_axis=tube_axis, **limits)
    known = np.ones_like(problem.mask)
    for axis in {0, 1, 2} - {tube_axis}:
        known &= problem.mask.any(axis=(axis, tube_axis), keepdims=True)
    filled = tiled.complete(replace(problem, data=fit.estimate * known, mask=known), **limits)
    return Solution(filled.estimate, fit.converged and filled.converged)
