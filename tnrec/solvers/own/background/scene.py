"""The background: a still scene under changing light. Arrays are frames x colours x space.

    B_t = S + (S f + c)_t + sum over k of a_tk U_k

S is the scene. The factor f varies slowly over the picture and the offset c not at all, which is
what exposure, clouds and white balance do. Each U_k is a picture that comes and goes as a whole,
such as the light of a lamp.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array, Mask
from .steady import median_in_time, steady_median

_DEGREE = 3  # of the polynomial f
_MOST_PIXELS = 6000  # that a frame's light, or the course of a mode, is measured on
_FRAMES_A_MODE, _MOST_MODES = 5, 6
_STIFFNESS = 1e-3  # holds the light's coefficients to zero where a frame shows too little
_MODE_STIFFNESS = 0.02  # of the frames; the same for a mode at a pixel that is mostly hidden
_CLEAR = 3  # deviations of the noise, beyond which a change counts no more
# The share of the picture that a change must cover to be background: if it keeps the scene's
# edges as light does, and if it does not.
_WIDE_LIGHT, _WIDE = 0.05, 0.5
_SAME_EDGES = 0.75  # the cosine between the gradients before and after
_LASTING = 0.15  # of the frames; a briefer change is a passing object


@dataclass
class Scene:
    """The `still` scene, the `modes` U and their `courses` a, and the `light` of each frame."""

    still: Array
    modes: Array
    courses: Array
    light: Array

    @classmethod
    def of(cls, values: Array, seen: Mask) -> Self:
        """Start from the median over time."""
        still = median_in_time(values, seen)
        no_modes = np.zeros((0, *still.shape), np.float32)
        return cls(still, no_modes, np.zeros((len(values), 0), np.float32), np.zeros_like(values))

    def frames(self) -> Array:
        """The background of every frame."""
        frames: Array = self.still + self.light
        if len(self.modes):
            frames += np.tensordot(self.courses, self.modes, 1)
        return frames

    def fit_light(self, values: Array, weights: Array) -> None:
        """Weighted least squares for each colour of each frame: its light, and the courses."""
        count, colours = values.shape[:2]
        shapes, some = _light_shapes(self.still), _some_pixels(self.still[0].size)
        sample = shapes[:, :, some].astype(float)
        residual = _flat(values)[..., some] - _flat(self.frames() - self.light)[..., some]
        trust = _flat(weights)[..., some]
        products = (sample[:, :, None] * sample[:, None]).reshape(colours, -1, sample.shape[2])
        gram = (trust.swapaxes(0, 1) @ products.mT).reshape(colours, count, *2 * shapes.shape[1:2])
        gram += _STIFFNESS * np.eye(shapes.shape[1])
        pulls = (trust * residual).swapaxes(0, 1) @ sample.mT
        amounts = lapack.solve(gram, pulls[..., None])[..., 0].astype(np.float32)
        self.light = (amounts @ shapes).swapaxes(0, 1).reshape(values.shape)

    def fit_pictures(self, values: Array, weights: Array) -> None:
        """Weighted least squares for each pixel, a picture at a time, and then for the courses."""
        residual = values - self.frames()
        step = (weights * residual).sum(axis=0) / (weights.sum(axis=0) + _STIFFNESS)
        self.still += step
        residual -= step
        for mode, course in zip(self.modes, self.courses.T, strict=True):
            residual += np.multiply.outer(course, mode)
            weighted = weights * residual
            stiffness = _MODE_STIFFNESS * (course @ course) + 1e-12
            mode[:] = np.tensordot(course, weighted, 1) / (
                np.tensordot(course**2, weights, 1) + stiffness
            )
            course[:] = np.tensordot(weighted, mode, mode.ndim) / (
                np.tensordot(weights, mode**2, mode.ndim) + _STIFFNESS
            )
            residual -= np.multiply.outer(course, mode)

    def restart(self, values: Array, seen: Mask) -> None:
        """Take the scene from the steadiest frames of each place, once their light is taken off."""
        unlit = values - self.frames() + self.still
        self.still = steady_median(unlit, seen)

    def add_mode(self, values: Array, seen: Mask, noise: float) -> bool:
        """Add the change that most pixels share, if it is one of the background."""
        if len(self.modes) >= min(len(values) // _FRAMES_A_MODE, _MOST_MODES):
            return False
        residual = (values - self.frames()) * seen
        course = _commonest_course(residual, noise)
        mode = np.tensordot(course, residual, 1) / (np.tensordot(course**2, seen, 1) + _STIFFNESS)
        before, after = (self.still + end * mode for end in (course.min(), course.max()))
        changed = np.abs(after - before).max(axis=0) > _CLEAR * noise
        is_wide = changed.mean() > (_WIDE_LIGHT if _keeps_edges(before, after, changed) else _WIDE)
        left = np.abs(residual - np.multiply.outer(course, mode) * seen)
        if not is_wide or _breadth(course) < _LASTING or left.mean() > np.abs(residual).mean():
            return False
        self.modes = np.concatenate([self.modes, mode[None].astype(np.float32)])
        self.courses = np.column_stack([self.courses, course])
        return True


def _flat(array: Array) -> Array:
    return array.reshape(*array.shape[:2], -1)


def _some_pixels(count: int) -> Array:
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_PIXELS])


def _light_shapes(still: Array) -> Array:
    """Colours x shapes x pixels: a constant, and the scene times each polynomial of place."""
    places = np.meshgrid(*(np.linspace(-1, 1, side) for side in still.shape[1:]), indexing="ij")
    factors = [math.prod(pair) for pair in combinations_with_replacement([1, *places], _DEGREE)]
    shapes = np.stack([np.ones_like(still), *(still * factor for factor in factors)], axis=1)
    return _flat(shapes).astype(np.float32)


def _commonest_course(residual: Array, noise: float) -> Array:
    """The leading course in time, with each pixel's say bounded. Its median is zero."""
    sample = _flat(residual)[..., _some_pixels(residual[0, 0].size)].reshape(len(residual), -1)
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
