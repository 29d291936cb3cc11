"""Write NetCDF: a copy of the file that was read, with new values in it, or else a plain file."""

import shutil
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ...support.arrays import Array
from ..formats import NETCDF
from ..raster import Raster
from ..variables import name_alone
from .packing import PACKING_ATTRIBUTES, Packing
from .reading import unpacked

_OF_THE_STORED_VALUES = (*PACKING_ATTRIBUTES, "_FillValue", "missing_value", "actual_range")


def write(raster: Raster, file: Path) -> None:
    """Write a variable. In a copy of its own file, all else stays exactly as it was."""
    origin = raster.origin
    is_own = origin.format == NETCDF.name and origin.layout["shape"] == raster.data.shape
    if not (is_own and origin.path and origin.path.is_file() and origin.variable):
        _plain(raster).to_netcdf(file, engine="netcdf4")
        return
    values = raster.data.transpose(np.argsort(origin.layout["order"]))
    if isinstance(origin.storage, Packing):
        shutil.copyfile(origin.path, file)
        _overwrite(file, origin.variable, values, origin.storage)
    else:
        _write_unpacked(origin.path, origin.variable, values, file)


def _overwrite(file: Path, name: str, values: Array, packing: Packing) -> None:
    """xarray would write the file anew, with attributes, dimensions and a format of its choice."""
    with netCDF4.Dataset(file, "r+") as dataset:
        variable = dataset[name]
        variable.set_auto_maskandscale(False)
        stored = variable[...]
        values = values.reshape(stored.shape)
        before, _ = unpacked(xr.Variable(variable.dimensions, stored, variable.__dict__), packing)
        changed = (values != before) & ~(np.isnan(values) & np.isnan(before))
        native = stored.dtype.newbyteorder("=")
        stored[changed] = packing.pack(values[changed]).view(native)
        variable[...] = stored
        if np.isnan(values[changed]).any() and native.kind != "f" and not packing.declares_marker:
            variable.missing_value = np.array(packing.gap_code, packing.dtype).view(native)


def _write_unpacked(source: Path, name: str, values: Array, file: Path) -> None:
    """Values that the variable's packing cannot hold, such as outliers, on its coordinates."""
    group, _, name = name.rpartition("/")
    with xr.open_dataset(source, engine="netcdf4", group=group or None, decode_cf=False) as dataset:
        like = dataset[name]
        kept = {key: value for key, value in like.attrs.items() if key not in _OF_THE_STORED_VALUES}
        array = xr.DataArray(values.reshape(like.shape), like.coords, like.dims, name, kept)
        array.to_netcdf(file, engine="netcdf4")


def _plain(raster: Raster) -> xr.DataArray:
    data, roles = raster.data, raster.roles
    labels: dict[str, Any] = {"time": raster.times, "item": raster.item_names}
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
    name = name_alone(raster).rpartition("/")[2]
    array = xr.DataArray(data, coordinates, dimensions, name)
    if raster.no_data is not None:
        array.attrs["_FillValue"] = np.array(raster.no_data).astype(data.dtype)
    return array
