"""The one ADMM loop. Every convex model, and every inner problem of the paper, runs on it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...support.arrays import Array
from .scale import Scale, norm
from .schedule import COMPLETION, ROBUST, Schedule, Step, Tuning, first_mu, next_mu
from .stopping import StoppingRule

# All that a model needs in order to run the loop.
__all__ = ["COMPLETION", "ROBUST", "Prox", "Scale", "Schedule", "Tuning", "admm", "norm"]

# prox(v, step, accuracy) overwrites v with the minimiser of step * f(x) + |x - v|^2 / 2, to the
# given relative accuracy, and returns f there.
Prox: TypeAlias = Callable[[Array, float, float], float]
Report: TypeAlias = Callable[[float, float], None]


def admm(
    f: Prox,
    g: Prox,
    x: Array,
    schedule: Schedule,
    tuning: Tuning,
    scale: Scale,
    report: Report,
    *,
    warm: bool = False,
) -> tuple[Array, bool]:
    """Minimise f(Z) + g(X) subject to Z = X, from `x`, which is overwritten.

    With U the dual variable divided by mu, and a the relaxation (Boyd et al. 2011, 3.4.3):

        Z = prox of f / mu at X - U
        W = X + U + a (Z - X)
        X = prox of g / mu at W
        U = W - X

    Returns X, and whether it converged: see `StoppingRule`, also for `warm`.
    """
    relaxation = tuning.relaxation if schedule.rho is None else 1.0
    mu = first_mu(schedule, tuning, scale)
    rule = StoppingRule(x, schedule, tuning, scale, warm=warm)
    u, work = np.zeros_like(x), np.empty_like(x)  # with x, the only arrays: all else is in place

    for iteration in range(1, schedule.max_iter + 1):
        # Z = prox of f / mu at X - U
        z = np.subtract(x, u, out=work)
        objective = f(z, 1 / mu, rule.accuracy)

        # W = X + U + a (Z - X), leaving W - X in u
        gap = np.subtract(z, x, out=work)
        gap_norm = norm(gap)
        gap *= relaxation
        u += gap
        w = np.add(x, u, out=work)

        # X = prox of g / mu at W
        objective += g(w, 1 / mu, rule.accuracy)
        move = np.subtract(w, x, out=x)
        x, work = w, move

        # U = W - X
        u -= move

        step = Step(iteration, mu, gap_norm, primal_move=norm(move) / relaxation)
        answer = rule.answer_after(step, x, move, u)
        report(rule.residual, objective)
        if answer is not None:
            return answer, True
        mu = next_mu(schedule, tuning, step)
        u *= step.mu / mu
    return x, False
