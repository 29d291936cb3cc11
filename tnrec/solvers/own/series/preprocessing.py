"""The standard form in which the models of series work, and the way back from it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy.fft

from ....axes import SPATIAL, Layout, Rearrangement
from ....support.arrays import Array, Mask, known_median
from ...problem import Problem


@dataclass(frozen=True)
class Form:
    """Steps x cycles x items: a `transposition` of the data, with its time cut at each `period`.

    A cycle is a day, say. Where the data has three axes of its own, it is the third of those.
    """

    transposition: Rearrangement
    period: int | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """With time whole. The items are along the axis whose slices differ most in size."""
        shape = problem.data.shape
        time = _time_axis(shape, problem.layout)
        others = [axis for axis in range(3) if axis != time]
        others.sort(key=lambda axis: (shape[axis] > 1, _variety(problem, axis), -axis))
        return cls(Rearrangement.transposing(shape, (time, *others)))

    @property
    def order(self) -> tuple[int, ...]:
        return self.transposition.order

    @property
    def whole(self) -> tuple[int, ...]:
        return self.transposition.shape

    def cut_at(self, period: int | None) -> Self:
        """Only a matrix is cut, and only if it is longer than the period."""
        is_cut = period is not None and 1 < period < self.whole[0] and self.whole[1] == 1
        return replace(self, period=period if is_cut else None)

    @property
    def shape(self) -> tuple[int, ...]:
        steps, _, items = self.whole
        return self.whole if self.period is None else (self.period, -(-steps // self.period), items)

    def arrange(self, array: Array) -> Array:
        """Put an array like the data into this form. Zeros fill the last cycle up."""
        turned = self.transposition.apply(array)
        if self.period is not None:
            whole = np.pad(turned[:, 0], [(0, -len(turned) % self.period), (0, 0)])
            turned = whole.reshape(-1, self.period, whole.shape[1]).swapaxes(0, 1)
        return np.ascontiguousarray(turned)

    def known(self, problem: Problem) -> Array:
        """The problem's data in this form, with NaN at the gaps."""
        return np.where(self.arrange(problem.mask), self.arrange(problem.data), np.nan)

    def restore(self, array: Array) -> Array:
        """Undo `arrange`."""
        if self.period is not None:
            array = array.swapaxes(0, 1).reshape(-1, 1, array.shape[2])[: self.whole[0]]
        return np.ascontiguousarray(self.transposition.undo(array))


def _time_axis(shape: tuple[int, ...], layout: Layout | None) -> int:
    """The axis of time, or else one with an order, or else the longest."""
    for roles in (("time",), SPATIAL):
        if axes := [axis for axis, role in enumerate(layout or ()) if role in roles]:
            return max(axes, key=shape.__getitem__)
    return int(np.argmax(shape))


def in_time_order(series: Array | Mask) -> Array:
    """Steps x cycles x items as time x items."""
    return series.swapaxes(0, 1).reshape(-1, series.shape[2])


def _variety(problem: Problem, axis: int) -> float:
    """How unlike the spreads of the slices are."""
    others = tuple(each for each in range(3) if each != axis)
    counts = problem.mask.sum(others, keepdims=True)
    means = problem.data.sum(others, keepdims=True) / np.maximum(counts, 1)
    squares = np.sum(np.square(problem.data - means), others, keepdims=True, where=problem.mask)
    varied = squares > 0
    return float(np.log(squares[varied] / counts[varied]).std()) if varied.any() else 0.0


_POWERS = np.array([1, 3 / 4, 1 / 2, 1 / 3])
_CLEARANCE = 0.03  # of the way from the least value to the mean; roots are too steep at zero
_GAIN, _EVIDENCE = 0.01, 8  # the log-likelihood that a power must gain: for each step, and in all
_OWN_GAIN = 0.05  # the same for each step, for an item to have another power than the rest
_MOST_STEPS = 3000  # of an item, that are looked at


@dataclass(frozen=True)
class Warp:
    """x -> ((x - origin)^power - centre) / spread, with those four for each item.

    Counts and concentrations vary more when they are high, and a root evens that out. The origin
    lies just under the least value, so no unit or offset matters.
    """

    origins: Array
    powers: Array
    centres: Array
    spreads: Array

    @classmethod
    def learn(cls, series: Array) -> Self:
        """From steps x cycles x items, with NaN at the gaps. An empty item is like a usual one."""
        table = in_time_order(series)
        live = ~np.isnan(table).all(axis=0)
        table = table[:, live]
        least, means = np.nanmin(table, axis=0), np.nanmean(table, axis=0)
        origins = least - _CLEARANCE * np.maximum(means - least, 0)
        powers = _best_powers(table - origins)
        warped = (table - origins) ** powers
        learnt = np.array([origins, powers, np.nanmean(warped, axis=0), np.nanstd(warped, axis=0)])
        usual = np.argsort(means)[len(means) // 2]
        return cls(*learnt[:, np.where(live, np.cumsum(live) - 1, usual)])

    def apply(self, values: Array) -> Array:
        """Warp an array whose last axis has the items."""
        warped = np.maximum(values - self.origins, 0) ** self.powers - self.centres
        return np.asarray(warped / np.where(self.spreads > 0, self.spreads, 1), np.float32)

    def undo(self, scores: Array) -> Array:
        """A root's expected value comes back as the median."""
        warped = scores * self.spreads + self.centres
        warped = np.where(self.powers < 1, np.maximum(warped, 0), warped)
        return np.asarray(warped ** (1 / self.powers) + self.origins)


def _best_powers(table: Array) -> Array:
    """Box and Cox's choice, for the steps between readings. Items share a power if they can."""
    gains, counts = map(np.array, zip(*map(_gains, table.T), strict=True))
    skewed = (gains.max(axis=1) > _GAIN).mean() > 0.5
    pooled = counts @ gains
    common = int(pooled.argmax()) if skewed and pooled.max() > _EVIDENCE else 0
    lead = gains.max(axis=1) - gains[:, common]
    is_own = (lead > _OWN_GAIN) & (lead * counts > _EVIDENCE)
    return np.asarray(_POWERS[np.where(is_own, gains.argmax(axis=1), common)])


def _gains(item: Array) -> tuple[Array, int]:
    """What each power adds to the log-likelihood of a step, as Laplacian, and the steps' count."""
    known = item[~np.isnan(item)]
    moves = np.flatnonzero(np.diff(known))
    if not len(moves := moves[:: len(moves) // _MOST_STEPS + 1]):
        return np.zeros(len(_POWERS)), 0
    before, after = known[moves], known[moves + 1]
    steps = np.abs(after ** _POWERS[:, None] - before ** _POWERS[:, None]) + 1e-300
    likelihoods = np.log(steps).mean(axis=1) - np.log(steps.mean(axis=1))
    return likelihoods - likelihoods[0], len(moves)


_FEWEST_CYCLES = 3
_MOST_ITEMS = 100  # that are looked at
_FEWEST_PAIRS = 0.05  # of those at the best-known lag; a lag with fewer is interpolated
# At a period the variogram dips: by at least this share of its height, and so many standard errors.
_LEAST_DIP, _CHANCE = 0.15, 8
_LUCKY_CYCLES = 1.4  # over the root of their number: the dip that few cycles may show by chance
_AS_DEEP = 0.7  # of the deepest dip; a shallower one is part of the shape, like two rush hours
_SLACK = 0.03  # of a period, by which a broad dip may miss it
_ROUND = 0.005  # of the dip: the head start of a period that divides a day, such as 24 or 288
_SECONDS_A_DAY = 86400
_MOST_MULTIPLES = 14  # of a period, that are looked at
_CLOSER = 0.85  # times the differences a period apart, for a multiple to count as a period too
_TAME = 6  # times the usual distance from the median; a spike has no more say


def find_periods(values: Array, mask: Mask) -> tuple[int, ...]:
    """The lags at which steps x items repeat themselves: none, one, or one and a multiple of it."""
    from scipy.signal import find_peaks  # slow to import, and pictures never need it

    stride = -(-values.shape[1] // _MOST_ITEMS)
    differences, pairs = _variogram(values[:, ::stride], mask[:, ::stride])
    dips = 1 - differences / (np.maximum.accumulate(differences) + 1e-12)
    least = np.maximum(_LEAST_DIP, _CHANCE / np.sqrt(pairs + 1))
    least = np.maximum(least, _LUCKY_CYCLES * np.sqrt(np.arange(len(dips)) / len(values)))
    lags = find_peaks(dips, height=least, prominence=_LEAST_DIP)[0]
    if not len(lags):
        return ()
    rough = int(lags[np.argmax(dips[lags] >= _AS_DEEP * dips[lags].max())])
    slack = round(_SLACK * rough)
    nearby = np.arange(rough - slack, min(rough + slack + 1, len(dips)))
    times = np.arange(1, min((len(dips) - 1) // nearby[-1], _MOST_MULTIPLES) + 1)
    # A trend makes the differences grow with the lag, which would favour the shorter periods.
    growth = np.interp(np.arange(len(dips)), [0, *rough * times], differences[[0, *rough * times]])
    misfits = (differences - growth)[np.outer(nearby, times)].mean(axis=1)
    misfits -= _ROUND * differences[:rough].max() * (_SECONDS_A_DAY % nearby == 0)
    period = int(nearby[misfits.argmin()])

    multiples = differences[period * times]
    # The first multiple that is nearly the best: a fortnight is no better than a week.
    best = int(np.argmax(_CLOSER * multiples <= multiples.min()))
    return (period, period * (best + 1)) if best else (period,)


def _variogram(values: Array, mask: Mask) -> tuple[Array, Array]:
    """For each lag, the mean squared difference of standardised values, and the number of pairs."""
    scores = _standardised(values, mask)
    length, lags = scipy.fft.next_fast_len(2 * len(values)), len(values) // _FEWEST_CYCLES + 2
    spectrum = partial(scipy.fft.rfft, n=length, axis=0)
    # (a - b)^2 = a^2 + b^2 - 2ab, and each term's sum over the pairs is a correlation.
    seen = spectrum(mask)
    terms = 2 * (spectrum(scores**2) * seen.conj()).real - 2 * np.abs(spectrum(scores)) ** 2
    spectra = [terms.sum(axis=1), (np.abs(seen) ** 2).sum(axis=1)]
    sums, pairs = scipy.fft.irfft(spectra, length)[:, :lags]
    known = np.flatnonzero(pairs > _FEWEST_PAIRS * pairs[1:].max(initial=0) + 0.5)
    if not len(known):
        return np.zeros(len(pairs)), np.zeros(len(pairs))
    every = np.arange(len(pairs))
    differences = np.interp(every, known, np.maximum(sums[known], 0) / pairs[known])
    return differences, np.interp(every, known, pairs[known])


def _standardised(values: Array, mask: Mask) -> Array:
    """Each item's distances from its median, over the usual one, with zeros at the gaps."""
    known = np.where(mask | ~mask.any(axis=0), values, np.nan)
    centred = (values - known_median(known.T)) * mask
    sizes = known_median(np.where(centred != 0, np.abs(centred), np.nan).T)
    return np.asarray((centred / np.nan_to_num(sizes, nan=1)).clip(-_TAME, _TAME))
