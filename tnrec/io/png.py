"""PNG. The pixels go through libpng, since Pillow cuts 16-bit colour to 8 bits."""

from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngImageFile, PngInfo

from ..errors import InputError
from .pictures import pillow_options, to_raster
from .raster import Raster, require_room, with_alpha

_HEADER_END = 33  # the signature and the IHDR chunk
_BIT_DEPTH = 24


def read(path: Path) -> Raster:
    """Read a PNG file. A palette is expanded, and a transparent colour becomes alpha."""
    encoded = path.read_bytes()
    with PngImageFile(BytesIO(encoded)) as image:
        if image.is_animated:
            raise InputError("it is an animated PNG; save its frames in a folder, and pass that")
        channels = 3 if image.mode == "P" else len(image.getbands())
        stored = np.uint16 if encoded[_BIT_DEPTH] == 16 else np.uint8
        require_room((image.height, image.width, channels), stored)
        text = dict(image.text)  # reads to the end, and so finds a truncated file
        raster = to_raster(imagecodecs.png_decode(encoded), image)
        if image.mode == "P":
            raster.notes.append("its palette was expanded to RGB")
    text.pop("XML:com.adobe.xmp", None)  # it may repeat the orientation that was just applied
    if text:
        raster.metadata["text"] = text
    return raster


def write(raster: Raster, file: Path) -> None:
    """Write 8 or 16 bits of grey or colour, with alpha if there is any."""
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(with_alpha(raster))))
    file.write_bytes(encoded[:_HEADER_END] + _metadata_chunks(raster) + encoded[_HEADER_END:])


def _metadata_chunks(raster: Raster) -> bytes:
    """Have Pillow encode the metadata around a single pixel, and cut it out."""
    text = PngInfo()
    for key, value in raster.metadata.get("text", {}).items():
        text.add_text(key, value)
    carrier = BytesIO()
    Image.new("L", (1, 1)).save(carrier, "PNG", pnginfo=text, **pillow_options(raster))
    encoded = carrier.getvalue()
    return encoded[_HEADER_END : encoded.rindex(b"IDAT") - 4]
