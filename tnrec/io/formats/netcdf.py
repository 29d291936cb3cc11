"""NetCDF, through xarray and netCDF4, which the extra `netcdf` installs.

One variable is read, in physical units. It is written into a copy of its source file, in which all
else stays exactly as it was, or else into a new file. A file is open only while a window of it is
read or written.
"""

import os
import shutil
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np
import xarray as xr

from ...axes import Rearrangement
from ...errors import InputError
from ...support.arrays import Array
from ...support.limits import NESTING
from ...support.windows import Window
from ..backend import Backend, Destination, Reader, Writer
from ..conversion import cast
from ..options import ReadOptions
from ..raster import Raster, equal_to
from ..sizes import require_length, require_plausible, require_plausible_chunks
from .cf import (
    ATTRIBUTES,
    CFVariable,
    Packing,
    choose_cf_variable,
    dimensions_for,
    header_of,
    packing_of,
    without_packing,
)
from .chunked import ChunkedReader, chunked_writer
from .probe import require_harmless
from .variables import standalone_name

_CHUNK_CACHE_BYTES = 2**20  # small, since no chunk is used twice while the file is open
_PRECISION = "least_significant_digit"
_GRID_ATTRIBUTES = ("coordinates", "grid_mapping", "bounds")  # they name other variables
_CLASSIC = b"CDF"
_READ_BY_SCIPY = (b"CDF\x01", b"CDF\x02")
_ALIGNMENT = 4  # a classic file pads its sizes to a multiple of so many bytes
_LAST_VALUES = 256  # compared with the end of a classic file

_LOCK = threading.RLock()  # the library is not thread-safe, even across files


@dataclass(frozen=True)
class _NetcdfRecord:
    """The variable that was read, and the way from its axes to the raster's."""

    name: str
    rearrangement: Rearrangement


# Reading


def _open(path: Path, options: ReadOptions) -> Reader:
    require_harmless(path, "netCDF4")
    with _LOCK, _data_variables(path) as variables:
        chosen = choose_cf_variable(variables, options.variable)
        dtype = chosen.array.dtype
        with _open_variable(path, chosen.name) as variable:
            is_prefilled, chunks = variable.get_fill_value() is not None, _chunks_of(variable)
        default_fill = netCDF4.default_fillvals[dtype.str[1:]] if is_prefilled else None
        packing = Packing.of(dtype, chosen.attributes, default_fill)
        header, rearrangement = header_of(chosen, packing)
    origin = replace(header.origin, private=_NetcdfRecord(chosen.name, rearrangement))
    read = partial(_read_codes, path, chosen.name)
    return ChunkedReader(replace(header, origin=origin), rearrangement, chunks, read, options.room)


def _read_codes(path: Path, name: str, window: Window) -> Array:
    with _open_variable(path, name) as variable:
        return np.asarray(variable[window])


@contextmanager
def _open_variable(path: Path, name: str, mode: Literal["r", "r+"] = "r") -> Iterator[Any]:
    """netCDF4's variable, set to give and take the codes as they are stored."""
    with _LOCK, netCDF4.Dataset(path, mode) as dataset:
        variable = dataset[name]
        variable.set_auto_maskandscale(False)
        if dataset.data_model.startswith("NETCDF4"):
            variable.set_var_chunk_cache(size=_CHUNK_CACHE_BYTES)
        yield variable


def _chunks_of(variable: Any) -> tuple[int, ...]:
    """The shape of a chunk. Contiguous storage counts as chunks of one entry."""
    chunks = variable.chunking()
    return tuple(chunks if isinstance(chunks, list) else [1] * variable.ndim)


@contextmanager
def _data_variables(path: Path) -> Iterator[list[CFVariable]]:
    """The numeric variables of all groups, without the coordinates."""
    with netCDF4.Dataset(path) as root:  # before xarray, which loads the coordinates on opening
        _check_declared_sizes(root, path.stat().st_size)
    groups = xr.open_groups(  # it ignores decode_cf=False
        path,
        engine="netcdf4",
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
    )
    with ExitStack() as stack:
        variables = []
        for group, dataset in groups.items():
            stack.enter_context(dataset)
            for name, array in dataset.data_vars.items():
                coordinates = {str(key): _described(str(key), v) for key, v in array.coords.items()}
                variable = _described(f"{group}/{name}".lstrip("/"), array)
                variables.append(replace(variable, coordinates=coordinates))
        _check_not_truncated(path, groups["/"])
        yield [each for each in variables if each.is_data and each.array.dtype.kind != "b"]


def _described(name: str, array: xr.DataArray) -> CFVariable:
    return CFVariable(name, array.variable, tuple(map(str, array.dims)), array.attrs)


def _check_declared_sizes(group: netCDF4.Dataset, length: int, depth: int = 0) -> None:
    NESTING.check(depth)
    ratio = 1 if group.data_model.startswith("NETCDF3") else None  # version 3 has no compression
    for variable in group.variables.values():
        require_plausible(length, variable.shape, variable.dtype, ratio, sparse=True)
        if isinstance(chunks := variable.chunking(), list):
            require_plausible_chunks(length, variable.shape, chunks)
    for child in group.groups.values():
        _check_declared_sizes(child, length, depth + 1)


def _check_not_truncated(path: Path, dataset: xr.Dataset) -> None:
    """netCDF4 reads zeros beyond the end of a classic file. SciPy's reader notices the end."""
    with path.open("rb") as file:
        signature = file.read(4)
    if not signature.startswith(_CLASSIC):
        return
    require_length(path.stat().st_size, dataset.nbytes)
    unlimited = dataset.encoding.get("unlimited_dims", set())
    records = [each for each in dataset.variables.values() if unlimited & set(each.dims)]
    # The records of a sole record variable are not padded, which SciPy may take for damage.
    if len(records) == 1 and records[0].dtype.kind in "iu" and records[0][:1].nbytes % _ALIGNMENT:
        _check_last_values(path, records[0])
    elif signature in _READ_BY_SCIPY:
        from scipy.io import netcdf_file

        with warnings.catch_warnings(action="ignore"):
            netcdf_file(path, mmap=True).close()


def _check_last_values(path: Path, last: xr.Variable) -> None:
    """The file's last bytes must be the last values that netCDF4 gives for its last variable."""
    values = last[(slice(-1, None),) * (last.ndim - 1) + (slice(-_LAST_VALUES, None),)].to_numpy()
    expected = values.astype(values.dtype.newbyteorder(">")).tobytes()
    with path.open("rb") as file:
        file.seek(-len(expected) - _ALIGNMENT + 1, os.SEEK_END)
        if expected not in file.read():
            raise InputError("the file is truncated; copy or export it again")


# Writing


def _check(raster: Raster, destination: Destination) -> list[str]:
    if raster.origin.record(_NetcdfRecord) and not _source_file(raster):
        return [f"not kept, since the shape or the source has changed: {ATTRIBUTES}"]
    return []


def _create(raster: Raster, destination: Destination) -> AbstractContextManager[Writer]:
    file, record, packing = destination.file, raster.origin.record(_NetcdfRecord), None
    with _LOCK:
        if record and (source := _source_file(raster)):
            name, rearrangement, packing = record.name, record.rearrangement, packing_of(raster)
            if packing:
                # xarray would rewrite the file, and choose its attributes, dimensions and format.
                shutil.copyfile(source, file)
            else:
                name = _create_on_grid_of(source, name, file, raster.data.dtype)
        else:
            name = _create_plain(raster, file)
            rearrangement = Rearrangement.identity(raster.data.shape)
        with _open_variable(file, name) as variable:
            chunks = _chunks_of(variable)
    write = partial(_write_values, file, name, packing)
    return chunked_writer(raster, rearrangement, chunks, write, destination, is_parallel=False)


def _source_file(raster: Raster) -> Path | None:
    """The file that the raster was read from, if that still exists and the shape is unchanged."""
    path = raster.origin.path
    return path if raster.origin.shape == raster.data.shape and path and path.is_file() else None


def _create_on_grid_of(source: Path, name: str, file: Path, dtype: np.dtype[Any]) -> str:
    """Create an unpacked variable with the coordinates of another, and return its name.

    This is for values that the source's packing cannot hold, such as outliers.
    """
    group, _, name = name.rpartition("/")
    with xr.open_dataset(source, engine="netcdf4", group=group or None, decode_cf=False) as dataset:
        like = dataset[name]
        links = (
            each.attrs.get(key, "")
            for each in (like, *like.coords.values())
            for key in _GRID_ATTRIBUTES
        )
        named = {word.rstrip(":") for link in links for word in str(link).split()}
        linked = sorted(named & set(map(str, dataset.variables)) - {name, *like.coords})
        grid = {each: dataset.variables[each] for each in linked}
        xr.Dataset(grid, like.coords).to_netcdf(file, engine="netcdf4")
        dimensions, attributes = list(map(str, like.dims)), without_packing(like.attrs)
        _add_variable(file, name, dimensions, like.shape, dtype, attributes)
    return name


def _create_plain(raster: Raster, file: Path) -> str:
    """Create a variable from the raster alone, and return its name."""
    dimensions, coordinates = dimensions_for(raster)
    xr.Dataset(coords=coordinates).to_netcdf(file, engine="netcdf4")
    name, data = standalone_name(raster).rpartition("/")[2], raster.data
    name = "data" if name in dimensions else name
    fill_value = None
    if (no_data := raster.no_data) is not None and np.isfinite(no_data):
        stored = cast(np.array([no_data]), data.dtype)
        if equal_to(stored, no_data).all():  # a value that the type cannot hold marks nothing
            fill_value = stored[0]
    _add_variable(file, name, dimensions, data.shape, data.dtype, {}, fill_value)
    return name


def _add_variable(
    file: Path,
    name: str,
    dimensions: Sequence[str],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    attributes: dict[Any, Any],
    fill_value: Any = None,
) -> None:
    if fill_value is None:
        fill_value = np.nan if dtype.kind == "f" else False  # xarray's defaults
    with netCDF4.Dataset(file, "r+") as dataset:
        for dimension, side in zip(dimensions, shape, strict=True):
            if dimension not in dataset.dimensions:
                dataset.createDimension(dimension, side)
        dataset.createVariable(name, dtype.str[1:], dimensions, fill_value=fill_value)
        dataset[name].setncatts(attributes)


def _write_values(
    file: Path, name: str, packing: Packing | None, window: Window, values: Array
) -> None:
    """With a `packing`, the variable holds its source's codes, and unchanged values keep theirs."""
    with _open_without_rounding(file, name) as variable:
        if packing:
            values, marker = packing.repack(variable[window], values)
            if marker is not None:
                variable.missing_value = marker
        variable[window] = values


@contextmanager
def _open_without_rounding(file: Path, name: str) -> Iterator[Any]:
    """netCDF4 rounds what it writes to a declared precision, so that attribute is hidden."""
    with _open_variable(file, name, "r+") as variable:
        if _PRECISION not in variable.ncattrs():
            yield variable
            return
        variable.renameAttribute(_PRECISION, _PRECISION.upper())
    with _open_variable(file, name, "r+") as variable:
        yield variable
        variable.renameAttribute(_PRECISION.upper(), _PRECISION)


BACKEND = Backend(_open, _create, _check)
