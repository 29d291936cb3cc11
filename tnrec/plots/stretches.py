"""Choose what the preview of a series plots: a few sensors, around their gaps or spikes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..axes import BY_DAY, by_sensor
from ..support.arrays import Array, Mask
from .repair import Repair

_MOST_PLOTS = 4
_FEWEST_STEPS = 160
_WIDTH_IN_GAPS = 3  # a gap, and as much again on either side
_LONGEST_DAY = 288  # steps of 5 minutes; a longer last axis is a whole series, not a day


@dataclass(frozen=True)
class Readings:
    """A repair as sensors x time steps. `before` and `after` are NaN where they have no value.

    Attributes
    ----------
    names
        What to call each sensor.
    times
        The date or number of each step, if the file has them.
    steps_a_day
        The length of the last axis, if it was joined along the one before it.
    """

    before: Array
    after: Array
    names: list[str]
    times: Array | None
    steps_a_day: int | None

    @classmethod
    def of(cls, repair: Repair, layout: tuple[str, ...]) -> "Readings":
        shape, given = repair.observed.shape, repair.before.item_names
        times = _plottable(repair.before.times, shape[layout.index("time")])
        joined = layout == BY_DAY and shape[-1] <= _LONGEST_DAY and times is None
        series = by_sensor(shape, layout, join_days=joined)
        before, after = (
            series.apply(np.where(known, raster.data.astype(float), np.nan))
            for raster, known in (
                (repair.before, repair.observed),
                (repair.after, ~repair.unrecovered),
            )
        )
        axes = [(role, size) for role, size in zip(layout, shape, strict=True) if role != "time"]
        names = _names(axes[:1] if joined else axes, given)
        return cls(before, after, names, times, shape[-1] if joined else None)

    @cached_property
    def filled(self) -> Mask:
        return np.asarray(np.isnan(self.before) & ~np.isnan(self.after))

    @cached_property
    def changes(self) -> Array:
        """How far each observed reading was moved; zero elsewhere."""
        return np.asarray(np.nan_to_num(np.abs(self.after - self.before)))


class Stretch(NamedTuple):
    """One plot: some steps of a sensor, and the words for why they were chosen."""

    sensor: int
    steps: slice
    reason: str


class _Events(NamedTuple):
    """Gaps or spikes, from the most to the least striking."""

    sensors: Array
    starts: Array
    lengths: Array


def choose_stretches(readings: Readings) -> list[Stretch]:
    """The largest spikes; then gaps, from the longest to short ones; or else the first steps."""
    chosen: list[Stretch] = []
    count, length = readings.after.shape
    spikes, gaps = _spikes(readings), _gaps(readings.filled)
    for_spikes = _MOST_PLOTS - bool(gaps.sensors.size)
    for _ in range(for_spikes):
        if (spike := _first_unseen(spikes, 0, chosen)) is not None:
            chosen.append(_around(spikes, spike, length, "a removed spike"))
    for rank in _spread_over(gaps, _MOST_PLOTS - len(chosen)):
        if (gap := _first_unseen(gaps, rank, chosen)) is not None:
            steps = gaps.lengths[gap]
            reason = f"a gap of {steps:,} step{'s' * int(steps > 1)}"
            chosen.append(_around(gaps, gap, length, reason))
    first_steps = slice(0, min(length, _FEWEST_STEPS))
    return chosen or [Stretch(each, first_steps, "") for each in range(min(count, _MOST_PLOTS))]


def _plottable(times: Array | None, length: int) -> Array | None:
    """Dates get a unit in which a step can be halved. Times out of order are no axis."""
    if times is None or times.shape != (length,) or times.dtype.kind not in "Miuf":
        return None
    times = times.astype("datetime64[us]" if times.dtype.kind == "M" else float)
    return times if (times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all() else None


def _names(axes: list[tuple[str, int]], given: tuple[str, ...] | None) -> list[str]:
    """Call each sensor by its place along these roles and sizes, or by the file's own name."""
    labels = [[f"{role} {at}" for at in range(size)] for role, size in axes]
    if given and len(given) == math.prod(map(len, labels)):
        return list(given)
    if given and axes.count(named := ("item", len(given))) == 1:
        labels[axes.index(named)] = list(given)
    return [", ".join(place) for place in product(*labels)]


def _gaps(filled: Mask) -> _Events:
    edges = np.diff(np.pad(filled, ((0, 0), (1, 1))).astype(np.int8))
    (sensors, starts), (_, stops) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    lengths = stops - starts
    # A sensor without any reading has nothing to judge its fill by, so it comes last.
    order = np.lexsort((-lengths, lengths == filled.shape[1]))
    return _Events(sensors[order], starts[order], lengths[order])


def _spikes(readings: Readings) -> _Events:
    """The changes, measured against their own sensor's spread, since units may differ."""
    changes = readings.changes
    sensors, steps = np.nonzero(changes)
    spreads = np.ma.masked_invalid(readings.after).std(axis=1).filled(0)[sensors]
    order = np.argsort(spreads / changes[sensors, steps], kind="stable")
    return _Events(sensors[order], steps[order], np.ones_like(steps))


def _spread_over(gaps: _Events, count: int) -> Iterator[int]:
    """Ranks that cut the filled entries into equal shares, so that usual gaps are shown too."""
    if gaps.sensors.size:
        ends = np.cumsum(gaps.lengths)
        yield from np.searchsorted(ends, np.arange(count) * ends[-1] / count, "right").tolist()


def _first_unseen(events: _Events, rank: int, chosen: list[Stretch]) -> int | None:
    """The next event from `rank` on that no plot shows yet: of another sensor, if there is one."""
    new_sensor = ~np.isin(events.sensors, [each.sensor for each in chosen])
    unseen = np.ones_like(new_sensor)
    for sensor, steps, _ in chosen:
        overlaps = (events.starts < steps.stop) & (events.starts + events.lengths > steps.start)
        unseen &= ~(overlaps & (events.sensors == sensor))
    for eligible in (new_sensor, unseen):
        if (found := np.flatnonzero(eligible)).size:
            return int(found[min(int(np.searchsorted(found, rank)), len(found) - 1)])
    return None


def _around(events: _Events, event: int, length: int, reason: str) -> Stretch:
    sensor, start, steps = (int(each[event]) for each in events)
    width = min(max(_WIDTH_IN_GAPS * steps, _FEWEST_STEPS), length)
    first = min(max(start - math.ceil((width - steps) / 2), 0), length - width)
    return Stretch(sensor, slice(first, first + width), reason)
