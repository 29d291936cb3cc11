"""Completion by the blend of models that best predicts observed entries hidden in gaps' shapes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...axes import is_picture
from ...support.arrays import Array
from ...support.chunks import by_slices, scatter, where_true
from ..folds import CENSORED, UNLIKE, GapAxes, GapGroup, censored, fold_of_peaks, group_gaps
from ..problem import Problem
from ..result import Solution
from .models import SelectionJob, candidates_for
from .preparation import Limits, Prepared, limits_of
from .stacking import (
    FEWEST_PIECES,
    Blend,
    ValidationErrors,
    at,
    describe,
    effective_size,
    normalised,
    untested,
)
from .validation import (
    EXACT,
    FREE,
    Candidate,
    FitCache,
    affordable,
    folds_for,
    rms,
    spare_the_favourite,
    successive_halving,
)

_NEGLIGIBLE = 0.05  # a share of the gaps too small to withhold the error for
_MOST_SHARED_ITEMS = 63  # with more, a block may hold other items than the sample did

_NO_GAPS = "there are no gaps"
_TOO_LITTLE = "too little is observed to hide any of it"
_NO_UNITS = "some items have no observation, so their units are unknown"
_TOO_CLOSE = "hidden entries came back exactly, to within the solver's tolerance"
_TOO_FEW = "the error in the test came from only one or two places"
_SETTLED = "the choice was made on a sample"


@dataclass(frozen=True)
class _Choice:
    """The blend for one kind of gap, and its validation or why that says nothing of the error."""

    gaps: GapGroup
    blend: Blend
    validation: ValidationErrors | str


def complete(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Validate the models that suit the layout on hidden entries, and blend the best of them.

    The hidden entries have the shapes of the gaps, and each kind of gap gets its own blend. `tol`
    and `max_iter` apply to each model; by default each has its own `tol`.

    The details hold the `choice`, and `holdout_rmse`: the error to expect in the gaps. If that is
    `None`, `holdout_withheld` says why. Tables and series also get `holdout_rmse_by_item`.
    """
    prepared = Prepared.of(problem)
    limits = limits_of(tol, max_iter)
    mask, form, estimate = prepared.problem.mask, prepared.form, prepared.problem.data.copy()
    final = FitCache(prepared.problem, where_true(prepared.wanted))
    if not len(final.wanted[0]):
        nothing = {"choice": "tiled", "holdout_rmse": None, "holdout_withheld": _NO_GAPS}
        return Solution(prepared.restore(estimate), details=nothing, layout=prepared.roles)

    stride = prepared.problem.stack.stride
    axes = GapAxes.of(mask.shape, prepared.layout, form.order[2] if form else None, stride)
    choices = [
        _as_settled(SelectionJob(prepared, gaps, limits, is_fair=False))
        if problem.settled.binding
        else _choose(prepared, gaps, limits, final, estimate)
        for gaps in group_gaps(final.wanted, mask, axes)
    ]
    problem.settled.note("blends", {each.gaps.name: _stored(each, prepared) for each in choices})

    values = np.zeros(len(final.wanted[0]))
    for choice in reversed(choices):  # so that a hole's blend fades into those around it
        gaps, blended = choice.gaps, _blended(choice.blend, final, axes)
        by_slices(_fade_in, values, blended, gaps.members if gaps.fade is None else gaps.fade)
    scatter(estimate, final.wanted, values)
    converged = all(final.converged[each.name] for choice in choices for each in choice.blend)
    is_censored = censored(estimate, mask, final.wanted, axes.across, axes.time)
    details = {"choice": _describe(choices), **_expected_errors(choices, prepared, is_censored)}
    details |= prepared.findings
    return Solution(prepared.restore(estimate), converged, details=details, layout=prepared.roles)


def _choose(
    prepared: Prepared, gaps: GapGroup, limits: Limits, final: FitCache, scratch: Array
) -> _Choice:
    """Validate the candidates for one kind of gap. The gaps of `scratch` are overwritten."""
    problem, axes = prepared.problem, gaps.axes
    folds, is_fair = folds_for(gaps, problem)
    candidates = candidates_for(SelectionJob(prepared, gaps, limits, is_fair))
    # What suits a picture is known. On other data even an unfair test is better than none.
    if not folds or (is_picture(axes.layout) and not is_fair):
        return _Choice(gaps, untested(candidates), UNLIKE if folds else _TOO_LITTLE)

    def validate(entrants: list[Candidate]) -> tuple[Blend, ValidationErrors]:
        errors = successive_halving(entrants, caches)
        validation = ValidationErrors.of(errors, folds, axes.across)
        blend: Blend = (weights := validation.blend(final.seconds))
        if axes.is_table and gaps.kind == "narrow":
            members = [each for each in errors if each in weights or final.seconds(each) <= FREE]
            blend = validation.by_item(weights, members, problem.data.shape[axes.across])
        scatter(scratch, final.wanted, _blended(blend, final, axes))
        return blend, validation

    likely = affordable(candidates, final)
    caches = [FitCache(problem, fold.scored, fold) for fold in folds]
    is_scant = len(folds) == 1 and len(np.unique(folds[0].pieces)) < FEWEST_PIECES
    if is_scant and gaps.kind == "holes" and is_picture(axes.layout):
        spare_the_favourite(likely, caches[0], axes.across)
    blend, validation = validate(likely)
    if peaks := fold_of_peaks(gaps, scratch):
        folds, caches = [peaks], [FitCache(problem, peaks.scored, peaks)]
        blend, validation = validate(likely)
    if screened := {each: each.misfit for each in candidates if each.misfit and each not in likely}:
        # A model that holds for the truth is no further from an estimate than the truth is.
        bound = rms(validation.of_blend(blend)) * np.sqrt(len(final.wanted[0]) / scratch.size)
        misfits = {misfit: misfit(scratch) for misfit in set(screened.values())}
        if late := [each for each in screened if misfits[screened[each]] <= bound]:
            blend, validation = validate([each for each in candidates if each in likely + late])
    lacks_units = prepared.items and gaps.axis == prepared.items.axis
    why = CENSORED if peaks else _NO_UNITS if lacks_units else None if is_fair else UNLIKE
    return _Choice(gaps, blend, why or validation)


def _blended(blend: Blend, final: FitCache, axes: GapAxes) -> Array:
    """The blend's values at all the wanted entries."""
    items, in_order = final.wanted[axes.across], sorted(blend, key=lambda one: bool(one.start))
    if len(blend) == 1:
        return final.predict(in_order[0])
    return np.asarray(sum(at(blend[one], items) * final.predict(one, blend) for one in in_order))


def _fade_in(values: Array, others: Array, weights: Array) -> None:
    values += weights * (others - values)


# The choice that blocks share: for each kind of gap, the weights by name. A list has a weight for
# each item, in the caller's order.


def _stored(choice: _Choice, prepared: Prepared) -> dict[str, Any]:
    back = np.argsort(prepared.item_order(choice.gaps.axes.across))
    return {
        each.name: weight[back].tolist()
        if isinstance(weight, np.ndarray) and len(weight) <= _MOST_SHARED_ITEMS
        else float(np.mean(weight))
        for each, weight in choice.blend.items()
    }


def _as_settled(job: SelectionJob) -> _Choice:
    """The blend that a sample gave for such gaps, or else the one that needs no validation."""
    gaps, candidates = job.gaps, candidates_for(job)
    stored = (job.problem.settled.get("blends") or {}).get(gaps.name, {})
    known = {each: np.array(stored[each.name]) for each in candidates if each.name in stored}
    count = job.problem.data.shape[gaps.axes.across]
    if known and len(known) == len(stored) and all(w.shape == (count,) for w in known.values()):
        order = job.prepared.item_order(gaps.axes.across)
        return _Choice(gaps, {each: weight[order] for each, weight in known.items()}, _SETTLED)
    weights = normalised({each: float(weight.mean()) for each, weight in known.items()})
    return _Choice(gaps, weights or untested(candidates), _SETTLED)


# The details


def _describe(choices: list[_Choice]) -> str:
    if len(names := {describe(each.blend) for each in choices}) == 1:
        return names.pop()
    return "; ".join(f"{describe(each.blend)} in {each.gaps.name}" for each in choices)


def _expected_errors(
    choices: list[_Choice], prepared: Prepared, is_censored: Array
) -> dict[str, Any]:
    """The RMS error to expect in all the gaps, and in those of each item of a table."""
    axes, count, data = choices[0].gaps.axes, len(is_censored), prepared.problem.data
    units, scale = prepared.units_along(axes.across), prepared.given.data_range
    gap_counts, known_counts, squares = np.zeros((3, count))
    is_tested, reasons, by_piece, spread = np.zeros(count, bool), {CENSORED: 0}, [], 0.0
    for choice in choices:
        gaps, validation = choice.gaps, choice.validation
        gap_counts += (counts := gaps.counts)
        if isinstance(validation, str):
            reasons[validation] = reasons.get(validation, 0) + counts.sum()
            continue
        found = validation.of_blend(choice.blend) ** 2 * gaps.difficulty(validation.folds, data)
        by_piece.append(np.bincount(validation.pieces, found) * counts.sum() / len(found))
        spread = max(spread, data[validation.folds[0].scored].std())
        own, is_own = validation.item_means(found, count)
        is_own &= gaps.axis != axes.across
        known_counts += counts
        squares += counts * np.where(is_own, own, found.mean()) * units**2
        is_tested |= is_own
    reasons[CENSORED] += gap_counts[is_censored].sum()
    if by_piece:  # of all kinds together, since one that is exact adds nothing to the others' error
        totals = np.concatenate(by_piece)
        is_exact = totals.sum() <= known_counts.sum() * (EXACT * spread) ** 2
        if is_exact or effective_size(totals) < FEWEST_PIECES:
            reasons[_TOO_CLOSE if is_exact else _TOO_FEW], is_tested[:] = gap_counts.sum(), False

    details: dict[str, Any] = {"holdout_rmse": None}
    if reasons := {why: n for why, n in reasons.items() if n > _NEGLIGIBLE * gap_counts.sum()}:
        details["holdout_withheld"] = next(iter(reasons))
    else:
        details["holdout_rmse"] = scale * float(np.sqrt(squares.sum() / known_counts.sum()))
    if axes.is_table:
        is_known = is_tested & ~is_censored & (known_counts > (1 - _NEGLIGIBLE) * gap_counts)
        by_item = scale * np.sqrt(squares / np.maximum(known_counts, 1))
        details["holdout_rmse_by_item"] = [
            float(by_item[item]) if is_known[item] else None
            for item in np.argsort(prepared.item_order(axes.across))
        ]
    return details
