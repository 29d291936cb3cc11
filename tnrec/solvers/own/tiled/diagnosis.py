"""Tests for the kinds of damage that robust PCA treats specially.

Unless a function says otherwise, arrays are bands x rows x columns, in units of the data's spread.
"""

from dataclasses import dataclass

import numpy as np

from ....support.arrays import Array, Mask
from ..denoisers.waves import mix_bands, principal_bands
from ..filters import box_mean, in_squares, local_mean, widened

# Noise under this share of the spread is left alone. In one band it cannot be told from texture.
_FAINT, _FAINT_IN_ONE_BAND = 0.025, 0.08


@dataclass(frozen=True)
class Saturation:
    """The entries at one end of the range, and the `share` of all entries that noise put there."""

    entries: Mask
    share: float

    def doubtful(self) -> Mask:
        """Those that are not within a region of their like, such as a highlight or a shadow."""
        crowd = box_mean(self.entries.astype(np.float32), 5)
        outside: Mask = self.entries & (crowd < (1 + self.share) / 2)
        return outside


def ends_of(data: Array, mask: Mask) -> tuple[float, float]:
    """The least and the greatest observed value."""
    observed = data if mask.all() else data[mask]
    return observed.min(), observed.max()


def find_saturation(data: Array, mask: Mask, guess: Array) -> list[tuple[float, float]]:
    """The ends of the range that turn up all over the half of the data that is furthest from them.

    `data` is as it was given, so that equal entries are still equal. `guess` is in its units.
    Returns each such end, and the share of all entries that noise put there.
    """
    low, high = ends_of(data, mask)
    found = []
    for end in (low, high):
        distance = np.abs(guess - end)
        far = mask & (distance >= np.median(distance)) & (distance > 1e-5 * (high - low))
        entries = mask & (data == end)
        area = local_mean(far, 15)
        shares = local_mean(entries & far, 15)[area > 0.02] / area[area > 0.02]
        if shares.size and (share := float(np.median(shares))) > 0.002 and entries.sum() >= 20:
            found.append((float(end), share))
    return found


def find_strokes(data: Array, mask: Mask) -> Mask:
    """Scratches, text, stripes and whole bands at an end of the range. Bands come last here.

    They are thin and fall anywhere, while a real highlight lies among bright entries. In a drawing
    such strokes are the content, so the entries beside them must vary as those of a picture do.
    """
    low, high = ends_of(data, mask)
    strokes = np.zeros_like(mask)
    for end in (low, high):
        entries = mask & (data == end)
        dead_bands = (entries | ~mask).all(axis=0).all(axis=0)  # quicker than both at once
        if np.mean(dead_bands) <= 0.2:  # so never a channel of a photo
            strokes |= entries & dead_bands
        thin = entries & ~in_squares(entries | ~mask, 7)
        if np.count_nonzero(thin) > 0.001 * thin.size and _comes_in_runs(thin):
            beside = data[widened(thin, 3) & mask & ~entries]
            usual = max(np.median(np.abs(data[mask & ~entries] - end)), (high - low) / 4)
            if len(np.unique(beside)) > 32 and np.median(np.abs(beside - end)) > 0.65 * usual:
                strokes |= thin
    return strokes


def _comes_in_runs(marked: Mask) -> bool:
    """Whether marked entries follow each other, down or across, far more often than by chance."""
    count = np.count_nonzero(marked)
    down, across = marked[1:] & marked[:-1], marked[:, 1:] & marked[:, :-1]
    pairs = max(np.count_nonzero(down), np.count_nonzero(across))
    return bool(pairs > count * (1 + count / marked.size) / 2)


def find_one_sided(values: Array, mask: Mask) -> float:
    """The signed size of small one-sided errors, or 0 if there is no sign of them.

    They skew the fine detail that the bands do not share, which in clean data is symmetric.
    """
    detail = values - box_mean(values, 3)
    if len(values) > 1:
        shared = principal_bands(values)[:, : max(1, len(values) // 5)]
        detail -= mix_bands(shared, mix_bands(shared.T, detail))
    relative = (detail / np.sqrt(local_mean(detail**2, 7) + 1e-8))[mask]
    skew = np.mean(relative**2 * relative)
    # With one band, half of the detail is taken to be the picture's own.
    size = np.quantile(np.abs(detail[mask]), 0.99) / (2 if len(values) == 1 else 1)
    significant = abs(skew) > max(0.2, 10 / np.sqrt(relative.size))
    return float(np.copysign(size, skew)) if significant and size < 1 else 0.0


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
    least = _FAINT if len(values) > 1 else _FAINT_IN_ONE_BAND
    return deviation if deviation > least * np.sqrt(values.var(axis=(1, 2)).mean()) else 0.0
