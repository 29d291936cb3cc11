"""BMP, through imageio."""

from io import BytesIO
from pathlib import Path

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from ...errors import InputError
from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster, without_single_band
from ..sizes import require_plausible, require_room
from .pictures import (
    LARGEST_METRIC_DPI,
    decode_pixels,
    encode_pixels,
    pillow_options,
    to_raster,
    unfit_tags,
)

_LARGEST_BYTES = 4 * 10**9


def read(path: Path, options: ReadOptions) -> Raster:
    """Read a BMP file. A palette is expanded."""
    encoded = path.read_bytes()
    with BmpImageFile(BytesIO(encoded)) as image:
        mode = {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
        shape = (image.height, image.width, len(mode))
        require_plausible(len(encoded), shape, np.uint8)
        require_room(shape, np.uint8)
        return to_raster(decode_pixels(encoded, mode=mode), image)


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse what BMP cannot hold, and say what it loses."""
    if raster.data.nbytes > _LARGEST_BYTES:
        raise InputError("BMP holds at most 4 GB; write .png or .tif")
    return list(unfit_tags(raster, LARGEST_METRIC_DPI).values())


def write(raster: Raster, file: Path) -> None:
    """Write 8 bits of grey or colour."""
    options = {"dpi": (0, 0)} | pillow_options(raster, LARGEST_METRIC_DPI)  # Pillow defaults to 96
    file.write_bytes(encode_pixels(without_single_band(raster.data), ".bmp", **options))


BACKEND = Backend.of_codec(read, write, check)
