"""Completion of series by a learnt covariance. This is tnrec's own method, and has no guarantee."""

from dataclasses import replace

import numpy as np
import scipy.fft

from ....support.arrays import Array
from ...problem import Problem
from ...result import Solution
from .fit import Fit
from .form import Form
from .lost import fill_lost_cycles
from .periods import find_periods
from .warp import Warp
from .waves import can_learn_basis

TOL = 0.03
MAX_ITER = 200

_FEWEST_ROUNDS = 10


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
    spread of the draws, or more in late rounds.

    A matrix is cut at each `period`: by default the one that is found, if there are cycles enough
    to learn their shapes from. A period of 1 leaves it whole.
    """
    form = Form.of(problem)
    if period is None:
        found = periods_of(problem, form)[:1]
        period = next((each for each in found if can_learn_basis(form.cut_at(each).shape)), 1)
    form = form.cut_at(period)
    fit = solve(problem, form, tol=tol, max_iter=max_iter)
    return replace(fit, parameters={"period": form.period or 1})


def periods_of(problem: Problem, form: Form) -> tuple[int, ...]:
    """The periods of a matrix. Data with three axes has its cycles already."""
    if form.shape[1] > 1:
        return ()
    return find_periods(form.arrange(problem.data)[:, 0], form.arrange(problem.mask)[:, 0])


def solve(
    problem: Problem, form: Form, together: bool = True, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Fit the model in one form. Unless the items go `together`, each is modelled alone."""
    mask, warp = form.arrange(problem.mask), Warp.learn(form.known(problem))
    live = np.asarray(mask.any(axis=(0, 1)))
    fit = Fit(_lengthened(warp.apply(form.known(problem)).compress(live, axis=2)), together)

    converged = False
    for done in range(1, max_iter + 1):
        # The draws wander on for ever, so later rounds must move the estimate more to be worth it.
        problem.report("covariance", change := fit.improve() * min(_FEWEST_ROUNDS / done, 1) ** 2)
        if converged := change <= tol and done >= _FEWEST_ROUNDS:
            break

    filled = fit.estimate[: len(mask)]
    fill_lost_cycles(filled, np.asarray(mask.any(axis=(0, 2))))
    estimate = np.repeat(filled.mean(axis=2, keepdims=True), len(live), axis=2)  # for empty items
    estimate[:, :, live] = filled
    estimate = form.restore(warp.undo(estimate))
    return Solution(np.where(problem.mask, problem.data, estimate), converged)


def _lengthened(scores: Array) -> Array:
    """With a few more gaps at the end, up to a length at which the cosine transform is quick."""
    if can_learn_basis(scores.shape):
        return scores
    extra = scipy.fft.next_fast_len(len(scores), real=True) - len(scores)
    return np.pad(scores, [(0, extra), (0, 0), (0, 0)], constant_values=np.nan)
