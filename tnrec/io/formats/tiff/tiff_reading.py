"""Read one image in windows. What its numbers mean is settled once, as for the whole."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from rasterio.enums import MaskFlags
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage

from ....support.arrays import Array, Mask
from ....support.windows import Window, shape_of, whole, within
from ...backend import Reader
from ...maps import gdal, geotiff
from ...options import ReadOptions
from ...raster import Raster, blank
from .axes import Arrangement, Axes
from .by_gdal import View, viewing
from .decoding import Decoded, decode
from .encoding import Encoding
from .pages import GDAL_MODELS, Stack
from .parts import over
from .reading import concerns_gdal, with_pixels
from .source import Opacity
from .tiff_limits import CURE, described, require_no_colour_table, unreadable
from .tiff_pixels import Pixels

# GDAL and tifffile are bound to decode these alike.
_LOSSLESS = {"NONE", "LZW", "PACKBITS", "DEFLATE", "ADOBE_DEFLATE", "ZSTD", "LZMA"}
_MOST_ODD_BITS = 16  # beyond which the two differ in the order of bytes
_COPIES_OF_A_UNIT = 2  # GDAL holds it as it is decoded, and again band by band
_RETILE = f"{CURE} with gdal_translate -co TILED=YES -co COMPRESS=DEFLATE"


def open_image(path: Path, stack: Stack, axes: Axes, options: ReadOptions, room: float) -> Reader:
    """Only a sample that is tagged as alpha, or a palette, needs a pass over the values."""
    with viewing(path, stack) as view:
        _require_same_numbers(view)
        pixels, bands = _pixels_of(view, room), _masked_bands(view)
        profile = view.profile if concerns_gdal(path, stack) else None
    masked = _masked(path, bands, whole((1, 1)))
    corner = decode(pixels.first(), stack, profile, masked, options.alpha, pixels.pieces)
    header, source = described(path, stack, axes, pixels.shape, corner, options)
    first = with_pixels(header, corner, over(source.arrangement, (1, 1)))
    if "opacity" in first.metadata and (alpha := source.encoding.alpha):
        first.metadata["opacity"] = _OpacityInFile(pixels, alpha.index)
    return _Image(first, pixels, bands, source.encoding, source.arrangement)


@dataclass(frozen=True)
class _Image(Reader):
    """`corner` is the first pixel, with all that is said of the whole."""

    corner: Raster
    pixels: Pixels
    masked_bands: tuple[int, ...]
    encoding: Encoding
    arrangement: Arrangement

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrangement.data_shape

    @property
    def order(self) -> tuple[int, ...]:
        return tuple(range(len(self.shape)))

    def header(self) -> Raster:
        corner, shape = self.corner, self.shape
        return replace(
            corner,
            data=blank(shape, corner.data.dtype),
            alpha=None if corner.alpha is None else blank(shape[:2], corner.alpha.dtype),
            masked=None if corner.masked is None else blank(shape, bool),
        )

    def read(self, window: Window) -> Raster:
        plane, header, encoding = window[:2], self.header(), self.encoding
        masked = _masked(self.pixels.path, self.masked_bands, plane)
        decoded = Decoded(encoding.flipped(self.pixels.read(plane)), encoding, None, masked=masked)
        decoded.split_alpha()
        part = with_pixels(header, decoded, over(self.arrangement, shape_of(plane)))
        bands = (*within(plane, plane), *window[2:])
        masked = None if part.masked is None else part.masked[bands]
        return replace(header, data=part.data[bands], alpha=part.alpha, masked=masked)


@dataclass(frozen=True, eq=False)
class _OpacityInFile:
    """An `Opacity` that is read when it is wanted."""

    pixels: Pixels
    sample: int

    @property
    def values(self) -> Array:
        return self.within(whole(self.pixels.shape[:2])).values

    def within(self, plane: Window) -> Opacity:
        return Opacity(self.pixels.read(plane)[..., [self.sample]])


def _masked(path: Path, bands: tuple[int, ...], plane: Window) -> Mask | None:
    if not bands:
        return None
    with gdal.opened(path) as dataset:
        return geotiff.read_masked(dataset, path, bands, plane)


def _require_same_numbers(view: View) -> None:
    """Refuse an image that GDAL would not read as the ordinary reader does."""
    page, is_map = view.stack.first, bool(view.profile.place)
    codec = COMPRESSION(page.compression).name
    if not view.has_codec or not (view.has_the_pixels or codec in _LOSSLESS):
        raise unreadable(f"it is compressed with {codec}", _RETILE)
    may_stay = is_map and page.photometric in GDAL_MODELS
    if page.tags.valueof("Orientation", 1) != 1 and not may_stay:
        raise unreadable("it has to be turned upright", f"{CURE} to an upright TIFF")
    require_no_colour_table(view.stack, view.profile)
    is_converted = page.photometric == PHOTOMETRIC.YCBCR and page.is_subsampled
    if page.photometric not in GDAL_MODELS and not (view.has_the_pixels and is_converted):
        raise unreadable("it is neither grey nor RGB", f"{CURE} to one of those")
    is_odd = page.dtype is not None and page.dtype.kind in "bu"
    is_odd = is_odd and page.bitspersample in range(_MOST_ODD_BITS)
    if not (view.has_the_pixels or is_odd or _has_whole_bytes(page)):
        raise unreadable(f"its samples have {page.bitspersample} bits", _RETILE)


def _masked_bands(view: View) -> tuple[int, ...]:
    """The ordinary reader takes a mask page of any size, and before all else."""
    if masks := list(view.stack.masks.values()):
        is_seen = view.dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]
        if not is_seen or len(masks) > 1 or masks[0].shape != view.dataset.shape:
            raise unreadable("its mask is not one that GDAL knows", f"{CURE} to .npy with NaN")
    return view.masked_bands


def _pixels_of(view: View, room: float) -> Pixels:
    page, dtype = view.stack.first, np.dtype(view.stack.first.dtype)
    shape = page.imagelength, page.imagewidth, page.samplesperpixel
    unit = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, shape[1])
    is_raw = page.compression == COMPRESSION.NONE and not page.is_tiled
    is_direct = (
        is_raw
        and dtype == view.dataset.dtypes[0]
        and _has_whole_bytes(page)
        and page.photometric in GDAL_MODELS
        and page.photometric != PHOTOMETRIC.MINISWHITE
        and all(page.databytecounts)
    )
    if is_raw:  # libtiff cuts a single strip into many
        unit = (1, shape[1]) if is_direct else view.dataset.block_shapes[0]
    if _COPIES_OF_A_UNIT * math.prod(unit) * shape[2] * dtype.itemsize > room:
        raise unreadable(f"a strip or tile of it has {unit[0]} x {unit[1]} pixels", _RETILE)
    return Pixels(view.path, page.offset, shape, dtype, unit, is_direct, room)


def _has_whole_bytes(page: TiffPage) -> bool:
    return page.bitspersample == 8 * np.dtype(page.dtype).itemsize
