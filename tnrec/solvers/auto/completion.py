"""Completion by the blend of models that best predicts observed entries hidden in gaps' shapes."""

from dataclasses import dataclass

import numpy as np

from ...axes import Layout, band_axis, is_picture, is_series
from ...support.arrays import Index, where_true
from ..problem import Problem
from ..result import Solution
from .bench import Bench
from .blending import Blend, Evidence, Shares, describe, normalised, rms
from .candidate import Limits, SelectionJob, limits_of
from .chooser import Race
from .folds import folds_like
from .gaps import Gaps, kinds_of_gap, surroundings
from .itemwise import item_by_item
from .models import COMPLETION
from .preparation import Prepared

_THROUGH_ALL_BANDS = 0.97  # how often the way along the bands must meet no data
_ALIKE = 0.3  # the largest difference in `surroundings` between a fair test and the job
_NEGLIGIBLE = 0.02  # a share of the gaps too small to withhold the error for
_EXACT = 1e-3  # of the data's spread; so small an error is only where a solver stopped
_FEWEST_WITNESSES = 2.5  # pieces that the error must come from, in effect

_TOO_LITTLE = "too little is observed to hide any of it"
_UNLIKE = "no observed entries are placed as the gaps are, as on a lattice or under wide clouds"
_NO_UNITS = "some items have no observation, so their units are unknown"
_TOO_CLOSE = "hidden entries came back exactly, to within the solver's tolerance"
_SETTLED = "the choice was made on a sample"
_TOO_FEW = "the error in the test came from only one or two places"


@dataclass(frozen=True)
class _Choice:
    """The blend for one kind of gap, and its expected RMS error or why that is unknown."""

    gaps: Gaps
    shares: Shares
    error: float | str


def complete(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """For each kind of gap, test the models that suit the layout, and blend the best of them.

    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`, and `holdout_rmse`: the error to expect in the gaps. If that is `None`,
    `holdout_withheld` says why.
    """
    prepared = Prepared.of(problem)
    layout, estimate, form = prepared.layout, prepared.problem.data.copy(), prepared.form
    final = Bench(prepared.problem, where_true(prepared.wanted))
    if not len(final.wanted[0]):
        nothing = {"choice": "tiled", "holdout_rmse": None, "holdout_withheld": "there are no gaps"}
        return Solution(prepared.restore(estimate), details=nothing, layout=prepared.roles)

    time = form.order[0] if form and is_series(layout) else None
    band = band_axis(estimate.shape, layout)
    choose = _as_settled if problem.settled.binding else _choose
    choices = [
        choose(gaps, final, prepared, limits_of(tol, max_iter))
        for gaps in kinds_of_gap(final.wanted, final.problem.mask, band, time)
    ]
    problem.settled.note("blends", {_name(each.gaps): _by_name(each.shares) for each in choices})
    for choice in choices:
        estimate[choice.gaps.entries] = sum(
            share * final.predict(member)[choice.gaps.members]
            for member, share in choice.shares.items()
        )
    converged = all(final.fit(member).converged for choice in choices for member in choice.shares)
    details = _details(choices, problem) | prepared.findings
    return Solution(prepared.restore(estimate), converged, details=details, layout=prepared.roles)


def _choose(gaps: Gaps, final: Bench, prepared: Prepared, limits: Limits) -> _Choice:
    problem, layout, form = final.problem, prepared.layout, prepared.form
    band = band_axis(problem.data.shape, layout)
    folds, mismatch = folds_like(gaps, problem, band, form if is_series(layout) else None)
    job = _job(gaps, prepared, limits, testable=mismatch <= _ALIKE)
    candidates = [candidate for model in COMPLETION for candidate in model(job)]
    # What suits a picture is known. On other data even a harder test is better than none.
    if not folds or (is_picture(layout) and not job.testable):
        blend = normalised({candidate: candidate.untested for candidate in candidates})
        return _Choice(gaps, blend, _UNLIKE if folds else _TOO_LITTLE)

    benches = [Bench(problem, fold.scored, fold.hidden) for fold in folds]
    errors = Race(final, rms, keeps_yardsticks=job.kind == "runs").run(candidates, benches)
    evidence = Evidence.of(errors, folds)
    blend = _common_blend(evidence, final, layout, len(gaps.entries[0]))
    hidden = np.concatenate([fold.scored for fold in folds], axis=1)
    scored = tuple(hidden[:, : len(evidence.pieces)])
    shares: Shares = blend
    tested: Shares = blend
    if form and job.kind == "runs":
        shares, tested = item_by_item(evidence, blend, scored, gaps.entries, form, final.seconds)
    if not job.testable:
        return _Choice(gaps, shares, _UNLIKE)
    return _Choice(gaps, shares, _expected_error(evidence, tested, scored, gaps, prepared))


def _as_settled(gaps: Gaps, final: Bench, prepared: Prepared, limits: Limits) -> _Choice:
    """The blend that a sample gave for such gaps, or else the one that needs no test."""
    job = _job(gaps, prepared, limits, testable=False)
    candidates = [candidate for model in COMPLETION for candidate in model(job)]
    shares = (final.problem.settled.get("blends") or {}).get(_name(gaps), {})
    blend = normalised({each: shares.get(each.name, 0) for each in candidates})
    return _Choice(
        gaps, blend or normalised({each: each.untested for each in candidates}), _SETTLED
    )


def _job(gaps: Gaps, prepared: Prepared, limits: Limits, testable: bool) -> SelectionJob:
    problem, layout = prepared.problem, prepared.layout
    band = band_axis(problem.data.shape, layout)
    kind = "dead bands" if gaps.kind == "slices" and gaps.axis == band else gaps.kind
    whole_pixels = surroundings(gaps.entries, problem.mask)[band].min() > _THROUGH_ALL_BANDS
    return SelectionJob(
        problem, layout, limits, kind, whole_pixels, testable, prepared.form, prepared.periods
    )


def _by_name(shares: Shares) -> dict[str, float]:
    return {member.name: float(np.mean(share)) for member, share in shares.items()}


def _common_blend(evidence: Evidence, final: Bench, layout: Layout, gap_count: int) -> Blend:
    members = None
    if is_series(layout):
        evidence, members = evidence.tamed(), evidence.peers()
    blend = evidence.best_blend(final.seconds, members)
    return evidence.hedged(blend, gap_count, familiar=is_picture(layout) or is_series(layout))


def _expected_error(
    evidence: Evidence, shares: Shares, scored: Index, gaps: Gaps, prepared: Prepared
) -> float | str:
    """The blend's RMS error in a fair test, or why even that says little about the gaps."""
    errors, items = evidence.errors_of(shares), prepared.items
    if items and gaps.axis == items.axis:
        return _NO_UNITS
    if rms(errors) <= _EXACT * prepared.problem.data[scored].std():
        return _TOO_CLOSE
    if evidence.witnesses(shares) < _FEWEST_WITNESSES:
        return _TOO_FEW
    if not items:
        return rms(errors)
    # The test may favour other items than the gaps do, so the size of the units is the gaps'.
    units = items.units_at(scored)
    return rms(errors * units) * rms(items.units_at(gaps.entries)) / (rms(units) or 1)


def _details(choices: list[_Choice], problem: Problem) -> dict[str, str | float | None]:
    names = {describe(choice.shares) for choice in choices}
    by_kind = "; ".join(f"{describe(each.shares)} in {_name(each.gaps)}" for each in choices)
    details: dict[str, str | float | None] = {"choice": names.pop() if len(names) == 1 else by_kind}
    shares = [(float(choice.gaps.members.mean()), choice.error) for choice in choices]
    for share, reason in shares:
        if isinstance(reason, str) and share > _NEGLIGIBLE:
            return details | {"holdout_rmse": None, "holdout_withheld": reason}
    square = sum(share * error**2 for share, error in shares if not isinstance(error, str))
    return details | {"holdout_rmse": float(np.sqrt(square)) * problem.data_range}


def _name(gaps: Gaps) -> str:
    names = {"holes": "holes", "narrow": "narrow gaps", "runs": "gaps in time"}
    return names.get(gaps.kind, f"empty slices of axis {gaps.axis}")
