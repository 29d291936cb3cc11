"""JPEG, through Pillow."""

from pathlib import Path

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from ..errors import InputError
from .pictures import pillow_options, to_raster
from .raster import Raster, require_room, without_single_band

_LARGEST_SIDE = 65500


def read(path: Path) -> Raster:
    """Read a JPEG file, upright and as grey or RGB."""
    with JpegImageFile(path) as image:
        require_room((image.height, image.width, len(image.getbands())), np.uint8)
        if image.mode != "CMYK":
            return to_raster(np.asarray(image), image)
        raster = to_raster(np.asarray(image.convert("RGB")), image)
    raster.metadata.pop("colour profile", None)  # it describes inks
    raster.notes.append("converted from CMYK to RGB, without colour management")
    return raster


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse what JPEG cannot hold, and say what it loses."""
    if max(raster.data.shape) > _LARGEST_SIDE:
        raise InputError(f"JPEG holds at most {_LARGEST_SIDE} pixels a side; write .png")
    return ["JPEG is lossy, so even the observed entries change; .png keeps them exactly"]


def write(raster: Raster, file: Path) -> None:
    """Write at a high quality, with colour at full resolution."""
    image = Image.fromarray(without_single_band(raster.data))
    image.save(file, "JPEG", quality=95, subsampling=0, **pillow_options(raster))
