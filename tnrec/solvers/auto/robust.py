"""Robust PCA by whichever model best predicts entries that were hidden from it."""

from dataclasses import replace

import numpy as np

from ...support.arrays import Array, Mask
from ..loops.giants import clipping_giants
from ..own.tiled.diagnosis import find_strokes
from ..own.tiled.robust import rpca_from
from ..problem import Problem
from ..published.trpca import trpca_mcp
from ..result import Solution
from .folds import Limits, hold_out_at_random, limits_of, low_rank_may_win, rms, without


@clipping_giants
def rpca(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Run `tiled` twice over, unless `trpca-mcp` predicts held-out entries better.

    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`.
    """
    limits = limits_of(tol, max_iter)
    # Both models would predict a stroke from its own continuation, and be rewarded for it.
    held = hold_out_at_random(problem.mask & ~find_strokes(problem.data, problem.mask))
    training, answers = without(problem, held), problem.data[held]
    first = rpca_from(training, None, **limits).estimate
    local = rpca_from(problem, first, **limits)

    undamaged = problem.mask.all() and not local.details["noise"]
    if held.any() and not undamaged:
        axis = _better_tube_axis(training, held, answers, first, local.estimate, limits)
        if axis is not None:
            fit = trpca_mcp(problem, tube_axis=axis, **limits)
            details = {"choice": f"trpca-mcp (tube axis {axis})"}
            return Solution(fit.estimate, fit.converged, details=details)
    return replace(local, details={"choice": "tiled", **local.details})


def _better_tube_axis(
    training: Problem, held: Mask, answers: Array, first: Array, second: Array, limits: Limits
) -> int | None:
    """The axis along which `trpca-mcp` beats the two passes of `tiled`, if there is one."""

    def predict(axis: int) -> Array:
        predicted: Array = trpca_mcp(training, tube_axis=axis, **limits).estimate[held]
        return predicted

    error = _typical(first[held] - answers)
    if error > 0.9 * _typical(np.mean(first) - answers):
        # `tiled` predicts no better than a constant. Leave the paper's axis only for a clear gain.
        errors = {axis: _typical(predict(axis) - answers) for axis in (2, 1, 0)}
        errors[2] *= 0.7
        return min(errors, key=errors.__getitem__)
    # The second pass saw the held-out entries, so it also shows the rare large errors.
    error = max(error, rms(first[held] - second[held]))
    promising = low_rank_may_win(first, error, 2, np.count_nonzero(training.mask) / 3)
    return 2 if promising and _is_closer(predict(2), first[held], answers) else None


def _typical(errors: Array) -> float:
    """Their RMS without the outliers: 40% of a Gaussian lies within half its deviation."""
    return 2 * float(np.quantile(np.abs(errors), 0.4))


def _is_closer(one: Array, other: Array, answers: Array) -> bool:
    """Compare squared errors, leaving out as outliers the answers that side with neither."""
    errors = np.abs([one - answers, other - answers])
    telling = errors.min(axis=0) <= np.abs(one - other) / 2
    return bool(np.sum(errors[0, telling] ** 2) < np.sum(errors[1, telling] ** 2))
