"""Turn a solver's estimate into the contents of a file like the input."""

from dataclasses import replace

import numpy as np

from ..io import Raster
from ..io.convert import cast
from ..io.formats import NETCDF
from ..io.raster import equal_to
from ..support.arrays import Array, Mask


def restored(
    original: Raster, estimate: Array, *, keep: Mask, unrecovered: Mask, markers: tuple[float, ...]
) -> Raster:
    """The input with `estimate` in it, in the input's type.

    Parameters
    ----------
    keep
        Entries that come back bit for bit.
    unrecovered
        Entries that must still read as missing. No other entry may.
    markers
        The values that mean "missing" besides the file's no-data value.
    """
    markers = markers if original.no_data is None else (original.no_data, *markers)
    values = _avoiding(markers, _storable(original, estimate, markers), estimate)
    data = np.where(keep | unrecovered, original.data, values)
    if (marker := marker_for(original)) is not None:
        unmarked = unrecovered & ~np.isnan(data)
        for value in markers:
            unmarked &= ~equal_to(data, value)
        data[unmarked] = marker
    alpha = original.alpha
    if alpha is not None:
        filled = (alpha == 0) & ~np.atleast_3d(unrecovered).all(axis=2)
        alpha = np.where(filled, np.iinfo(alpha.dtype).max, alpha)
    return replace(original, data=data, alpha=alpha, masked=None)


def marker_for(original: Raster) -> float | None:
    """The value that can say "missing" in the input's type, if there is one."""
    dtype, no_data = original.data.dtype, original.no_data
    if no_data is not None and np.isfinite(no_data):
        stored = cast(np.array([no_data]), dtype)
        if equal_to(stored, no_data).all():
            return float(stored[0])
    return np.nan if dtype.kind == "f" else None


def outliers(original: Raster, clean: Raster, observed: Mask, *, signed: bool) -> Raster:
    """What was taken away: input = clean + outliers at observed entries, and zero elsewhere.

    A picture has no negative values, so for one (`signed` false) they are magnitudes.
    """
    dtype = original.data.dtype
    difference = np.zeros(observed.shape)
    np.subtract(original.data, clean.data, out=difference, where=observed, dtype=np.float64)
    if not signed:
        difference = np.abs(difference)
    elif dtype.kind != "f":
        dtype = np.dtype({1: np.int16, 2: np.int32}.get(dtype.itemsize, np.float64))
    of_the_input = ("other variables", "TIFF tags", "colour profile")
    metadata = {key: value for key, value in original.metadata.items() if key not in of_the_input}
    origin = original.origin
    if "images" in origin.layout:  # a folder's names promise formats that have no signed types
        origin = replace(origin, layout={})
    if origin.format == NETCDF.name:  # its packing has no room for small numbers of either sign
        origin = replace(origin, storage=None)
    return Raster(
        cast(difference, dtype),
        item_names=original.item_names,
        times=original.times,
        metadata=metadata,
        origin=origin,
    )


def _storable(original: Raster, estimate: Array, markers: tuple[float, ...]) -> Array:
    """The estimate in the input's type, and with the decimals or the packing of its file."""
    data, storage = original.data, original.origin.storage
    if storage is None:
        return cast(estimate, data.dtype)
    near = storage.nearest(estimate, markers)
    # Packing an entry again may move its last bit, which is no change.
    return np.where(near == storage.nearest(data, ()), data, cast(near, data.dtype))


def _avoiding(markers: tuple[float, ...], values: Array, estimate: Array) -> Array:
    """Move values that landed on a marker by the smallest step, lest they read as holes."""
    if values.dtype == bool:
        return values
    for marker in markers:
        if (landed := equal_to(values, marker)).any():
            below, above = (_free_neighbour(values[landed][:1], way, markers) for way in (-1, 1))
            values = values.copy()
            if below is None or above is None:
                values[landed] = above if below is None else below
            else:
                values[landed] = np.where(estimate[landed] < marker, below, above)
    return values


def _free_neighbour(value: Array, way: int, markers: tuple[float, ...]) -> Array | None:
    """The nearest value of this type on one side that is no marker."""
    for _ in markers:
        if value.dtype.kind == "f":
            value = np.nextafter(value, way * np.inf)
        else:
            value = cast(value + np.float64(way), value.dtype)
        if not any(equal_to(value, marker).all() for marker in markers):
            return value
    return None
