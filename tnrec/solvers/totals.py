"""Running totals, such as a meter's readings: to increments and back.

A total falls only when it starts again: on a schedule, as a rain gauge does at midnight, by rolling
over, or at any other time if it drops to under half. Arrays here are steps x series, in time order,
with NaN at the gaps.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array, Mask

_LONGEST_FAULT = 3  # consecutive readings
_FEWEST_RESETS = 3  # that show a schedule
_KEPT_SCHEDULE = 0.8  # the share of the scheduled resets that must have happened
_COUNTER_SIZES = sorted([10.0**digits for digits in range(2, 13)] + [2.0**8, 2.0**16, 2.0**32])
_ROLLOVER_RATE = 2  # times the highest rate; a counter that would have to run faster was reset
_FEWEST_ADJACENT = 0.25  # of the readings; if fewer follow another, mean rates over gaps are used
_EVENLY = 0.1  # a gap's rise is shared by the predicted increments, plus this much of it evenly


class Changes(NamedTuple):
    """How often a total rises, is reset off schedule, has a fault, or falls in any other way."""

    rises: int
    resets: int
    faults: int
    falls: int


class Totals:
    """The encoding of `readings` that accumulate along `axis`, whose steps have these `times`."""

    parts = 1

    def __init__(self, readings: Array, axis: int, times: Array | None = None) -> None:
        self._shape, self._axis = readings.shape, axis
        self._order, self._ticks = _clock(times, readings.shape[axis])
        given, never = self._series(readings), np.zeros(len(self._ticks), bool)
        dates = times[self._order] if times is not None and times.dtype.kind == "M" else None
        self._schedule = _schedule(_without_faults(given, never), self._ticks, dates)
        self._readings = _without_faults(given, self._schedule)
        self._counter = 0.0 if self._schedule.any() else self._counter_size()
        self.faults: Mask = self._as_given(np.isnan(self._readings) & ~np.isnan(given))

    @property
    def is_periodic(self) -> bool:
        """Whether it is reset on a schedule, or rolls over."""
        return bool(self._schedule.any() or self._counter)

    def changes(self) -> Changes:
        now = np.where(self._follows_reset(self._readings), np.nan, self._readings)
        last = _previous(self._readings)
        resets = (now < last / 2) & (now < last)
        counted = (now > last, resets & (not self._counter), self.faults, (now < last) & ~resets)
        return Changes(*(int(np.count_nonzero(each)) for each in counted))

    def encode(self, values: Array) -> list[Array]:
        """The rate of increase that leads up to each reading, where that is known."""
        series = self._series(values)
        rates = self._rates(series, self._counter)
        adjacent = np.where(np.isnan(np.roll(series, 1, axis=0)), np.nan, rates)
        known = np.count_nonzero(~np.isnan(rates))
        if np.count_nonzero(~np.isnan(adjacent)) >= _FEWEST_ADJACENT * known:
            rates = adjacent
        return [self._as_given(rates if known else 0 * series)]

    def decode(self, parts: list[Array]) -> Array:
        """Sum the rates from the last reading, scaled so that they meet the next one."""
        rates, ticks = self._series(parts[0]), self._ticks[:, None]
        rates = np.where(np.isnan(rates), _mean(rates, 0), rates).clip(0)
        sums = np.cumsum(rates * np.diff(ticks, axis=0, prepend=ticks[:1]), axis=0)
        anchors = self._anchors()
        before, after = _last_known(anchors), _next_known(anchors)
        first, last = _at(anchors, before), self._next_in_period(anchors)
        since, until = sums - _at(sums, before), _at(sums, after) - sums

        is_reset = (last < first / 2) & (last < first)
        rise = last - first + self._counter * is_reset
        elapsed = _ratio(ticks - self._ticks[before], self._ticks[after] - self._ticks[before])
        even = _EVENLY * np.abs(rise)
        filled = first + rise * _ratio(since + even * elapsed, since + until + even)
        forward, backward = first + since, last - until
        if self._counter:
            filled = np.where(np.isnan(filled), np.fmax(forward, backward), filled) % self._counter
        else:  # a reset comes as early as it must for the rates to reach the next reading
            filled = np.where(is_reset, np.where(backward >= 0, backward, forward), filled)
            floor = -np.inf if (anchors < 0).any() else 0
            filled = np.where(np.isnan(filled), np.fmax(forward, backward.clip(floor)), filled)
        filled = np.where(filled > first, np.where(is_reset, filled, np.fmin(filled, last)), filled)
        filled = np.where(np.isnan(anchors), filled, anchors)
        return self._as_given(np.where(np.isnan(filled), _mean(filled, 1), filled))

    def confine(self, quantile: Array, estimate: Array) -> Array:
        """Keep a quantile between the readings around it. It may fall only with the estimate."""
        estimate, readings = self._series(estimate), self._readings
        periods = np.cumsum(estimate < _previous(estimate), axis=0, dtype=int)
        ceiling = -_running_maximum(-readings[::-1], -periods[::-1])[::-1]
        bounded = np.minimum(self._series(quantile), ceiling)
        bounded = np.where(np.isnan(readings), bounded, readings)
        bounded = bounded.clip(-np.inf if (readings < 0).any() else 0, self._counter or None)
        return self._as_given(_running_maximum(bounded, periods))

    def _rates(self, series: Array, counter: float = 0) -> Array:
        """The mean rate since the previous reading. It is NaN across a fall or a reset."""
        rises = series - _previous(series)
        rises += counter * (rises < -counter / 2)
        elapsed = self._elapsed(series)
        is_known = (rises >= 0) & (elapsed > 0) & ~self._follows_reset(series)
        return np.where(is_known, _ratio(rises, elapsed), np.nan)

    def _elapsed(self, series: Array) -> Array:
        ticks = self._ticks[:, None] + 0 * series
        return np.asarray(ticks - _previous(ticks))

    def _follows_reset(self, series: Array) -> Mask:
        """Whether a scheduled reset lies between a reading and the one before."""
        periods = np.cumsum(self._schedule)[:, None] + 0 * series
        return np.asarray(periods > _previous(periods))

    def _counter_size(self) -> float:
        """The round number at which all the resets happen, or 0."""
        now, last = self._readings, _previous(self._readings)
        if not (resets := now < last / 2).any() or (now < 0).any():
            return 0
        size = next((each for each in _COUNTER_SIZES if each > np.nanmax(now)), 0)
        fastest = np.fmax.reduce(self._rates(now), None)
        is_in_reach = size - last + now <= _ROLLOVER_RATE * fastest * self._elapsed(now)
        return size if (is_in_reach & (last > size / 2))[resets].all() else 0

    def _anchors(self) -> Array:
        """The readings, and at each scheduled reset that has none the usual one there."""
        readings = self._readings
        restarts = readings[self._schedule]
        if np.isnan(restarts).all():
            return readings
        usual = np.fmin(np.nanmedian(restarts), self._next_in_period(readings))
        return np.where(self._schedule[:, None] & np.isnan(readings), usual, readings)

    def _next_in_period(self, series: Array) -> Array:
        """The next known value, unless a scheduled reset comes first."""
        after, periods = _next_known(series), np.cumsum(self._schedule)
        return np.where(periods[after] == periods[:, None], _at(series, after), np.nan)

    def _series(self, array: Array) -> Array:
        return np.moveaxis(array, self._axis, 0).reshape(len(self._order), -1)[self._order]

    def _as_given(self, series: Array) -> Array:
        others = np.delete(self._shape, self._axis)
        return np.moveaxis(series[np.argsort(self._order)].reshape(-1, *others), 0, self._axis)


def _clock(times: Array | None, count: int) -> tuple[Array, Array]:
    """The order of the steps, and their times in that order, in units of the median interval."""
    if times is not None and not np.isnan(times).any():
        order = np.argsort(times, kind="stable")
        ticks = (times[order] - times[order[0]]).astype(float)
        if (intervals := np.diff(ticks)).any():
            return order, ticks / np.median(intervals[intervals > 0])
    return np.arange(count), np.arange(count, dtype=float)


def _without_faults(series: Array, schedule: Mask) -> Array:
    """Without the shortest runs of readings whose removal mends a fall: spikes and dropouts."""
    column, step = np.nonzero(~np.isnan(series.T))
    periods = column * (len(series) + 1) + np.cumsum(schedule)[step]
    readings, periods = (
        np.pad(each.astype(float), _LONGEST_FAULT + 1, constant_values=np.nan)
        for each in (series[step, column], periods)
    )
    falls = np.flatnonzero((readings[1:] < readings[:-1]) & (periods[1:] == periods[:-1]))
    is_fault = np.zeros(len(readings), bool)
    for length in range(1, _LONGEST_FAULT + 1):
        for before in -length, 0:  # the run ends at the fall, or begins there
            first, last = falls + before, falls + before + length + 1
            mends = (readings[first] <= readings[last]) & (periods[first] == periods[last])
            mends &= (readings[last] != 0) | (length == 1)  # a gauge that was emptied
            is_fault[first[mends, None] + np.arange(1, length + 1)] = True
            falls = falls[~mends]
    faults, sound = np.flatnonzero(is_fault) - _LONGEST_FAULT - 1, series.copy()
    sound[step[faults], column[faults]] = np.nan
    return sound


def _schedule(series: Array, ticks: Array, dates: Array | None) -> Mask:
    """The steps at which the totals are reset, if that is at fixed intervals or by the calendar."""
    last = np.roll(series, 1, axis=0)
    last[0] = np.nan
    resets = np.asarray(((series < last / 2) & (last > 0)).any(axis=1))
    whole = np.rint(ticks).astype(int)
    exact = whole[resets & (np.diff(whole, prepend=whole[0]) == 1)]
    numberings = []  # of the periods
    if len(exact) >= _FEWEST_RESETS and (period := np.gcd.reduce(np.diff(exact))) > 1:
        numberings.append((whole - exact[0]) // period)
    if dates is not None and np.count_nonzero(resets) >= _FEWEST_RESETS:
        for moments in dates, dates - np.timedelta64(1, "s"):  # midnight may close the day
            periods = (moments.astype(f"datetime64[{unit}]").astype(int) for unit in "YMD")
            numberings += [each for each in periods if np.diff(each)[resets[1:]].all()]
    for each in numberings:
        schedule: Mask = np.diff(each, prepend=each[0]) > 0
        is_seen = schedule[:, None] & (last > 0) & ~np.isnan(series)
        if schedule.mean() <= 1 / 2 and (series < last)[is_seen].mean() >= _KEPT_SCHEDULE:
            return schedule
    return np.zeros(len(ticks), bool)


def _last_known(series: Array) -> Array:
    """The step of the last known value up to each step; if there is none, the first step."""
    return np.maximum.accumulate(np.arange(len(series))[:, None] * ~np.isnan(series))


def _next_known(series: Array) -> Array:
    return np.asarray(len(series) - 1 - _last_known(series[::-1])[::-1])


def _at(series: Array, steps: Array) -> Array:
    return np.take_along_axis(series, steps, axis=0)


def _previous(series: Array) -> Array:
    """The last known value before each step."""
    held = _at(series, _last_known(series))
    return np.concatenate([np.full_like(held[:1], np.nan), held[:-1]])


def _running_maximum(series: Array, periods: Array) -> Array:
    """It starts again whenever `periods` rises, since complex numbers sort by their real part."""
    pairs = periods.astype(complex)
    pairs.imag = np.where(np.isnan(series), -np.inf, series)
    return np.maximum.accumulate(pairs).imag


def _ratio(above: Array, below: Array) -> Array:
    return np.asarray(above / np.where(below == 0, 1, below))


def _mean(series: Array, axis: int) -> Array:
    """Of the known values, or 0."""
    counts = np.count_nonzero(~np.isnan(series), axis, keepdims=True)
    return _ratio(np.nansum(series, axis, keepdims=True), np.asarray(counts))
