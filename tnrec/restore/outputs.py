"""Turn a solver's estimate into the contents of a file like the input."""

from dataclasses import replace

import numpy as np

from ..io import Raster
from ..io.conversion import cast
from ..io.raster import ABOUT_THE_VALUES, PER_BAND, Origin, equal_to, over_entries
from ..support.arrays import Array, Mask

WHITE = 255
_OF_BANDS = (*PER_BAND, "wavelength units", "scale factor")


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
    masked = (
        None if original.masked is None else over_entries(original.masked, original) & unrecovered
    )
    return replace(
        original,
        data=data,
        alpha=_alpha_after(original, unrecovered),
        masked=masked if masked is not None and masked.any() else None,
    )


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
    return _derived(original, cast(difference, dtype))


def foreground_mask(original: Raster, foreground: Mask, roles: tuple[str, ...]) -> Raster:
    """White where something moves and black elsewhere, at the input's times and place."""
    mask = _derived(original, np.uint8(WHITE) * foreground)
    metadata = {key: value for key, value in mask.metadata.items() if key not in _OF_BANDS}
    if foreground.shape == original.data.shape:
        origin = mask.origin
    else:  # the file's arrangement has a place for bands
        origin = Origin(variable=mask.origin.variable)
    return replace(mask, roles=roles, metadata=metadata, origin=origin)


def _derived(original: Raster, data: Array) -> Raster:
    """Other values at the input's places, without what describes only the input's own."""
    metadata = {k: value for k, value in original.metadata.items() if k not in ABOUT_THE_VALUES}
    origin = original.origin
    if origin.traits.folder:  # its files' names promise formats that have no signed types
        origin = replace(origin, layout={}, private=None)
    if not origin.traits.table:  # a packing has no room for small numbers of either sign
        origin = replace(origin, storage=None)
    return Raster(
        data,
        roles=original.roles,
        item_names=original.item_names,
        times=original.times,
        metadata=metadata,
        origin=origin,
    )


def _alpha_after(original: Raster, unrecovered: Mask) -> Array | None:
    """Transparent pixels become opaque once they are filled."""
    if (alpha := original.alpha) is None:
        return None
    if unrecovered.ndim > alpha.ndim:
        roles = original.roles or ()
        unrecovered = np.asarray(
            unrecovered.all(axis=roles.index("band") if "band" in roles else 2)
        )
    opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else max(alpha.max(), 1)
    return np.where((alpha == 0) & ~unrecovered, opaque, alpha).astype(alpha.dtype)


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
