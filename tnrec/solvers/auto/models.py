"""The models that `auto` chooses from. Each describes itself as candidates for a job.

To add a model, write such a function and put it in `MODELS`. Unfinished restores store the names
of the candidates. Costs are seconds on one core, fitted to timings; only their ratios and their
order of magnitude matter, so another machine needs no others.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.fft

from ...algebra.lapack import eigenvalues
from ...algebra.transform import conjugate_frequencies
from ...axes import COLOURS, Layout, has_order, has_plane, is_picture, is_series
from ...support.arrays import Array
from ...support.masks import unobserved_slices
from ...support.threads import parallel_map
from ..folds import GapGroup
from ..own import cp, multivariate, plain
from ..own.atlas import CELL
from ..own.bands import StandardisedBands, on_all_axes
from ..own.interpolation import thin_plate
from ..own.series import completion as covariance
from ..own.series.gaussian import can_learn_basis
from ..own.series.preprocessing import PowerTransform, SeriesAxes
from ..own.subspace.solver import rpca as subspace
from ..own.tiled.completion import complete_whole, refine_with_groups
from ..problem import MergedAxes, Problem
from ..published.biharmonic import biharmonic
from ..published.lrtc import lrtc_mcp
from ..published.truncated import lrtc_tnn
from ..result import Solution
from .preparation import Limits, Prepared
from .validation import FREE, SLOW, Candidate

Cost: TypeAlias = Callable[[Problem], float]

# Priors: for a model that is worth a test, one that often wins, and one that needs no test.
_POSSIBLE, _LIKELY, _UNRIVALLED = 0.03, 1.0, 4.0
_SET_UP = 0.03  # seconds that an iterative model takes on the smallest input
_MOST_UNKNOWNS = 250_000  # for a direct solve, whose time and memory grow faster than they do
_FEW_ITEMS = 24  # so few may well be unrelated quantities
_TNN: Limits = {"truncation": 0.2, "rho": 1.15, "tol": 1e-3}  # keeps peaks; a third of the steps
_CLOSE_FIT: Limits = {"tol": 2e-4, "outer_steps": 2}
_FAR_OFFSET = 100  # times the range; the Gram matrices of the t-SVD would lose the signal
# Parameters for each entry, in a model of low rank. With more, any photo or series passes for one.
_PICTURE_FREEDOM, _SERIES_FREEDOM = 0.2, 0.05
_SCREEN_SIDE, _SCREEN_SLICES = 160, 32  # that `tubal_misfit` looks at


@dataclass(frozen=True)
class SelectionJob:
    """One kind of `gaps` to fill. `limits` has the user's `max_iter`, and `tol` if there is one.

    `is_fair` says whether there are folds like these gaps.
    """

    prepared: Prepared
    gaps: GapGroup
    limits: Limits
    is_fair: bool

    @property
    def problem(self) -> Problem:
        return self.prepared.problem

    @property
    def layout(self) -> Layout:
        return self.prepared.layout

    @property
    def band(self) -> int:
        """The axis of the bands, or of the items."""
        return self.gaps.axes.across

    @property
    def has_dead_bands(self) -> bool:
        return self.gaps.axis == self.band


def candidates_for(job: SelectionJob) -> list[Candidate]:
    """Those that refine another's estimate come last, when the others' errors are known."""
    candidates = [each for model in MODELS for each in model(job)]
    return sorted(candidates, key=lambda each: each.start is not None)


def _per_entry(seconds: float, set_up: float = 0) -> Cost:
    return lambda problem: set_up + seconds * problem.data.size


# Plain fills


def _means(job: SelectionJob) -> Iterator[Candidate]:
    if is_picture(job.layout):
        return
    if job.gaps.axes.is_table:
        fit = partial(plain.item_means, axis=job.band)
        yield Candidate("item means", fit, _per_entry(1e-8), _POSSIBLE)
    if not is_series(job.layout):
        prior = _POSSIBLE if job.is_fair or has_order(job.layout) else _LIKELY
        yield Candidate("mean", plain.mean, _per_entry(1e-8), prior)
    yield Candidate("slice means", plain.slice_means, _per_entry(5e-8), _POSSIBLE)


def _linear(job: SelectionJob) -> Iterator[Candidate]:
    """Where the steps are uneven, no other model knows how far apart they are."""
    stack, picture = job.problem.stack, is_picture(job.layout)
    for axis, role in enumerate((*job.layout[:2], *stack.roles) if stack.is_folded else job.layout):
        if role not in ("time", "depth"):
            continue
        priors: dict[Callable[..., Solution], float] = {plain.linear: _POSSIBLE}
        if is_series(job.layout) and job.gaps.kind == "narrow" and 1 in job.problem.data.shape:
            priors[plain.cubic] = _POSSIBLE
        if (positions := job.problem.positions.get(role)) is not None:
            if job.gaps.kind != "slices":
                priors[plain.cubic] = _POSSIBLE if picture else _LIKELY
                priors[plain.linear] = priors[plain.cubic]
            elif axis in unobserved_slices(stack.unfold(job.problem.mask)):
                priors[plain.cubic] = _LIKELY if job.is_fair else _UNRIVALLED
        band = job.band if role in stack.roles and stack.neighbours else None
        for fill, prior in priors.items():
            fit = partial(on_all_axes(fill), axis=axis, positions=positions)
            yield Candidate(f"{fill.__name__} in {role}", fit, _per_entry(1e-7), prior, band)


def _smooth(job: SelectionJob) -> Iterator[Candidate]:
    """In a hole in smooth data, the exact biharmonic fill is far better than the iterative one."""
    if not has_plane(job.layout):
        return
    if job.gaps.kind == "holes" and np.count_nonzero(~job.problem.mask) <= _MOST_UNKNOWNS:
        yield Candidate("biharmonic", _fit_biharmonic, _per_entry(1.5e-7), _POSSIBLE, job.band)
    else:
        yield Candidate("smooth fill", thin_plate, _per_entry(1.5e-7), _POSSIBLE, job.band)


def _fit_biharmonic(problem: Problem) -> Solution:
    bands = StandardisedBands.of(problem)
    filled = biharmonic(bands.values.transpose(1, 2, 0), bands.mask.transpose(1, 2, 0))
    return Solution(bands.restore(filled.transpose(2, 0, 1), keep=bands.mask))


# Pictures


def _tiled(job: SelectionJob) -> Iterator[Candidate]:
    if is_series(job.layout):
        return
    shape, stack, gaps = job.problem.data.shape, job.problem.stack, job.gaps
    picture, ordered = is_picture(job.layout), has_order(job.layout)
    fit: Callable[[Problem], Solution] = partial(complete_whole, **job.limits)
    tiled = Candidate("tiled", fit, partial(_tiled_seconds, job.band), _LIKELY * ordered, job.band)
    yield tiled

    if picture and shape[job.band] <= COLOURS and gaps.kind != "holes" and not job.has_dead_bands:
        # The other bands of a pixel, or a stroke's surroundings, leave groups little to add.
        is_likely = gaps.through_bands and (gaps.is_scattered or gaps.kind == "slices")
        prior = _LIKELY * is_likely if job.is_fair else _UNRIVALLED
        name = "tiled with patch groups"
        yield Candidate(name, refine_with_groups, _groups_seconds, prior, job.band, start=tiled)

    def as_bands(name: str, axis: int, prior: float) -> Candidate:
        return Candidate(
            name,
            lambda problem: fit(replace(problem, stack=MergedAxes())),
            lambda problem: _tiled_seconds(axis, replace(problem, stack=MergedAxes())),
            prior,
            axis,
        )

    if stack.neighbours and not job.has_dead_bands:
        # Clouds that no other frame can borrow hide the next frames too. Any clear frame says more.
        is_cloudy = gaps.kind == "narrow" and not gaps.is_scattered
        prior = (_LIKELY if job.is_fair else _UNRIVALLED) if is_cloudy else _POSSIBLE
        yield as_bands("tiled on separate bands", job.band, prior)
    # An inferred layout may be wrong. But a picture's dead band is no stripe to be painted over.
    may_differ = not picture or (job.problem.layout is None and not job.has_dead_bands)
    for axis in range(3) if may_differ and not stack.is_folded else ():
        height, width = np.delete(shape, axis)
        if axis != job.band and min(height, width) >= CELL and shape[axis] <= height * width:
            yield as_bands(f"tiled (band axis {axis})", axis, _POSSIBLE * (ordered and not picture))


def _tiled_seconds(band: int, problem: Problem) -> float:
    """More bands take more, and dearer, steps. Frames and slices cost as much as a dozen."""
    bands = 12 if problem.stack.neighbours else min(max(problem.data.shape[band], 3), 30)
    return math.sqrt(bands) * (_SET_UP / 2 + 4e-7 * problem.data.size)


def _groups_seconds(problem: Problem) -> float:
    """Only the patches that hold a gap get a group."""
    grouped = min(8 * int(np.count_nonzero(~problem.mask)), problem.data.size)
    return _SET_UP + 3e-7 * problem.data.size + 5e-6 * grouped


def _subspace(job: SelectionJob) -> Iterator[Candidate]:
    if job.prepared.may_be_cube and not job.has_dead_bands:
        bands = job.problem.data.shape[job.band]
        cost = _per_entry(1e-6 + 5e-5 / bands, 3 * _SET_UP)
        fit = partial(subspace, **job.limits)
        yield Candidate("subspace", fit, cost, 3 * _POSSIBLE, job.band)


# Series and tables


def _covariance(job: SelectionJob) -> Iterator[Candidate]:
    """With time left whole, with time cut at the period, and with each item alone."""
    if not (form := job.prepared.form):
        return

    (steps, cycles, items), periods = form.shape, job.prepared.periods

    def candidate(name: str, form: SeriesAxes, joint: bool, prior: float) -> Candidate:
        fit = partial(covariance.solve, axes=form, joint=joint, **job.limits)
        # Much data is learnt in a few iterations, and a long and narrow table in fewer still.
        cost, is_long = covariance.seconds(form, joint), steps > 100 * items and items <= _FEW_ITEMS
        rough = partial(fit, max_iter=4 if is_long else 6) if is_long or cost > SLOW else None
        return Candidate(name, fit, lambda _: cost, prior, rough=rough)

    yield candidate("covariance", form, True, _POSSIBLE if has_plane(job.layout) else _LIKELY)
    if periods:
        cut = form.cut_at(periods[0])
        prior = _LIKELY * can_learn_basis(cut.shape)
        yield candidate(f"covariance (period {cut.period})", cut, True, prior)
    if cycles == 1 and 1 < items <= _FEW_ITEMS:
        yield candidate("covariance of each item", form, False, _POSSIBLE)


def _truncated(job: SelectionJob) -> Iterator[Candidate]:
    """`lrtc-tnn` needs three axes, so a matrix must have a period to be cut at."""
    if not (job.prepared.form and is_series(job.layout)):
        return
    form = job.prepared.form.cut_at(next(iter(job.prepared.periods), None))
    if min(form.shape) > 1:
        sides = sum(min(side, math.prod(form.shape) // side) for side in form.shape)
        yield Candidate(
            f"lrtc-tnn (period {form.period})" if form.period else "lrtc-tnn",
            partial(_fit_truncated, form=form, options=_TNN | job.limits),
            _per_entry(1e-8 * (sides + 100), _SET_UP),
            _POSSIBLE if form.period else _LIKELY,
        )


def _fit_truncated(problem: Problem, form: SeriesAxes, options: Limits) -> Solution:
    """On the same even scale as `covariance`, but from each item's floor.

    Counts are products of a sensor's size, a day's and an hour's only if zero means none.
    """
    mask, transform = form.apply(problem.mask), PowerTransform.fit(form.with_nan(problem))
    scores = transform.apply(form.with_nan(problem))
    floors = scores.min(axis=(0, 1), initial=0, where=mask)
    scores = np.where(mask, scores - floors, 0.0)
    fit = lrtc_tnn(replace(problem, data=scores, mask=mask), **options)
    return Solution(form.undo(transform.undo(fit.estimate + floors)), fit.converged)


def _multivariate(job: SelectionJob) -> Iterator[Candidate]:
    has_features = job.problem.data.shape[job.band] > 1 and job.gaps.kind != "slices"
    if has_features and not is_picture(job.layout):
        fit = partial(multivariate.complete, axis=job.band, **job.limits)
        cost = partial(multivariate.seconds, axis=job.band)
        prior = _LIKELY if job.gaps.axes.is_table and not has_order(job.layout) else _POSSIBLE
        yield Candidate("multivariate normal", fit, cost, prior)


# Low rank


def _low_rank(job: SelectionJob) -> Iterator[Candidate]:
    """The paper's model along each tube axis, and CP. Where nothing is known, the paper's leads."""
    shape, picture, series = job.problem.data.shape, is_picture(job.layout), is_series(job.layout)
    freedom = min(_SERIES_FREEDOM if series else _PICTURE_FREEDOM, job.problem.mask.mean() / 1.5)
    misfits = {
        axis: partial(_misfit, job.problem.stack, axis, freedom)
        for axis in ([job.band] if picture else range(3))  # any cube has low rank across its bands
    }

    def possible(cost: Cost) -> float:
        """They cannot be validated on patches, so a cube must be small."""
        is_small_cube = shape[job.band] > COLOURS and cost(job.problem) < 4 * FREE
        return _POSSIBLE * (not picture or is_small_cube)

    for axis in (1, 2, 0):
        if (short := int(np.delete(shape, axis).min())) == 1 and series:
            continue  # a vector has no rank to lose
        each, set_up = np.multiply([2e-7 * math.sqrt(short), _SET_UP], 4 if series else 1)
        cost, fit = _per_entry(each, set_up), partial(_fit_lrtc, tube_axis=axis, **job.limits)
        prior = 0 if series else possible(cost)
        if axis == 1 and job.is_fair and not (picture or series):
            prior = _LIKELY
        name = f"lrtc-mcp (tube axis {axis})"
        yield (first := Candidate(name, fit, cost, prior, misfit=misfits.get(axis)))
        # Data of exactly low rank is worth more digits, and a further step may find it at last.
        fit = partial(_fit_lrtc, tube_axis=axis, **(_CLOSE_FIT | job.limits))
        cost, prior = _per_entry(4 * each, 4 * set_up), 4 * min(prior, _POSSIBLE)
        yield replace(
            first, name=f"a closer {name}", fit=fit, seconds=cost, prior=prior, start=first
        )
    if sorted(shape)[1] > 1:
        # A CP rank bounds the tubal rank along any axis.
        misfit = misfits[min(misfits, key=shape.__getitem__)]
        fit = partial(on_all_axes(cp.complete), **job.limits)
        # On series `lrtc-tnn` and the multivariate normal stand in, which overfit less.
        prior = 0 if series else possible(cp.seconds)
        yield Candidate("CP", fit, cp.seconds, prior, misfit=misfit, may_stall=True)


def _fit_lrtc(problem: Problem, start: Array | None = None, **options: Any) -> Solution:
    observed = problem.observed_values()
    origin, unit = float(np.clip(0, observed.min(), observed.max())), float(np.ptp(observed))
    if not 0 < _FAR_OFFSET * unit < abs(origin):
        origin, unit = 0, 1
    if start is not None:
        options["start"] = problem.stack.unfold((start - origin) / unit) * problem.data_range
    shifted = replace(problem, data=(problem.data - origin) / unit * problem.mask)
    fit = on_all_axes(lrtc_mcp)(shifted, **options)
    return Solution(fit.estimate * unit + origin, fit.converged)


def _misfit(stack: MergedAxes, tube_axis: int, freedom: float, estimate: Array) -> float:
    return tubal_misfit(stack.unfold(estimate), tube_axis, freedom)


def tubal_misfit(estimate: Array, tube_axis: int, freedom: float) -> float:
    """The RMS distance to the nearest tensor with `freedom` parameters for each of its entries.

    Rows and columns of a tensor of low tubal rank form one too, so a large one is thinned out.
    """
    tube_axes = (tube_axis, *range(3, estimate.ndim))
    slices = np.moveaxis(estimate, tube_axes, range(len(tube_axes)))
    down, across = (-(-side // _SCREEN_SIDE) for side in slices.shape[-2:])
    slices = slices[..., ::down, ::across]
    if slices.shape[-2] > slices.shape[-1]:
        slices = slices.mT
    *lengths, short, long = slices.shape
    ranks = np.arange(1, short + 1)
    rank = np.count_nonzero(ranks * (short + long - ranks) <= freedom * short * long)

    # The real transform leaves out conjugate slices, which have the same singular values.
    conjugates, last = conjugate_frequencies(tuple(lengths)).ravel(), lengths[-1]
    frequencies = np.arange(0, len(conjugates), -(-len(conjugates) // _SCREEN_SLICES))
    stored = np.where(frequencies % last <= last // 2, frequencies, conjugates[frequencies])
    halves, counts = np.unique(stored, return_counts=True)
    spectrum = scipy.fft.rfftn(slices, axes=range(len(lengths)), norm="ortho")
    spectrum = spectrum[np.unravel_index(halves, lengths)]
    beyond = parallel_map(lambda one: eigenvalues(one @ one.conj().T)[rank:].sum(), [*spectrum])
    return math.sqrt(max(np.average(beyond, weights=counts), 0) / (short * long))


MODELS = (
    *(_means, _linear, _smooth, _tiled, _subspace),
    *(_covariance, _truncated, _multivariate, _low_rank),
)
