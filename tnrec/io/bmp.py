"""BMP, through Pillow."""

from pathlib import Path

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from ..errors import InputError
from .pictures import LARGEST_METRIC_DPI, pillow_options, to_raster, unfit_tags
from .raster import Raster, require_room, without_single_band

_LARGEST_BYTES = 4 * 10**9


def read(path: Path) -> Raster:
    """Read a BMP file. A palette is expanded."""
    with BmpImageFile(path) as image:
        mode = {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
        require_room((image.height, image.width, len(mode)), np.uint8)
        return to_raster(np.asarray(image.convert(mode)), image)


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse what BMP cannot hold, and say what it loses."""
    if raster.data.nbytes > _LARGEST_BYTES:
        raise InputError("BMP holds at most 4 GB; write .png or .tif")
    return list(unfit_tags(raster, LARGEST_METRIC_DPI).values())


def write(raster: Raster, file: Path) -> None:
    """Write 8 bits of grey or colour."""
    options = {"dpi": (0, 0)} | pillow_options(raster, LARGEST_METRIC_DPI)  # or Pillow says 96
    Image.fromarray(without_single_band(raster.data)).save(file, "BMP", **options)
