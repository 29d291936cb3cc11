"""How each published data set names its files, and how they become a sample."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import io
from ..axes import BY_DAY
from ..errors import InputError
from ..io.options import ReadOptions
from ..io.reading import read_with
from ..support.arrays import Array, Mask
from ..support.wording import describe_shape
from . import clip_files, series_files
from .series import Series

_BANDS = 31
_SIMULATED_FILES = ("simu_indian.mat", "Simu_noiselevel.mat", "Simu_ratio.mat")


@dataclass(frozen=True)
class Layout:
    """The files of one data set.

    Attributes
    ----------
    pattern
        Matches the end of a data file's path. Its first group is the sample's name.
    read
        From a sample's files, in order, to the array as stored.
    preprocess
        From that array to the one that experiments use.
    folder
        A name for the files' folder that `pattern` accepts, if it does not accept just any.
    only_sample
        The name of the sample, in a set of one. `pattern` then needs no group.
    peak
        The data range, where the set's protocol fixes it.
    read_noise
        From a sample's files to the levels of noise by band that come with it.
    read_series
        From the files of a series to its facts.
    roles
        What the axes of a clip stand for.
    read_foreground
        From the files of a clip to the masks of its moving objects.
    """

    pattern: str
    read: Callable[[Sequence[Path]], Array]
    preprocess: Callable[[Array], Array] = np.asarray
    folder: str | None = None
    only_sample: str | None = None
    peak: float | None = None
    read_noise: Callable[[Sequence[Path]], tuple[Array, Array]] | None = None
    read_series: Callable[[Sequence[Path]], Series] | None = None
    roles: tuple[str, ...] | None = None
    read_foreground: Callable[[Sequence[Path]], Mask] | None = None

    def match(self, path: str) -> tuple[str, str] | None:
        """The sample that a POSIX path belongs to, and the end of the path that says so."""
        found = re.search(f"(?:^|(?<=/)){self.pattern}$", path, re.IGNORECASE | re.ASCII)
        return (self.only_sample or found[1].lower(), found[0].lower()) if found else None


def halve(cube: Array) -> Array:
    """Downsample by 2: the mean of each 2 x 2 block. An odd last row or column is dropped."""
    rows, columns = cube.shape[0] // 2, cube.shape[1] // 2
    if not rows or not columns:
        raise InputError(f"a scene of {describe_shape(cube.shape)} is too small to downsample")
    blocks = cube[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2, -1)
    means: Array = blocks.mean(axis=(1, 3), dtype=np.float64)
    return means


def trim_borders(cube: Array) -> Array:
    """Remove the outer rows and columns that are zero in every band."""
    used = np.count_nonzero(cube, axis=2)
    if not used.any():
        return cube
    rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    return cube[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]


def scale_bands(cube: Array) -> Array:
    """Stretch each band to [0, 1]. A constant band becomes 0."""
    lifted = np.subtract(cube, cube.min(axis=(0, 1)), dtype=np.float64)
    spans = lifted.max(axis=(0, 1))
    scaled: Array = lifted / np.where(spans > 0, spans, 1)
    return scaled


def _trim_and_halve(cube: Array) -> Array:
    return halve(trim_borders(cube))


def _read_file(files: Sequence[Path]) -> Array:
    return io.read(files[0]).data


def _read_reflectances(files: Sequence[Path]) -> Array:
    cube = io.read(files[0], variable="reflectances").data
    if cube.shape[2:] != (_BANDS,):
        raise InputError(
            f"{files[0]} holds {describe_shape(cube.shape)} reflectances, but a scene of NS2002 "
            f"has {_BANDS} bands; replace the file"
        )
    return cube


def _read_bands(files: Sequence[Path]) -> Array:
    numbers = {int(file.stem[-2:]) for file in files}
    if wrong := sorted(numbers ^ set(range(1, _BANDS + 1))):
        raise InputError(
            f"{files[0].parent} must hold bands 1 to {_BANDS}, but band {wrong[0]} is "
            f"{'extra' if wrong[0] in numbers else 'missing'}; copy the scene again"
        )
    # One scene repeats each grey band in the channels of a colour image.
    bands = [np.atleast_3d(io.read(file).data)[..., 0] for file in files]
    if len({(band.shape, band.dtype) for band in bands}) > 1:
        raise InputError(
            f"the bands in {files[0].parent} differ in size or bit depth; copy the scene again"
        )
    return np.stack(bands, axis=2)


def _read_jasper_ridge(files: Sequence[Path]) -> Array:
    cube = read_with(files[0], ReadOptions(variable="Y")).data
    if cube.ndim != 3:
        raise InputError(f"{files[0]} lacks the nRow and nCol that fit its Y; replace the file")
    return cube


def _read_simulated(files: Sequence[Path]) -> Array:
    present = {file.name.lower() for file in files}
    if absent := [name for name in _SIMULATED_FILES if name.lower() not in present]:
        raise InputError(
            f"{files[0].parent} lacks {' and '.join(absent)}: Simulated Indian Pines is three "
            "files in one folder; `tnrec data fetch simu-indian` gets them"
        )
    return _read_file(files)


def _read_simulated_noise(files: Sequence[Path]) -> tuple[Array, Array]:
    _, deviations, shares = files
    return (
        io.read(deviations, variable="noiselevel").data.ravel(),
        io.read(shares, variable="ratio").data.ravel(),
    )


def _traffic(city: str, draw_order: tuple[int, ...] | None = None) -> Layout:
    """Both are published as tensor.mat, so it takes the folder, or a new name, to tell which."""
    return Layout(
        rf"{city}(?:(?:-data-set)?/tensor|_metro)?\.mat",
        series_files.read_traffic,
        folder=city,
        only_sample=city,
        read_series=lambda files: Series(BY_DAY, draw_order=draw_order),
    )


LAYOUTS = {
    "bsd500": Layout(r"((?:train|val|test)/\d+)\.jpg", _read_file),
    "ns2002": Layout(r"(scene[1-8])\.mat", _read_reflectances, _trim_and_halve),
    "cave": Layout(r"(\w+)_ms_\d\d\.png", _read_bands, halve),
    "kodak": Layout(r"(kodim\d\d)\.png", _read_file),
    # These files are only numbered, so it takes their folder to tell which set they belong to.
    "mcmaster": Layout(r"(?:mcmaster|set18)/(\d\d)\.tif", _read_file, folder="mcmaster"),
    "set12": Layout(r"set12/(\d\d)\.png", _read_file, folder="set12"),
    "simu-indian": Layout(
        r"simu_(?:indian|noiselevel|ratio)\.mat",
        _read_simulated,
        only_sample="simu_indian",
        peak=1.0,
        read_noise=_read_simulated_noise,
    ),
    "jasper-ridge": Layout(
        r"jasperridge2_r198\.mat", _read_jasper_ridge, scale_bands, only_sample="jasper_ridge"
    ),
    "hangzhou": _traffic("hangzhou", draw_order=(0, 2, 1)),
    "birmingham": _traffic("birmingham"),
    "aqi36": Layout(
        r"pm25_(?:ground|missing)\.txt",
        series_files.read_air_quality,
        only_sample="aqi36",
        read_series=series_files.air_quality_series,
    ),
    "news": Layout(
        r"test_news\.mat", clip_files.read_news, only_sample="news", roles=clip_files.COLOUR_CLIP
    ),
    "airport": Layout(
        r"airport_(?:mask_)?r\.mat",
        clip_files.read_airport,
        only_sample="airport",
        roles=clip_files.GREY_CLIP,
        read_foreground=clip_files.airport_foreground,
    ),
    "bundled-photos": Layout(r"(astronaut|chelsea|coffee|rocket)\.(?:png|jpg)", _read_file),
    "bundled-cube": Layout(r"(indian_pines)\.npz", _read_file),
    "bundled-series": Layout(
        r"(generated_series)\.npz",
        series_files.read_generated,
        read_series=series_files.generated_series,
    ),
    "bundled-clip": Layout(
        r"coffee\.png",
        clip_files.generate,
        only_sample="generated_clip",
        roles=clip_files.COLOUR_CLIP,
        read_foreground=clip_files.generated_foreground,
    ),
}
