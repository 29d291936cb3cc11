"""The standard form in which `tiled` works, and the way back from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter

from ...support.arrays import Array, Mask
from ..problem import Problem


@dataclass(frozen=True)
class Bands:
    """The bands that have any observation, each centred, and all scaled to unit spread.

    Attributes
    ----------
    values
        Float32, bands x rows x columns, with zeros at the missing entries.
    mask
        True where `values` is observed.
    axis
        The axis of the problem's data that holds the bands.
    live
        For each index along that axis, whether it has an observation.
    means, spread
        What was subtracted from each live band, and what all were then divided by.
    """

    problem: Problem
    values: Array
    mask: Mask
    axis: int
    live: Mask
    means: Array
    spread: float

    @classmethod
    def of(cls, problem: Problem, axis: int | None = None) -> Self:
        """Standardise a problem, by default with the bands along `band_axis`."""
        axis = band_axis(problem.data.shape) if axis is None else axis
        mask = np.moveaxis(problem.mask, axis, 0)
        live = np.asarray(mask.any(axis=(1, 2)))
        mask = np.ascontiguousarray(mask[live])
        values = np.ascontiguousarray(np.moveaxis(problem.data, axis, 0)[live])
        means = values.sum(axis=(1, 2), keepdims=True) / mask.sum(axis=(1, 2), keepdims=True)
        values -= means
        values *= mask
        spread = float(np.linalg.norm(values) / np.sqrt(mask.sum())) or 1.0
        values /= spread
        return cls(problem, values.astype(np.float32), mask, axis, live, means, spread)

    def scaled_like(self, guess: Array) -> Self:
        """Take the means and the spread from a standardised `guess`, which has no outliers."""
        means = self.means + self.spread * guess.mean(axis=(1, 2), keepdims=True, dtype=float)
        spread = self.spread * max(float(np.sqrt(guess.var(axis=(1, 2)).mean())), 1e-4)
        scaled = replace(self, means=means, spread=spread)
        return replace(scaled, values=scaled.standardise(self.problem.data) * self.mask)

    def arrange(self, data: Array) -> Array:
        """The live bands of an array like the problem's data, bands first."""
        bands: Array = np.moveaxis(data, self.axis, 0)[self.live]
        return bands

    def standardise(self, data: Array) -> Array:
        """Put an array like the problem's data into the form of `values`."""
        return np.ascontiguousarray((self.arrange(data) - self.means) / self.spread, np.float32)

    def restore(self, values: Array, keep: Mask | bool = False) -> Array:
        """Undo `standardise`, but give the problem's own data, exactly, wherever `keep` is true.

        A band without observations is interpolated from its neighbours.
        """
        bands = np.empty((len(self.live), *values.shape[1:]))
        bands[self.live] = np.where(
            keep, self.arrange(self.problem.data), values.astype(float) * self.spread + self.means
        )
        known = np.flatnonzero(self.live)
        for dead in np.flatnonzero(~self.live):
            whole, part = divmod(np.interp(dead, known, np.arange(len(known))), 1)
            before, after = known[int(whole)], known[int(whole) + (part > 0)]
            bands[dead] = (1 - part) * bands[before] + part * bands[after]
        return np.ascontiguousarray(np.moveaxis(bands, 0, self.axis))


def band_axis(shape: tuple[int, ...]) -> int:
    """The last axis, unless there are then more bands than pixels to learn their mixtures from."""
    return 2 if shape[2] <= shape[0] * shape[1] else int(np.argmin(shape))


def smooth_fill(values: Array, weights: Array) -> Array:
    """A first guess: blurred bands, plus the finer detail that the bands share."""
    blurred = uniform_filter(_local_means(values * weights, weights), (1, 5, 5))
    detail = ((values - blurred) * weights).sum(axis=0, keepdims=True)
    guess: Array = blurred + _local_means(detail, weights.sum(axis=0, keepdims=True))
    return guess


def _local_means(sums: Array, counts: Array) -> Array:
    """Local means of each band, over as wide an area as it takes to find observations."""
    _, height, width = sums.shape
    if height == width == 1:
        return sums / np.maximum(counts, 1e-6)
    coarse = _local_means(_halve(sums), _halve(counts))
    enlarged = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, :height, :width]
    filled: Array = (sums + uniform_filter(enlarged, (1, 3, 3)) / 2) / (counts + 0.5)
    return filled


def _halve(bands: Array) -> Array:
    """Sums over blocks of 2 x 2 pixels."""
    even = np.pad(bands, [(0, 0), (0, bands.shape[1] % 2), (0, bands.shape[2] % 2)])
    rows = even[:, ::2] + even[:, 1::2]
    total: Array = rows[:, :, ::2] + rows[:, :, 1::2]
    return total
