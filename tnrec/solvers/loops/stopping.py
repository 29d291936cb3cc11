"""When ADMM stops, and how closely its proximal operators must work until then."""

import math

import numpy as np

from ...support.arrays import Array
from .extrapolation import Limit
from .scale import Scale, norm
from .schedule import Schedule, Step, Tuning, first_mu

_SETTLED = 24  # iterations, by which X and U have stopped swinging about each other
_SMALL = 100_000  # entries
_DUAL_FLOOR = 1e-3  # of the data's spread: U counts as no smaller, since it may tend to zero
_ROUNDING = 8  # an iteration's rounding error, in machine epsilons
_ROUGHEST_RESIDUAL = 0.1  # above it, a prox is allowed no further slack
_PROX_MARGIN = 3  # times closer than the residual, so that a prox's error does not show in it
_ROOM_TO_GROW = 100  # times mu: the series behind a `Limit` ends where mu stops growing


class StoppingRule:
    """Stop when |Z - X| <= tol |U|.

    That gap holds the primal and the dual residual, and U shrinks as mu grows, so a large mu cannot
    pass off a frozen iterate as a solution. From a `warm` start, near the answer, a growing mu also
    stops as soon as its `Limit` is known.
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
            self._limit = Limit(start, schedule.rho, first_mu(schedule, tuning, scale))
        self.residual = 1.0

    @property
    def accuracy(self) -> float:
        """The relative accuracy that the next iteration needs of each prox."""
        residual = max(self._schedule.tol, min(self.residual, _ROUGHEST_RESIDUAL))
        return residual / (_PROX_MARGIN * self._strictness)

    def answer_after(self, step: Step, x: Array, move: Array, u: Array) -> Array | None:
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
