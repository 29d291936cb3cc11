"""Which entries are outliers: a mixture model of the residuals, refined by EM.

An inlier's residual follows Student's t with a local variance. An outlier is of one of three kinds:

- *wild*: any value at all, such as a random-valued impulse or a hot pixel;
- *one-sided*: the true value plus a modest error that always has the same sign;
- *saturated*: exactly the least or the greatest value in the data, as in salt-and-pepper noise.

Arrays are bands x rows x columns, in units of the spread of the clean data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter, median_filter, uniform_filter

from ...arrays import Array, Mask
from .holdout import comes_in_runs
from .prior import LEAST_LEVEL, mix_bands, principal_bands

# The span of natural data. The measured span would let one hot pixel widen every threshold.
_WILD_SPAN = 6
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Saturation:
    """The entries at one end of the range, and the `share` of all entries that noise put there."""

    entries: Mask
    share: float

    def doubtful(self) -> Mask:
        """Those that are not within a region of their like, such as a highlight or a shadow."""
        crowd = uniform_filter(self.entries.astype(np.float32), (1, 5, 5))
        outside: Mask = self.entries & (crowd < (1 + self.share) / 2)
        return outside


def find_saturation(data: Array, mask: Mask, guess: Array) -> list[Saturation]:
    """The ends of the range that turn up all over the half of the data that is furthest from them.

    `data` is as it was given, so that equal entries are still equal. `guess` is in its units.
    """
    low, high = data[mask].min(), data[mask].max()
    found = []
    for end in (low, high):
        distance = np.abs(guess - end)
        far = mask & (distance >= np.median(distance)) & (distance > 1e-5 * (high - low))
        entries = mask & (data == end)
        area = local_mean(far, 15)
        shares = local_mean(entries & far, 15)[area > 0.02] / area[area > 0.02]
        if shares.size and (share := float(np.median(shares))) > 0.002 and entries.sum() >= 20:
            found.append(Saturation(entries, share))
    return found


def find_strokes(data: Array, mask: Mask) -> Mask:
    """Scratches, text and stripes drawn in the least or the greatest value. Bands come last here.

    They are thin and fall anywhere, while a real highlight lies among bright entries. In a drawing such
    strokes are the content, so the entries beside them must vary as those of a picture do.
    """
    low, high = data[mask].min(), data[mask].max()
    strokes = np.zeros_like(mask)
    for end in (low, high):
        entries = mask & (data == end)
        thin = entries & ~grey_opening(entries, (7, 7, 1))
        if thin.mean() > 0.001 and comes_in_runs(thin):
            beside = data[maximum_filter(thin, (3, 3, 1)) & mask & ~entries]
            usual = max(np.median(np.abs(data[mask & ~entries] - end)), (high - low) / 4)
            if len(np.unique(beside)) > 32 and np.median(np.abs(beside - end)) > 0.8 * usual:
                strokes |= thin
    return strokes


def find_one_sided(values: Array, mask: Mask) -> float:
    """The signed size of small one-sided errors, or 0 if there is no sign of them.

    They skew the fine detail that the bands do not share, which in clean data is symmetric.
    """
    detail = values - uniform_filter(values, (1, 3, 3))
    if len(values) > 1:
        shared = principal_bands(values)[:, : max(1, len(values) // 5)]
        detail -= mix_bands(shared, mix_bands(shared.T, detail))
    relative = (detail / np.sqrt(local_mean(detail**2, 7) + 1e-8))[mask]
    skew = np.mean(relative**2 * relative)
    # With one band, half of the detail is taken to be the picture's own.
    size = np.quantile(np.abs(detail[mask]), 0.99) / (2 if len(values) == 1 else 1)
    significant = abs(skew) > max(0.2, 10 / np.sqrt(relative.size))
    return float(np.copysign(size, skew)) if significant and size < 1 else 0.0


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

        clean, counted = self.observed * inlier / total, self.observed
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
        return self.clean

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
            by_pixel = np.minimum(by_pixel, 3 * median_filter(by_pixel, (1, 3, 3)))
        expected = (self.clean * by_pixel).sum(axis=(1, 2), keepdims=True)
        variance: Array = by_pixel * (bounded.sum(axis=(1, 2), keepdims=True) / (expected + 1e-12))
        return variance

    def _one_sided_density(self, residual: Array, level: float) -> Array:
        """Nearly uniform from 0 to the errors' size, with the edge at 0 blurred by the fit's."""
        size = max(abs(self.one_sided), level)
        squared = residual * residual
        side = 1 + (residual if self.one_sided > 0 else -residual) / np.sqrt(
            squared + self.variance
        )
        density: Array = self.one_sided_share / (2 * size) * side / (1 + (squared / size**2) ** 2)
        return density


def local_mean(bands: Array, side: int) -> Array:
    """The mean of non-negative values over all bands and a square of pixels."""
    mean = uniform_filter(bands.mean(axis=0, keepdims=True, dtype=np.float32), (1, side, side))
    return np.maximum(mean, 0)  # the running sum can round below zero


def dense_noise(values: Array, kept: Mask) -> float:
    """The deviation of white noise, or 0, from the calmest parts of the faintest band mixture."""
    if min(values.shape[1:]) < 8:
        return 0.0
    faintest = mix_bands(principal_bands(values)[:, -1:].T, values)
    # Second differences along both axes multiply white noise by 6, and leave little else.
    roughness = np.diff(np.diff(faintest, 2, axis=1), 2, axis=2) / 6
    calm = np.quantile(local_mean(roughness**2, 12), 0.1)
    # On pure noise that quantile is 0.72 of the variance. Repaired entries have no noise.
    deviation = float(np.sqrt(calm / 0.72 / max(kept.mean(), 0.1)))
    # In a single band, faint noise cannot be told from texture.
    return deviation if deviation > (0.025 if len(values) > 1 else 0.08) else 0.0
