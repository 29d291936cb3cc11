"""Pictures of recovered samples, and a chart of each sample's score."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..datasets import Sample
from .damage import Condition
from .measures import MEASURES
from .plan import Run
from .records import Store
from .results import Results
from .tables import PAPER_NAMES

_LABEL_INCHES = 0.42
# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = ("#999999", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#0072B2", "#CC79A7", "#000000")


def gallery(
    results: Results, store: Store, cases: Sequence[tuple[str, Condition]], *, inches: float = 1.9
) -> Figure:
    """A row for each case: the original, the damaged data, and each method's estimate."""
    plan = results.plan
    rows = [plan.runs_of(*case) for case in cases]
    samples = [plan.load(name) for name, _ in cases]
    heights = [
        inches * np.clip(each.data.shape[0] / each.data.shape[1], 0.3, 1.6) for each in samples
    ]
    columns = 2 + max(map(len, rows))
    figure = _figure(results, inches * columns, sum(heights) + _LABEL_INCHES * len(rows))
    grid = figure.subplots(len(rows), columns, squeeze=False, height_ratios=heights)
    for axes, sample, runs in zip(grid, samples, rows, strict=True):
        for each in axes:
            each.set_axis_off()
        condition = runs[0].condition
        damaged, _ = condition.apply(sample.data, data_range=sample.data_range, seed=runs[0].seed)
        _panel(axes[0], sample, sample.data, f"Original\n{sample.name[-28:]}")
        _panel(axes[1], sample, damaged, f"Damaged\n{condition}")
        for each, run in zip(axes[2:], runs, strict=False):
            _panel(each, sample, store.estimate(run.key), _label(results, run))
    return figure


def bars(results: Results) -> Figure:
    """The first metric of every method on every sample, with a panel for each condition."""
    plan = results.plan
    metric = plan.experiment.metrics[0]
    measure = MEASURES[metric]
    width = float(np.clip(0.07 * len(plan.samples) * len(results.origins), 8, 24))
    figure = _figure(results, width, 4 * len(plan.conditions))
    panels = figure.subplots(len(plan.conditions), squeeze=False)[:, 0]
    places = np.arange(len(plan.samples))
    for axes, condition in zip(panels, plan.conditions, strict=True):
        methods = [each.name for each in plan.contenders if each.task == condition.task]
        step = 0.8 / len(methods)
        for index, method in enumerate(methods):
            found = results.cell(method, condition, metric).values
            values = np.array([found.get((name, condition), np.nan) for name in plan.samples])
            axes.bar(
                places - 0.4 + step * (index + 0.5),
                np.where(np.isfinite(values), values / measure.unit, np.nan),
                step,
                color=_COLOURS[index % len(_COLOURS)],
                hatch="//" * (index // len(_COLOURS)),
            )
        names = [_literal(PAPER_NAMES.get(method, method)) for method in methods]
        axes.legend(
            axes.containers, names, ncols=min(len(names), 7), loc="upper center", frameon=False
        )
        axes.set_xticks(places, map(_literal, plan.samples), rotation=90, fontsize=7)
        axes.set(title=str(condition), ylabel=measure.label + " (dB)" * (metric == "psnr"))
        axes.set_xlim(-0.6, len(places) - 0.4)
        axes.margins(y=0.15)
        axes.set_axisbelow(True)
        axes.grid(axis="y", color="0.9")
    return figure


def _figure(results: Results, width: float, height: float) -> Figure:
    """An empty figure that already says what data it shows."""
    caption = textwrap.wrap(results.titled_caption(), int(width * 13), break_on_hyphens=False)
    figure = Figure((width, height + 0.2 * len(caption) + 0.1), layout="constrained")
    figure.suptitle(_literal("\n".join(caption)), fontsize=10)
    return figure


def _label(results: Results, run: Run) -> str:
    name = PAPER_NAMES.get(run.contender.name, run.contender.name)
    if run.key not in results.records:
        return f"{name}\n{'failed' if run.key in results.errors else 'not run'}"
    metric = results.plan.experiment.metrics[0]
    value = results.records[run.key].scores[metric]
    if value is None:
        return name
    shown = MEASURES[metric].show(value)
    return (
        f"{name}\n{shown} dB" if metric == "psnr" else f"{name}\n{MEASURES[metric].label} {shown}"
    )


def _panel(axes: Axes, sample: Sample, data: Array | None, label: str) -> None:
    axes.set_title(_literal(label), fontsize=8, pad=3)
    if data is not None:
        axes.imshow(_as_picture(data, sample))


def _as_picture(data: Array, sample: Sample) -> Array:
    """RGB on [0, 1]. A cube shows three of its bands, stretched as its original needs."""
    bands = np.atleast_3d(data).shape[2]
    if sample.kind == "photo":
        chosen = [0, 1, 2] if bands >= 3 else [0, 0, 0]
        low, high = 0.0, sample.data_range
    else:
        chosen = [bands * 5 // 6, bands // 2, bands // 6]
        low, high = np.percentile(np.atleast_3d(sample.data)[..., chosen], [0, 99.5])
    picture: Array = np.clip((np.atleast_3d(data)[..., chosen] - low) / (high - low or 1), 0, 1)
    return picture


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # matplotlib reads what lies between two as mathematics
