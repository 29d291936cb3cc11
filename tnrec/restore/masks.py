"""Read a mask file, and spread it over the data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.axes import Axes
from ..io.formats import JPEG
from ..io.raster import merge_grey, without_single_band
from ..support.arrays import Array, describe_shape, over_bands
from .bands import Bands
from .beside import fitted, read_beside
from .request import Listener


def read_mask(
    path: Path, variable: str | None, bands: Bands, axes: Axes, listener: Listener, *, flag: str
) -> Array:
    """The values of a mask file, in the shape of the good bands."""
    raster = bands.whole
    variable_flag = "--mask-variable" if flag == "--mask" else f"{flag} FILE:VARIABLE"
    source = raster.origin.path
    if variable is None and source and source.resolve() == path.resolve():
        raise InputError(f"it is its own {flag}; name the mask's array with {variable_flag}")
    try:
        mask = read_beside(path, raster, variable)
    except InputError as error:
        raise type(error)(f"the mask {error}".replace("--variable", variable_flag)) from error
    for note in mask.notes:
        listener.note(f"the mask {path.name}: {note}")
    values, shape = _mask_values(mask, listener), raster.data.shape
    roles = mask.roles if values.shape == mask.data.shape else None
    if (spread := fitted(replace(mask, data=values, roles=roles), raster, axes)) is None:
        raise InputError(
            f"the mask {path.name} is {describe_shape(values.shape)} but the data is "
            f"{describe_shape(shape)}; {_cure_for_shape(values.shape, shape)}"
        )
    return bands.select(spread)


def _cure_for_shape(mask: tuple[int, ...], data: tuple[int, ...]) -> str:
    if len(data) > 3:
        return "give one picture for all frames, or a mask of that shape with or without the bands"
    if mask == data[1:]:
        return "if the data has its bands first, pass --channel-axis 0, or for frames --layout"
    if mask[:2] == data[1::-1] != data[:2]:
        return "turn or transpose the mask to match the data as it is displayed"
    return "give a mask of that shape, or of its rows and columns"


def _mask_values(mask: Raster, listener: Listener) -> Array:
    values = without_single_band(merge_grey(mask.data))
    if mask.alpha is not None and not mask.alpha.all():
        # What lies under a transparent pixel cannot be seen, and must not count.
        opaque = mask.alpha != 0
        listener.note("the mask's transparent pixels count as zero")
        drawn_in_black = not values[opaque].any()
        return opaque if drawn_in_black else values * over_bands(opaque, values.shape)
    if mask.origin.format == JPEG.name:
        listener.warn("the mask is a JPEG, whose edges ring; values under 128 count as zero")
        return np.asarray(values >= 128)
    if values.dtype != bool and (levels := np.unique(values[~np.isnan(values)]).size) > 2:
        listener.warn(f"the mask has {levels} different values, not 2; all but 0 count alike")
    return values
