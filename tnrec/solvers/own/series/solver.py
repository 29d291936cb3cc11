"""Completion of series by a learnt covariance. This is tnrec's own method, and has no guarantee."""

import numpy as np
import scipy.fft

from ....support.arrays import Array
from ...problem import Problem
from ...result import Solution
from .fit import Fit
from .form import Form, in_time_order
from .periods import find_periods
from .warp import Warp
from .waves import is_learnt

TOL = 0.04
MAX_ITER = 200

_FEWEST_ROUNDS = 8


def complete(
    problem: Problem, *, period: int | None = None, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Fill the gaps with their expected values under a Gaussian that is learnt from the data.

    Each item is standardised, after a root if it is skewed. Along time the series are sums of
    independent waves, and each band of waves has its own covariance of the items, and of the days
    if time is cut into those. From a rough fill X, a round of stochastic EM is::

        K = the covariances of X
        X = a draw of the gaps under K, given the data
        M = the mean of the gaps under K, given the data

    The estimate is an average of the later M. It stops when that moves by under `tol` times the
    spread of the draws. A matrix is cut at each `period`: by default the one that is found, if
    there are cycles enough to learn their shapes from. A period of 1 leaves it whole.
    """
    if period is None:
        items = problem.data.size // (length := Form.of(problem).length)
        found = periods_of(problem)[:1]
        period = next((each for each in found if is_learnt((each, length // each, items))), 1)
    fit = solve(problem, period if period > 1 else None, tol=tol, max_iter=max_iter)
    return Solution(fit.estimate, fit.converged, {"period": period}, fit.details)


def periods_of(problem: Problem) -> tuple[int, ...]:
    """The periods of a matrix. Data with three axes has its cycles already."""
    form = Form.of(problem)
    values, mask = form.arrange(problem.data), form.arrange(problem.mask)
    return find_periods(values[:, 0], mask[:, 0]) if values.shape[1] == 1 else ()


def solve(
    problem: Problem,
    period: int | None,
    together: bool = True,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Solution:
    """Fit the model in one form. Unless the items go `together`, each is modelled alone."""
    form = Form.of(problem, period)
    values, mask = form.arrange(problem.data), form.arrange(problem.mask)
    live = np.asarray(mask.any(axis=(0, 1)))
    known = np.where(mask, values, np.nan)[:, :, live]
    warp = Warp.learn(in_time_order(known))
    scores = _lengthened(warp.apply(known))

    fit, converged = Fit(np.nan_to_num(scores), ~np.isnan(scores), together), False
    for done in range(1, max_iter + 1):
        problem.report("covariance", change := fit.improve())
        if converged := change <= tol and done >= _FEWEST_ROUNDS:
            break

    filled = warp.undo(fit.estimate[: len(values)])
    estimate = np.repeat(filled.mean(axis=2, keepdims=True), len(live), axis=2)
    estimate[:, :, live] = filled
    details = {"rooted_items": int(np.count_nonzero(warp.powers < 1))}
    return Solution(form.restore(np.where(mask, values, estimate)), converged, details=details)


def _lengthened(scores: Array) -> Array:
    """A few more gaps at the end make the cosine transform quick."""
    if is_learnt(scores.shape):
        return scores
    extra = scipy.fft.next_fast_len(len(scores), real=True) - len(scores)
    return np.pad(scores, [(0, extra), (0, 0), (0, 0)], constant_values=np.nan)
