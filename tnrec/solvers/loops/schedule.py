"""ADMM's settings, and how its penalty mu moves."""

import math
from dataclasses import dataclass

from .scale import Scale

_BALANCE_ITERATIONS = 30  # after which the changes to mu fade
_PRIMAL_SHARES = (0.1, 0.9)  # kept within these, so that no one step throws mu far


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
class Step:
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


def first_mu(schedule: Schedule, tuning: Tuning, scale: Scale) -> float:
    """The schedule's own, or one that suits the size of the data."""
    mu = schedule.mu0 or 1 / (tuning.first_step * scale.typical_singular_value)
    return min(mu, schedule.mu_max)


def next_mu(schedule: Schedule, tuning: Tuning, step: Step) -> float:
    """Grow mu by the schedule's factor, or else move it to balance X's move with U's."""
    growth = schedule.rho or tuning.growth(step.primal_move / step.gap, step.iteration)
    return min(growth * step.mu, schedule.mu_max)
