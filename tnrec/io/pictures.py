"""What PNG, JPEG and BMP share: orientation, alpha and the metadata of a photo."""

from typing import Any

import numpy as np
from PIL import ExifTags, Image

from ..support.arrays import Array
from .raster import Raster, without_single_band

# For each EXIF orientation: whether to mirror, then how many quarter turns anticlockwise.
_UPRIGHT = {
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}
_PILLOW_NAMES = {"colour profile": "icc_profile", "resolution": "dpi", "EXIF tags": "exif"}


def to_raster(pixels: Array, image: Image.Image) -> Raster:
    """Turn decoded pixels upright, set their alpha channel apart, and add the image's metadata."""
    notes = ["its palette was expanded to RGB"] if image.mode == "P" else []
    metadata = {name: image.info[key] for name, key in _PILLOW_NAMES.items() if image.info.get(key)}
    exif = image.getexif()
    if turn := _UPRIGHT.get(exif.pop(ExifTags.Base.Orientation, 1)):
        mirror, quarters = turn
        pixels = np.rot90(pixels[:, ::-1] if mirror else pixels, quarters)
        metadata["EXIF tags"] = exif.tobytes()
        notes.append("turned upright, as its EXIF orientation asks")
    if pixels.shape[2:] in ((2,), (4,)):
        colours = without_single_band(pixels[:, :, :-1])
        return Raster(colours, alpha=pixels[:, :, -1].copy(), metadata=metadata, notes=notes)
    return Raster(pixels, metadata=metadata, notes=notes)


def pillow_options(raster: Raster) -> dict[str, Any]:
    """The raster's metadata, as arguments of Pillow's `save`."""
    metadata = raster.metadata
    return {key: metadata[name] for name, key in _PILLOW_NAMES.items() if name in metadata}
