"""Materials in so few pixels that the subspace lacks them. Here spectra are pixels x bands.

Noise and impulses are independent from band to band and from pixel to pixel. So what is left over
in a pixel is a material if it runs smoothly along the bands, or if other pixels have it too.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from ....support.arrays import Array, Mask, known_median

_SIGNIFICANT = 5.5  # standard deviations of a test, over all the pixels
_BINS = 512  # in which the scores are ranked
_MOST_COMPARED = 500  # pixels that are compared in pairs
_TWINS = 0.5  # the least correlation of two pixels of one material
_FALSE_TWINS = 0.01  # the chance of any such pair by accident
_WINDOW = 5  # bands; a narrower feature of a lone pixel passes for impulses
_OUTLIER = 4.0  # deviations
_WIDTHS = (0.1, 0.6, 1, 2, 4, 8, 16)  # bands, to smooth over


def rare_spectra(scores: Array, units: Array, garbled: Mask) -> tuple[Array, Array]:
    """Which pixels hold a rare material, and what it adds there.

    The `scores` are the residuals, NaN where unknown. They and the answer are in units of each
    band's noise. Times `units`, a spectrum is smooth, except that of a `garbled` pixel.
    """
    normal = _normal_scores(scores)
    twins = _twins(normal, scores, units)
    pixels = np.union1d(np.flatnonzero(_has_a_feature(normal) & ~garbled), list(twins)).astype(int)
    if not len(pixels):
        return pixels, scores[:0]

    spectra = scores[pixels] * units
    padded = np.pad(spectra, [(0, 0), (_WINDOW // 2,) * 2], "reflect")
    guesses = known_median(sliding_window_view(padded, _WINDOW, axis=1).swapaxes(1, 2))
    for pixel, alike in twins.items():
        guesses[np.searchsorted(pixels, pixel)] = known_median(scores[None, alike])[0] * units
    distances = np.abs(spectra - guesses)
    # A running median meets many of its values exactly, so a high quantile is the usual distance.
    usual = np.quantile(np.nan_to_num(distances), 0.7, axis=1, keepdims=True)
    clean = distances <= _OUTLIER * np.hypot(units, 2 * usual)
    guesses = np.nan_to_num(guesses)
    # A pixel that is mostly noise may lean to one side too, but its guess explains little of it.
    real = usual[:, 0] < np.maximum(guesses.std(axis=1), _OUTLIER * np.median(units))
    real |= np.isin(pixels, list(twins))
    return pixels[real], _smoothed(np.where(clean, spectra, guesses)[real], units) / units


def _normal_scores(scores: Array) -> Array:
    """Gaussian scores with the same ranks, so that chance is known whatever the outliers."""
    known = ~np.isnan(scores)
    bins = (
        (np.arcsinh(np.nan_to_num(scores)) * _BINS / 16 + _BINS / 2).clip(0, _BINS).astype(np.int16)
    )
    counts = np.bincount(bins[known], minlength=_BINS + 1)
    table = ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (counts.sum() + 1)).astype(np.float32)
    normal: Array = table[bins] * known
    return normal


def _has_a_feature(normal: Array) -> Mask:
    """The pixels in which a run of bands, of any length, is too far off to one side."""
    found, sums, width = np.zeros(len(normal), bool), normal.T, 1
    while 2 * width <= normal.shape[1]:
        sums, width = sums[width:] + sums[:-width], 2 * width
        usual = max(float(np.sqrt(np.mean(sums**2))), width**0.5)
        if width > _WINDOW // 2:
            found |= np.abs(sums).max(axis=0) > _SIGNIFICANT * usual
    return found


def _twins(normal: Array, scores: Array, units: Array) -> dict[int, Array]:
    """For each of the worst-fitted pixels that has any, those that are left with the same."""
    energies = np.einsum("pb,pb->p", normal, normal)
    middle, upper = np.quantile(energies, [0.5, 0.84])
    worst = np.flatnonzero(energies > middle + _SIGNIFICANT * (upper - middle))
    worst = worst[np.argsort(-energies[worst])[:_MOST_COMPARED]]
    # Smooth spectra need no twin, and any two that are too bright would pass for a pair.
    spectra = np.nan_to_num(scores[worst] * units).astype(float)
    detail = spectra - gaussian_filter1d(spectra, _WINDOW)
    directions = detail / (np.linalg.norm(detail, axis=1, keepdims=True) + 1e-9)
    signs = np.sign(detail)  # or one impulse in the same band would make a pair
    alike = directions @ directions.T > _TWINS
    by_chance = -ndtri(_FALSE_TWINS / max(len(worst), 1) ** 2) * np.sqrt(normal.shape[1])
    alike &= signs @ signs.T > by_chance
    np.fill_diagonal(alike, True)
    return {
        pixel: worst[row] for pixel, row in zip(worst.tolist(), alike, strict=True) if row.sum() > 1
    }


def _smoothed(spectra: Array, noise: Array) -> Array:
    """Smooth each spectrum over the width with the least of Stein's estimate of the risk."""
    weights, best, least = noise**-2.0, spectra.copy(), np.full(len(spectra), np.inf)
    for width in _WIDTHS:
        smoother = gaussian_filter1d(np.eye(len(noise)), width) * weights
        smoother /= smoother.sum(axis=1, keepdims=True)
        smoothed = spectra @ smoother.T
        risk = (smoothed - spectra) ** 2 @ weights + 2 * np.trace(smoother)
        best[risk < least] = smoothed[risk < least]
        least = np.minimum(least, risk)
    return best
