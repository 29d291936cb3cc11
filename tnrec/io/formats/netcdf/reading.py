"""Read one variable of a NetCDF file, in its physical units."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import netCDF4
import xarray as xr

from ....errors import InputError
from ....support.limits import NESTING
from ...raster import Raster
from ...sizes import require_length, require_plausible, require_plausible_chunks
from ..cf.header import header_of
from ..cf.packing import Packing
from ..cf.values import Opened
from ..cf.variables import Stored, chosen
from ..probe import require_harmless
from .access import LOCK, Variable, opened

_READ_BY_SCIPY = (b"CDF\x01", b"CDF\x02")
_PADDING = 4  # a classic file rounds its sizes up to so many bytes
_ENDING = 256  # values


def read(path: Path, variable: str | None) -> Raster:
    """Read a variable without its axes of length 1. A map's rows and columns come first."""
    return open_variable(path, variable).read()


def open_variable(path: Path, name: str | None) -> Opened:
    """Read all but the values."""
    require_harmless(path, "netCDF4")
    with LOCK, _variables(path) as variables:
        stored = chosen(variables, name)
        dtype = stored.array.dtype
        with opened(path, stored.name) as variable:
            is_prefilled = variable.get_fill_value() is not None
        unwritten = netCDF4.default_fillvals[dtype.str[1:]] if is_prefilled else None
        packing = Packing.of(dtype, stored.attributes, unwritten)
        header = header_of(stored, packing)
    return Opened(header, Variable.of(path, stored.name))


@contextmanager
def _variables(path: Path) -> Iterator[list[Stored]]:
    """The variables of numbers that are no coordinates."""
    with netCDF4.Dataset(path) as root:  # xarray loads the coordinates at once
        _check_claims(root, path.stat().st_size)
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
                coordinates = {str(key): _stored(str(key), v) for key, v in array.coords.items()}
                variables.append(_stored(f"{group}/{name}".lstrip("/"), array, coordinates))
        _check_length(path, groups["/"])
        yield [each for each in variables if each.is_data and each.array.dtype.kind != "b"]


def _stored(name: str, array: xr.DataArray, coordinates: dict[str, Stored] | None = None) -> Stored:
    return Stored(name, array.variable, tuple(map(str, array.dims)), array.attrs, coordinates or {})


def _check_claims(group: netCDF4.Dataset, length: int, depth: int = 0) -> None:
    NESTING.check(depth)
    ratio = 1 if group.data_model.startswith("NETCDF3") else None  # it has no compression
    for variable in group.variables.values():
        require_plausible(length, variable.shape, variable.dtype, ratio, sparse=True)
        if isinstance(chunks := variable.chunking(), list):
            require_plausible_chunks(length, variable.shape, chunks)
    for child in group.groups.values():
        _check_claims(child, length, depth + 1)


def _check_length(path: Path, dataset: xr.Dataset) -> None:
    """The library reads zeros beyond the end of a classic file. SciPy's reader notices the end."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature.startswith(b"CDF"):
        require_length(path.stat().st_size, dataset.nbytes)
    growing = dataset.encoding.get("unlimited_dims", set())
    records = [each for each in dataset.variables.values() if growing & set(each.dims)]
    if signature.startswith(b"CDF") and len(records) == 1 and _is_unpadded(records[0]):
        _check_ending(path, records[0])
    elif signature in _READ_BY_SCIPY:
        from scipy.io import netcdf_file

        with warnings.catch_warnings(action="ignore"):
            netcdf_file(path, mmap=True).close()


def _is_unpadded(lone: xr.Variable) -> bool:
    """The records of a lone variable are not padded, which SciPy may take for damage."""
    return lone.dtype.kind in "iu" and lone[:1].nbytes % _PADDING != 0


def _check_ending(path: Path, last: xr.Variable) -> None:
    """A file that ends in this variable must end in the values that the library gives."""
    values = last[(slice(-1, None),) * (last.ndim - 1) + (slice(-_ENDING, None),)].to_numpy()
    wanted = values.astype(values.dtype.newbyteorder(">")).tobytes()
    with path.open("rb") as file:
        file.seek(-len(wanted) - _PADDING + 1, os.SEEK_END)
        if wanted not in file.read():
            raise InputError("the file is truncated; copy or export it again")
