"""Separate the background of a video from what moves in front of it."""

import numpy as np

from ....support.arrays import Array
from ...problem import Problem
from ...result import Solution
from .clip import Clip
from .foreground import Foreground, noise_of
from .scene import Scene

_ROBUST_STEPS = 4


def rpca(problem: Problem, *, tol: float = 1e-3, max_iter: int = 100) -> Solution:
    """Take data = background + noise + foreground, and find them by turns.

        B = the `Scene` that fits the data best, with each pixel weighed by 1 - P
        P = the probability of `Foreground`, given the residual data - B around each pixel

    It stops once P moves by under `tol` on average. The estimate is B under the foreground and in
    the gaps; elsewhere it keeps the data, and so its noise. The details hold P as `foreground`.
    """
    clip = Clip.of(problem)
    scene = _first_scene(clip)
    residual = clip.values - scene.frames()
    foreground, move = Foreground.of(residual, clip.seen), np.inf
    for _ in range(max_iter):
        weights = (1 - foreground.trace) * _inlying(residual, clip)
        scene.fit_light(clip.values, weights)
        scene.fit_pictures(clip.values, weights)
        residual = clip.values - scene.frames()
        before, foreground = foreground, Foreground.of(residual, clip.seen)
        move = float(np.abs(foreground.object - before.object).mean())
        problem.report("background", move)
        if move <= tol:
            break

    background = clip.as_given(scene.frames()) * np.float64(clip.spread)
    share = np.where(problem.mask, clip.as_given(foreground.trace), 1)
    estimate = problem.data + share * (background - problem.data)
    by_pixel = clip.as_given(foreground.object).astype(float)
    if "band" in clip.layout:
        by_pixel = by_pixel.squeeze(clip.layout.index("band"))
    details = {"foreground": by_pixel, "modes": len(scene.modes)}
    return Solution(estimate, move <= tol, details=details, layout=clip.layout)


def _first_scene(clip: Clip) -> Scene:
    """A fit that knows no foreground yet, and only gives large residuals less weight."""
    values, seen = clip.values, clip.seen
    scene = Scene.of(values, seen)
    for _ in range(2):
        for _ in range(_ROBUST_STEPS):
            scene.fit_light(values, _inlying(values - scene.frames(), clip))
        scene.restart(values, seen)
    while scene.add_mode(values, seen, noise_of(values - scene.frames(), seen)):
        for _ in range(_ROBUST_STEPS):
            weights = _inlying(values - scene.frames(), clip)
            scene.fit_pictures(values, weights)
            scene.fit_light(values, weights)
    return scene


def _inlying(residual: Array, clip: Clip) -> Array:
    """The weights of a Cauchy fit, and zero in the gaps."""
    weights: Array = clip.seen / (1 + np.square(residual / (2.4 * noise_of(residual, clip.seen))))
    return weights
