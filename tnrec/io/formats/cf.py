"""The CF conventions, which NetCDF and Zarr share: variables, named dimensions and coordinates."""

import math
import posixpath
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...axes import (
    MOST_AXES,
    PLANE,
    ROLES,
    Coordinate,
    Layout,
    Rearrangement,
    bands_last,
    roles_of,
)
from ...errors import InputError
from ...support.arrays import Array
from ...support.wording import describe_shape
from ..raster import Origin, Raster, blank
from .packing import RANGE_ATTRIBUTES, Attributes, Packing, is_packed, without_packing
from .variables import several_arrays, unknown_variable

ATTRIBUTES = "coordinates and attributes"  # a key of the metadata

GRID_LINKS = ("coordinates", "grid_mapping", "bounds", "climatology")  # they name other variables
_LINKS = (*GRID_LINKS, "ancillary_variables")


# Variables


@dataclass(frozen=True)
class CFVariable:
    """A variable whose values have not been read.

    Attributes
    ----------
    name
        Its path, as in `group/name`.
    array
        A lazy array: it has a `shape` and a `dtype`, and slicing reads from it.
    dimensions
        Their names, if they have any.
    coordinates
        The variables that label its dimensions, by the dimension's name.
    scopes
        The group that defines each dimension, in a format that has such definitions.
    """

    name: str
    array: Any
    dimensions: tuple[str, ...] | None
    attributes: dict[str, Any]
    coordinates: Mapping[str, "CFVariable"] = field(default_factory=dict)
    scopes: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.name} ({describe_shape(self.array.shape)} {self.array.dtype.name})"

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, side in enumerate(self.array.shape) if side != 1]

    @property
    def base_name(self) -> str:
        return posixpath.basename(self.name)

    @property
    def is_coordinate(self) -> bool:
        return self.dimensions == (self.base_name,)

    @property
    def is_data(self) -> bool:
        """Whether it is an array of numbers, if perhaps an empty one, and no coordinate."""
        is_array = self.array.dtype.kind in "biuf" and math.prod(self.array.shape) != 1
        return is_array and not self.is_coordinate

    def links(self, kinds: Iterable[str] = _LINKS) -> list[str]:
        """How these attributes name the variables that describe this one."""
        words = (word for kind in kinds for word in str(self.attributes.get(kind, "")).split())
        return [word.rstrip(":") for word in words]

    def is_along(self, other: "CFVariable", dimension: str) -> bool:
        """Whether it is a vector along this dimension of the `other`."""
        sides = dict(zip(other.dimensions or (), other.array.shape, strict=False))
        fits = self.dimensions == (dimension,) and self.array.shape == (sides[dimension],)
        return fits and self.scopes.get(dimension) == other.scopes.get(dimension)


def ancestors(name: str) -> list[str]:
    """The groups above a node, from its parent to the root."""
    parts = name.split("/") if name else []
    return ["/".join(parts[:count]) for count in reversed(range(len(parts)))]


def with_coordinates(variables: Iterable[CFVariable]) -> dict[str, CFVariable]:
    """The variables by their paths, each with the coordinate variables of its dimensions.

    One is sought in the variable's group, then in those above, and then beside them (CF 2.7).
    """
    by_path = {each.name: each for each in variables}
    all_coordinates = [each for each in by_path.values() if each.is_coordinate]

    def coordinates(variable: CFVariable) -> dict[str, CFVariable]:
        found = {}
        for name in variable.dimensions or ():
            candidates = _resolve(name, variable, by_path)
            if variable.scopes:  # without them, a namesake elsewhere may be another dimension
                candidates += [each for each in all_coordinates if each.base_name == name]
            if fitting := [each for each in candidates if each.is_along(variable, name)]:
                found[name] = fitting[0]
        return found

    return {name: replace(each, coordinates=coordinates(each)) for name, each in by_path.items()}


def with_auxiliary_coordinates(
    variable: CFVariable, variables: Mapping[str, CFVariable]
) -> CFVariable:
    """Label each bare dimension by an auxiliary coordinate of its own role, such as `depth(z)`.

    Increasing times may also label a dimension of no known role, such as `time(obs)`.
    """
    coordinates, names = dict(variable.coordinates), variable.dimensions or ()
    roles = {name: _role(name, coordinates.get(name)) for name in names}
    for each in linked(variable, variables, ["coordinates"]):
        name, role = (each.dimensions or ("",))[0], _role(each.base_name, each)
        is_bare = name in names and name not in coordinates
        if not (role and is_bare and each.is_along(variable, name)):
            continue
        may_be_time = role == "time" and not roles[name] and role not in roles.values()
        if role == roles[name] or (may_be_time and _increases(each)):
            coordinates[name], roles[name] = each, role
    return replace(variable, coordinates=coordinates)


def linked(
    variable: CFVariable, variables: Mapping[str, CFVariable], kinds: Iterable[str] = _LINKS
) -> list[CFVariable]:
    """The variables that these attributes of `variable` name, as far as they exist."""
    found = (_resolve(link, variable, variables) for link in variable.links(kinds))
    return [candidates[0] for candidates in found if candidates]


def auxiliaries(
    variable: CFVariable, variables: Mapping[str, CFVariable], kinds: Iterable[str] = _LINKS
) -> dict[str, CFVariable]:
    """Its coordinates and what it links to, with their own such variables, by their paths."""
    found = {variable.name: variable}
    for each in (waiting := [variable]):
        for other in (*each.coordinates.values(), *linked(each, variables, kinds)):
            if other.name not in found:
                found[other.name] = other
                waiting.append(other)
    del found[variable.name]
    return found


def _resolve(
    link: str, variable: CFVariable, variables: Mapping[str, CFVariable]
) -> list[CFVariable]:
    """What a name or a path may refer to from this variable, the nearest first."""
    paths = (posixpath.normpath(posixpath.join("/", at, link)) for at in ancestors(variable.name))
    return [variables[path[1:]] for path in paths if path[1:] in variables]


def _role(name: str, coordinate: CFVariable | None) -> str | None:
    attributes: Mapping[Any, Any] = coordinate.attributes if coordinate else {}
    roles = roles_of({name: attributes})
    return roles[0] if roles else None


def _increases(coordinate: CFVariable) -> bool:
    """The times of a ragged array, which has one station after another, do not."""
    values = _values(coordinate)
    return bool((values[1:] > values[:-1]).all())


def choose_cf_variable(variables: list[CFVariable], name: str | None) -> CFVariable:
    """The named variable, or else the one with the most axes, flags and auxiliaries aside."""
    if name is not None:
        main = [each for each in variables if each.name == name.lstrip("/")]
        if not main:
            raise unknown_variable(name, variables)
    else:
        described = (one for each in variables for one in (each, *each.coordinates.values()))
        links = {posixpath.basename(link) for each in described for link in each.links()}
        main = [each for each in variables if each.base_name not in links] or variables
        main = [each for each in main if not _is_flag(each)] or main
    if not main:
        raise InputError("it holds no array of numbers beside its coordinates; check the file")
    if not (filled := [each for each in main if all(each.array.shape)]):
        raise InputError(f"the array {main[0]} is empty: no records were written; check the file")
    most = max(len(each.long_axes) for each in filled)
    main = [each for each in filled if len(each.long_axes) == most]
    if len(main) > 1:
        raise several_arrays(main)
    return main[0]


def _is_flag(variable: CFVariable) -> bool:
    """In NetCDF, xarray marks Booleans by an attribute."""
    types = (variable.array.dtype.name, str(variable.attributes.get("dtype")))
    return "bool" in types or "flag_meanings" in variable.attributes


def attributes_of(variable: CFVariable, packing: Packing | None) -> tuple[Attributes]:
    """The `attributes` of the variable's raster."""
    return (packing.unpack_attributes(variable.attributes) if packing else variable.attributes,)


def attributes_on_grid(raster: Raster, like: CFVariable) -> dict[str, Any]:
    """The attributes of an unpacked variable that holds the raster, on the grid of another."""
    links = {name: like.attributes[name] for name in GRID_LINKS if name in like.attributes}
    return without_packing(raster.attributes[0] if len(raster.attributes) == 1 else {}) | links


# Dimensions


def header_of(
    variable: CFVariable, packing: Packing | None, channel_axis: int | None = None
) -> tuple[Raster, Rearrangement]:
    """The header of a variable with named dimensions, and the way from its axes to the header's.

    The header has the stored type. Dimensions of length 1 are dropped, a map's rows and columns
    come first, and a single series becomes a matrix of one column.
    """
    stored_shape, coordinates = variable.array.shape, variable.coordinates
    axes: list[int | None] = [*variable.long_axes]
    names = [(variable.dimensions or ())[axis] for axis in variable.long_axes]
    if len(names) > MOST_AXES:
        raise InputError(
            f"{variable.name or 'it'} has {len(names)} dimensions ({', '.join(names)}), but at "
            f"most {MOST_AXES} can be restored; save a part of it, as isel or ncks can"
        )
    labels = {name: _coordinate(coordinates[name]) for name in names if name in coordinates}
    described = {name: labels[name].attributes if name in labels else {} for name in names}
    roles = roles_of(described) if len(described) == len(names) else None
    by_role = dict(zip(roles or (), names, strict=False))
    times, item_names = None, None
    if (time := by_role.get("time")) in labels:
        labels[time] = _as_times(labels[time])
        times = labels[time].values if labels[time].values.dtype.kind in "iufM" else None
    elif time is not None:
        times = np.arange(stored_shape[variable.long_axes[names.index(time)]])
    if roles and roles.count("item") == 1 and by_role["item"] in labels:
        item_names = tuple(map(str, labels[by_role["item"]].values))
    taken = f"variable {variable.name!r}" if variable.name else "array"
    note = f"took the {taken} ({', '.join(names)})" + (f" as {','.join(roles)}" if roles else "")

    if len(axes) == 1:
        axes, roles = [*axes, None], roles and (*roles, "item")
    order = _axis_order(Rearrangement.transposing(stored_shape, axes).shape, roles, channel_axis)
    axes = [axes[axis] for axis in order]
    rearrangement = Rearrangement.transposing(stored_shape, axes)
    if roles or channel_axis is None:
        channel_axis = order[-1] if len(order) == 3 and order != (0, 1, 2) else None
    dimensions = [None if axis is None else (variable.dimensions or ())[axis] for axis in axes]
    header = Raster(
        blank(rearrangement.shape, variable.array.dtype),
        roles=roles and tuple(roles[axis] for axis in order),
        times=times,
        item_names=item_names,
        attributes=attributes_of(variable, packing),
        metadata={ATTRIBUTES: dict(variable.attributes)},
        notes=[note],
        origin=Origin(
            variable=variable.name or None,
            channel_axis=channel_axis,
            storage=packing,
            shape=rearrangement.shape,
            stored_at=order,
            coordinates={at: labels[name] for at, name in enumerate(dimensions) if name in labels},
        ),
    )
    return header, rearrangement


def dimensions_for(raster: Raster) -> tuple[list[str], dict[str, Array]]:
    """The names of the dimensions of a new variable for this raster, and their coordinates."""
    data, roles = raster.data, raster.roles
    labels = {"time": raster.times, "item": raster.item_names}
    dimensions = [f"dim_{axis}" for axis in range(data.ndim)]
    if roles and len(set(roles)) == data.ndim:
        dimensions = list(roles)
    elif data.ndim == 2 and any(each is not None for each in labels.values()):
        dimensions = list(labels)
    coordinates = {
        name: np.asarray(each)
        for name, length in zip(dimensions, data.shape, strict=True)
        if (each := labels.get(name)) is not None and len(each) == length
    }
    return dimensions, coordinates


def _axis_order(
    shape: tuple[int, ...], roles: Layout | None, channel_axis: int | None
) -> tuple[int, ...]:
    """Unlike in `usual_order`, rows and columns keep their stored order relative to each other."""
    order = tuple(range(len(shape)))
    if roles is None:
        return order if channel_axis is None else bands_last(shape, channel_axis)
    if channel_axis is not None and roles[bands_last(shape, channel_axis)[-1]] != "band":
        raise InputError(f"it names its axes itself ({','.join(roles)}); leave out `channel_axis`")
    if not set(roles) > set(PLANE):
        return order
    ranks = [0 if role in PLANE else ROLES.index(role) for role in roles]
    return tuple(sorted(order, key=ranks.__getitem__))


def _coordinate(variable: CFVariable) -> Coordinate:
    attributes = without_packing(variable.attributes)
    return Coordinate(_values(variable), variable.base_name, attributes)


def _values(coordinate: CFVariable) -> Array:
    """Numbers are unpacked, and bytes become text.

    A valid range is ignored, since it is often wrong: -180 to 180 for longitudes up to 360. So is
    a fill value of 0, which is only the default of Zarr 2.
    """
    values, attributes = np.asarray(coordinate.array[...]), dict(coordinate.attributes)
    if values.dtype.kind == "S":
        return np.char.decode(values, errors="replace")
    for name in RANGE_ATTRIBUTES:
        attributes.pop(name, None)
    fill_value = attributes.get("_FillValue")
    if values.dtype.kind in "iuf" and (fill_value == 0 or not (values == fill_value).any()):
        attributes.pop("_FillValue", None)  # integers stay exact
    if values.dtype.kind in "iuf" and is_packed(attributes):
        return Packing.of(values.dtype, attributes).unpack(values)
    return values


def _as_times(coordinate: Coordinate) -> Coordinate:
    """With dates, or with its numbers if NumPy lacks the calendar or xarray is not installed."""
    values, given = coordinate.values, coordinate.attributes
    if values.dtype.kind == "m":
        seconds = values / np.timedelta64(1, "s")
        return replace(coordinate, values=seconds, attributes={**given, "units": "seconds"})
    with suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings(action="ignore"):
        if values.dtype.kind in "UOT" and all("-" in str(each) for each in values):  # ISO 8601
            return replace(coordinate, values=np.array(values.tolist(), "M8"))
        import xarray as xr

        encoding = {name: str(given[name]) for name in ("units", "calendar") if name in given}
        stored = xr.Dataset({"dates": xr.Variable("steps", values, encoding)})
        dates = xr.decode_cf(stored)["dates"].to_numpy()
        if dates.dtype.kind == "M":
            return replace(coordinate, values=dates)
    return coordinate
