"""ADMM, with its penalty schedule and stopping rule.

Every convex model, and every inner problem of the paper, is solved by `admm`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...support.arrays import Array, Mask

# prox(v, step, accuracy) overwrites v with the minimiser of step * f(x) + |x - v|^2 / 2, to the
# given relative accuracy, and returns f there.
Prox: TypeAlias = Callable[[Array, float, float], float]
# report(residual, objective, x) is called after each iteration.
Report: TypeAlias = Callable[[float, float, Array], None]


# The scale of the data. Both are relative to its norm.
_LEAST_SPREAD = 1e-9
_FINEST_IN_SINGLE_PRECISION = 5e-5

# Residual balancing
_BALANCE_ITERATIONS = 30  # after this many, the changes to mu decay
_PRIMAL_SHARES = (0.1, 0.9)  # bounds on X's share of a step, which limit the change in mu

# The stopping rule
_TRANSIENT = 24  # iterations until X and U stop oscillating
_SMALL = 100_000  # entries; a smaller input is solved more accurately
_DUAL_FLOOR = 1e-3  # a floor for |U|, which may tend to zero, relative to the data's spread
_ROUNDING = 8  # an iteration's rounding error, in machine epsilons
_ROUGHEST_RESIDUAL = 0.1  # a larger residual does not loosen a prox's accuracy further
_PROX_MARGIN = 3  # a prox is this many times more accurate than the residual

# Extrapolation
_ROOM_TO_GROW = 100  # the least mu_max / mu: the geometric series ends where mu stops growing
_DISTANCE_WEIGHT = 8  # of the distance from the start, relative to the first step


@dataclass(frozen=True)
class Schedule:
    """The user's settings: how the penalty mu changes, and when the loop stops.

    With `rho` given, mu grows by that factor up to `mu_max`, and the loop is plain ADMM as the
    papers print it. Without it, the loop is over-relaxed and mu adapts by residual balancing.
    """

    tol: float
    max_iter: int
    mu0: float | None = None
    rho: float | None = None
    mu_max: float = 1e10


@dataclass(frozen=True)
class Tuning:
    """Settings of the adaptive loop for a family of models. They do not change the minimiser.

    Attributes
    ----------
    first_step
        The first 1 / mu, relative to the typical singular value.
    gain
        The exponent of each update of mu: larger values adapt faster.
    balance
        The target ratio of the change in U to the change in X.
    relaxation
        The over-relaxation factor, between 1 (none) and 2.
    late_dual_weight
        The weight of the change in U in the stopping rule, after the initial transient.
    strictness
        A factor on the residual in the stopping rule.
    small_strictness
        The largest further factor for a small input, whose errors average out less and whose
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
        """The factor for mu, given X's share of the last step. U's change is orthogonal to X's.

        The factors tend to 1, so the loop converges as it does for a fixed mu.
        """
        least, most = _PRIMAL_SHARES
        share = min(max(primal_share, least), most)
        imbalance = math.sqrt(1 - share**2) / (self.balance * share)
        return float(imbalance ** (self.gain * min(1, _BALANCE_ITERATIONS / iteration) ** 2))


COMPLETION = Tuning(first_step=0.4, gain=0.2, balance=0.85, relaxation=1.7)

# Entries on the verge of being outliers keep U moving long after X has settled.
ROBUST = Tuning(first_step=0.4, gain=0.02, late_dual_weight=0.4, small_strictness=6)


@dataclass(frozen=True)
class DataScale:
    """The size of the data, which sets the first step, the tolerance floors and the precision.

    `magnitude` is the norm of the observed entries, and `spread` their norm about their mean.
    """

    magnitude: float
    spread: float
    typical_singular_value: float

    @classmethod
    def of(cls, data: Array, mask: Mask, rank: float) -> "DataScale":
        """Measure data that has at most `rank` singular values."""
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
    scale: DataScale,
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

    Returns X, and whether it converged. `warm` says that `x` is already near the solution.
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
        report(rule.residual, objective, x if answer is None else answer)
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
    """The norms of one iteration's changes, without over-relaxation.

    `gap` is |Z - X|. The changes in X and in U are its two orthogonal components.
    """

    iteration: int
    mu: float
    gap: float
    primal_move: float

    @property
    def dual_move(self) -> float:
        return math.sqrt(max(self.gap**2 - self.primal_move**2, 0))


def _first_mu(schedule: Schedule, tuning: Tuning, scale: DataScale) -> float:
    """The schedule's `mu0`, or else a value that suits the scale of the data."""
    mu = schedule.mu0 or 1 / (tuning.first_step * scale.typical_singular_value)
    return min(mu, schedule.mu_max)


def _next_mu(schedule: Schedule, tuning: Tuning, step: _Residuals) -> float:
    """Multiply mu by `rho`, or else adapt it to balance the changes in X and U."""
    growth = schedule.rho or tuning.growth(step.primal_move / step.gap, step.iteration)
    return min(growth * step.mu, schedule.mu_max)


class _StoppingRule:
    """Stop when |Z - X| <= tol |U|.

    That gap combines the primal and dual residuals. U shrinks as mu grows, so an iterate that a
    large mu has stalled does not count as converged. From a `warm` start near the solution, with a
    growing mu, the loop also stops as soon as the extrapolated limit is accurate.
    """

    def __init__(
        self, start: Array, schedule: Schedule, tuning: Tuning, scale: DataScale, *, warm: bool
    ) -> None:
        self._schedule, self._tuning = schedule, tuning
        smallness = min(max(_SMALL / start.size, 1), tuning.small_strictness)
        self._strictness = tuning.strictness * smallness
        rounding = _ROUNDING * float(np.finfo(start.dtype).eps) * scale.magnitude
        floor = max(_DUAL_FLOOR * scale.spread, rounding / schedule.tol)
        self._least_dual = self._strictness * floor
        self._extrapolation = None
        if warm and schedule.rho and schedule.rho > 1:
            self._extrapolation = _Extrapolation(
                start, schedule.rho, _first_mu(schedule, tuning, scale)
            )
        self.residual = 1.0

    @property
    def accuracy(self) -> float:
        """The relative accuracy that the next iteration needs of each prox."""
        residual = max(self._schedule.tol, min(self.residual, _ROUGHEST_RESIDUAL))
        return residual / (_PROX_MARGIN * self._strictness)

    def answer_after(self, step: _Residuals, x: Array, move: Array, u: Array) -> Array | None:
        """Update `residual` after X has changed by `move`. Return the solution if converged."""
        tol = self._schedule.tol
        dual_norm = max(norm(u), self._least_dual)
        dual_weight = self._tuning.late_dual_weight if step.iteration >= _TRANSIENT else 1
        gap = math.hypot(step.primal_move, dual_weight * step.dual_move)
        self.residual = self._strictness * gap / dual_norm
        if self.residual <= tol:
            return x
        if self._extrapolation and _ROOM_TO_GROW * step.mu <= self._schedule.mu_max:
            uncertainty = self._extrapolation.update(x, move, step.dual_move, dual_norm * step.mu)
            if uncertainty <= tol < self.residual:
                self.residual = uncertainty
                return self._extrapolation.point
        return None


class _Extrapolation:
    """The limit of X under a growing mu: steps that shrink like 1 / mu form a geometric series.

    Adding the sum of that series saves the last two thirds of the paper's iterations.
    """

    def __init__(self, start: Array, rho: float, mu0: float) -> None:
        self._start = start.copy()
        self._tail_factor = 1 / (rho - 1)
        self._step = min(1, 1 / mu0)
        self.point = start.copy()

    def update(self, x: Array, move: Array, dual_move: float, multiplier_norm: float) -> float:
        """Update the predicted limit, and return its relative uncertainty.

        That is the larger of the changes in the prediction and in U. It is relative to the distance
        from the start or, if that is negligible, to the first step.
        """
        point = self._tail_factor * move
        point += x
        drift = norm(np.subtract(point, self.point, out=self.point))
        distance = norm(np.subtract(point, self._start, out=self.point))
        self.point = point
        size = max(_DISTANCE_WEIGHT * distance, self._step * multiplier_norm)
        return max(drift, dual_move) / size
