"""Which TIFFs GDAL reads and writes. tifffile takes the others, with any tags of GDAL's."""

from dataclasses import dataclass
from io import BytesIO
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioIOError
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TiffPage

from ...errors import InputError
from ...support.arrays import Array, Mask
from ..logs import silenced
from ..maps import gdal, geotiff
from ..maps.profile import Profile
from . import palette
from .draft import Draft
from .pages import Stack, needs_gdal
from .tags import OF_GDAL, Tag
from .transparency import SOFTWARE

_MODELS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
_TEXT_TAGS = {
    269: "DOCUMENTNAME",
    270: "IMAGEDESCRIPTION",
    306: "DATETIME",
    315: "ARTIST",
    316: "HOSTCOMPUTER",
    33432: "COPYRIGHT",
}
_WIDER = {"bool": ("uint8", 1), "float16": ("float32", 16)}  # GDAL's type, and the bits stored
_STAND_IN_TILE = 4096


@dataclass(frozen=True)
class Contents:
    """What GDAL reads. `stored` is None if the pixels are left to tifffile."""

    profile: Profile
    masked: Mask | None
    stored: Array | None


def read(path: Path, stack: Stack) -> Contents:
    try:
        with gdal.opened(path):
            stand_in = None
    except RasterioIOError:  # GDAL lacks some codecs, such as JPEG 2000
        stand_in = _without_pixels(stack.images[0])
    page = stack.first
    is_grey = page.photometric == PHOTOMETRIC.MINISBLACK
    colours = 0 if is_grey else page.samplesperpixel - len(page.extrasamples)
    with gdal.opened(path, stand_in=stand_in) as dataset:
        if dataset.shape != (page.imagelength, page.imagewidth):
            raise InputError("its map tags are those of a preview; save the image alone")
        profile = Profile.read(dataset, path, colours)
        masked = geotiff.read_masked(dataset, path, profile)
        is_map = profile.place and stack.shape == page.shape and page.photometric in _MODELS
        if not (needs_gdal(page) or (is_map and not stand_in and page.imagedepth == 1)):
            return Contents(profile, masked, None)
        if page.is_subsampled and page.tags.valueof("Orientation", 1) != 1:
            # libtiff would mirror each strip on its own.
            raise InputError("it is subsampled YCbCr that is also turned; export it as RGB")
        pages = [geotiff.read_page(dataset, each.offset) for each in stack.in_order()]
    pixels = np.stack([each[..., : page.samplesperpixel] for each in pages])
    stored = np.moveaxis(pixels, -1, 1) if stack.is_planar else pixels
    return Contents(profile, masked, stored.astype(page.dtype, copy=False).reshape(stack.shape))


def can_write(draft: Draft) -> bool:
    """Whether the draft is one image on a map, and has nothing that GDAL would drop."""
    metadata, encoding = draft.metadata, draft.encoding
    return (
        "GeoTIFF tags" in metadata
        and draft.pixels.ndim == 3
        and draft.description == {"metadata": None}
        and encoding.photometric in _MODELS
        and encoding.orientation == 1
        and (encoding.photometric == PHOTOMETRIC.PALETTE) == ("look-up table" in metadata)
        and EXTRASAMPLE.ASSOCALPHA not in encoding.extra_samples[1:]
        and all(tag.code in _TEXT_TAGS and _is_utf8(tag.value) for tag in draft.tags)
        and "colour profile" not in metadata
    )


def write(draft: Draft, file: Path) -> None:
    rows, columns, _ = draft.pixels.shape
    options = _pixel_options(draft) | _storage_options(draft) | {"height": rows, "width": columns}
    with geotiff.created(file, _profile(draft), options) as dataset:
        dataset.update_tags(**_text_tags(draft))
        extras = dict(enumerate(draft.encoding.extra_samples, start=draft.encoding.colours))
        if any(extras.values()):
            colours = enumerate(dataset.colorinterp)
            dataset.colorinterp = [ColorInterp.alpha if extras.get(at) else c for at, c in colours]
        if table := draft.metadata.get("look-up table"):
            dataset.write_colormap(1, dict(enumerate(palette.colours_of(np.array(table)).tolist())))
        dataset.write(np.moveaxis(draft.pixels, -1, 0).astype(options["dtype"], copy=False))
        if draft.masked is not None:
            dataset.write_mask(~draft.masked)


def describe(draft: Draft) -> tuple[list[Tag], bytes | None]:
    """GDAL's tags for the draft, and the .aux.xml with what they cannot say."""
    pixel, auxiliary = geotiff.encoded(_profile(draft), _pixel_options(draft))
    with silenced("tifffile"), tifffile.TiffFile(BytesIO(pixel)) as file:
        return _gdal_tags(file.pages.first), auxiliary


def _profile(draft: Draft) -> Profile:
    encoding = draft.encoding
    count = encoding.colours + len(encoding.extras)
    return Profile.from_metadata(draft.metadata, draft.no_data, count, encoding.alpha_index)


def _pixel_options(draft: Draft) -> dict[str, Any]:
    encoding = draft.encoding
    dtype, bits = _WIDER.get(draft.pixels.dtype.name, (draft.pixels.dtype.name, encoding.bits))
    is_known = encoding.photometric in _MODELS and encoding.photometric != PHOTOMETRIC.PALETTE
    options = {
        "dtype": dtype,
        "photometric": PHOTOMETRIC(encoding.photometric).name if is_known else "MINISBLACK",
    }
    if encoding.extra_samples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        options["alpha"] = "PREMULTIPLIED"
    return options | ({"nbits": bits} if bits else {})


def _storage_options(draft: Draft) -> dict[str, Any]:
    form = draft.form
    options: dict[str, Any] = {
        "compress": form.compression.name.removeprefix("ADOBE_"),
        "interleave": "band" if draft.axes.is_planar else "pixel",
        "bigtiff": "IF_SAFER",
    }
    if form.has_predictor and form.compression != COMPRESSION.NONE:
        options["predictor"] = 3 if draft.pixels.dtype.kind == "f" else 2
    if form.tile:
        options |= {"tiled": True, "blockysize": form.tile[0], "blockxsize": form.tile[1]}
    return options


def _text_tags(draft: Draft) -> dict[str, Any]:
    tags: dict[str, Any] = {
        _TEXT_TAGS[tag.code]: tag.value.rstrip(b"\0").decode() for tag in draft.tags
    }
    if draft.resolution:
        (x, y), unit = draft.resolution
        tags |= {"XRESOLUTION": x, "YRESOLUTION": y, "RESOLUTIONUNIT": RESUNIT(unit).value}
    return {f"TIFFTAG_{name}": value for name, value in (tags | {"SOFTWARE": SOFTWARE}).items()}


def _is_utf8(value: object) -> bool:
    return isinstance(value, bytes) and value.decode(errors="ignore").encode() == value


def _gdal_tags(page: TiffPage) -> list[Tag]:
    return [Tag.of(tag) for tag in page.tags if tag.code in OF_GDAL]


def _without_pixels(page: TiffPage) -> bytes:
    """A TIFF of the page's size and with its map tags, all of whose tiles are left out."""
    file, samples = BytesIO(), page.samplesperpixel
    tifffile.imwrite(
        file,
        repeat(b""),
        shape=(page.imagelength, page.imagewidth, samples)[: 2 + (samples > 1)],
        dtype=page.dtype,
        tile=(_STAND_IN_TILE, _STAND_IN_TILE),
        compression="zlib",
        photometric="minisblack",
        planarconfig="contig",
        extratags=_gdal_tags(page),
    )
    return file.getvalue()
