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


# Both are shares of the data's magnitude.
_LEAST_SPREAD = 1e-9
_FINEST_IN_SINGLE_PRECISION = 5e-5


_BALANCE_ITERATIONS = 30  # after which the changes to mu fade
_PRIMAL_SHARES = (0.1, 0.9)  # kept within these, so that no one step throws mu far


_SETTLED = 24  # iterations, by which X and U have stopped swinging about each other
_SMALL = 100_000  # entries
_DUAL_FLOOR = 1e-3  # of the data's spread: U counts as no smaller, since it may tend to zero
_ROUNDING = 8  # an iteration's rounding error, in machine epsilons
_ROUGHEST_RESIDUAL = 0.1  # above it, a prox is allowed no further slack
_PROX_MARGIN = 3  # times closer than the residual, so that a prox's error does not show in it
_ROOM_TO_GROW = 100  # times mu: the series behind a `_Extrapolation` ends where mu stops growing


_WAY_WEIGHT = 8  # how much the way from the start counts, beside one first step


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
    strictness
        How much the gap counts in the stopping rule.
    small_strictness
        Up to how many times closer a small input is solved. Its errors average out less, and its
        iterations are cheap.
    """

    first_step: float
    gain: float
    balance: float = 1.0
    relaxation: float = 1.6
    late_dual_weight: float = 1.0
    strictness: float = 1.0
    small_strictness: float = 1.0

    def growth(self, primal_share: float, iteration: int) -> float:
        """The factor for mu, given X's share of the last step. U's move is orthogonal to X's.

        The changes fade, so the loop converges as it does for a fixed mu.
        """
        least, most = _PRIMAL_SHARES
        share = min(max(primal_share, least), most)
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
        spread = max(norm(observed), _LEAST_SPREAD * magnitude) or 1.0
        return cls(magnitude, spread, spread * math.sqrt(mask.size / observed.size / rank))

    def precision(self, tol: float) -> type[np.floating]:
        """Single precision, unless its rounding errors would come near the tolerance."""
        is_coarse = tol * self.spread >= _FINEST_IN_SINGLE_PRECISION * self.magnitude
        return np.float32 if is_coarse else np.float64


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

    Returns X, and whether it converged: see `_StoppingRule`, also for `warm`.
    """
    relaxation = tuning.relaxation if schedule.rho is None else 1.0
    mu = _first_mu(schedule, tuning, scale)
    rule = _StoppingRule(x, schedule, tuning, scale, warm=warm)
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

        step = _Residuals(iteration, mu, gap_norm, primal_move=norm(move) / relaxation)
        answer = rule.answer_after(step, x, move, u)
        report(rule.residual, objective)
        if answer is not None:
            return answer, True
        mu = _next_mu(schedule, tuning, step)
        u *= step.mu / mu
    return x, False


def norm(array: Array) -> float:
    """The Frobenius norm."""
    return math.sqrt(np.vdot(array, array))


@dataclass(frozen=True)
class _Residuals:
    """How far an iteration went, in norms and without the relaxation.

    `gap` is |Z - X|. Its two orthogonal parts are X's move and U's.
    """

    iteration: int
    mu: float
    gap: float
    primal_move: float

    @property
    def dual_move(self) -> float:
        return math.sqrt(max(self.gap**2 - self.primal_move**2, 0))


def _first_mu(schedule: Schedule, tuning: Tuning, scale: Scale) -> float:
    """The schedule's own, or one that suits the size of the data."""
    mu = schedule.mu0 or 1 / (tuning.first_step * scale.typical_singular_value)
    return min(mu, schedule.mu_max)


def _next_mu(schedule: Schedule, tuning: Tuning, step: _Residuals) -> float:
    """Grow mu by the schedule's factor, or else move it to balance X's move with U's."""
    growth = schedule.rho or tuning.growth(step.primal_move / step.gap, step.iteration)
    return min(growth * step.mu, schedule.mu_max)


class _StoppingRule:
    """Stop when |Z - X| <= tol |U|.

    That gap holds the primal and the dual residual, and U shrinks as mu grows, so a large mu cannot
    pass off a frozen iterate as a solution. From a `warm` start, near the answer, a growing mu also
    stops as soon as its `_Extrapolation` is known.
    """

    def __init__(
        self, start: Array, schedule: Schedule, tuning: Tuning, scale: Scale, *, warm: bool
    ) -> None:
        self._schedule, self._tuning = schedule, tuning
        smallness = min(max(_SMALL / start.size, 1), tuning.small_strictness)
        self._strictness = tuning.strictness * smallness
        rounding = _ROUNDING * float(np.finfo(start.dtype).eps) * scale.magnitude
        floor = max(_DUAL_FLOOR * scale.spread, rounding / schedule.tol)
        self._least_dual = self._strictness * floor
        self._limit = None
        if warm and schedule.rho and schedule.rho > 1:
            self._limit = _Extrapolation(start, schedule.rho, _first_mu(schedule, tuning, scale))
        self.residual = 1.0

    @property
    def accuracy(self) -> float:
        """The relative accuracy that the next iteration needs of each prox."""
        residual = max(self._schedule.tol, min(self.residual, _ROUGHEST_RESIDUAL))
        return residual / (_PROX_MARGIN * self._strictness)

    def answer_after(self, step: _Residuals, x: Array, move: Array, u: Array) -> Array | None:
        """Update `residual` after X has made `move`. Returns the answer if the loop may stop."""
        tol = self._schedule.tol
        dual_norm = max(norm(u), self._least_dual)
        dual_weight = self._tuning.late_dual_weight if step.iteration >= _SETTLED else 1
        gap = math.hypot(step.primal_move, dual_weight * step.dual_move)
        self.residual = self._strictness * gap / dual_norm
        if self.residual <= tol:
            return x
        if self._limit and _ROOM_TO_GROW * step.mu <= self._schedule.mu_max:
            doubt = self._limit.update(x, move, step.dual_move, dual_norm * step.mu)
            if doubt <= tol < self.residual:
                self.residual = doubt
                return self._limit.point
        return None


class _Extrapolation:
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
        return max(drift, dual_move) / max(_WAY_WEIGHT * way, self._step * multiplier_norm)
