"""JPEG. Pillow reads the pixels with their tags, and imageio writes them."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster, without_single_band
from ..sizes import require_plausible, require_room
from .pictures import encode_pixels, pillow_options, require_sides, to_raster, unfit_tags

_LARGEST_SIDE = 65500
_ARITHMETIC_CODING = re.compile(rb"\xff[\xc9\xca]")
_HUFFMAN_RATIO = 2**11  # an 8 x 8 block of up to four channels takes at least one bit
_LARGEST_DPI = 2**16 - 1
_LONGEST_SEGMENT = 65533
_SEGMENTS = {"EXIF tags": "exif", "comment": "comment"}


def read(path: Path, options: ReadOptions) -> Raster:
    """Read a JPEG file, upright and as grey or RGB."""
    encoded = path.read_bytes()
    with JpegImageFile(BytesIO(encoded)) as image:
        shape = (image.height, image.width, len(image.getbands()))
        ratio = None if _ARITHMETIC_CODING.search(encoded) else _HUFFMAN_RATIO
        require_plausible(len(encoded), shape, np.uint8, ratio)
        require_room(shape, np.uint8)
        is_cmyk = image.mode == "CMYK"
        raster = to_raster(np.asarray(image.convert("RGB") if is_cmyk else image), image)
    if "comment" in image.info:
        raster.metadata["comment"] = image.info["comment"]
    if "mp" in image.info:
        raster.metadata["further images, such as a gain map"] = True
    if is_cmyk:
        raster.metadata.pop("colour profile", None)  # it is a CMYK profile
        raster.notes.append("converted from CMYK to RGB, without colour management")
    return raster


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse what JPEG cannot hold, and say what it loses."""
    require_sides(raster, "JPEG", _LARGEST_SIDE)
    return [
        "JPEG is lossy, so even the observed entries change; .png keeps them exactly",
        *unfit_tags(raster, _LARGEST_DPI).values(),
        *(f"not kept in JPEG: {name} of over 64 kB" for name in _too_long(raster)),
    ]


def write(raster: Raster, file: Path) -> None:
    """Write at a high quality, without chroma subsampling."""
    options: dict[str, Any] = pillow_options(raster, _LARGEST_DPI)
    options["comment"] = raster.metadata.get("comment")
    for name in _too_long(raster):
        del options[_SEGMENTS[name]]
    pixels = without_single_band(raster.data)
    file.write_bytes(encode_pixels(pixels, ".jpg", quality=95, subsampling=0, **options))


def _too_long(raster: Raster) -> list[str]:
    return [name for name in _SEGMENTS if len(raster.metadata.get(name, b"")) > _LONGEST_SEGMENT]


BACKEND = Backend.of_codec(read, write, check)
