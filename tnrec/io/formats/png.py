"""PNG. The pixels go through libpng, since Pillow cuts 16-bit colour to 8 bits."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import takewhile
from pathlib import Path
from typing import Self

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile, PngInfo

from ...errors import InputError
from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster, with_alpha
from ..sizes import DEFLATE_RATIO, require_plausible, require_room
from .logs import silenced
from .pictures import LARGEST_METRIC_DPI, pillow_options, require_sides, to_raster, unfit_tags

_HEADER_END = 33  # the signature and the IHDR chunk
_BIT_DEPTH_OFFSET = 24
_BLACK_PIXEL = zlib.compress(bytes(9))  # a filter byte, and up to four samples of 16 bits
_ANIMATION_CHUNKS = (b"acTL", b"fcTL", b"fdAT")
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_LARGEST_SIDE = 10**6  # libpng's limit
_USUAL_GAMMA = 1 / 2.2
_GAMMA_TOLERANCE = 0.01
# Text that is dropped because it may repeat a thumbnail or the applied orientation, with the name
# under which its loss is reported. Pillow has already read the EXIF tags among it.
_DROPPED_TEXT = {
    "XML:com.adobe.xmp": "XMP data",
    "Raw profile type xmp": "XMP data",
    "Raw profile type exif": None,
    "exif:Orientation": None,
}


@dataclass(frozen=True)
class _ColourChunks:
    """A file's chunks on how to display its values, which Pillow does not write back."""

    encoded: bytes

    @classmethod
    def of(cls, file: bytes) -> Self:
        before = takewhile(lambda each: each[0] != b"IDAT", _chunks(file))
        return cls(b"".join(chunk for name, chunk in before if name in _COLOUR_CHUNKS))


def read(path: Path, options: ReadOptions) -> Raster:
    """Read a PNG file. A palette is expanded, and a transparent colour becomes alpha."""
    encoded = path.read_bytes()
    with PngImageFile(BytesIO(encoded)) as image:
        if image.is_animated:
            raise InputError("it is an animated PNG; save its frames in a folder, and pass that")
        channels = 3 if image.mode == "P" else len(image.getbands())
        bits = encoded[_BIT_DEPTH_OFFSET]
        stored = np.uint16 if bits == 16 else np.uint8
        shape = (image.height, image.width, channels)
        expansion = channels * 8 / min(bits, 8)  # for palettes and low bit depths
        require_plausible(len(encoded), shape, stored, DEFLATE_RATIO * expansion)
        require_room(shape, stored)
    # Pillow decodes all the pixels to reach the chunks after them, so give it only one pixel.
    with PngImageFile(BytesIO(_with_one_pixel(encoded))) as image:
        text = dict(image.text)
        with silenced("imagecodecs"):
            raster = to_raster(imagecodecs.png_decode(encoded), image)
    for key, name in _DROPPED_TEXT.items():
        if text.pop(key, None) and name:
            raster.metadata[name] = True
    if text:
        raster.metadata["text"] = text
    if abs(image.info.get("gamma", _USUAL_GAMMA) - _USUAL_GAMMA) > _GAMMA_TOLERANCE:
        raster.metadata["gamma"] = image.info["gamma"]
    return replace(raster, origin=replace(raster.origin, private=_ColourChunks.of(encoded)))


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse what PNG cannot hold, and say what it loses."""
    require_sides(raster, "PNG", _LARGEST_SIDE)
    return list(unfit_tags(raster, LARGEST_METRIC_DPI).values())


def write(raster: Raster, file: Path) -> None:
    """Write 8 or 16 bits of grey or colour, with alpha if there is any."""
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(with_alpha(raster))))
    colour = raster.origin.record(_ColourChunks)
    chunks = (colour.encoded if colour else b"") + _metadata_chunks(raster)
    file.write_bytes(encoded[:_HEADER_END] + chunks + encoded[_HEADER_END:])


def _with_one_pixel(encoded: bytes) -> bytes:
    """The file with all its metadata in place, but with a picture of 1 x 1."""
    header = _chunk(b"IHDR", 2 * (1).to_bytes(4) + encoded[_BIT_DEPTH_OFFSET : _HEADER_END - 4])
    parts, pixel = [encoded[:8], header], _chunk(b"IDAT", _BLACK_PIXEL)
    for name, chunk in _chunks(encoded):
        if name == b"IDAT":
            parts.append(pixel)
            pixel = b""
        elif name not in _ANIMATION_CHUNKS:
            parts.append(chunk)
    return b"".join(parts)


def _chunks(encoded: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and all the bytes of each chunk after the header."""
    start = _HEADER_END
    while name := encoded[start + 4 : start + 8]:
        end = start + 12 + int.from_bytes(encoded[start : start + 4])
        yield name, encoded[start:end]
        start = end


def _chunk(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def _metadata_chunks(raster: Raster) -> bytes:
    """Have Pillow write a one-pixel PNG with the metadata, and extract the chunks."""
    text = PngInfo()
    for key, value in raster.metadata.get("text", {}).items():
        text.add_text(key, value)
    carrier, options = BytesIO(), pillow_options(raster, LARGEST_METRIC_DPI)
    Image.new("L", (1, 1)).save(carrier, "PNG", pnginfo=text, **options)
    encoded = carrier.getvalue()
    return encoded[_HEADER_END : encoded.rindex(b"IDAT") - 4]


BACKEND = Backend.of_codec(read, write, check)
