"""The background of a video, and its robust initial fit. Arrays are frames x colours x space.

    B_t = S + (S f + c)_t + sum over k of a_tk U_k

S is the static scene. The illumination has a gain f, which is a polynomial in space, and a constant
offset c: these model exposure, clouds and white balance. Each mode U_k is an image that appears and
fades as a whole, such as the light of a lamp, and a_k is its time course.
"""

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter

from ....algebra import lapack
from ....support.arrays import Array, Mask, nan_median
from ..interpolation import spline

# Least squares
_DEGREE = 3  # of the polynomial f
_MAX_PIXELS = 6000  # on which a frame's illumination, or a mode's time course, is fitted
_RIDGE = 1e-3  # keeps an unknown at its current value if almost no data bears on it

# Robust weights
_MIN_NOISE = 0.01  # of the data's scale; a codec freezes a static scene, but not exactly
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian
_NOISE_SAMPLE = 100_000  # entries
_CAUCHY_WIDTH = 2.4  # sigmas; the usual constant, for 95% efficiency on Gaussian noise

# The static scene
_MAX_COMPARED_FRAMES = 16  # that are compared in pairs
_PATCH_SIDE = 13  # pixels
_MIN_VISIBLE = 0.3  # the fraction of the frames in which a patch must show the background
_DISTANCE_PRIOR = 1e-3  # gives patches with no common observation a distance of 1

# The modes
_ILLUMINATION_STEPS, _MODE_STEPS = 3, 6  # of IRLS
_RESIDUAL_BOX = 5  # pixels a side
_FRAMES_PER_MODE, _MAX_MODES = 5, 6
_OUTLIER = 3  # sigmas
# The fraction of the image that a mode must change to count as background: if it keeps the scene's
# edges, as illumination does, and if it does not.
_MIN_LIT_AREA, _MIN_AREA = 0.05, 0.5
_MIN_EDGE_COSINE = 0.75  # between the gradients before and after
_MIN_DURATION = 0.15  # as a fraction of the frames; a briefer change is a passing object


@dataclass(frozen=True)
class BackgroundModel:
    """The `images` S, U_1, ..., their time `courses` 1, a_1, ... in columns, and (S f + c)_t."""

    images: Array
    courses: Array
    illumination: Array

    @classmethod
    def static(cls, values: Array, mask: Mask) -> Self:
        """The temporal median, under constant illumination."""
        constant = np.ones((len(values), 1), np.float32)
        return cls(temporal_median(values, mask)[None], constant, np.zeros_like(values))

    def frames(self) -> Array:
        """The background of every frame."""
        frames: Array = np.tensordot(self.courses, self.images, 1) + self.illumination
        return frames

    def shifted(self, change: Array) -> Self:
        """With a `change` added to S."""
        return replace(self, images=np.concatenate([self.images[:1] + change, self.images[1:]]))

    def with_mode(self, course: Array) -> Self:
        """With one more mode, whose image is zero."""
        images = np.concatenate([self.images, np.zeros_like(self.images[:1])])
        return replace(self, images=images, courses=np.column_stack([self.courses, course]))

    def fit_frames(self, values: Array, weights: Array, *, uniform: bool = False) -> Self:
        """Weighted least squares for each frame's illumination, and then for its a_tk.

        `uniform` illumination has a constant f.
        """
        sample = _sample_pixels(values)
        residual, weights = _flat(values - self.frames())[..., sample], _flat(weights)[..., sample]
        bases = _flat(_illumination_basis(self.images[0], 0 if uniform else _DEGREE))
        illumination = self.illumination.copy()
        for colour, basis in enumerate(bases):
            coefficients = _least_squares(basis[:, sample], residual[:, colour], weights[:, colour])
            _flat(illumination)[:, colour] += coefficients @ basis
            residual[:, colour] -= coefficients @ basis[:, sample]
        courses = self.courses.copy()
        if len(modes := _flat(self.images)[1:, :, sample]):
            rows = (each.reshape(len(each), -1) for each in (modes, residual, weights))
            courses[:, 1:] += _least_squares(*rows)
        return replace(self, courses=courses, illumination=illumination)

    def fit_images(self, values: Array, weights: Array) -> Self:
        """Weighted least squares for each pixel of S and the U_k."""
        lines = (each.reshape(len(each), -1).T for each in (values - self.frames(), weights))
        changes = _least_squares(self.courses.T, *lines).T
        return replace(self, images=self.images + changes.reshape(self.images.shape))


def noise_sigma(residual: Array, mask: Mask) -> float:
    """The standard deviation of the noise, from the median square, so that objects hardly count."""
    known = residual[mask]
    squares = np.square(known[:: known.size // _NOISE_SAMPLE * 2 + 1])
    return float(np.sqrt(np.median(squares) / _MEDIAN_SQUARE + _MIN_NOISE**2))


def cauchy_weights(residual: Array, mask: Mask) -> Array:
    """The IRLS weights of the Cauchy loss, and zero in the gaps."""
    weights: Array = mask / (
        1 + np.square(residual / (_CAUCHY_WIDTH * noise_sigma(residual, mask)))
    )
    return weights


def _least_squares(basis: Array, targets: Array, weights: Array) -> Array:
    """For each row of `targets`, the ridge coefficients of the rows of `basis`."""
    count, basis = len(basis), basis.astype(float)
    grams = (weights @ (basis[:, None] * basis).reshape(count**2, -1).T).reshape(-1, count, count)
    grams += _RIDGE * np.eye(count)
    right_sides = ((weights * targets) @ basis.T)[..., None]
    coefficients = right_sides / grams if count == 1 else lapack.solve(grams, right_sides)
    return coefficients[..., 0].astype(np.float32)


def _illumination_basis(scene: Array, degree: int) -> Array:
    """Colours x terms x space: a constant, and the scene times each monomial in the coordinates."""
    grids = np.meshgrid(*(np.linspace(-1, 1, side) for side in scene.shape[1:]), indexing="ij")
    factors = combinations_with_replacement([np.ones(scene.shape[1:]), *grids], degree)
    monomials = [np.prod(each, axis=0) for each in factors]
    terms = [np.ones_like(scene), *(scene * monomial for monomial in monomials)]
    return np.stack(terms, axis=1, dtype=np.float32)


def _flat(array: Array) -> Array:
    """With one axis for all of space."""
    return array.reshape(*array.shape[:2], -1)


def _sample_pixels(frames: Array) -> Array:
    """The flat indices of a seeded sample of the pixels."""
    return np.sort(np.random.default_rng(0).permutation(frames[0, 0].size)[:_MAX_PIXELS])


# The initial fit, before any foreground is known


def initial_background(values: Array, mask: Mask) -> BackgroundModel:
    """Fit uniform illumination, then the modes, and last f, which would absorb part of a mode."""
    model = BackgroundModel.static(values, mask)
    for _ in range(2):  # the first median mixes frames of different illumination
        model = _refit_scene(model, values, mask, uniform=True)
    for _ in range(min(len(values) // _FRAMES_PER_MODE, _MAX_MODES)):
        if (extended := _try_mode(model, values, mask)) is None:
            break
        model = extended
    return _refit_scene(model, values, mask, uniform=False)


def _refit_scene(
    model: BackgroundModel, values: Array, mask: Mask, uniform: bool
) -> BackgroundModel:
    """Fit the illumination by IRLS, and then S by a consensus of the frames."""
    for _ in range(_ILLUMINATION_STEPS):
        model = model.fit_frames(
            values, cauchy_weights(values - model.frames(), mask), uniform=uniform
        )
    return model.shifted(_consensus_median(values - model.frames(), mask))


def temporal_median(values: Array, mask: Mask) -> Array:
    """Each pixel's median. A pixel that is never observed is interpolated from its neighbours."""
    medians = _masked_median(values, mask).reshape(-1, *values.shape[-2:])
    filled = spline(np.nan_to_num(medians), ~np.isnan(medians), steps=30, tension=0.3)
    return filled.reshape(values.shape[1:])


def _consensus_median(values: Array, mask: Mask) -> Array:
    """At each pixel, the median over the tightest cluster of frames, by the distance of patches.

    A slow object can hide a pixel most of the time, but it does not look the same for so long.
    """
    fallback, count = temporal_median(values, mask), min(len(values), _MAX_COMPARED_FRAMES)
    chosen = np.linspace(0, len(values) - 1, count).round().astype(int)
    values, mask = values[chosen], mask[chosen]
    distances = np.zeros((count, count, *values.shape[2:]), np.float32)
    for i, j in combinations(range(count), 2):
        both = mask[i] & mask[j]
        total = uniform_filter((np.abs(values[i] - values[j]) * both).sum(axis=0), _PATCH_SIDE)
        common = uniform_filter(both.sum(axis=0, dtype=np.float32), _PATCH_SIDE)
        distances[i, j] = distances[j, i] = (total + _DISTANCE_PRIOR) / (common + _DISTANCE_PRIOR)

    radii = np.sort(distances, axis=1)[:, min(round(_MIN_VISIBLE * count), count - 1)]
    centre = uniform_filter(radii, (1, *[_PATCH_SIDE] * (radii.ndim - 1))).argmin(axis=0)
    from_centre = np.take_along_axis(distances, centre[None, None], axis=0)[0]
    cluster = from_centre <= np.take_along_axis(radii, centre[None], axis=0)
    medians = _masked_median(values, mask & cluster[:, None])
    return np.where(np.isnan(medians), fallback, medians)


def _masked_median(values: Array, mask: Mask) -> Array:
    lines = np.where(mask, values, np.nan).reshape(len(values), -1).T
    return nan_median(lines).reshape(values.shape[1:])


def _try_mode(model: BackgroundModel, values: Array, mask: Mask) -> BackgroundModel | None:
    """The model with a mode for the residual's dominant change, or `None` if that is foreground."""
    residual = (values - model.frames()) * mask
    sigma = noise_sigma(residual, mask)
    if _participation_ratio(course := _dominant_course(residual, sigma)) < _MIN_DURATION:
        return None
    outlier_rate = _outlier_rate(residual, sigma)
    model, weights = model.with_mode(course), mask.astype(np.float32)
    for step in range(_MODE_STEPS):
        model = model.fit_images(values, weights)
        if step:
            model = model.fit_frames(values, weights, uniform=True)
        residual = values - model.frames()
        # An object covers a pixel's neighbours too, and may have more contrast there.
        local = uniform_filter(np.abs(residual) * mask, _RESIDUAL_BOX, axes=(-2, -1))
        weights = mask / (1 + np.square(local / noise_sigma(residual, mask)))

    scene, mode, course = model.images[0], model.images[-1], model.courses[:, -1]
    before, after = (scene + amount * mode for amount in np.quantile(course, [0.1, 0.9]))
    explained = outlier_rate - _outlier_rate(residual * mask, sigma) >= _MIN_DURATION * mask.mean()
    min_area = _MIN_LIT_AREA if _keeps_edges(before, after, explained) else _MIN_AREA
    return model if explained.mean() > min_area else None


def _outlier_rate(residual: Array, sigma: float) -> Array:
    """For each pixel, the fraction of its residuals that are outliers."""
    rate: Array = np.mean(np.abs(residual) > _OUTLIER * sigma, axis=(0, 1))
    return rate


def _dominant_course(residual: Array, sigma: float) -> Array:
    """The leading temporal principal component, with bounded influence. Its median is zero."""
    sample = _flat(residual)[..., _sample_pixels(residual)].reshape(len(residual), -1)
    bounded = np.tanh(sample / (_OUTLIER * sigma))
    bounded -= bounded.mean(axis=0)
    _, vectors = lapack.eigh(bounded @ bounded.T)
    # The bounded residuals give the pixels' loadings, and the raw ones give the amplitude.
    course: Array = sample @ (vectors[:, -1] @ bounded)
    course -= np.median(course)
    return course / (np.abs(course).max() or 1)


def _participation_ratio(values: Array) -> float:
    """The effective fraction of the values that contribute to their sum of squares."""
    return float(np.sum(values**2) ** 2 / (np.sum(values**4) * values.size or 1))


def _keeps_edges(before: Array, after: Array, region: Mask) -> bool:
    """Whether the two images have nearly parallel gradients in the `region`."""
    axes = [axis for axis in range(1, before.ndim) if before.shape[axis] > 1]
    one, other = (
        np.ravel([np.gradient(image, axis=axis)[:, region] for axis in axes])
        for image in (before, after)
    )
    return bool(one @ other > _MIN_EDGE_COSINE * np.linalg.norm(one) * np.linalg.norm(other))
