"""The paper's non-convex completion: Algorithm 1."""

from functools import partial

import numpy as np

from ..loops.admm import Schedule
from ..loops.mm import Start, majorise_minimise, starting_point, with_penalty
from ..loops.penalty import PenaltyOption, make_penalty, warn_unless_concave
from ..loops.tubal import (
    TransformChoice,
    TubalProblem,
    agreement,
    is_learnt,
    learn_transform,
)
from ..problem import Problem
from ..result import Solution
from .tnn import t_svd, t_tnn

GAMMA = 25  # the paper's, for MCP and SCAD


def lrtc_mm(
    problem: Problem,
    *,
    penalty: PenaltyOption = "mcp",
    gamma: float | None = None,
    outer_steps: int = 1,
    start: Start = "t-tnn",
    tube_axis: int = 1,
    transform: TransformChoice = "dft",
    tol: float = 3e-3,
    max_iter: int = 3000,
    mu0: float = 1.0,
    rho: float = 1.1,
    mu_max: float = 1e10,
) -> Solution:
    """Minimise the sum of `penalty` over X's singular values, with X = data where observed.

    The start `t-tnn` is the convex model on this method's own tube axis. The schedule of mu is
    the paper's, and is part of the method: the inner problem is not convex, and a slower schedule,
    which reaches a lower objective, can give a worse estimate.

    Li and Ma, "T-SVD based non-convex tensor completion and robust principal component analysis",
    Algorithm 1.
    """
    phi = make_penalty(penalty, gamma, GAMMA)
    warn_unless_concave(phi)
    convex = {
        "t-tnn": partial(
            t_tnn, tube_axis=tube_axis, transform=transform, tol=tol, max_iter=max_iter
        ),
        "t-svd": partial(t_svd, transform=transform, tol=tol, max_iter=max_iter),
    }
    first = starting_point(problem, start, convex)
    learnt = (
        {"transform": learn_transform(first.estimate, tube_axis)} if is_learnt(transform) else {}
    )
    tubal = TubalProblem(problem, tube_axis, tol, learnt.get("transform", transform))
    constraint = agreement(tubal.data, tubal.mask)
    x, converged, objectives = majorise_minimise(
        tubal,
        phi,
        lambda _: (0.0, constraint),
        np.where(tubal.mask, tubal.data, tubal.arrange(first.estimate)),
        outer_steps,
        Schedule(tol, max_iter, mu0, rho, mu_max),
    )
    return Solution(
        tubal.restore(x),
        converged and first.converged,
        {**first.parameters, "gamma": getattr(phi, "gamma", None)},
        details={"objectives": objectives, **learnt},
    )


lrtc_mcp = with_penalty(lrtc_mm, "mcp", GAMMA)
lrtc_scad = with_penalty(lrtc_mm, "scad", GAMMA)
