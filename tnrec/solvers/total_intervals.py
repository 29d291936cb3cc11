"""Prediction intervals for running totals.

The errors in one gap of a total rise and fall together, like a bridge between the two readings, so
a whole gap is hardly more than one sample. The test therefore shifts the gaps over the record until
it has many, and scales each error by the variance of such a bridge. Arrays are steps x series, in
time order.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice

import numpy as np

from ..support.arrays import Array, Mask
from .totals import Totals, last_known, next_known

_HIDDEN = 0.2  # of the readings, in one solve
_MOST_SOLVES, _MOST_SHIFTS = 4, 40  # the latter in one solve
_FEWEST_GAPS, _ENOUGH_GAPS = 5, 60  # that were tested
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the record
_FLOOR = 1e-3  # of the mean increment, added to a size before its logarithm is taken
_EXPONENTS, _RIDGE = (
    (0.5, 0.0, 0.0),
    1,
)  # of `_features` in a gamma process, and their weight in gaps
_WINSORISED, _SCORING_STEPS = 5, 8  # times the predicted size; and of Fisher scoring


def shifted_gaps(gaps: Mask, observed: Mask, axis: int) -> Iterator[Mask]:
    """Readings to hide for each test: the `gaps` of all items, moved along the `axis` of time."""
    shifts = (round(each * _GOLDEN % 1 * gaps.shape[axis]) for each in count(1))
    for _ in range(_MOST_SOLVES):
        hidden = np.zeros_like(gaps)
        share = max(gaps.sum(axis, keepdims=True).max() / gaps.shape[axis], _HIDDEN / _MOST_SHIFTS)
        for shift in islice(shifts, max(int(_HIDDEN / share), 1)):
            hidden |= np.roll(gaps, shift, axis)
        if (hidden & observed).any() and (observed & ~hidden).any():
            yield hidden & observed


class TotalErrors:
    """The errors of a method in tests on one item of `totals`, which has these `readings`."""

    def __init__(self, totals: Totals, readings: Array) -> None:
        self._totals, self._readings = totals, totals.series(readings)
        self._errors: list[Array] = []
        self._design: list[Array] = []
        self._weights: list[Array] = []
        self._gaps = 0

    @property
    def are_enough(self) -> bool:
        return self._gaps >= _ENOUGH_GAPS

    def add(self, estimate: Array, hidden: Mask) -> None:
        """Record a test in which the `hidden` readings were estimated."""
        estimate, hidden = map(self._totals.series, (estimate, hidden))
        known = ~np.isnan(self._readings) & ~hidden
        design, units, steps = _features(estimate, known)
        errors = (self._readings - estimate) / units
        scored = hidden & np.isfinite(errors) & np.isfinite(design).all(axis=-1)
        self._errors.append(errors[scored])
        self._design.append(design[scored])
        self._weights.append(steps[scored] ** -0.5)
        self._gaps += int(np.sum(1 / steps[scored]))

    def quantiles(self, estimate: Array, levels: Sequence[float]) -> list[Array] | None:
        """Those of each entry of the item, unless the tests were too few."""
        if self._gaps < _FEWEST_GAPS:
            return None
        errors, design, weights = map(np.concatenate, (self._errors, self._design, self._weights))
        size = _fit_size(design, np.abs(errors), weights * self._gaps / weights.sum())
        ratios, estimate = errors / size(design), self._totals.series(estimate)
        order = np.argsort(ratios)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        # As among so many independent samples, a new gap is left its share of each tail.
        ranks = (ranks * self._gaps + 1 / 2) / (self._gaps + 1)
        design, units, _ = _features(estimate, ~np.isnan(self._readings))
        sizes = np.nan_to_num(size(design) * units)
        found = (estimate + sizes * each for each in np.interp(levels, ranks, ratios[order]))
        return list(map(self._totals.as_given, found))


def _features(estimate: Array, known: Mask) -> tuple[Array, Array, Array]:
    """The logarithms that an error's size depends on; its unit; and the length of its gap.

    They are of a bridge's variance, by the estimated rises and by the steps, and of that length.
    They are NaN where the readings around a gap are equal, so that there is no error.
    """
    steps = np.arange(len(known))[:, None] + np.zeros(known.shape)
    changes = np.nan_to_num(np.diff(estimate, axis=0, prepend=np.nan))
    units = changes.clip(0).mean(axis=0)
    units = np.where(units > 0, units, np.nan)
    rises, resets = np.cumsum(changes.clip(0), axis=0) / units, np.cumsum(changes < 0, axis=0)
    marks = np.where(known, 0, np.nan)
    ends = last_known(marks), next_known(marks)

    def to_ends(array: Array) -> Array:
        return np.abs([np.take_along_axis(array, end, axis=0) - array for end in ends])

    # An end holds the bridge only if it is a reading, and no reset lies before it.
    holds = np.array([np.take_along_axis(known, end, axis=0) for end in ends]) & (
        to_ends(resets) == 0
    )
    holds[0] |= ~holds[1]
    length = np.maximum(to_ends(steps).sum(axis=0) - 1, 1)
    variances = [1 / (holds / (to_ends(each) + _FLOOR)).sum(axis=0) for each in (rises, steps)]
    design = np.log(np.stack([*variances, length], axis=-1))
    design[holds.all(axis=0) & (to_ends(rises).sum(axis=0) == 0)] = np.nan
    return design, units, length


def _fit_size(design: Array, sizes: Array, weights: Array) -> Callable[[Array], Array]:
    """A gamma regression of the errors' `sizes`, shrunk towards the `_EXPONENTS`."""
    centre, slopes = np.average(design, 0, weights), np.array(_EXPONENTS)
    centred = design - centre
    inverse = np.linalg.inv(centred.T * weights @ centred + _RIDGE * np.eye(len(slopes)))
    for _ in range(_SCORING_STEPS):
        ratios = sizes / np.exp(centred @ slopes)
        residuals = np.minimum(ratios / (np.average(ratios, 0, weights) or 1), _WINSORISED) - 1
        slopes += inverse @ (centred.T * weights @ residuals - _RIDGE * (slopes - _EXPONENTS)) / 2
    return lambda each: np.asarray(np.exp((each - centre) @ slopes))
