"""Classical filters and interpolation, to compare the low-rank methods with."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ..axes import by_sensor
from ..errors import InputError
from ..solvers.own import plain
from ..solvers.problem import Problem
from ..solvers.published.biharmonic import biharmonic as inpaint
from ..solvers.registry import Task
from ..support.arrays import Array, Mask

VERSION = 1


def biharmonic(data: Array, mask: Mask) -> Array:
    """Biharmonic inpainting of each frontal slice."""
    slices = (each.reshape(*data.shape[:2], -1) for each in (data, mask))
    return inpaint(*slices).reshape(data.shape)


def bilinear(data: Array, mask: Mask) -> Array:
    """A weighted mean of the observed neighbours: on a Bayer pattern, bilinear demosaicing."""
    from scipy.ndimage import correlate

    tent = np.outer([1, 2, 1], [1, 2, 1]).reshape(_within_a_band(3, data))
    total, weight = (correlate(each, tent, mode="mirror") for each in (data * mask, mask * 1.0))
    if not weight.all():
        raise InputError("bilinear needs an observed entry next to every gap; use biharmonic")
    return np.where(mask, data, total / weight)


def linear(data: Array, mask: Mask, *, layout: str | None = None) -> Array:
    """Linear interpolation in time for each sensor, across the ends of days too."""
    if "time" not in (roles := tuple((layout or "").split(","))):
        raise InputError(
            "linear interpolates in time, so it needs a series or a clip; use biharmonic"
        )
    series = by_sensor(data.shape, roles)
    rows, seen = (np.atleast_3d(series.apply(each)) for each in (data, mask))
    filled = plain.linear(Problem(rows, seen), axis=1).estimate
    return np.ascontiguousarray(series.undo(filled[..., 0]))


def median(data: Array, *, size: int) -> Array:
    """The median of each `size` x `size` neighbourhood within a band."""
    from scipy.ndimage import median_filter

    filtered: Array = median_filter(data, size=_within_a_band(size, data))
    return filtered


def median_over_time(data: Array, *, layout: str | None = None) -> Array:
    """Each pixel's median over the frames: the simplest background model."""
    if "time" not in (roles := (layout or "").split(",")):
        raise InputError("median-time needs a clip or a series; name the time axis in a layout")
    return np.broadcast_to(np.median(data, axis=roles.index("time"), keepdims=True), data.shape)


def noisy(data: Array, mask: Mask | None = None) -> Array:
    """The input unchanged, to show what the other methods gain."""
    return data


def _within_a_band(size: int, data: Array) -> tuple[int, ...]:
    return (size, size, *[1] * (data.ndim - 2))


_Filters: TypeAlias = dict[str, Callable[..., Array]]

_FOR_GAPS: _Filters = {"biharmonic": biharmonic, "bilinear": bilinear, "linear": linear}
_FOR_NOISE: _Filters = {
    **{f"median-{size}": partial(median, size=size) for size in (3, 5, 7)},
    "median-time": median_over_time,
    "noisy": noisy,
}
FILTERS: dict[Task, _Filters] = {"complete": _FOR_GAPS, "rpca": _FOR_NOISE}
