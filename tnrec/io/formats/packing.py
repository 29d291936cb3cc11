"""The CF attributes that describe a variable's values: their packing, and their statistics.

A *code* is a number as it is stored, and a *value* is that number in physical units. Values are
packed here and not by xarray, which wraps around on overflow and ignores valid ranges.
"""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ...errors import InputError
from ...support.arrays import Array, Mask
from ..conversion import cast
from ..raster import Raster

Attributes: TypeAlias = Mapping[str, Any]

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_SCALE_ATTRIBUTES = ("scale_factor", "add_offset")
_MARKER_ATTRIBUTES = ("_FillValue", "missing_value")
_SIGN_ATTRIBUTES = ("_Unsigned", "signedness")
_PACKING_ATTRIBUTES = (
    *_SCALE_ATTRIBUTES,
    *_MARKER_ATTRIBUTES,
    *_SIGN_ATTRIBUTES,
    *RANGE_ATTRIBUTES,
)
_MOST_CODES_TRIED = 2**16  # in the search for one that is unused


@dataclass(frozen=True)
class Packing:
    """A value is `offset + scale * code`, with a code of `dtype` from `low` to `high`.

    Attributes
    ----------
    value_type
        The type of the values, where none is missing.
    markers
        The codes that mean "missing".
    reserved
        Further codes that no new value may take, since other programs read them as missing.
    gap_code
        The code of a new gap, if there is one that no value has.
    declares_marker
        Whether an attribute gives a marker. If not, only the library's default fill value is one.
    """

    dtype: np.dtype[Any]
    value_type: np.dtype[Any]
    scale: float
    offset: float
    low: float
    high: float
    markers: tuple[float, ...]
    reserved: tuple[float, ...]
    gap_code: float | None
    declares_marker: bool
    has_valid_range: bool

    @classmethod
    def of(
        cls,
        stored: np.dtype[Any],
        attributes: Attributes,
        default_fill: Any = None,
        *,
        is_prefilled: bool = False,
    ) -> Self:
        """From a variable's stored type and attributes.

        `default_fill` is netCDF's for the type. Unwritten entries hold it if `is_prefilled`.
        """
        stored = stored.newbyteorder("=")
        scale, offset = _scale_and_offset(attributes)
        low, high = _valid_codes(attributes, stored)
        dtype = _code_type(stored, attributes, low, high)
        if dtype.kind == "u" and stored.kind == "i":
            low = _as_code(low, dtype) if high < 0 or high == math.inf else low
            high = _as_code(high, dtype)
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        ends = np.clip(sorted((low, high)), float(limits.min), float(limits.max))
        low, high = (ends.astype(dtype) if dtype.kind == "f" else np.rint(ends)).tolist()

        markers = [code for name in _MARKER_ATTRIBUTES for code in _codes(attributes, name, dtype)]
        declares_marker, reserved = bool(markers), []
        if default_fill is not None and "_FillValue" not in attributes:
            default = np.array([default_fill], stored).view(dtype).tolist()
            # Any byte may be data, and so may a signed type's fill among unsigned codes.
            if is_prefilled and stored.itemsize > 1 and dtype == stored:
                markers += default
            elif is_prefilled or stored.itemsize > 1:
                reserved = [*{*default} - {*_codes(attributes, "flag_values", dtype)}]
        while dtype.kind != "f" and low in markers and low < high:
            low += 1
        while dtype.kind != "f" and high in markers and low < high:
            high -= 1
        return cls(
            dtype,
            _value_type(dtype, attributes, declares_marker),
            scale,
            offset,
            low,
            high,
            tuple(markers),
            tuple(reserved),
            np.nan if dtype.kind == "f" and not declares_marker else next(iter(markers), None),
            declares_marker,
            any(name in attributes for name in RANGE_ATTRIBUTES),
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
        """The values, with NaN in gaps."""
        values = self._scaled(self._as_codes(stored))
        if (is_gap := self.is_invalid(stored) | self.is_marker(stored)).any():
            return np.where(is_gap, np.nan, values)
        return values

    def unpack_attributes(self, attributes: Attributes) -> dict[str, Any]:
        """The attributes of the unpacked values: no packing, and flags and limits as values."""
        unpacked = without_packing(attributes)
        if flags := _codes(attributes, "flag_values", self.dtype):
            unpacked["flag_values"] = self._scaled(np.array(flags, self.dtype))
        declared = _valid_codes(attributes, self.dtype)
        names = ("valid_min", "valid_max")[:: 1 if self.scale > 0 else -1]
        for name, bound, code in zip(names, declared, (self.low, self.high), strict=True):
            if math.isfinite(bound):
                unpacked[name] = self._scaled(cast(np.array([code]), self.dtype)).item()
        return unpacked

    def with_gap_code(self, batches: Iterable[Array]) -> Self:
        """If there is no code for gaps, reserve one that no value in the stored `batches` has."""
        if self.gap_code is not None:
            return self
        limits = np.iinfo(self.dtype)
        steps = np.arange(min(1 << limits.bits, _MOST_CODES_TRIED)).astype(self.dtype)
        unused = steps + limits.min if limits.min else limits.max - steps
        for stored in batches:
            unused = unused[~np.isin(unused, self._as_codes(stored)[~self.is_invalid(stored)])]
        if not unused.size:
            return self
        return replace(self, gap_code=unused.item(0), reserved=(*self.reserved, unused.item(0)))

    def repack(self, stored: Array, values: Array) -> tuple[Array, Any]:
        """Update the `stored` codes in place, only where `values` differ from them.

        Returns the codes, and the `missing_value` that new gaps need declared, if any.
        """
        before = self.unpack(stored)
        changed = (values != before) & ~(np.isnan(values) & np.isnan(before))
        if self.gap_code is None and np.isnan(values[changed]).any():
            message = "the file has no code to spare for gaps, so they keep the input's values"
            warnings.warn(message, stacklevel=1)
            changed &= ~np.isnan(values)
        native = stored.dtype.newbyteorder("=")
        stored[changed] = self._pack(values[changed]).view(native)
        if np.isnan(values[changed]).any() and native.kind != "f" and not self.declares_marker:
            return stored, np.array(self.gap_code, self.dtype).view(native)
        return stored, None

    def _pack(self, values: Array, avoided: tuple[float, ...] = ()) -> Array:
        """The nearest valid codes that are not markers, and do not encode an `avoided` value."""
        exact = (np.asarray(values, float) - self.offset) / self.scale
        is_gap = np.isnan(exact)
        codes = cast(np.clip(np.where(is_gap, self.low, exact), self.low, self.high), self.dtype)
        taken = [*self.markers, *self.reserved]
        if self.dtype.kind != "f":
            taken += np.rint((np.array(avoided) - self.offset) / self.scale).tolist()
        for code in taken:
            if (collides := codes == code).any():
                below, above = (self._next_free(code, step, taken) for step in (-1, 1))
                is_nearer_below = exact[collides] - below < above - exact[collides]
                goes_down = (is_nearer_below & (below >= self.low)) | (above > self.high)
                codes[collides] = cast(np.where(goes_down, below, above), self.dtype)
        if self.gap_code is not None:
            codes[is_gap] = self.gap_code
        return codes

    def _next_free(self, code: float, step: int, taken: list[float]) -> float:
        """The nearest code in the direction of `step` that is not taken, whether valid or not."""
        while code in taken:
            if self.dtype.kind == "f":
                code = float(np.nextafter(self.dtype.type(code), step * math.inf))
            else:
                code = int(code) + step
        return code

    def _as_codes(self, stored: Array) -> Array:
        return stored.astype(stored.dtype.newbyteorder("="), copy=False).view(self.dtype)

    def _scaled(self, codes: Array) -> Array:
        values = codes.astype(self.value_type)
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        return values


def packing_of(raster: Raster) -> Packing | None:
    """The packing that the raster was read with, unless its values have been freed from it."""
    storage = raster.origin.storage
    return storage if isinstance(storage, Packing) else None


def is_packed(attributes: Attributes) -> bool:
    """Whether a variable's attributes give a scale, a marker or a valid range."""
    return any(name in attributes for name in _PACKING_ATTRIBUTES)


def without_packing(attributes: Attributes) -> dict[str, Any]:
    return {name: each for name, each in attributes.items() if name not in _PACKING_ATTRIBUTES}


def _numbers(attribute: Any) -> Array:
    """An attribute as a vector, which is empty if it is not of numbers. Some are given as text."""
    values = np.ravel(attribute)
    try:
        return values if values.dtype.kind in "iuf" else values.astype(str).astype(float)
    except ValueError:
        return np.zeros(0)


def _scale_and_offset(attributes: Attributes) -> tuple[float, float]:
    scale, offset = (_numbers(attributes.get(name)) for name in _SCALE_ATTRIBUTES)
    if 0 in scale[:1]:
        raise InputError(
            "its `scale_factor` is 0, so all its codes stand for one value; correct it"
        )
    return float(next(iter(scale), 1)), float(next(iter(offset), 0))


def _valid_codes(attributes: Attributes, stored: np.dtype[Any]) -> tuple[float, float]:
    """The bounds as they are declared, or infinities. Floats bound the values of integer codes."""
    scale, offset = _scale_and_offset(attributes)
    bounds = [-math.inf, math.inf]
    for name, places in zip(RANGE_ATTRIBUTES, ((0, 1), (0,), (1,)), strict=True):
        numbers = _numbers(attributes.get(name))
        is_unpacked = numbers.dtype.kind == "f" and stored.kind != "f"
        for place, number in zip(places, numbers.tolist(), strict=False):
            if is_unpacked:
                place, number = place if scale > 0 else 1 - place, (number - offset) / scale
            bounds[place] = bounds[place] if math.isnan(number) else number
    return bounds[0], bounds[1]


def _code_type(
    stored: np.dtype[Any], attributes: Attributes, low: float, high: float
) -> np.dtype[Any]:
    """Classic files have only signed types, so attributes say which integers are unsigned.

    Besides `_Unsigned`, a valid range does if only the unsigned type can hold it (CF 2.2), or if it
    ends below zero because it has wrapped around in the signed type, as in files from HDF4.
    """
    if stored.kind == "f":
        return stored
    signed, unsigned = (np.dtype(f"{kind}{stored.itemsize}") for kind in "iu")
    said = {str(attributes.get(name)).strip().lower() for name in _SIGN_ATTRIBUTES}
    if said & {"true", "unsigned"}:
        return unsigned
    if said & {"false", "signed"}:
        return signed
    types = [_numbers(attributes[name]).dtype for name in RANGE_ATTRIBUTES if name in attributes]
    is_scaled = _scale_and_offset(attributes) != (1, 0)
    if (is_scaled and any(each.kind == "f" for each in types)) or -math.inf < low < 0:
        return stored
    has_wrapped = 0 <= low < _as_code(high, unsigned) and high < 0
    is_wider = np.iinfo(signed).max < high <= np.iinfo(unsigned).max
    return unsigned if has_wrapped or is_wider else stored


def _as_code(number: float, dtype: np.dtype[Any]) -> float:
    """The integer of `dtype` with the same bits, if `number` fits only the type of other sign."""
    limits, count = np.iinfo(dtype), 1 << 8 * dtype.itemsize
    if -count // 2 <= number < limits.min:
        return number + count
    return number - count if limits.max < number < count else number


def _codes(attributes: Attributes, name: str, dtype: np.dtype[Any]) -> list[float]:
    """The codes that an attribute lists, but for those that the type cannot hold."""
    numbers = _numbers(attributes.get(name))
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return list(numbers.astype(dtype).tolist())
    limits = np.iinfo(dtype)
    codes = (_as_code(int(each), dtype) for each in numbers.tolist() if float(each).is_integer())
    return [code for code in codes if limits.min <= code <= limits.max]


def _value_type(
    dtype: np.dtype[Any], attributes: Attributes, declares_marker: bool
) -> np.dtype[Any]:
    """That of the scale and the offset (CF 8.1), or a wider one if the codes need it."""
    given = {name: _numbers(attributes[name]) for name in attributes.keys() & {*_SCALE_ATTRIBUTES}}
    if not given:
        return np.result_type(dtype, np.float32) if declares_marker else dtype
    is_single = "scale_factor" in given and all(each.dtype == np.float32 for each in given.values())
    return np.result_type(dtype, np.float32 if is_single else np.float64)


# Statistics

_LEAST, _GREATEST, _BOTH = slice(0, 1), slice(1, 2), slice(0, 2)
# As CF, ERDDAP, NASA's ocean colour files and GDAL call them, in lower case.
_EXTREMES = {
    **dict.fromkeys(("actual_range", "data_range"), _BOTH),
    **dict.fromkeys(("actual_min", "data_min", "data_minimum", "statistics_minimum"), _LEAST),
    **dict.fromkeys(("actual_max", "data_max", "data_maximum", "statistics_maximum"), _GREATEST),
}
# These are the extremes in some files, such as EPIC's, and limits in others.
_BOUNDS = {
    **dict.fromkeys(("min", "minimum", "min_value", "minimum_value"), _LEAST),
    **dict.fromkeys(("max", "maximum", "max_value", "maximum_value"), _GREATEST),
}
_OTHER_STATISTICS = ("statistics_", "actual_mean", "data_mean")  # how their names begin


def is_statistic(name: str) -> bool:
    """Whether an attribute of this name surely summarises the values."""
    return name.lower() in _EXTREMES or name.lower().startswith(_OTHER_STATISTICS)


def renewed_statistics(
    attributes: Attributes, batches: Iterable[Array], packing: Packing | None
) -> dict[str, Array | None]:
    """The new value of each attribute that summarises the values, or `None` to remove it.

    Extremes are renewed, and bounds are widened. The stored `batches` are read only if need be.
    """
    renewed: dict[str, Array | None] = dict.fromkeys(filter(is_statistic, attributes))
    parts = _EXTREMES | _BOUNDS
    given = {name: np.ravel(each) for name, each in attributes.items() if name.lower() in parts}
    given = {name: old for name, old in given.items() if old.dtype.kind in "iuf" and old.size}
    found = []
    for stored in batches if given else ():
        values = packing.unpack(stored) if packing else stored
        if (values := values[np.isfinite(values)]).size:
            found += [values.min(), values.max()]
    if not found:
        return renewed
    extremes = np.array([min(found), max(found)])
    is_scaled = _scale_and_offset(attributes) != (1, 0)
    for name, old in given.items():
        part = parts[name.lower()]
        new = extremes[part]
        if name.lower() in _BOUNDS:
            new = np.sort([old[0], *new])[part]
        if is_scaled and old.dtype.kind != "f":  # it may be in codes or in values
            renewed[name] = None
        elif old.dtype.kind == "f" or np.array_equal(cast(new, old.dtype), new):
            renewed[name] = cast(new, old.dtype)
        else:  # a classic file has no unsigned type
            renewed[name] = new.astype(np.result_type(new, np.float32))
    return renewed
