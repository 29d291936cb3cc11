"""Colour frames in a folder or a plain TIFF are read as stacked bands. Some work needs a clip."""

from dataclasses import replace

from ..axes import PLANE
from ..support.arrays import Array
from .raster import Raster

# Where time,row,column,band has each axis of a clip.
STORED_FRAMES = (1, 2, 3, 0)


def frame_bands(raster: Raster) -> int:
    """The number of bands in each frame, if the file's frames were read as stacked bands, or 0."""
    return int(raster.origin.layout.get("frame bands", 0))


def is_taken_apart(raster: Raster) -> bool:
    return bool(frame_bands(raster)) and raster.data.ndim == len(STORED_FRAMES)


def taken_apart(raster: Raster) -> Raster:
    """Stacked frames as row,column,band,time, with their marks. Other data stays as it is."""
    data, bands = raster.data, raster.origin.layout.get("frame bands", 1)
    if bands == 1 or data.ndim != 3 or data.shape[2] % bands:
        return raster
    apart, masked = (*data.shape[:2], -1, bands), raster.masked
    if masked is not None and masked.shape == data.shape:
        masked = masked.reshape(apart).swapaxes(2, 3)
    frames = data.reshape(apart).swapaxes(2, 3)
    return replace(raster, data=frames, roles=(*PLANE, "band", "time"), masked=masked)


def stacked(clip: Array) -> Array:
    """From row,column,band,time to one frame's bands after the other's."""
    return clip.swapaxes(2, 3).reshape(*clip.shape[:2], -1)
