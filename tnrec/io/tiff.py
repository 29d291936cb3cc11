"""TIFF, through tifffile. Pages and samples both become bands, and go back where they were."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from ..errors import InputError
from ..support.arrays import Array, Mask, band_count, describe_shape
from . import tiff_tags
from .logs import raising_logged_errors
from .raster import Origin, Raster, require_length, require_room, with_alpha, without_single_band

_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_PLAIN = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.SEPARATED)


def read(path: Path, channel_axis: int | None) -> Raster:
    """Read the full-size image or stack. `channel_axis` counts in the array as it is stored."""
    # tifffile only logs a broken chain of pages, and returns those before the break.
    with raising_logged_errors("tifffile"), TiffFile(path) as file:
        series = _full_size_series(file)
        page = series[0].keyframe
        stored, axes = _load(series, path.stat().st_size)
        stored, axes, photometric, notes = _in_colour(stored, axes, page)
        no_data, metadata = tiff_tags.read(page, is_described=len(series) == 1)
        masked = _internal_mask(file, page)
    if channel_axis is None and axes.replace("S", "") != "YX":
        channel_axis, note = _axis_of_pages(stored.shape, axes)
        notes.append(note)
    order = _band_last_order(axes, channel_axis)
    data, alpha = stored.transpose(order), None
    if data.ndim > 3:
        data = data.reshape(*data.shape[:2], -1)
    elif axes[order[-1]] == "S" and _has_alpha(page):
        data, alpha = without_single_band(data[:, :, :-1]), data[:, :, -1].copy()
    layout = {
        "shape": stored.shape,
        "order": order,
        "options": _arrangement(axes, photometric, page.extrasamples),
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


def _in_colour(stored: Array, axes: str, page: TiffPage) -> tuple[Array, str, int, list[str]]:
    """Expand a palette. Returns the array, its axes, its colour model and what there is to say."""
    model = page.photometric
    if model == PHOTOMETRIC.PALETTE:
        palette = np.asarray(page.colormap).T
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        colours = palette[stored.astype(np.intp)]
        return colours, axes + "S", PHOTOMETRIC.RGB, ["its palette was expanded to RGB"]
    if model == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
        model = PHOTOMETRIC.RGB  # the decoder has converted it
    if model in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB) or stored.dtype == bool:
        return stored, axes, model, []
    return stored, axes, model, [f"its values are as stored, in {PHOTOMETRIC(model).name} colour"]


def _has_alpha(page: TiffPage) -> bool:
    """tifffile calls any fourth band alpha unless told otherwise, so other types are doubted."""
    is_picture = page.dtype in (np.uint8, np.uint16)
    return is_picture and len(page.extrasamples) == 1 and page.extrasamples[0] in _ALPHAS


def _axis_of_pages(shape: tuple[int, ...], axes: str) -> tuple[int | None, str]:
    """Pages are bands, unless tifffile seems to have made one of each row of a band-last cube."""
    stored = f"it is stored as {describe_shape(shape)}"
    if len(shape) != 3:
        return None, f"{stored}; all but the rows and columns are taken as bands"
    if axes in ("QYX", "YXQ") and shape[2] < min(shape[:2]):
        return 2, f"{stored}; the last axis is taken as the bands (or pass --channel-axis 0)"
    return None, f"{stored}; its pages are taken as the bands (or pass --channel-axis 2)"


def _band_last_order(axes: str, channel_axis: int | None) -> list[int]:
    if channel_axis is None:
        plane = [axes.index("Y"), axes.index("X")]
    elif len(axes) == 3:
        plane = [axis for axis in range(3) if axis != channel_axis % 3]
    else:
        raise InputError(f"--channel-axis needs 3 axes, but the file has {len(axes)}; leave it out")
    return plane + [axis for axis in range(len(axes)) if axis not in plane]


def _arrangement(axes: str, photometric: int, extras: tuple[int, ...]) -> dict[str, Any]:
    planar = "contig" if axes.endswith("S") else "separate" if "S" in axes else None
    if photometric not in _PLAIN:
        return {"photometric": "minisblack", "planarconfig": planar}
    return {"photometric": photometric, "planarconfig": planar, "extrasamples": extras or None}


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
