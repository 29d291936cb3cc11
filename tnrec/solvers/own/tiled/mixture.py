"""The mixture model by which `tiled` tells outliers from detail.

Arrays are standardised, and are bands x rows x columns. The kernel has both passes over them.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from .... import kernel
from ....support.arrays import Array, Mask
from ....support.chunks import STRIP_ENTRIES, chunks_of
from ....support.threads import parallel_map
from ..denoisers.shrinkage import MIN_LEVEL
from ..filters import box_mean, local_median

MANY_SATURATED = 0.02  # a fraction of saturated impulses that explains the damage by itself

# The range of natural data. The measured range would let one hot pixel widen every threshold.
_RANDOM_RANGE = 6
_MIN_FRACTION = 1e-4  # of outliers
_FIRST_WIDTH = 0.4  # of the inliers' density
_WIDTH_PER_SQUARE = 4 * 0.6  # degrees of freedom, times the variance over the mean bounded square
_SAMPLE = 30  # entries around a pixel, at least, that give its variance
_ROWS = 32  # in a strip, at least, since those beside it are summed too
_UNSATURATED, _SATURATED = 1, 2  # an entry's class: 0 if it is missing, and one for each extreme


@dataclass(frozen=True)
class Saturated:
    """The `entries` at the minimum or the maximum, and the `fraction` of impulses in the data."""

    entries: Mask
    fraction: float

    @cached_property
    def isolated(self) -> Mask:
        """The entries that are not inside a saturated region, such as a highlight or a shadow."""
        density = box_mean(self.entries.astype(np.float32), 5)
        isolated: Mask = self.entries & (density < (1 + self.fraction) / 2)
        return isolated


class OutlierMixture:
    """A mixture model of the residuals, fitted by EM. `weights` is the probability of an inlier.

    An inlier's residual follows Student's t with 4 degrees of freedom and a local variance. An
    outlier is of one of three kinds:

    - random-valued: uniform over the range, such as an impulse or a hot pixel;
    - one-sided: the true value plus a modest error that always has the same sign;
    - saturated: exactly the data's minimum or maximum, as in salt-and-pepper noise.
    """

    def __init__(self, mask: Mask, saturation: list[Saturated], one_sided: float) -> None:
        self.saturation = saturation
        self.one_sided = one_sided
        self._one_sided_fraction = 0.3 if one_sided else 0.0
        explained = one_sided or sum(extreme.fraction for extreme in saturation) > MANY_SATURATED
        self.random_fraction = 0.01 if explained else 0.3
        self.weights: Array = np.float32(0.7) * mask
        self._classes = mask.astype(np.uint8)
        for number, extreme in enumerate(saturation, _SATURATED):
            self.weights[extreme.isolated] = 0.01
            self._classes[extreme.entries] = number
        self._unsaturated_count = max(int(np.count_nonzero(self._classes == _UNSATURATED)), 1)
        by_band, by_pixel = np.zeros(len(mask), np.float32), np.zeros(mask.shape[1:], np.float32)
        self._width = by_band, by_pixel, _FIRST_WIDTH

    def update(self, values: Array, fit: Array, dual: Array, level: float) -> Array:
        """Take an EM step on R = Y - Z + U. Return Z + 2 W R - U, and set the `dual` U to W R."""
        strips = chunks_of(rows := values.shape[1], max(STRIP_ENTRIES / values.size, _ROWS / rows))
        old = _LeaveOneOut(values, fit, dual, self.weights, self._classes, *self._width)
        by_pixel = np.empty(values.shape[1:], np.float32)
        odds = np.empty((len(self.saturation), *by_pixel.shape), np.float32)
        squares, expected = np.sum(
            parallel_map(partial(self._local_step, old, by_pixel, odds), strips), axis=0
        )
        by_band = _WIDTH_PER_SQUARE * squares / (expected + 1e-12)
        self._width = by_band, by_pixel, max(level, MIN_LEVEL) ** 2 / 4

        new, noisy = _LeaveOneOut(*old[:5], *self._width), np.empty_like(values)
        densities = self._densities(level)
        counts = parallel_map(
            lambda rows: new.rows(rows).reweigh(densities, odds[:, rows], noisy[:, rows]), strips
        )
        random, one_sided = np.sum(counts, axis=0) / self._unsaturated_count
        self.random_fraction = float(np.clip(random, _MIN_FRACTION, 0.9))
        # Errors that are much smaller than the level cannot be counted yet.
        if level < 2 * abs(self.one_sided):
            self._one_sided_fraction = float(one_sided)
        return noisy

    def kinds(self) -> list[str]:
        """The names of the kinds of outlier that are present."""
        fractions = {
            "saturated impulses": sum(extreme.fraction for extreme in self.saturation),
            "one-sided errors": self._one_sided_fraction,
            "wild values": self.random_fraction,
        }
        return [kind for kind, fraction in fractions.items() if fraction > 10 * _MIN_FRACTION]

    def _local_step(
        self, old: "_LeaveOneOut", by_pixel: Array, odds: Array, rows: slice
    ) -> tuple[Array, Array]:
        """The M step on some `rows`: set each pixel's factor of the width, and its `odds`.

        Returns each band's sum of squares, and what those factors predict for it.
        """
        count, height, width = old.values.shape
        side = next(odd for odd in (1, 3, 5, 7) if odd**2 * count >= _SAMPLE)
        halo = side // 2 + (side < 5)
        top, bottom = max(rows.start - halo, 0), min(rows.stop + halo, height)
        sums = np.empty((_SATURATED + len(odds), bottom - top, width), np.float32)
        inner = slice(rows.start - top, rows.stop - top)
        squares = old.rows(slice(top, bottom)).sum_squares(sums)[:, inner].sum(axis=1)

        variance, weights = box_mean(sums[:_SATURATED], side)
        weights += 1e-3 * count
        variance /= weights
        if side < 5:  # stop a pixel that is wrong in every band from inflating its own variance
            np.minimum(variance, 3 * local_median(variance[None])[0], out=variance)
        by_pixel[rows] = variance[inner]
        # Genuine saturation comes in patches, so its odds grow with what was accepted nearby.
        for own, accepted, extreme in zip(odds, sums[_SATURATED:], self.saturation, strict=True):
            nearby = box_mean(accepted[None], 3)[0, inner]
            np.sqrt(nearby * ((2 / extreme.fraction) ** 2 / count), out=own[rows])
        return squares, old.weights[:, rows].reshape(count, -1) @ by_pixel[rows].ravel()

    def _densities(self, level: float) -> "_Densities":
        # Every density is divided by the constant factor of the inliers' density.
        constant, size = 0.75 * (1 - self.random_fraction), max(abs(self.one_sided), level)
        one_sided = np.sign(self.one_sided) * self._one_sided_fraction * size**3 / (2 * constant)
        return _Densities(self.random_fraction / _RANDOM_RANGE / constant, float(one_sided), size)


class _Densities(NamedTuple):
    """That of `random` outliers, and the signed factor and the `size` of `one_sided` ones."""

    random: float
    one_sided: float
    size: float


class _LeaveOneOut(NamedTuple):
    """R = `values` - `fit` + `dual`. An inlier's density is (1 + R^2 / width)^-2.5 / sqrt(width).

    The width is `by_band` times `by_pixel`, plus a `floor`.
    """

    values: Array
    fit: Array
    dual: Array
    weights: Array
    classes: Array
    by_band: Array
    by_pixel: Array
    floor: float

    def rows(self, rows: slice) -> Self:
        values, fit, dual, weights, classes = (array[:, rows] for array in self[:5])
        by_pixel = self.by_pixel[rows]
        return type(self)(values, fit, dual, weights, classes, self.by_band, by_pixel, self.floor)

    def sum_squares(self, by_pixel: Array) -> Array:
        """The weighted sum of squares in each row of each band.

        `by_pixel` gets each pixel's, its total weight, and its weight at each extreme. A square is
        bounded, or accepted outliers would inflate the variance and admit more outliers.
        """
        if loops := kernel.loops:
            loops.sum_squares(self, by_pixel, by_row := np.empty(self.fit.shape[:2], np.float32))
            return by_row
        width, bounded = self._width(), np.square(self._residual())
        bounded /= bounded + width
        bounded *= width
        bounded *= self.weights
        bounded.sum(axis=0, out=by_pixel[0])
        self.weights.sum(axis=0, out=by_pixel[1])
        for number in range(_SATURATED, len(by_pixel)):
            (self.weights * (self.classes == number)).sum(axis=0, out=by_pixel[number])
        return np.asarray(np.einsum("brc->br", bounded))

    def reweigh(self, densities: _Densities, odds: Array, noisy: Array) -> Array:
        """The E step and the data step. Count the random-valued and the one-sided outliers."""
        if loops := kernel.loops:
            counts = np.zeros((2, noisy.shape[-1]), np.float32)
            loops.reweigh(self, densities, odds, noisy, counts)
            return np.asarray(counts.sum(axis=1, dtype=float))
        width, residual, weights = self._width(), self._residual(), self.weights
        squared = np.square(residual)
        inlier = np.square(width / (work := squared + width))
        inlier /= np.sqrt(work, out=work)
        total, one_sided = inlier + densities.random, None
        if densities.one_sided:
            # Nearly uniform from 0 to the errors' size. The inlier noise blurs the edge at 0.
            edge = residual / np.sqrt(width / 4 + squared) + (1 if densities.one_sided > 0 else -1)
            one_sided = densities.one_sided * edge / (np.square(squared) + densities.size**4)
            total += one_sided
        normaliser = np.divide(self.classes == _UNSATURATED, total, out=total)
        np.multiply(inlier, normaliser, out=weights)
        if len(odds):
            genuine = sum(each * (self.classes == n) for n, each in enumerate(odds, _SATURATED))
            genuine *= inlier * np.sqrt(width, out=work)
            weights += genuine / (genuine + 1)

        residual *= weights
        np.subtract(self.fit, self.dual, out=noisy)
        noisy += 2 * residual
        self.dual[:] = residual
        one_sided_count = 0 if one_sided is None else np.vdot(one_sided, normaliser)
        return np.array([densities.random * np.einsum("brc->", normaliser), one_sided_count], float)

    def _residual(self) -> Array:
        residual: Array = self.values - self.fit
        residual += self.dual
        return residual

    def _width(self) -> Array:
        width: Array = self.by_band[:, None, None] * self.by_pixel
        width += self.floor
        return width
