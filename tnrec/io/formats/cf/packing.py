"""How a variable stores its values: the CF conventions for packing, gaps and valid ranges."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ....support.arrays import Array, Mask
from ...conversion import cast

_MARKER_ATTRIBUTES = ("_FillValue", "missing_value")
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_DECODED_BY_XARRAY = ("scale_factor", "add_offset", "_Unsigned", *_MARKER_ATTRIBUTES)
_ATTRIBUTES = (*_DECODED_BY_XARRAY, *_RANGE_ATTRIBUTES)


def is_packed(attributes: Mapping[Hashable, Any]) -> bool:
    """Whether a variable's attributes say how its codes are to be read."""
    return any(name in attributes for name in _ATTRIBUTES)


def without_packing(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that stay true of other values on the same coordinates."""
    return {k: v for k, v in attributes.items() if k not in (*_ATTRIBUTES, "actual_range")}


@dataclass(frozen=True)
class Packing:
    """A value is `offset + scale * code`, with a code of `dtype` from `low` to `high`.

    Attributes
    ----------
    markers
        The codes that mean "missing".
    declares_marker
        Otherwise only the library's default for what was never written does.
    attributes
        Those that xarray needs to decode it.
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
        cls, stored: np.dtype[Any], attributes: Mapping[Hashable, Any], unwritten: Any = None
    ) -> Self:
        """From a variable's type in the file, its attributes, and the library's fill value."""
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
        if "_FillValue" not in attributes and stored.itemsize > 1 and unwritten is not None:
            markers += np.array([unwritten], stored).view(dtype).tolist()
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

    def is_marker(self, stored: Array) -> Mask:
        return np.isin(self._codes_in(stored), self.markers)

    def is_invalid(self, stored: Array) -> Mask:
        """Where a finite code that is no marker lies outside the valid range."""
        codes = self._codes_in(stored)
        found: Mask = ((codes < self.low) | (codes > self.high)) & np.isfinite(codes)
        return found & ~self.is_marker(stored)

    def pack(self, values: Array, markers: tuple[float, ...] = ()) -> Array:
        """The nearest codes that are valid, and neither the file's markers nor these values."""
        exact = (np.asarray(values, float) - self.offset) / self.scale
        is_gap = np.isnan(exact)
        codes = cast(np.clip(np.where(is_gap, self.low, exact), self.low, self.high), self.dtype)
        if self.dtype.kind != "f":
            taken = [*self.markers, *np.rint((np.array(markers) - self.offset) / self.scale)]
            landed = np.isin(codes, taken)
            goes_down = ((exact < codes) & (codes > self.low)) | (codes >= self.high)
            for _ in taken:
                codes[landed] = codes[landed] + np.where(goes_down[landed], -1, 1)
                landed &= np.isin(codes, taken)
        if is_gap.any():
            codes[is_gap] = self.gap_code
        return codes

    @property
    def gap_code(self) -> float:
        if self.dtype.kind == "f" and not self.declares_marker:
            return np.nan
        if self.markers:
            return self.markers[0]
        limits = np.iinfo(self.dtype)  # a code outside the valid range, if there is one
        return limits.max if self.high < limits.max else limits.min

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """`values` as they will read once they are written."""
        near = self.offset + self.scale * self.pack(values, markers).astype(float)
        return np.where(np.isnan(values), np.nan, near)

    def _codes_in(self, stored: Array) -> Array:
        return stored.astype(stored.dtype.newbyteorder("="), copy=False).view(self.dtype)
