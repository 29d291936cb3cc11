"""Matrix robust PCA, applied to each frontal slice."""

import math
from dataclasses import replace

import numpy as np

from ...support.arrays import Array
from ..loops.admm import ROBUST, Schedule
from ..loops.tubal import TubalProblem, nuclear_norm, outlier_cost
from ..loops.winsorising import winsorised
from ..problem import Problem
from ..result import Solution


@winsorised
def rpca(
    problem: Problem,
    *,
    lam: float | None = None,
    tol: float = 4e-3,
    max_iter: int = 3000,
    mu0: float | None = None,
    rho: float | None = None,
    mu_max: float = 1e10,
) -> Solution:
    """In each band, minimise |L|_* + lam |E|_1 subject to L + E = data where observed.

    The bands are independent problems whose solutions scale with their data. Normalised to equal
    norms, they can share one mu, one stopping rule and so one loop. The objective in the history
    is that of the normalised bands.

    Candes, Li, Ma and Wright, "Robust principal component analysis?", JACM 2011.
    """
    scales = np.linalg.norm(problem.data, axis=(0, 1))
    scales = np.where(scales > 0, scales / (scales.max() or 1), 1)
    normalised = replace(problem, data=problem.data / scales)

    def rescale(low_rank: Array) -> Array:
        return np.asarray(problem.data - (normalised.data - low_rank) * scales)

    bands = TubalProblem(normalised.derived_from(problem, rescale), 2, tol, transform="none")
    lam = float(lam or 1 / math.sqrt(bands.observed_share * max(problem.data.shape[:2])))
    low_rank, converged = bands.solve(
        nuclear_norm(bands.slices),
        outlier_cost(bands.data, bands.on_observed(lam)),
        bands.first_guess(),
        Schedule(tol, max_iter, mu0, rho, mu_max),
        ROBUST,
        stage="rpca",
    )
    return Solution(rescale(bands.restore(low_rank)), converged, {"lam": lam})
