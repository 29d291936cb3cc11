"""Robust PCA of series: remove the spikes, and leave all else exactly as it is."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median, percentile_filter
from scipy.special import pdtrc, stdtr

from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from .completion import MAX_ITER, TOL, solve
from .gaussian import can_learn_basis
from .preprocessing import SeriesAxes, in_time_order, periods_of, runs_across_cuts

_MIN_SCORE = 3.5  # standard deviations from which a reading is a candidate

# Tests across the items, and against the model
_COINCIDENCE_P = 1e-4  # the p-value under which simultaneous candidates are one real event
_BULK = (0.15, 0.85)  # the quantiles between which an item's usual readings lie
_MAX_EVENT = 30  # times the width of an item's bulk; no real event is larger
_DEGREES_OF_FREEDOM = 8  # of Student's t, for clean readings
_FALSE_DISCOVERY_RATE = 0.1

# Intermittent items, such as rain or rare counts
_MOSTLY_ZERO, _OFTEN_ZERO = 0.75, 0.25  # of the readings; the latter only if the rest are erratic
_ERRATIC = 0.6  # the median change, over the median positive reading
_MAX_NEGATIVE = 0.2  # faults, for each positive reading
_TAIL_RATIO, _TAIL_RATIO_OF_ONE = 5, 100  # of an amount to the next smaller: among many, and alone
_FEW_AMOUNTS = 5  # fewer do not show their own scale

# The Hampel filter of one item
_RADIUS = 3  # neighbours on each side; a wider peak is no spike
_PASSES = 3  # since spikes that lie close together mask each other
_NOISE_WINDOW = 41  # readings
_HALF_SIGMA_PERCENTILE = 40  # about this percentage of a Gaussian lies within half a sigma
_MIN_LOCAL_NOISE = 0.6  # times an item's overall noise
# Counts that seldom change need this fraction and number of changes, for a change to be noise.
_MIN_CHANGE_FRACTION, _MIN_CHANGES = 0.03, 10
_FALSE_PLATEAUS = 0.05  # the expected number of runs of spikes in an item that pass for a plateau
_ABOVE_PLATEAU = 2.5  # times a plateau's height; a higher reading is a spike on top of it
_MIN_CODE_COUNT = 5  # readings of one extreme value, for it to be a fault code
_SLOPE_RATIO = 6  # a spike's least height over its neighbours, relative to the slope towards it
_SLOPE_BY_CHANCE = 2  # times the item's median difference; this much of a slope is discounted
_VARIATION_RATIO = 2.5  # the same height, relative to the mean difference between its neighbours


def rpca(
    problem: Problem, *, period: int | None = None, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Replace each spike by its conditional mean under `covariance`, and fill the gaps.

    A reading is a spike if all of these hold::

        it departs abruptly from its item's readings before and after it (a Hampel filter)
        other items do not depart with it, nor its own item at that time on other days
        it is far from the prediction of the model, fitted without the candidates

    The last threshold controls the false discovery rate, so it is high where spikes are rare.
    Rain and rare counts are no spikes: see `intermittent_readings`.
    """
    axes = SeriesAxes.of(problem)
    axes = axes.cut_at(period or next(iter(periods_of(problem, axes)), 1))
    fit = despike(problem, axes, intermittent_readings(problem, axes.order[2]), tol, max_iter)
    return replace(fit, parameters={"period": axes.period or 1})


def despike(
    problem: Problem, axes: SeriesAxes, sound: Mask, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """`rpca` on given `axes`. The `sound` readings are kept."""
    candidates, noise = _candidates(problem, axes, sound)
    # The model does not tie a cycle's end to the next one's start, so its fills step there.
    if not can_learn_basis(axes.shape) or runs_across_cuts(axes.with_nan(problem)):
        axes = axes.cut_at(None)
    fit, spikes = Solution(problem.data), candidates.copy()
    if candidates.any() or not problem.mask.all():
        fit = solve(problem.without(candidates), axes, tol=tol, max_iter=max_iter)
        scores = np.abs(problem.data - fit.estimate)[candidates] / noise
        spikes[candidates] = scores >= _fdr_threshold(scores, int(problem.mask.sum()))
        if (spikes != candidates).any() and (spikes.any() or not problem.mask.all()):
            fit = solve(problem.without(spikes), axes, tol=tol, max_iter=max_iter)
    estimate = np.where(problem.mask & ~spikes, problem.data, fit.estimate)
    return replace(fit, estimate=estimate, details={"noise": ["spikes"] if spikes.any() else []})


def _candidates(problem: Problem, axes: SeriesAxes, sound: Mask) -> tuple[Mask, Array]:
    """The abrupt readings that are no shared event, and the local noise at each of those."""
    values, mask = axes.apply(problem.data), axes.apply(problem.mask)
    signs, noise, codes = _screen_items(values, mask)
    is_no_event = _is_too_large(values, mask) | (codes > 0) | ~_is_shared(signs, mask)
    candidates = axes.undo((signs != 0) & is_no_event) & ~sound
    return candidates, axes.undo(noise)[candidates]


def _screen_items(values: Array, mask: Mask) -> Array:
    """The two results of `spike_candidates`, and that of `_may_be_fault_code`, at each reading."""
    steps, cycles, items = values.shape
    found = np.zeros((3, items, cycles * steps))
    lines = zip(in_time_order(values).T, in_time_order(mask).T, strict=True)
    for item, (line, known) in enumerate(lines):
        found[:, item, known] = *spike_candidates(line[known]), _may_be_fault_code(line[known])
    return found.reshape(3, items, cycles, steps).transpose(0, 3, 2, 1)


def _is_shared(signs: Array, mask: Mask) -> Mask:
    """A Poisson test: whether too many items, or cycles, have a candidate of one sign at a step."""
    shared = np.zeros(mask.shape, bool)
    for flagged in signs > 0, signs < 0:
        rates = (flagged.sum(axis=(0, 1)) + 1) / (mask.sum(axis=(0, 1)) + 1) * mask
        for axis in 1, 2:
            others = np.maximum(flagged.sum(axis, keepdims=True) - 1, 0)
            expected = np.broadcast_to(rates.sum(axis, keepdims=True), others.shape)
            shared |= flagged & (others > 0) & (pdtrc(others, expected) < _COINCIDENCE_P)
    return shared


def _is_too_large(values: Array, mask: Mask) -> Mask:
    """Whether a reading is too far from its item's bulk to be a real event."""
    usable = mask | ~mask.any(axis=(0, 1))
    low, high = np.nanquantile(np.where(usable, values, np.nan), _BULK, axis=(0, 1))
    middle, width = (low + high) / 2, high - low
    return np.asarray((width > 0) & (np.abs(values - middle) > _MAX_EVENT * width))


def _fdr_threshold(scores: Array, readings: int) -> float:
    """The Benjamini-Hochberg threshold on the `scores`, with every reading counted as a test."""
    ranked = -np.sort(-scores[scores >= _MIN_SCORE])
    expected_false = 2 * readings * stdtr(_DEGREES_OF_FREEDOM, -ranked)
    passes = expected_false <= _FALSE_DISCOVERY_RATE * np.arange(1, len(ranked) + 1)
    return float(ranked[passes].min(initial=np.inf))


# Intermittent items


def intermittent_readings(problem: Problem, axis: int) -> Mask:
    """The sound readings of those items along `axis` that rest at zero between events.

    Such an item is zero-inflated, and an abrupt amount is what it should show. So an amount is
    judged only by the other amounts: it is a fault if it lies beyond a break in their upper tail.
    """
    sound = np.zeros_like(problem.mask)
    items = (np.moveaxis(each, axis, 0) for each in (problem.data, problem.mask, sound))
    for values, known, found in zip(*items, strict=True):
        if _is_intermittent(readings := values[known]):
            largest = _largest_amount(readings[readings > 0], 1 / problem.data_range)
            found[known] = (readings >= 0) & (readings <= largest)
    return sound


def _is_intermittent(readings: Array) -> bool:
    """Sunlight is often zero too, but it rises and sets smoothly."""
    amounts, zeros = readings[readings > 0], np.count_nonzero(readings == 0)
    is_signed = np.count_nonzero(readings < 0) > max(_MAX_NEGATIVE * len(amounts), 1)
    if is_signed or not len(amounts) or zeros < _OFTEN_ZERO * len(readings):
        return False
    levels, counts = np.unique(amounts, return_counts=True)
    if len(levels) > _FEW_AMOUNTS and 2 * counts[-1] > zeros:
        return False  # salt and pepper: the largest of many amounts is about as common as zero
    changes = np.abs(np.diff(readings))[(readings[1:] > 0) | (readings[:-1] > 0)]
    is_erratic = np.median(changes) > _ERRATIC * np.median(amounts)
    return bool(is_erratic or zeros >= _MOSTLY_ZERO * len(readings))


def _largest_amount(amounts: Array, unit: float) -> float:
    """The last before the first break above the median: a ratio that a Pareto tail seldom has.

    The ratio is wider the fewer amounts lie under it. A few are also compared with one `unit`.
    """
    are_few = len(amounts) < _FEW_AMOUNTS
    ranked = np.sort(np.append(amounts.clip(unit), unit) if are_few else amounts)
    below = np.arange(1, len(ranked))
    is_break = ranked[1:] > (_TAIL_RATIO + _TAIL_RATIO_OF_ONE / below) * ranked[:-1]
    is_break &= (2 * below >= len(ranked)) | are_few
    return float(ranked[:-1][is_break].min(initial=np.inf))


# Candidates within one item


def spike_candidates(readings: Array) -> tuple[Array, Array]:
    """For each reading: 1 or -1 if it may be a spike up or down, else 0; and the local noise."""
    trusted = np.ones(len(readings), bool)
    if len(readings) <= 2 * _RADIUS:
        return np.zeros(len(readings)), np.ones(len(readings))
    for _ in range(_PASSES):
        residual = readings - np.median(_neighbours(readings, trusted, _RADIUS), axis=1)
        noise = _local_noise(np.abs(residual), float(np.abs(readings).max()))
        inliers = np.abs(residual) <= _MIN_SCORE * noise
        if np.array_equal(inliers, trusted) or inliers.sum() <= 2 * _RADIUS:
            break
        trusted = inliers
    signs = np.sign(residual)
    trusted |= _in_plateaus(residual * ~trusted)
    # A real peak is gradual. Once its lowest readings are trusted, the next ones look gradual too.
    while (gradual := ~trusted & ~_is_abrupt(readings, trusted, signs)).any():
        trusted |= gradual
    # Flag again any outlier that is abrupt beside its final neighbours, or is a fault code.
    outliers = np.abs(residual) > _MIN_SCORE * noise
    trusted &= ~(outliers & (_is_abrupt(readings, trusted, signs) | _may_be_fault_code(readings)))
    return signs * ~trusted, noise


def _may_be_fault_code(readings: Array) -> Mask:
    """Whether a reading is the minimum or the maximum, and many others have exactly that value."""
    extremes = readings == readings.min(initial=np.inf), readings == readings.max(initial=-np.inf)
    return np.asarray(np.any([each & (each.sum() >= _MIN_CODE_COUNT) for each in extremes], axis=0))


def _in_plateaus(residual: Array) -> Mask:
    """Runs of outliers of one sign and similar height, too long to be independent spikes."""
    signs, heights = np.sign(residual), np.abs(residual)
    rate = (max(np.sum(signs > 0), np.sum(signs < 0)) + 1) / (len(signs) + 2)
    longest = max(_RADIUS, np.log(_FALSE_PLATEAUS / len(signs)) / np.log(rate))
    runs = np.cumsum(np.diff(signs, prepend=signs[0]) != 0)
    typical = np.asarray(median(heights, runs, np.arange(runs[-1] + 1)))[runs]
    return np.asarray((np.bincount(runs)[runs] > longest) & (heights <= _ABOVE_PLATEAU * typical))


def _neighbours(readings: Array, trusted: Mask, radius: int) -> Array:
    """The nearest trusted readings before and after each. At an end, the other side stands in."""
    kept, after = readings[trusted], np.cumsum(trusted)[:, None]
    before, steps = after - 1 - trusted[:, None], np.arange(radius)
    earlier, later = before - steps, after + steps
    earlier, later = (
        np.where(earlier < 0, later, earlier),
        np.where(later < len(kept), later, earlier),
    )
    return np.asarray(kept[np.hstack([earlier[:, ::-1], later]).clip(0, len(kept) - 1)])


def _local_noise(sizes: Array, largest: float) -> Array:
    """A robust sigma around each reading, from the `sizes` of the residuals.

    In counts that seldom change, it is set by the size of a change.
    """
    overall, changes = 2 * np.percentile(sizes, _HALF_SIGMA_PERCENTILE), sizes[sizes > 0]
    if not overall and len(changes) >= max(_MIN_CHANGE_FRACTION * len(sizes), _MIN_CHANGES):
        overall = np.median(changes)
    floor = max(_MIN_LOCAL_NOISE * overall, 1e-9 * largest, 1e-300)
    # SciPy's own padding of a series shorter than the window is wrong, and in 1.15 may crash.
    radius = _NOISE_WINDOW // 2
    padded = np.pad(sizes, radius, "symmetric")
    local = percentile_filter(padded, _HALF_SIGMA_PERCENTILE, _NOISE_WINDOW)[radius:-radius]
    return np.asarray(np.maximum(2 * local, floor))


def _is_abrupt(readings: Array, trusted: Mask, signs: Array) -> Mask:
    """Whether a reading exceeds both neighbours by far more than their slope and variation."""
    around = _neighbours(readings, trusted, _RADIUS).T * signs
    before, after = around[:_RADIUS], around[: _RADIUS - 1 : -1]  # both lead up to the reading
    height = signs * readings - np.maximum(before[-1], after[-1])
    steps = np.diff([before, after], axis=1)
    by_chance = _SLOPE_BY_CHANCE * np.median(np.abs(np.diff(readings[trusted])))
    by_slope = _SLOPE_RATIO * (steps[:, -1].max(axis=0) - by_chance)
    by_variation = _VARIATION_RATIO * np.abs(steps).mean(axis=(0, 1))
    return np.asarray(height > np.maximum(by_slope, by_variation))
