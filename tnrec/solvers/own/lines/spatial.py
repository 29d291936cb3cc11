"""Stripes in an image, told from the scene by their neighbouring lines alone.

The step from one column to the next is the difference of their errors, plus the scene's own step.
The first is the same all along the column, and the second seldom is.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import median_filter

from ....support.arrays import Array, Mask, known_median
from .belief import FINEST, SEGMENTS, Belief, variance_from, weigh

_SHORTEST = 20  # pixels along the lines, and lines side by side
_SCENE = 9  # lines; what fills half of so many is taken for the scene, at first
_SUSPECT = 2.0  # standard errors, in each quarter of a line
_ROUNDS = 12
_LEAST_GAIN = 0.25
_GAIN_DOUBT = 0.1  # of a step in gain; an edge that runs along the lines mimics a large one
_FRAME = 8  # lines at each side, where many a picture has a border
_SPREAD_PER_MEDIAN = 1.5  # a Gaussian's deviation over its median size
_SECOND_LARGEST = 1.5  # about that of the segments' squared deviations, in variances
_TINY = 1e-8
_UNKNOWN = 1e6  # times the usual variance, for a step that nobody saw


def column_stripes(images: Array, mask: Mask, fewest: int) -> tuple[Array, Mask]:
    """What stripes of offset and of gain add to each image, and which columns they are in.

    Stripes in under `fewest` places are taken for the scene.
    """
    if min(images.shape[1:]) < _SHORTEST or count_places(_suspects(images, mask)) < fewest:
        return np.zeros_like(images), np.zeros(images.shape[::2], bool)
    known = np.where(mask, images, np.nan)
    centred = known - known_median(known.reshape(len(known), -1, 1))[:, None]
    gains = _errors_of_lines(*_steps_in_gain(centred))
    levelled = centred / np.maximum(np.exp(gains.mean), _LEAST_GAIN)[:, None].astype(np.float32)
    offsets = _errors_of_lines(*_steps_in_offset(levelled))
    stripes = np.nan_to_num(centred - levelled) + offsets.mean[:, None].astype(np.float32)
    found = np.maximum(gains.chance, offsets.chance) > 0.5
    striped = np.array([count_places(lines[None]) >= fewest for lines in found])
    return stripes * striped[:, None, None], found * striped[:, None]


def count_places(lines: Mask) -> int:
    """In how many separate places any image has a marked line, away from its sides."""
    inner = np.flatnonzero(lines[:, _FRAME:-_FRAME].any(axis=0))
    places = 0
    while len(inner):
        places, inner = places + 1, inner[inner >= inner[0] + _SCENE]
    return places


def _suspects(images: Array, mask: Mask) -> Mask:
    """A quick look: the columns that are above both neighbours, or below, in every part."""
    bends = np.sign(np.diff(images, 2)) * (mask[:, :, 2:] & mask[:, :, 1:-1] & mask[:, :, :-2])
    parts = np.array_split(bends, SEGMENTS // 2, axis=1)
    scores = np.array([part.sum(axis=1) / np.sqrt(np.abs(part).sum(axis=1) + 1) for part in parts])
    suspects: Mask = np.maximum(scores.min(axis=0), -scores.max(axis=0)) > _SUSPECT
    return suspects


def _steps_in_offset(images: Array) -> tuple[Array, Array]:
    """The median step from each column to the next, and its variance."""
    steps = np.diff(images)
    whole = known_median(steps)
    spreads = _SPREAD_PER_MEDIAN * known_median(np.abs(images).reshape(len(images), -1, 1))
    return whole, _variance(_by_segment(steps) - whole[:, None]) + (FINEST * spreads) ** 2 + _TINY


def _steps_in_gain(images: Array) -> tuple[Array, Array]:
    """The slope of the step against the brightness, and its variance."""
    levels = (images[:, :, 1:] + images[:, :, :-1]) / 2
    # Unknown pixels sort last, so each segment is picked from the known ones by its quantiles.
    counts = np.count_nonzero(~np.isnan(levels), axis=1, keepdims=True)
    ranks = np.arange(levels.shape[1])[:, None] * counts // levels.shape[1]
    order = np.take_along_axis(np.argsort(levels, axis=1), ranks, axis=1)
    levels, steps = (
        _by_segment(np.take_along_axis(each, order, axis=1)) for each in (levels, np.diff(images))
    )
    half = SEGMENTS // 2
    spans = levels[:, half:] - levels[:, :half]
    spans[spans == 0] = np.nan
    slopes = known_median((steps[:, half:] - steps[:, :half]) / spans)
    misfit = steps - slopes[:, None] * levels
    variance = _variance(misfit - known_median(misfit)[:, None]) / (known_median(spans) / 2) ** 2
    return slopes, 2 * variance + (_GAIN_DOUBT * slopes) ** 2 + FINEST**2


def _variance(deviations: Array) -> Array:
    """The variance of a line's estimate. Its worst segment is left out, as it may be texture."""
    second_largest = np.sort(np.nan_to_num(deviations) ** 2, axis=1)[:, -2]
    seen = np.count_nonzero(~np.isnan(deviations), axis=1) >= SEGMENTS // 2
    return np.where(seen, variance_from(second_largest.astype(float) / _SECOND_LARGEST), np.nan)


def _errors_of_lines(steps: Array, variances: Array) -> Belief:
    """Find the errors e from steps[j] = e[j + 1] - e[j] + scene[j].

    Each round solves this for Gaussian e and scene, and learns each one's variance anew.
    """
    unknown = np.isnan(steps + variances)
    steps = np.where(unknown, 0.0, steps).astype(float)
    usual = np.nan_to_num(known_median(variances[:, :, None]), nan=1.0)
    variances = np.where(unknown, _UNKNOWN * usual, variances)

    profile = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])
    errors = profile - median_filter(profile, (1, _SCENE), mode="nearest")
    # The scene has an edge across the whole image here and there, but not at every other line.
    scene = (steps - np.diff(errors)) ** 2
    everywhere = np.median(scene, axis=1, keepdims=True)
    scene, squares = np.maximum(scene - 4 * everywhere, 0), errors**2 + everywhere + usual
    for _ in range(_ROUNDS):
        priors = squares + usual / 100
        errors, doubts = _solve_chain(steps, 1 / (variances + scene / 2), 1 / priors)
        # Take each line's own prior out again, which leaves what the steps and the others say.
        outside = np.maximum(1 - doubts / priors, 1e-9)
        belief = weigh(errors / outside, doubts / outside)
        scene, squares = (steps - np.diff(errors)) ** 2, belief.square
        if not squares.any():
            break
    return belief


def _solve_chain(steps: Array, weights: Array, ridge: Array) -> tuple[Array, Array]:
    """Minimise sum(weights (diff(e) - steps)^2) + sum(ridge e^2). Give e and its variances."""
    before, after = (np.pad(weights, [(0, 0), ends]) for ends in ((1, 0), (0, 1)))
    diagonal = (ridge + before + after).ravel()
    forwards = cholesky_banded([-before.ravel(), diagonal])
    backwards = cholesky_banded([-after.ravel()[::-1], diagonal[::-1]])
    pulls = -np.diff(weights * steps, prepend=0, append=0)
    errors = cho_solve_banded((forwards, False), pulls.ravel())
    precisions = forwards[1] ** 2 + backwards[1, ::-1] ** 2 - diagonal
    return errors.reshape(ridge.shape), 1 / np.maximum(precisions.reshape(ridge.shape), ridge)


def _by_segment(values: Array) -> Array:
    """Images x segments x columns: the median of each part of each column."""
    return np.stack(
        [known_median(part) for part in np.array_split(values, SEGMENTS, axis=1)], axis=1
    )
