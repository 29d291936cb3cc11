"""Array type aliases, input conversion and small array utilities."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

# Precision is chosen at run time, so the type leaves it open.
Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
# Some entries of an array: their indices along each axis.
Index: TypeAlias = tuple[Array, ...]

_PRINTED = 1e-5  # the relative precision of a number in a header


def real_array(values: ArrayLike, name: str) -> Array:
    """Return `values` as an array of real numbers, in their own type and without a copy."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array; give rows of one length") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex; pass its real and imaginary parts separately")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers, but its type is {array.dtype}")
    return array


def keeping_mask(values: Any) -> Any:
    """Read an array-like once. That of a netCDF4 variable is masked, which `asarray` would drop."""
    return np.asanyarray(values) if hasattr(values, "__array__") else values


def over_bands(mask: Mask, shape: tuple[int, ...]) -> Mask:
    """Broadcast a mask of pixels over all bands. A mask of entries is unchanged."""
    return np.broadcast_to(mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim)), shape)


def unrepeated(array: Array) -> Array:
    """Undo broadcasting: reduce each axis of stride 0 to length 1."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def contiguous_rows(array: Array) -> Array:
    """The array itself if its last axis is contiguous, and otherwise a copy in C order."""
    return array if array.strides[-1] == array.itemsize else np.ascontiguousarray(array)


def band_count(data: Array) -> int:
    """The number of values in a pixel."""
    return math.prod(data.shape[2:])


def equal_to(data: Array, code: float) -> Mask:
    """Where the data holds a `code` such as -999.9, which may once have been in float32."""
    if data.dtype.kind != "f" or not math.isfinite(code):
        return np.asarray(data == float(code))
    largest = float(np.finfo(data.dtype).max)
    if math.isclose(abs(code), largest, rel_tol=_PRINTED):  # headers print it as -3.40282e+38
        return np.asarray(data * np.sign(code) >= largest * (1 - _PRINTED))
    with np.errstate(over="ignore"):
        return np.asarray(((data == code) | (data == float(np.float32(code)))) & np.isfinite(data))


def quantile(values: Array, share: float) -> float:
    """`np.quantile`, but quicker: NumPy has vector code only for a partition at one place."""
    below, fraction = divmod(share * (values.size - 1), 1)
    parted = np.partition(values, int(below), axis=None)
    low = float(parted[int(below)])
    return low + fraction * (float(parted[int(below) + 1 :].min()) - low) if fraction else low


def pick(entries: Index, chosen: Array) -> Index:
    """Select from `entries`, by a boolean mask or by positions."""
    chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    return tuple(index[chosen] for index in entries)


def mirrored(indices: Array, length: int) -> Array:
    """Reflect indices beyond the ends of an axis into it, as symmetric padding does."""
    folded = indices % (2 * length)
    within: Array = np.minimum(folded, 2 * length - 1 - folded)
    return within


def nan_median(values: Array) -> Array:
    """`np.nanmedian` along axis 1, but faster, and without a warning where all is NaN."""
    ordered = np.sort(values, axis=1)
    counts = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
    middles = np.concatenate([(counts - 1) // 2, counts // 2], axis=1)
    median: Array = np.take_along_axis(ordered, middles, axis=1).mean(axis=1)
    return median


def time_text(time: np.generic) -> str:
    """A time, as briefly as ISO 8601 allows."""
    if not isinstance(time, np.datetime64):
        return f"{time:.12g}"
    return str(np.datetime_as_string(time, "auto")).replace("T", " ")
