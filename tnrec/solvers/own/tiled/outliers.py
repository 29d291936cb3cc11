"""Which entries are outliers: a mixture model of the residuals, refined by EM.

An inlier's residual follows Student's t with a local variance. An outlier is of one of three kinds:

- *wild*: any value at all, such as a random-valued impulse or a hot pixel;
- *one-sided*: the true value plus a modest error that always has the same sign;
- *saturated*: exactly the least or the greatest value in the data, as in salt-and-pepper noise.

Arrays are bands x rows x columns, in units of the spread of the clean data.
"""

import numpy as np

from ....support.arrays import Array, Mask
from ....support.threads import each
from ..denoisers.waves import LEAST_LEVEL
from ..filters import box_mean, local_median
from ..strips import by_strips, strips_of
from .diagnosis import Saturation

WILD = "wild values"

# The span of natural data. The measured span would let one hot pixel widen every threshold.
_WILD_SPAN = 6
_LEAST_SHARE = 1e-4


class Mixture:
    """The current shares of the kinds of outlier, and each entry's probability of being clean."""

    def __init__(self, mask: Mask, saturation: list[Saturation], one_sided: float) -> None:
        self.saturation = saturation
        self.one_sided = one_sided
        self.one_sided_share = 0.3 if one_sided else 0.0
        explained = one_sided or sum(end.share for end in saturation) > 0.02
        self.wild_share = 0.01 if explained else 0.3
        self.clean: Array = np.float32(0.7) * mask
        # The entries that are observed, and not at a saturated end.
        self._plain = mask.astype(np.float32)
        for end in saturation:
            self.clean[end.doubtful()] = 0.01
            self._plain *= ~end.entries
        self._plain_count = max(int(np.count_nonzero(self._plain)), 1)
        self._ends = np.array([end.entries for end in saturation], np.float32)
        # Four times each inlier's variance, which is how Student's t with 4 degrees takes it.
        self._width = np.full(mask.shape, 0.4, np.float32)

    def update(self, residual: Array, level: float) -> Array:
        """Take one EM step on the residuals of a fit at this `level`, and return `clean`."""
        by_band, by_pixel = self._inlier_variance(residual)
        least = (max(level, LEAST_LEVEL) / 4) ** 2

        odds = self._odds_of_ends()

        def weigh(rows: slice) -> tuple[float, float]:
            width = np.multiply(4 * 0.6 * by_band, by_pixel[:, rows], out=self._width[:, rows])
            width += 4 * least
            return self._weigh(rows, residual[:, rows], odds[:, rows], level)

        wild, one_sided = np.sum(each(weigh, strips_of(residual)), axis=0) / self._plain_count
        self.wild_share = float(np.clip(wild, _LEAST_SHARE, 0.9))
        # While the fit is coarser than the errors, their share cannot be told.
        if level < 2 * abs(self.one_sided):
            self.one_sided_share = float(one_sided)
        return self.clean

    def kinds(self) -> list[str]:
        """The names of the kinds of outlier that are present."""
        shares = {
            "saturated impulses": sum(end.share for end in self.saturation),
            "one-sided errors": self.one_sided_share,
            WILD: self.wild_share,
        }
        return [kind for kind, share in shares.items() if share > 10 * _LEAST_SHARE]

    def _weigh(
        self, rows: slice, residual: Array, odds: Array, level: float
    ) -> tuple[float, float]:
        """Fill in these `rows` of `clean`. Return how many entries are wild, and one-sided."""
        width, clean = self._width[:, rows], self.clean[:, rows]
        # Densities are in units of the constant factor of the inliers' own.
        unit = 0.75 * (1 - self.wild_share)
        squared = np.square(residual)
        spread = squared + width
        closeness = width / spread
        inlier = np.square(closeness, out=closeness)
        inlier /= np.sqrt(spread, out=spread)
        wild = self.wild_share / _WILD_SPAN / unit
        total = inlier + wild
        if self.one_sided:
            one_sided = self._one_sided_density(residual, squared, width, level, unit)
            total += one_sided

        per_density = np.divide(self._plain[:, rows], total, out=total)
        np.multiply(inlier, per_density, out=clean)
        if self.saturation:
            real = np.einsum("ebrc,erc->brc", self._ends[:, :, rows], odds)
            real *= inlier
            real *= np.sqrt(width, out=spread)  # with that, closeness to the power of 2.5
            real /= np.add(real, 1, out=spread)
            clean += real
        one_sided_count = float(np.vdot(one_sided, per_density)) if self.one_sided else 0.0
        return wild * float(np.einsum("brc->", per_density)), one_sided_count

    def _odds_of_ends(self) -> Array:
        """Ends x rows x columns: the prior odds that a saturated entry is real.

        Real saturation comes in patches, so the odds grow with what was accepted close by.
        """
        odds = np.empty((len(self.saturation), *self.clean.shape[1:]), np.float32)

        def fill_in(end: int) -> None:
            accepted = box_mean(np.einsum("brc,brc->rc", self.clean, self._ends[end])[None], 3)[0]
            accepted *= (2 / self.saturation[end].share) ** 2 / len(self.clean)
            np.sqrt(accepted, out=odds[end])

        each(fill_in, range(len(odds)))
        return odds

    def _inlier_variance(self, residual: Array) -> tuple[Array, Array]:
        """A factor for each band, since some bands are noisier, and one for each pixel."""
        count = len(residual)
        sums = np.empty((2, *residual.shape[1:]), np.float32)
        by_band = sum(by_strips(_add_up_squares, residual, self._width, self.clean, sums))
        side = next(odd for odd in (1, 3, 5, 7) if odd**2 * count >= 30)
        squares, weights = each(lambda total: box_mean(total[None], side), list(sums))
        by_pixel = squares / (weights + 1e-3 * count)
        if side < 5:  # or a pixel that is wrong in every band would excuse itself
            by_pixel = np.minimum(by_pixel, 3 * local_median(by_pixel))
        expected = self.clean.reshape(count, -1) @ by_pixel.ravel()
        return (by_band / (expected + 1e-12))[:, None, None], by_pixel

    def _one_sided_density(
        self, residual: Array, squared: Array, width: Array, level: float, unit: float
    ) -> Array:
        """Nearly uniform from 0 to the errors' size, with the edge at 0 blurred by the fit's."""
        size = max(abs(self.one_sided), level)
        blur = 0.25 * width
        blur += squared
        density: Array = np.divide(residual, np.sqrt(blur, out=blur), out=blur)
        sign = 1 if self.one_sided > 0 else -1
        density += sign
        tail = np.square(squared)
        tail += size**4
        density /= tail
        density *= sign * self.one_sided_share * size**3 / (2 * unit)
        return density


def _add_up_squares(residual: Array, width: Array, clean: Array, by_pixel: Array) -> Array:
    """Sum the clean squares of each band. `by_pixel` gets those of each pixel, and their weight."""
    # Bounding each entry's say stops accepted outliers from making room for more of them.
    bounded = np.square(residual)
    bounded /= bounded + width
    bounded *= width
    bounded *= clean
    bounded.sum(axis=0, out=by_pixel[0])
    clean.sum(axis=0, out=by_pixel[1])
    by_band: Array = np.einsum("brc->b", bounded)
    return by_band
