"""Tensor robust PCA: the convex model, and the paper's non-convex one (Algorithm 2)."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...support.arrays import Array
from ..loops.admm import ROBUST, Prox, Schedule
from ..loops.mm import Start, majorise_minimise, starting_point, with_penalty
from ..loops.penalty import PenaltyOption, evaluate, make_penalty, warn_unless_concave, weighted
from ..loops.tubal import (
    TransformChoice,
    TubalProblem,
    is_learnt,
    learn_transform,
    nuclear_norm,
    outlier_cost,
    with_learnt_transform,
)
from ..loops.winsorising import winsorised
from ..problem import Problem
from ..result import Solution

GAMMA = 20  # the paper's, for MCP and SCAD


@with_learnt_transform
@winsorised
def trpca(
    problem: Problem,
    *,
    lam: float | None = None,
    tube_axis: int = 2,
    transform: TransformChoice = "dft",
    tol: float = 4e-3,
    max_iter: int = 3000,
    mu0: float | None = None,
    rho: float | None = None,
    mu_max: float = 1e10,
) -> Solution:
    """Minimise TNN(L) + lam |E|_1 subject to L + E = data where observed.

    Lu, Feng, Chen, Liu, Lin and Yan, "Tensor robust principal component analysis with a new
    tensor nuclear norm", IEEE TPAMI 2020.
    """
    tubal = TubalProblem(problem, tube_axis, tol, transform)
    lam = float(lam or tubal.default_lam())
    low_rank, converged = tubal.solve(
        nuclear_norm(tubal.slices),
        outlier_cost(tubal.data, tubal.on_observed(lam)),
        tubal.first_guess(),
        Schedule(tol, max_iter, mu0, rho, mu_max),
        ROBUST,
        stage="trpca",
    )
    return Solution(tubal.restore(low_rank), converged, {"lam": lam})


def trpca_mm(
    problem: Problem,
    *,
    penalty: PenaltyOption = "mcp",
    gamma: float | None = None,
    gamma_sparse: float | None = None,
    lam: float | None = None,
    outer_steps: int = 2,
    start: Start = "trpca",
    tube_axis: int = 2,
    transform: TransformChoice = "dft",
    tol: float = 4e-3,
    max_iter: int = 3000,
    mu0: float = 1.0,
    rho: float = 1.1,
    mu_max: float = 1e10,
) -> Solution:
    """Minimise |L|_gamma + Phi_lam,gamma_sparse(E) subject to L + E = data where observed.

    The first term sums `penalty`, phi, over the singular values. The second sums
    lam^2 phi(|E| / lam) over the entries.

    Li and Ma, "T-SVD based non-convex tensor completion and robust principal component analysis",
    Algorithm 2.
    """
    phi = make_penalty(penalty, gamma, GAMMA)
    sparse = make_penalty(penalty, gamma_sparse, GAMMA, "gamma_sparse") if gamma_sparse else phi
    warn_unless_concave(phi)
    convex = partial(
        trpca, lam=lam, tube_axis=tube_axis, transform=transform, tol=tol, max_iter=max_iter
    )
    first = starting_point(problem, start, {"trpca": convex})
    learnt = (
        {"transform": learn_transform(first.estimate, tube_axis)} if is_learnt(transform) else {}
    )
    tubal = TubalProblem(problem, tube_axis, tol, learnt.get("transform", transform))
    first = replace(first, estimate=tubal.arrange(first.estimate))  # frees the float64 one
    sparsity = weighted(sparse, float(lam or tubal.default_lam()))

    def outlier_cost_at(low_rank: Array) -> tuple[float, Prox]:
        costs, weights = evaluate(sparsity, np.abs(tubal.data - low_rank) * tubal.mask)
        return float(costs.sum(dtype=float)), outlier_cost(tubal.data, tubal.on_observed(weights))

    low_rank, converged, objectives = majorise_minimise(
        tubal,
        phi,
        outlier_cost_at,
        first.estimate,
        outer_steps,
        Schedule(tol, max_iter, mu0, rho, mu_max),
    )
    gamma, gamma_sparse = (getattr(each, "gamma", None) for each in (phi, sparse))
    gammas = {"gamma": gamma, "gamma_sparse": gamma_sparse and float(gamma_sparse)}
    return Solution(
        tubal.restore(low_rank),
        converged and first.converged,
        {**first.parameters, "lam": sparsity.lam, **gammas},
        details={"objectives": objectives, **learnt},
    )


trpca_mcp = with_penalty(trpca_mm, "mcp", GAMMA)
trpca_scad = with_penalty(trpca_mm, "scad", GAMMA)
