"""Read a companion file, such as a mask, a start or an estimate, and align it with the data.

Two things may differ between the files: which axis is which, and the direction of each axis.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..axes import CLIP, ROLES, Axes, Layout, usual_layout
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
    from ..io.maps.place import Georeference

_AFFINE_TOLERANCE = 1e-3  # in an affine's units; a header holds it in single precision
_COORDINATE_TOLERANCE = 0.01  # of a step
_SINGLE_PRECISION = 2e-7  # one file may hold the other's coordinates as float32
_PIXEL_GRID = (1, 0, 0, 0, 1, 0)  # the transform that programs write for an image with no location
_SPATIAL_AXES = 3

# For each axis of a companion file, the axis of the data that it runs along.
AxisMap: TypeAlias = dict[int, int]


def read_companion(
    path: Path,
    raster: Raster,
    variable: str | None,
    alpha: Alpha | None,
    *,
    is_estimate: bool = False,
) -> Raster:
    """Read a file as `raster` was read: a table by its labels, a matrix of pixels as a cube."""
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


# Which axis is which


def broadcast_like(other: Raster, raster: Raster, axes: Axes) -> Array | None:
    """The values of `other`, broadcast to the shape of the data. `None` if they do not fit."""
    values, shape = other.data, axes.shape
    if is_taken_apart(raster) and values.shape == (*shape[:2], shape[2] * shape[3]):
        return taken_apart(replace(raster, data=values)).data
    if len(shape) > 3:
        other = taken_apart(other)
    found = _broadcast(other, axes, bands_were_moved=raster.origin.channel_axis is not None)
    if found is not None or len(shape) != 3:
        return found
    if (bands := raster.origin.frame_bands or other.origin.frame_bands) and shape[2] % bands == 0:
        clip = Axes((*shape[:2], bands, shape[2] // bands), CLIP, STORED_FRAMES)
        found = _broadcast(taken_apart(other), clip)
    return found if found is None else stacked(found)


def match_axes(other: Raster, axes: Axes, *, bands_were_moved: bool = False) -> AxisMap | None:
    """The likeliest pairing of the axes of `other` with the data's under which the lengths fit."""
    is_stack = other.origin.traits.folder and other.data.ndim == 3  # of either frames or bands
    roles = None if is_stack and len(axes.shape) > 3 else axes_of(other).roles
    shape = other.data.shape
    kept = list(range(len(shape)))
    for axis in reversed(kept[2:]):
        if shape[axis] == 1 and (roles or len(kept) > len(axes.shape)):
            kept.remove(axis)
    lengths, roles = tuple(shape[axis] for axis in kept), roles and tuple(roles[a] for a in kept)
    pairings = list(_pairings(len(kept), roles, axes, bands_were_moved=bands_were_moved))
    if roles is None and len(kept) > 3:
        pairings += _pairing_by_roles(usual_layout(lengths), axes)
    for pairing in pairings:
        if all(_fits(length, axis, axes) for length, axis in zip(lengths, pairing, strict=True)):
            return dict(zip(kept, pairing, strict=True))
    return None


def with_data_axes(values: Array, axis_map: AxisMap, ndim: int) -> Array:
    """Transpose a companion's values to the data's `ndim` axes. Those it lacks get length 1."""
    values = values.reshape([values.shape[axis] for axis in axis_map])
    lacking = [axis for axis in range(ndim) if axis not in axis_map.values()]
    return np.expand_dims(values.transpose(np.argsort([*axis_map.values()])), lacking)


def _broadcast(other: Raster, axes: Axes, *, bands_were_moved: bool = False) -> Array | None:
    if (axis_map := match_axes(other, axes, bands_were_moved=bands_were_moved)) is None:
        return None
    return np.broadcast_to(with_data_axes(other.data, axis_map, len(axes.shape)), axes.shape)


def _fits(length: int, axis: int, axes: Axes) -> bool:
    may_repeat = axis not in axes.plane or len(axes.shape) > 3
    return length == axes.shape[axis] or (length == 1 and may_repeat)


def _pairings(
    count: int, roles: Layout | None, axes: Axes, *, bands_were_moved: bool
) -> Iterator[tuple[int, ...]]:
    """The axes of the data that `count` axes could stand for, the likeliest first."""
    own = axes.assumed
    yield from _pairing_by_roles(roles or (), axes)
    orders = [range(len(own)), axes.stored_at, [ROLES.index(role) for role in own]]
    if bands_were_moved and roles is None:  # a bare array has its bands where the data's file does
        orders.insert(0, axes.stored_at)
    others = sorted(axes.beyond_plane, key=lambda axis: own[axis] == "band")
    for extra in combinations(others, count - 2) if count >= 2 else ():
        for order in orders:
            yield tuple(sorted((*axes.plane, *extra), key=order.__getitem__))
    if count == 2:
        yield (0, 1)


def _pairing_by_roles(roles: Layout, axes: Axes) -> Iterator[tuple[int, ...]]:
    if roles and len(set(roles)) == len(roles) and set(roles) <= set(axes.assumed):
        yield tuple(map(axes.assumed.index, roles))


# The direction of each axis. Either raster may be only a header, and messages call the companion
# by its `name`.


def oriented_mask(mask: Raster, raster: Raster, name: str, reporter: Reporter) -> Raster:
    """The mask, flipped or rotated to lie on the data. One on another map grid is refused."""
    _require_same_grid(mask, raster, name, reporter)
    mask = oriented_like(mask, raster, name, reporter)
    orientation, plane = raster.origin.orientation, raster.data.shape[:2]
    if orientation == 1 or mask.origin.orientation != 1:
        return mask  # the readers have turned both upright
    if swaps_axes(orientation) and mask.data.shape[:2] == plane[::-1] != plane:
        reporter.warn(f"{name} fits the data only as it is stored, so it is turned with it")
        return _transformed(mask, lambda pixels: upright(pixels, orientation))
    reporter.note(f"{name} is laid over the data as it is displayed, not as it is stored")
    return mask


def oriented_like(other: Raster, raster: Raster, name: str, reporter: Reporter) -> Raster:
    """`other`, reoriented by its affine or its coordinates. Warns if it lies elsewhere."""
    if "affine" in other.metadata and "affine" in raster.metadata:
        return _oriented_by_affine(other, np.array(raster.metadata["affine"]), name, reporter)
    match = _match_coordinates(other, raster)
    if match.differing:
        reporter.warn(
            f"{name} has other coordinates than the data along {' and '.join(match.differing)}; "
            "it is laid over it entry by entry"
        )
    if not (axes := match.reversed):
        return other
    reporter.note(f"{name} runs the other way along {' and '.join(axes.values())}, and is flipped")
    return _transformed(other, lambda each: np.flip(each, tuple(a for a in axes if a < each.ndim)))


def reversed_axes(mask: Raster, raster: Raster) -> tuple[int, ...]:
    """The axes of the mask that `oriented_mask` flips, since their coordinates are reversed."""
    return tuple(_match_coordinates(mask, raster).reversed)


def _require_same_grid(mask: Raster, raster: Raster, name: str, reporter: Reporter) -> None:
    plane = raster.data.shape[:2]
    own, grid = _georeference(mask), _georeference(raster)
    if not (own and grid) or mask.data.shape[:2] != plane:
        return
    if not (reason := own.difference_from(grid, plane)):
        return
    if bool(own.transform) != bool(grid.transform):  # a grid and control points cannot be compared
        reporter.warn(
            f"{name} may lie elsewhere than the data ({reason}), but is laid over it as it is"
        )
        return
    raise InputError(
        f"{name} is on another grid than the data: {reason}. Resample it to the data's grid, as "
        "gdalwarp -r near does, or save it without its place on the map"
    )


def _georeference(raster: Raster) -> "Georeference | None":
    place = place_of(raster)
    is_nowhere = place and place.transform and tuple(map(abs, place.transform[:6])) == _PIXEL_GRID
    return None if is_nowhere else place


def _oriented_by_affine(other: Raster, affine: Array, name: str, reporter: Reporter) -> Raster:
    """Volumes are read as they are stored, so two on one grid may differ in their directions."""
    from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

    own = np.array(other.metadata["affine"])
    if np.allclose(own, affine, atol=_AFFINE_TOLERANCE):
        return other
    turn = io_orientation(np.linalg.pinv(affine) @ own)
    if other.data.ndim >= _SPATIAL_AXES and not np.isnan(turn).any():
        turned = own @ inv_ornt_aff(turn, other.data.shape)
        if np.allclose(turned, affine, atol=_AFFINE_TOLERANCE):
            reporter.note(f"{name} is stored in other directions, and is turned as its affine says")
            return _transformed(other, lambda voxels: apply_orientation(voxels, turn))
    reporter.warn(f"{name} has another affine than the data; it is laid over it voxel by voxel")
    return other


def _transformed(raster: Raster, transform: Callable[[Array], Array]) -> Raster:
    alpha, masked = (a if a is None else transform(a) for a in (raster.alpha, raster.masked))
    return replace(raster, data=transform(raster.data), alpha=alpha, masked=masked)


class _AxisCoordinate(NamedTuple):
    axis: int
    name: str
    role: str | None
    values: Array


@dataclass
class _CoordinateMatch:
    """The names of a companion's axes that are `reversed` (by number), or otherwise `differing`."""

    reversed: dict[int, str] = field(default_factory=dict)
    differing: list[str] = field(default_factory=list)


def _match_coordinates(other: Raster, raster: Raster) -> _CoordinateMatch:
    """Compare coordinates, if either file has them. Axes are paired by name, or else by role."""
    match = _CoordinateMatch()
    if not (other.origin.coordinates or raster.origin.coordinates):
        return match
    own = _coordinates(other)
    of_data = _coordinates(raster) if own else []
    for axis, name, role, values in own:
        pairs = [each for each in of_data if each.name == name]
        pairs = pairs or [each for each in of_data if role and each.role == role]
        if len(pairs) != 1 or len(pairs[0].values) != len(values):
            continue
        if _agree(values, pairs[0].values):
            continue
        if _agree(values[::-1], pairs[0].values):
            match.reversed[axis] = name
        else:
            match.differing.append(name)
    return match


def _coordinates(raster: Raster) -> list[_AxisCoordinate]:
    """The file's own coordinates, or else those of the centres of a map's pixels."""
    found = []
    for axis, each in raster.origin.coordinates.items():
        role = dict(enumerate(raster.roles or ())).get(axis)
        found.append(_AxisCoordinate(axis, each.name, role, each.values))
    place = None if found else _georeference(raster)
    if not (place and (grid := place.transform) and grid.is_rectilinear and grid.a):
        return found
    rows, columns = (np.arange(side) + 0.5 for side in raster.data.shape[:2])
    return [
        _AxisCoordinate(0, "its rows", "row", grid.f + grid.e * rows),
        _AxisCoordinate(1, "its columns", "column", grid.c + grid.a * columns),
    ]


def _agree(one: Array, other: Array) -> bool:
    if one.dtype.kind not in "iuf" or other.dtype.kind not in "iuf":
        return one.dtype.kind == other.dtype.kind and np.array_equal(one, other)
    tolerance = _COORDINATE_TOLERANCE * np.abs(np.diff(other.astype(float))).min(initial=np.inf)
    return np.allclose(one, other, rtol=_SINGLE_PRECISION, atol=tolerance, equal_nan=True)
