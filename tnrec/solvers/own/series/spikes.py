"""Robust PCA of series: remove the spikes, and leave all else exactly as it is."""

from dataclasses import replace

import numpy as np
from scipy.special import pdtrc, stdtr

from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from .form import Form, in_time_order
from .solver import MAX_ITER, TOL, periods_of, solve
from .suspects import LEAST_SCORE, find_suspects, may_be_fault_code
from .waves import can_learn_basis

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
