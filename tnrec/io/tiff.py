"""TIFF, through tifffile. Pages and samples both become bands, and go back where they were."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from ..arrays import Array, Mask, describe_shape
from ..errors import InputError
from . import tiff_tags
from .raster import (
    Origin,
    Raster,
    band_count,
    require_length,
    require_room,
    with_alpha,
    without_single_band,
)

_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)


def read(path: Path, channel_axis: int | None) -> Raster:
    """Read the full-size image or stack. `channel_axis` counts in the array as it is stored."""
    with _failing_on_logged_errors(), TiffFile(path) as file:
        series = _full_size_series(file)
        page = series[0].keyframe
        stored, axes = _load(series, path.stat().st_size)
        masked = _internal_mask(file, page)
        no_data, metadata = tiff_tags.read(page, is_described=len(series) == 1)
        notes = [] if len(series) == len(file.series) else ["ignored its previews and masks"]
        photometric, extras = page.photometric, page.extrasamples
        if photometric == PHOTOMETRIC.PALETTE:
            stored, axes, photometric = _colours(stored, page), axes + "S", PHOTOMETRIC.RGB
            notes.append("its palette was expanded to RGB")
        elif photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
            photometric = PHOTOMETRIC.RGB
    order = _band_last_order(axes, channel_axis)
    data = stored.transpose(order)
    data = data.reshape(*data.shape[:2], -1) if data.ndim > 3 else data
    if axes.replace("S", "") != "YX" and channel_axis is None:
        notes.append(
            f"its pages, stored as {describe_shape(stored.shape)}, are taken as the bands"
            + "; if the last axis holds them, pass --channel-axis 2" * (stored.ndim == 3)
        )
    alpha = None
    bands_are_samples = stored.ndim == 3 and axes[order[-1]] == "S"
    if bands_are_samples and len(extras) == 1 and extras[0] in _ALPHAS and data.dtype.kind == "u":
        data, alpha = without_single_band(data[:, :, :-1]), data[:, :, -1].copy()
    if photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB) and data.dtype != bool:
        notes.append(f"its colour model is {PHOTOMETRIC(photometric).name}; values are as stored")
    if len(metadata.get("wavelengths", ())) != band_count(data):
        metadata.pop("wavelengths", None)
    layout = {
        "shape": stored.shape,
        "order": order,
        "options": {
            "photometric": photometric if photometric in _PLAIN else "minisblack",
            "planarconfig": _planar_configuration(axes),
            "extrasamples": extras if photometric in _PLAIN and extras else None,
        },
        "compression": page.compression if page.compression in _LOSSLESS else "zlib",
    }
    return Raster(
        data,
        alpha=alpha,
        no_data=no_data,
        masked=masked,
        metadata=metadata,
        notes=notes,
        origin=Origin(layout=layout),
    )


def write(raster: Raster, file: Path) -> None:
    """Write without loss: arranged as the original was, or else as one page with many samples."""
    stored, options = _as_it_was(raster) or _as_one_page(raster)
    compression = raster.origin.layout.get("compression", "zlib")
    tifffile.imwrite(file, stored, compression=compression, **options, **tiff_tags.options(raster))


@contextmanager
def _failing_on_logged_errors() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns those before the break."""
    errors = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().split("> ")[-1])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if errors:
        raise ValueError(errors[0])


def _full_size_series(file: TiffFile) -> list[TiffPageSeries]:
    """Pages that were appended one at a time each form a series of their own."""
    series = [
        each for each in file.series if not (each.keyframe.is_reduced or each.keyframe.is_mask)
    ]
    if not series:
        raise ValueError("no image in it")
    kinds = dict.fromkeys(f"{describe_shape(each.shape)} {each.dtype}" for each in series)
    if len(kinds) > 1:
        raise InputError(
            f"its pages differ ({', '.join(kinds)}); save those to restore in a file of their own"
        )
    return series


def _load(series: list[TiffPageSeries], length: int) -> tuple[Array, str]:
    first = series[0]
    require_room(first.shape if len(series) == 1 else (len(series), *first.shape), first.dtype)
    for page in (page for each in series for page in each.pages):
        if page is None:
            raise ValueError("a page is absent")
        if page.parent is first.parent:
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
            require_length(length, max(ends, default=0))
    if len(series) == 1:
        return first.asarray(), first.axes
    return np.stack([each.asarray() for each in series]), "I" + first.axes


def _internal_mask(file: TiffFile, image: TiffPage) -> Mask | None:
    """GDAL can mark missing pixels in a one-bit page."""
    for each in file.series:
        if each.keyframe.is_mask and each.shape == (image.imagelength, image.imagewidth):
            return np.asarray(each.asarray() == 0)
    return None


def _colours(indices: Array, page: TiffPage) -> Array:
    palette = np.asarray(page.colormap).T
    eight_bits = palette >> 8 if palette.max() > 255 else palette
    return np.asarray(eight_bits.astype(np.uint8)[indices.astype(np.intp)])


def _band_last_order(axes: str, channel_axis: int | None) -> list[int]:
    if channel_axis is None:
        plane = [axes.index("Y"), axes.index("X")]
    elif len(axes) == 3:
        plane = [axis for axis in range(3) if axis != channel_axis % 3]
    else:
        raise InputError(f"--channel-axis needs 3 axes, but the file has {len(axes)}; leave it out")
    return plane + [axis for axis in range(len(axes)) if axis not in plane]


def _planar_configuration(axes: str) -> str | None:
    return "contig" if axes.endswith("S") else "separate" if "S" in axes else None


def _as_it_was(raster: Raster) -> tuple[Array, dict[str, Any]] | None:
    layout, samples = raster.origin.layout, with_alpha(raster)
    if "order" not in layout:
        return None
    band_last = tuple(layout["shape"][axis] for axis in layout["order"])
    if band_last[:2] != samples.shape[:2] or math.prod(band_last) != samples.size:
        return None
    return samples.reshape(band_last).transpose(np.argsort(layout["order"])), layout["options"]


def _as_one_page(raster: Raster) -> tuple[Array, dict[str, Any]]:
    samples, bands = with_alpha(raster), band_count(raster.data)
    is_colour = bands == 3 and "wavelengths" not in raster.metadata
    extras = [EXTRASAMPLE.UNSPECIFIED] * (0 if is_colour else bands - 1)
    if raster.alpha is not None:
        extras.append(EXTRASAMPLE.UNASSALPHA)
    return samples, {
        "photometric": "rgb" if is_colour else "minisblack",
        "planarconfig": "contig" if samples.ndim == 3 else None,
        "extrasamples": extras or None,
    }
