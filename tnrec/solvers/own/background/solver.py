"""Background subtraction for a fixed camera, and a quick test of whether data is such a video."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from ....errors import InputError
from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from ..interpolation import median_guess
from .clip import StandardisedClip, clip_layout
from .model import BackgroundModel, cauchy_weights, initial_background, noise_sigma, temporal_median

# Each pixel's noise
_LOW_QUANTILE, _LOW_QUANTILE_SQUARE = 0.35, 0.206  # of its squares, and that of a standard Gaussian
_MAX_VARIANCE_RATIO = 4  # to the global variance; a pixel with more has traffic, not noise

# The foreground. A pixel's evidence is log(1 + residual^2 / variance): 0.5 on average for noise.
_MAX_EVIDENCE = 4.0  # with no bound, a high-contrast object would seem larger than it is
_SMOOTHING, _FINE_SMOOTHING = 1.8, 0.8  # the evidence's blur in pixels, and that for small objects
_FINE_PENALTY = 0.4  # how much more evidence a small object needs
_OBJECT_EVIDENCE, _AFFECTED_EVIDENCE = 2.0, 1.2  # at which the odds are even
_LOGISTIC_SLOPE = 3.0  # log odds for each unit of evidence
_SHADOW_CONTRAST = 0.15  # of the foreground's mean contrast; so faint a change is no object
_PRIOR_SMOOTHING, _PRIOR_LOG_ODDS = 4.0, 2.0  # pixels, and the bonus for being surrounded that far

# The quick test
_MIN_LENGTH = 6  # frames, rows and columns
# A longer axis is subsampled to between this length and twice that.
_SAMPLE_LENGTHS = {"time": 12, "band": 3, "depth": 1, "row": 64, "column": 64}
_MIN_OBSERVED = 0.6  # of the entries; with fewer, a temporal median is unreliable
_MAX_NOISE = 0.25  # relative to the scene's standard deviation
_MIN_RESIDUAL_RATIO = 1.5  # of the residual's RMS to the noise
_MIN_AUTOCORRELATION = 0.4  # between the residuals of adjacent pixels
_MAX_PERSISTENCE = 0.15  # of edges; the bands of a cube keep theirs in one place


def rpca(problem: Problem, *, tol: float = 1e-3, max_iter: int = 100) -> Solution:
    """Fit data = background + noise + foreground, by alternating two steps::

        B = the weighted least-squares `BackgroundModel`, with Cauchy weights times 1 - P
        P = the probability of foreground, given the residual data - B around each pixel

    It stops once P moves by under `tol` on average. The estimate is B under the foreground and in
    the gaps; elsewhere it is close to the data, noise included. The details hold P as `foreground`.
    """
    clip = StandardisedClip.of(problem)
    model = initial_background(clip.values, clip.mask)
    residual = clip.values - model.frames()
    foreground, change = _ForegroundPosterior.of(residual, clip.mask), np.inf

    def estimate() -> Array:
        background = clip.axes.undo(model.frames()) * np.float64(clip.scale)
        replaced = np.where(problem.mask, clip.axes.undo(foreground.affected), 1)
        return np.asarray(problem.data + replaced * (background - problem.data))

    for _ in range(max_iter):
        weights = (1 - foreground.affected) * cauchy_weights(residual, clip.mask)
        model = model.fit_frames(clip.values, weights).fit_images(clip.values, weights)
        residual = clip.values - model.frames()
        previous, foreground = foreground, _ForegroundPosterior.of(residual, clip.mask)
        change = float(np.abs(foreground.object - previous.object).mean())
        problem.report("background", change, estimate=estimate)
        if change <= tol:
            break

    by_pixel = clip.axes.undo(foreground.object).astype(float)
    if "band" in clip.layout:
        by_pixel = by_pixel.squeeze(clip.layout.index("band"))
    details = {"foreground": by_pixel, "modes": len(model.images) - 1}
    return Solution(estimate(), change <= tol, details=details, layout=clip.layout)


# The foreground: where the residual is too large for noise, over a contiguous region


@dataclass(frozen=True)
class _ForegroundPosterior:
    """The probability that a pixel shows an `object`, and that it is `affected` by one.

    The second includes shadows and blurred outlines. Both are frames x 1 x space.
    """

    object: Array
    affected: Array

    @classmethod
    def of(cls, residual: Array, mask: Mask) -> Self:
        """Classify each pixel by the residual around it, in all its colours."""
        colours = mask.sum(axis=1, keepdims=True, dtype=np.float32)
        squares = np.square(residual * mask).sum(axis=1, keepdims=True) / np.maximum(colours, 1)
        observed = np.minimum(colours, 1)
        variance = _local_variance(squares, observed, noise_sigma(residual, mask) ** 2)

        def log_odds(variance: Array, threshold: float) -> Array:
            evidence = np.minimum(np.log1p(squares / variance), _MAX_EVIDENCE)
            wide, fine = (_blur(evidence, observed, each) for each in (_SMOOTHING, _FINE_SMOOTHING))
            return np.asarray(
                _LOGISTIC_SLOPE * (np.maximum(wide, fine - _FINE_PENALTY) - threshold)
            )

        affected = expit(2 * log_odds(variance, _AFFECTED_EVIDENCE))
        contrast = (affected * np.sqrt(squares)).sum() / (affected.sum() + 1e-9)
        odds = log_odds(variance + (_SHADOW_CONTRAST * contrast) ** 2, _OBJECT_EVIDENCE)
        # A spatial prior: inside an object, a part that matches the scene is likely the object too.
        odds += _PRIOR_LOG_ODDS * _blur(expit(odds) * observed, observed, _PRIOR_SMOOTHING)
        return cls(expit(odds), affected)


def _local_variance(squares: Array, observed: Array, overall: float) -> Array:
    """Each pixel's noise variance, which is higher at jittering edges and in foliage.

    It comes from a low quantile over time, which leaves out passing objects.
    """
    ordered = np.sort(np.where(observed, squares, np.inf), axis=0)
    counts = observed.sum(axis=0, keepdims=True)
    low = np.take_along_axis(ordered, (_LOW_QUANTILE * counts).astype(int), axis=0)
    by_pixel = np.minimum(low / _LOW_QUANTILE_SQUARE, _MAX_VARIANCE_RATIO * overall) * (counts > 0)
    variance: Array = (_blur(by_pixel, np.minimum(counts, 1), _SMOOTHING) + overall) / 2
    return variance


def _blur(values: Array, observed: Array, sigma: float) -> Array:
    """Normalised Gaussian convolution over the `observed` pixels. `values` is zero elsewhere."""
    sigmas = (0, 0, *[sigma] * (values.ndim - 2))
    mean: Array = gaussian_filter(values, sigmas, truncate=3)
    return mean if observed.all() else mean / (gaussian_filter(observed, sigmas, truncate=3) + 0.01)


# The quick test


def has_moving_objects(problem: Problem) -> bool:
    """Whether most pixels are static, and the others form contiguous regions that move."""
    if (clip := _subsample(problem)) is None:
        return False
    values, mask = clip.values, clip.mask
    model = BackgroundModel.static(values, mask)
    for _ in range(2):
        model = model.fit_frames(values, cauchy_weights(values - model.frames(), mask))
        model = model.shifted(temporal_median(values - model.frames(), mask))
    residual = (values - model.frames()) * mask
    sigma = noise_sigma(residual, mask)
    return bool(
        sigma < _MAX_NOISE * model.images.std()
        and residual[mask].std() > _MIN_RESIDUAL_RATIO * sigma
        and min(_autocorrelation(residual, mask, axis) for axis in (-2, -1)) > _MIN_AUTOCORRELATION
        and _edge_persistence(residual, mask) < _MAX_PERSISTENCE
    )


def _subsample(problem: Problem) -> StandardisedClip | None:
    """Some frames at a low resolution, if the data can be a clip."""
    try:
        layout = clip_layout(problem)
    except InputError:
        return None
    sides = dict(zip(layout, problem.data.shape, strict=True))
    strided = tuple(
        slice(None, None, max(side // _SAMPLE_LENGTHS[role], 1)) for role, side in sides.items()
    )
    data, mask = problem.data[strided], problem.mask[strided]
    shortest = min(sides["time"], sides["row"], sides["column"])
    if shortest < _MIN_LENGTH or mask.mean() < _MIN_OBSERVED:
        return None
    return StandardisedClip.of(Problem(data, mask, layout=layout))


def _autocorrelation(residual: Array, mask: Mask, axis: int) -> float:
    lines, observed = np.moveaxis(residual, axis, 0), np.moveaxis(mask, axis, 0)
    return float(np.sum(lines[1:] * lines[:-1]) / (np.sum(lines[1:] ** 2 * observed[:-1]) or 1))


def _edge_persistence(residual: Array, mask: Mask) -> float:
    """The median correlation of gradient magnitudes, between frames a third of the clip apart."""
    known = (mask[..., 1:] & mask[..., :-1]).reshape(len(mask), -1)
    slopes = np.abs(np.diff(_despeckle(residual, mask))).reshape(known.shape) * known
    slopes -= known * slopes.sum(axis=1, keepdims=True) / (known.sum(axis=1, keepdims=True) + 1)
    lag = len(slopes) // 3
    one, other = slopes[lag:] * known[:-lag], slopes[:-lag] * known[lag:]
    norms = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    return float(np.median(np.sum(one * other, axis=1) / (norms + 1e-30)))


def _despeckle(residual: Array, mask: Mask) -> Array:
    """A median filter, or a few impulses would outweigh all the persistent edges."""
    images, observed = (each.reshape(-1, *each.shape[-2:]) for each in (residual, mask))
    return median_guess(images, observed).reshape(residual.shape)
