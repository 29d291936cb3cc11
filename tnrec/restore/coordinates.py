"""Compare where the entries of a mask and of the data lie, if either is from NetCDF or Zarr."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..io import Raster
from ..io.georeference import place_of
from ..support.arrays import Array

if TYPE_CHECKING:
    from ..io.maps.place import Place

_SAME_PLACE = 0.01  # of a step
_SINGLE_PRECISION = 2e-7  # one file may hold the other's coordinates in it
_PIXEL_GRID = (1, 0, 0, 0, 1, 0)  # which programs write for an image that lies nowhere


@dataclass(frozen=True)
class _Coordinate:
    axis: int
    name: str
    role: str | None
    values: Array


@dataclass
class Comparison:
    """The mask's axes that only run the other way, and the names of those that differ otherwise."""

    reversed_axes: tuple[int, ...] = ()
    reversed_names: list[str] = field(default_factory=list)
    differing: list[str] = field(default_factory=list)


def compare(mask: Raster, raster: Raster) -> Comparison:
    """Axes are paired by their names, or else by their roles."""
    found = Comparison()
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
    return np.allclose(one, other, rtol=_SINGLE_PRECISION, atol=_SAME_PLACE * step, equal_nan=True)
