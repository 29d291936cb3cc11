"""Give a raster the axes that a format's writer takes, or refuse it."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..support.arrays import band_count
from ..support.wording import describe_shape
from .alpha import band_as_alpha
from .clips import as_clip
from .formats import TABLE, Format
from .raster import Raster


def shaped_for(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    """The raster for a writer of this kind, and what had to be assumed."""
    data = raster.data
    if kind.array:
        return replace(raster, data=data.transpose(as_stored(raster))), []
    if kind is TABLE and band_count(data) > 1:
        raise InputError(
            f"a table holds a matrix, not {describe_shape(data.shape)}; write .npy, .mat or .nc"
        )
    check_axes(raster, kind.name, kind.most_axes)
    return _as_pictures(kind, raster) if kind.picture else (raster, [])


def as_stored(raster: Raster) -> tuple[int, ...]:
    """The raster's axes in the order that its file had them, which a bare array keeps."""
    data, origin = raster.data, raster.origin
    axes = list(range(data.ndim))
    if origin.channel_axis is not None and data.ndim >= 3:
        axes.insert(origin.channel_axis % data.ndim, axes.pop())
    elif "placement" in origin.layout and origin.layout["shape"] == data.shape:
        order: tuple[int, ...] = origin.layout["placement"].order
        return order
    return tuple(axes)


def check_axes(raster: Raster, what: str, most_axes: int) -> None:
    """Refuse too many axes, too few, or an empty one."""
    if not 2 <= raster.data.ndim <= most_axes or raster.data.size == 0:
        raise InputError(
            f"{what} cannot hold an array of {describe_shape(raster.data.shape)}; "
            "write .npy or .mat"
        )


def _as_pictures(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    raster, notes = as_clip(raster) if kind.clip else (raster, [])
    if "alpha" in kind.holds:
        raster = band_as_alpha(raster)
    bands = np.atleast_3d(raster.data).shape[2]
    if bands > 1 and (raster.roles or ())[2:] in (("time",), ("depth",)):
        raise InputError(
            f"{kind.name} holds one picture, not {bands}; write .gif, .tif, .npy, .mat or a folder"
        )
    if bands not in (1, 3):
        raise InputError(
            f"{kind.name} holds 1 or 3 bands, not {bands}; write .tif, .npy, .mat, .hdr or a folder"
        )
    return raster, notes
