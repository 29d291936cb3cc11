"""Completion of series by a learnt covariance. This is tnrec's own method, and has no guarantee."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ....algebra import lapack
from ....support.arrays import Array, Mask
from ...problem import Problem
from ...result import Solution
from ..plain import linear
from .gaussian import Conditional, Gaussian, can_learn_basis
from .preprocessing import Form, Warp, find_periods, in_time_order

TOL = 0.03
MAX_ITER = 200

_FEWEST_ROUNDS = 10


def complete(
    problem: Problem, *, period: int | None = None, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Fill the gaps with their expected values under a Gaussian that is learnt from the data.

    Each item is standardised, after a root if it is skewed. Along time the series are sums of
    independent waves, and each band of waves has its own covariance of the items, and of the days
    if time is cut into those. From a rough fill X, a round of stochastic EM is::

        K = the covariances of X
        X = a draw of the gaps under K, given the data
        M = the mean of the gaps under K, given the data

    The estimate is an average of the later M. It stops when that moves by under `tol` times the
    spread of the draws, or more in late rounds.

    A matrix is cut at each `period`: by default the one that is found, if there are cycles enough
    to learn their shapes from. A period of 1 leaves it whole.
    """
    form = Form.of(problem)
    if period is None:
        found = periods_of(problem, form)[:1]
        period = next((each for each in found if can_learn_basis(form.cut_at(each).shape)), 1)
    form = form.cut_at(period)
    fit = solve(problem, form, tol=tol, max_iter=max_iter)
    return replace(fit, parameters={"period": form.period or 1})


def periods_of(problem: Problem, form: Form) -> tuple[int, ...]:
    """The periods of a matrix. Data with three axes has its cycles already."""
    if form.shape[1] > 1:
        return ()
    return find_periods(form.arrange(problem.data)[:, 0], form.arrange(problem.mask)[:, 0])


def solve(
    problem: Problem, form: Form, together: bool = True, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Fit the model in one form. Unless the items go `together`, each is modelled alone."""
    mask, warp = form.arrange(problem.mask), Warp.learn(form.known(problem))
    live = np.asarray(mask.any(axis=(0, 1)))
    fit = Fit(_lengthened(warp.apply(form.known(problem)).compress(live, axis=2)), together)

    converged = False
    for done in range(1, max_iter + 1):
        # The draws wander on for ever, so later rounds must move the estimate more to be worth it.
        problem.report("covariance", change := fit.improve() * min(_FEWEST_ROUNDS / done, 1) ** 2)
        if converged := change <= tol and done >= _FEWEST_ROUNDS:
            break

    filled = fit.estimate[: len(mask)]
    fill_lost_cycles(filled, np.asarray(mask.any(axis=(0, 2))))
    estimate = np.repeat(filled.mean(axis=2, keepdims=True), len(live), axis=2)  # for empty items
    estimate[:, :, live] = filled
    estimate = form.restore(warp.undo(estimate))
    return Solution(np.where(problem.mask, problem.data, estimate), converged)


def _lengthened(scores: Array) -> Array:
    """With a few more gaps at the end, up to a length at which the cosine transform is quick."""
    if can_learn_basis(scores.shape):
        return scores
    extra = scipy.fft.next_fast_len(len(scores), real=True) - len(scores)
    return np.pad(scores, [(0, extra), (0, 0), (0, 0)], constant_values=np.nan)


_STEPS, _MOST_STEPS = 10, 40  # of conjugate gradients in a round, on large and on small data
_SMALL = 1_000_000  # entries times steps; so much work takes no time to speak of
_PLAIN_ROUNDS = 2  # before the model is good enough to say what is wild
_EARLY_ROUNDS = 3  # whose means get a third of the steps
_FREEDOM, _SPELL = 2, 2  # of Student's t, and the steps over which wildness lasts
_FEWEST_CYCLES, _SHAPES = 4, 3  # cycles needed for a usual cycle, and its rank
_KEPT = 0.4  # of the usual cycle, in what the covariances are learnt from
_MEMORY = 3  # a round's weight in the average grows as its number to this power, less one
_RESOLUTION = 2e-3  # of an item's spread; a smaller doubt is not worth more rounds


class Fit:
    """Standardised steps x cycles x items with NaN at the gaps, and their `estimate` so far."""

    def __init__(self, scores: Array, together: bool) -> None:
        mask, scores = ~np.isnan(scores), np.nan_to_num(scores)
        self._together, self._random, self._rounds = together, np.random.default_rng(0), 0
        self._gaps = (~mask).astype(np.float32)
        self._steps = int(np.clip(_SMALL // mask.size, _STEPS, _MOST_STEPS))
        self._mean, roughness = first_guess(scores, mask)
        noise = self._random.standard_normal(mask.shape, np.float32)
        self._draw = self._mean + self._gaps * roughness * noise
        self.estimate = self._mean.copy()

    def improve(self) -> float:
        """One round. Gives how far the estimate moved, relative to the doubt that is left."""
        usual = _usual_cycle(self._draw)
        draw = self._draw - usual
        # Items that have much of the usual cycle also have much of its changes from day to day.
        model = Gaussian.learn(draw + _KEPT * usual, 1 - float(self._gaps.mean()), self._together)
        is_robust = self._rounds >= _PLAIN_ROUNDS and model.waves.basis is None
        given = Conditional(model, self._gaps, _trust(model, draw) if is_robust else None)
        self._draw = usual + given.draw(draw, self._steps, self._random)
        # The first means hardly count in the average. They only prepare the later ones.
        steps = self._steps if self._rounds >= _EARLY_ROUNDS else self._steps // 3
        self._mean = usual + given.mean(self._mean - usual, steps)

        change = _MEMORY / (self._rounds + _MEMORY) * (self._mean - self.estimate)
        self.estimate += change
        self._rounds += 1
        doubt = np.linalg.norm(self._draw - self._mean) + _RESOLUTION * np.sqrt(self._gaps.sum())
        return float(np.linalg.norm(change * self._gaps) / (doubt + 1e-30))


def _usual_cycle(series: Array) -> Array:
    """The mean cycle of each item, in the few shapes that the items share, since it is noisy.

    Without it a day that was hardly seen would drift to zero: nothing ties it to the other days.
    """
    if series.shape[1] < _FEWEST_CYCLES:
        return np.zeros((), np.float32)
    left, values, right = lapack.svd(series.mean(axis=1))
    return np.asarray((left[:, :_SHAPES] * values[:_SHAPES] @ right[:_SHAPES])[:, None])


def _trust(model: Gaussian, series: Array) -> Array:
    """Less say for the spells in which an item does what nothing else explains."""
    wildness = gaussian_filter1d(model.whitening()(series) ** 2, _SPELL, axis=0)
    return np.asarray(np.sqrt((_FREEDOM + 1) / (_FREEDOM + wildness)))


_POWER_STEPS = 8
_DOUBT = 0.1  # made-up items, which say that the crowd is at its mean
_ROUGHER = 1.5  # times an item's roughness, which following the crowd may leave


def first_guess(scores: Array, mask: Mask) -> tuple[Array, Array]:
    """Fill steps x cycles x items, and say how rough each item is.

    A gap gets the item's usual cycle, its share in what the others do, and a straight line through
    what is left.
    """
    guess = np.zeros(scores.shape)
    if scores.shape[1] > 1:
        counts = mask.sum(axis=1, keepdims=True)
        sums = (scores * mask).sum(axis=1, keepdims=True)
        guess += _lines(sums / np.maximum(counts, 1), counts > 0)
    crowd = _crowd((scores - guess) * mask, mask)
    alone, along = _roughness(scores - guess, mask), _roughness(scores - guess - crowd, mask)
    guess += crowd * (along <= _ROUGHER * alone)
    guess += _lines(scores - guess, mask)
    roughness = np.minimum(alone, along)
    return np.where(mask, scores, guess).astype(np.float32), roughness.astype(np.float32)


def _lines(values: Array, mask: Mask) -> Array:
    """The values, with straight lines through their gaps along the steps."""
    return linear(Problem(values * mask, mask), axis=0).estimate if mask.any() else 0 * values


def _crowd(values: Array, mask: Mask) -> Array:
    """What the other items say of each, by their first principal component."""
    table = values.reshape(-1, values.shape[2])
    loadings = np.ones(table.shape[1])
    for _ in range(_POWER_STEPS):
        loadings = table.T @ (table @ loadings)
        loadings /= np.sqrt(np.mean(loadings**2)) + 1e-30
    signal = _lines(*_component_from_others(values, mask, loadings))
    slopes = (signal * values).sum(axis=(0, 1)) / ((signal**2 * mask).sum(axis=(0, 1)) + 1e-30)
    return np.asarray(slopes * signal)


def _component_from_others(values: Array, mask: Mask, loadings: Array) -> tuple[Array, Mask]:
    """For each item, the component's value as the other items show it, and where enough do."""

    def over_others(terms: Array) -> Array:
        return np.asarray(terms.sum(axis=2, keepdims=True) - terms)

    weights = over_others(mask * loadings**2)
    return over_others(values * loadings) / (weights + _DOUBT), weights > _DOUBT


def _roughness(values: Array, mask: Mask) -> Array:
    """How far each item's readings usually are from the mean of the last one and the next."""
    items = zip(in_time_order(values).T, in_time_order(mask).T, strict=True)
    bends = (np.abs(np.diff(item[seen], 2)) / 2 for item, seen in items)
    return np.array([each.mean() if len(each) else 1.0 for each in bends])


_FEWEST = 4  # cycles that were seen
_REACH = 22  # cycles on each side: three weeks of days
_CAUTION = 0.1  # of the variance, which is taken to be a cycle's own


def fill_lost_cycles(series: Array, seen: Mask) -> None:
    """Krige the cycles of steps x cycles x items that were not `seen` from the others, in place."""
    live = np.flatnonzero(seen)
    if not _FEWEST <= len(live) < len(seen):
        return
    cycles = np.moveaxis(series, 1, 0)
    usual = cycles[live].mean(axis=0)
    changes = ((cycles - usual) * seen[:, None, None]).reshape(len(seen), -1)
    likeness = _likeness_by_lag(changes, seen)
    for lost in np.flatnonzero(~seen):
        near = live[np.abs(live - lost) <= _REACH]
        values, vectors = lapack.eigh(likeness[np.abs(near[:, None] - near)])
        weights = vectors @ (likeness[np.abs(near - lost)] @ vectors / (np.abs(values) + _CAUTION))
        cycles[lost] = usual + (weights @ changes[near]).reshape(usual.shape)


def _likeness_by_lag(changes: Array, seen: Mask) -> Array:
    """The correlation of cycles so far apart, drawn towards zero where there are few such pairs."""
    # Each cycle has one vote, or a single holiday would decide.
    changes = changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-30)
    likeness = np.zeros(2 * _REACH + 1)
    for lag in range(min(len(likeness), len(seen))):
        pairs = np.count_nonzero(seen[lag:] & seen[: len(seen) - lag])
        likeness[lag] = np.vdot(changes[lag:], changes[: len(seen) - lag]) / (pairs + _FEWEST)
    return np.asarray(likeness / (likeness[0] + 1e-30))
