"""Turn a variable's codes into values in physical units, and back."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ....support.windows import Window, whole
from ...raster import Raster
from ...sizes import require_room
from .packing import Packing
from .placement import Placement


class Codes(Protocol):
    """A variable in a file, as it is stored. It can be pickled."""

    @property
    def chunks(self) -> tuple[int, ...]:
        """The box that is decoded at once."""

    def read(self, window: Window) -> Array: ...


class Sink(Protocol):
    """A variable in a new file, which takes values along its stored axes."""

    @property
    def placement(self) -> Placement: ...

    @property
    def chunks(self) -> tuple[int, ...]:
        """The box that is encoded at once."""

    def write(self, window: Window, values: Array) -> None: ...


@dataclass(frozen=True)
class Opened:
    """A variable's header, in the stored type, and the way to its values."""

    header: Raster
    codes: Codes

    @property
    def placement(self) -> Placement:
        placement: Placement = self.header.origin.layout["placement"]
        return placement

    @property
    def packing(self) -> Packing | None:
        storage = self.header.origin.storage
        return storage if isinstance(storage, Packing) else None

    def read(self) -> Raster:
        """The whole of it."""
        data, packing = self.header.data, self.packing
        require_room(data.shape, np.float64 if packing else data.dtype)
        values, invalid = self.codes.read(whole(self.placement.stored_shape)), 0
        if packing:
            invalid = int(np.count_nonzero(packing.is_invalid(values)))
            values = unpacked(values, packing)
        notes = self.header.notes + range_notes(invalid)
        return replace(self.header, data=self.placement.from_stored(values), notes=notes)


def range_notes(count: int) -> list[str]:
    note = f"{count:,} entries lie outside its valid range, and count as missing"
    return [note] if count else []


def unpacked(codes: Array, packing: Packing) -> Array:
    """The values, with NaN for gaps. xarray knows neither valid ranges nor default fill values."""
    try:
        import xarray as xr
    except ModuleNotFoundError as error:
        raise InputError(
            'its packing or fill value needs xarray; run pip install "tnrec[netcdf]"'
        ) from error

    stored = xr.Variable([f"axis {axis}" for axis in range(codes.ndim)], codes, packing.attributes)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        values = xr.decode_cf(xr.Dataset({"values": stored}))["values"].to_numpy()
    if (is_gap := packing.is_invalid(codes) | packing.is_marker(codes)).any():
        return np.where(is_gap, np.nan, values)
    return values


def repacked(codes: Array, values: Array, packing: Packing) -> tuple[Array, Any]:
    """`codes` with the values that differ packed anew, and a `missing_value` if one is now due."""
    before = unpacked(codes, packing)
    changed = (values != before) & ~(np.isnan(values) & np.isnan(before))
    native = codes.dtype.newbyteorder("=")
    codes[changed] = packing.pack(values[changed]).view(native)
    if np.isnan(values[changed]).any() and native.kind != "f" and not packing.declares_marker:
        return codes, np.array(packing.gap_code, packing.dtype).view(native)
    return codes, None
