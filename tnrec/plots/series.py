"""Plot the preview of a series: what was observed, what was filled in and what was removed."""

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..support.arrays import Array, Mask
from .names import printable
from .stretches import Readings, Stretch, choose_stretches

_DPI = 128
_WIDTH, _PLOT_HEIGHT, _MARGINS = 11, 1.9, 1.0  # inches
_TITLE_POINTS, _TEXT_POINTS = 10, 8
_KEPT, _FILLED, _REMOVED, _STILL_MISSING = "#1f3b57", "#e000e0", "#e8590c", "0.88"
_MOST_DOTS = 400  # in a longer plot they would merge, so only lone readings get one
_MOST_DAY_LINES = 40
_PLAIN_TO_SEE = 0.05  # of a plot's range: a change that gets a cross
_HEADROOM = 1.5  # times the range of the result: a spike beyond that is drawn at the edge
_MOST_VALUES_WRITTEN = 8


def series_figure(readings: Readings, heading: str) -> Figure:
    """A plot for each chosen stretch, under each other."""
    stretches = choose_stretches(readings)
    size = (_WIDTH, _MARGINS + _PLOT_HEIGHT * len(stretches))
    figure = Figure(size, dpi=_DPI, layout="constrained")
    legend: dict[object, Artist] = {}
    plots = figure.subplots(len(stretches), squeeze=False)[:, 0]
    for axes, stretch in zip(plots, stretches, strict=True):
        with matplotlib.rc_context({"date.converter": "concise"}):
            _plot(axes, readings, stretch)
        _label(axes, readings, stretch)
        legend |= {mark.get_label(): mark for mark in axes.get_legend_handles_labels()[0]}
    figure.suptitle(
        f"{heading}\n{_summary(readings)}", x=0.01, ha="left", size=_TITLE_POINTS, parse_math=False
    )
    if readings.times is None:
        plots[-1].set_xlabel(_what_steps_are(readings), size=_TEXT_POINTS)
    if legend:
        figure.legend(
            handles=legend.values(),
            loc="outside lower center",
            ncols=len(legend),
            frameon=False,
            fontsize=_TEXT_POINTS,
        )
    return figure


def _plot(axes: Axes, readings: Readings, stretch: Stretch) -> None:
    sensor, steps, _ = stretch
    before, after = readings.before[sensor, steps], readings.after[sensor, steps]
    x = np.arange(steps.start, steps.stop) if readings.times is None else readings.times[steps]
    observed, missing = ~np.isnan(before), np.isnan(after)
    filled, changed = ~observed & ~missing, observed & (before != after)
    axes.plot(x, np.full(len(x), np.nan))  # the whole stretch, in the units of its times
    if missing.any():
        _shade(axes, x, missing)
    if changed.any():
        _plot_removed(axes, x, before, after, changed)
    if filled.any():
        _line(axes, x, after, filled, _with_neighbours(filled), _FILLED, "filled in")
    if observed.any():
        label = "result" if readings.changes.any() else "observed"
        _line(axes, x, after, observed, observed, _KEPT, label)
    if len(x) > 1:
        axes.set_xlim(x[0], x[-1])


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
        dotted = dotted & ~np.roll(joined, 1) & ~np.roll(joined, -1)
    shown = np.where(joined, values, np.nan)
    axes.plot(x, shown, ".-", markevery=dotted.tolist(), ms=3, lw=0.9, color=colour, label=label)


def _plot_removed(axes: Axes, x: Array, before: Array, after: Array, changed: Mask) -> None:
    """The input as it was. A wild value would flatten the rest, so it is written at the edge."""
    low, high = np.nanmin(after), np.nanmax(after)
    reach = _HEADROOM * (high - low) or np.inf
    drawn = np.clip(before, low - reach, high + reach)
    crossed = np.abs(before - after) > _PLAIN_TO_SEE * (high - low)
    shown = np.where(_with_neighbours(changed), drawn, np.nan)
    axes.plot(
        x, shown, "x-", markevery=crossed.tolist(), ms=5, lw=0.6, color=_REMOVED, label="removed"
    )
    beyond = np.flatnonzero(changed & (drawn != before))
    for step in beyond[np.argsort(-np.abs(before - after)[beyond])][:_MOST_VALUES_WRITTEN]:
        axes.annotate(
            f"{before[step]:.5g} (off the scale)",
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


def _label(axes: Axes, readings: Readings, stretch: Stretch) -> None:
    name = printable(readings.names[stretch.sensor])
    title = ": ".join(filter(None, [name, stretch.reason and f"around {stretch.reason}"]))
    axes.set_title(title, loc="left", size=_TITLE_POINTS, parse_math=False)
    axes.tick_params(labelsize=_TEXT_POINTS, color="0.6")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color("0.6")
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(_TEXT_POINTS)
    if readings.times is None:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if day := readings.steps_a_day:
        joins = range(stretch.steps.start // day * day + day, stretch.steps.stop, day)
        for join in joins if len(joins) <= _MOST_DAY_LINES else ():
            axes.axvline(join - 0.5, color="0.85", linewidth=0.7, zorder=0)


def _summary(readings: Readings) -> str:
    counts = {
        "filled in": np.count_nonzero(readings.filled),
        "changed": np.count_nonzero(readings.changes),
        "still missing": np.count_nonzero(np.isnan(readings.after)),
    }
    done = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    sensors, steps = readings.after.shape
    return f"{sensors:,} series of {steps:,} steps; entries: {done or 'none changed'}"


def _what_steps_are(readings: Readings) -> str:
    joined = f"; the last axis, of {readings.steps_a_day} steps, is laid end to end"
    return "Time step, counting from 0" + (joined if readings.steps_a_day else "")
