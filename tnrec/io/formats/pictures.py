"""What the picture formats share: plain pixels, orientation, alpha and a photo's metadata.

imageio is given bytes, never a path: it would take some file names for web addresses, and Pillow,
which it calls, ignores a short write. It is imported on use, because PNG does not need it.
"""

import threading
import warnings
from dataclasses import replace
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

from ...errors import InputError
from ...support.arrays import Array, band_count
from ..arranging import TURNS, swaps_axes, upright
from ..raster import Raster, without_single_band

EXIF_MARK = b"Exif\0\0"
PROFILE_SPACE = slice(16, 20)  # the bytes of an ICC profile that name its colour space
LARGEST_METRIC_DPI = (2**31 - 1) * 0.0254  # PNG and BMP store pixels per metre

_PILLOW_NAMES = {"colour profile": "icc_profile", "resolution": "dpi", "EXIF tags": "exif"}
# These may hold previews, an orientation or links to further images, and so are never written.
_READ_ONLY = {"XMP data": "xmp", "IPTC and Photoshop data": "photoshop"}
_THUMBNAIL_OFFSET_TAG = 0x0201
_PIXEL_LIMIT_LOCK = threading.Lock()


def decode_pixels(encoded: bytes, **options: Any) -> Array:
    """Decode a file with imageio's `options`. The caller checks that the pixels fit in memory."""
    import imageio.v3 as iio

    with _PIXEL_LIMIT_LOCK:  # Pillow's limit would refuse a valid picture of 180 megapixels
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            file = iio.imopen(encoded, "r", plugin="pillow")
        finally:
            Image.MAX_IMAGE_PIXELS = limit
    with file:
        return file.read(**options)


def encode_pixels(pixels: Array, extension: str, **options: Any) -> bytes:
    """Encode 8-bit grey or colour, with Pillow's `options` for the format."""
    import imageio.v3 as iio

    encoded: bytes = iio.imwrite(
        "<bytes>", pixels, plugin="pillow", extension=extension, is_batch=False, **options
    )
    return encoded


def to_raster(pixels: Array, image: Image.Image) -> Raster:
    """Split off the alpha channel of decoded pixels, add the metadata, and turn them upright."""
    notes = ["its palette was expanded to RGB"] if image.mode == "P" else []
    metadata, orientation = tags_of(image)
    alpha = None
    if pixels.shape[2:] in ((2,), (4,)):
        pixels, alpha = without_single_band(pixels[:, :, :-1]), pixels[:, :, -1].copy()
    return turned_upright(Raster(pixels, alpha=alpha, metadata=metadata, notes=notes), orientation)


def turned_upright(raster: Raster, orientation: int) -> Raster:
    """Apply an EXIF orientation, and record it in the origin."""
    if orientation == 1:
        return raster
    return replace(
        raster,
        data=upright(raster.data, orientation),
        alpha=raster.alpha if raster.alpha is None else upright(raster.alpha, orientation),
        notes=[*raster.notes, "turned upright, as its orientation tag asks"],
        origin=replace(raster.origin, orientation=orientation),
    )


def tags_of(image: Image.Image) -> tuple[dict[str, Any], int]:
    """The metadata, updated for the upright and restored picture, and the EXIF orientation."""
    names = _PILLOW_NAMES | _READ_ONLY
    metadata = {name: image.info[key] for name, key in names.items() if image.info.get(key)}
    if not any(metadata.get("resolution", (1,))):  # a BMP stores zeros if it has none
        del metadata["resolution"]
    with warnings.catch_warnings(action="ignore"):  # Pillow warns of each malformed tag
        exif = image.getexif()
        orientation = exif.pop(Base.Orientation, 1)
        orientation = orientation if orientation in TURNS else 1
        if swaps_axes(orientation) and "resolution" in metadata:
            metadata["resolution"] = metadata["resolution"][::-1]
        has_thumbnail = _THUMBNAIL_OFFSET_TAG in exif.get_ifd(IFD.IFD1)
        if orientation != 1 or has_thumbnail or (exif and "EXIF tags" not in metadata):
            metadata.pop("EXIF tags", None)
            metadata |= _reencoded(exif, orientation)
    if "EXIF tags" in metadata:  # WebP omits this prefix, and JPEG needs it
        metadata["EXIF tags"] = EXIF_MARK + metadata["EXIF tags"].removeprefix(EXIF_MARK)
    if has_thumbnail:
        metadata["EXIF thumbnail"] = True
    return metadata, orientation


def pillow_options(raster: Raster, largest_dpi: float) -> dict[str, Any]:
    """The raster's metadata, as arguments of Pillow's `save`."""
    kept = raster.metadata.keys() - unfit_tags(raster, largest_dpi)
    return {key: raster.metadata[name] for name, key in _PILLOW_NAMES.items() if name in kept}


def unfit_tags(raster: Raster, largest_dpi: float) -> dict[str, str]:
    """The metadata that cannot be written correctly, each with a note on its loss."""
    found = {}
    if not all(1 <= dpi <= largest_dpi for dpi in raster.metadata.get("resolution", ())):
        found["resolution"] = f"the format holds 1 to {largest_dpi:,.0f} dpi"
    space = b"GRAY" if band_count(raster.data) == 1 else b"RGB "
    if (profile := raster.metadata.get("colour profile")) and profile[PROFILE_SPACE] != space:
        found["colour profile"] = "it is for another number of colours"
    return {name: f"its {name} is not kept: {reason}" for name, reason in found.items()}


def require_sides(raster: Raster, name: str, largest: int) -> None:
    """Refuse a picture that is too high or too wide for the format."""
    if max(raster.data.shape[:2]) > largest:
        raise InputError(f"{name} holds at most {largest} pixels a side; write .tif")


def _reencoded(exif: Image.Exif, orientation: int) -> dict[str, Any]:
    """Encode the tags without the thumbnail, or the maker note, whose offsets would break."""
    details, found = exif.get_ifd(IFD.Exif), {}
    if note := details.pop(Base.MakerNote, None):
        found["camera maker's notes"] = note
    if swaps_axes(orientation):
        _swap(exif, Base.XResolution, Base.YResolution)
        _swap(exif, Base.ImageWidth, Base.ImageLength)
        _swap(details, Base.ExifImageWidth, Base.ExifImageHeight)
    try:
        return found | ({"EXIF tags": exif.tobytes()} if exif else {})
    except Exception:  # Pillow reads mistyped tags, but raises various errors on writing them
        return {"malformed EXIF tags": True}


def _swap(tags: Image.Exif | dict[int, Any], one: int, other: int) -> None:
    if one in tags and other in tags:
        tags[one], tags[other] = tags[other], tags[one]
