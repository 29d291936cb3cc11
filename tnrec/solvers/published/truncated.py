"""Completion by the truncated nuclear norms of the unfoldings: LRTC-TNN."""

import math
from functools import partial

import numpy as np

from ...algebra.lapack import leading_eigenpairs
from ...support.arrays import Array
from ...support.threads import parallel_map
from ..loops.admm import norm
from ..problem import Problem
from ..result import Solution


def lrtc_tnn(
    problem: Problem,
    *,
    truncation: float = 0.1,
    tol: float = 1e-4,
    max_iter: int = 500,
    mu0: float | None = None,
    rho: float = 1.05,
) -> Solution:
    """Minimise the mean over the unfoldings of the sum of all but their r_k largest singular
    values, subject to Z = data where observed. r_k is `truncation` times side k, rounded up.

    From Z = the data with zeros in the gaps, and with U_k the dual variable divided by mu:

        mu  = rho mu
        X_k = Z - U_k, with unfolding k shrunk by 1 / (p mu), for p axes
        Z   = mean of X_k + U_k, in the gaps
        U_k = U_k + X_k - Z

    The estimate is the mean of the X_k. The problem is not convex, so the schedule of mu is part of
    the method. The authors start from 1e-5 in the units of their counts and stop early, which is
    `data_range=1, mu0=1e-5, max_iter=100`. The default mu0 suits any unit, and is close to theirs
    on their Hangzhou data.

    Chen, Yang and Sun, "A nonconvex low-rank tensor completion model for spatiotemporal traffic
    data imputation", Transportation Research Part C 2020.
    """
    data, gaps = problem.data, ~problem.mask
    data_norm, order = norm(data), data.ndim
    if mu0 is None:  # the inverse of the norm that the data would have without gaps
        mu0 = math.sqrt(problem.mask.mean()) / (data_norm or 1)
    ranks = [math.ceil(truncation * side) for side in data.shape]

    mu, z, estimate = mu0, data, data
    x, u = np.zeros((2, order, *data.shape))
    for _ in range(max_iter):
        mu *= rho
        u /= rho
        np.subtract(z, u, out=x)
        tails = parallel_map(partial(_shrink_unfolding, x, ranks, 1 / (order * mu)), range(order))
        u += x
        z = data + gaps * u.mean(axis=0)
        u -= z

        previous, estimate = estimate, x.mean(axis=0)
        move = norm(estimate - previous) / (data_norm or 1)
        problem.report("lrtc-tnn", move, sum(tails) / order, estimate.view)
        # The estimate stays at zero until the threshold falls below a singular value.
        if move < tol and (estimate.any() or not data_norm):
            return Solution(estimate, parameters={"mu0": mu0})
    return Solution(estimate, converged=False, parameters={"mu0": mu0})


def _shrink_unfolding(copies: Array, ranks: list[int], threshold: float, axis: int) -> float:
    """Shrink this axis's copy in place, and return its truncated nuclear norm.

    Singular values under the threshold are dropped. Of the others, the largest `ranks[axis]` are
    kept and the rest are lowered by the threshold.
    """
    moved = np.moveaxis(copies[axis], axis, 0)
    unfolding = moved.reshape(len(moved), -1)
    is_wide = len(unfolding) <= unfolding.shape[1]
    wide = unfolding if is_wide else unfolding.T

    floors = np.full((1, len(wide)), threshold**2)
    (squares,), (vectors,) = leading_eigenpairs((wide @ wide.T)[None], floors, refine=False)
    values = np.sqrt(squares[squares > threshold**2])
    cuts = np.where(np.arange(len(values)) < ranks[axis], 0, threshold)
    basis = vectors[:, : len(values)]
    shrunk = (basis * (1 - cuts / values)) @ (basis.T @ wide)

    moved[...] = (shrunk if is_wide else shrunk.T).reshape(moved.shape)
    return float((values - cuts)[ranks[axis] :].sum())
