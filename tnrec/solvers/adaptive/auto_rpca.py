"""Robust PCA by whichever model best predicts entries that were hidden from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ..problem import Problem
from ..result import Solution
from ..trpca import trpca_mcp
from .holdout import hold_out_at_random, low_rank_may_win, rms, without
from .tiled_rpca import rpca_from


def rpca(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Run `tiled` twice over, unless `trpca-mcp` predicts held-out entries better.

    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`.
    """
    limits: dict[str, Any] = {"max_iter": max_iter} | ({} if tol is None else {"tol": tol})
    held = hold_out_at_random(problem.mask)
    training, answers = without(problem, held), problem.data[held]
    first = rpca_from(training, None, **limits).estimate
    local = rpca_from(problem, first, **limits)

    if held.any():
        # The second fit has seen the held-out entries, and stands in for their clean values.
        error = rms(first[held] - local.estimate[held])
        if low_rank_may_win(first, error, 2, np.count_nonzero(problem.mask) / 3):
            rival = trpca_mcp(training, **limits).estimate
            if _is_closer(rival[held], first[held], answers):
                return replace(
                    trpca_mcp(problem, **limits), parameters={}, details={"choice": "trpca-mcp"}
                )
    return replace(local, details={"choice": "tiled", **local.details})


def _is_closer(one: Array, other: Array, answers: Array) -> bool:
    """Compare by a loss that grows as a logarithm, since some of the answers are outliers."""
    errors = np.abs([one - answers, other - answers])
    losses = np.log(errors + np.quantile(errors, 0.25) + 1e-12).mean(axis=1)
    return bool(losses[0] < losses[1])
