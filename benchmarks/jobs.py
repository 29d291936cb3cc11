"""Damaged photos, cubes and clips, on which `auto` is timed beside a release and other tools."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

import click
import numpy as np

from tnrec import corruption
from tnrec.solvers.registry import Task
from tnrec.support.arrays import Array, Mask
from tnrec.support.rendering import Row, grid
from tnrec.support.wording import describe_shape

from . import runs
from .inputs import BenchmarkInput, centre, load_sample

Damage: TypeAlias = Literal["entries", "pixels", "text", "impulses", "noise"]

# The data set, the sample and its damage
JOBS: dict[str, tuple[str, str, Damage]] = {
    "photo-entries": ("kodak", "kodim15", "entries"),
    "photo-pixels": ("kodak", "kodim19", "pixels"),
    "photo-text": ("kodak", "kodim19", "text"),
    "photo-impulses": ("kodak", "kodim15", "impulses"),
    "clip": ("news", "news", "entries"),
    "grey-clip": ("pedestrian", "pedestrian", "entries"),
    "cube": ("cave", "stuffed_toys", "entries"),
    "cube-noise": ("cave", "sponges", "noise"),
}
DAMAGE = "20% of entries or pixels observed; 30% random-valued impulses; 40% uniform noise"

_MASKS: dict[Damage, Callable[..., Mask]] = {
    "entries": partial(corruption.sampling_mask, rate=0.2),
    "pixels": partial(corruption.sampling_mask, rate=0.2, whole_pixels=True),
    "text": corruption.text_mask,
}
_NOISES: dict[Damage, Callable[..., Array]] = {
    "impulses": partial(corruption.random_valued, pn=0.3),
    "noise": partial(corruption.uniform_noise, pn=0.4),
}


@dataclass(frozen=True)
class DamagedInput:
    """The `data` and `mask` that a solver gets, `auto` set up for them, and the `truth`."""

    truth: BenchmarkInput
    data: Array
    mask: Mask
    auto: runs.Solver


def load_job(name: str, data_dir: Path, crop: int | None, growth: float = 1) -> DamagedInput:
    """One of `JOBS`: cropped, then mirrored to `growth` times the pixels, then damaged."""
    dataset, chosen, damage = JOBS[name]
    sample, _ = load_sample(dataset, chosen, data_dir)
    clean = (centre(sample.data, crop) if crop else sample.data) / sample.data_range
    margins = [(0, round(side * (growth**0.5 - 1))) for side in clean.shape[:2]]
    clean = np.pad(clean, margins + [(0, 0)] * (clean.ndim - 2), "symmetric")
    task: Task = "complete" if damage in _MASKS else "rpca"
    if task == "complete":
        mask = _MASKS[damage](clean.shape, seed=0, layout=sample.layout)
        data = clean * mask
    else:
        data, mask = _NOISES[damage](clean, data_range=1, seed=0), np.ones(clean.shape, bool)
    source = f"{sample.name}, {describe_shape(clean.shape)}"
    auto = partial(runs.ours, task, "auto", {"layout": sample.layout})
    return DamagedInput(BenchmarkInput(name, source, sample.kind, clean), data, mask, auto)


def show(rows: list[Row], decimals: int = 2) -> None:
    """Print a Markdown table, if there are any rows."""

    def text(cell: object) -> str:
        return f"{cell:.{decimals}f}" if isinstance(cell, float) else str(cell)

    if rows:
        cells = [[text(cell) for cell in row.values()] for row in rows]
        numeric = [not isinstance(cell, str) for cell in rows[0].values()]
        click.echo(f"\n{grid(list(rows[0]), cells, numeric, 'markdown')}")
