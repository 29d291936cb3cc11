"""The first guess at the scene, made from each band alone."""

import numpy as np
from scipy.ndimage import median_filter

from ....support.arrays import Array, Mask, known_median
from ..pyramid import median_guess

_WILD = 8  # spreads; nothing further out has a say
_FEWEST_STEPS = 8  # from band to band, to judge a pixel by
_GARBLED = 0.15  # spreads; the least size of such a pixel's small steps


def first_guess(values: Array, trusted: Mask) -> Array:
    """The local median of the `trusted` readings."""
    return median_guess(values.clip(-_WILD, _WILD), trusted)


def garbled_pixels(values: Array, trusted: Mask, guess: Array) -> Mask:
    """Pixels that are noise in all their bands. A material would differ smoothly from the guess."""
    shape, known = values.shape[1:], np.where(trusted, values, np.nan).reshape(len(values), -1).T
    misfits = np.subtract(known, guess.reshape(len(values), -1).T, order="C")
    small, counts = _small_steps(misfits)
    around = median_filter(small.reshape(shape), 5).ravel()
    bound = np.maximum(around * (2 + 10 / np.sqrt(counts + 1)), _GARBLED)
    garbled: Mask = (counts >= _FEWEST_STEPS) & (small > bound)

    # The guess may be what is rough, and a large smooth misfit has large steps too.
    misfits = misfits[garbled]
    width = known_median(np.abs(misfits - known_median(misfits)[:, None]))
    garbled[garbled] = _small_steps(known[garbled])[0] > np.maximum(bound[garbled], width / 3)
    return garbled.reshape(shape)


def _small_steps(spectra: Array) -> tuple[Array, Array]:
    """The size under which scattered outliers leave a quarter of the steps, and their number."""
    steps = np.sort(np.abs(np.diff(spectra)))
    counts = np.count_nonzero(~np.isnan(steps), axis=1)
    return np.nan_to_num(steps[np.arange(len(steps)), counts // 4]), counts
