"""Robust PCA of a cube under mixed noise. This is tnrec's own method, and has no guarantee."""

from dataclasses import replace

import numpy as np

from ....support.arrays import Array, Mask, known_median
from ...layout import COLOURS
from ...problem import Problem
from ...result import Solution
from ..bands import Bands, band_axis
from ..lines.faults import Lines, with_lines, without_faulty_lines
from ..tiled import robust as tiled
from . import finish
from .ends import find_ends
from .model import Model
from .spectra import LEAST_NOISE

TOL = 0.1
MAX_ITER = 200
FAINT = 0.02  # of a band's spread; so little noise is left alone

_FALL = 0.65  # of the floor, in a round; with under half of the entries observed it takes several
_QUIETEST = 0.1  # the share of the bands whose noise may be under the last floor
_FEW_NOISY_BANDS = 0.05  # a share of the bands that is not worth the slow denoiser
_MOST_DEAD_BANDS, _FEWEST_STUCK = 0.2, 10  # a share of the bands, and readings in each
_NOTICEABLE = 1e-3  # a share of outliers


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
    converged = _settle(model, problem, tol, max_iter)

    stripes = finish.remove_shared_stripes(model) | Lines(model.rows.found, model.columns.found)
    finish.make_scene(model, closely=bool(np.mean(model.deviations() > FAINT) > _FEW_NOISY_BANDS))
    finish.add_what_one_band_shows(model)
    rare = finish.add_rare_materials(model, _blank_pixels(problem, bands.axis))
    kept |= _leave_faint_noise(model, bands.values)

    deviations, shares = model.deviations(), [each.outlier_share for each in model.readings]
    present = {
        "dense noise": np.median(deviations) > FAINT,
        "impulses": min(np.mean(shares), np.mean(model.mask & (model.weights < 0.1))) > _NOTICEABLE,
        "stripes": stripes,
        "dead lines": dead,
    }
    details = {
        "noise": [kind for kind, found in present.items() if found],
        "rank": model.spectra.basis.shape[1],
        "band_noise": _by_band(bands, deviations * np.ravel(bands.spread) * problem.data_range),
        "relative_noise": float(np.median(deviations)),
        "band_outliers": _by_band(bands, np.array(shares)),
        "stripes": stripes.listed(bands),
        "dead_lines": dead.listed(bands),
        "rare_pixels": np.transpose(np.unravel_index(rare, mask.shape[1:])).tolist(),
    }
    scene = _within_its_ends(model)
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


def _leave_faint_noise(model: Model, values: Array) -> Mask:
    """In bands with faint noise, put the clean readings back. Say which are as they came."""
    clean = (model.weights > 0.5) & (model.deviations() <= FAINT)[:, None, None]
    residual = model.residual()
    untouched: Mask = clean & (residual == values - model.scene)
    np.add(model.scene, residual, out=model.scene, where=clean)
    return untouched


def _within_its_ends(model: Model) -> Array:
    """Clip the scene where the sensor clipped, and well outside what each band has shown."""
    for scene, values, readings in zip(model.scene, model.values, model.readings, strict=True):
        low, high = values.min(), values.max()  # gaps hold the band's middle
        scene.clip(low - (high - low) / 2, high + (high - low) / 2, out=scene)
        for end in readings.ends:
            if end.clips:
                (np.maximum if end.side < 0 else np.minimum)(scene, end.value, out=scene)
    return model.scene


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
    changes = bands.arrange(mended.data - fit.estimate)
    noise = 1.5 * known_median(
        np.where(bands.mask, np.abs(changes), np.nan).reshape(len(changes), -1)
    )
    details = {
        "rank": len(changes),
        "band_noise": _by_band(bands, noise * problem.data_range),
    }
    return with_lines(replace(fit, details=fit.details | details | lines), lines)


def _by_band(bands: Bands, values: Array) -> list[float | None]:
    """A value for every band of the data, with `None` where a band has no reading."""
    given = iter(values.tolist())
    return [next(given) if live else None for live in bands.live]
