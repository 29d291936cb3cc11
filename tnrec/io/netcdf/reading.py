"""Read one variable of a NetCDF file, in its physical units."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import xarray as xr

from ...errors import InputError
from ...support.arrays import Array
from ...support.dimensions import roles_of
from ..arranging import PLANE, USUAL_ORDER
from ..formats import NETCDF
from ..raster import Origin, Raster, require_length, require_room
from ..variables import Variable, listed
from .packing import Packing

_READ_BY_SCIPY = (b"CDF\x01", b"CDF\x02")


def read(path: Path, variable: str | None) -> Raster:
    """Read a variable without its axes of length 1. A map's rows and columns come first."""
    with _opened(path) as arrays:
        name = _evident(arrays) if variable is None else _called(variable, arrays)
        array = arrays[name].squeeze()
        if array.ndim > NETCDF.most_axes:
            raise InputError(
                f"{name} has {array.ndim} dimensions ({_dimensions(array)}), but at most "
                f"{NETCDF.most_axes} can be restored; save a part of it, as isel or ncks can"
            )
        require_room(array.shape, np.float64)
        packing = Packing.of(array.dtype, array.attrs)
        data, notes = unpacked(array.variable, packing)
        roles = roles_of({str(each): array[each].attrs for each in array.dims})
        labels = {role: array[each] for role, each in zip(roles or (), array.dims, strict=False)}
        times = _times(labels["time"]) if "time" in labels else None
        item_names = _names(labels["item"]) if roles and roles.count("item") == 1 else None
    notes.insert(0, f"took the variable {name!r} ({_dimensions(array)})")
    if roles:
        notes[0] += f" as {','.join(roles)}"
    if data.ndim == 1:
        data, roles = data[:, None], roles and (*roles, "item")
    order = tuple(range(data.ndim))
    if roles and set(roles) > set(PLANE):
        order = tuple(sorted(order, key=lambda axis: _rank(roles[axis])))
    origin = Origin(
        variable=name,
        channel_axis=order[-1] if data.ndim == 3 and order != (0, 1, 2) else None,
        layout={"order": order, "roles": roles, "shape": data.transpose(order).shape},
        storage=packing,
    )
    return Raster(
        data.transpose(order),
        roles=roles and tuple(roles[axis] for axis in order),
        times=times,
        item_names=item_names,
        metadata={"coordinates and attributes": dict(array.attrs)},
        notes=notes,
        origin=origin,
    )


def unpacked(stored: xr.Variable, packing: Packing) -> tuple[Array, list[str]]:
    """The values, with NaN for gaps. xarray knows neither valid ranges nor default fill values."""
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        decoded = xr.decode_cf(
            xr.Dataset({"values": stored}),
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        )
        values = decoded["values"].to_numpy()
    codes = stored.to_numpy()
    is_invalid = packing.is_invalid(codes)
    if (is_gap := is_invalid | packing.is_marker(codes)).any():
        values = np.where(is_gap, np.nan, values)
    if count := np.count_nonzero(is_invalid):
        return values, [f"{count:,} entries lie outside its valid range, and count as missing"]
    return values, []


def _rank(role: str) -> int:
    """Rows and columns stay in the order that they have. Items come last."""
    return 0 if role in PLANE else (*USUAL_ORDER, "item").index(role)


@contextmanager
def _opened(path: Path) -> Iterator[dict[str, xr.DataArray]]:
    """The variables of numbers that are no coordinates, as stored. A group's are `group/name`."""
    groups = xr.open_groups(  # it ignores decode_cf=False
        path,
        engine="netcdf4",
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
    )
    with ExitStack() as stack:
        arrays = {}
        for group, dataset in groups.items():
            stack.enter_context(dataset)
            for name, array in dataset.data_vars.items():
                if array.dtype.kind in "iuf" and array.size > 1:
                    arrays[f"{group}/{name}".lstrip("/")] = array
        _check_length(path, groups["/"])
        yield arrays


def _check_length(path: Path, dataset: xr.Dataset) -> None:
    """The library reads zeros beyond the end of a classic file. SciPy's reader notices the end."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature.startswith(b"CDF"):
        require_length(path.stat().st_size, dataset.nbytes)
    if signature in _READ_BY_SCIPY:
        from scipy.io import netcdf_file

        with warnings.catch_warnings(action="ignore"):
            netcdf_file(path, mmap=True).close()


def _called(name: str, arrays: dict[str, xr.DataArray]) -> str:
    if name.lstrip("/") not in arrays:
        raise InputError(f"it has no numeric array called {name!r}; it holds {_listed(arrays)}")
    return name.lstrip("/")


def _evident(arrays: dict[str, xr.DataArray]) -> str:
    """The one with the most axes, but for flags and for what only describes another."""
    helpers = {
        word
        for array in arrays.values()
        for each in (array, *array.coords.values())
        for key in ("bounds", "coordinates", "ancillary_variables")
        for word in str(each.attrs.get(key, "")).split()
    }
    main = {
        name: array
        for name, array in arrays.items()
        if array.name not in helpers and "flag_meanings" not in array.attrs
    } or arrays
    if not main:
        raise InputError("it holds no array of numbers beside its coordinates; check the file")
    most = max(array.squeeze().ndim for array in main.values())
    main = {name: array for name, array in main.items() if array.squeeze().ndim == most}
    if len(main) > 1:
        raise InputError(f"it holds several arrays: {_listed(main)}; pick one with --variable")
    return next(iter(main))


def _listed(arrays: dict[str, xr.DataArray]) -> str:
    return listed([Variable(name, each.shape, each.dtype.name) for name, each in arrays.items()])


def _dimensions(array: xr.DataArray) -> str:
    return ", ".join(map(str, array.dims))


def _times(coordinate: xr.DataArray) -> Array | None:
    """Dates, or the stored numbers where NumPy lacks the calendar."""
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        dates = xr.decode_cf(xr.Dataset({"dates": coordinate.variable}))["dates"].to_numpy()
        if dates.dtype.kind == "M":
            return dates
    return coordinate.to_numpy() if coordinate.dtype.kind in "iuf" else None


def _names(coordinate: xr.DataArray) -> tuple[str, ...] | None:
    return tuple(map(str, coordinate.to_numpy())) if coordinate.name in coordinate.coords else None
