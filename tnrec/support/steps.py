"""Convert times of any type, and infer the regular grid that they lie on, with its absent steps."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Array, Mask

_MICROSECOND = np.timedelta64(1, "us")
_UNITS = {"day": 86400e6, "hour": 3600e6, "minute": 60e6, "second": 1e6}
_ROUND_STEPS = np.outer([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30], list(_UNITS.values())).ravel()
_DAY, _HOUR, _SECOND = _UNITS["day"], _UNITS["hour"], _UNITS["second"]

_SHORTEST_MONTH = 27 * _DAY  # between the last working days of two months
_SHORT_INTERVALS = 0.1  # this quantile of the intervals is taken to span one step
_JITTER = 0.25  # how far a time may lie from the grid, in steps
_SHARE_ON_STEPS = 0.9  # of the times, which must lie on the grid
_STEP_TOLERANCE = 0.03  # relative
_MOST_STEPS_PER_TIME = 10  # on a finer grid, the table would be nearly all gaps
_ALWAYS_AFFORDABLE = 1000  # steps
_SHORTEST_NIGHT = 4 * _HOUR
_FEWEST_NIGHTS = 2
_SIGNIFICANCE = 0.01
_SATURDAY, _SUNDAY = 5, 6
_EPOCH = np.datetime64("1970-01-01", "s")
_SMALL_HOURS = (22, 4)  # clocks are put back between these
_SHORTEST_YEAR = 300 * _DAY  # from one such night to the next
_ISO_DATE = re.compile(r"\d{4}(-\d\d(-\d\d|$)|/\d\d/\d\d)")  # pandas takes slashes too
_CYCLES = {"month": 12, "hour": 24}
_COMPACT_FORMAT, _COMPACT_YEARS = "%Y%m%d%H%M%S", range(1800, 2201)


@dataclass(frozen=True)
class Steps:
    """A grid of time steps.

    Attributes
    ----------
    times
        The time of every step.
    places
        The index in `times` of each given time.
    positions
        Where each given time lies, in steps. Months count as even, and closed hours as no time.
    interval
        The spacing in words, or `None` if the given times are irregular and are used as they are.
    """

    times: Array
    places: Array
    positions: Array
    interval: str | None = None

    @property
    def filled_share(self) -> float:
        """The share of the steps that were given, or 0 if the times are irregular."""
        return len(self.places) / len(self.times) if self.interval else 0


def as_dates(values: Any) -> Array | None:
    """Dates, periods or durations of any type, or ISO 8601 text, as `datetime64`. Otherwise `None`.

    Durations, and dates in a model's calendar, keep their intervals but not their names.
    """
    is_object = pd.api.types.is_object_dtype(values)  # pandas 2 warns if it has to infer a type
    index = pd.Index(values, dtype=object) if is_object else pd.Index(values)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index, pd.MultiIndex) or index.dtype.kind in "biufc" or index.isna().all():
        return None
    first = index.dropna()[0]
    try:
        if isinstance(first, pd.Period):
            return np.asarray(pd.PeriodIndex(index).to_timestamp())
        if isinstance(first, datetime.timedelta):
            return np.asarray(_EPOCH + pd.to_timedelta(index.astype(object)).to_numpy())
        if hasattr(first, "calendar"):
            return _from_cftime(np.asarray(index))
        if isinstance(first, datetime.time):
            return _from_clocks(index)
        if isinstance(first, str) and _ISO_DATE.match(first):
            has_offset = pd.Timestamp(first).tzinfo is not None
            index = pd.to_datetime(index, format="ISO8601", utc=has_offset)
        elif not isinstance(first, datetime.date):
            return None
        if not isinstance(index, pd.DatetimeIndex):
            is_zoned = index.dtype == object and getattr(first, "tzinfo", None) is not None
            index = pd.to_datetime(index.astype(object), utc=is_zoned)
    except (AttributeError, TypeError, ValueError):  # a mixture of types
        return None
    return _without_zone(index)


def _from_clocks(clocks: Any) -> Array:
    """Times of day, which run on past midnight if they are then in order."""
    ticks = pd.to_timedelta(clocks.astype(str)).to_numpy() / _MICROSECOND
    unwrapped = np.unwrap(ticks, period=_DAY)
    ticks = unwrapped if (np.diff(unwrapped) >= 0).all() else ticks
    return np.asarray(_EPOCH + ticks * _MICROSECOND)


def _from_cftime(dates: Array) -> Array:
    elapsed = (dates - dates.min()).astype("timedelta64[us]")
    months = np.array([12 * each.year + each.month for each in dates])
    intervals = np.diff(np.unique(elapsed)) / _MICROSECOND
    if (intervals >= _SHORTEST_MONTH).all() and len(np.unique(months)) > len(intervals):
        return np.asarray((months - months.min()).astype("datetime64[M]").astype(_EPOCH.dtype))
    return np.asarray(_EPOCH + elapsed)


def _without_zone(dates: Any) -> Array:
    """UTC, unless the readings keep to the local clock, as daily ones and trading hours do."""
    if dates.tz is None:
        return np.asarray(dates)
    utc, local = dates.tz_convert(None), dates.tz_localize(None)
    utc_clocks, local_clocks = ((each - each.normalize()).nunique() for each in (utc, local))
    is_local = local_clocks < utc_clocks or (utc - local).nunique() == 1
    return np.asarray(local if is_local and local.nunique() == utc.nunique() else utc)


def on_one_clock(times: Array, name: str = "") -> Array:
    """Times that can be sorted and subtracted.

    Numbers such as 20240131 become dates. Local times run on through the hour that autumn repeats.
    A row without a time lies between its neighbours if the rows are in order, and otherwise last.
    Numbers that the `name` shows to be months or hours run on into the next year or day.
    """
    if times.dtype.kind != "M":
        times = _compact_dates(times.astype(float))
        if name in _CYCLES and times.dtype.kind == "f" and np.ptp(times) < _CYCLES[name]:
            unwrapped = np.unwrap(times, period=_CYCLES[name])
            times = unwrapped if (np.diff(unwrapped) > 0).all() else times
    elif np.datetime_data(times.dtype)[0] in ("Y", "M"):
        times = times.astype(_EPOCH.dtype)
    rows, known = np.arange(len(times)), np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return rows
    ticks = _ticks(times[known])
    sign = 1 if ticks[-1] >= 0 else -1
    if times.dtype.kind == "M":
        hours = _hours_put_back(times[known][::sign])[::sign]
        if hours.any():
            times = times + np.interp(rows, known, hours).astype("timedelta64[h]")
            ticks = _ticks(times[known])
    if len(known) == len(times):
        return times
    is_in_order = (sign * np.diff(ticks) >= 0).all()
    guesses = np.interp(rows, known, ticks) if is_in_order else ticks.max() + np.ptp(ticks) + rows
    offsets = guesses * _MICROSECOND if times.dtype.kind == "M" else guesses
    return np.where(np.isfinite(times), times, times[known[0]] + offsets)


def _compact_dates(numbers: Array) -> Array:
    """Numbers from 202401 to 20240131123000 as dates. Any others stay."""
    for digits in range(6, 15, 2):
        years = numbers // 10 ** (digits - 4)
        if np.isin(years, _COMPACT_YEARS).all() and not (numbers % 1).any():
            texts, pattern = numbers.astype(np.int64).astype(str), _COMPACT_FORMAT[: digits - 2]
            dates = pd.to_datetime(texts, format=pattern, errors="coerce")
            return numbers if dates.hasnans else np.asarray(dates)
    return numbers


def _hours_put_back(times: Array) -> Array:
    """How often the clock has been put back by each time, if nothing else makes the times fall."""
    ticks = _ticks(times)
    intervals = np.diff(ticks)
    falls = intervals <= 0 if np.median(intervals) == _HOUR else intervals < 0
    hours, (evening, morning) = pd.DatetimeIndex(times[1:][falls]).hour, _SMALL_HOURS
    is_clock_change = (
        (intervals > -_HOUR).all()
        and ((hours >= evening) | (hours < morning)).all()
        and (np.diff(ticks[1:][falls]) > _SHORTEST_YEAR).all()
    )
    return np.append(0, np.cumsum(falls & is_clock_change))


def steps_of(times: Array) -> Steps:
    """The grid of non-decreasing times. Equal times take consecutive steps."""
    months = _months(times)
    ticks = _ticks(times) if months is None else months - months[0]
    intervals, rows = np.diff(ticks), np.arange(len(times))
    if not intervals.any():
        return Steps(times, rows, rows)
    step = _step(intervals[intervals > 0])
    counts = np.maximum(np.rint(intervals / step), 1)
    on_steps = (np.abs(intervals / step - counts) <= _JITTER) | (intervals == 0)
    affordable = max(_MOST_STEPS_PER_TIME * len(times), _ALWAYS_AFFORDABLE)
    if on_steps.mean() < _SHARE_ON_STEPS or counts.sum() > affordable:
        return Steps(times, rows, ticks / np.median(intervals[intervals > 0]))
    places = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
    every = np.interp(np.arange(places[-1] + 1), places, ticks)
    if months is not None:
        return Steps(_monthly(times, places, every), places, ticks / step, _in_months(step))
    if times.dtype.kind != "M":
        return Steps(times[0] + every, places, ticks / step, f"{step:.6g}")
    resolution = _SECOND if step > _SECOND else 1
    all_times = (
        times[0] + (np.rint(every / resolution) * resolution).astype(np.int64) * _MICROSECOND
    )
    all_times[places] = times
    return _without_closed_hours(Steps(all_times, places, ticks / step, _in_words(step)), step)


def on_common_steps(times: Array, items: Array) -> Array | None:
    """Round several items' unsynchronised times to one grid. `None` if they fit no such grid."""
    ticks = _ticks(times)
    order = np.lexsort((ticks, items))
    intervals = np.diff(ticks[order])[np.diff(items[order]) == 0]
    if not intervals.size or not intervals.all():
        return None
    step = _round_step(_step(intervals)) if times.dtype.kind == "M" else _step(intervals)
    phasors = np.exp(2j * np.pi * ticks / step)
    phase = np.angle(phasors.mean()) / (2 * np.pi) * step
    places = np.rint((ticks - phase) / step)
    is_near = np.abs((ticks - phase) / step - places) <= _JITTER
    has_clash = pd.MultiIndex.from_arrays([places, items]).has_duplicates
    if has_clash or is_near.mean() < _SHARE_ON_STEPS:
        return None
    if times.dtype.kind != "M":
        return np.asarray(times[0] + phase + places * step)
    phase = round(phase / _SECOND) * _SECOND if step > _SECOND else phase
    return np.asarray(times[0] + (phase + places * step).astype(np.int64) * _MICROSECOND)


def _ticks(times: Array) -> Array:
    """The offsets from the first time: in microseconds for dates, or else in their own unit."""
    since = times - times[0]
    return np.asarray(since / _MICROSECOND if times.dtype.kind == "M" else since, float)


def _step(intervals: Array) -> float:
    """The grid spacing: the typical length of the intervals that span one step."""
    short = np.quantile(intervals, _SHORT_INTERVALS, method="lower")
    single = intervals[(intervals > short / 1.5) & (intervals < short * 1.5)]
    median = np.median(single)
    return float(median if (single == median).mean() > 0.5 else single.mean())


def _round_step(step: float) -> float:
    """Snap to a round duration, such as 15 minutes, if one is close."""
    nearest = _ROUND_STEPS[np.abs(_ROUND_STEPS / step - 1).argmin()]
    return float(nearest) if abs(nearest / step - 1) < _STEP_TOLERANCE else step


def _months(times: Array) -> Array | None:
    """The number of each time's month, if the steps are months, which differ in length."""
    if times.dtype.kind != "M":
        return None
    intervals = np.diff(np.unique(_ticks(times)))
    months = times.astype("datetime64[M]").astype(float)
    if not intervals.size or intervals.min() < _SHORTEST_MONTH:
        return None
    index = pd.DatetimeIndex(times)
    is_by_calendar = index.day.nunique() == 1 or index.is_month_end.all()
    is_by_days = not (intervals % intervals.min()).any()
    is_one_a_month = len(np.unique(months)) == len(intervals) + 1
    return months if is_by_calendar or (is_one_a_month and not is_by_days) else None


def _monthly(times: Array, places: Array, months_on: Array) -> Array:
    """The first time's place in each month, or its last day."""
    first = times[0].astype("datetime64[M]")
    months = first + np.rint(months_on).astype(int) * np.timedelta64(1, "M")
    clock = times[0] - times[0].astype("datetime64[D]")
    last_days = months + np.timedelta64(1, "M") - np.timedelta64(1, "D")
    all_times: Array = (last_days + clock).astype(times.dtype)
    if not pd.DatetimeIndex(times).is_month_end.all():
        all_times = np.minimum(months + (times[0] - first), all_times)
    all_times[places] = times
    return all_times


def _in_months(step: float) -> str:
    count, unit = (step / 12, "year") if step % 12 == 0 else (step, "month")
    return f"{count:.3g} {unit}{'s' * (count != 1)}"


def _in_words(step: float) -> str:
    step = _round_step(step)
    whole = [unit for unit, length in _UNITS.items() if step % length == 0]
    unit = whole[0] if whole else "second"
    count = step / _UNITS[unit]
    return f"{count:.4g} {unit}{'s' * (count != 1)}"


def _without_closed_hours(steps: Steps, step: float) -> Steps:
    """Drop nights and weekends from the grid if they never have data, as in trading hours."""
    times, places = steps.times, steps.places
    is_given = np.zeros(len(times), bool)
    is_given[places] = True
    closed = {
        "nights": _nights(times, is_given, step),
        "weekends": _weekends(times, is_given, step),
    }
    is_open = ~(closed["nights"] | closed["weekends"])
    # Where many steps are absent anyway, a few days may lack the same ones by chance.
    chance = (1 - is_given[is_open].mean()) ** np.count_nonzero(~is_open)
    if chance > _SIGNIFICANCE:
        return steps
    left_out = " and ".join(name for name, found in closed.items() if found.any())
    places = np.cumsum(is_open)[places] - 1
    return Steps(times[is_open], places, places, f"{steps.interval}, without {left_out}")


def _nights(times: Array, is_given: Mask, step: float) -> Mask:
    days = times.astype("datetime64[D]")
    clock = (times - days) / _MICROSECOND
    seen = np.unique(clock[is_given])
    pauses = np.diff(seen, append=seen[0] + _DAY)
    start, pause = seen[pauses.argmax()], pauses.max()
    is_night = pause - step >= _SHORTEST_NIGHT and len(np.unique(days[is_given])) > _FEWEST_NIGHTS
    since = (clock - start) % _DAY
    found: Mask = is_night & (step < _DAY / 2) & (since > step / 2) & (since < pause - step / 2)
    return found


def _weekends(times: Array, is_given: Mask, step: float) -> Mask:
    weekdays = pd.DatetimeIndex(times).day_of_week.to_numpy()
    if step > _DAY * (1 + _STEP_TOLERANCE) or _SUNDAY in weekdays[is_given]:
        return np.zeros(len(times), bool)
    return np.isin(weekdays, np.setdiff1d([_SATURDAY, _SUNDAY], weekdays[is_given]))
