"""Stripes in single bands, told from the scene by what the other bands say of the same line."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import median_filter

from ....support.arrays import Array, Mask, known_median
from ..lines.belief import FINEST, SEGMENTS, variance_from, weigh
from ..strips import by_bands

_SHUNNED = 0.5  # of the usual weight; a line with less is so far off that it passes for outliers
_CAUTION = 9  # times the variances, in judging whether a band has stripes: misfits mimic faint ones
_WIDE = 15  # lines; what fills half of so many is no stripe
_CHANCE = 0.5  # the median of so many stripes is rarely more, relative to one
_CERTAIN = 0.95  # the chance from which a stripe is reported
_TINY = 1e-12


class Misfit(NamedTuple):
    """The readings' `residual` from the `scene`, with their `weights` and `pulls`."""

    residual: Array
    weights: Array
    pulls: Array
    mask: Mask
    scene: Array

    def turned(self) -> "Misfit":
        """Views of the same, with the rows as columns."""
        return Misfit._make(cube.swapaxes(1, 2) for cube in self)


@dataclass
class Columns:
    """Column j of a band reads too high by offset[j] + gain[j] (scene - its mean in the column).

    All three arrays are bands x columns. For the rows, turn every cube.
    """

    offset: Array
    gain: Array
    found: Mask

    @classmethod
    def none(cls, bands: int, columns: int) -> Self:
        offset, gain = np.zeros((2, bands, columns), np.float32)
        return cls(offset, gain, np.zeros((bands, columns), bool))

    @property
    def striped(self) -> Mask:
        """The bands that have stripes."""
        return np.asarray(self.offset.any(axis=1) | self.gain.any(axis=1))

    def effects(self, scene: Array) -> Iterator[tuple[int, Array]]:
        """Each band that has stripes, and what they add to it."""
        for band in np.flatnonzero(self.striped).tolist():
            contrast = scene[band] - scene[band].mean(axis=0)
            yield band, self.offset[band] + self.gain[band] * contrast

    def refit(self, misfit: Misfit, noise: Array, blur: float) -> None:
        """Learn from the `misfit` that these stripes leave, and take the change out of it.

        A stripe drags the scene along, so it shows faintly in the other bands too, until it is
        gone. Nothing finer than the `blur` is believed.
        """
        residual, weights, pulls, mask, scene = misfit
        if min(scene.shape[1:]) < SEGMENTS:
            return
        parts = np.arange(scene.shape[1]) * SEGMENTS // scene.shape[1]
        adding = (parts == np.arange(SEGMENTS)[:, None]).astype(np.float32)
        sums = np.hstack(by_bands(partial(_sums, adding), weights, pulls, scene))

        counts = mask.sum(axis=1, dtype=np.int32)
        shares = sums[0].sum(axis=1) / np.maximum(counts, 1)
        shunned = (shares < _SHUNNED * np.quantile(shares, 0.75, 1, keepdims=True)) & (counts > 0)
        if shunned.any():
            lines = np.s_[shunned.nonzero()[0], :, shunned.nonzero()[1]]
            own = _by_their_own_scale(residual[lines], mask[lines])
            again = _sums(adding, own.T, (own * residual[lines]).T, scene[lines].T)
            sums.swapaxes(2, 3)[:, shunned] = again.swapaxes(1, 2)

        fits = _fit(np.array([self.offset, self.gain]), sums, noise)
        striped = np.zeros((len(scene), 1), bool)
        for estimates, variances in fits:
            doubtful = weigh(estimates, _CAUTION * (variances + FINEST**2) + blur**2)
            striped |= doubtful.chance.any(axis=1, keepdims=True)
        offsets, gains = (weigh(each * striped, variances + blur**2) for each, variances in fits)
        self.found = np.maximum(offsets.chance, gains.chance) > _CERTAIN
        change = Columns(offsets.mean - self.offset, gains.mean - self.gain, self.found)
        for band, effect in change.effects(scene):
            residual[band] -= effect
            pulls[band] -= weights[band] * effect
        self.offset, self.gain = offsets.mean.astype(np.float32), gains.mean.astype(np.float32)


def _sums(adding: Array, weights: Array, pulls: Array, scene: Array) -> Array:
    """Over each segment: the weights of an offset and a gain, their overlap, and their pulls."""
    contrast = scene - scene.mean(axis=-2, keepdims=True)
    overlap = weights * contrast
    sums = [adding @ weights, adding @ (overlap * contrast), adding @ overlap, adding @ pulls]
    return np.array([*sums, adding @ (pulls * contrast)], float)


def _by_their_own_scale(lines: Array, mask: Mask) -> Array:
    """Cauchy's weights about each line's median."""
    known = np.where(mask, lines, np.nan)
    distances = np.abs(known - known_median(known)[:, None])
    weights: Array = 1 / (1 + (distances / (3 * known_median(distances)[:, None] + _TINY)) ** 2)
    return np.nan_to_num(weights)


def _fit(present: Array, sums: Array, noise: Array) -> list[tuple[Array, Array]]:
    """Each line's offset and its gain by weighted least squares, each with its variance."""
    weights, overlap, pulls = sums[:2] + _TINY, sums[2], sums[3:]
    totals = weights.sum(axis=2)
    steps = pulls.sum(axis=2) / totals
    left = pulls - weights * steps[:, :, None] - overlap * steps[::-1, :, None]
    # The segments' scatter, scaled to a line of unit weight, so that gaps make no difference.
    scatters = (left**2 / weights).sum(axis=2) * SEGMENTS / (SEGMENTS - 1)
    return [
        (_without_the_scene(value), np.maximum(variance_from(scatter), noise[:, None] ** 2) / total)
        for value, scatter, total in zip(present + steps, scatters, totals, strict=True)
    ]


def _without_the_scene(estimates: Array) -> Array:
    """What neighbouring lines share is the scene, such as a river, unless chance explains it."""
    estimates = estimates - np.median(estimates, axis=1, keepdims=True)
    narrow = estimates - median_filter(estimates, (1, _WIDE), mode="reflect")
    by_chance = (estimates - narrow).std(axis=1) < _CHANCE * narrow.std(axis=1)
    return np.where(by_chance[:, None], estimates, narrow)
