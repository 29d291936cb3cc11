"""The CF conventions, which NetCDF and Zarr share: packed values, and named dimensions.

A *code* is a number as it is stored, and a *value* is that number in physical units. Values are
packed here and not by xarray, which wraps around on overflow.
"""

import math
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...axes import MOST_AXES, PLANE, ROLES, Layout, Rearrangement, bands_last, roles_of
from ...errors import InputError
from ...support.arrays import Array, Mask
from ...support.wording import describe_shape
from ..conversion import cast
from ..raster import Origin, Raster, blank
from .variables import several_arrays, unknown_variable

ATTRIBUTES = "coordinates and attributes"  # a key of the metadata

_MARKER_ATTRIBUTES = ("_FillValue", "missing_value")
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_DECODED_BY_XARRAY = ("scale_factor", "add_offset", "_Unsigned", *_MARKER_ATTRIBUTES)
_PACKING_ATTRIBUTES = (*_DECODED_BY_XARRAY, *_RANGE_ATTRIBUTES)
_LINK_ATTRIBUTES = ("bounds", "coordinates", "ancillary_variables", "grid_mapping")


# Packing


@dataclass(frozen=True)
class Packing:
    """A value is `offset + scale * code`, with a code of `dtype` from `low` to `high`.

    Attributes
    ----------
    markers
        The codes that mean "missing".
    declares_marker
        Whether an attribute gives a marker. If not, only the library's default fill value is one.
    attributes
        The attributes that xarray needs for decoding.
    """

    dtype: np.dtype[Any]
    scale: float
    offset: float
    low: float
    high: float
    markers: tuple[float, ...]
    declares_marker: bool
    has_valid_range: bool
    attributes: dict[str, Any] = field(compare=False)

    @classmethod
    def of(
        cls, stored: np.dtype[Any], attributes: Mapping[Hashable, Any], default_fill: Any = None
    ) -> Self:
        """From a variable's stored type and attributes, and the code of unwritten entries."""
        stored = dtype = stored.newbyteorder("=")
        if str(attributes.get("_Unsigned")).lower() == "true" and stored.kind == "i":
            dtype = np.dtype(f"u{stored.itemsize}")
        scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
        offset = float(np.ravel(attributes.get("add_offset", 0))[0])

        def codes(name: str) -> list[float]:
            values = np.ravel(attributes.get(name, []))
            if values.dtype.kind not in "iuf":
                return []
            if name in _RANGE_ATTRIBUTES and values.dtype.kind == "f" and stored.kind != "f":
                return ((values - offset) / scale).tolist()  # type: ignore[no-any-return]
            if dtype != stored and values.dtype.kind == "i":
                values = values.astype(stored).view(dtype)
            found: list[float] = (values.astype(dtype) if dtype.kind == "f" else values).tolist()
            return found

        declared = [code for name in _MARKER_ATTRIBUTES for code in codes(name)]
        markers = list(declared)
        if "_FillValue" not in attributes and stored.itemsize > 1 and default_fill is not None:
            markers += np.array([default_fill], stored).view(dtype).tolist()
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        valid = sorted(codes("valid_range"))
        low = max([float(limits.min), *valid[:1], *codes("valid_min")])
        high = min([float(limits.max), *valid[1:], *codes("valid_max")])
        if dtype.kind != "f":
            low, high = float(round(low)), float(round(high))
            while low in markers and low < high:
                low += 1
            while high in markers and low < high:
                high -= 1
        has_range = any(name in attributes for name in _RANGE_ATTRIBUTES)
        decoding = {name: attributes[name] for name in _DECODED_BY_XARRAY if name in attributes}
        return cls(
            dtype, scale, offset, low, high, tuple(markers), bool(declared), has_range, decoding
        )

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that can be stored."""
        low, high = sorted(self.offset + self.scale * code for code in (self.low, self.high))
        return low, high

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """`values` as they will read once they are written."""
        near = self.offset + self.scale * self._pack(values, markers).astype(float)
        return np.where(np.isnan(values), np.nan, near)

    def is_marker(self, stored: Array) -> Mask:
        return np.isin(self._as_codes(stored), self.markers)

    def is_invalid(self, stored: Array) -> Mask:
        """Where a finite code that is not a marker lies outside the valid range."""
        codes = self._as_codes(stored)
        found: Mask = ((codes < self.low) | (codes > self.high)) & np.isfinite(codes)
        return found & ~self.is_marker(stored)

    def unpack(self, stored: Array) -> Array:
        """The values, with NaN in gaps. xarray alone ignores valid ranges and default fills."""
        try:
            import xarray as xr
        except ModuleNotFoundError as error:
            raise InputError(
                'its packing or fill value needs xarray; run pip install "tnrec[netcdf]"'
            ) from error

        dimensions = [f"axis {axis}" for axis in range(stored.ndim)]
        variable = xr.Variable(dimensions, stored, self.attributes)
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            values = xr.decode_cf(xr.Dataset({"values": variable}))["values"].to_numpy()
        if (is_gap := self.is_invalid(stored) | self.is_marker(stored)).any():
            return np.where(is_gap, np.nan, values)
        return values

    def repack(self, stored: Array, values: Array) -> tuple[Array, Any]:
        """Update the `stored` codes in place, only where `values` differ from them.

        Returns the codes, and the `missing_value` that new gaps need declared, if any.
        """
        before = self.unpack(stored)
        changed = (values != before) & ~(np.isnan(values) & np.isnan(before))
        native = stored.dtype.newbyteorder("=")
        stored[changed] = self._pack(values[changed]).view(native)
        if np.isnan(values[changed]).any() and native.kind != "f" and not self.declares_marker:
            return stored, np.array(self._gap_code, self.dtype).view(native)
        return stored, None

    def _pack(self, values: Array, avoided: tuple[float, ...] = ()) -> Array:
        """The nearest valid codes that are not markers, and do not encode an `avoided` value."""
        exact = (np.asarray(values, float) - self.offset) / self.scale
        is_gap = np.isnan(exact)
        codes = cast(np.clip(np.where(is_gap, self.low, exact), self.low, self.high), self.dtype)
        if self.dtype.kind != "f":
            reserved = [*self.markers, *np.rint((np.array(avoided) - self.offset) / self.scale)]
            collides = np.isin(codes, reserved)
            goes_down = ((exact < codes) & (codes > self.low)) | (codes >= self.high)
            for _ in reserved:
                codes[collides] = codes[collides] + np.where(goes_down[collides], -1, 1)
                collides &= np.isin(codes, reserved)
        if is_gap.any():
            codes[is_gap] = self._gap_code
        return codes

    @property
    def _gap_code(self) -> float:
        if self.dtype.kind == "f" and not self.declares_marker:
            return np.nan
        if self.markers:
            return self.markers[0]
        limits = np.iinfo(self.dtype)  # a code outside the valid range, if there is one
        return limits.max if self.high < limits.max else limits.min

    def _as_codes(self, stored: Array) -> Array:
        return stored.astype(stored.dtype.newbyteorder("="), copy=False).view(self.dtype)


def packing_of(raster: Raster) -> Packing | None:
    """The packing that the raster was read with, unless its values have been freed from it."""
    storage = raster.origin.storage
    return storage if isinstance(storage, Packing) else None


def is_packed(attributes: Mapping[Hashable, Any]) -> bool:
    """Whether a variable's attributes give a scale, a marker or a valid range."""
    return any(name in attributes for name in _PACKING_ATTRIBUTES)


def without_packing(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that stay true of other values on the same coordinates."""
    return {k: v for k, v in attributes.items() if k not in (*_PACKING_ATTRIBUTES, "actual_range")}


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
        The variables that label its dimensions.
    """

    name: str
    array: Any
    dimensions: tuple[str, ...] | None
    attributes: dict[Any, Any]
    coordinates: Mapping[str, "CFVariable"] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.name} ({describe_shape(self.array.shape)} {self.array.dtype.name})"

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, side in enumerate(self.array.shape) if side != 1]

    @property
    def is_data(self) -> bool:
        return self.array.dtype.kind in "biuf" and math.prod(self.array.shape) > 1

    @property
    def auxiliaries(self) -> set[str]:
        """The names of the variables that describe this one, such as its bounds."""
        return {
            word
            for each in (self, *self.coordinates.values())
            for key in _LINK_ATTRIBUTES
            for word in str(each.attributes.get(key, "")).split()
        }


def choose_cf_variable(variables: list[CFVariable], name: str | None) -> CFVariable:
    """The named variable, or else the one with the most axes, flags and auxiliaries aside."""
    if name is not None:
        if found := [each for each in variables if each.name == name.lstrip("/")]:
            return found[0]
        raise unknown_variable(name, variables)
    auxiliaries = {word for each in variables for word in each.auxiliaries}
    main = [
        each
        for each in variables
        if each.name.rpartition("/")[2] not in auxiliaries
        and "flag_meanings" not in each.attributes
        and each.array.dtype.kind != "b"
    ] or variables
    if not main:
        raise InputError("it holds no array of numbers beside its coordinates; check the file")
    most = max(len(each.long_axes) for each in main)
    main = [each for each in main if len(each.long_axes) == most]
    if len(main) > 1:
        raise several_arrays(main)
    return main[0]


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
    roles = roles_of(
        {name: coordinates[name].attributes if name in coordinates else {} for name in names}
    )
    by_role = dict(zip(roles or (), names, strict=False))
    times, item_names = None, None
    if (time := by_role.get("time")) is not None:
        steps = stored_shape[variable.long_axes[names.index(time)]]
        times = _times(coordinates[time]) if time in coordinates else np.arange(steps)
    if roles and roles.count("item") == 1 and by_role["item"] in coordinates:
        item_names = _names(coordinates[by_role["item"]])
    taken = f"variable {variable.name!r}" if variable.name else "array"
    note = f"took the {taken} ({', '.join(names)})" + (f" as {','.join(roles)}" if roles else "")

    if len(axes) == 1:
        axes, roles = [*axes, None], roles and (*roles, "item")
    order = _axis_order(Rearrangement.transposing(stored_shape, axes).shape, roles, channel_axis)
    axes = [axes[axis] for axis in order]
    rearrangement = Rearrangement.transposing(stored_shape, axes)
    if roles or channel_axis is None:
        channel_axis = order[-1] if len(order) == 3 and order != (0, 1, 2) else None
    header = Raster(
        blank(rearrangement.shape, variable.array.dtype),
        roles=roles and tuple(roles[axis] for axis in order),
        times=times,
        item_names=item_names,
        attributes=(without_packing(variable.attributes),),
        metadata={ATTRIBUTES: dict(variable.attributes)},
        notes=[note],
        origin=Origin(
            variable=variable.name or None,
            channel_axis=channel_axis,
            storage=packing,
            shape=rearrangement.shape,
            stored_at=order,
            coordinates=_coordinates(variable, axes),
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


def _coordinates(variable: CFVariable, axes: list[int | None]) -> dict[int, tuple[str, Array]]:
    """The name and the values of each coordinate, by its place in the stored `axes`."""
    found = {}
    for axis, stored in enumerate(axes):
        name = "" if stored is None else (variable.dimensions or ())[stored]
        if coordinate := variable.coordinates.get(name):
            values, attributes = np.asarray(coordinate.array[...]), coordinate.attributes
            if values.dtype.kind in "iu" and is_packed(attributes):
                values = Packing.of(values.dtype, attributes).unpack(values)
            found[axis] = name, values
    return found


def _names(coordinate: CFVariable) -> tuple[str, ...]:
    return tuple(
        each.decode(errors="replace") if isinstance(each, bytes) else str(each)
        for each in np.asarray(coordinate.array[...])
    )


def _times(coordinate: CFVariable) -> Array | None:
    """Dates, or the stored numbers if NumPy lacks the calendar or xarray is not installed."""
    numbers = np.asarray(coordinate.array[...])
    with suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings(action="ignore"):
        import xarray as xr

        stored = xr.Variable("steps", numbers, coordinate.attributes)
        dates = xr.decode_cf(xr.Dataset({"dates": stored}))["dates"].to_numpy()
        if dates.dtype.kind == "M":
            return dates
    return numbers if numbers.dtype.kind in "iufM" else None
