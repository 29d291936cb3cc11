"""Robust PCA by the model that best predicts entries that were hidden from it."""

from dataclasses import replace

import numpy as np

from ...axes import COLOURS, band_axis, is_picture
from ...support.arrays import Array
from ..loops.winsorising import winsorised
from ..own.lines import MIN_CLUSTERS, LineDetails, with_lines, without_faulty_lines
from ..own.tiled.robust import strokes_in
from ..problem import Problem, SharedParameters
from ..result import Solution
from .bench import Bench
from .candidate import Candidate, Limits, SelectionJob, limits_of
from .chooser import Errors, Race
from .folds import fold_at_random, fold_with_neighbours
from .models import ROBUST_PCA, advice_on
from .preparation import Prepared
from .sites import typical_part

_SIGNIFICANT = 2  # standard errors by which a challenger must be better
_CLEARLY = 0.8  # and its largest error, over its rival's: predicting is only half of the job


def rpca(problem: Problem, *, tol: float | None = None, max_iter: int = 3000) -> Solution:
    """Test the models that suit the layout, and take the best.

    There is no blend, since that would keep no entry exactly.
    `tol` and `max_iter` apply to each model; by default each has its own `tol`. The details hold
    the `choice`, and what that model found. `advice` names a method that may suit the data better.
    """
    prepared, limits = Prepared.of(problem), limits_of(tol, max_iter)
    fit = _unbeaten_scout(prepared, limits) or _best(prepared, limits)
    problem.settled.note("choice", fit.details["choice"])
    advice = {} if problem.settled.binding else advice_on(problem, prepared.roles)
    return replace(fit, details=fit.details | advice, layout=prepared.roles)


def _best(prepared: Prepared, limits: Limits) -> Solution:
    mended, layout, lines = prepared.problem, prepared.layout, LineDetails()
    if is_picture(layout) and mended.data.shape[band_axis(mended.data.shape, layout)] <= COLOURS:
        # Any model would predict a stripe from its own continuation, and keep it.
        mended, lines = without_faulty_lines(replace(mended, layout=layout), MIN_CLUSTERS)
    fit = with_lines(_choose(mended, prepared, limits), lines)
    details = fit.details | prepared.findings
    return replace(fit, estimate=prepared.restore(fit.estimate), details=details)


def _candidates(problem: Problem, prepared: Prepared, limits: Limits) -> list[Candidate]:
    job = SelectionJob(
        problem, prepared.layout, limits, "outliers", form=prepared.form, periods=prepared.periods
    )
    return [candidate for model in ROBUST_PCA for candidate in model(job)]


def _unbeaten_scout(prepared: Prepared, limits: Limits) -> Solution | None:
    """The fit of a candidate that is quick enough to go first, unless a small test beats it."""
    layout = prepared.layout
    scout = _candidates(prepared.given, prepared, limits)[0]
    choice = prepared.given.settled.get("choice")
    if scout.verdict is None or choice not in (None, scout.name):
        return None
    fit = scout.fit(replace(prepared.given, layout=layout), None)
    if (verdict := "takes" if choice else scout.verdict(fit)) == "leaves":
        return None
    if verdict == "holds":
        part = typical_part(prepared.problem, band_axis(prepared.given.data.shape, layout))
        if _is_beaten(replace(part, layout=layout), prepared, limits):
            return None
    details = {"choice": scout.name, **fit.details}
    return replace(fit, estimate=prepared.finish(fit.estimate), details=details)


def _is_beaten(part: Problem, prepared: Prepared, limits: Limits) -> bool:
    """Whether any candidate predicts hidden entries clearly better than the first."""
    if not (fold := fold_with_neighbours(part.mask, band_axis(part.data.shape, part.layout))):
        return False
    bench, answers = Bench(part, fold.scored, fold.hidden), part.data[fold.scored]
    own, *rivals = (bench.predict(each) - answers for each in _candidates(part, prepared, limits))
    return any(_is_clearly_closer(rival, own) for rival in rivals)


@winsorised
def _choose(problem: Problem, prepared: Prepared, limits: Limits) -> Solution:
    candidates = [each for each in _candidates(problem, prepared, limits) if each.verdict is None]
    if is_picture(prepared.layout):
        problem = replace(problem, layout=prepared.layout)
    final, first = Bench(problem, ()), candidates[0]
    if problem.settled.binding:
        by_name = {each.name: each for each in candidates}
        winner = by_name.get(problem.settled.get("choice"), first)
    elif problem.mask.all() and np.array_equal(final.predict(first), problem.data):
        winner = first
    else:
        winner = _best_in_a_test(candidates, final)
    fit = final.fit(winner)
    if winner.polish:
        fit = winner.polish(problem, fit)
    found = fit.details if winner is first else {}
    return Solution(fit.estimate, fit.converged, details={"choice": winner.name, **found})


def _best_in_a_test(candidates: list[Candidate], final: Bench) -> Candidate:
    problem = replace(
        final.problem, settled=SharedParameters()
    )  # a test must leave no notes for blocks
    # Any model would predict a stroke from its own continuation, and be rewarded for it.
    eligible = problem.mask & ~strokes_in(problem)
    if not (fold := fold_at_random(problem, eligible, candidates[0].band)):
        return candidates[0]
    errors = Race(final, _typical).run(candidates, [Bench(problem, fold.scored, fold.hidden)])
    return _winner(errors, problem.data[fold.scored])


def _winner(errors: Errors, answers: Array) -> Candidate:
    """The one with the best claim without a test holds the place until another is clearly better.

    A challenger must beat a constant too. Otherwise it may win by smoothing the data away.
    """
    constant = np.median(answers) - answers
    holder, *challengers = sorted(errors, key=lambda candidate: -candidate.untested)
    for challenger in challengers:
        if all(
            _is_clearly_closer(errors[challenger], rival) for rival in (errors[holder], constant)
        ):
            holder = challenger
    return holder


def _typical(errors: Array) -> float:
    """Their RMS without the outliers: 40% of a Gaussian lies within half its deviation."""
    return 2 * float(np.quantile(np.abs(errors), 0.4))


def _is_clearly_closer(one: Array, other: Array) -> bool:
    """Compare squared errors, leaving out as outliers the answers that side with neither."""
    telling = np.minimum(np.abs(one), np.abs(other)) <= np.abs(one - other) / 2
    gains = other[telling] ** 2 - one[telling] ** 2
    significant = gains.sum() > _SIGNIFICANT * np.linalg.norm(gains)
    return bool(significant and _typical(one) < _CLEARLY * _typical(other))
