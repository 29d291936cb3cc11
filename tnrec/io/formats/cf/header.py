"""A variable as a raster, but for its values. A map's rows and columns come first."""

import warnings
from contextlib import suppress

import numpy as np

from ....axes import MOST_AXES, PLANE, USUAL_ORDER, bands_last, roles_of
from ....errors import InputError
from ....support.arrays import Array
from ...raster import Origin, Raster, blank
from .packing import Packing, is_packed
from .placement import Placement
from .values import unpacked
from .variables import Stored

ATTRIBUTES = "coordinates and attributes"


def header_of(variable: Stored, packing: Packing | None, channel_axis: int | None = None) -> Raster:
    """A variable with named dimensions, without those of length 1. It has the stored type."""
    axes: list[int | None] = [*variable.long_axes]
    names = [(variable.dimensions or ())[axis] for axis in variable.long_axes]
    note = f"took the {f'variable {variable.name!r}' if variable.name else 'array'}"
    note += f" ({', '.join(names)})"
    if len(names) > MOST_AXES:
        raise InputError(
            f"{variable.name or 'it'} has {len(names)} dimensions ({', '.join(names)}), but at "
            f"most {MOST_AXES} can be restored; save a part of it, as isel or ncks can"
        )
    known = variable.coordinates
    roles = roles_of({name: known[name].attributes if name in known else {} for name in names})
    by_role = dict(zip(roles or (), names, strict=False))
    times, item_names = None, None
    if (time := by_role.get("time")) is not None:
        steps = variable.array.shape[variable.long_axes[names.index(time)]]
        times = _times(known[time]) if time in known else np.arange(steps)
    if roles and roles.count("item") == 1 and by_role["item"] in known:
        labels = np.asarray(known[by_role["item"]].array[...])
        item_names = tuple(
            each.decode(errors="replace") if isinstance(each, bytes) else str(each)
            for each in labels
        )
    if roles:
        note += f" as {','.join(roles)}"
    if len(axes) == 1:
        axes, roles = [*axes, None], roles and (*roles, "item")
    shape = Placement(variable.array.shape, tuple(axes)).shape
    order = _order(shape, roles, channel_axis)
    placement = Placement(variable.array.shape, tuple(axes[axis] for axis in order))
    if roles or channel_axis is None:
        channel_axis = order[-1] if len(order) == 3 and order != (0, 1, 2) else None
    return Raster(
        blank(placement.shape, variable.array.dtype),
        roles=roles and tuple(roles[axis] for axis in order),
        times=times,
        item_names=item_names,
        metadata={ATTRIBUTES: dict(variable.attributes)},
        notes=[note],
        origin=Origin(
            variable=variable.name or None,
            channel_axis=channel_axis,
            layout={"placement": placement, "roles": roles},
            storage=packing,
            shape=placement.shape,
            stored_at=order,
            coordinates=_coordinates(variable, placement),
        ),
    )


def labelled(raster: Raster) -> tuple[list[str], dict[str, Array]]:
    """Names for the dimensions of a raster from elsewhere, and the coordinates that it has."""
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


def _coordinates(variable: Stored, placement: Placement) -> dict[int, tuple[str, Array]]:
    """The name and the values of each coordinate, by the raster's axis."""
    found = {}
    for axis, stored in enumerate(placement.axes):
        name = "" if stored is None else (variable.dimensions or ())[stored]
        if coordinate := variable.coordinates.get(name):
            values, attributes = np.asarray(coordinate.array[...]), coordinate.attributes
            if values.dtype.kind in "iu" and is_packed(attributes):
                values = unpacked(values, Packing.of(values.dtype, attributes))
            found[axis] = name, values
    return found


def _order(
    shape: tuple[int, ...], roles: tuple[str, ...] | None, channel_axis: int | None
) -> tuple[int, ...]:
    order = tuple(range(len(shape)))
    if roles is None:
        return order if channel_axis is None else bands_last(shape, channel_axis)
    if channel_axis is not None and roles[bands_last(shape, channel_axis)[-1]] != "band":
        raise InputError(f"it names its axes itself ({','.join(roles)}); leave out --channel-axis")
    if set(roles) > set(PLANE):
        return tuple(sorted(order, key=lambda axis: _rank(roles[axis])))
    return order


def _rank(role: str) -> int:
    """Rows and columns stay in the order that they have. Items come last."""
    return 0 if role in PLANE else (*USUAL_ORDER, "item").index(role)


def _times(coordinate: Stored) -> Array | None:
    """Dates, or the stored numbers where NumPy lacks the calendar or xarray is not installed."""
    numbers = np.asarray(coordinate.array[...])
    with suppress(ValueError, OverflowError, ImportError), warnings.catch_warnings(action="ignore"):
        import xarray as xr

        stored = xr.Variable("steps", numbers, coordinate.attributes)
        dates = xr.decode_cf(xr.Dataset({"dates": stored}))["dates"].to_numpy()
        if dates.dtype.kind == "M":
            return dates
    return numbers if numbers.dtype.kind in "iufM" else None
