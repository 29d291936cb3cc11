"""Read the files that go with the data: masks and starts."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io import Raster, read
from ..io.formats import JPEG, NETCDF, format_named
from ..io.pixel_table import folded_like, table_of
from ..io.raster import merge_grey, without_single_band
from ..io.scenes import read_scene, table_variable
from ..support.arrays import Array, describe_shape, over_bands
from .bands import Bands
from .request import Listener
from .tables import in_order_of, is_table


def read_beside(path: Path, raster: Raster, variable: str | None = None) -> Raster:
    """Read a mask or a start. A bare array is taken to hold its bands where the data's file did."""
    if is_table(raster):
        return in_order_of(raster, read(path, variable=variable))
    if table_of(raster):
        return folded_like(read(path, variable=variable or table_variable(path, None)), raster)
    if raster.data.ndim == 3 and table_variable(path, variable):
        return read_scene(path, variable=variable)
    other, axis = read(path, variable=variable), raster.origin.channel_axis
    if axis is None or other.data.ndim != 3 or other.origin.format == NETCDF.name:
        return other
    kind = format_named(path)
    fits_when_moved = np.moveaxis(other.data, axis, -1).shape[:2] == raster.data.shape[:2]
    if kind and kind.array and fits_when_moved:
        return read(path, variable=variable, channel_axis=axis)
    if other.origin.format == raster.origin.format and other.data.shape != raster.data.shape:
        return read(path, variable=variable, channel_axis=axis)
    return other


def read_mask(
    path: Path, variable: str | None, bands: Bands, listener: Listener, *, flag: str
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
    if values.shape not in (shape, shape[:2]):
        raise InputError(
            f"the mask {path.name} is {describe_shape(values.shape)} but the data is "
            f"{describe_shape(shape)}; {_cure_for_shape(values.shape, shape)}"
        )
    if values.shape == shape:
        values = bands.select(values)
    return over_bands(values, bands.good.data.shape)


def _cure_for_shape(mask: tuple[int, ...], data: tuple[int, ...]) -> str:
    if mask == data[1:]:
        return "if the data has its bands first, pass --channel-axis 0"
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
