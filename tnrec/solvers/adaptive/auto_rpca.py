"""Robust PCA by whichever model best predicts entries that were hidden from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ..problem import Problem
from ..result import Solution
from ..trpca import trpca_mcp
from .diagnosis import find_strokes
from .holdout import hold_out_at_random, low_rank_may_win, rms, without
from .tiled_rpca import rpca_from


def rpca(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Run `tiled` twice over, unless `trpca-mcp` predicts held-out entries better.

    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`.
    """
    limits: dict[str, Any] = {"max_iter": max_iter} | ({} if tol is None else {"tol": tol})
    # Both models would predict a stroke from its own continuation, and be rewarded for it.
    held = hold_out_at_random(problem.mask & ~find_strokes(problem.data, problem.mask))
    training, answers = without(problem, held), problem.data[held]
    first = rpca_from(training, None, **limits).estimate
    local = rpca_from(problem, first, **limits)

    undamaged = problem.mask.all() and not local.details["noise"]
    if held.any() and not undamaged:
        error = _prediction_error(first[held], local.estimate[held], answers)
        if low_rank_may_win(first, error, 2, np.count_nonzero(problem.mask) / 3) and _is_closer(
            trpca_mcp(training, **limits).estimate[held], first[held], answers
        ):
            fit = trpca_mcp(problem, **limits)
            return Solution(fit.estimate, fit.converged, details={"choice": "trpca-mcp"})
    return replace(local, details={"choice": "tiled", **local.details})


def _prediction_error(predicted: Array, repaired: Array, answers: Array) -> float:
    """The RMS error against the clean values, of which there are only imperfect versions.

    `repaired` may have been smoothed towards the prediction. The `answers` hold outliers, so only
    their smaller errors count: the 40% quantile of a Gaussian's magnitude is half its deviation.
    """
    return max(rms(predicted - repaired), 2 * float(np.quantile(np.abs(predicted - answers), 0.4)))


def _is_closer(one: Array, other: Array, answers: Array) -> bool:
    """Compare squared errors, leaving out as outliers the answers that side with neither."""
    errors = np.abs([one - answers, other - answers])
    telling = errors.min(axis=0) <= np.abs(one - other) / 2
    return bool(np.sum(errors[0, telling] ** 2) < np.sum(errors[1, telling] ** 2))
