"""Which entries are outliers: a mixture model of the residuals, refined by EM.

An inlier's residual follows Student's t with a local variance. An outlier is of one of three kinds:

- *wild*: any value at all, such as a random-valued impulse or a hot pixel;
- *one-sided*: the true value plus a modest error that always has the same sign;
- *saturated*: exactly the least or the greatest value in the data, as in salt-and-pepper noise.

Arrays are bands x rows x columns, in units of the spread of the clean data.
"""

import numpy as np

from ....support.arrays import Array, Mask
from ..denoisers.waves import LEAST_LEVEL
from .diagnosis import Saturation, local_mean, local_median

# The span of natural data. The measured span would let one hot pixel widen every threshold.
_WILD_SPAN = 6
_LEAST_SHARE = 1e-4


class Mixture:
    """The current shares of the kinds of outlier, and each entry's probability of being clean."""

    def __init__(self, mask: Mask, saturation: list[Saturation], one_sided: float) -> None:
        self.observed = mask.astype(np.float32)
        self.saturation = saturation
        self.one_sided = one_sided
        self.one_sided_share = 0.3 if one_sided else 0.0
        explained = one_sided or sum(end.share for end in saturation) > 0.02
        self.wild_share = 0.01 if explained else 0.3
        self.variance: Array = np.full((1, *mask.shape[1:]), 0.1, np.float32)
        self.clean: Array = 0.7 * self.observed
        for end in saturation:
            self.clean[end.doubtful()] = 0.01

    def update(self, residual: Array, level: float) -> Array:
        """Take one EM step on the residuals of a fit at this `level`, and return `clean`."""
        squared = residual * residual
        self.variance = 0.6 * self._inlier_variance(squared) + (max(level, LEAST_LEVEL) / 4) ** 2

        closeness = 1 / (1 + squared / (4 * self.variance))
        closeness *= closeness * np.sqrt(closeness)
        inlier = closeness * (0.375 * (1 - self.wild_share) / np.sqrt(self.variance))
        wild = self.wild_share / _WILD_SPAN
        one_sided = self._one_sided_density(residual, level) if self.one_sided else 0
        total = inlier + (wild + one_sided)

        clean: Array = self.observed * inlier / total
        counted = self.observed
        for end in self.saturation:
            # Real saturation comes in patches: its prior grows with what was accepted close by.
            real = closeness * np.sqrt(local_mean(self.clean * end.entries, 3))
            clean = np.where(end.entries, real / (real + end.share / 2), clean)
            counted = counted * ~end.entries
        self.clean = clean

        per_density = counted / total / max(counted.sum(), 1)
        self.wild_share = float(np.clip(wild * per_density.sum(), _LEAST_SHARE, 0.9))
        # While the fit is coarser than the errors, their share cannot be told.
        if level < 2 * abs(self.one_sided):
            self.one_sided_share = float((one_sided * per_density).sum())
        return clean

    def kinds(self) -> list[str]:
        """The names of the kinds of outlier that are present."""
        shares = {
            "saturated impulses": sum(end.share for end in self.saturation),
            "one-sided errors": self.one_sided_share,
            "wild values": self.wild_share,
        }
        return [kind for kind, share in shares.items() if share > 10 * _LEAST_SHARE]

    def _inlier_variance(self, squared: Array) -> Array:
        """A factor for each pixel times one for each band, since some bands are noisier."""
        # Bounding each entry's say stops accepted outliers from making room for more of them.
        bounded = self.clean * squared / (1 + squared / (4 * self.variance))
        side = next(odd for odd in (1, 3, 5, 7) if odd**2 * len(squared) >= 30)
        by_pixel = local_mean(bounded, side) / (local_mean(self.clean, side) + 1e-3)
        if side < 5:  # or a pixel that is wrong in every band would excuse itself
            by_pixel = np.minimum(by_pixel, 3 * local_median(by_pixel))
        expected = (self.clean * by_pixel).sum(axis=(1, 2), keepdims=True)
        variance: Array = by_pixel * (bounded.sum(axis=(1, 2), keepdims=True) / (expected + 1e-12))
        return variance

    def _one_sided_density(self, residual: Array, level: float) -> Array:
        """Nearly uniform from 0 to the errors' size, with the edge at 0 blurred by the fit's."""
        size = max(abs(self.one_sided), level)
        squared = residual * residual
        signed = residual if self.one_sided > 0 else -residual
        side = 1 + signed / np.sqrt(squared + self.variance)
        density: Array = self.one_sided_share / (2 * size) * side / (1 + (squared / size**2) ** 2)
        return density
