"""Write NetCDF: a copy of the file that was read, with new values in it, or else a plain file."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ....support.arrays import Array
from ....support.windows import Window, whole
from ...conversion import cast
from ...raster import Raster, equal_to
from ...registry import NETCDF
from ..cf.header import labelled
from ..cf.packing import Packing, without_packing
from ..cf.placement import Placement
from ..cf.values import repacked
from ..variables import name_alone
from .access import LOCK, Variable, for_writing

_LINKS = ("coordinates", "grid_mapping", "bounds")  # attributes that name other variables


@dataclass(frozen=True)
class NewVariable:
    """A variable that awaits its values. With a `packing`, it still has the codes of its source."""

    variable: Variable
    placement: Placement
    packing: Packing | None = None

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.variable.chunks

    def write(self, window: Window, values: Array) -> None:
        with for_writing(self.variable.path, self.variable.name) as variable:
            if self.packing:
                values, marker = repacked(variable[window], values, self.packing)
                if marker is not None:
                    variable.missing_value = marker
            variable[window] = values


def check(raster: Raster, path: Path) -> list[str]:
    """What the file will lack."""
    if raster.origin.format != NETCDF.name or _has_source(raster):
        return []
    return ["not kept, since the shape or the source has changed: coordinates and attributes"]


def write(raster: Raster, file: Path) -> None:
    """Write a variable. In a copy of its own file, all else stays exactly as it was."""
    new = begin(raster, file)
    new.write(whole(new.placement.stored_shape), new.placement.to_stored(raster.data))


def begin(header: Raster, file: Path) -> NewVariable:
    """Write all but the values."""
    origin = header.origin
    with LOCK:
        if not (_has_source(header) and origin.path and origin.variable):
            return NewVariable(_plain(header, file), Placement.unmoved(header.data.shape))
        placement = origin.layout["placement"]
        if not isinstance(origin.storage, Packing):
            return NewVariable(_unpacked(origin.path, origin.variable, header, file), placement)
        # xarray would write the file anew, with attributes, dimensions and a format of its choice.
        shutil.copyfile(origin.path, file)
        return NewVariable(Variable.of(file, origin.variable), placement, origin.storage)


def _has_source(raster: Raster) -> bool:
    """Whether the file that it was read from is still there, and has its shape."""
    origin = raster.origin
    is_own = origin.format == NETCDF.name and origin.shape == raster.data.shape
    return bool(is_own and origin.path and origin.path.is_file())


def _unpacked(source: Path, name: str, header: Raster, file: Path) -> Variable:
    """For values that the variable's packing cannot hold, such as outliers, on its coordinates."""
    group, _, name = name.rpartition("/")
    with xr.open_dataset(source, engine="netcdf4", group=group or None, decode_cf=False) as dataset:
        like = dataset[name]
        links = (
            each.attrs.get(key, "") for each in (like, *like.coords.values()) for key in _LINKS
        )
        named = {word.rstrip(":") for link in links for word in str(link).split()}
        linked = sorted(named & set(map(str, dataset.variables)) - {name, *like.coords})
        placing = {each: dataset.variables[each] for each in linked}
        xr.Dataset(placing, like.coords).to_netcdf(file, engine="netcdf4")
        dimensions, attributes = list(map(str, like.dims)), without_packing(like.attrs)
        return _added(file, name, dimensions, like.shape, header.data.dtype, attributes)


def _plain(header: Raster, file: Path) -> Variable:
    dimensions, coordinates = labelled(header)
    xr.Dataset(coords=coordinates).to_netcdf(file, engine="netcdf4")
    name, data = name_alone(header).rpartition("/")[2], header.data
    name = "data" if name in dimensions else name
    marker = None
    if (no_data := header.no_data) is not None and np.isfinite(no_data):
        stored = cast(np.array([no_data]), data.dtype)
        marker = stored[0] if equal_to(stored, no_data).all() else None  # or it marks nothing
    return _added(file, name, dimensions, data.shape, data.dtype, {}, marker)


def _added(
    file: Path,
    name: str,
    dimensions: Sequence[str],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    attributes: dict[Any, Any],
    marker: Any = None,
) -> Variable:
    if marker is None:
        marker = np.nan if dtype.kind == "f" else False  # as xarray has it
    with netCDF4.Dataset(file, "r+") as dataset:
        for dimension, side in zip(dimensions, shape, strict=True):
            if dimension not in dataset.dimensions:
                dataset.createDimension(dimension, side)
        dataset.createVariable(name, dtype.str[1:], dimensions, fill_value=marker)
        dataset[name].setncatts(attributes)
    return Variable.of(file, name)
