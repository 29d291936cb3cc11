"""The one ADMM loop. Every convex model, and every inner problem of the paper, runs on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...support.arrays import Array, Mask

# prox(v, step, accuracy) overwrites v with the minimiser of step * f(x) + |x - v|^2 / 2, to the
# given relative accuracy, and returns f there.
Prox: TypeAlias = Callable[[Array, float, float], float]
Report: TypeAlias = Callable[[float, float], None]

_BALANCE_ITERATIONS = 30  # after which the changes to mu fade
_SETTLED = 24  # iterations, by which X and U have stopped swinging about each other
_SMALL = 100_000  # entries
_DUAL_FLOOR = 1e-3  # of the data's spread: U counts as no smaller, since it may tend to zero


@dataclass(frozen=True)
class Schedule:
    """How the penalty mu moves and when the loop stops.

    With `rho` given, mu grows by that factor up to `mu_max`, and the loop is plain ADMM as the
    papers print it. Without it, the loop is over-relaxed and mu follows the iterates.
    """

    tol: float
    max_iter: int
    mu0: float | None = None
    rho: float | None = None
    mu_max: float = 1e10


@dataclass(frozen=True)
class Tuning:
    """What suits a family of models when mu follows the iterates. Its minimum is unaffected.

    Attributes
    ----------
    first_step
        The first 1 / mu, as a share of the typical singular value.
    gain
        How quickly mu moves.
    balance
        The ratio of U's move to X's that mu aims for.
    relaxation
        Between 1, for none, and 2.
    late_dual_weight
        How much U's move counts in the stopping rule, once the first swings have died down.
    small_strictness
        Up to how many times closer a small input is solved. Its errors average out less, and its
        iterations are cheap.
    """

    first_step: float
    gain: float
    balance: float = 1.0
    relaxation: float = 1.6
    late_dual_weight: float = 1.0
    small_strictness: float = 1.0

    def growth(self, primal_share: float, iteration: int) -> float:
        """The factor for mu, given X's share of the last step. U's move is orthogonal to X's.

        The changes fade, so the loop converges as it does for a fixed mu.
        """
        share = min(max(primal_share, 0.1), 0.9)
        imbalance = math.sqrt(1 - share**2) / (self.balance * share)
        return float(imbalance ** (self.gain * min(1, _BALANCE_ITERATIONS / iteration) ** 2))


COMPLETION = Tuning(first_step=0.4, gain=0.2, balance=0.85, relaxation=1.7)
# Entries on the verge of being outliers keep U moving long after X has settled.
ROBUST = Tuning(first_step=0.4, gain=0.02, late_dual_weight=0.4, small_strictness=6)


@dataclass(frozen=True)
class Scale:
    """The size of the data: the norm of its observed part, as it is and about its mean."""

    magnitude: float
    spread: float
    typical_singular_value: float

    @classmethod
    def of(cls, data: Array, mask: Mask, rank: float) -> "Scale":
        """Measure data whose energy can spread over `rank` singular values."""
        observed = data[mask]
        magnitude = norm(observed)
        observed -= observed.mean()
        spread = max(norm(observed), 1e-9 * magnitude) or 1.0
        return cls(magnitude, spread, spread * math.sqrt(mask.size / observed.size / rank))

    def precision(self, tol: float) -> type[np.floating]:
        """Single precision, unless its rounding errors would come near the tolerance."""
        return np.float32 if tol * self.spread >= 5e-5 * self.magnitude else np.float64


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

    It stops when |Z - X| <= tol |U|. That gap holds the primal and the dual residual, and U
    shrinks as mu grows, so a large mu cannot pass off a frozen iterate as a solution. From a
    `warm` start, near the answer, a growing mu also stops as soon as its `_Limit` is known.

    Returns X, and whether it converged.
    """
    relaxation = tuning.relaxation if schedule.rho is None else 1.0
    mu = min(
        schedule.mu0 or 1 / (tuning.first_step * scale.typical_singular_value), schedule.mu_max
    )
    rounding = 8 * float(np.finfo(x.dtype).eps) * scale.magnitude
    strictness = min(max(_SMALL / x.size, 1), tuning.small_strictness)
    least_dual = strictness * max(_DUAL_FLOOR * scale.spread, rounding / schedule.tol)
    u, work = np.zeros_like(x), np.empty_like(x)
    limit = _Limit(x, schedule.rho, mu) if warm and schedule.rho and schedule.rho > 1 else None
    residual = 1.0

    for iteration in range(1, schedule.max_iter + 1):
        accuracy = max(schedule.tol, min(residual, 0.1)) / (3 * strictness)
        z = np.subtract(x, u, out=work)
        objective = f(z, 1 / mu, accuracy)

        gap = np.subtract(z, x, out=work)
        gap_norm = norm(gap)
        gap *= relaxation
        u += gap
        new_x = np.add(x, u, out=work)
        objective += g(new_x, 1 / mu, accuracy)

        move = np.subtract(new_x, x, out=x)
        u -= move
        x, work = new_x, move

        dual_norm = max(norm(u), least_dual)
        primal_move = norm(move) / relaxation
        dual_move = math.sqrt(max(gap_norm**2 - primal_move**2, 0))
        dual_weight = tuning.late_dual_weight if iteration >= _SETTLED else 1
        residual = strictness * math.hypot(primal_move, dual_weight * dual_move) / dual_norm
        if limit and 100 * mu <= schedule.mu_max:  # the series ends where mu stops growing
            doubt = limit.update(x, move, dual_move, dual_norm * mu)
            if doubt <= schedule.tol < residual:
                x, residual = limit.point, doubt
        report(residual, objective)
        if residual <= schedule.tol:
            return x, True

        growth = schedule.rho or tuning.growth(primal_move / gap_norm, iteration)
        new_mu = min(growth * mu, schedule.mu_max)
        u *= mu / new_mu
        mu = new_mu
    return x, False


class _Limit:
    """Where X will end, once its moves shrink like 1 / mu: their sum is a geometric series.

    Adding that sum saves the last two thirds of the iterations of the paper's schedule.
    """

    def __init__(self, start: Array, rho: float, mu0: float) -> None:
        self._start = start.copy()
        self._moves_left = 1 / (rho - 1)
        self._step = min(1, 1 / mu0)
        self.point = start.copy()

    def update(self, x: Array, move: Array, dual_move: float, multiplier_norm: float) -> float:
        """Predict the limit anew, and return the relative doubt about it.

        The doubt is how far the prediction and the dual variable still move. It is set against the
        whole way from the start or, where that is next to nothing, against one first step.
        """
        point = self._moves_left * move
        point += x
        drift = norm(np.subtract(point, self.point, out=self.point))
        way = norm(np.subtract(point, self._start, out=self.point))
        self.point = point
        return max(drift, dual_move) / max(8 * way, self._step * multiplier_norm)


def norm(array: Array) -> float:
    """The Frobenius norm."""
    return math.sqrt(np.vdot(array, array))
