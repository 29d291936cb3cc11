"""Predict where ADMM is heading when mu grows by a fixed factor."""

import numpy as np

from ...support.arrays import Array
from .scale import norm

_WAY_WEIGHT = 8  # how much the way from the start counts, beside one first step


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
