"""Open a data set: a published one by its name, or the user's own files."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from .. import io
from ..axes import MOST_AXES, PLANE, Axes, count_roles, has_plane, is_series, usual_order
from ..errors import InputError
from ..io.arranging import STORED_FRAMES, axes_of, taken_apart
from ..io.conversion import full_scale
from ..io.options import Alpha, PixelOrder, ReadOptions
from ..io.reading import read_with
from ..io.registry import (
    KNOWN_EXTENSIONS,
    NO_FORMAT,
    format_of,
    is_image,
    is_plain_folder,
    is_store,
    stem_of,
)
from ..io.sidecars import is_header
from ..metrics.scoring import Kind, kind_of
from ..support.arrays import Array, Mask, band_count
from ..support.wording import describe_shape
from .dataset import Dataset, Sample, SeriesInfo
from .manifest import NAMES, Manifest, read_manifest
from .readers import READERS
from .store import data_root, expand_home, find_samples, walk

# An experiment holds at least these in float64: a sample, its damaged copy, an estimate, its error.
_OPTIONS = ReadOptions(bytes_per_entry=4 * 8)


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
        `hangzhou`, `birmingham`, `aqi36`, `news`, `airport`, `lena`, `einstein`, `pedestrian`,
        `cave-bicubic`, `bundled-photos`, `bundled-cube`, `bundled-series`, `bundled-clip`, or a
        folder of your own.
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
            return _from_folder(folder, layout)
        raise InputError(
            f"{os.fspath(name)!r} is neither a data set nor a folder; "
            f"give a folder of your own, or one of {', '.join(NAMES)}"
        )
    manifest, root = read_manifest(name.lower()), data_root(data_dir)
    samples = find_samples(manifest, root)
    if not samples:
        raise MissingDatasetError(describe_absence(manifest, root))
    loaders = {
        each: partial(_load_published, manifest, each, paths) for each, paths in samples.items()
    }
    return Dataset(
        manifest.name, manifest.title, manifest.kind, manifest.size, loaders, manifest.scores_only
    )


def describe_absence(manifest: Manifest, root: Path) -> str:
    """Say where a data set was looked for, and how to get it."""
    where = f"{root}" if root.exists() else f"{root}, which does not exist"
    folder = READERS[manifest.name].folder
    named = f", whose folder must be named {folder}" if folder else ""
    return (
        f"{manifest.title} was not found in {where}. Download it with `tnrec data fetch "
        f"{manifest.name}` ({manifest.megabytes} MB), or point `data_dir` at your own copy{named}."
    )


def _load_published(manifest: Manifest, name: str, paths: list[Path]) -> Sample:
    reader = READERS[manifest.name]
    if reader.read_series:
        return _make_series(name, reader.read(paths), reader.read_series(paths), paths[0])
    sample = _make_sample(name, reader.preprocess(reader.read(paths)), manifest.kind, paths[0])
    noise = reader.read_noise(paths) if reader.read_noise else None
    return replace(
        sample,
        data_range=reader.peak or sample.data_range,
        noise_by_band=noise,
        layout=reader.roles,
        foreground=reader.read_foreground(paths) if reader.read_foreground else None,
    )


# The user's own files, which are not preprocessed


def from_files(
    paths: Iterable[str | os.PathLike[str]],
    *,
    variable: str | None = None,
    channel_axis: int | None = None,
    pixel_order: PixelOrder | None = None,
    layout: str | None = None,
    alpha: Alpha | None = None,
) -> Dataset:
    """Make a data set with one sample for each path.

    Parameters
    ----------
    paths
        Anything that `tnrec.io.read` takes. A table is a series. A picture with 1 or 3 bands is a
        photo, a sequence of those a clip, and anything else a cube.
    variable, channel_axis, alpha
        As in `tnrec.io.read`.
    pixel_order
        A .mat with bands x pixels beside row and column counts gives a cube. Its pixels are
        `column-major` by default, or `row-major`; `none` keeps the matrix.
    layout
        The role of each axis, in the files' order, for files that do not say.

    Examples
    --------
    >>> from_files(["a.png", "b.mat"]).names  # doctest: +SKIP
    ['a', 'b']
    """
    if isinstance(paths, str | os.PathLike):
        raise InputError(f"from_files takes a list of paths; write [{os.fspath(paths)!r}]")
    unique = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))  # noqa: PTH100
    if not unique:
        raise InputError("no file was given; name at least one")
    sources = _sample_names(unique, Path(os.path.commonpath([path.parent for path in unique])))
    label = unique[0].name if len(unique) == 1 else "files"
    title = label if len(unique) == 1 else "your files"
    options = replace(
        _OPTIONS, variable=variable, channel_axis=channel_axis, pixel_order=pixel_order, alpha=alpha
    )
    return _dataset_of_files(label, title, sources, options, layout)


def _from_folder(folder: Path, layout: str | None = None) -> Dataset:
    """Make a data set of every file under `folder`. A subfolder of numbered bands is one sample."""
    folder = folder.resolve()
    if is_store(folder):
        return from_files([folder], layout=layout)
    found = list(dict.fromkeys(_samples_in(folder)))
    least = min(map(_auxiliary_rank, found), default=0)
    paths = [path for path in found if _auxiliary_rank(path) == least]
    if not paths:
        raise InputError(f"{folder} holds no data; fill it with {KNOWN_EXTENSIONS}")
    title = f"the folder {folder.name}"
    return _dataset_of_files(folder.name, title, _sample_names(paths, folder), _OPTIONS, layout)


def _samples_in(root: Path) -> Iterator[Path]:
    for folder, group in groupby(walk(root), lambda path: path.parent):
        files = list(group)
        ancestors = [each for each in (*folder.parents[::-1], folder) if each.is_relative_to(root)]
        if store := next(filter(is_store, ancestors), None):
            yield store
        elif folder != root and _are_bands([file for file in files if is_image(file)]):
            yield folder
            yield from (file for file in files if _is_sample(file) and not is_image(file))
        else:
            yield from filter(_is_sample, files)


def _are_bands(images: list[Path]) -> bool:
    numbered = [image for image in images if re.search(r"\d", image.stem)]
    return len(numbered) > max(1, len(images) / 2) and band_count(io.read(numbered[0]).data) == 1


def _is_sample(file: Path) -> bool:
    # An ENVI cube is two files, and counts once.
    kind = format_of(file)
    return is_header(file) if kind.raw else kind is not NO_FORMAT


def _auxiliary_rank(path: Path) -> int:
    """Higher for a file that is more likely auxiliary. Only a folder's lowest rank gives samples.

    Beside pictures, a table or a NetCDF file holds labels. Beside tables, a .txt or .dat is a note.
    """
    if path.is_dir() or "times" not in format_of(path).holds:
        return 0
    return 2 if path.suffix.lower() in (".txt", ".dat") else 1


def _sample_names(paths: list[Path], root: Path) -> dict[str, Path]:
    """Name each path relative to `root`. The extension is kept only to tell two apart."""
    short = {
        path: path if is_plain_folder(path) else path.with_name(stem_of(path)) for path in paths
    }
    uses = Counter([*short.values(), *(path for path in paths if path != short[path])])
    return {
        (short[path] if uses[short[path]] == 1 else path).relative_to(root).as_posix(): path
        for path in paths
    }


def _dataset_of_files(
    name: str, title: str, sources: Mapping[str, Path], options: ReadOptions, layout: str | None
) -> Dataset:
    loaders = {
        key: partial(_load_file, key, path, options, layout) for key, path in sources.items()
    }
    return Dataset(name, title, loaders[min(loaders)]().kind, None, loaders)


def _load_file(name: str, path: Path, options: ReadOptions, layout: str | None) -> Sample:
    raster = read_with(path, options)
    if layout is not None and count_roles(layout) == len(STORED_FRAMES):
        raster = taken_apart(raster)
    data = raster.data
    if not 2 <= data.ndim <= MOST_AXES or not data.size:
        raise InputError(
            f"{path} is {describe_shape(data.shape)}; give an array of 2 to {MOST_AXES} axes"
        )
    if layout is None and raster.origin.traits.table:
        layout = "time,item"
    axes = axes_of(raster, layout)
    if layout is not None and is_series(roles := axes.assumed, PLANE):
        series = SeriesInfo(roles, _dates(raster, data.shape[roles.index("time")]))
        sample = _make_series(name, data, series, path, raster.missing)
    elif layout is not None or _is_clip_or_volume(raster):
        sample = _with_roles(name, path, raster, axes)
    else:
        sample = _make_sample(name, data, kind_of(data), path, raster.missing)
    return replace(sample, notes=(*raster.notes, *sample.notes))


def _dates(raster: io.Raster, steps: int) -> Array | None:
    """The file's dates, if it has one for each step of the axis that the layout calls time."""
    times = raster.times
    return times if times is not None and times.dtype.kind == "M" and len(times) == steps else None


def _is_clip_or_volume(raster: io.Raster) -> bool:
    is_named = bool({"depth", "time"} & set(raster.roles or ()))
    # Three axes in a format with `cube_samples` are a cube, so that stored runs stay valid.
    return raster.data.ndim > 3 or (is_named and not raster.origin.traits.cube_samples)


def _with_roles(name: str, path: Path, raster: io.Raster, axes: Axes) -> Sample:
    """A sample with a layout, transposed so that rows and columns come first."""
    stored, order = axes.as_stored(axes.assumed), usual_order(axes.assumed)
    if not has_plane(axes.assumed):
        raise InputError(
            f"the axes of {path} are {stored}, but an experiment needs rows and columns, "
            "or a series in time; give a layout with one of those"
        )
    data, roles = raster.data.transpose(order), tuple(axes.assumed[axis] for axis in order)
    sample = _make_sample(name, data, kind_of(data, roles), path, raster.missing.transpose(order))
    guess = () if axes.roles else (f"its axes are taken for {stored}; a layout can say otherwise",)
    return replace(sample, layout=roles, notes=guess)


# Samples


def _make_sample(
    name: str, stored: Array, kind: Kind, source: Path, missing: Mask | bool = False
) -> Sample:
    """Check that `stored` can serve as a ground truth, and find its range."""
    data = np.ascontiguousarray(stored, dtype=np.float64)
    if unknown := np.count_nonzero(missing | ~np.isfinite(data)):
        raise InputError(
            f"{source} has no value at {unknown:,} entries, but an experiment needs complete data "
            "to score against. To fill them in, use `tnrec complete FILE -o OUT`."
        )
    white = full_scale(stored) if kind in ("photo", "clip") else None
    return Sample(name, data, white or float(np.abs(data).max()) or 1.0, kind)


def _make_series(
    name: str, stored: Array, series: SeriesInfo, source: Path, missing: Mask | bool = False
) -> Sample:
    """A sample of a series. It may have gaps, as real series always do."""
    known = np.isfinite(stored) & np.logical_not(missing)
    if not known.any():
        raise InputError(f"{source} holds no reading to score against")
    data = np.ascontiguousarray(np.where(known, stored, np.nan), dtype=np.float64)
    return Sample(name, data, float(np.abs(data[known]).max()) or 1.0, "series", series=series)
