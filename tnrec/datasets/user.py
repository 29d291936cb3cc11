"""The user's own files as a data set. They are not preprocessed."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from .. import io
from ..axes import MOST_AXES, PLANE, Axes, is_series, usual_order
from ..errors import InputError
from ..io.arranging import STORED_FRAMES, axes_of, taken_apart
from ..io.options import Alpha, PixelOrder, ReadOptions
from ..io.reading import read_with
from ..io.registry import (
    KNOWN,
    NO_FORMAT,
    format_of,
    is_image,
    is_plain_folder,
    is_store,
    stem_of,
)
from ..io.sidecars import is_header
from ..metrics.scoring import kind_of
from ..support.arrays import Array, band_count
from ..support.wording import describe_shape
from .dataset import Dataset, Sample, make_sample, make_series
from .series import Series
from .store import walk

# With three axes these are cubes unless a layout is given, so that their stored runs stay valid.
# An experiment holds at least these in float64: a sample, its damaged copy, an estimate, its error.
_OPTIONS = ReadOptions(bytes_per_entry=4 * 8)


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
    sources = _name(unique, Path(os.path.commonpath([path.parent for path in unique])))
    label = unique[0].name if len(unique) == 1 else "files"
    title = label if len(unique) == 1 else "your files"
    read = partial(
        read_with,
        options=replace(
            _OPTIONS,
            variable=variable,
            channel_axis=channel_axis,
            pixel_order=pixel_order,
            alpha=alpha,
        ),
    )
    return _collect(label, title, sources, read, layout)


def from_folder(folder: Path, layout: str | None = None) -> Dataset:
    """Make a data set of every file under `folder`. A subfolder of numbered bands is one sample."""
    folder = folder.resolve()
    if is_store(folder):
        return from_files([folder], layout=layout)
    found = list(dict.fromkeys(_samples_in(folder)))
    least = min(map(_doubt, found), default=0)
    paths = [path for path in found if _doubt(path) == least]
    if not paths:
        raise InputError(f"{folder} holds no data; fill it with {KNOWN}")
    title = f"the folder {folder.name}"
    return _collect(
        folder.name, title, _name(paths, folder), partial(read_with, options=_OPTIONS), layout
    )


def _samples_in(root: Path) -> Iterator[Path]:
    for folder, group in groupby(walk(root), lambda path: path.parent):
        files = list(group)
        way_down = [each for each in (*folder.parents[::-1], folder) if each.is_relative_to(root)]
        if store := next(filter(is_store, way_down), None):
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


def _doubt(path: Path) -> int:
    """How likely a file is to be no sample. A folder gives only its least doubtful files.

    Beside pictures a table or a NetCDF file holds labels, and beside tables a .txt is a note.
    """
    if path.is_dir() or "times" not in format_of(path).holds:
        return 0
    return 2 if path.suffix.lower() == ".txt" else 1


def _name(paths: list[Path], root: Path) -> dict[str, Path]:
    """Name each path relative to `root`, with its extension only where that tells two apart."""
    short = {
        path: path if is_plain_folder(path) else path.with_name(stem_of(path)) for path in paths
    }
    uses = Counter([*short.values(), *(path for path in paths if path != short[path])])
    return {
        (short[path] if uses[short[path]] == 1 else path).relative_to(root).as_posix(): path
        for path in paths
    }


def _collect(
    name: str,
    title: str,
    sources: Mapping[str, Path],
    read: Callable[[Path], io.Raster],
    layout: str | None = None,
) -> Dataset:
    loaders = {each: partial(_load, each, path, read, layout) for each, path in sources.items()}
    return Dataset(name, title, loaders[min(loaders)]().kind, None, loaders)


def _load(name: str, path: Path, read: Callable[[Path], io.Raster], layout: str | None) -> Sample:
    raster = read(path)
    if layout is not None and layout.count(",") + 1 == len(STORED_FRAMES):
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
        series = Series(roles, _dates(raster, data.shape[roles.index("time")]))
        sample = make_series(name, data, series, path, raster.missing)
    elif layout is not None or _is_clip_or_volume(raster):
        sample = _with_roles(name, path, raster, axes)
    else:
        sample = make_sample(name, data, kind_of(data), path, raster.missing)
    return replace(sample, notes=(*raster.notes, *sample.notes))


def _dates(raster: io.Raster, steps: int) -> Array | None:
    """The file's dates, if it has one for each step of the axis that the layout calls time."""
    times = raster.times
    return times if times is not None and times.dtype.kind == "M" and len(times) == steps else None


def _is_clip_or_volume(raster: io.Raster) -> bool:
    is_named = bool({"depth", "time"} & set(raster.roles or ()))
    return raster.data.ndim > 3 or (is_named and not raster.origin.traits.cube_samples)


def _with_roles(name: str, path: Path, raster: io.Raster, axes: Axes) -> Sample:
    """A sample has rows and columns first, wherever its file has them."""
    stored, order = axes.as_stored(axes.assumed), usual_order(axes.assumed)
    if not set(PLANE) <= set(axes.assumed):
        raise InputError(
            f"the axes of {path} are {stored}, but an experiment needs rows and columns, "
            "or a series in time; give a layout with one of those"
        )
    data, roles = raster.data.transpose(order), tuple(axes.assumed[axis] for axis in order)
    sample = make_sample(name, data, kind_of(data, roles), path, raster.missing.transpose(order))
    guess = () if axes.roles else (f"its axes are taken for {stored}; a layout can say otherwise",)
    return replace(sample, layout=roles, notes=guess)
