"""Robust PCA by one model, chosen from what is found in the data.

=======================================================  ============
a cube with stripes, dead lines or dense noise           `subspace`
any other picture, unless it is of low rank              `tiled`
series, unless noise or outliers swamp a tensor of them  `covariance`
anything else                                            `trpca-mcp`
=======================================================  ============

Predicting held-out entries is only half of the job, since a stripe predicts itself and a model may
predict well and still change clean entries. So validation overrules the table only by a clear lead.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...axes import COLOURS, PLANE, Layout, band_axis, is_picture, is_series
from ...support.arrays import Array, Index, Mask, nan_median
from ...support.masks import in_unobserved_slices
from ..loops.winsorising import winsorised
from ..own.background.solver import has_moving_objects
from ..own.bands import on_all_axes
from ..own.lines import MIN_CLUSTERS, LineDetails, with_lines, without_faulty_lines
from ..own.series.preprocessing import in_time_order
from ..own.series.robust import despike, intermittent_readings, spike_candidates
from ..own.subspace import solver as subspace
from ..own.tiled import robust as tiled
from ..own.tiled.completion import complete_whole
from ..problem import Problem, SharedParameters
from ..published.trpca import trpca_mcp
from ..result import Solution
from .preparation import Limits, Prepared, limits_of

Models: TypeAlias = dict[str, Callable[[Problem], Solution]]

# Beside many impulses, modest noise is the cube's own, and so are faint stripes.
_MANY_IMPULSES = 0.04  # as a fraction of the readings
_MODEST_NOISE, _FAINT_STRIPES = 0.05, 0.01  # their RMS over the cube, relative to a band's scale
_MAX_NOISE_SCORE, _MIN_STEPS = 4, 300  # sigmas, beyond which lie impulses; and a sample's size
_LOW_QUANTILE, _MIN_LOW_STEP = 0.15, 0.145  # of a Gaussian's sizes, that is 0.19 times their RMS

# A tensor of series is swamped by this much noise (1 is white noise), or this fraction of spikes.
_MAX_NOISE, _MAX_SPIKES = 0.5, 0.1
_SAMPLED_ITEMS = 24

# Validation
_HELD_OUT, _MAX_HELD_OUT = 0.05, 4000  # as a fraction of the observed entries, and as a count
_MIN_Z_SCORE, _MAX_ERROR_RATIO = 2, 0.8  # of a clear lead
_THINNING, _MIN_LINES = 8, 40  # a picture's rank is screened on every eighth row and column
_ROUGH_FIT = {"tol": 0.02, "outer_steps": 1}


def rpca(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Find the kind of data and of damage, and run the model for it.

    There is no blend, since that would keep no entry exactly.
    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`, and what that model found. `advice` names a method that may suit the data better.
    """
    prepared = Prepared.of(problem)
    limits = limits_of(tol, max_iter)
    fit = _solve_noisy_cube(prepared, limits) or _solve_outliers(prepared, limits)
    problem.settled.note("choice", fit.details["choice"])
    advice = {} if problem.settled.binding else _advice(problem, prepared, fit)
    return replace(fit, details=fit.details | advice, layout=prepared.roles)


def _advice(problem: Problem, prepared: Prepared, fit: Solution) -> dict[str, str]:
    """What moves, or looks like dust, may be the scene. Only the user can ask to remove it."""
    if _is_photo(prepared):
        is_untouched = fit.details["choice"] == "tiled" and not fit.details["noise"]
        return {"advice": "trpca-mcp"} if is_untouched else {}
    roles = prepared.roles
    may_be_clip = set(PLANE) <= set(roles) and ("time" in roles or "depth" not in roles)
    return {"advice": "background"} if may_be_clip and has_moving_objects(problem) else {}


def _is_photo(prepared: Prepared) -> bool:
    shape, layout = prepared.given.data.shape, prepared.layout
    return is_picture(layout) and shape[band_axis(shape, layout)] <= COLOURS


# Cubes with mixed noise


def _solve_noisy_cube(prepared: Prepared, limits: Limits) -> Solution | None:
    """The fit of `subspace`, which is quick, if it finds damage that it is the best model for."""
    cube, choice = prepared.given, prepared.given.settled.get("choice")
    if choice not in (None, "subspace") or not prepared.may_be_cube:
        return None
    fit = subspace.rpca(replace(cube, layout=prepared.layout), **limits)
    if not choice and not _has_mixed_noise(cube, fit, prepared.layout):
        return None
    details = {"choice": "subspace", **fit.details}
    return replace(fit, estimate=prepared.finish(fit.estimate), details=details)


def _has_mixed_noise(cube: Problem, fit: Solution, layout: Layout) -> bool:
    """No other model removes faulty lines. `tiled` is better at outliers, and keeps what moves."""
    found, band = fit.details, band_axis(cube.data.shape, layout)
    impulses = np.mean([share for share in found.get("band_outliers", [1]) if share is not None])
    own_noise = impulses > _MANY_IMPULSES and found.get("relative_noise", 0) < _MODEST_NOISE
    height, width = np.delete(cube.data.shape, band)
    striped = sum(len(at["rows"]) * width + len(at["columns"]) * height for at in found["stripes"])
    stripe_rms = found.get("relative_stripes", 0) * np.sqrt(striped / cube.data.size)
    is_dense = "dense noise" in found["noise"]  # beside which a faint stripe may be there by chance
    is_faint = (own_noise or is_dense) and stripe_rms < _FAINT_STRIPES
    if found["dead_lines"] or (striped and not is_faint):
        return True
    may_move = "time" in layout and not striped
    return is_dense and not (own_noise or may_move) and _is_gaussian(cube, fit, band)


def _is_gaussian(cube: Problem, fit: Solution, band: int) -> bool:
    """Whether what the fit took for dense noise is so, and not outliers that are many or small.

    Those leave clean entries between them, so too many residuals equal that of the next band. The
    darker half of the cube is left out, since photon noise is faint there.
    """
    sigmas = np.array([sigma or np.inf for sigma in fit.details["band_noise"]]) / cube.data_range
    data, mask, scene = (
        np.moveaxis(each, band, 2)[::2, ::2] for each in (cube.data, cube.mask, fit.estimate)
    )
    scores = (data - scene) / sigmas
    usable = mask & (scores != 0) & (np.abs(scores) < _MAX_NOISE_SCORE)
    usable &= (data.min() < data) & (data < data.max()) & (scene >= np.median(scene))
    steps = np.abs(np.diff(scores))[usable[..., 1:] & usable[..., :-1]]
    if len(steps) < _MIN_STEPS:
        return True
    return bool(np.quantile(steps, _LOW_QUANTILE) > _MIN_LOW_STEP * np.sqrt(np.mean(steps**2)))


# Outliers


def _solve_outliers(prepared: Prepared, limits: Limits) -> Solution:
    problem, layout, lines = prepared.problem, prepared.layout, LineDetails()
    if is_picture(layout):
        problem = replace(problem, layout=layout)
    if _is_photo(prepared):
        problem, lines = without_faulty_lines(problem, MIN_CLUSTERS)
    sound = _intermittent(prepared)
    models = _models(prepared, sound, limits)
    fit = with_lines(_run_best(problem, models, is_picture(layout)), lines)
    estimate = np.where(sound, problem.data, fit.estimate) if sound.any() else fit.estimate
    details = fit.details | prepared.findings
    return replace(fit, estimate=prepared.restore(estimate), details=details)


def _intermittent(prepared: Prepared) -> Mask:
    """Rain and rare counts, which no model may remove. Only the given data shows where zero is."""
    given, items, form = prepared.given, prepared.items, prepared.form
    if items:
        return items.sort(intermittent_readings(given, items.axis))
    if form and is_series(prepared.layout):
        return intermittent_readings(given, form.order[2])
    return np.zeros_like(given.mask)


def _models(prepared: Prepared, sound: Mask, limits: Limits) -> Models:
    """The models that suit the data, by name. The first is the default."""
    problem, layout, form = prepared.problem, prepared.layout, prepared.form
    shape = problem.data.shape
    local: Models = {"tiled": partial(tiled.rpca_whole, **limits)}
    # The paper's axis comes first. Along another, the slices must be more than vectors.
    axes = [2, *(axis for axis in (1, 0) if np.delete(shape, axis).min() > 1)]
    low_rank: Models = {
        f"trpca-mcp (tube axis {axis})": partial(_trpca, tube_axis=axis, **limits)
        for axis in ([band_axis(shape, layout)] if is_picture(layout) else axes)
    }
    if is_picture(layout):
        return local | low_rank
    if form and is_series(layout):
        form = form.cut_at(next(iter(prepared.periods), None))
        if form.uncut_shape[1] == 1 or not _is_swamped(form.with_nan(problem)):
            series: Models = {"covariance": partial(despike, axes=form, sound=sound, **limits)}
            return series | low_rank | local
    return low_rank | local


@winsorised
def _run_best(problem: Problem, models: Models, is_picture: bool) -> Solution:
    """Run the default model, or one that validation clearly prefers."""
    default = next(iter(models))
    if problem.settled.binding:
        choice = problem.settled.get("choice")
        choice = choice if choice in models else default
        return _named(models[choice](problem), choice)
    fit, choice = models[default](problem), default
    is_clean = problem.mask.all() and np.array_equal(fit.estimate, problem.data)
    trial = replace(problem, settled=SharedParameters())  # it must leave no notes for blocks
    if not is_clean and (not is_picture or _may_be_low_rank(trial)):
        choice = _validate(trial, models)
    return _named(fit if choice == default else models[choice](problem), choice)


def _named(fit: Solution, choice: str) -> Solution:
    return Solution(fit.estimate, fit.converged, details={"choice": choice, **fit.details})


def _trpca(problem: Problem, **options: Any) -> Solution:
    """Low rank would keep a saturated stroke, and says nothing of a slice with no observation.

    So the strokes count as missing, and `tiled` fills such slices in.
    """
    problem = problem.without(tiled.strokes_in(problem))
    fit = on_all_axes(trpca_mcp)(problem, **options)
    estimate = fit.estimate
    if (empty := in_unobserved_slices(problem.mask)).any():
        estimate = complete_whole(replace(problem, data=estimate * ~empty, mask=~empty)).estimate
    return Solution(estimate, fit.converged)


def _is_swamped(series: Array) -> bool:
    """Whether spikes are so many that they hide each other, or the series are mostly noise."""
    count = series.shape[2]
    items = in_time_order(series).T[:: -(-count // _SAMPLED_ITEMS)]
    spikes = np.concatenate([spike_candidates(item[~np.isnan(item)])[0] for item in items])
    if np.count_nonzero(spikes) > _MAX_SPIKES * len(spikes):
        return True
    # In each item: the median step in time, over the median distance between two readings.
    steps = nan_median(np.abs(np.diff(series, axis=0, prepend=np.nan)).reshape(-1, count).T)
    readings = series.reshape(-1, count).T
    spreads = np.sqrt(2) * nan_median(np.abs(readings - nan_median(readings)[:, None]))
    varied = (spreads > 0) & ~np.isnan(steps)
    return bool(varied.any() and np.median(steps[varied] / spreads[varied]) > _MAX_NOISE)


# Validation


def _validate(problem: Problem, models: Models) -> str:
    """The first model, unless a later one predicts held-out entries clearly better.

    That one must beat a constant too, or it could win by smoothing the data away.
    """
    best, *rivals = models
    # Any model would predict a stroke from its own continuation, and be rewarded for it.
    held = _hold_out(problem.mask & ~tiled.strokes_in(problem))
    training, answers = problem.without(held), problem.data[held]
    if not len(answers):
        return best
    errors = {name: model(training).estimate[held] - answers for name, model in models.items()}
    for rival in rivals:
        baselines = errors[best], np.median(answers) - answers
        if all(_is_clearly_smaller(errors[rival], each) for each in baselines):
            best = rival
    return best


def _may_be_low_rank(picture: Problem) -> bool:
    """Whether a few rows and columns predict held-out pixels better than the adjacent pixels do.

    Any rows and columns of a tensor of low tubal rank form one too, so this cheap test suffices.
    """
    band = band_axis(picture.data.shape, picture.layout)
    data, mask = np.moveaxis(picture.data, band, 2), np.moveaxis(picture.mask, band, 2)
    rows, columns = (
        np.linspace(0, side - 1, min(max(side // _THINNING, _MIN_LINES), side)).astype(int)
        for side in data.shape[:2]
    )
    grid = np.ix_(rows, columns)
    held = _hold_out(np.asarray(mask[grid].any(axis=2)))
    around = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)])
    around = around[around.any(axis=1)].T[:, :, None] + [[rows[held[0]]], [columns[held[1]]]]
    adjacent = np.mod(around[0], len(data)), np.mod(around[1], data.shape[1])
    neighbours = nan_median(np.where(mask[adjacent], data[adjacent], np.nan).swapaxes(0, 1))
    scored = mask[grid][held] & ~np.isnan(neighbours)
    if not scored.any():
        return False

    def moved(array: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(array, 2, band))

    training = mask[grid]
    training[held] = False
    sample = replace(picture, data=moved(data[grid] * training), mask=moved(training))
    fit = _trpca(sample, tube_axis=band, **_ROUGH_FIT)
    predicted, answers = np.moveaxis(fit.estimate, band, 2)[held], data[grid][held]
    return _is_clearly_smaller((predicted - answers)[scored], (neighbours - answers)[scored])


def _hold_out(eligible: Mask) -> Index:
    places = np.flatnonzero(eligible)
    count = min(int(_HELD_OUT * len(places)), _MAX_HELD_OUT)
    chosen = np.random.default_rng(0).choice(places, count, replace=False)
    return np.unravel_index(np.sort(chosen), eligible.shape)


def _is_clearly_smaller(errors: Array, others: Array) -> bool:
    """Compare two models' errors. An answer that is far from both predictions is an outlier."""
    inliers = np.minimum(np.abs(errors), np.abs(others)) <= np.abs(errors - others) / 2
    gains = others[inliers] ** 2 - errors[inliers] ** 2
    typical, other = (np.quantile(np.abs(each), 0.4) for each in (errors, others))
    is_significant = gains.sum() > _MIN_Z_SCORE * np.linalg.norm(gains)
    return bool(is_significant and typical < _MAX_ERROR_RATIO * other)
