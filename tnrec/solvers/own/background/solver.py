"""Separate the background of a video from what moves in front of it."""

import numpy as np

from ...problem import Problem
from ...result import Solution
from .clip import Clip
from .foreground import Foreground, inlying
from .start import first_scene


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

    background = clip.as_given(scene.frames()) * np.float64(clip.spread)
    share = np.where(problem.mask, clip.as_given(foreground.trace), 1)
    estimate = problem.data + share * (background - problem.data)
    by_pixel = clip.as_given(foreground.object).astype(float)
    if "band" in clip.layout:
        by_pixel = by_pixel.squeeze(clip.layout.index("band"))
    details = {"foreground": by_pixel, "modes": len(scene.pictures) - 1}
    return Solution(estimate, move <= tol, details=details, layout=clip.layout)
