"""Gather the arrays and labels for an experiment's figures, and save the cases of a trial.

`tnrec.plots` draws them. It imports Matplotlib, so import this module only where it is used.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..datasets import Sample
from ..plots.figures import BarGroups, Figure, Panel, bar_charts, picture_grid, save_figure
from ..plots.series import heatmap
from ..plots.view import choose_view
from ..support.arrays import Array
from ..support.atomic import CheckedWriter, replacing
from .damage import Condition
from .metrics import METRIC_FORMATS
from .plan import ExperimentPlan, PlannedRun
from .records import RecordStore
from .results import OLD, ExperimentResults
from .tables import PAPER_NAMES

_GALLERY_PANEL_INCHES = 1.9
_COMPARISON_PANEL_INCHES = 3.8
_LONGEST_NAME = 28  # characters that fit over a panel
_PHOTO_TYPES = {255.0: np.uint8, 65535.0: np.uint16}


def write_figure(results: ExperimentResults, store: RecordStore, folder: Path) -> list[Path]:
    """Write the figure that the experiment asks for as PNG and PDF, and return the paths."""
    experiment = results.plan.experiment
    figure = _gallery(results, store) if experiment.figure == "gallery" else score_bars(results)
    png, pdf = (folder / f"{experiment.stem}.{suffix}" for suffix in ("png", "pdf"))
    save_figure(figure, png)
    save_figure(figure, pdf, "pdf")
    return [png, pdf]


def score_bars(results: ExperimentResults) -> Figure:
    """The first metric of every method on every sample, with a chart for each condition."""
    plan = results.plan
    metric = plan.experiment.metrics[0]
    style = METRIC_FORMATS[metric]
    charts = []
    for condition in plan.conditions:
        heights = {}
        for method in (each.label for each in plan.rows_for(condition)):
            cell = results.cell(method, condition, metric)
            values = np.array([cell.values.get((name, condition), np.nan) for name in plan.samples])
            label = cell.marked(PAPER_NAMES.get(method, method))
            heights[label] = np.where(np.isfinite(values), values / style.unit, np.nan)
        charts.append(BarGroups(str(condition), heights))
    ylabel = style.label + " (dB)" * (metric == "psnr")
    return bar_charts(charts, plan.samples, results.titled_caption(), ylabel=ylabel)


def _gallery(results: ExperimentResults, store: RecordStore) -> Figure:
    """A row of panels for each case."""
    rows = [_panels(results, store, *case) for case in results.plan.gallery_cases]
    return _grid(results, rows, _GALLERY_PANEL_INCHES)


def _comparison(
    results: ExperimentResults, store: RecordStore, sample: str, condition: Condition
) -> Figure:
    """The panels of one case, larger, and wrapped into rows."""
    panels = _panels(results, store, sample, condition)
    across = 3 if len(panels) in (3, 5, 6, 9) else 4  # these counts fill rows of three better
    rows = [panels[at : at + across] for at in range(0, len(panels), across)]
    return _grid(results, rows, _COMPARISON_PANEL_INCHES)


def _grid(results: ExperimentResults, rows: list[list[Panel]], inches: float) -> Figure:
    is_series = results.plan.dataset.kind == "series"
    return picture_grid(rows, results.titled_caption(), inches=inches, heatmaps=is_series)


def _panels(
    results: ExperimentResults, store: RecordStore, name: str, condition: Condition
) -> list[Panel]:
    """The original, the damaged data and each method's estimate, all shown alike."""
    sample, runs = results.plan.load(name), results.plan.runs_of(name, condition)
    damaged, mask = condition.apply(sample, runs[0].seed)
    if sample.series and mask is not None:
        damaged[~mask] = np.nan
    render, where = _renderer(sample)
    original = render(sample.data)
    panels = [
        Panel(f"Original{where}\n{name[-_LONGEST_NAME:]}", original),
        Panel(f"Damaged\n{condition}", render(damaged)),
    ]
    for run in runs:
        estimate = store.estimate(results.shown.get(run.key, run).key)
        picture = np.ones_like(original) if estimate is None else render(estimate)
        panels.append(Panel(_title(results, run), picture))
    return panels


def _renderer(sample: Sample) -> tuple[Callable[[Array], Array], str]:
    """A function from arrays like this sample to pictures, and words for the slice it shows."""
    if sample.series:
        return partial(heatmap, reference=sample.data, layout=sample.series.layout), ""
    white = sample.data_range if sample.kind in ("photo", "clip") else None
    view = choose_view(sample.data, sample.layout, white=white, common_scale=True)
    return view.render, "".join(f", {each.noun} {each.index}" for each in view.slices)


def _title(results: ExperimentResults, run: PlannedRun) -> str:
    name = run.method.label_in(PAPER_NAMES)
    if run.key in results.outdated:
        name += f" {OLD}"
    if run.key not in results.shown:
        return f"{name}\n{'failed' if run.key in results.errors else 'not run'}"
    metric = results.plan.experiment.metrics[0]
    value = results.shown[run.key].scores[metric]
    if value is None:
        return name
    shown = METRIC_FORMATS[metric].show(value)
    return (
        f"{name}\n{shown} dB"
        if metric == "psnr"
        else f"{name}\n{METRIC_FORMATS[metric].label} {shown}"
    )


# The files of a trial


def picture_paths(
    plan: ExperimentPlan, folder: Path
) -> dict[tuple[str, Condition], dict[str, Path]]:
    """For each case, the files of its `damaged` data, `mask`, estimates and `comparison`."""
    stems = _file_stems(plan.samples)
    suffixes = {name: ".png" if _photo_type(plan.load(name)) else ".npy" for name in plan.samples}
    methods = _file_stems([spec.name for spec in plan.methods])
    paths = {}
    for name, condition in plan.cases:
        stem = f"{stems[name]}_{condition.level_name}{condition.level}"
        parts = {"damaged": "damaged", **methods}
        parts |= {"mask": "mask"} if condition.task == "complete" else {}
        found = {part: folder / f"{stem}_{text}{suffixes[name]}" for part, text in parts.items()}
        paths[name, condition] = found | {"comparison": folder / f"{stem}_comparison.png"}
    return paths


def save_pictures(
    results: ExperimentResults, store: RecordStore, folder: Path, *, force: bool
) -> int:
    """Write the files of `picture_paths`, except those of failed runs, and return the count."""
    count = 0
    for (name, condition), paths in picture_paths(results.plan, folder).items():
        sample, runs = results.plan.load(name), results.plan.runs_of(name, condition)
        damaged, mask = condition.apply(sample, runs[0].seed)
        arrays = {"damaged": damaged, "mask": mask}
        arrays |= {run.method.name: store.estimate(run.key) for run in runs}
        for part, array in arrays.items():
            if array is not None:
                with replacing(paths[part], force=force) as temporary:
                    _save(temporary, array, sample)
                count += 1
        save_figure(_comparison(results, store, name, condition), paths["comparison"], force=force)
        count += 1
    return count


def _save(path: Path, array: Array, sample: Sample) -> None:
    """Write a photo as a PNG of its own bit depth, and anything else as .npy."""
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
