"""NetCDF, through netCDF4 and, for dates, xarray. The extra `netcdf` installs both.

One variable is read, in physical units. It is written into a copy of its source file, in which all
else stays as it was, or else into a new file. A file is open only while a window of it is read or
written. xarray does not open the files, since it refuses some that are sound.
"""

import math
import os
import posixpath
import shutil
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np
import xarray as xr

from ...axes import Rearrangement
from ...errors import InputError
from ...support.arrays import Array, equal_to
from ...support.limits import NESTING
from ...support.windows import Window
from ..backend import Backend, Destination, Reader, Writer
from ..conversion import cast
from ..options import ReadOptions
from ..raster import Raster, blank
from ..sizes import require_length, require_plausible, require_plausible_chunks
from .cf import (
    ATTRIBUTES,
    GRID_LINKS,
    CFVariable,
    attributes_on_grid,
    auxiliaries,
    choose_cf_variable,
    dimensions_for,
    header_of,
    with_auxiliary_coordinates,
    with_coordinates,
)
from .chunked import ChunkedReader, batches_of, chunked_writer
from .packing import Packing, is_statistic, packing_of, renewed_statistics
from .probe import require_harmless
from .variables import standalone_name

_CHUNK_CACHE_BYTES = 2**20  # small, since no chunk is used twice while the file is open
_PRECISIONS = ("least_significant_digit", "_Quantize")  # how these attributes' names begin
_NO_PLUGIN = "undefined filter"  # in the library's message
_ALIGNMENT = 4  # a classic file pads its sizes to a multiple of so many bytes
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # by a classic file's nc_type

_LOCK = threading.RLock()  # the library is not thread-safe, even across files


@dataclass(frozen=True)
class _NetcdfRecord:
    """The variable that was read, and the way from its axes to the raster's."""

    name: str
    rearrangement: Rearrangement


# Reading


def _open(path: Path, options: ReadOptions) -> Reader:
    _require_readable(path)
    with _open_dataset(path) as root:
        variables = _variables_in(root)
        data = [each for each in variables.values() if each.is_data]
        if root.disk_format == "NETCDF3":  # netCDF4 reads zeros beyond the end of such a file
            require_length(path.stat().st_size, _classic_length(path, root))
        chosen = choose_cf_variable(data, options.variable)
        variable, dtype = root[chosen.name], chosen.array.dtype
        for each in (chosen, *chosen.coordinates.values()):
            _check_declared_size(root[each.name], path.stat().st_size)
        packing = Packing.of(
            dtype,
            chosen.attributes,
            netCDF4.default_fillvals[dtype.str[1:]],
            is_prefilled=variable.get_fill_value() is not None,
        )
        header, rearrangement = header_of(with_auxiliary_coordinates(chosen, variables), packing)
        chunks = _chunks_of(variable)
    origin = replace(header.origin, private=_NetcdfRecord(chosen.name, rearrangement))
    read = partial(_read_codes, path, chosen.name)
    return ChunkedReader(replace(header, origin=origin), rearrangement, chunks, read, options.room)


def _require_readable(path: Path) -> None:
    """netCDF4 fails or crashes on some sound files from other HDF5 software."""
    try:
        require_harmless(path, "netCDF4")
    except ValueError as fault:
        try:
            require_harmless(path, "h5py")
        except ValueError:
            raise fault from None
        raise InputError(
            f"h5py opens it, but netCDF4 does not ({fault}). It may have what NetCDF lacks, such "
            "as float16 or references; save the array alone, as .npy or as float32"
        ) from fault


def _read_codes(path: Path, name: str, window: Window) -> Array:
    with _open_variable(path, name) as variable:
        return np.asarray(variable[window])


@contextmanager
def _open_dataset(path: Path, mode: Literal["r", "r+"] = "r") -> Iterator[Any]:
    """netCDF4's root group, set to give and take the codes as they are stored."""
    with _LOCK:
        with warnings.catch_warnings(action="ignore"):  # of variables whose types it skips
            root = netCDF4.Dataset(path, mode)
        with root:
            root.set_auto_maskandscale(False)
            root.set_auto_chartostring(False)
            try:
                yield root
            except RuntimeError as error:
                if _NO_PLUGIN not in str(error):
                    raise
                raise InputError(
                    "it is compressed by an HDF5 filter that is not installed; "
                    "set HDF5_PLUGIN_PATH to its folder, or save the file with zlib"
                ) from error


@contextmanager
def _open_variable(path: Path, name: str, mode: Literal["r", "r+"] = "r") -> Iterator[Any]:
    with _open_dataset(path, mode) as dataset:
        variable = dataset[name]
        if dataset.data_model.startswith("NETCDF4"):
            variable.set_var_chunk_cache(size=_CHUNK_CACHE_BYTES)
        yield variable


def _chunks_of(variable: Any) -> tuple[int, ...]:
    """The shape of a chunk. Contiguous storage counts as chunks of one entry."""
    chunks = variable.chunking()
    return tuple(chunks if isinstance(chunks, list) else [1] * variable.ndim)


def _variables_in(root: Any) -> dict[str, CFVariable]:
    """The variables of all groups, by their paths. Their values can be read while it is open."""

    def walk(group: Any, depth: int) -> Iterator[CFVariable]:
        NESTING.check(depth)
        yield from map(_described, group.variables.values())
        for child in group.groups.values():
            yield from walk(child, depth + 1)

    return with_coordinates(walk(root, 0))


def _described(variable: Any) -> CFVariable:
    name = posixpath.join(variable.group().path, variable.name)[1:]
    array, dimensions, attributes = variable, variable.dimensions, _attributes(variable)
    if isinstance(variable.datatype, netCDF4.VLType):
        array = _VariableLengthArray(variable, variable.shape, np.dtype(object))
    elif variable.dtype == "S1" and variable.ndim > 1:  # the last axis counts characters
        array = _VariableLengthArray(variable, variable.shape[:-1], np.dtype("S"))
        dimensions = dimensions[:-1]
    elif isinstance(variable.datatype, netCDF4.EnumType):
        members = variable.datatype.enum_dict
        flags = np.array(list(members.values()), variable.dtype)
        attributes = {"flag_values": flags, "flag_meanings": " ".join(members)} | attributes
    elif dimensions == (variable.name,) and variable.dtype.kind in "if":  # times may be unwritten
        attributes.setdefault("_FillValue", netCDF4.default_fillvals[variable.dtype.str[1:]])
    scopes = {each.name: each.group().path for each in variable.get_dims()}
    return CFVariable(name, array, dimensions, attributes, scopes=scopes)


@dataclass(frozen=True)
class _VariableLengthArray:
    """A variable of strings or of ragged arrays, which netCDF4 describes by their elements."""

    variable: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Array:
        values = np.asarray(self.variable[index])
        return values.view(f"S{values.shape[-1]}")[..., 0] if self.dtype.kind == "S" else values


def _attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for name in node.ncattrs():
        with suppress(KeyError, AttributeError):  # it has a type that the library cannot read
            attributes[name] = node.getncattr(name)
    return attributes


def _check_declared_size(variable: Any, length: int) -> None:
    require_plausible(length, variable.shape, variable.dtype, sparse=True)
    if isinstance(chunks := variable.chunking(), list):
        require_plausible_chunks(length, variable.shape, chunks)


def _classic_length(path: Path, root: Any) -> int:
    """The least length of a classic file: where the last value of any variable ends."""
    variables = list(root.variables.values())
    is_record = [each.ndim > 0 and each.get_dims()[0].isunlimited() for each in variables]
    records = [each for each, has_records in zip(variables, is_record, strict=True) if has_records]
    sizes = [math.prod(each.shape[1:]) * each.dtype.itemsize for each in records]
    stride = sum(sizes if len(sizes) == 1 else map(_padded, sizes))
    length = 0
    for each, has_records, start in zip(variables, is_record, _classic_starts(path), strict=True):
        if all(each.shape):
            size = math.prod(each.shape[has_records:]) * each.dtype.itemsize
            length = max(length, start + size + (stride * (len(each) - 1) if has_records else 0))
    return length


def _classic_starts(path: Path) -> Iterator[int]:
    """Where each variable's values begin, by the header's grammar in the NetCDF User's Guide.

    netCDF4 does not tell, and SciPy's reader fails on sound files: on an attribute `mode`, say.
    """

    def number(size: int) -> int:
        return int.from_bytes(file.read(size))

    def skip_array(entry_bytes: int = 1) -> None:
        file.seek(_padded(number(width) * entry_bytes), os.SEEK_CUR)

    def named_entries() -> Iterator[None]:
        number(4)  # the list's tag
        for _ in range(number(width)):
            skip_array()
            yield

    def skip_attributes() -> None:
        for _ in named_entries():
            skip_array(_TYPE_BYTES[number(4)])

    with path.open("rb") as file:
        version = file.read(4)[-1]
        width = 8 if version == 5 else 4
        number(width)  # of records
        for _ in named_entries():
            number(width)  # a dimension's length
        skip_attributes()
        for _ in named_entries():
            skip_array(width)  # the variable's dimensions
            skip_attributes()
            number(4 + width)  # its type and size
            yield number(4 if version == 1 else 8)


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT


# Writing


def _check(raster: Raster, destination: Destination) -> list[str]:
    if not raster.origin.record(_NetcdfRecord):
        return []
    if not (source := _source_file(raster)):
        return [f"not kept, since the shape or the source has changed: {ATTRIBUTES}"]
    if not _is_updatable(source):
        return [
            "netCDF4 cannot update this plain HDF5 file, so the output has only the restored "
            "variables, unpacked, and their coordinates"
        ]
    return []


@contextmanager
def _create(raster: Raster, destination: Destination) -> Iterator[Writer]:
    file, origin, packing = destination.file, raster.origin, None
    with _LOCK:
        if (record := origin.record(_NetcdfRecord)) and (source := _source_file(raster)):
            name, rearrangement = record.name, record.rearrangement
            packing = packing_of(raster) if _is_updatable(source) else None
            # xarray would rewrite the file, and choose its attributes, dimensions and format.
            if packing or origin.earlier_output:
                shutil.copyfile(origin.earlier_output or source, file)
            else:
                netCDF4.Dataset(file, "w").close()
            if not packing:
                name = _add_on_grid_of(source, name, raster, file)
        else:
            name = _create_plain(raster, file)
            rearrangement = Rearrangement.identity(raster.data.shape)
        with _open_variable(file, name) as variable:
            chunks = _chunks_of(variable)
            if packing and raster.data.dtype.kind == "f":
                packing = packing.with_gap_code(batches_of(variable, chunks, destination.room))
    write = partial(_write_values, file, name, packing)
    writing = chunked_writer(raster, rearrangement, chunks, write, destination, is_parallel=False)
    with writing as writer:
        yield writer
    with _open_variable(file, name, "r+") as variable:
        batches = batches_of(variable, chunks, destination.room)
        _update(variable, renewed_statistics(_attributes(variable), batches, packing))
        group = variable.group()
        while group is not None:  # a group's statistics go, since they do not name their variable
            _update(group, dict.fromkeys(filter(is_statistic, group.ncattrs())))
            root, group = group, group.parent
        if origin.history:
            _add_history(root, origin.history)


def _add_history(root: Any, text: str) -> None:
    """Append a line with the time, as CF 2.6 asks."""
    now, attributes = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", _attributes(root)
    old, line = attributes.get("history", ""), f"{now}: {text}"
    if isinstance(old, list):  # of strings
        root.history = [*old, line]
    else:
        root.history = f"{str(old).rstrip()}\n{line}".lstrip("\n")
    if "date_modified" in attributes:
        root.date_modified = now


def _update(node: Any, attributes: Mapping[str, Any]) -> None:
    """Set these attributes of a group or a variable, and remove those that are `None`."""
    for name, value in attributes.items():
        if value is None:
            node.delncattr(name)
        else:
            node.setncattr(name, value)


def _source_file(raster: Raster) -> Path | None:
    """The file that the raster was read from, if that still exists and the shape is unchanged."""
    path = raster.origin.path
    return path if raster.origin.shape == raster.data.shape and path and path.is_file() else None


def _is_updatable(source: Path) -> bool:
    """netCDF4 writes only to HDF5 that tracks the order of creation, which h5py's does not."""
    import h5py

    if not h5py.is_hdf5(source):
        return True
    with source.open("rb") as file, h5py.File(file) as root:
        return bool(root["/"].id.get_create_plist().get_link_creation_order())


def _add_on_grid_of(source: Path, name: str, raster: Raster, file: Path) -> str:
    """Add an unpacked variable with the coordinates of another, and return its name.

    This is for values that the source's packing cannot hold, such as outliers. They go in the root
    group, unless a variable or a dimension that is there already is in the way.
    """
    with _open_dataset(source) as old, _open_dataset(file, "r+") as new:
        variables = _variables_in(old)
        like = variables[name]
        grid = [old[path] for path in auxiliaries(like, variables, GRID_LINKS)]
        if like.base_name in new.variables or not all(_fits(at, new) for at in (old[name], *grid)):
            new = new.createGroup(posixpath.dirname(name) or f"{name}_grid")
        for each in grid:
            if each.name not in new.variables:
                copy = _add_variable(new, each.name, each.dimensions, each, _attributes(each))
                copy[...] = each[...]
        header = blank(like.array.shape, raster.data.dtype)
        attributes = attributes_on_grid(raster, like)
        _add_variable(new, like.base_name, old[name].dimensions, header, attributes)
        return posixpath.join(new.path, like.base_name)


def _fits(variable: Any, group: Any) -> bool:
    """Whether a group has nothing else under the names of this variable and its dimensions."""
    sides = zip(variable.dimensions, variable.shape, strict=True)
    twin = group.variables.get(variable.name)
    if twin is not None and repr(twin[...].tolist()) != repr(variable[...].tolist()):
        return False
    return all(len(group.dimensions.get(name, range(side))) == side for name, side in sides)


def _create_plain(raster: Raster, file: Path) -> str:
    """Create a variable from the raster alone, and return its name."""
    dimensions, coordinates = dimensions_for(raster)
    xr.Dataset(coords=coordinates).to_netcdf(file, engine="netcdf4")
    name, data = standalone_name(raster).rpartition("/")[2], raster.data
    name = "data" if name in dimensions else name
    attributes = {}
    if (no_data := raster.no_data) is not None and np.isfinite(no_data):
        stored = cast(np.array([no_data]), data.dtype)
        if equal_to(stored, no_data).all():  # a value that the type cannot hold marks nothing
            attributes["_FillValue"] = stored[0]
    with _open_dataset(file, "r+") as root:
        _add_variable(root, name, tuple(dimensions), data, attributes)
    return name


def _add_variable(
    group: Any, name: str, dimensions: tuple[str, ...], like: Any, attributes: dict[str, Any]
) -> Any:
    """Create a variable with the shape and the type of `like`, set to take codes."""
    for dimension, side in zip(dimensions, like.shape, strict=True):
        if dimension not in group.dimensions:
            group.createDimension(dimension, side)
    dtype = np.dtype(like.dtype)
    fill_value = attributes.pop("_FillValue", np.nan if dtype.kind == "f" else False)  # as xarray
    kind = str if dtype.kind == "U" else dtype.str[1:]
    variable = group.createVariable(name, kind, dimensions, fill_value=fill_value)
    for key in attributes.keys() & {*GRID_LINKS}:  # all that they name is in this group
        attributes[key] = " ".join(map(posixpath.basename, str(attributes[key]).split()))
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    return variable


def _write_values(
    file: Path, name: str, packing: Packing | None, window: Window, values: Array
) -> None:
    """With a `packing`, the variable holds its source's codes, and unchanged values keep theirs."""
    with _open_without_rounding(file, name) as variable:
        if packing:
            values, marker = packing.repack(variable[window], values)
            if marker is not None:
                variable.missing_value = marker
            if isinstance(variable.datatype, netCDF4.EnumType):
                values = _as_members(values, [*variable.datatype.enum_dict.values()], packing)
        variable[window] = values


def _as_members(codes: Array, members: list[int], packing: Packing) -> Array:
    """netCDF4 writes only an enum's members, and so takes its gaps only under a mask."""
    is_other = ~np.isin(codes, members)
    if (is_other & ~np.isin(codes, (*packing.markers, *packing.reserved))).any():
        raise InputError("a new value is no member of the variable's enum; set `kind` to class")
    return np.ma.masked_array(codes, is_other, fill_value=members[0])


@contextmanager
def _open_without_rounding(file: Path, name: str) -> Iterator[Any]:
    """netCDF4 rounds what it writes to a declared precision, so those attributes are hidden.

    Rounding again would change even the observed values: BitGroom goes by their positions.
    """
    with _open_variable(file, name, "r+") as variable:
        if not (hidden := [key for key in variable.ncattrs() if key.startswith(_PRECISIONS)]):
            yield variable
            return
        for key in hidden:
            variable.renameAttribute(key, key.upper())
    with _open_variable(file, name, "r+") as variable:
        yield variable
        for key in hidden:
            variable.renameAttribute(key.upper(), key)


BACKEND = Backend(_open, _create, _check)
