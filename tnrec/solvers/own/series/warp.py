"""Put each item on a scale on which it varies evenly, and has unit spread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....support.arrays import Array
from .form import in_time_order

_POWERS = np.array([1, 3 / 4, 1 / 2, 1 / 3])
_CLEARANCE = 0.03  # of the way from the least value to the mean; roots are too steep at zero
_GAIN, _EVIDENCE = 0.01, 8  # the log-likelihood that a power must gain: for each step, and in all
_OWN_GAIN = 0.05  # the same for each step, for an item to have another power than the rest
_MOST_STEPS = 3000  # of an item, that are looked at


@dataclass(frozen=True)
class Warp:
    """x -> ((x - origin)^power - centre) / spread, with those four for each item.

    Counts and concentrations vary more when they are high, and a root evens that out. The origin
    lies just under the least value, so no unit or offset matters.
    """

    origins: Array
    powers: Array
    centres: Array
    spreads: Array

    @classmethod
    def learn(cls, series: Array) -> Self:
        """From steps x cycles x items, with NaN at the gaps. An empty item is like a usual one."""
        table = in_time_order(series)
        live = ~np.isnan(table).all(axis=0)
        table = table[:, live]
        least, means = np.nanmin(table, axis=0), np.nanmean(table, axis=0)
        origins = least - _CLEARANCE * np.maximum(means - least, 0)
        powers = _best_powers(table - origins)
        warped = (table - origins) ** powers
        learnt = np.array([origins, powers, np.nanmean(warped, axis=0), np.nanstd(warped, axis=0)])
        usual = np.argsort(means)[len(means) // 2]
        return cls(*learnt[:, np.where(live, np.cumsum(live) - 1, usual)])

    def apply(self, values: Array) -> Array:
        """Warp an array whose last axis has the items."""
        warped = np.maximum(values - self.origins, 0) ** self.powers - self.centres
        return np.asarray(warped / np.where(self.spreads > 0, self.spreads, 1), np.float32)

    def undo(self, scores: Array) -> Array:
        """A root's expected value comes back as the median."""
        warped = scores * self.spreads + self.centres
        warped = np.where(self.powers < 1, np.maximum(warped, 0), warped)
        return np.asarray(warped ** (1 / self.powers) + self.origins)


def _best_powers(table: Array) -> Array:
    """Box and Cox's choice, for the steps between readings. Items share a power if they can."""
    gains, counts = map(np.array, zip(*map(_gains, table.T), strict=True))
    skewed = (gains.max(axis=1) > _GAIN).mean() > 0.5
    pooled = counts @ gains
    common = int(pooled.argmax()) if skewed and pooled.max() > _EVIDENCE else 0
    lead = gains.max(axis=1) - gains[:, common]
    is_own = (lead > _OWN_GAIN) & (lead * counts > _EVIDENCE)
    return np.asarray(_POWERS[np.where(is_own, gains.argmax(axis=1), common)])


def _gains(item: Array) -> tuple[Array, int]:
    """What each power adds to the log-likelihood of a step, as Laplacian, and the steps' count."""
    known = item[~np.isnan(item)]
    moves = np.flatnonzero(np.diff(known))
    if not len(moves := moves[:: len(moves) // _MOST_STEPS + 1]):
        return np.zeros(len(_POWERS)), 0
    before, after = known[moves], known[moves + 1]
    steps = np.abs(after ** _POWERS[:, None] - before ** _POWERS[:, None]) + 1e-300
    likelihoods = np.log(steps).mean(axis=1) - np.log(steps.mean(axis=1))
    return likelihoods - likelihoods[0], len(moves)
