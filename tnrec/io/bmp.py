"""BMP, through Pillow."""

from pathlib import Path

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from .pictures import pillow_options, to_raster
from .raster import Raster, require_room, without_single_band


def read(path: Path) -> Raster:
    """Read a BMP file. A palette is expanded."""
    with BmpImageFile(path) as image:
        mode = {"1": "L", "P": "RGB"}.get(image.mode, image.mode)
        require_room((image.height, image.width, len(mode)), np.uint8)
        return to_raster(np.asarray(image.convert(mode)), image)


def write(raster: Raster, file: Path) -> None:
    """Write 8 bits of grey or colour."""
    Image.fromarray(without_single_band(raster.data)).save(file, "BMP", **pillow_options(raster))
