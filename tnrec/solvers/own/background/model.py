"""The background: a still scene under changing light. Arrays are frames x colours x space.

    B_t = S + (S f + c)_t + sum over k of a_tk U_k

S is the scene. The factor f varies slowly over the picture and the offset c not at all, which is
what exposure, clouds and white balance do. Each mode U_k is a picture that comes and goes as a
whole, such as the light of a lamp, and a_k is its course.
"""

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter
from scipy.special import expit

from ....algebra import lapack
from ....support.arrays import Array, Mask, known_median
from ..interpolation import spline

_DEGREE = 3  # of the polynomial f
_MOST_PIXELS = 6000  # that a frame's light, or the course of a mode, is measured on
_STIFFNESS = 1e-3  # holds an unknown where it is, if next to nothing shows it


@dataclass(frozen=True)
class Scene:
    """The `pictures` S, U_1, ..., their `courses` 1, a_1, ... as columns, and the `light`."""

    pictures: Array
    courses: Array
    light: Array

    @classmethod
    def of(cls, values: Array, seen: Mask) -> Self:
        """The median over time, in unchanging light."""
        constant = np.ones((len(values), 1), np.float32)
        return cls(median_in_time(values, seen)[None], constant, np.zeros_like(values))

    def frames(self) -> Array:
        """The background of every frame."""
        frames: Array = np.tensordot(self.courses, self.pictures, 1) + self.light
        return frames

    def shifted(self, change: Array) -> Self:
        """With a `change` added to S."""
        return replace(
            self, pictures=np.concatenate([self.pictures[:1] + change, self.pictures[1:]])
        )

    def with_mode(self, course: Array) -> Self:
        """With one more mode, which is blank as yet."""
        pictures = np.concatenate([self.pictures, np.zeros_like(self.pictures[:1])])
        return replace(self, pictures=pictures, courses=np.column_stack([self.courses, course]))

    def fit_frames(self, values: Array, weights: Array, *, even: bool = False) -> Self:
        """Weighted least squares for each frame's light, and then its part in the modes.

        `even` light has a constant f.
        """
        some = some_pixels(values)
        residual, trust = flat(values - self.frames())[..., some], flat(weights)[..., some]
        shapes = flat(_light_shapes(self.pictures[0], 0 if even else _DEGREE))
        light = self.light.copy()
        for colour, own in enumerate(shapes):
            amounts = _least_squares(own[:, some], residual[:, colour], trust[:, colour])
            flat(light)[:, colour] += amounts @ own
            residual[:, colour] -= amounts @ own[:, some]
        courses = self.courses.copy()
        if len(modes := flat(self.pictures)[1:, :, some]):
            rows = (each.reshape(len(each), -1) for each in (modes, residual, trust))
            courses[:, 1:] += _least_squares(*rows)
        return replace(self, courses=courses, light=light)

    def fit_pictures(self, values: Array, weights: Array) -> Self:
        """Weighted least squares for each pixel."""
        lines = (each.reshape(len(each), -1).T for each in (values - self.frames(), weights))
        changes = _least_squares(self.courses.T, *lines).T
        return replace(self, pictures=self.pictures + changes.reshape(self.pictures.shape))


def flat(array: Array) -> Array:
    """With one axis for all of space."""
    return array.reshape(*array.shape[:2], -1)


def some_pixels(frames: Array) -> Array:
    """Their places in `flat` frames."""
    return np.sort(np.random.default_rng(0).permutation(frames[0, 0].size)[:_MOST_PIXELS])


def _least_squares(shapes: Array, targets: Array, weights: Array) -> Array:
    """For each row of `targets`, the amounts of the rows of `shapes` that fit it best."""
    count, shapes = len(shapes), shapes.astype(float)
    grams = (weights @ (shapes[:, None] * shapes).reshape(count**2, -1).T).reshape(-1, count, count)
    grams += _STIFFNESS * np.eye(count)
    pulls = ((weights * targets) @ shapes.T)[..., None]
    amounts = pulls / grams if count == 1 else lapack.solve(grams, pulls)
    return amounts[..., 0].astype(np.float32)


def _light_shapes(still: Array, degree: int) -> Array:
    """Colours x shapes x space: a constant, and the scene times each monomial of the place."""
    places = np.meshgrid(*(np.linspace(-1, 1, side) for side in still.shape[1:]), indexing="ij")
    terms = combinations_with_replacement([np.ones(still.shape[1:]), *places], degree)
    factors = [np.prod(each, axis=0) for each in terms]
    shapes = [np.ones_like(still), *(still * factor for factor in factors)]
    return np.stack(shapes, axis=1, dtype=np.float32)


_MOST_FRAMES = 16  # that are compared, each with each
_PATCH = 13  # pixels a side
_STEADY = 0.3  # the least share of the frames that must show a place as it is
_LITTLE = 1e-3


def median_in_time(values: Array, seen: Mask) -> Array:
    """A pixel that is never seen is filled smoothly from its neighbours."""
    still = _known_median(values, seen).reshape(-1, *values.shape[-2:])
    filled = spline(np.nan_to_num(still), ~np.isnan(still), steps=30, tension=0.3)
    return filled.reshape(values.shape[1:])


def steady_median(values: Array, seen: Mask) -> Array:
    """At each place, the median of the few frames whose patches there are most alike.

    A slow thing can hide a pixel most of the time, but it does not look the same for so long.
    """
    plain, count = median_in_time(values, seen), min(len(values), _MOST_FRAMES)
    some = np.linspace(0, len(values) - 1, count).round().astype(int)
    values, seen = values[some], seen[some]
    distances = np.zeros((count, count, *values.shape[2:]), np.float32)
    for one, other in combinations(range(count), 2):
        both = seen[one] & seen[other]
        total = uniform_filter((np.abs(values[one] - values[other]) * both).sum(axis=0), _PATCH)
        shown = uniform_filter(both.sum(axis=0, dtype=np.float32), _PATCH)
        distances[one, other] = distances[other, one] = (total + _LITTLE) / (shown + _LITTLE)

    reach = np.sort(distances, axis=1)[:, min(round(_STEADY * count), count - 1)]
    centre = uniform_filter(reach, (1, *[_PATCH] * (reach.ndim - 1))).argmin(axis=0)
    from_centre = np.take_along_axis(distances, centre[None, None], axis=0)[0]
    alike = from_centre <= np.take_along_axis(reach, centre[None], axis=0)
    steady = _known_median(values, seen & alike[:, None])
    return np.where(np.isnan(steady), plain, steady)


def _known_median(values: Array, seen: Mask) -> Array:
    lines = np.where(seen, values, np.nan).reshape(len(values), -1).T
    return known_median(lines).reshape(values.shape[1:])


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


_LIGHT_STEPS, _MODE_STEPS = 3, 6
_AROUND = 5  # pixels a side
_FRAMES_A_MODE, _MOST_MODES = 5, 6
_CLEAR = 3  # deviations of the noise, beyond which a change counts no more
# The share of the picture that a change must cover to be background: if it keeps the scene's
# edges as light does, and if it does not.
_WIDE_LIGHT, _WIDE = 0.05, 0.5
_SAME_EDGES = 0.75  # the cosine between the gradients before and after
_LASTING = 0.15  # of the frames; a briefer change is a passing object


def first_scene(values: Array, seen: Mask) -> Scene:
    """Fit even light, then the modes, then uneven light, which would absorb part of a mode."""
    scene = Scene.of(values, seen)
    for _ in range(2):  # the first median mixes frames of different light
        scene = _settled(scene, values, seen, even=True)
    for _ in range(min(len(values) // _FRAMES_A_MODE, _MOST_MODES)):
        if (richer := _with_a_mode(scene, values, seen)) is None:
            break
        scene = richer
    return _settled(scene, values, seen, even=False)


def _settled(scene: Scene, values: Array, seen: Mask, even: bool) -> Scene:
    """Fit the light, and then take each place from its steadiest frames."""
    for _ in range(_LIGHT_STEPS):
        scene = scene.fit_frames(values, inlying(values - scene.frames(), seen), even=even)
    return scene.shifted(steady_median(values - scene.frames(), seen))


def _with_a_mode(scene: Scene, values: Array, seen: Mask) -> Scene | None:
    """Fit the change that most pixels share robustly, and keep it if it is background."""
    residual = (values - scene.frames()) * seen
    noise = noise_of(residual, seen)
    if _breadth(course := _commonest_course(residual, noise)) < _LASTING:
        return None
    missed = _clear_misses(residual, noise)
    scene, weights = scene.with_mode(course), seen.astype(np.float32)
    for step in range(_MODE_STEPS):
        scene = scene.fit_pictures(values, weights)
        if step:
            scene = scene.fit_frames(values, weights, even=True)
        residual = values - scene.frames()
        # An object hides a pixel's neighbours too, and they may show it more clearly.
        misses = uniform_filter(np.abs(residual) * seen, _AROUND, axes=(-2, -1))
        weights = seen / (1 + np.square(misses / noise_of(residual, seen)))

    still, mode, course = scene.pictures[0], scene.pictures[-1], scene.courses[:, -1]
    before, after = (still + end * mode for end in np.quantile(course, [0.1, 0.9]))
    changed = missed - _clear_misses(residual * seen, noise) >= _LASTING * seen.mean()
    wide = _WIDE_LIGHT if _keeps_edges(before, after, changed) else _WIDE
    return scene if changed.mean() > wide else None


def _clear_misses(residual: Array, noise: float) -> Array:
    """For each pixel, the share of its entries that the fit is clearly off."""
    share: Array = np.mean(np.abs(residual) > _CLEAR * noise, axis=(0, 1))
    return share


def _commonest_course(residual: Array, noise: float) -> Array:
    """The leading course in time, with each pixel's say bounded. Its median is zero."""
    sample = flat(residual)[..., some_pixels(residual)].reshape(len(residual), -1)
    votes = np.tanh(sample / (_CLEAR * noise))
    votes -= votes.mean(axis=0)
    _, vectors = lapack.eigh(votes @ votes.T)
    # The bounded votes say which pixels take part, and their own values say by how much.
    course: Array = sample @ (vectors[:, -1] @ votes)
    course -= np.median(course)
    return course / (np.abs(course).max() or 1)


def _breadth(values: Array) -> float:
    """The share of the values that their sum of squares comes from, in effect."""
    return float(np.sum(values**2) ** 2 / (np.sum(values**4) * values.size or 1))


def _keeps_edges(before: Array, after: Array, changed: Mask) -> bool:
    """Whether the two pictures have the same gradients where they differ."""
    axes = [axis for axis in range(1, before.ndim) if before.shape[axis] > 1]
    one, other = (
        np.ravel([np.gradient(picture, axis=axis)[:, changed] for axis in axes])
        for picture in (before, after)
    )
    return bool(one @ other > _SAME_EDGES * np.linalg.norm(one) * np.linalg.norm(other))
