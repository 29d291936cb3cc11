"""The models that `auto` chooses from. Each describes itself as candidates for a job.

To add a model, write such a function, and put it in `COMPLETION` or `ROBUST_PCA`. Those run in
order, so the cheap and the likely come first.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...axes import COLOURS, Layout, band_axis, has_order, is_picture, is_series
from ...support.arrays import Array
from ...support.masks import in_unobserved_slices
from ..own import plain
from ..own.background.solver import has_moving_objects
from ..own.bands import StandardisedBands, on_all_axes
from ..own.interpolation import thin_plate
from ..own.subspace.solver import rpca as subspace
from ..own.tiled.completion import complete_whole, refine_with_groups
from ..own.tiled.robust import rpca_from, second_pass, strokes_in
from ..problem import MergedAxes, Problem
from ..published.biharmonic import biharmonic
from ..published.lrtc import lrtc_mcp
from ..published.trpca import trpca_mcp
from ..result import Solution
from . import costs, series
from .candidate import Candidate, Limits, SelectionJob, Verdict, afresh
from .screen import tubal_misfit

Outcome = TypeVar("Outcome")

_SMALLEST_PICTURE = 8  # pixels a side
_MOST_UNKNOWNS = 250_000  # for a direct solve, whose time and memory grow faster than they do
_MODEST_NOISE, _MANY_IMPULSES = 0.05, 0.04  # of a band's spread, and of its readings
_FAINT_STRIPES, _FEW_BANDS = 0.15, 0.1  # of a band's spread, and of the bands
_ROBUST_WORK = 1.5  # of `tiled`, relative to its completion
_PAPERS_AXIS = 1  # the tube axis of lrtc-mcp
_CLOSE_FIT: Limits = {"tol": 2e-4, "outer_steps": 2}
# The parameters that a low-rank model can learn from each observation, without and with outliers.
_FREEDOM, _ROBUST_FREEDOM = 0.7, 1 / 3
_PICTURE_FREEDOM = 0.2  # for each entry; with more, any photo passes for one of low rank
_SERIES_FREEDOM, _SERIES_STEPS = 0.05, 4  # the same for series, on which it is so much slower


def _means(job: SelectionJob) -> Iterator[Candidate]:
    if not is_picture(job.layout) and not is_series(job.layout):
        yield Candidate("mean", afresh(plain.mean), costs.per_entry(1e-8))
    if not is_picture(job.layout):
        yield Candidate("slice means", afresh(plain.slice_means), costs.per_entry(5e-8))


def _linear(job: SelectionJob) -> Iterator[Candidate]:
    stack, shape = job.problem.stack, job.problem.data.shape
    for axis, role in enumerate((*job.layout[:2], *stack.roles) if stack.is_folded else job.layout):
        if role in ("time", "depth"):
            yield Candidate(
                f"linear in {role}",
                afresh(on_all_axes(plain.linear), axis),
                costs.per_entry(1e-7),
                band=band_axis(shape, job.layout)
                if role in stack.roles and stack.neighbours
                else None,
                untested=float(is_series(job.layout)),
                yardstick=True,
            )


def _smooth(job: SelectionJob) -> Iterator[Candidate]:
    """In a hole the exact biharmonic fill is worth having. Elsewhere an iterative one will do."""
    if not {"row", "column"} <= set(job.layout):
        return
    band = band_axis(job.problem.data.shape, job.layout)
    if job.kind == "holes" and np.count_nonzero(~job.problem.mask) <= _MOST_UNKNOWNS:
        yield Candidate(
            "biharmonic", afresh(_biharmonic), costs.per_gap(5e-6), band=band, yardstick=True
        )
    else:
        yield Candidate(
            "smooth fill", afresh(thin_plate), costs.per_entry(1.5e-7), band=band, yardstick=True
        )


def _tiled(job: SelectionJob) -> Iterator[Candidate]:
    shape, picture = job.problem.data.shape, is_picture(job.layout)
    if is_series(job.layout):
        return
    band = band_axis(shape, job.layout)
    fit = afresh(complete_whole, **job.limits)
    ordered, stack = has_order(job.layout), job.problem.stack
    tiled = Candidate("tiled", fit, costs.of_tiled(band), likely=ordered, band=band, untested=1)
    yield tiled
    fit = _as_bands(fit)
    if stack.neighbours and not stack.is_folded:
        yield Candidate("tiled on separate bands", fit, _as_bands(costs.of_tiled(band)), band=band)
    if picture and shape[band] <= COLOURS and job.kind not in ("holes", "dead bands"):
        # Where the other bands of a pixel are seen at random, they leave groups little to add.
        likely = job.whole_pixels or not job.testable
        yield Candidate(
            "tiled with patch groups",
            refine_with_groups,
            costs.of_groups,
            likely=likely,
            band=band,
            follows=tiled,
            untested=4,
        )
    # An inferred layout may be wrong. But a picture's dead band is no stripe to be painted over.
    may_differ = not picture or (job.problem.layout is None and job.kind != "dead bands")
    if may_differ and not stack.is_folded:
        for axis in range(3):
            if axis != band and _can_hold_bands(shape, axis):
                name, likely = f"tiled (band axis {axis})", ordered and not picture
                yield Candidate(name, fit, costs.of_tiled(axis), likely=likely, band=axis)


def _as_bands(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Let a fit or a cost take frames and slices for bands, whose order does not count."""
    return lambda problem, *start: function(replace(problem, stack=MergedAxes()), *start)


def _may_be_a_cube(job: SelectionJob) -> bool:
    stack = job.problem.stack
    return not stack.neighbours or (job.problem.layout is None and not stack.is_folded)


def _can_hold_bands(shape: tuple[int, ...], axis: int) -> bool:
    """Whether the other two axes leave room for windows, and more pixels than there are bands."""
    height, width = np.delete(shape, axis)
    return bool(min(height, width) >= _SMALLEST_PICTURE and shape[axis] <= height * width)


def _subspace(job: SelectionJob) -> Iterator[Candidate]:
    shape = job.problem.data.shape
    band = band_axis(shape, job.layout)
    is_cube = {"row", "column"} <= set(job.layout) and shape[band] > COLOURS and _may_be_a_cube(job)
    if is_cube and job.kind != "dead bands":
        yield Candidate(
            "subspace",
            afresh(subspace, **job.limits),
            costs.of_subspace(band),
            band=None if job.kind == "outliers" else band,
            verdict=_verdict_of_subspace,
        )


def _verdict_of_subspace(fit: Solution) -> Verdict:
    """No other model removes faulty lines, and no test would show that. The others are better at
    impulses alone. Beside many impulses, modest noise is more likely the data's own, and so are
    faint stripes in a few bands.
    """
    found = fit.details
    impulses = np.mean([share for share in found.get("band_outliers", [1]) if share is not None])
    is_own = impulses > _MANY_IMPULSES and found.get("relative_noise", 0) < _MODEST_NOISE
    is_faint = found.get("relative_stripes", 0) < _FAINT_STRIPES
    is_rare = len(found["stripes"]) <= _FEW_BANDS * len(found["band_noise"])
    if found["dead_lines"] or (found["stripes"] and not (is_own and is_faint and is_rare)):
        return "takes"
    return "holds" if "dense noise" in found["noise"] and not is_own else "leaves"


def _lrtc(job: SelectionJob) -> Iterator[Candidate]:
    picture, freedom = is_picture(job.layout), _FREEDOM * _observed_share(job)
    if picture:
        freedom = min(freedom, _PICTURE_FREEDOM)
    if in_time := is_series(job.layout):  # they have better models of low rank, unless it is exact
        freedom = min(freedom, _SERIES_FREEDOM)
    # On a table it has nothing to offer, and on a large tensor of series `lrtc-tnn` stands in.
    data = job.problem.data
    is_usual = not in_time or (min(data.shape) > 1 and data.size <= series.LARGE)
    firsts = {
        axis: Candidate(
            f"lrtc-mcp (tube axis {axis})",
            afresh(on_all_axes(lrtc_mcp), tube_axis=axis, **job.limits),
            costs.of_t_svd(axis, steps=_SERIES_STEPS if in_time else 1),
            likely=axis == _PAPERS_AXIS and not picture and is_usual,
            yardstick=axis == _PAPERS_AXIS and is_usual,
            misfit=_misfit(job, axis, freedom),
        )
        for axis in (_PAPERS_AXIS, 2, 0)
        if not in_time or np.delete(data.shape, axis).min() > 1  # a vector has no rank to lose
    }
    yield from firsts.values()
    # Data of exactly low rank is worth more digits, and a further step may find it at last.
    for axis, first in firsts.items():
        yield Candidate(
            f"a closer {first.name}",
            partial(_lrtc_further, tube_axis=axis, **(_CLOSE_FIT | job.limits)),
            costs.of_t_svd(axis, steps=4 * _SERIES_STEPS if in_time else 4),
            likely=not picture and not in_time,
            follows=first,
            misfit=first.misfit,
        )


def _robust_tiled(job: SelectionJob) -> Iterator[Candidate]:
    band, picture = band_axis(job.problem.data.shape, job.layout), is_picture(job.layout)
    yield Candidate(
        "tiled",
        partial(rpca_from, **job.limits),
        costs.of_tiled(band, steps=_ROBUST_WORK),
        band=band if picture else None,
        polish=partial(second_pass, **job.limits),
        untested=float(picture),
    )


def _trpca(job: SelectionJob) -> Iterator[Candidate]:
    picture, freedom = is_picture(job.layout), _ROBUST_FREEDOM * _observed_share(job)
    for axis in (band_axis(job.problem.data.shape, job.layout),) if picture else (2, 1, 0):
        likely = axis == 2 and not picture  # the paper's
        yield Candidate(
            f"trpca-mcp (tube axis {axis})",
            afresh(_trpca_everywhere, tube_axis=axis, **job.limits),
            costs.of_t_svd(axis),
            likely=likely,
            misfit=_misfit(job, axis, freedom),
            untested=float(likely),
        )


COMPLETION = (
    *(_means, series.item_means, _linear, _smooth),
    *(series.covariance, series.truncated, _tiled, _subspace, _lrtc),
)
ROBUST_PCA = (_subspace, series.despiking, _robust_tiled, _trpca)


def advice_on(problem: Problem, roles: Layout) -> dict[str, str]:
    """What moves before a fixed camera is no damage, so only the user can ask for its removal."""
    may_be_clip = {"row", "column"} <= set(roles) and ("time" in roles or "depth" not in roles)
    return {"advice": "background"} if may_be_clip and has_moving_objects(problem) else {}


def _biharmonic(problem: Problem) -> Solution:
    bands = StandardisedBands.of(problem)
    filled = biharmonic(bands.values.transpose(1, 2, 0), bands.mask.transpose(1, 2, 0))
    return Solution(bands.restore(filled.transpose(2, 0, 1), keep=bands.mask))


def _lrtc_further(problem: Problem, start: Array, **options: Any) -> Solution:
    start = problem.stack.unfold(start) * problem.data_range
    return on_all_axes(lrtc_mcp)(problem, start=start, **options)


def _misfit(job: SelectionJob, tube_axis: int, freedom: float) -> Callable[[Array], float]:
    return lambda estimate: tubal_misfit(job.problem.stack.unfold(estimate), tube_axis, freedom)


def _trpca_everywhere(problem: Problem, **options: Any) -> Solution:
    """Low rank would keep a saturated stroke, and says nothing of a slice with no observation.

    So the strokes count as missing, and `tiled` fills such slices in.
    """
    problem = problem.without(strokes_in(problem))
    fit = on_all_axes(trpca_mcp)(problem, **options)
    if not (empty := in_unobserved_slices(problem.mask)).any():
        return fit
    cleaned = replace(problem, data=fit.estimate * ~empty, mask=~empty)
    return replace(fit, estimate=complete_whole(cleaned).estimate)


def _observed_share(job: SelectionJob) -> float:
    return np.count_nonzero(job.problem.mask) / job.problem.mask.size
