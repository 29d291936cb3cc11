"""Which TIFFs GDAL writes. tifffile takes the others, with any tags of GDAL's."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from rasterio.enums import ColorInterp
from rasterio.io import DatasetWriter
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ....support.arrays import Array
from ....support.windows import Window
from ...maps import gdal, geotiff
from ...maps.profile import Profile
from ...maps.watched import Watch
from ..logs import silenced
from . import palette
from .draft import Draft
from .pages import GDAL_MODELS
from .tags import Tag, of_gdal
from .transparency import SOFTWARE

_TEXT_TAGS = {
    269: "DOCUMENTNAME",
    270: "IMAGEDESCRIPTION",
    306: "DATETIME",
    315: "ARTIST",
    316: "HOSTCOMPUTER",
    33432: "COPYRIGHT",
}
_WIDER = {"bool": ("uint8", 1), "float16": ("float32", 16)}  # GDAL's type, and the bits stored


def can_write(draft: Draft) -> bool:
    """Whether the draft is one image on a map, and has nothing that GDAL would drop."""
    metadata, encoding = draft.metadata, draft.encoding
    return (
        "GeoTIFF tags" in metadata
        and draft.pixels.ndim == 3
        and draft.description == {"metadata": None}
        and encoding.photometric in GDAL_MODELS
        and encoding.orientation == 1
        and (encoding.photometric == PHOTOMETRIC.PALETTE) == ("look-up table" in metadata)
        and EXTRASAMPLE.ASSOCALPHA not in encoding.extra_samples[1:]
        and all(tag.code in _TEXT_TAGS and _is_utf8(tag.value) for tag in draft.tags)
        and "colour profile" not in metadata
    )


def write(draft: Draft, file: Path) -> None:
    with created(draft, Watch(file)) as dataset:
        write_pixels(dataset, draft.pixels)
        if draft.masked is not None:
            dataset.write_mask(~draft.masked)


@contextmanager
def created(draft: Draft, watch: Watch) -> Iterator[DatasetWriter]:
    """A new GeoTIFF that has all of the draft but its pixels and its mask."""
    size = dict(zip(("height", "width", "count"), draft.pixels.shape, strict=True))
    options = _pixel_options(draft) | _storage_options(draft) | size
    with gdal.session(with_sidecars=False), watch.dataset("w", **options) as dataset:
        with gdal.quietly():
            _profile(draft).apply(dataset)
        dataset.update_tags(**_text_tags(draft))
        extras = dict(enumerate(draft.encoding.extra_samples, start=draft.encoding.colours))
        if any(extras.values()):
            colours = enumerate(dataset.colorinterp)
            dataset.colorinterp = [ColorInterp.alpha if extras.get(at) else c for at, c in colours]
        if table := draft.metadata.get("look-up table"):
            dataset.write_colormap(1, dict(enumerate(palette.colours_of(np.array(table)).tolist())))
        yield dataset


def write_pixels(dataset: DatasetWriter, pixels: Array, plane: Window | None = None) -> None:
    bands = np.moveaxis(pixels, -1, 0).astype(dataset.dtypes[0], copy=False)
    dataset.write(bands, window=plane and geotiff.box(plane))


def describe(draft: Draft) -> tuple[list[Tag], bytes | None]:
    """GDAL's tags for the draft, and the .aux.xml with what they cannot say."""
    pixel, auxiliary = geotiff.encoded(_profile(draft), _pixel_options(draft))
    with silenced("tifffile"), tifffile.TiffFile(BytesIO(pixel)) as file:
        return of_gdal(file.pages.first), auxiliary


def _profile(draft: Draft) -> Profile:
    encoding = draft.encoding
    count = encoding.colours + len(encoding.extras)
    return Profile.from_metadata(draft.metadata, draft.no_data, count, encoding.alpha_index)


def _pixel_options(draft: Draft) -> dict[str, Any]:
    encoding = draft.encoding
    dtype, bits = _WIDER.get(draft.pixels.dtype.name, (draft.pixels.dtype.name, encoding.bits))
    is_known = encoding.photometric in GDAL_MODELS and encoding.photometric != PHOTOMETRIC.PALETTE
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
