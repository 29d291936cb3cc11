"""Completion by a CP model of low rank: FBCP's posterior, started and stopped to be quick."""

import math

import numpy as np

from ...axes import Rearrangement
from ...support.arrays import Array
from ..problem import Problem
from ..published.fbcp import Posterior
from ..result import Solution

TOL = 2e-4
MAX_ITER = 500

_FIRST_RANK = 20
_SCALE = 3  # the RMS that the data is given, to suit factors that start as standard normal
# A poor early fit is taken for noise, and true components are then pruned. So for some iterations
# the noise precision is kept at least at this multiple of the data's own.
_WARM_UP, _FIRST_SNR = 10, 30
_PATIENCE = 20  # iterations, after which `tol` is loosened

# The cost of an iteration, in seconds: for each axis, row of a factor, and entry
_PER_AXIS, _PER_ROW, _PER_ENTRY = 2e-4, 1.2e-5, 4e-8
_USUAL_ITERATIONS = 50


def complete(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Fill the gaps from a Bayesian CP factorisation, of any number of axes. See `fbcp`.

    The rank starts at 20, and components that the data do not support are pruned. The loop stops
    when the lower bound gains less than `tol` for each observation. A CP fit can creep on for
    hundreds of iterations, so that bound grows in late ones.
    """
    shape, observed = problem.data.shape, problem.observed_values()
    # Zero is the natural origin of a product, but a large offset would swamp the other components.
    origin = float(np.clip(0, observed.min(), observed.max()))
    unit = math.sqrt(np.mean(np.square(observed - origin))) / _SCALE
    if not unit:
        return Solution(np.full(shape, origin), details={"rank": 0})
    # The shortest factor has most data for each row, so it is fitted first. `Mttkrp` merges the
    # axes after the second, so the longest comes next.
    shortest, *others = np.argsort(shape, kind="stable").tolist()
    axes = Rearrangement.transposing(shape, [shortest, *reversed(others)])
    data, mask = map(axes.apply, ((problem.data - origin) * problem.mask / unit, problem.mask))
    rank = min(_FIRST_RANK, data.size // max(shape))  # no tensor has a higher one
    random = np.random.default_rng(0)
    factors = [random.standard_normal((length, rank)) for length in data.shape]
    first_precision = _FIRST_SNR / _SCALE**2
    posterior = Posterior(data, mask, factors, first_precision, smooth=False)

    def estimate() -> Array:
        return np.where(problem.mask, problem.data, axes.undo(posterior.mean()) * unit + origin)

    bound, converged = -math.inf, False
    for done in range(1, max_iter + 1):
        posterior.update()
        previous, bound = bound, posterior.lower_bound()
        gain = min((bound - previous) / observed.size, 1) * min(_PATIENCE / done, 1) ** 2
        problem.report("cp", gain, estimate=estimate)
        rank = posterior.rank
        posterior.prune()
        if done < _WARM_UP:
            posterior.noise_precision = max(posterior.noise_precision, first_precision)
        if done < _WARM_UP or posterior.rank < rank:
            bound = -math.inf  # the next one is of another model
        if converged := gain <= tol or not posterior.rank:
            break
    return Solution(estimate(), converged, details={"rank": posterior.rank})


def seconds(problem: Problem) -> float:
    """About how long `complete` takes on one core."""
    shape = problem.stack.unfold(problem.data).shape
    each = _PER_AXIS * len(shape) + _PER_ROW * sum(shape) + _PER_ENTRY * math.prod(shape)
    return _USUAL_ITERATIONS * each
