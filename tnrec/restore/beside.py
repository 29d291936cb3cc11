"""Read a file that goes with the data, as a mask or a start does, and line their axes up."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..axes import PLANE, USUAL_ORDER, Axes, usual_layout
from ..io import Raster, read
from ..io.arranging import STORED_FRAMES, axes_of, is_taken_apart, stacked, taken_apart
from ..io.options import Alpha, ReadOptions
from ..io.pixel_table import folded_like
from ..io.reading import pixel_table_in, read_with
from ..support.arrays import Array
from .tables import IN_TIME_ORDER, in_order_of, is_in_time_order, is_table, read_like

# For each axis of the other file, the axis of the data that it runs along.
Places: TypeAlias = dict[int, int]


def read_beside(
    path: Path,
    raster: Raster,
    variable: str | None,
    alpha: Alpha | None,
    *,
    is_estimate: bool = False,
) -> Raster:
    """Read it as `raster` was read: a table by its labels, a matrix of pixels as a cube."""
    if is_table(raster):
        other = read_like(raster, path, variable)
        if is_estimate and is_in_time_order(raster, other):
            return replace(other, notes=[*other.notes, IN_TIME_ORDER])
        return in_order_of(raster, other)
    if raster.origin.pixel_table:
        return folded_like(read(path, variable=variable or pixel_table_in(path, None)), raster)
    if raster.data.ndim == 3 and pixel_table_in(path, variable):
        return read_with(path, ReadOptions(variable))
    other, axis = read(path, variable=variable, alpha=alpha), raster.origin.channel_axis
    are_stacks = other.origin.traits.pages and raster.origin.traits.pages and other.data.ndim == 3
    if axis is not None and are_stacks and other.data.shape != raster.data.shape:
        return read(path, channel_axis=axis, alpha=alpha)
    return other


def fitted(other: Raster, raster: Raster, axes: Axes) -> Array | None:
    """The other file's values in the shape of the data, repeated along the axes that it lacks."""
    values, shape = other.data, axes.shape
    if is_taken_apart(raster) and values.shape == (*shape[:2], shape[2] * shape[3]):
        return taken_apart(replace(raster, data=values)).data
    if len(shape) > 3:
        other = taken_apart(other)
    found = _spread(other, axes, is_moved=raster.origin.channel_axis is not None)
    if found is not None or len(shape) != 3:
        return found
    if (bands := raster.origin.frame_bands or other.origin.frame_bands) and shape[2] % bands == 0:
        clip = (*shape[:2], bands, shape[2] // bands)
        found = _spread(taken_apart(other), Axes(clip, (*PLANE, "band", "time"), STORED_FRAMES))
    return found if found is None else stacked(found)


def places_in(other: Raster, axes: Axes, *, is_moved: bool = False) -> Places | None:
    """How the other file's axes line up with those of the data, if they do."""
    is_stack = other.origin.traits.folder and other.data.ndim == 3  # of frames as well as bands
    roles = None if is_stack and len(axes.shape) > 3 else axes_of(other).roles
    shape = other.data.shape
    kept = list(range(len(shape)))
    for axis in reversed(kept[2:]):
        if shape[axis] == 1 and (roles or len(kept) > len(axes.shape)):
            kept.remove(axis)
    lengths, roles = tuple(shape[axis] for axis in kept), roles and tuple(roles[a] for a in kept)
    ways = list(_ways(len(kept), roles, axes, is_moved=is_moved))
    if roles is None and len(kept) > 3:
        ways += _by_roles(usual_layout(lengths), axes)
    for way in ways:
        if all(map(_fits, lengths, way, [axes] * len(way))):
            return dict(zip(kept, way, strict=True))
    return None


def arranged(values: Array, places: Places, axis_count: int) -> Array:
    """With the data's axes. Those that it lacks have length 1."""
    values = values.reshape([values.shape[axis] for axis in places])
    lacking = [axis for axis in range(axis_count) if axis not in places.values()]
    return np.expand_dims(values.transpose(np.argsort([*places.values()])), lacking)


def _spread(other: Raster, axes: Axes, *, is_moved: bool = False) -> Array | None:
    if (places := places_in(other, axes, is_moved=is_moved)) is None:
        return None
    return np.broadcast_to(arranged(other.data, places, len(axes.shape)), axes.shape)


def _fits(length: int, axis: int, axes: Axes) -> bool:
    may_repeat = axis not in axes.plane or len(axes.shape) > 3
    return length == axes.shape[axis] or (length == 1 and may_repeat)


def _ways(
    count: int, roles: tuple[str, ...] | None, axes: Axes, *, is_moved: bool
) -> Iterator[tuple[int, ...]]:
    """The axes of the data that `count` axes could stand for, the likeliest first."""
    own = axes.assumed
    yield from _by_roles(roles or (), axes)
    ranks = (*USUAL_ORDER, "item")
    as_read = range(len(own))
    orders = [as_read, axes.stored_at, [ranks.index(role) for role in own]]
    if is_moved and roles is None:  # a bare array holds its bands where the data's file did
        orders.insert(0, axes.stored_at)
    others = sorted(axes.beyond_plane, key=lambda axis: own[axis] == "band")
    for extra in combinations(others, count - 2) if count >= 2 else ():
        for order in orders:
            yield tuple(sorted((*axes.plane, *extra), key=order.__getitem__))
    if count == 2:
        yield (0, 1)


def _by_roles(roles: tuple[str, ...], axes: Axes) -> Iterator[tuple[int, ...]]:
    if roles and len(set(roles)) == len(roles) and set(roles) <= set(axes.assumed):
        yield tuple(map(axes.assumed.index, roles))
