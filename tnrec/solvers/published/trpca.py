"""Tensor robust PCA: the convex model, and the paper's non-convex one (Algorithm 2)."""

from dataclasses import replace
from functools import partial

from ...algebra.transform import Transform
from ...penalties import MCP, SCAD
from ...support.arrays import Array
from ..loops.admm import ROBUST, Prox, Schedule
from ..loops.mm import Start, majorise_minimise, starting_point
from ..loops.tubal import TubalProblem, nuclear_norm, outlier_cost
from ..loops.winsorising import winsorised
from ..problem import Problem
from ..result import Solution


@winsorised
def trpca(
    problem: Problem,
    *,
    lam: float | None = None,
    tube_axis: int = 2,
    transform: Transform = "dft",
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


def _non_convex(
    penalty: type[MCP] | type[SCAD],
    problem: Problem,
    *,
    gamma: float = 20,
    gamma_sparse: float | None = None,
    lam: float | None = None,
    outer_steps: int = 2,
    start: Start = "trpca",
    tube_axis: int = 2,
    transform: Transform = "dft",
    tol: float = 4e-3,
    max_iter: int = 3000,
    mu0: float = 1.0,
    rho: float = 1.1,
    mu_max: float = 1e10,
) -> Solution:
    """Minimise |L|_gamma + Phi_lam,gamma_sparse(E) subject to L + E = data where observed.

    Li and Ma, "T-SVD based non-convex tensor completion and robust principal component analysis",
    Algorithm 2.
    """
    convex = partial(
        trpca, lam=lam, tube_axis=tube_axis, transform=transform, tol=tol, max_iter=max_iter
    )
    first = starting_point(problem, start, {"trpca": convex})
    tubal = TubalProblem(problem, tube_axis, tol, transform)
    first = replace(first, estimate=tubal.arrange(first.estimate))  # frees the float64 one
    sparsity = penalty(lam=float(lam or tubal.default_lam()), gamma=float(gamma_sparse or gamma))

    def outlier_cost_at(low_rank: Array) -> tuple[float, Prox]:
        outliers = (tubal.data - low_rank) * tubal.mask
        weights = tubal.on_observed(sparsity.derivative(outliers))
        return float(sparsity.value(outliers).sum(dtype=float)), outlier_cost(tubal.data, weights)

    low_rank, converged, objectives = majorise_minimise(
        tubal,
        penalty(gamma=gamma),
        outlier_cost_at,
        first.estimate,
        outer_steps,
        Schedule(tol, max_iter, mu0, rho, mu_max),
    )
    return Solution(
        tubal.restore(low_rank),
        converged and first.converged,
        {**first.parameters, "lam": sparsity.lam, "gamma_sparse": sparsity.gamma},
        details={"objectives": objectives},
    )


trpca_mcp = partial(_non_convex, MCP)
trpca_scad = partial(_non_convex, SCAD)
