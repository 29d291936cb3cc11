"""Pictures of recovered samples, and a chart of each sample's score."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..axes import Axes, by_sensor
from ..datasets import Sample
from ..support.arrays import Array
from ..support.atomic import CheckedWriter, replacing
from .damage import Condition
from .metrics import MEASURES
from .outputs import save_figure
from .plan import Plan, Run
from .records import Store
from .results import OLD, Results
from .tables import PAPER_NAMES

_Panel: TypeAlias = tuple[str, Array]  # a label and an RGB picture

_GALLERY_PANEL_INCHES = 1.9
_COMPARISON_PANEL_INCHES = 3.8
_LABEL_INCHES = 0.42
_LONGEST_NAME = 28  # characters that fit over a panel
_SERIES_PANEL = (3, 5)  # height to width
_FURTHER_AXES = {"depth": "slice", "time": "frame", "item": "item"}
# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = ("#999999", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#0072B2", "#CC79A7", "#000000")


def gallery(results: Results, store: Store) -> Figure:
    """A row for each case: the original, the damaged data, and each method's estimate."""
    rows = [_panels(results, store, *case) for case in results.plan.cases]
    return _grid(results, rows, _GALLERY_PANEL_INCHES)


def comparison(results: Results, store: Store, sample: str, condition: Condition) -> Figure:
    """The panels of one case, larger, and folded into rows."""
    panels = _panels(results, store, sample, condition)
    across = 3 if len(panels) in (3, 5, 6, 9) else 4  # these counts fill rows of three better
    rows = [panels[at : at + across] for at in range(0, len(panels), across)]
    return _grid(results, rows, _COMPARISON_PANEL_INCHES)


def _panels(results: Results, store: Store, name: str, condition: Condition) -> list[_Panel]:
    sample, runs = results.plan.load(name), results.plan.runs_of(name, condition)
    damaged, mask = condition.apply(sample, runs[0].seed)
    if sample.series and mask is not None:
        damaged[~mask] = np.nan
    shown = [
        (f"Original{_which_frame(sample)}\n{name[-_LONGEST_NAME:]}", sample.data),
        (f"Damaged\n{condition}", damaged),
        *(
            (_label(results, run), store.estimate(results.shown.get(run.key, run).key))
            for run in runs
        ),
    ]
    blank = np.ones_like(_as_picture(sample.data, sample))
    return [(label, blank if data is None else _as_picture(data, sample)) for label, data in shown]


def _grid(results: Results, rows: list[list[_Panel]], inches: float) -> Figure:
    """Lay out panels that are `inches` wide."""
    is_series = results.plan.dataset.kind == "series"
    shapes = [_SERIES_PANEL if is_series else row[0][1].shape for row in rows]
    heights = [inches * np.clip(shape[0] / shape[1], 0.3, 1.6) for shape in shapes]
    columns = max(map(len, rows))
    figure = _figure(results, inches * columns, sum(heights) + _LABEL_INCHES * len(rows))
    grid = figure.subplots(len(rows), columns, squeeze=False, height_ratios=heights)
    for axes in grid.flat:
        axes.set_axis_off()
    for line, row in zip(grid, rows, strict=True):
        for axes, (label, picture) in zip(line, row, strict=False):
            axes.set_title(_literal(label), fontsize=6 + inches, pad=3)
            if is_series:
                axes.imshow(picture, aspect="auto", interpolation="nearest")
            else:
                axes.imshow(picture)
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
        names = [
            results.cell(method, condition, metric).marked(
                _literal(PAPER_NAMES.get(method, method))
            )
            for method in methods
        ]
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
    if run.key in results.outdated:
        name += f" {OLD}"
    if run.key not in results.shown:
        return f"{name}\n{'failed' if run.key in results.errors else 'not run'}"
    metric = results.plan.experiment.metrics[0]
    value = results.shown[run.key].scores[metric]
    if value is None:
        return name
    shown = MEASURES[metric].show(value)
    return (
        f"{name}\n{shown} dB" if metric == "psnr" else f"{name}\n{MEASURES[metric].label} {shown}"
    )


def _as_picture(data: Array, sample: Sample) -> Array:
    """RGB on [0, 1]. A cube shows three of its bands, stretched as its original needs."""
    if sample.series:
        series = by_sensor(data.shape, sample.series.layout)
        return _as_chart(series.apply(data), series.apply(sample.data))
    data, original = (_middle_frame(each, sample) for each in (data, sample.data))
    bands = data.shape[2]
    if sample.kind in ("photo", "clip"):
        chosen = [0, 1, 2] if bands >= 3 else [0, 0, 0]
        low, high = 0.0, sample.data_range
    else:
        chosen = [bands * 5 // 6, bands // 2, bands // 6]
        low, high = np.percentile(original[..., chosen], [0, 99.5])
    picture: Array = np.clip((data[..., chosen] - low) / (high - low or 1), 0, 1)
    return picture


def _middle_frame(data: Array, sample: Sample) -> Array:
    """Rows x columns x bands, from halfway along each further axis of a clip or a volume."""
    frames = Axes.of(data.shape, sample.layout).as_pictures(data)
    return frames[:, :, :, *(length // 2 for length in frames.shape[3:])]


def _which_frame(sample: Sample) -> str:
    axes = zip(sample.layout or (), sample.data.shape, strict=False)
    return "".join(
        f", {_FURTHER_AXES[role]} {length // 2}" for role, length in axes if role in _FURTHER_AXES
    )


def _as_chart(rows: Array, original: Array) -> Array:
    """A row of colours for each sensor, on the scale of its original. Gaps are white."""
    low, high = (end.reduce(original, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    colours = colormaps["viridis"].with_extremes(bad="white")
    return np.asarray(colours((rows - low) / np.where(high > low, high - low, 1)))[..., :3]


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # matplotlib reads what lies between two as mathematics


_PHOTO_TYPES = {255.0: np.uint8, 65535.0: np.uint16}


def picture_paths(plan: Plan, folder: Path) -> dict[tuple[str, Condition], dict[str, Path]]:
    """For each case, the files of its `damaged` data, `mask`, estimates and `comparison`."""
    stems = _file_stems(plan.samples)
    suffixes = {name: ".png" if _photo_type(plan.load(name)) else ".npy" for name in plan.samples}
    methods = _file_stems([contender.name for contender in plan.contenders])
    paths = {}
    for name, condition in plan.cases:
        stem = f"{stems[name]}_{condition.level_name}{condition.level}"
        parts = {"damaged": "damaged", **methods}
        parts |= {"mask": "mask"} if condition.task == "complete" else {}
        found = {part: folder / f"{stem}_{text}{suffixes[name]}" for part, text in parts.items()}
        paths[name, condition] = found | {"comparison": folder / f"{stem}_comparison.png"}
    return paths


def save_pictures(results: Results, store: Store, folder: Path, *, force: bool) -> int:
    """Write the files that `picture_paths` names, except for failed runs, and count them."""
    count = 0
    for (name, condition), paths in picture_paths(results.plan, folder).items():
        sample, runs = results.plan.load(name), results.plan.runs_of(name, condition)
        damaged, mask = condition.apply(sample, runs[0].seed)
        arrays = {"damaged": damaged, "mask": mask}
        arrays |= {run.contender.name: store.estimate(run.key) for run in runs}
        for part, array in arrays.items():
            if array is not None:
                with replacing(paths[part], force=force) as temporary:
                    _save(temporary, array, sample)
                count += 1
        save_figure(comparison(results, store, name, condition), paths["comparison"], force=force)
        count += 1
    return count


def _save(path: Path, array: Array, sample: Sample) -> None:
    """A photo in its own bit depth; anything else as it is."""
    from imagecodecs import png_encode

    if (photo_type := _photo_type(sample)) is None:
        with CheckedWriter(path) as file:
            np.save(file, array)
    elif array.dtype == bool:
        path.write_bytes(png_encode(array * np.uint8(255)))
    else:
        pixels = np.clip(np.rint(array), 0, sample.data_range)
        path.write_bytes(png_encode(pixels.astype(photo_type, order="C")))


def _photo_type(sample: Sample) -> type | None:
    fits = sample.data.min() >= 0 and sample.data.max() <= sample.data_range
    is_photo = sample.kind == "photo" and sample.data.ndim <= 3
    return _PHOTO_TYPES.get(sample.data_range) if is_photo and fits else None


def _file_stems(names: Sequence[str]) -> dict[str, str]:
    """Names that are safe in a path and stay distinct, even where case is ignored."""
    safe = {name: re.sub(r"[^\w.-]+", "-", name) for name in names}
    uses = Counter(stem.lower() for stem in safe.values())
    return {
        name: stem if uses[stem.lower()] == 1 else f"{stem}-{number}"
        for number, (name, stem) in enumerate(safe.items(), 1)
    }
