"""A first fit of the background, which knows no foreground yet, and the search for its modes."""

import numpy as np
from scipy.ndimage import uniform_filter

from ....algebra import lapack
from ....support.arrays import Array, Mask
from .foreground import inlying, noise_of
from .scene import Scene, flat, some_pixels
from .steady import steady_median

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
