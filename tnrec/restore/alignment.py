"""Read a file that goes with the data, as a mask or a start does, and line their axes up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..axes import PLANE, USUAL_ORDER, Axes, usual_layout
from ..errors import InputError
from ..io import Raster, read
from ..io.arranging import (
    STORED_FRAMES,
    axes_of,
    is_taken_apart,
    stacked,
    swaps_axes,
    taken_apart,
    upright,
)
from ..io.georeference import place_of
from ..io.options import Alpha, ReadOptions
from ..io.pixel_table import folded_like
from ..io.reading import pixel_table_in, read_with
from ..support.arrays import Array
from .settings import Reporter
from .tables import IN_TIME_ORDER, in_order_of, is_in_time_order, is_table, read_like

if TYPE_CHECKING:
    from ..io.maps.place import Place

# For each axis of the other file, the axis of the data that it runs along.
AxisMap: TypeAlias = dict[int, int]


def read_companion(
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


def broadcast_like(other: Raster, raster: Raster, axes: Axes) -> Array | None:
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


def match_axes(other: Raster, axes: Axes, *, is_moved: bool = False) -> AxisMap | None:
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


def with_data_axes(values: Array, places: AxisMap, axis_count: int) -> Array:
    """With the data's axes. Those that it lacks have length 1."""
    values = values.reshape([values.shape[axis] for axis in places])
    lacking = [axis for axis in range(axis_count) if axis not in places.values()]
    return np.expand_dims(values.transpose(np.argsort([*places.values()])), lacking)


def _spread(other: Raster, axes: Axes, *, is_moved: bool = False) -> Array | None:
    if (places := match_axes(other, axes, is_moved=is_moved)) is None:
        return None
    return np.broadcast_to(with_data_axes(other.data, places, len(axes.shape)), axes.shape)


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


_AFFINE_TOLERANCE = 1e-3  # in an affine's units, which a header holds in single precision
_SPATIAL_AXES = 3


def oriented_mask(mask: Raster, raster: Raster, name: str, to: Reporter) -> Raster:
    """The mask called `name`, turned if need be. Either raster may be only a header."""
    _require_same_grid(mask, raster, name, to)
    mask = oriented_like(mask, raster, name, to)
    turn, plane = raster.origin.orientation, raster.data.shape[:2]
    if turn == 1 or mask.origin.orientation != 1:
        return mask  # readers give both upright
    if swaps_axes(turn) and mask.data.shape[:2] == plane[::-1] != plane:
        to.warn(f"{name} fits the data only as it is stored, so it is turned with it")
        return _turned(mask, lambda pixels: upright(pixels, turn))
    to.note(f"{name} is laid over the data as it is displayed, not as it is stored")
    return mask


def oriented_like(other: Raster, raster: Raster, name: str, to: Reporter) -> Raster:
    """`other`, turned as its affine or coordinates say. It may lie elsewhere, with a warning."""
    if "affine" in other.metadata and "affine" in raster.metadata:
        return _in_space(other, np.array(raster.metadata["affine"]), name, to)
    return _by_coordinates(other, raster, name, to)


def reversed_axes(mask: Raster, raster: Raster) -> tuple[int, ...]:
    """The axes of the mask that `oriented_mask` mirrors, since its coordinates run the other way."""
    return _match_coordinates(mask, raster).reversed_axes


def _require_same_grid(mask: Raster, raster: Raster, name: str, to: Reporter) -> None:
    plane = raster.data.shape[:2]
    own, grid = place_on_earth(mask), place_on_earth(raster)
    if not (own and grid) or mask.data.shape[:2] != plane:
        return
    if not (reason := own.difference_from(grid, plane)):
        return
    if bool(own.transform) != bool(grid.transform):  # a grid and points cannot be compared
        to.warn(f"{name} may lie elsewhere than the data ({reason}), but is laid over it as it is")
        return
    raise InputError(
        f"{name} is on another grid than the data: {reason}. Resample it to the data's grid, as "
        "gdalwarp -r near does, or save it without its place on the map"
    )


def _by_coordinates(mask: Raster, raster: Raster, name: str, to: Reporter) -> Raster:
    found = _match_coordinates(mask, raster)
    if found.differing:
        to.warn(
            f"{name} has other coordinates than the data along {' and '.join(found.differing)}; "
            "it is laid over it entry by entry"
        )
    if not (axes := found.reversed_axes):
        return mask
    to.note(f"{name} runs the other way along {' and '.join(found.reversed_names)}, and is flipped")
    return _turned(mask, lambda array: np.flip(array, tuple(at for at in axes if at < array.ndim)))


def _in_space(mask: Raster, affine: Array, name: str, to: Reporter) -> Raster:
    """Volumes are read as they are stored, and two on one grid may run in other directions."""
    from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

    own = np.array(mask.metadata["affine"])
    if np.allclose(own, affine, atol=_AFFINE_TOLERANCE):
        return mask
    turn = io_orientation(np.linalg.pinv(affine) @ own)
    if mask.data.ndim >= _SPATIAL_AXES and not np.isnan(turn).any():
        turned = own @ inv_ornt_aff(turn, mask.data.shape)
        if np.allclose(turned, affine, atol=_AFFINE_TOLERANCE):
            to.note(f"{name} is stored in other directions, and is turned as its affine says")
            return _turned(mask, lambda voxels: apply_orientation(voxels, turn))
    to.warn(f"{name} has another affine than the data; it is laid over it voxel by voxel")
    return mask


def _turned(mask: Raster, turn: Callable[[Array], Array]) -> Raster:
    alpha, masked = (each if each is None else turn(each) for each in (mask.alpha, mask.masked))
    return replace(mask, data=turn(mask.data), alpha=alpha, masked=masked)


_COORDINATE_TOLERANCE = 0.01  # of a step
_SINGLE_PRECISION = 2e-7  # one file may hold the other's coordinates in it
_PIXEL_GRID = (1, 0, 0, 0, 1, 0)  # which programs write for an image that lies nowhere


@dataclass(frozen=True)
class _Coordinate:
    axis: int
    name: str
    role: str | None
    values: Array


@dataclass
class CoordinateMatch:
    """The mask's axes that only run the other way, and the names of those that differ otherwise."""

    reversed_axes: tuple[int, ...] = ()
    reversed_names: list[str] = field(default_factory=list)
    differing: list[str] = field(default_factory=list)


def _match_coordinates(mask: Raster, raster: Raster) -> CoordinateMatch:
    """Axes are paired by their names, or else by their roles."""
    found = CoordinateMatch()
    if not (mask.origin.coordinates or raster.origin.coordinates):
        return found
    own = _coordinates(mask)
    theirs = _coordinates(raster) if own else []
    for mine in own:
        pairs = [each for each in theirs if each.name == mine.name]
        pairs = pairs or [each for each in theirs if mine.role and each.role == mine.role]
        if len(pairs) != 1 or len(pairs[0].values) != len(mine.values):
            continue
        if _agree(mine.values, pairs[0].values):
            continue
        if _agree(mine.values[::-1], pairs[0].values):
            found.reversed_axes += (mine.axis,)
            found.reversed_names.append(mine.name)
        else:
            found.differing.append(mine.name)
    return found


def place_on_earth(raster: Raster) -> "Place | None":
    place = place_of(raster)
    is_nowhere = place and place.transform and tuple(map(abs, place.transform[:6])) == _PIXEL_GRID
    return None if is_nowhere else place


def _coordinates(raster: Raster) -> list[_Coordinate]:
    if raster.origin.coordinates:
        return _of_variable(raster)
    place = place_on_earth(raster)
    if not (place and (grid := place.transform) and grid.is_rectilinear and grid.a):
        return []
    rows, columns = (np.arange(side) + 0.5 for side in raster.data.shape[:2])
    return [
        _Coordinate(0, "its rows", "row", grid.f + grid.e * rows),
        _Coordinate(1, "its columns", "column", grid.c + grid.a * columns),
    ]


def _of_variable(raster: Raster) -> list[_Coordinate]:
    found = []
    for axis, (name, values) in raster.origin.coordinates.items():
        role = dict(enumerate(raster.roles or ())).get(axis)
        is_dated = role == "time" and raster.times is not None  # files count from other dates
        found.append(
            _Coordinate(axis, name, role, np.asarray(raster.times if is_dated else values))
        )
    return found


def _agree(one: Array, other: Array) -> bool:
    if one.dtype.kind not in "iuf" or other.dtype.kind not in "iuf":
        return one.dtype.kind == other.dtype.kind and np.array_equal(one, other)
    step = np.abs(np.diff(other.astype(float))).min(initial=np.inf)
    return np.allclose(
        one, other, rtol=_SINGLE_PRECISION, atol=_COORDINATE_TOLERANCE * step, equal_nan=True
    )
