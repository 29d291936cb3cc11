"""Robust PCA of a cube under mixed noise. This is tnrec's own method, and has no guarantee."""

from dataclasses import replace

import numpy as np

from ....axes import COLOURS, band_axis
from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from ..bands import Bands
from ..lines.faults import Lines, with_lines, without_faulty_lines
from ..tiled import robust as tiled
from . import findings, finish
from .ends import find_ends
from .model import Model
from .spectra import LEAST_NOISE

TOL = 0.1
MAX_ITER = 200

_FALL = 0.65  # of the floor, in a round; with under half of the entries observed it takes several
_QUIETEST = 0.1  # the share of the bands whose noise may be under the last floor
_MOST_DEAD_BANDS, _FEWEST_STUCK = 0.2, 10  # a share of the bands, and readings in each


def rpca(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Fit Y = A Z + stripes + noise + outliers, with few spectra A and their denoised images Z.

    With X = A Z the scene and D a denoiser for white noise of unit size, a round is::

        W = each reading's probability of being clean, by EM in each band
        S = the stripes that the lines of W (Y - X) show
        T = X + W (Y - S - X) / mean(W)
        A, noise = factor analysis of T;  Z = D(A' T / noise)

    No band's noise is taken to be under a floor, which falls from the band's spread to `tol` times
    the noise of the quiet bands. So a reading is rejected only once the fit can be trusted. The
    idea of denoising the images is that of Zhuang and Bioucas-Dias, "Fast hyperspectral image
    denoising and inpainting based on low-rank and sparse representations", IEEE JSTARS 2018.

    A picture of up to four bands has no subspace to learn. It loses its stripes and dead lines,
    and `tiled` does the rest.
    """
    problem = _without_dead_bands(problem)
    bands = Bands.each_in_its_unit(problem)
    if len(bands.values) <= COLOURS:
        return _of_a_picture(problem, bands, max_iter)

    dead = Lines.dead(bands.values, bands.mask)
    mask = bands.mask & ~dead.entries()
    ends, plateaus = zip(*map(find_ends, bands.values, mask), strict=True)
    kept = np.array(plateaus)
    model = Model(bands.values, mask & ~kept, list(ends))
    units = np.ravel(bands.spread)
    if (noise := problem.settled.get("band noise")) is not None:
        model.known_noise = np.array(noise)[bands.live] / units
    converged = _settle(model, problem, tol, max_iter)
    noise = np.zeros(len(bands.live))
    noise[bands.live] = model.deviations() * units
    problem.settled.note("band noise", noise.tolist())

    stripes = finish.remove_shared_stripes(model) | Lines(model.rows.found, model.columns.found)
    finish.make_scene(model)
    finish.add_what_one_band_shows(model)
    rare = finish.add_rare_materials(model, _blank_pixels(problem, bands.axis))
    kept |= finish.leave_faint_noise(model)

    details = findings.of_a_cube(model, bands, stripes, dead, rare)
    scene = finish.within_its_ends(model)
    del model  # its arrays would otherwise add to the peak of memory
    return Solution(bands.restore(scene, kept), converged, details=details)


def _settle(model: Model, problem: Problem, tol: float, max_iter: int) -> bool:
    """Improve the model while the floor falls. Say whether it fell far enough."""
    live = model.mask.any(axis=0)
    fall = _FALL ** np.clip(2 * model.mask.sum() / max(live.sum() * len(model.mask), 1), 0.3, 1)
    for step in range(max_iter):
        model.improve(max(floor := fall**step, LEAST_NOISE))
        distance = floor / np.quantile(model.deviations(), _QUIETEST)
        problem.report("subspace", distance)
        if distance <= tol:
            return True
    return False


def _without_dead_bands(problem: Problem) -> Problem:
    """A few bands that are stuck at an end of the data's range count as missing."""
    axis = band_axis(problem.data.shape, problem.layout)
    plane = tuple(other for other in range(3) if other != axis)
    lows, highs = _extremes(problem, plane)
    stuck = (lows == highs) & ((lows == lows.min()) | (highs == highs.max()))
    stuck &= problem.mask.sum(plane, keepdims=True) >= _FEWEST_STUCK
    stuck &= (lows < highs).any()
    if not 0 < stuck.mean() <= _MOST_DEAD_BANDS:
        return problem
    return problem.without(np.broadcast_to(stuck, problem.mask.shape))


def _blank_pixels(problem: Problem, axis: int) -> Mask:
    lows, highs = _extremes(problem, (axis,))
    blank: Mask = np.moveaxis(lows == highs, axis, 0)
    return blank


def _extremes(problem: Problem, axes: tuple[int, ...]) -> tuple[Array, Array]:
    return (
        problem.data.min(axes, keepdims=True, initial=np.inf, where=problem.mask),
        problem.data.max(axes, keepdims=True, initial=-np.inf, where=problem.mask),
    )


def _of_a_picture(problem: Problem, bands: Bands, max_iter: int) -> Solution:
    mended, lines = without_faulty_lines(problem, fewest=1)
    fit = tiled.rpca(mended, max_iter=max_iter)
    details = findings.of_a_picture(bands, mended.data - fit.estimate)
    return with_lines(replace(fit, details=fit.details | details | lines), lines)
