"""Completion by low rank in local tiles. This is tnrec's own method, and has no guarantee."""

from collections.abc import Iterator
from itertools import count, islice
from math import exp

import numpy as np

from ....support.arrays import Array
from ...problem import Problem
from ...result import Solution
from ..bands import Bands, smooth_fill
from ..denoisers.waves import denoise, principal_bands

TOL = 0.01
MAX_ITER = 500


def complete(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Fill in the missing entries by ADMM, with `prior.denoise` as the proximal step.

    With D_s the denoiser at level s, P the restriction to the observed entries and Y the data::

        R = P(Y - Z);  Z = D_s(Z + 2 R + U);  U = U + R

    The level falls from above the spread of the data to `tol` times it. The tiles change at every
    step, so the answer is a running mean of Z.
    """
    return complete_along(problem, None, tol=tol, max_iter=max_iter)


def complete_along(
    problem: Problem,
    axis: int | None,
    *,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    start: Array | None = None,
    start_error: float = np.inf,
) -> Solution:
    """`complete` with the bands along `axis`. A `start` of known RMS error saves early steps."""
    if problem.mask.all():
        return Solution(problem.data.copy())
    bands = Bands.of(problem, axis)
    observed = bands.mask.astype(np.float32)
    fit = smooth_fill(bands.values, observed) if start is None else bands.standardise(start)
    dual, mean = np.zeros_like(fit), fit.copy()
    first = max(5 * start_error / bands.spread, 5 * tol)
    levels = (level for level in falling_levels(len(fit), tol) if level <= first or level <= tol)

    level = np.inf
    for step, level in enumerate(islice(levels, max_iter)):
        misfit = observed * (bands.values - fit)
        fit += misfit
        if step % 3 == 0:
            basis = principal_bands(fit)
        dual += misfit
        fit += dual
        fit = denoise(fit, basis, level, step)
        mean += 0.3 * (fit - mean)
        problem.report("tiled", level)

    return Solution(bands.restore(mean, keep=bands.mask), converged=level <= tol)


def falling_levels(band_count: int, tol: float) -> Iterator[float]:
    """Levels from 1.5 to the first one within `tol`.

    They fall slowly at first, while the large structures settle, and more slowly for many bands.
    """
    pace = 13 * np.clip(band_count / 3, 1, 10) ** (1 / 3)
    for step in count():
        level = 1.5 * exp(-((step / pace) ** 1.5))
        yield level
        if level <= tol:
            return
