"""Infer the regular grid that a series of times lies on, and so the steps that are absent."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Steps:
    """A grid of time steps.

    Attributes
    ----------
    times
        The time of every step.
    places
        The index in `times` of each given time.
    interval
        The spacing in words, or `None` if the given times are irregular and are used as they are.
    """

    times: Array
    places: Array
    interval: str | None = None

    @property
    def filled_share(self) -> float:
        """The share of the steps that were given, or 0 if the times are irregular."""
        return len(self.places) / len(self.times) if self.interval else 0


def steps_of(times: Array) -> Steps:
    """The grid of non-decreasing times. Equal times take consecutive steps."""
    uneven = Steps(times, np.arange(len(times)))
    months = _months(times)
    ticks = _ticks(times) if months is None else months
    intervals = np.diff(ticks)
    if not intervals.any():
        return uneven
    step = _step(intervals[intervals > 0])
    counts = np.maximum(np.rint(intervals / step), 1)
    on_steps = (np.abs(intervals / step - counts) <= _JITTER) | (intervals == 0)
    affordable = max(_MOST_STEPS_PER_TIME * len(times), _ALWAYS_AFFORDABLE)
    if on_steps.mean() < _SHARE_ON_STEPS or counts.sum() > affordable:
        return uneven
    places = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
    every = np.interp(np.arange(places[-1] + 1), places, ticks)
    if months is not None:
        return Steps(_monthly(times, places, every - ticks[0]), places, _in_months(step))
    if times.dtype.kind != "M":
        return Steps(times[0] + every, places, f"{step:.6g}")
    resolution = _SECOND if step > _SECOND else 1
    all_times = (
        times[0] + (np.rint(every / resolution) * resolution).astype(np.int64) * _MICROSECOND
    )
    all_times[places] = times
    return _without_closed_hours(all_times, places, step)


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
    given = pd.DatetimeIndex(times)
    every = [given[0] + pd.DateOffset(months=round(count)) for count in months_on]
    if given.is_month_end.all():
        every = [each + pd.offsets.MonthEnd(0) for each in every]
    all_times = np.array(every, times.dtype)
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


def _without_closed_hours(times: Array, places: Array, step: float) -> Steps:
    """Drop nights and weekends from the grid if they never have data, as in trading hours."""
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
        return Steps(times, places, _in_words(step))
    left_out = " and ".join(name for name, found in closed.items() if found.any())
    interval = f"{_in_words(step)}, without {left_out}"
    return Steps(times[is_open], np.cumsum(is_open)[places] - 1, interval)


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
