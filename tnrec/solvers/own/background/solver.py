"""Separate the background of a video from what moves in front of it."""

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from ..interpolation import median_guess
from .clip import Clip, clip_layout
from .model import Foreground, Scene, first_scene, inlying, median_in_time, noise_of


def rpca(problem: Problem, *, tol: float = 1e-3, max_iter: int = 100) -> Solution:
    """Take data = background + noise + foreground, and find them by turns.

        B = the `Scene` that fits the data best, with each pixel weighed by 1 - P
        P = the probability of `Foreground`, given the residual data - B around each pixel

    It stops once P moves by under `tol` on average. The estimate is B under the foreground and in
    the gaps; elsewhere it is close to the data, noise and all. The details hold P as `foreground`.
    """
    clip = Clip.of(problem)
    scene = first_scene(clip.values, clip.seen)
    residual = clip.values - scene.frames()
    foreground, move = Foreground.of(residual, clip.seen), np.inf
    for _ in range(max_iter):
        weights = (1 - foreground.trace) * inlying(residual, clip.seen)
        scene = scene.fit_frames(clip.values, weights).fit_pictures(clip.values, weights)
        residual = clip.values - scene.frames()
        before, foreground = foreground, Foreground.of(residual, clip.seen)
        move = float(np.abs(foreground.object - before.object).mean())
        problem.report("background", move)
        if move <= tol:
            break

    background = clip.axes.undo(scene.frames()) * np.float64(clip.spread)
    share = np.where(problem.mask, clip.axes.undo(foreground.trace), 1)
    estimate = problem.data + share * (background - problem.data)
    by_pixel = clip.axes.undo(foreground.object).astype(float)
    if "band" in clip.layout:
        by_pixel = by_pixel.squeeze(clip.layout.index("band"))
    details = {"foreground": by_pixel, "modes": len(scene.pictures) - 1}
    return Solution(estimate, move <= tol, details=details, layout=clip.layout)


_FEWEST = 6  # frames, rows and columns
# A longer axis is thinned to between this length and twice that.
_MOST = {"time": 12, "band": 3, "depth": 1, "row": 64, "column": 64}
_LEAST_SEEN = 0.6  # of the entries; with fewer, a median over time is no scene
_STILL = 0.25  # the most noise, as a share of the scene's contrast
_STANDS_OUT = 1.5  # times the noise, for the RMS of the residual
_CONTIGUOUS = 0.4  # the least correlation between the residuals of neighbours
_IN_PLACE = 0.15  # the most `_persistence`; the bands of a cube keep their edges in one place


def shows_moving_things(problem: Problem) -> bool:
    """Whether most pixels stand still, and those that do not form regions that change place."""
    if (clip := _sample(problem)) is None:
        return False
    scene = Scene.of(clip.values, clip.seen)
    for _ in range(2):
        scene = scene.fit_frames(clip.values, inlying(clip.values - scene.frames(), clip.seen))
        scene = scene.shifted(median_in_time(clip.values - scene.frames(), clip.seen))
    residual = (clip.values - scene.frames()) * clip.seen
    noise = noise_of(residual, clip.seen)
    return bool(
        noise < _STILL * scene.pictures.std()
        and residual[clip.seen].std() > _STANDS_OUT * noise
        and min(_contiguity(residual, clip.seen, axis) for axis in (-2, -1)) > _CONTIGUOUS
        and _persistence(residual, clip.seen) < _IN_PLACE
    )


def _sample(problem: Problem) -> Clip | None:
    """Some frames at a low resolution, if the data can be a clip."""
    try:
        layout = clip_layout(problem)
    except InputError:
        return None
    sides = dict(zip(layout, problem.data.shape, strict=True))
    some = tuple(slice(None, None, max(side // _MOST[role], 1)) for role, side in sides.items())
    data, mask = problem.data[some], problem.mask[some]
    if min(sides["time"], sides["row"], sides["column"]) < _FEWEST or mask.mean() < _LEAST_SEEN:
        return None
    return Clip.of(Problem(data, mask, layout=layout))


def _contiguity(residual: Array, seen: Mask, axis: int) -> float:
    lines, shown = np.moveaxis(residual, axis, 0), np.moveaxis(seen, axis, 0)
    return float(np.sum(lines[1:] * lines[:-1]) / (np.sum(lines[1:] ** 2 * shown[:-1]) or 1))


def _persistence(residual: Array, seen: Mask) -> float:
    """The usual correlation between the sizes of slopes, in frames a third of the clip apart."""
    known = (seen[..., 1:] & seen[..., :-1]).reshape(len(seen), -1)
    slopes = np.abs(np.diff(_despeckled(residual, seen))).reshape(known.shape) * known
    slopes -= known * slopes.sum(axis=1, keepdims=True) / (known.sum(axis=1, keepdims=True) + 1)
    lag = len(slopes) // 3
    one, other = slopes[lag:] * known[:-lag], slopes[:-lag] * known[lag:]
    sizes = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    return float(np.median(np.sum(one * other, axis=1) / (sizes + 1e-30)))


def _despeckled(residual: Array, seen: Mask) -> Array:
    """Noise never stays in place, and a few impulses would outweigh all the edges that do."""
    pictures, shown = (each.reshape(-1, *each.shape[-2:]) for each in (residual, seen))
    return median_guess(pictures, shown).reshape(residual.shape)
