"""Bands at half and at twice their resolution. Arrays are bands x rows x columns."""

import numpy as np

from ...support.arrays import Array, Mask
from .filters import box_mean, local_median


def halve(bands: Array) -> Array:
    """Sums over blocks of 2 x 2 pixels."""
    even = np.pad(bands, [(0, 0), (0, bands.shape[1] % 2), (0, bands.shape[2] % 2)])
    rows = even[:, ::2] + even[:, 1::2]
    total: Array = rows[:, :, ::2] + rows[:, :, 1::2]
    return total


def coarsen(values: Array, mask: Mask) -> tuple[Array, Mask]:
    """The mean of the observed entries in each block of 2 x 2 pixels, and whether it has any."""
    counts = halve(mask.astype(values.dtype))
    return halve(values * mask) / np.maximum(counts, 1), counts > 0


def enlarge(coarse: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly to the `shape` that `coarse` was halved from."""
    repeated = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, : shape[1], : shape[2]]
    return box_mean(repeated, 3)


def rough_fill(values: Array, weights: Array) -> Array:
    """A first guess: blurred bands, plus the finer detail that the bands share."""
    blurred = box_mean(_local_means(values * weights, weights), 5)
    detail = ((values - blurred) * weights).sum(axis=0, keepdims=True)
    guess: Array = blurred + _local_means(detail, weights.sum(axis=0, keepdims=True))
    return guess


def median_guess(values: Array, known: Mask) -> Array:
    """A first guess that impulses do not spoil: the local median, with the gaps roughly filled."""
    return local_median(np.where(known, values, rough_fill(values, known.astype(np.float32))))


def _local_means(sums: Array, counts: Array) -> Array:
    """Local means of each band, over as wide an area as it takes to find observations."""
    _, height, width = sums.shape
    if height == width == 1:
        return sums / np.maximum(counts, 1e-6)
    coarse = _local_means(halve(sums), halve(counts))
    filled: Array = (sums + enlarge(coarse, sums.shape) / 2) / (counts + 0.5)
    return filled
