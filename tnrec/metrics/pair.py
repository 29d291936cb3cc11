"""Validate the reference and the estimate that every metric takes."""

import numpy as np
from numpy.typing import ArrayLike

from ..axes import MOST_AXES
from ..errors import InputError
from ..support.arrays import Array, keeping_mask, real_array
from ..support.wording import describe_shape


class UndefinedMetricError(InputError):
    """A metric has no value for this input. The message says why."""


def matching_pair(reference: ArrayLike, estimate: ArrayLike) -> tuple[Array, Array]:
    """Return both arrays as float64 and rows x columns x bands, NaN where they are masked.

    With four or five axes, each frontal slice is a band.
    """
    x, y = _padded(reference, "the reference"), _padded(estimate, "the estimate")
    if x.shape != y.shape:
        raise InputError(
            f"the reference is {describe_shape(np.shape(reference))} but the estimate is "
            f"{describe_shape(np.shape(estimate))}; they must have the same shape"
        )
    return x.reshape(*x.shape[:2], -1), y.reshape(*y.shape[:2], -1)


def finite_pair(reference: ArrayLike, estimate: ArrayLike) -> tuple[Array, Array]:
    """`matching_pair`, for a metric that is undefined if any entry is NaN or infinite."""
    pair = matching_pair(reference, estimate)
    for name, array in zip(("reference", "estimate"), pair, strict=True):
        if count := array.size - np.count_nonzero(np.isfinite(array)):
            raise UndefinedMetricError(f"the {name} is NaN or infinite at {count} of its entries")
    return pair


def require_sides(image: Array, least: int, metric: str) -> None:
    """Refuse an image with fewer than `least` rows or columns."""
    if min(image.shape[:2]) < least:
        raise UndefinedMetricError(
            f"{metric} needs at least {least} x {least} pixels, "
            f"but the image is {describe_shape(image.shape[:2])}"
        )


def _padded(values: ArrayLike, name: str) -> Array:
    values = keeping_mask(values)
    array = real_array(values, name).astype(np.float64, copy=False)
    if array.ndim > MOST_AXES or array.size == 0:
        raise InputError(
            f"{name} is {describe_shape(array.shape)}; "
            f"give a non-empty array of at most {MOST_AXES} axes"
        )
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array.reshape(array.shape + (1,) * (MOST_AXES - array.ndim))
