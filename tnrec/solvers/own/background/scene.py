"""The background: a still scene under changing light. Arrays are frames x colours x space.

    B_t = S + (S f + c)_t + sum over k of a_tk U_k

S is the scene. The factor f varies slowly over the picture and the offset c not at all, which is
what exposure, clouds and white balance do. Each mode U_k is a picture that comes and goes as a
whole, such as the light of a lamp, and a_k is its course.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array, Mask
from .steady import median_in_time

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
