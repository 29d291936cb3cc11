"""The foreground: where the residual is too large for noise, over a contiguous region."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from ....support.arrays import Array, Mask

_LEAST_NOISE = 0.01  # of the data's spread; a codec freezes a still scene, but not exactly
_MEDIAN_SQUARE = 0.455  # of Gaussian noise, in variances
_SAMPLE = 100_000  # entries that show the noise of the whole clip
_CAUCHY = 2.4  # deviations; the usual width, which loses 5% on Gaussian noise
_QUIET, _QUIET_SQUARE = 0.35, 0.206  # a quantile of a pixel's squares, and its value for noise
_MOST_RESTLESS = 4  # times the usual variance; beyond it a pixel is busy, not noisy
_REACH = 1.8  # pixels over which neighbours share their evidence
_NEAR = 0.8  # the same for a small thing
_FAR, _COHESION = 4.0, 2.0  # pixels, and the log odds that being surrounded so far adds
# Evidence is log(1 + residual^2 / variance), which is 0.5 on average for noise.
_MOST_EVIDENCE = 4.0  # with no bound, a strong object would seem larger than it is
_OBJECT, _TRACE = 2.0, 1.2  # the evidence at which the odds are even
_SMALL = 0.4  # how much more a small thing needs
_SHARPNESS = 3.0  # of the log odds, for each unit of evidence
_SHADOW = 0.15  # of the foreground's usual contrast; so faint a change is no object


@dataclass(frozen=True)
class Foreground:
    """For each pixel, the probability of an `object`, and that of any `trace` of one.

    A trace may be a shadow or a blurred rim. Both are frames x 1 x space.
    """

    object: Array
    trace: Array

    @classmethod
    def of(cls, residual: Array, seen: Mask) -> Self:
        """Judge each pixel by the residual around it, in all its colours."""
        colours = seen.sum(axis=1, keepdims=True, dtype=np.float32)
        squares = np.square(residual * seen).sum(axis=1, keepdims=True) / np.maximum(colours, 1)
        shown = np.minimum(colours, 1)
        variance = _local_variance(squares, shown, noise_of(residual, seen) ** 2)

        def log_odds(variance: Array, even: float) -> Array:
            evidence = np.minimum(np.log1p(squares / variance), _MOST_EVIDENCE)
            wide, small = (_local_mean(evidence, shown, reach) for reach in (_REACH, _NEAR))
            return np.asarray(_SHARPNESS * (np.maximum(wide, small - _SMALL) - even))

        trace = expit(2 * log_odds(variance, _TRACE))
        contrast = (trace * np.sqrt(squares)).sum() / (trace.sum() + 1e-9)
        odds = log_odds(variance + (_SHADOW * contrast) ** 2, _OBJECT)
        # Amid an object, a part that happens to match the scene is likely the object too.
        odds += _COHESION * _local_mean(expit(odds) * shown, shown, _FAR)
        return cls(expit(odds), trace)


def noise_of(residual: Array, seen: Mask) -> float:
    """The deviation of the residual's noise. It comes from a median, so objects hardly count."""
    known = residual[seen]
    squares = np.square(known[:: known.size // _SAMPLE * 2 + 1])
    return float(np.sqrt(np.median(squares) / _MEDIAN_SQUARE + _LEAST_NOISE**2))


def inlying(residual: Array, seen: Mask) -> Array:
    """The weights of a Cauchy fit, and zero in the gaps."""
    weights: Array = seen / (1 + np.square(residual / (_CAUCHY * noise_of(residual, seen))))
    return weights


def _local_variance(squares: Array, shown: Array, usual: float) -> Array:
    """Edges tremble and leaves stir. A low quantile over time leaves out what passes by."""
    ordered = np.sort(np.where(shown, squares, np.inf), axis=0)
    counts = shown.sum(axis=0, keepdims=True)
    quiet = np.take_along_axis(ordered, (_QUIET * counts).astype(int), axis=0) / _QUIET_SQUARE
    own = np.minimum(quiet, _MOST_RESTLESS * usual) * (counts > 0)
    variance: Array = (_local_mean(own, np.minimum(counts, 1), _REACH) + usual) / 2
    return variance


def _local_mean(values: Array, shown: Array, reach: float) -> Array:
    """Over the pixels that are shown. `values` is zero at the others."""
    sigmas = (0, 0, *[reach] * (values.ndim - 2))
    mean: Array = gaussian_filter(values, sigmas, truncate=3)
    return mean if shown.all() else mean / (gaussian_filter(shown, sigmas, truncate=3) + 0.01)
