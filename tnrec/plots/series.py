"""Draw series: all sensors as a heat map, or a repair as line plots of a few excerpts.

The excerpts lie around the largest removed spikes and around gaps of various lengths.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..axes import BY_DAY, Layout, by_sensor
from ..support.angles import circular_distance, nearest_angles
from ..support.arrays import Array, Mask
from .figures import PREVIEW_DPI, TITLE_POINTS, default_style, short_name
from .repair import Repair

_MOST_PLOTS = 4
_FEWEST_STEPS = 160
_WIDTH_IN_GAPS = 3  # a gap, and its length again on either side
_LONGEST_DAY = 288  # steps of 5 minutes; a longer last axis is a whole series, not a day
_WIDTH, _PLOT_HEIGHT, _MARGINS = 11, 1.9, 1.0  # inches
_TEXT_POINTS = 8
_KEPT, _FILLED, _REMOVED, _STILL_MISSING = "#1f3b57", "#e000e0", "#e8590c", "0.88"
_INTERVAL_OPACITY = 0.2
_MOST_DOTS = 400  # in a longer plot they would merge, so only isolated readings get one
_MOST_DAY_LINES = 40
_VISIBLE_CHANGE = 0.05  # of a plot's range: a change that gets a cross
_HEADROOM = 1.5  # times the range of the result: a spike beyond that is drawn at the edge
_LABEL_WIDTH = 0.15  # of the plot's
_ANGLE_TICKS = 6
_SLACK = 0.02  # of a turn, by which an angle may lie outside its range


def heatmap(data: Array, reference: Array, layout: Layout) -> Array:
    """An RGB picture of sensors x steps, each row on its scale in `reference`. Gaps are white."""
    rows, reference = map(by_sensor(data.shape, layout).apply, (data, reference))
    low, high = (end.reduce(reference, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="white")
    return np.asarray(colours((rows - low) / np.where(high > low, high - low, 1)))[..., :3]


@dataclass(frozen=True)
class SeriesRepair:
    """A repair as sensors x time steps. `before` and `after` are NaN where they have no value.

    Attributes
    ----------
    names
        The name of each sensor.
    times
        The date or number of each step, if the file has them.
    steps_a_day
        The length of a day, if the data was sensor x day x time of day and its days are joined.
    interval, interval_name
        The lower and upper ends of each entry's prediction interval, if there are any, and what
        they are.
    unused
        In a log, the steps of each sensor that are only another sensor's.
    turns
        A column with a full turn for each sensor of angles, and NaN for any other.
    """

    before: Array
    after: Array
    names: list[str]
    times: Array | None
    steps_a_day: int | None
    interval: tuple[Array, ...] = ()
    interval_name: str = ""
    unused: Mask | None = None
    turns: Array | float = np.nan

    @classmethod
    def of(cls, repair: Repair, layout: Layout) -> Self:
        shape, given = repair.observed.shape, repair.before.item_names
        times = _time_axis(repair.before.times, shape[layout.index("time")])
        joined = layout == BY_DAY and shape[-1] <= _LONGEST_DAY and times is None
        rearrangement = by_sensor(shape, layout, join_days=joined)

        def by_step(data: Array, known: Mask) -> Array:
            return rearrangement.apply(np.where(known, data.astype(float), np.nan))

        before = by_step(repair.before.data, repair.observed)
        after, *ends = (
            by_step(data, ~repair.unrecovered)
            for data in (repair.after.data, *(repair.interval or ()))
        )
        axes = [(role, size) for role, size in zip(layout, shape, strict=True) if role != "time"]
        names = _sensor_names(axes[:1] if joined else axes, given)
        day = shape[-1] if joined else None
        interval_name, table = repair.interval_name if ends else "", repair.before.origin.table
        unused = None if table is None or table.unused is None else table.unused.reshape(shape)
        unused = unused if unused is None else rearrangement.apply(unused)
        turns = rearrangement.apply(np.broadcast_to(repair.turns, shape))[:, :1]
        return cls(before, after, names, times, day, (*ends,), interval_name, unused, turns)

    @property
    def unused_count(self) -> int:
        return 0 if self.unused is None else int(np.count_nonzero(self.unused))

    @cached_property
    def fewest_steps(self) -> int:
        """The least width of an excerpt. In a log it takes more steps to show as many readings."""
        used = self.after.size - self.unused_count
        return min(_FEWEST_STEPS * self.after.size // used, self.after.shape[1])

    def own_steps(self, sensor: int, steps: slice) -> Array:
        """Those of the `steps` that the sensor has."""
        every = np.arange(steps.start, steps.stop)
        return every if self.unused is None else every[~self.unused[sensor, steps]]

    @cached_property
    def filled(self) -> Mask:
        return np.asarray(np.isnan(self.before) & ~np.isnan(self.after))

    @cached_property
    def changes(self) -> Array:
        """The absolute change of each observed reading, the short way round; zero elsewhere."""
        return np.asarray(np.nan_to_num(circular_distance(self.after, self.before, self.turns)))


def _time_axis(times: Array | None, length: int) -> Array | None:
    """The times, if they are monotonic. Dates get a unit fine enough to halve a step."""
    if times is None or times.shape != (length,) or times.dtype.kind not in "Miuf":
        return None
    times = times.astype("datetime64[us]" if times.dtype.kind == "M" else float)
    return times if (times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all() else None


def _sensor_names(axes: list[tuple[str, int]], given: tuple[str, ...] | None) -> list[str]:
    """The file's own names, or else each sensor's indices along these roles and sizes."""
    labels = [[f"{role} {at}" for at in range(size)] for role, size in axes]
    if given and len(given) == math.prod(map(len, labels)):
        return list(given)
    if given and axes.count(named := ("item", len(given))) == 1:
        labels[axes.index(named)] = list(given)
    return [", ".join(place) for place in product(*labels)]


# Choosing the excerpts


class Excerpt(NamedTuple):
    """The steps of one sensor that a plot shows, and the reason for its title."""

    sensor: int
    steps: slice
    reason: str


class _RankedEvents(NamedTuple):
    """Gaps or spikes, in descending order of interest."""

    sensors: Array
    starts: Array
    lengths: Array


def choose_excerpts(series: SeriesRepair) -> list[Excerpt]:
    """The largest spikes; then gaps, from the longest to short ones; or else the first steps."""
    chosen: list[Excerpt] = []
    spikes, gaps = _spikes(series), _gaps(series)
    for_spikes = _MOST_PLOTS - bool(gaps.sensors.size)
    for _ in range(for_spikes):
        if (spike := _next_not_shown(spikes, 0, chosen)) is not None:
            chosen.append(_around(spikes, spike, series, "a removed spike"))
    for rank in _spread_ranks(gaps, _MOST_PLOTS - len(chosen)):
        if (gap := _next_not_shown(gaps, rank, chosen)) is not None:
            steps = gaps.lengths[gap]
            reason = f"a gap of {steps:,} step{'s' * int(steps > 1)}"
            chosen.append(_around(gaps, gap, series, reason))
    first_steps = slice(0, series.fewest_steps)
    sensors = range(len(series.after))[:_MOST_PLOTS]
    return chosen or [Excerpt(each, first_steps, "") for each in sensors]


def _gaps(series: SeriesRepair) -> _RankedEvents:
    """A fill that is level with both its neighbours shows nothing, and counts only if all are."""
    filled = series.filled
    edges = np.diff(np.pad(filled, ((0, 0), (1, 1))).astype(np.int8))
    (sensors, starts), (_, stops) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    lengths = stops - starts
    moves = np.cumsum(np.diff(series.after, prepend=series.after[:, :1]) != 0, axis=1)
    first, last = np.clip([starts - 1, stops], 0, filled.shape[1] - 1)
    varies = moves[sensors, last] > moves[sensors, first]
    # The fill of a sensor without any reading cannot be judged, so such a gap comes last.
    order = np.lexsort((-lengths, lengths == filled.shape[1]))
    order = order[varies[order]] if varies.any() else order
    return _RankedEvents(sensors[order], starts[order], lengths[order])


def _spikes(series: SeriesRepair) -> _RankedEvents:
    """The changes, relative to their sensor's standard deviation, since units may differ."""
    changes = series.changes
    sensors, steps = np.nonzero(changes)
    spreads = np.ma.masked_invalid(series.after).std(axis=1).filled(0)[sensors]
    order = np.argsort(spreads / changes[sensors, steps], kind="stable")
    return _RankedEvents(sensors[order], steps[order], np.ones_like(steps))


def _spread_ranks(gaps: _RankedEvents, count: int) -> Iterator[int]:
    """Ranks that cut the filled entries into equal shares, so that typical gaps are shown too."""
    if gaps.sensors.size:
        ends = np.cumsum(gaps.lengths)
        yield from np.searchsorted(ends, np.arange(count) * ends[-1] / count, "right").tolist()


def _next_not_shown(events: _RankedEvents, rank: int, chosen: list[Excerpt]) -> int | None:
    """The next event from `rank` on that no plot shows yet, preferably of another sensor."""
    new_sensor = ~np.isin(events.sensors, [each.sensor for each in chosen])
    unseen = np.ones_like(new_sensor)
    for sensor, steps, _ in chosen:
        overlaps = (events.starts < steps.stop) & (events.starts + events.lengths > steps.start)
        unseen &= ~(overlaps & (events.sensors == sensor))
    for eligible in (new_sensor, unseen):
        if (found := np.flatnonzero(eligible)).size:
            return int(found[min(int(np.searchsorted(found, rank)), len(found) - 1)])
    return None


def _around(events: _RankedEvents, event: int, series: SeriesRepair, reason: str) -> Excerpt:
    sensor, start, steps = (int(each[event]) for each in events)
    length = series.after.shape[1]
    width = min(max(_WIDTH_IN_GAPS * steps, series.fewest_steps), length)
    first = min(max(start - math.ceil((width - steps) / 2), 0), length - width)
    return Excerpt(sensor, slice(first, first + width), reason)


# Line plots


@default_style()
def series_figure(series: SeriesRepair, heading: str) -> Figure:
    """A line plot of each excerpt: what was observed, filled in and removed."""
    excerpts = choose_excerpts(series)
    size = (_WIDTH, _MARGINS + _PLOT_HEIGHT * len(excerpts))
    figure = Figure(size, dpi=PREVIEW_DPI, layout="constrained")
    legend: dict[object, Artist] = {}
    plots = figure.subplots(len(excerpts), squeeze=False)[:, 0]
    for axes, excerpt in zip(plots, excerpts, strict=True):
        with matplotlib.rc_context({"date.converter": "concise"}):
            _plot(axes, series, excerpt)
        _label(axes, series, excerpt)
        legend |= {mark.get_label(): mark for mark in axes.get_legend_handles_labels()[0]}
    figure.suptitle(
        f"{heading}\n{_summary(series)}", x=0.01, ha="left", size=TITLE_POINTS, parse_math=False
    )
    if series.times is None:
        plots[-1].set_xlabel(_step_label(series), size=_TEXT_POINTS)
    if legend:
        figure.legend(
            handles=legend.values(),
            loc="outside lower center",
            ncols=len(legend),
            frameon=False,
            fontsize=_TEXT_POINTS,
        )
    return figure


def _plot(axes: Axes, series: SeriesRepair, excerpt: Excerpt) -> None:
    sensor, steps = excerpt.sensor, series.own_steps(excerpt.sensor, excerpt.steps)
    before, after = series.before[sensor, steps], series.after[sensor, steps]
    x = steps if series.times is None else series.times[steps]
    ends, missing = [end[sensor, steps] for end in series.interval], np.isnan(after)
    given, turn = before, float(np.broadcast_to(series.turns, series.after.shape)[sensor, 0])
    if np.isfinite(turn) and not missing.all():
        _label_angles(axes, turn, is_signed=bool(np.nanmin(series.after[sensor]) < -_SLACK * turn))
        wraps, (before, after, *ends) = _around_the_mean(turn, before, after, *ends)
        x, missing = np.insert(x, wraps, x[wraps]), np.insert(missing, wraps, False)
        given = np.insert(given, wraps, np.nan)
    observed, known = ~np.isnan(before), ~np.isnan(after)
    filled, changed = ~observed & known, observed & (before != after)
    axes.plot(x, np.full(len(x), np.nan))  # sets the range and the units of the time axis
    if missing.any():
        _shade(axes, x, missing)
    if changed.any():
        _plot_removed(axes, x, before, after, changed, given)
    if filled.any():
        _line(axes, x, after, filled, _with_neighbours(filled), _FILLED, "filled in")
    if filled.any() and series.interval:
        low, high = ends
        style: dict[str, Any] = {"color": _FILLED, "alpha": _INTERVAL_OPACITY, "linewidth": 0}
        where = (_with_neighbours(filled) & known).tolist()
        axes.fill_between(x, low, high, where, label=f"from {series.interval_name}", **style)
    if observed.any():
        label = "result" if series.changes.any() else "observed"
        _line(axes, x, after, observed, observed, _KEPT, label)
    if len(x) > 1:
        axes.set_xlim(x[0], x[-1])


def _around_the_mean(
    turn: float, before: Array, after: Array, *ends: Array
) -> tuple[Array, list[Array]]:
    """The steps at which angles still wrap once they are centred, and each array with NaN there."""
    mean = np.angle(np.nansum(np.exp(1j * math.tau * after / turn))) * turn / math.tau
    centred = nearest_angles(after, mean, turn)
    is_code = np.abs(before) > (1 + _SLACK) * turn  # such as 999, which is no direction
    before = np.where(is_code, before, nearest_angles(before, centred, turn))
    before = np.where(np.isclose(before, centred), centred, before)  # despite rounding
    wraps = 1 + np.flatnonzero(np.abs(np.diff(centred)) > turn / 2)
    arrays = before, centred, *(end + centred - after for end in ends)
    return wraps, [np.insert(each, wraps, np.nan) for each in arrays]


def _label_angles(axes: Axes, turn: float, *, is_signed: bool) -> None:
    """Label the ticks in the data's own range: from 0, or around 0."""
    start = -turn / 2 * is_signed
    axes.yaxis.set_major_locator(MaxNLocator(_ANGLE_TICKS, steps=[1, 1.5, 3, 4.5, 9, 10]))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: f"{round(y - start, 9) % turn + start:.4g}")
    )


def _shade(axes: Axes, x: Array, missing: Mask) -> None:
    axes.fill_between(
        np.concatenate([x[:1], x[:-1] + np.diff(x) / 2, x[-1:]]),
        np.append(missing, False),
        step="post",
        transform=axes.get_xaxis_transform(),
        linewidth=0,
        color=_STILL_MISSING,
        label="still missing",
    )


def _line(
    axes: Axes, x: Array, values: Array, dotted: Mask, joined: Mask, colour: str, label: str
) -> None:
    if len(x) > _MOST_DOTS:
        joined = joined & ~np.isnan(values)
        dotted = dotted & ~np.roll(joined, 1) & ~np.roll(joined, -1)
    shown = np.where(joined, values, np.nan)
    axes.plot(x, shown, ".-", markevery=dotted.tolist(), ms=3, lw=0.9, color=colour, label=label)


def _plot_removed(
    axes: Axes, x: Array, before: Array, after: Array, changed: Mask, given: Array
) -> None:
    """Plot the input. An extreme would flatten the rest: it is clipped, and labelled as `given`."""
    low, high = np.nanmin(after), np.nanmax(after)
    reach = _HEADROOM * (high - low) or np.inf
    drawn = np.clip(before, low - reach, high + reach)
    crossed = np.abs(before - after) > _VISIBLE_CHANGE * (high - low)
    shown = np.where(_with_neighbours(changed), drawn, np.nan)
    axes.plot(
        x, shown, "x-", markevery=crossed.tolist(), ms=5, lw=0.6, color=_REMOVED, label="removed"
    )
    beyond = np.flatnonzero(changed & (drawn != before))
    while len(beyond):
        step = beyond[np.argmax(np.abs(before - after)[beyond])]
        is_apart = np.abs(beyond - step) > _LABEL_WIDTH * len(x)
        beyond = beyond[is_apart | (drawn[beyond] != drawn[step])]
        axes.annotate(
            f"{given[step]:.5g} (off the scale)",
            (x[step], drawn[step]),
            (5, 0),
            textcoords="offset points",
            va="center",
            size=_TEXT_POINTS,
            color=_REMOVED,
        )


def _with_neighbours(steps: Mask) -> Mask:
    padded = np.pad(steps, 1)
    return steps | padded[:-2] | padded[2:]


def _label(axes: Axes, series: SeriesRepair, excerpt: Excerpt) -> None:
    name = short_name(series.names[excerpt.sensor])
    title = ": ".join(filter(None, [name, excerpt.reason and f"around {excerpt.reason}"]))
    axes.set_title(title, loc="left", size=TITLE_POINTS, parse_math=False)
    axes.tick_params(labelsize=_TEXT_POINTS, color="0.6")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color("0.6")
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(_TEXT_POINTS)
    if series.times is None:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if day := series.steps_a_day:
        joins = range(excerpt.steps.start // day * day + day, excerpt.steps.stop, day)
        for join in joins if len(joins) <= _MOST_DAY_LINES else ():
            axes.axvline(join - 0.5, color="0.85", linewidth=0.7, zorder=0)


def _summary(series: SeriesRepair) -> str:
    counts = {
        "filled in": np.count_nonzero(series.filled),
        "changed": np.count_nonzero(series.changes),
        "still missing": np.count_nonzero(np.isnan(series.after)) - series.unused_count,
    }
    done = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    sensors, steps = series.after.shape
    return f"{sensors:,} series of {steps:,} steps; entries: {done or 'none changed'}"


def _step_label(series: SeriesRepair) -> str:
    joined = f"; the last axis, of {series.steps_a_day} steps, is laid end to end"
    return "Time step, counting from 0" + (joined if series.steps_a_day else "")
