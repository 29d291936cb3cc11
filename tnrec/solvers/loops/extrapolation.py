"""Predict where a loop is heading: ADMM when mu grows by a fixed factor, and the outer steps."""

from collections import deque

import numpy as np

from ...support.arrays import Array
from .scale import norm

_WAY_WEIGHT = 8  # how much the way from the start counts, beside one first step
_WORST_FIT = 0.7  # of a move: a trend must explain half of its energy
_MOVES_IN_A_TREND = 3
_MOST_GROWTH = 100  # of the moves within a leap; a trend that grows more cannot last


class Limit:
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


class Trend:
    """Where later outer steps will take X, once each move is a fixed mixture of the two before."""

    def __init__(self) -> None:
        self._moves: deque[Array] = deque(maxlen=_MOVES_IN_A_TREND)
        self._way = 0.0

    def add(self, move: Array) -> None:
        """Note an outer step's move."""
        self._moves.append(move)
        self._way += norm(move)

    def leap(self, steps: int, doubt: float) -> Array | None:
        """The sum of the next moves, if it is known to this share of the way so far."""
        if len(self._moves) < _MOVES_IN_A_TREND:
            return None
        older, old, last = self._moves
        products = np.array([[np.vdot(a, b) for b in self._moves] for a in (older, old)], float)
        a, b = np.linalg.lstsq(products[:, :2], products[:, 2])[0].tolist()
        misfit = norm(last - a * older - b * old) / norm(last)
        if misfit > _WORST_FIT:
            return None

        # Each later move is a mixture of `old` and `last` too.
        advance = np.array([[0, 1], [a, b]])
        if np.abs(np.linalg.eigvals(advance)).max() > _MOST_GROWTH ** (1 / steps):
            return None
        mixtures = [np.linalg.matrix_power(advance, k)[1] for k in range(1, steps + 1)]
        of_old, of_last = np.sum(mixtures, axis=0).tolist()
        leap: Array = of_old * old + of_last * last
        return leap if misfit * norm(leap) <= doubt * self._way else None
