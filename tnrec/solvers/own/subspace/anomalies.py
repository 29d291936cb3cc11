"""Detect spectral anomalies: materials in so few pixels that the subspace lacks them.

Noise and impulses are independent from band to band and from pixel to pixel. So a pixel's residual
is a material if it is smooth along the bands, or if other pixels have the same residual. Here
spectra are pixels x bands.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from ....support.arrays import Array, Mask, nan_median

_SIGNIFICANT = 5.5  # standard deviations; high, since every pixel is tested
_BINS = 512  # of the histogram by which residuals are ranked
_MAX_COMPARED = 500  # pixels that are compared in pairs
_MIN_CORRELATION = 0.5  # between two pixels of one material
_FALSE_MATCH_RATE = 0.01  # the probability that any pair matches by chance
_WINDOW = 5  # bands; a narrower feature of a single pixel is taken for impulses
_OUTLIER = 4.0  # standard deviations
_BANDWIDTHS = (0.1, 0.6, 1, 2, 4, 8, 16)  # of the smoothers, in bands


def find_anomalies(scores: Array, units: Array, corrupt: Mask) -> tuple[Array, Array]:
    """The indices of the anomalous pixels, and their denoised residuals.

    The `scores` are the residuals, NaN where unknown. They and the result are in units of each
    band's noise. Times `units`, a spectrum is smooth, unless its pixel is `corrupt`.
    """
    normal = _normal_scores(scores)
    matches = _matching_pixels(normal, scores, units)
    pixels = np.union1d(np.flatnonzero(_scan_test(normal) & ~corrupt), list(matches)).astype(int)
    if not len(pixels):
        return pixels, scores[:0]

    spectra = scores[pixels] * units
    padded = np.pad(spectra, [(0, 0), (_WINDOW // 2,) * 2], "reflect")
    guesses = nan_median(sliding_window_view(padded, _WINDOW, axis=1).swapaxes(1, 2))
    for pixel, similar in matches.items():
        guesses[np.searchsorted(pixels, pixel)] = nan_median(scores[None, similar])[0] * units
    distances = np.abs(spectra - guesses)
    # A running median equals many of its inputs, so the typical distance is a high quantile.
    typical = np.quantile(np.nan_to_num(distances), 0.7, axis=1, keepdims=True)
    clean = distances <= _OUTLIER * np.hypot(units, 2 * typical)
    guesses = np.nan_to_num(guesses)
    # A pixel that is mostly noise may pass the scan test too, but its guess explains little of it.
    real = typical[:, 0] < np.maximum(guesses.std(axis=1), _OUTLIER * np.median(units))
    real |= np.isin(pixels, list(matches))
    return pixels[real], _smooth_by_sure(np.where(clean, spectra, guesses)[real], units) / units


def _normal_scores(scores: Array) -> Array:
    """Gaussian scores with the same ranks, so that outliers do not change a test's null law."""
    known = ~np.isnan(scores)
    bins = (
        (np.arcsinh(np.nan_to_num(scores)) * _BINS / 16 + _BINS / 2).clip(0, _BINS).astype(np.int16)
    )
    counts = np.bincount(bins[known], minlength=_BINS + 1)
    table = ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (counts.sum() + 1)).astype(np.float32)
    normal: Array = table[bins] * known
    return normal


def _scan_test(normal: Array) -> Mask:
    """The pixels in which some run of 4, 8, 16, ... adjacent bands has a significant sum."""
    found, sums, width = np.zeros(len(normal), bool), normal.T, 1
    while 2 * width <= normal.shape[1]:
        sums, width = sums[width:] + sums[:-width], 2 * width
        sigma = max(float(np.sqrt(np.mean(sums**2))), width**0.5)
        if width > _WINDOW // 2:
            found |= np.abs(sums).max(axis=0) > _SIGNIFICANT * sigma
    return found


def _matching_pixels(normal: Array, scores: Array, units: Array) -> dict[int, Array]:
    """Among the worst-fitted pixels, each one's group of similar residuals, if it is not alone."""
    energies = np.einsum("pb,pb->p", normal, normal)
    median, upper = np.quantile(energies, [0.5, 0.84])
    worst = np.flatnonzero(energies > median + _SIGNIFICANT * (upper - median))
    worst = worst[np.argsort(-energies[worst])[:_MAX_COMPARED]]
    # Compare only fine detail: the scan test finds smooth residuals, and any two offsets match.
    spectra = np.nan_to_num(scores[worst] * units).astype(float)
    detail = spectra - gaussian_filter1d(spectra, _WINDOW)
    directions = detail / (np.linalg.norm(detail, axis=1, keepdims=True) + 1e-9)
    signs = np.sign(detail)  # must agree too, or one impulse in the same band would make a match
    similar = directions @ directions.T > _MIN_CORRELATION
    by_chance = -ndtri(_FALSE_MATCH_RATE / max(len(worst), 1) ** 2) * np.sqrt(normal.shape[1])
    similar &= signs @ signs.T > by_chance
    np.fill_diagonal(similar, True)
    return {
        pixel: worst[row]
        for pixel, row in zip(worst.tolist(), similar, strict=True)
        if row.sum() > 1
    }


def _smooth_by_sure(spectra: Array, sigmas: Array) -> Array:
    """Smooth each spectrum with the bandwidth that minimises Stein's unbiased risk estimate."""
    weights, best, least = sigmas**-2.0, spectra.copy(), np.full(len(spectra), np.inf)
    for bandwidth in _BANDWIDTHS:
        smoother = gaussian_filter1d(np.eye(len(sigmas)), bandwidth) * weights
        smoother /= smoother.sum(axis=1, keepdims=True)
        smoothed = spectra @ smoother.T
        risk = (smoothed - spectra) ** 2 @ weights + 2 * np.trace(smoother)
        best[risk < least] = smoothed[risk < least]
        least = np.minimum(least, risk)
    return best
