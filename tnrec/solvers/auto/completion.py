"""Completion by the blend of models that best predicts observed entries hidden in gaps' shapes."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import where_true
from ..layout import Layout, is_picture
from ..own.bands import band_axis
from ..problem import Problem
from ..result import Solution
from .bench import Bench
from .blending import Blend, Evidence, describe, normalised, rms
from .candidate import Job, Limits, limits_of
from .chooser import Race
from .folds import folds_like
from .gaps import Gaps, kinds_of_gap, surroundings
from .items import Items
from .models import COMPLETION
from .preparation import Prepared

_THROUGH_ALL_BANDS = 0.97  # how often the way along the bands must meet no data
_ALIKE = 0.3  # the largest difference in `surroundings` between a fair test and the job
_NEGLIGIBLE = 0.02  # a share of the gaps too small to withhold the error for
_EXACT = 1e-3  # of the data's spread; so small an error is only where a solver stopped
_FEWEST_WITNESSES = 2.5  # pieces that the error must come from, in effect

_TOO_LITTLE = "too little is observed to hide any of it"
_UNLIKE = "no observed entries are placed as the gaps are, which happens on a lattice"
_NO_UNITS = "some items have no observation, so their units are unknown"
_TOO_CLOSE = "hidden entries came back exactly, to within the solver's tolerance"
_TOO_FEW = "the error in the test came from only one or two places"


@dataclass(frozen=True)
class _Choice:
    """The blend for one kind of gap, and its expected RMS error or why that is unknown."""

    gaps: Gaps
    blend: Blend
    error: float | str


def complete(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """For each kind of gap, test the models that suit the layout, and blend the best of them.

    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`, and `holdout_rmse`: the error to expect in the gaps. If that is `None`,
    `holdout_withheld` says why.
    """
    prepared = Prepared.of(problem)
    layout, estimate = prepared.layout, prepared.problem.data.copy()
    if problem.mask.all():
        nothing = {"choice": "tiled", "holdout_rmse": None, "holdout_withheld": "there are no gaps"}
        return Solution(prepared.restore(estimate), details=nothing, layout=layout)

    final = Bench(prepared.problem, where_true(~prepared.problem.mask))
    choices = [
        _choose(gaps, final, layout, limits_of(tol, max_iter), prepared.items)
        for gaps in kinds_of_gap(final.wanted, estimate.shape, band_axis(estimate.shape, layout))
    ]
    for choice in choices:
        parts = (share * final.predict(member) for member, share in choice.blend.items())
        estimate[choice.gaps.entries] = sum(parts, np.zeros(()))[choice.gaps.members]
    converged = all(final.fit(member).converged for choice in choices for member in choice.blend)
    details = _details(choices, problem)
    return Solution(prepared.restore(estimate), converged, details=details, layout=layout)


def _choose(
    gaps: Gaps, final: Bench, layout: Layout, limits: Limits, items: Items | None
) -> _Choice:
    problem = final.problem
    band = band_axis(problem.data.shape, layout)
    folds, mismatch = folds_like(gaps, problem, band)
    kind = "dead bands" if gaps.axis == band else gaps.kind
    whole_pixels = surroundings(gaps.entries, problem.mask)[band].min() > _THROUGH_ALL_BANDS
    job = Job(problem, layout, limits, kind, whole_pixels, testable=mismatch <= _ALIKE)
    candidates = [candidate for model in COMPLETION for candidate in model(job)]
    # What suits a picture is known. On other data even a harder test is better than none.
    if not folds or (is_picture(layout) and not job.testable):
        blend = normalised({candidate: candidate.untested for candidate in candidates})
        return _Choice(gaps, blend, _UNLIKE if folds else _TOO_LITTLE)

    benches = [Bench(problem, fold.scored, fold.hidden) for fold in folds]
    errors = Race(final, rms).run(candidates, benches)
    evidence = Evidence.of(errors, folds)
    blend = evidence.hedged(
        evidence.best_blend(final.seconds), len(gaps.entries[0]), is_picture(layout)
    )
    if not job.testable:
        return _Choice(gaps, blend, _UNLIKE)
    spread = float(np.concatenate([problem.data[fold.scored] for fold in folds]).std())
    return _Choice(gaps, blend, _expected_error(evidence, blend, spread, gaps, items))


def _expected_error(
    evidence: Evidence, blend: Blend, spread: float, gaps: Gaps, items: Items | None
) -> float | str:
    """The blend's RMS error in a fair test, or why even that says little about the gaps."""
    error = rms(evidence.errors_of(blend))
    if items and gaps.axis == items.axis:
        return _NO_UNITS
    if error <= _EXACT * spread:
        return _TOO_CLOSE
    if evidence.witnesses(blend) < _FEWEST_WITNESSES:
        return _TOO_FEW
    return error * (items.unit_at(gaps.entries) if items else 1)


def _details(choices: list[_Choice], problem: Problem) -> dict[str, str | float | None]:
    names = {describe(choice.blend) for choice in choices}
    by_kind = "; ".join(f"{describe(each.blend)} in {_name(each.gaps)}" for each in choices)
    details: dict[str, str | float | None] = {"choice": names.pop() if len(names) == 1 else by_kind}
    shares = [(float(choice.gaps.members.mean()), choice.error) for choice in choices]
    for share, reason in shares:
        if isinstance(reason, str) and share > _NEGLIGIBLE:
            return details | {"holdout_rmse": None, "holdout_withheld": reason}
    square = sum(share * error**2 for share, error in shares if not isinstance(error, str))
    return details | {"holdout_rmse": float(np.sqrt(square)) * problem.data_range}


def _name(gaps: Gaps) -> str:
    if gaps.axis is None:
        return "holes" if gaps.kind == "holes" else "narrow gaps"
    return f"empty slices of axis {gaps.axis}"
