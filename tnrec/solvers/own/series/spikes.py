"""Robust PCA of series: remove the spikes, and leave all else exactly as it is."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median, percentile_filter
from scipy.special import pdtrc, stdtr

from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from .gaussian import can_learn_basis
from .preprocessing import Form, in_time_order
from .solver import MAX_ITER, TOL, periods_of, solve

_COINCIDENCE = 1e-4  # the chance under which suspects that come together are one real event
_BULK = (0.15, 0.85)  # the quantiles between which an item's usual readings lie
_ENORMOUS = 30  # times the width of an item's bulk; no event is so large
_TAILS = 8  # Student's degrees of freedom for clean readings
_FALSE_SHARE = 0.1  # of the spikes, that may be clean readings


def rpca(
    problem: Problem, *, period: int | None = None, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Replace each spike by what `covariance` expects there, and fill the gaps.

    A reading is a spike if all of these hold::

        it juts out abruptly from the readings of its item before and after it
        other items do not jut out with it, nor its own item at that time on other days
        the model, fitted without the suspects, does not expect it

    How far it must be from what the model expects is set by the false discovery rate, so the bar
    is high where spikes are rare.
    """
    form = Form.of(problem)
    form = form.cut_at(period or next(iter(periods_of(problem, form)), 1))
    fit = despike(problem, form, tol, max_iter)
    return replace(fit, parameters={"period": form.period or 1})


def despike(problem: Problem, form: Form, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """`rpca` in a given form."""
    suspects, noise = _suspects(problem, form)
    form = form if can_learn_basis(form.shape) else form.cut_at(None)
    fit, spikes = Solution(problem.data), suspects.copy()
    if suspects.any() or not problem.mask.all():
        fit = solve(problem.without(suspects), form, tol=tol, max_iter=max_iter)
        scores = np.abs(problem.data - fit.estimate)[suspects] / noise
        spikes[suspects] = scores >= _bar(scores, int(problem.mask.sum()))
        if (spikes != suspects).any() and (spikes.any() or not problem.mask.all()):
            fit = solve(problem.without(spikes), form, tol=tol, max_iter=max_iter)
    estimate = np.where(problem.mask & ~spikes, problem.data, fit.estimate)
    return replace(fit, estimate=estimate, details={"noise": ["spikes"] if spikes.any() else []})


def _suspects(problem: Problem, form: Form) -> tuple[Mask, Array]:
    """The readings that jut out and are no shared event, and the noise at each of those."""
    values, mask = form.arrange(problem.data), form.arrange(problem.mask)
    signs, noise, codes = _by_item(values, mask)
    is_no_event = _is_enormous(values, mask) | (codes > 0) | ~_is_shared(signs, mask)
    suspects = form.restore((signs != 0) & is_no_event)
    return suspects, form.restore(noise)[suspects]


def _by_item(values: Array, mask: Mask) -> Array:
    """What `find_suspects` and `may_be_fault_code` say of each reading."""
    steps, cycles, items = values.shape
    found = np.zeros((3, items, cycles * steps))
    lines = zip(in_time_order(values).T, in_time_order(mask).T, strict=True)
    for item, (line, seen) in enumerate(lines):
        found[:, item, seen] = *find_suspects(line[seen]), may_be_fault_code(line[seen])
    return found.reshape(3, items, cycles, steps).transpose(0, 3, 2, 1)


def _is_shared(signs: Array, mask: Mask) -> Mask:
    """Whether more items, or more cycles, jut out the same way at that step than chance allows."""
    shared = np.zeros(mask.shape, bool)
    for jutting in signs > 0, signs < 0:
        rates = (jutting.sum(axis=(0, 1)) + 1) / (mask.sum(axis=(0, 1)) + 1) * mask
        for axis in 1, 2:
            others = np.maximum(jutting.sum(axis, keepdims=True) - 1, 0)
            expected = np.broadcast_to(rates.sum(axis, keepdims=True), others.shape)
            shared |= jutting & (others > 0) & (pdtrc(others, expected) < _COINCIDENCE)
    return shared


def _is_enormous(values: Array, mask: Mask) -> Mask:
    live = mask | ~mask.any(axis=(0, 1))
    low, high = np.nanquantile(np.where(live, values, np.nan), _BULK, axis=(0, 1))
    middle, width = (low + high) / 2, high - low
    return np.asarray((width > 0) & (np.abs(values - middle) > _ENORMOUS * width))


def _bar(scores: Array, readings: int) -> float:
    """The least score above which few of the suspects can be clean (Benjamini and Hochberg)."""
    ranked = -np.sort(-scores[scores >= LEAST_SCORE])
    clean = 2 * readings * stdtr(_TAILS, -ranked)
    return float(ranked[clean <= _FALSE_SHARE * np.arange(1, len(ranked) + 1)].min(initial=np.inf))


LEAST_SCORE = 3.5  # deviations from which a reading is a suspect

_SIDE = 3  # neighbours on each side; a peak that is wider than that is no spike
_PASSES = 3  # since spikes that lie close together hide each other
_SPELL = 41  # readings that share a level of noise
_CALM = 40  # percent of a Gaussian lies within half its deviation
_QUIETEST = 0.6  # times an item's usual noise
# Counts that seldom move need this share of moves, and so many, for a move to be their noise.
_MOVING, _FEWEST_MOVES = 0.03, 10
_RUNS_BY_CHANCE = 0.05  # runs of spikes in an item that may be mistaken for a plateau
_OVER_THE_PLATEAU = 2.5  # times a plateau's height; a higher reading is a spike on top of it
_PILE = 5  # readings of one extreme value, for it to be a fault code
_ABRUPT = 6  # times the climb towards it, by which a spike stands over its neighbours
_USUAL_STEPS = 2  # times the item's median step; so much of a climb is chance
_STRAYING = 2.5  # times the mean step between its neighbours, which it must also exceed


def find_suspects(readings: Array) -> tuple[Array, Array]:
    """For one item's readings: 1 or -1 where one juts up or down, else 0; and their noise."""
    trusted = np.ones(len(readings), bool)
    if len(readings) <= 2 * _SIDE:
        return np.zeros(len(readings)), np.ones(len(readings))
    for _ in range(_PASSES):
        excess = readings - np.median(_neighbours(readings, trusted, _SIDE), axis=1)
        noise = _noise(np.abs(excess), float(np.abs(readings).max()))
        plain = np.abs(excess) <= LEAST_SCORE * noise
        if np.array_equal(plain, trusted) or plain.sum() <= 2 * _SIDE:
            break
        trusted = plain
    signs = np.sign(excess)
    trusted |= _in_plateaus(excess * ~trusted)
    # A real peak is gradual. Trusting its lowest readings shows the next ones to be gradual too.
    while (gradual := ~trusted & ~_is_abrupt(readings, trusted, signs)).any():
        trusted |= gradual
    # Suspect again any that is abrupt beside its final neighbours, and any fault code.
    juts = np.abs(excess) > LEAST_SCORE * noise
    trusted &= ~(juts & (_is_abrupt(readings, trusted, signs) | may_be_fault_code(readings)))
    return signs * ~trusted, noise


def may_be_fault_code(readings: Array) -> Mask:
    """Whether a reading is the least or the greatest, and many others have just that value."""
    ends = readings == readings.min(initial=np.inf), readings == readings.max(initial=-np.inf)
    return np.asarray(np.any([end & (end.sum() >= _PILE) for end in ends], axis=0))


def _in_plateaus(excess: Array) -> Mask:
    """More suspects in a row, on one side, than spikes would give by chance, and of one height."""
    signs, heights = np.sign(excess), np.abs(excess)
    rate = (max(np.sum(signs > 0), np.sum(signs < 0)) + 1) / (len(signs) + 2)
    longest = max(_SIDE, np.log(_RUNS_BY_CHANCE / len(signs)) / np.log(rate))
    runs = np.cumsum(np.diff(signs, prepend=signs[0]) != 0)
    usual = np.asarray(median(heights, runs, np.arange(runs[-1] + 1)))[runs]
    return np.asarray((np.bincount(runs)[runs] > longest) & (heights <= _OVER_THE_PLATEAU * usual))


def _neighbours(readings: Array, trusted: Mask, side: int) -> Array:
    """The nearest trusted readings before and after each. At an end, those inside stand in."""
    kept, after = readings[trusted], np.cumsum(trusted)[:, None]
    before, steps = after - 1 - trusted[:, None], np.arange(side)
    earlier, later = before - steps, after + steps
    earlier, later = (
        np.where(earlier < 0, later, earlier),
        np.where(later < len(kept), later, earlier),
    )
    return np.asarray(kept[np.hstack([earlier[:, ::-1], later]).clip(0, len(kept) - 1)])


def _noise(sizes: Array, largest: float) -> Array:
    """The deviation around each reading. In counts that seldom move, it is the size of a move."""
    usual, moves = 2 * np.percentile(sizes, _CALM), sizes[sizes > 0]
    if not usual and len(moves) >= max(_MOVING * len(sizes), _FEWEST_MOVES):
        usual = np.median(moves)
    least = max(_QUIETEST * usual, 1e-9 * largest, 1e-300)
    # SciPy's own padding of a series shorter than the window is wrong, and in 1.15 may crash.
    reach = _SPELL // 2
    local = percentile_filter(np.pad(sizes, reach, "symmetric"), _CALM, _SPELL)[reach:-reach]
    return np.asarray(np.maximum(2 * local, least))


def _is_abrupt(readings: Array, trusted: Mask, signs: Array) -> Mask:
    """Whether a reading is beyond both its neighbours, by far more than they climb or stray."""
    around = _neighbours(readings, trusted, _SIDE).T * signs
    before, after = around[:_SIDE], around[: _SIDE - 1 : -1]  # both lead up to the reading
    height = signs * readings - np.maximum(before[-1], after[-1])
    steps = np.diff([before, after], axis=1)
    chance = _USUAL_STEPS * np.median(np.abs(np.diff(readings[trusted])))
    climb = _ABRUPT * (steps[:, -1].max(axis=0) - chance)
    return np.asarray(height > np.maximum(climb, _STRAYING * np.abs(steps).mean(axis=(0, 1))))
