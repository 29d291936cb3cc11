"""Robust PCA by low rank in local tiles. This is tnrec's own method, and has no guarantee."""

from dataclasses import replace
from itertools import dropwhile, islice

import numpy as np

from ....axes import band_axis
from ....support.arrays import Array, Mask
from ...loops.winsorising import winsorised
from ...problem import Problem
from ...result import Solution
from ..bands import Bands
from ..folding import as_pictures
from ..pyramid import median_guess
from ..strips import RunningMean, by_strips
from .completion import (
    MAX_ITER,
    RELEARNING,
    complete_around_gaps,
    denoiser_for,
    falling_levels,
    has_structure,
)
from .diagnosis import (
    Saturation,
    dense_noise,
    ends_of,
    find_one_sided,
    find_saturation,
    find_strokes,
)
from .outliers import WILD, Mixture

TOL = 0.02

_TOP, _SECOND_TOP = 1.5, 0.7  # the first level of each pass, in spreads of the data
_MEMORY = 0.5  # the newest step's share in the running means
# Against dense noise: the level in deviations, and the number of passes that are averaged.
_DENOISING, _DENOISING_STACKS = (1.7, 3), (2.7, 5)


@as_pictures
@winsorised
def rpca(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Run `tiled` completion while learning which entries to treat as missing.

    With D_s the denoiser at level s, Y the data and W each entry's probability of being clean::

        R = Y - Z + U;  W = EM step on R;  Z = D_s(Z + 2 W R - U);  U = W R

    R stands in for the error of predicting an entry from the others: the dual U takes out the
    entry's pull on the fit. Entries judged clean come back as they are, unless there is dense noise
    too. The details name the kinds of `noise` that were found.
    """
    return rpca_from(problem, None, tol=tol, max_iter=max_iter)


def look_again(
    problem: Problem, fit: Solution, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """A second pass if there are wild values, some of which got into the first one's start."""
    if WILD not in fit.details["noise"]:
        return fit
    return rpca_from(problem, fit.estimate, tol=tol, max_iter=max_iter)


def rpca_from(
    problem: Problem, start: Array | None, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """`rpca`, from an earlier estimate if there is one. The highest levels would only blur that."""
    strokes = strokes_in(problem)
    bands, fit, mixture = _prepare(problem.without(strokes), start)
    dual, residual = np.zeros_like(fit), np.empty_like(fit)
    mean_fit, mean_weights = (RunningMean(each.copy(), _MEMORY) for each in (fit, mixture.clean))

    levels = falling_levels(problem, len(fit), tol, _TOP)
    if start is not None:
        levels = dropwhile(lambda level: level > max(_SECOND_TOP, tol), levels)
    denoiser, level = denoiser_for(problem.stack, bands.mask), np.inf
    for step, level in enumerate(islice(levels, max_iter)):
        by_strips(_predict, residual, bands.values, fit, dual)
        weights = mixture.update(residual, level)
        guide = _mended(fit, bands.values, weights) if step % RELEARNING == 0 else fit
        by_strips(_pull, residual, dual, fit, weights)
        fit = denoiser(dual, guide, level, step)
        dual, residual = residual, dual
        mean_fit.add(fit)
        mean_weights.add(weights)
        problem.report("tiled", level)

    mean, clean = mean_fit.result(), mean_weights.result()
    kept = clean > 0.5
    repaired = np.where(kept, bands.values, _mended(mean, bands.values, clean))
    found = mixture.kinds() if (bands.mask & ~kept).any() else []
    if strokes.any():
        found.append("saturated strokes")
    if deviation := problem.settled.take("dense noise", lambda: dense_noise(repaired, kept)):
        strength, passes = _DENOISING_STACKS if problem.stack.neighbours else _DENOISING
        versions = (denoiser(repaired, repaired, strength * deviation, n) for n in range(passes))
        repaired = np.mean([*versions], axis=0)
        kept[:] = False
        found.append("dense noise")
    estimate = bands.restore(repaired, kept)
    if has_structure(bands.arrange(problem.mask)):  # such gaps need the care that completion takes
        cleaned = replace(problem, data=estimate * problem.mask)
        estimate = complete_around_gaps(cleaned, max_iter=max_iter).estimate
    if mixture.saturation:  # the fit rings beside a highlight, but the sensor had a limit
        estimate.clip(*ends_of(problem.data, problem.mask), out=estimate)
    return Solution(estimate, level <= tol, details={"noise": found})


def _predict(residual: Array, values: Array, fit: Array, dual: Array) -> None:
    """R = Y - Z + U, in place."""
    np.subtract(values, fit, out=residual)
    residual += dual


def _pull(residual: Array, dual: Array, fit: Array, weights: Array) -> None:
    """Turn the `residual` into W R, and the `dual` into Z + 2 W R - U."""
    residual *= weights
    np.subtract(residual, dual, out=dual)
    dual += residual
    dual += fit


def _mended(fit: Array, values: Array, weights: Array) -> Array:
    """Z + W (Y - Z): the data where it is clean, and elsewhere the fit."""
    mended = np.empty_like(fit)
    by_strips(lambda out, z, y, w: np.add(z, w * (y - z), out=out), mended, fit, values, weights)
    return mended


def strokes_in(problem: Problem) -> Mask:
    """`find_strokes`, whichever axis holds the bands."""
    axis = band_axis(problem.data.shape, problem.layout)
    strokes = find_strokes(np.moveaxis(problem.data, axis, 2), np.moveaxis(problem.mask, axis, 2))
    return np.moveaxis(strokes, 2, axis)


def _prepare(problem: Problem, start: Array | None) -> tuple[Bands, Array, Mixture]:
    """Make a first guess, scale the data by it rather than by the outliers, and diagnose them."""
    bands = Bands.of(problem)
    guess = median_guess(bands.values, bands.mask)
    data, settled = bands.arrange(problem.data), problem.settled
    ends = settled.take(
        "saturation", lambda: find_saturation(data, bands.mask, bands.arrange(bands.restore(guess)))
    )
    saturation = [Saturation(bands.mask & (data == end), share) for end, share in ends]
    trusted = bands.mask.copy()
    for end in saturation:
        trusted &= ~end.doubtful()
    if start is None:
        start = bands.restore(median_guess(bands.values, trusted) if saturation else guess)

    bands = bands.scaled_like(bands.standardise(start))
    guess = bands.standardise(start)
    # Many saturated impulses would leave a skew of their own.
    impulsive = sum(end.share for end in saturation) > 0.02
    filled = np.where(trusted, bands.values, guess)
    one_sided = (
        0.0 if impulsive else settled.take("one-sided", lambda: find_one_sided(filled, trusted))
    )
    return bands, guess, Mixture(bands.mask, saturation, one_sided)
