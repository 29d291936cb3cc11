"""The values on which a band's readings pile up: where the sensor clips, or impulses land."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import log_ndtr

from ....support.arrays import Array, Mask, known_median
from ..filters import by_bands, in_squares
from ..lines import FINEST, SEGMENTS, variance_from, weigh

_FEWEST = 5  # readings of one value
_PILE = 4  # times as many as any of the nearby values has
_NEARBY = 3  # distinct values on each side
_PLATEAU = 5  # pixels a side


@dataclass
class End:
    """The readings at one such `value`.

    Attributes
    ----------
    entries
        Their flat indices.
    side
        -1 at the low end, and 1 at the high one.
    clips
        Whether true readings beyond the value are cut to it. If not, only impulses land there.
    share
        The share of all the band's readings that impulses put there.
    """

    value: float
    entries: Array
    side: int
    clips: bool
    share: float

    def outside(self, pixels: Mask) -> "End":
        """The same end, without these pixels."""
        return replace(self, entries=self.entries[~pixels.take(self.entries)])


def find_ends(image: Array, mask: Mask) -> tuple[list[End], Mask]:
    """The ends of one band, and its plateaus: areas at an end, such as a cloud or a margin."""
    ends, plateaus = [], np.zeros_like(mask)
    values, counts = np.unique(image[mask], return_counts=True)
    for side in (-1, 1) if len(values) > 1 else ():
        outer = np.flatnonzero(side * values > 0)
        if not len(outer) or counts[place := outer[counts[outer].argmax()]] < _FEWEST:
            continue
        nearby = np.delete(counts, place)[max(place - _NEARBY, 0) : place + _NEARBY]
        if counts[place] < _PILE * nearby.max():
            continue
        at, beyond = mask & (image == values[place]), mask & (side * image > side * values[place])
        # Stripes may shift some lines after the clipping.
        clips = min(beyond.any(axis=0).mean(), beyond.any(axis=1).mean()) < 0.5
        areas = in_squares(at, _PLATEAU)
        if clips or not areas.any():  # otherwise it is the colour of a flat part of the scene
            plateaus |= areas
            entries = np.flatnonzero(at & ~areas)
            share = (len(entries) + 1) / (2 * counts.sum())
            ends.append(End(values[place], entries, side, clips, share))
    return ends, plateaus


def away_from(ends: list[End], mask: Mask) -> Mask:
    """A band's `mask`, without the readings at these ends."""
    plain = mask.copy()
    for end in ends:
        plain.flat[end.entries] = False
    return plain


LEAST_NOISE = 2e-4  # in spreads of a band; float32 could not resolve much less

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
