"""Save each case of a trial: the damaged data, the mask, the estimates and a comparison."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...datasets import Sample
from ...support.arrays import Array
from ...support.atomic import CheckedWriter, replacing
from ..planning.damage import Condition
from ..planning.plan import Plan
from ..running.records import Store
from ..running.results import Results
from .outputs import save_figure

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
    from .figures import comparison  # matplotlib is slow to import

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
