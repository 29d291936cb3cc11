"""Open a data set by its name."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..errors import InputError
from .dataset import Dataset, Sample, make_sample, make_series
from .layouts import LAYOUTS
from .manifest import NAMES, Manifest, read_manifest
from .store import data_root, expand_home, find_samples
from .user import from_folder


class MissingDatasetError(InputError):
    """No sample of a data set was found. The message says how to get it."""


def open_dataset(
    name: str | os.PathLike[str],
    *,
    data_dir: str | os.PathLike[str] | None = None,
    layout: str | None = None,
) -> Dataset:
    """Find the samples of a data set. Nothing is downloaded.

    Parameters
    ----------
    name
        `bsd500`, `ns2002`, `cave`, `kodak`, `mcmaster`, `set12`, `simu-indian`, `jasper-ridge`,
        `hangzhou`, `birmingham`, `aqi36`, `news`, `airport`, `bundled-photos`, `bundled-cube`,
        `bundled-series`, `bundled-clip`, or a folder of your own.
    data_dir
        The archive, or a folder that holds it or its files at any depth. The default is
        `TNREC_DATA`, or else the cache that `fetch` fills.
    layout
        The role of each axis of the files in a folder of your own: `time,item` makes series of
        them, and `row,column,time` clips.

    Examples
    --------
    >>> photos = open_dataset("bundled-photos")
    >>> photos.names
    ['astronaut', 'chelsea', 'coffee', 'rocket']
    >>> photos.load("chelsea").data.shape
    (300, 451, 3)
    """
    if not (isinstance(name, str) and name.lower() in NAMES):
        if name and (folder := expand_home(name)).is_dir():
            return from_folder(folder, layout)
        raise InputError(
            f"{os.fspath(name)!r} is neither a data set nor a folder; "
            f"give a folder of your own, or one of {', '.join(NAMES)}"
        )
    manifest, root = read_manifest(name.lower()), data_root(data_dir)
    samples = find_samples(manifest, root)
    if not samples:
        raise MissingDatasetError(describe_absence(manifest, root))
    loaders = {each: partial(_load, manifest, each, paths) for each, paths in samples.items()}
    return Dataset(manifest.name, manifest.title, manifest.kind, manifest.size, loaders)


def describe_absence(manifest: Manifest, root: Path) -> str:
    """Say where a data set was looked for, and how to get it."""
    where = f"{root}" if root.exists() else f"{root}, which does not exist"
    folder = LAYOUTS[manifest.name].folder
    named = f", whose folder must be named {folder}" if folder else ""
    return (
        f"{manifest.title} was not found in {where}. Download it with `tnrec data fetch "
        f"{manifest.name}` ({manifest.megabytes} MB), or point --data-dir at your own copy{named}."
    )


def _load(manifest: Manifest, name: str, paths: list[Path]) -> Sample:
    layout = LAYOUTS[manifest.name]
    if layout.read_series:
        return make_series(name, layout.read(paths), layout.read_series(paths), paths[0])
    sample = make_sample(name, layout.preprocess(layout.read(paths)), manifest.kind, paths[0])
    noise = layout.read_noise(paths) if layout.read_noise else None
    return replace(
        sample,
        data_range=layout.peak or sample.data_range,
        noise_by_band=noise,
        layout=layout.roles,
        foreground=layout.read_foreground(paths) if layout.read_foreground else None,
    )
