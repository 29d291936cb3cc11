"""The noise model of each band: Gaussian noise, clipping, impulses and stripes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from ....support.arrays import Array, Mask, mirrored, nan_median
from ....support.chunks import by_slices
from ..filters import opening
from ..lines import MIN_STANDARD_ERROR, SEGMENTS, stripe_posterior, variance_from_scatter

MIN_SIGMA = 2e-4  # float32 could not resolve much less noise

# A saturation level is a peak in a band's histogram.
_MIN_PEAK_COUNT = 5
_MIN_PEAK_RATIO = 4  # to the count of any nearby value
_PEAK_RADIUS = 3  # distinct values on each side that are nearby
_PLATEAU_SIDE = 5  # pixels

# The mixture
_MIN_FRACTION = 1e-5  # of outliers
_MAX_CLIPPING_DISTANCE = 5  # sigmas; noise does not carry a reading to a level further from the fit
_MAX_SCORE = 12  # sigmas; beyond it, float32 densities would be subnormal and slow
_SQRT_TWO_PI = math.sqrt(2 * math.pi)

# Stripes
_REJECTED_LINE = 0.5  # of the usual mean weight; a line with less is being mistaken for outliers
_VARIANCE_INFLATION = 9  # in testing a band for stripes, since model error mimics faint ones
_SCENE_WIDTH = 15  # lines; what a running median of this width keeps is no stripe
_MEDIAN_BY_CHANCE = 0.5  # that median of random stripes is rarely larger, relative to the stripes
_REPORTED_PROBABILITY = 0.95
_TINY = 1e-12


# Saturation


@dataclass
class SaturationLevel:
    """A `value` on which a band's readings pile up, because the sensor clips or impulses land.

    Attributes
    ----------
    entries
        The flat indices of those readings.
    side
        -1 for the low level, and 1 for the high one.
    clips
        Whether true values beyond the level are clipped to it. If not, only impulses land there.
    impulse_fraction
        The fraction of all the band's readings that are impulses at this level.
    """

    value: float
    entries: Array
    side: int
    clips: bool
    impulse_fraction: float

    def without(self, pixels: Mask) -> "SaturationLevel":
        return replace(self, entries=self.entries[~pixels.take(self.entries)])


def find_saturation_levels(image: Array, mask: Mask) -> tuple[list[SaturationLevel], Mask]:
    """The levels of one band, and its plateaus: saturated areas, such as a cloud or a margin."""
    levels, plateaus = [], np.zeros_like(mask)
    values, counts = np.unique(image[mask], return_counts=True)
    for side in (-1, 1) if len(values) > 1 else ():
        outer = np.flatnonzero(side * values > 0)
        if not len(outer) or counts[peak := outer[counts[outer].argmax()]] < _MIN_PEAK_COUNT:
            continue
        nearby = np.delete(counts, peak)[max(peak - _PEAK_RADIUS, 0) : peak + _PEAK_RADIUS]
        if counts[peak] < _MIN_PEAK_RATIO * nearby.max():
            continue
        at, beyond = mask & (image == values[peak]), mask & (side * image > side * values[peak])
        # Stripes may shift some lines after the clipping.
        clips = min(beyond.any(axis=0).mean(), beyond.any(axis=1).mean()) < 0.5
        areas = opening(at, _PLATEAU_SIDE)
        if clips or not areas.any():  # otherwise the value is that of a flat part of the scene
            plateaus |= areas
            entries = np.flatnonzero(at & ~areas)
            fraction = (len(entries) + 1) / (2 * counts.sum())
            levels.append(SaturationLevel(values[peak], entries, side, clips, fraction))
    return levels, plateaus


def unsaturated(levels: list[SaturationLevel], mask: Mask) -> Mask:
    """A band's `mask`, without the readings at these levels."""
    rest = mask.copy()
    for level in levels:
        rest.flat[level.entries] = False
    return rest


# Gaussian noise and impulses


@dataclass
class BandNoise:
    """A mixture model of one band's readings, fitted by EM.

    An inlier is the scene plus Gaussian noise of standard deviation `sigma`, perhaps censored at a
    `saturation` level. An outlier is an impulse at such a level, or is uniform over a `span`.
    """

    mask: Mask
    saturation: list[SaturationLevel]
    span: float
    sigma: float
    uniform_fraction: float = 0.05

    @classmethod
    def start(
        cls, residuals: Array, span: float, mask: Mask, saturation: list[SaturationLevel]
    ) -> Self:
        """From the `residuals` of a first guess, whose values lie within a `span`."""
        sigma = 1.5 * float(np.median(np.abs(residuals))) if residuals.size else 1.0
        return cls(mask, saturation, span + 4 * sigma + 1, sigma)

    @property
    def outlier_fraction(self) -> float:
        return self.uniform_fraction + sum(level.impulse_fraction for level in self.saturation)

    def em_step(
        self, residual: Array, min_sigma: float, inverse_scale: Array, weights: Array, out: Array
    ) -> None:
        """Update the model. Write the readings' `weights`, and the weighted residuals to `out`.

        A pixel's noise is max(sigma, `min_sigma`) / `inverse_scale`. For a censored reading the
        weighted residual is that of its expected value before clipping.
        """
        self.sigma = max(self.sigma, min_sigma)
        scores = inverse_scale / np.float32(self.sigma)
        inliers = max(1 - self.outlier_fraction, 0.01)
        scores *= residual
        squares = np.square(scores.clip(-_MAX_SCORE, _MAX_SCORE, out=scores))
        np.exp(np.multiply(squares, -0.5, out=weights), out=weights)
        weights *= inverse_scale  # the density of an inlier
        uniform = self.uniform_fraction / self.span * _SQRT_TWO_PI * self.sigma / inliers
        weights /= weights + np.float32(uniform)
        weights *= self.mask

        count, saturated = max(int(np.count_nonzero(self.mask)), 1), 0
        for level in self.saturation:
            weights.flat[level.entries] = 0
            saturated += len(level.entries)
        clean, energy = float(weights.sum()), float(np.vdot(weights, squares))
        np.multiply(weights, residual, out=out)
        self.uniform_fraction = max((count - saturated - clean) / count, _MIN_FRACTION)

        for level in self.saturation:
            distance = level.side * scores.take(level.entries)  # from the fit out to the level
            near = distance < _MAX_CLIPPING_DISTANCE
            distance, entries = distance[near].astype(float), level.entries[near]
            log_tail = log_ndtr(-distance)
            tail = level.clips * inliers * np.exp(log_tail)
            clipped = tail / (tail + level.impulse_fraction)
            # The inverse Mills ratio, which is the mean of the Gaussian's tail.
            tail_mean = np.exp(-(distance**2) / 2 - log_tail) / _SQRT_TWO_PI
            weights.flat[entries] = clipped * tail_mean * (tail_mean - distance)
            out.flat[entries] = clipped * tail_mean * level.side * self.sigma
            clean += float(clipped.sum())
            energy += float(clipped @ (1 + distance * tail_mean))
            level.impulse_fraction = max((len(near) - clipped.sum()) / count, _MIN_FRACTION)

        self.sigma = max(self.sigma * math.sqrt((energy + 1) / (clean + 1)), MIN_SIGMA)


# Stripes in single bands. The scene, which all bands determine, serves as the reference.


class WeightedResiduals(NamedTuple):
    """The readings' `residual` from the `scene`, their `weights`, and the `weighted` residual."""

    residual: Array
    weights: Array
    weighted: Array
    mask: Mask
    scene: Array

    def transposed(self) -> "WeightedResiduals":
        """Views with the rows and columns swapped."""
        return WeightedResiduals._make(cube.swapaxes(1, 2) for cube in self)


@dataclass
class ColumnStripes:
    """Column j of a band reads too high by offset[j] + gain[j] (scene - its mean in the column).

    All three arrays are bands x columns. For stripes in the rows, transpose every image.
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

    def refit(self, residuals: WeightedResiduals, sigmas: Array, min_error: float) -> None:
        """Refit to the `residuals` that the current stripes leave, and update those in place.

        Until a stripe is removed it biases the scene, and so shows faintly in the other bands too.
        So every estimate is given a standard error of at least `min_error`.
        """
        residual, weights, weighted, mask, scene = residuals
        if min(scene.shape[1:]) < SEGMENTS:
            return
        segments = np.arange(scene.shape[1]) * SEGMENTS // scene.shape[1]
        summing = (segments == np.arange(SEGMENTS)[:, None]).astype(np.float32)
        sums = np.hstack(by_slices(partial(_normal_equations, summing), weights, weighted, scene))

        counts = mask.sum(axis=1, dtype=np.int32)
        mean_weights = sums[0].sum(axis=1) / np.maximum(counts, 1)
        usual = np.quantile(mean_weights, 0.75, 1, keepdims=True)
        rejected = (mean_weights < _REJECTED_LINE * usual) & (counts > 0)
        if rejected.any():
            lines = np.s_[rejected.nonzero()[0], :, rejected.nonzero()[1]]
            own = _cauchy_weights(residual[lines], mask[lines])
            again = _normal_equations(summing, own.T, (own * residual[lines]).T, scene[lines].T)
            sums.swapaxes(2, 3)[:, rejected] = again.swapaxes(1, 2)

        fits = _fit_lines(np.array([self.offset, self.gain]), sums, sigmas)
        striped = np.zeros((len(scene), 1), bool)
        for estimates, variances in fits:
            inflated = _VARIANCE_INFLATION * (variances + MIN_STANDARD_ERROR**2) + min_error**2
            striped |= stripe_posterior(estimates, inflated).probability.any(axis=1, keepdims=True)
        offsets, gains = (
            stripe_posterior(each * striped, variances + min_error**2) for each, variances in fits
        )
        self.found = np.maximum(offsets.probability, gains.probability) > _REPORTED_PROBABILITY
        change = ColumnStripes(offsets.mean - self.offset, gains.mean - self.gain, self.found)
        for band, effect in change.effects(scene):
            residual[band] -= effect
            weighted[band] -= weights[band] * effect
        self.offset, self.gain = offsets.mean.astype(np.float32), gains.mean.astype(np.float32)


def _normal_equations(summing: Array, weights: Array, weighted: Array, scene: Array) -> Array:
    """For each segment's offset and gain: two diagonal terms, the cross term, two right sides."""
    contrast = scene - scene.mean(axis=-2, keepdims=True)
    cross = weights * contrast
    sums = [summing @ weights, summing @ (cross * contrast), summing @ cross, summing @ weighted]
    return np.array([*sums, summing @ (weighted * contrast)], float)


def _cauchy_weights(lines: Array, mask: Mask) -> Array:
    """Cauchy weights about each line's own median, and on its own scale."""
    known = np.where(mask, lines, np.nan)
    distances = np.abs(known - nan_median(known)[:, None])
    weights: Array = 1 / (1 + (distances / (3 * nan_median(distances)[:, None] + _TINY)) ** 2)
    return np.nan_to_num(weights)


def _fit_lines(current: Array, sums: Array, sigmas: Array) -> list[tuple[Array, Array]]:
    """Each line's offset and its gain by weighted least squares, each with its variance."""
    diagonal, cross, right_sides = sums[:2] + _TINY, sums[2], sums[3:]
    totals = diagonal.sum(axis=2)
    steps = right_sides.sum(axis=2) / totals
    left = right_sides - diagonal * steps[:, :, None] - cross * steps[::-1, :, None]
    # The segments' scatter, scaled to a line of unit weight, so that gaps make no difference.
    scatters = (left**2 / diagonal).sum(axis=2) * SEGMENTS / (SEGMENTS - 1)
    return [
        (_detrend(value), np.maximum(variance_from_scatter(scatter), sigmas[:, None] ** 2) / total)
        for value, scatter, total in zip(current + steps, scatters, totals, strict=True)
    ]


def _detrend(estimates: Array) -> Array:
    """Remove what adjacent lines share, such as a river, unless chance explains it."""
    estimates = estimates - np.median(estimates, axis=1, keepdims=True)
    near = np.arange(count := estimates.shape[1])[:, None] + np.arange(_SCENE_WIDTH)
    windows = estimates[:, mirrored(near - _SCENE_WIDTH // 2, count)]
    narrow = estimates - np.sort(windows)[..., _SCENE_WIDTH // 2]  # quicker than SciPy's filter
    by_chance = (estimates - narrow).std(axis=1) < _MEDIAN_BY_CHANCE * narrow.std(axis=1)
    return np.where(by_chance[:, None], estimates, narrow)
