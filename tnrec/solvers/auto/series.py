"""The models of series, as candidates. See `models` for how they join the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...axes import is_series
from ...support.arrays import Array, nan_median
from ..own import plain
from ..own.series import completion, robust
from ..own.series.gaussian import can_learn_basis
from ..own.series.preprocessing import PowerTransform, SeriesAxes, in_time_order
from ..own.series.robust import spike_candidates
from ..problem import Problem
from ..published.truncated import lrtc_tnn
from ..result import Solution
from . import costs
from .candidate import Candidate, Limits, SelectionJob, afresh

_QUICK_TNN: Limits = {"rho": 1.15, "tol": 1e-3}  # as accurate, in a third of the steps
LARGE = 100_000  # entries, from which the time of a test matters
_ROUGH_COVARIANCE: Limits = {"max_iter": 6}
_LONGEST_SIDE = 400  # of a tensor whose unfoldings are cheap to shrink
_NOISY = 0.5  # the `_noise_share`, which is 1 for white noise
_CROWDED = 0.1  # the share of suspects from which they hide each other
_FEW_ITEMS = 24  # so few may well be unrelated quantities


def item_means(job: SelectionJob) -> Iterator[Candidate]:
    """Each item's own mean."""
    if job.form and is_series(job.layout):
        fit = afresh(plain.item_means, job.form.order[2])
        yield Candidate("item means", fit, costs.per_entry(1e-8), yardstick=True)


def covariance(job: SelectionJob) -> Iterator[Candidate]:
    """With time left whole, with time cut at the period, and with each item alone."""
    if not (form := job.form):
        return

    is_large = job.problem.data.size > LARGE

    def candidate(name: str, form: SeriesAxes, joint: bool, likely: bool) -> Candidate:
        fit = afresh(completion.solve, form, joint, **job.limits)
        rough = afresh(completion.solve, form, joint, **(job.limits | _ROUGH_COVARIANCE))
        return Candidate(name, fit, costs.of_covariance, rough if is_large else None, likely)

    has_cycles = False
    if job.periods:
        cut = form.cut_at(job.periods[0])
        has_cycles = can_learn_basis(cut.shape)
        yield candidate(f"covariance (period {cut.period})", cut, joint=True, likely=has_cycles)
    # Many sensors that plainly repeat themselves are better served by their cycles.
    is_cyclic = has_cycles and len(job.periods) > 1 and form.shape[2] > _FEW_ITEMS
    yield candidate("covariance", form, joint=True, likely=not (is_large and is_cyclic))
    _, cycles, items = form.shape
    if cycles == 1 and 1 < items <= _FEW_ITEMS:
        yield candidate("covariance of each item", form, joint=False, likely=True)


def truncated(job: SelectionJob) -> Iterator[Candidate]:
    """`lrtc-tnn` needs three axes, so a matrix must have a period to be cut at."""
    if (form := _cut_form(job)) and min(form.shape) > 1:
        yield Candidate(
            f"lrtc-tnn (period {form.period})" if form.period else "lrtc-tnn",
            afresh(_truncated, form, _QUICK_TNN | job.limits),
            costs.of_unfoldings(form.shape),
            likely=max(form.shape) <= _LONGEST_SIDE,
        )


def despiking(job: SelectionJob) -> Iterator[Candidate]:
    """Robust PCA by `covariance`. It changes nothing but spikes, so it wins unless clearly beaten.

    But a tensor of series that is swamped by noise or outliers needs low rank.
    """
    form = _cut_form(job)
    if form and (form.uncut_shape[1] == 1 or not _is_swamped(form.with_nan(job.problem))):
        fit = afresh(robust.despike, form, **job.limits)
        yield Candidate("covariance", fit, costs.of_covariance, untested=2)


def _is_swamped(series: Array) -> bool:
    """Whether a sample of the items is crowded with suspects, or the series are mostly noise."""
    items = in_time_order(series).T[:: -(-series.shape[2] // _FEW_ITEMS)]
    suspects = np.concatenate([spike_candidates(item[~np.isnan(item)])[0] for item in items])
    return (
        int(np.count_nonzero(suspects)) > _CROWDED * len(suspects) or _noise_share(series) > _NOISY
    )


def _noise_share(series: Array) -> float:
    """In the usual item, the usual step in time over the usual distance between two readings."""
    items = series.shape[2]
    steps = nan_median(np.abs(np.diff(series, axis=0, prepend=np.nan)).reshape(-1, items).T)
    readings = series.reshape(-1, items).T
    spreads = np.sqrt(2) * nan_median(np.abs(readings - nan_median(readings)[:, None]))
    varied = (spreads > 0) & ~np.isnan(steps)
    return float(np.median(steps[varied] / spreads[varied])) if varied.any() else 0.0


def _cut_form(job: SelectionJob) -> SeriesAxes | None:
    period = next(iter(job.periods), None)
    return job.form.cut_at(period) if job.form and is_series(job.layout) else None


def _truncated(problem: Problem, form: SeriesAxes, options: Limits) -> Solution:
    """On the same even scale as `covariance`, but from each item's floor.

    Counts are products of a sensor's size, a day's and an hour's only if zero means none.
    """
    mask, transform = form.apply(problem.mask), PowerTransform.fit(form.with_nan(problem))
    scores = transform.apply(form.with_nan(problem))
    floors = scores.min(axis=(0, 1), initial=0, where=mask)
    scores = np.where(mask, scores - floors, 0.0)
    fit = lrtc_tnn(replace(problem, data=scores, mask=mask), **options)
    return Solution(form.undo(transform.undo(fit.estimate + floors)), fit.converged)
