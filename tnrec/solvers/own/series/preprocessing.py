"""Prepare series for a model: arrange their axes, find their periods, and stabilise variance."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy.fft

from ....axes import SPATIAL, Layout, Rearrangement
from ....support.arrays import Array, Mask, nan_median
from ...problem import Problem

# Periods. At a period the variogram dips below its running maximum.
_MIN_CYCLES = 3
_MAX_ITEMS = 100  # that the variogram is computed from
_WINSORISED = 6  # median absolute deviations, at which spikes are clipped
_MIN_PAIRS = 0.05  # relative to the best-observed lag; a lag with fewer pairs is interpolated
_MIN_DIP, _SIGNIFICANT = 0.15, 8  # as a fraction of that maximum, and in standard errors
_DIP_BY_CHANCE = 1.4  # over the square root of the number of cycles
_NEARLY_DEEPEST = 0.7  # of the deepest dip; a shallower one is within a cycle, like two rush hours
_SEARCH_RADIUS = 0.03  # as a fraction of the period, by which a broad dip may miss it
_DIVISOR_BONUS = 0.005  # of the dip, for a period that divides a day, such as 24 or 288
_SECONDS_PER_DAY = 86400
_MAX_MULTIPLES = 14  # of a period, that are examined
_MULTIPLE_RATIO = 0.85  # a multiple is a period too if it cuts the variogram by this factor
_CONTINUOUS = 0.7  # the correlation of the two readings at a cut

# The power transform
_POWERS = np.array([1, 3 / 4, 1 / 2, 1 / 3])
_ORIGIN_MARGIN = 0.03  # of the distance from the minimum to the mean; roots are too steep at zero
_MIN_GAIN, _MIN_TOTAL_GAIN = 0.01, 8  # in log-likelihood, for a root: per difference, and in all
_MIN_OWN_GAIN = 0.05  # per difference, for an item to have another power than the rest
_MAX_DIFFERENCES = 3000  # of an item, that are examined


# Axes


@dataclass(frozen=True)
class SeriesAxes:
    """The data as steps x cycles x items: a `transposition`, with time then cut at each `period`.

    A cycle is a day, say. Data that has three axes of its own has its cycles along one of them.
    """

    transposition: Rearrangement
    period: int | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """With time uncut. The items are along the axis whose slices differ most in variance."""
        shape = problem.data.shape
        time = _time_axis(shape, problem.layout)
        others = [axis for axis in range(3) if axis != time]
        others.sort(key=lambda axis: (shape[axis] > 1, _heteroscedasticity(problem, axis), -axis))
        return cls(Rearrangement.transposing(shape, (time, *others)))

    @property
    def order(self) -> tuple[int, ...]:
        """The data's axes of the steps, the cycles and the items."""
        return self.transposition.order

    @property
    def uncut_shape(self) -> tuple[int, ...]:
        return self.transposition.shape

    @property
    def shape(self) -> tuple[int, ...]:
        if self.period is None:
            return self.uncut_shape
        steps, _, items = self.uncut_shape
        return self.period, -(-steps // self.period), items

    def cut_at(self, period: int | None) -> Self:
        """Only a matrix is cut, and only if it is longer than the period."""
        steps, cycles, _ = self.uncut_shape
        is_cut = period is not None and 1 < period < steps and cycles == 1
        return replace(self, period=period if is_cut else None)

    def apply(self, array: Array) -> Array:
        """Rearrange an array shaped like the data, in C order. The last cycle is zero-padded."""
        series = self.transposition.apply(array)
        if self.period is not None:
            padded = np.pad(series[:, 0], [(0, -len(series) % self.period), (0, 0)])
            series = padded.reshape(-1, self.period, padded.shape[1]).swapaxes(0, 1)
        return np.ascontiguousarray(series)

    def undo(self, series: Array) -> Array:
        """The inverse of `apply`, in C order."""
        if self.period is not None:
            series = series.swapaxes(0, 1).reshape(-1, 1, series.shape[2])[: self.uncut_shape[0]]
        return np.ascontiguousarray(self.transposition.undo(series))

    def with_nan(self, problem: Problem) -> Array:
        """The problem's data, rearranged, with NaN at the gaps."""
        return np.where(self.apply(problem.mask), self.apply(problem.data), np.nan)


def in_time_order(series: Array | Mask) -> Array:
    """Steps x cycles x items as time x items."""
    return series.swapaxes(0, 1).reshape(-1, series.shape[2])


def _time_axis(shape: tuple[int, ...], layout: Layout | None) -> int:
    """The axis of time, or else the longest spatial one, or else the longest."""
    for roles in (("time",), SPATIAL):
        if axes := [axis for axis, role in enumerate(layout or ()) if role in roles]:
            return max(axes, key=shape.__getitem__)
    return int(np.argmax(shape))


def _heteroscedasticity(problem: Problem, axis: int) -> float:
    """The standard deviation of the log variances of the slices of `axis`."""
    others = tuple(each for each in range(3) if each != axis)
    counts = problem.mask.sum(others, keepdims=True)
    means = problem.data.sum(others, keepdims=True) / np.maximum(counts, 1)
    squares = np.sum(np.square(problem.data - means), others, keepdims=True, where=problem.mask)
    varied = squares > 0
    return float(np.log(squares[varied] / counts[varied]).std()) if varied.any() else 0.0


# Periods


def periods_of(problem: Problem, axes: SeriesAxes) -> tuple[int, ...]:
    """The periods of a matrix. Data with three axes has its cycles already."""
    if axes.shape[1] > 1:
        return ()
    return find_periods(axes.apply(problem.data)[:, 0], axes.apply(problem.mask)[:, 0])


def runs_across_cuts(series: Array) -> bool:
    """Whether, in most items, a cycle begins as far from its usual start as the last one ended.

    Weather does so at midnight, and a shop's visitors do not. `series` has NaN at the gaps.
    """
    from scipy.stats import spearmanr  # slow to import; ranks, since there may be spikes

    correlations = []
    for last, first in zip(series[-1, :-1].T, series[0, 1:].T, strict=True):
        pairs = np.array([last, first])[:, ~np.isnan(last + first)]
        if pairs.shape[1] >= _MIN_CYCLES and np.ptp(pairs, axis=1).all():
            correlations.append(spearmanr(*pairs).statistic)
    return bool(correlations and np.median(correlations) > _CONTINUOUS)


def find_periods(values: Array, mask: Mask) -> tuple[int, ...]:
    """The periods of time x items: none, one (a day), or one and a multiple of it (a week)."""
    from scipy.signal import find_peaks  # slow to import, and pictures never need it

    stride = -(-values.shape[1] // _MAX_ITEMS)
    variogram, pairs = _variogram(values[:, ::stride], mask[:, ::stride])
    dips = 1 - variogram / (np.maximum.accumulate(variogram) + 1e-12)
    threshold = np.maximum(_MIN_DIP, _SIGNIFICANT / np.sqrt(pairs + 1))
    threshold = np.maximum(threshold, _DIP_BY_CHANCE * np.sqrt(np.arange(len(dips)) / len(values)))
    lags = find_peaks(dips, height=threshold, prominence=_MIN_DIP)[0]
    if not len(lags):
        return ()
    rough = int(lags[np.argmax(dips[lags] >= _NEARLY_DEEPEST * dips[lags].max())])
    radius = round(_SEARCH_RADIUS * rough)
    nearby = np.arange(rough - radius, min(rough + radius + 1, len(dips)))
    times = np.arange(1, min((len(dips) - 1) // nearby[-1], _MAX_MULTIPLES) + 1)
    # A trend makes the variogram grow with the lag, which would favour the shorter periods.
    trend = np.interp(np.arange(len(dips)), [0, *rough * times], variogram[[0, *rough * times]])
    misfits = (variogram - trend)[np.outer(nearby, times)].mean(axis=1)
    misfits -= _DIVISOR_BONUS * variogram[:rough].max() * (_SECONDS_PER_DAY % nearby == 0)
    period = int(nearby[misfits.argmin()])

    multiples = variogram[period * times]
    # Take the first multiple that is nearly the best: a fortnight is no better than a week.
    best = int(np.argmax(_MULTIPLE_RATIO * multiples <= multiples.min()))
    return (period, period * (best + 1)) if best else (period,)


def _variogram(values: Array, mask: Mask) -> tuple[Array, Array]:
    """For each lag, the mean squared difference of standardised values, and the number of pairs."""
    scores = _robust_scores(values, mask)
    length, lags = scipy.fft.next_fast_len(2 * len(values)), len(values) // _MIN_CYCLES + 2
    spectrum = partial(scipy.fft.rfft, n=length, axis=0)
    # (a - b)^2 = a^2 + b^2 - 2ab, and each term's sum over the pairs is a correlation.
    observed = spectrum(mask)
    terms = 2 * (spectrum(scores**2) * observed.conj()).real - 2 * np.abs(spectrum(scores)) ** 2
    spectra = [terms.sum(axis=1), (np.abs(observed) ** 2).sum(axis=1)]
    sums, pairs = scipy.fft.irfft(spectra, length)[:, :lags]
    known = np.flatnonzero(pairs > _MIN_PAIRS * pairs[1:].max(initial=0) + 0.5)
    if not len(known):
        return np.zeros(len(pairs)), np.zeros(len(pairs))
    every = np.arange(len(pairs))
    variogram = np.interp(every, known, np.maximum(sums[known], 0) / pairs[known])
    return variogram, np.interp(every, known, pairs[known])


def _robust_scores(values: Array, mask: Mask) -> Array:
    """Each item standardised by its median and MAD, and winsorised, with zeros at the gaps."""
    known = np.where(mask | ~mask.any(axis=0), values, np.nan)
    centred = (values - nan_median(known.T)) * mask
    scales = nan_median(np.where(centred != 0, np.abs(centred), np.nan).T)
    return np.asarray((centred / np.nan_to_num(scales, nan=1)).clip(-_WINSORISED, _WINSORISED))


# Variance stabilisation


@dataclass(frozen=True)
class PowerTransform:
    """x -> ((x - origin)^power - mean) / scale, with those four numbers for each item.

    Counts and concentrations vary more when they are high, and a root stabilises their variance.
    The origin lies just under the minimum, so the result depends on no unit or offset.
    """

    origins: Array
    powers: Array
    means: Array
    scales: Array

    @classmethod
    def fit(cls, series: Array) -> Self:
        """Fit to series with NaN at the gaps. An empty item gets the median item's parameters."""
        table = in_time_order(series)
        observed = ~np.isnan(table).all(axis=0)
        table = table[:, observed]
        minima, means = np.nanmin(table, axis=0), np.nanmean(table, axis=0)
        origins = minima - _ORIGIN_MARGIN * np.maximum(means - minima, 0)
        powers = _box_cox_powers(table - origins)
        roots = (table - origins) ** powers
        fitted = np.array([origins, powers, np.nanmean(roots, axis=0), np.nanstd(roots, axis=0)])
        median_item = np.argsort(means)[len(means) // 2]
        return cls(*fitted[:, np.where(observed, np.cumsum(observed) - 1, median_item)])

    def apply(self, values: Array) -> Array:
        """Transform an array whose last axis has the items."""
        centred = np.maximum(values - self.origins, 0) ** self.powers - self.means
        return np.asarray(centred / np.where(self.scales > 0, self.scales, 1), np.float32)

    def undo(self, scores: Array) -> Array:
        """The inverse, with no bias correction: the mean of a root maps back to a median."""
        roots = scores * self.scales + self.means
        roots = np.where(self.powers < 1, np.maximum(roots, 0), roots)
        return np.asarray(roots ** (1 / self.powers) + self.origins)


def _box_cox_powers(table: Array) -> Array:
    """Each item's power, by the likelihood of its differences. Items share one if they can."""
    gains, counts = map(np.array, zip(*map(_likelihood_gains, table.T), strict=True))
    skewed = (gains.max(axis=1) > _MIN_GAIN).mean() > 0.5
    pooled = counts @ gains
    common = int(pooled.argmax()) if skewed and pooled.max() > _MIN_TOTAL_GAIN else 0
    excess = gains.max(axis=1) - gains[:, common]
    has_own = (excess > _MIN_OWN_GAIN) & (excess * counts > _MIN_TOTAL_GAIN)
    return np.asarray(_POWERS[np.where(has_own, gains.argmax(axis=1), common)])


def _likelihood_gains(item: Array) -> tuple[Array, int]:
    """Each power's gain in the mean Laplace log-likelihood of the differences, and their count."""
    known = item[~np.isnan(item)]
    changes = np.flatnonzero(np.diff(known))
    if not len(changes := changes[:: len(changes) // _MAX_DIFFERENCES + 1]):
        return np.zeros(len(_POWERS)), 0
    before, after = known[changes], known[changes + 1]
    differences = np.abs(after ** _POWERS[:, None] - before ** _POWERS[:, None]) + 1e-300
    likelihoods = np.log(differences).mean(axis=1) - np.log(differences.mean(axis=1))
    return likelihoods - likelihoods[0], len(changes)
