"""What the readings of one band say about the scene: a mixture model, refined by EM.

A reading is the scene plus Gaussian noise, perhaps clipped at an end of the range. Or it is an
outlier: an impulse at such an end, or a wild value anywhere.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from ....support.arrays import Array, Mask
from .ends import End
from .spectra import LEAST_NOISE

_LEAST_SHARE = 1e-5
_ROOT_OF_TWO_PI = math.sqrt(2 * math.pi)
_OUT_OF_REACH = 5  # deviations from the fit; noise does not carry a reading to an end so far off
_FAR = 12  # deviations; beyond it, float32 densities would turn denormal and slow


@dataclass
class Readings:
    """One band's `deviation` of noise, and its share of `wild` values, spread over a `span`."""

    mask: Mask
    ends: list[End]
    span: float
    deviation: float
    wild: float = 0.05

    @classmethod
    def start(cls, residuals: Array, span: float, mask: Mask, ends: list[End]) -> Self:
        """From the `residuals` of a first guess, whose values lie within a `span`."""
        deviation = 1.5 * float(np.median(np.abs(residuals))) if residuals.size else 1.0
        return cls(mask, ends, span + 4 * deviation + 1, deviation)

    @property
    def outlier_share(self) -> float:
        return self.wild + sum(end.share for end in self.ends)

    def weigh(
        self, residual: Array, least: float, calm: Array, weights: Array, pulls: Array
    ) -> None:
        """Take one EM step. Fill in the readings' `weights`, from 0 to 1, and `pulls` on the fit.

        The pull of a clean reading is its residual. That of a clipped one is what its residual
        would have been on average, without the clipping. The noise is taken to be at `least` so
        much, divided by each pixel's `calm`.
        """
        self.deviation = max(self.deviation, least)
        scores, inliers = calm / np.float32(self.deviation), max(1 - self.outlier_share, 0.01)
        scores *= residual
        squares = np.square(scores.clip(-_FAR, _FAR, out=scores))
        np.exp(np.multiply(squares, -0.5, out=weights), out=weights)
        weights *= calm  # the density of an inlier
        wild = self.wild / self.span * _ROOT_OF_TWO_PI * self.deviation / inliers
        weights /= weights + np.float32(wild)
        weights *= self.mask

        count, at_ends = max(int(np.count_nonzero(self.mask)), 1), 0
        for end in self.ends:
            weights.flat[end.entries] = 0
            at_ends += len(end.entries)
        clean, energy = float(weights.sum()), float(np.vdot(weights, squares))
        np.multiply(weights, residual, out=pulls)
        self.wild = max((count - at_ends - clean) / count, _LEAST_SHARE)

        for end in self.ends:
            gap = end.side * scores.take(end.entries)  # from the fit out to the end
            near = gap < _OUT_OF_REACH
            gap, entries = gap[near].astype(float), end.entries[near]
            log_tail = log_ndtr(-gap)
            tail = end.clips * inliers * np.exp(log_tail)
            clipped = tail / (tail + end.share)
            overshoot = np.exp(-(gap**2) / 2 - log_tail) / _ROOT_OF_TWO_PI
            weights.flat[entries] = clipped * overshoot * (overshoot - gap)
            pulls.flat[entries] = clipped * overshoot * end.side * self.deviation
            clean += float(clipped.sum())
            energy += float(clipped @ (1 + gap * overshoot))
            end.share = max((len(near) - clipped.sum()) / count, _LEAST_SHARE)

        self.deviation = max(self.deviation * math.sqrt((energy + 1) / (clean + 1)), LEAST_NOISE)
