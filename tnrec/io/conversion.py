"""Fit values into the types that a format stores, and say what the format will not keep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError
from ..support.arrays import Array
from .raster import Raster
from .registry import Format

_EXACT_FORMATS = "write .tif, .npy, .mat or .hdr"
_FLOAT32_ERROR = 1e-6
_KEPT_FROM_THE_SOURCE = {"other variables", "coordinates and attributes"}
_OF_DISPLAY = ("colour model", "look-up table")


@dataclass(frozen=True)
class Conversion:
    """Multiply by `gain`, then store as `dtype`. `loss` says what that costs, if anything."""

    dtype: np.dtype[Any]
    gain: float = 1
    loss: str | None = None

    def __call__(self, values: Array) -> Array:
        return cast(values if self.gain == 1 else values * np.float64(self.gain), self.dtype)


@dataclass(frozen=True)
class Ceiling:
    """The storage of whole numbers that stop short of their type's largest, as 12 bits do."""

    largest: int

    @property
    def limits(self) -> tuple[float, float]:
        return 0, self.largest

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        low, high = self.limits
        while high in markers:
            high -= 1
        return np.asarray(np.clip(np.rint(values, dtype=np.float64), low, high))


def cast(values: Array, dtype: DTypeLike) -> Array:
    """Change type by rounding and clipping, never by wrapping round."""
    target: np.dtype[Any] = np.dtype(dtype)
    if np.can_cast(values.dtype, target):
        return values.astype(target, copy=False)
    if target.kind == "b":
        return values >= 0.5
    if target.kind == "f":
        largest = np.finfo(target).max
        return np.asarray(np.clip(values, -largest, largest), target)
    limits = np.iinfo(target)
    # The largest 64-bit integers round up, out of range, as floats.
    top = limits.max if float(limits.max) == limits.max else np.nextafter(float(limits.max), 0)
    return np.asarray(np.clip(np.rint(values, dtype=np.float64), limits.min, top), target)


def full_scale(values: Array) -> float | None:
    """The value of white, if `values` are on one of the usual scales of a picture.

    Floats may overshoot a little, as a recovery does.
    """
    if values.dtype in (np.uint8, np.uint16):
        return float(np.iinfo(values.dtype).max)
    low, high = float(values.min()), float(values.max())
    if values.dtype.kind in "iu":
        return next((white for white in (255.0, 65535.0) if low >= 0 and high <= white), None)
    if low < -0.25 * high:
        return None
    if high <= 1.5:
        return 1.0
    whole = bool((values == np.rint(values)).all())
    if high < 32 and not whole:  # a measurement, which rounding would ruin
        return None
    margin = 1 if whole else 1.25
    return next((white for white in (255.0, 65535.0) if high <= margin * white), None)


def conversion_for(data: Array, kind: Format) -> Conversion:
    """Decide how `kind` is to store `data`, or raise `InputError` if it cannot."""
    if not kind.types or data.dtype.name in kind.types:
        return Conversion(data.dtype)
    if kind.picture:
        return _to_picture(data, kind)
    wider = next((name for name in kind.types if np.can_cast(data.dtype, name)), "float64")
    return Conversion(np.dtype(wider), loss=f"{kind.name} has no {data.dtype}, so it is {wider}")


def _to_picture(data: Array, kind: Format) -> Conversion:
    if not np.isfinite(data).all():
        raise InputError(f"{kind.name} cannot hold NaN or infinite entries; {_EXACT_FORMATS}")
    white = full_scale(data)
    if white is None:
        raise InputError(
            f"{kind.name} cannot hold {data.dtype} values from {data.min():g} to {data.max():g}; "
            f"{_EXACT_FORMATS}"
        )
    dtype = np.dtype("uint16" if white > 255 and "uint16" in kind.types else "uint8")
    top = np.iinfo(dtype).max
    how = "rounded and clipped" if white == top else f"scaled from 0-{white:g} to 0-{top}, rounded"
    loss = f"{data.dtype} is reduced to {8 * dtype.itemsize} bits, with a loss of precision: {how}"
    if data.dtype.kind in "iu" and white == top:
        loss = f"{kind.name} has no {data.dtype}, so it is {dtype}"
    return Conversion(dtype, top / white, loss)


def as_displayed(raster: Raster) -> tuple[Raster, list[str]]:
    """The raster as the grey or RGB that a viewer shows, and notes on what that changes."""
    show = raster.origin.format and raster.origin.traits.backend.as_displayed
    return show(raster) if show else (raster, [])


def may_be_displayed_otherwise(header: Raster) -> bool:
    """Whether `as_displayed` may change the values, judged without them."""
    origin = header.origin
    has_cause = origin.storage is not None or not header.metadata.keys().isdisjoint(_OF_DISPLAY)
    return bool(has_cause and origin.format and origin.traits.backend.as_displayed)


def losses_of(
    raster: Raster, kind: Format, convert: Conversion, extremes: Array | None = None
) -> list[str]:
    """Describe what the format will not keep of a raster that has been adapted to it.

    If `extremes` are given, they span the values, and the raster is only a header. Any alpha
    channel or mask is then assumed to matter.
    """
    is_header = extremes is not None
    losses = [convert.loss] if convert.loss else []
    present = list(raster.metadata)
    alpha = raster.alpha
    if alpha is not None and (is_header or alpha.min() < np.iinfo(alpha.dtype).max):
        present.append("alpha")
    if raster.no_data is not None:
        present.append("no-data value")
    if raster.masked is not None and (is_header or _mask_matters(raster)):
        present.append("mask")
    labels = {"item names": raster.item_names, "times": raster.times}
    present += [name for name, each in labels.items() if each is not None]
    is_own = raster.origin.traits == kind
    kept = kind.holds | (_KEPT_FROM_THE_SOURCE if is_own else set())
    values = raster.data if extremes is None else extremes
    if is_own and _loses_precision(raster, values):
        losses.append("new values are rounded and clipped to the decimals or packing of the file")
    if dropped := [name for name in present if name not in kept]:
        losses.append(f"not kept in {kind.name}: {', '.join(dropped)}")
    if "scale factor" in dropped:
        factor = raster.metadata["scale factor"]
        losses.append(f"the values are as stored: divide by {factor:g} for reflectance")
    elif "scales" in dropped or "offsets" in dropped:
        losses.append("the values are as stored, without their bands' scales and offsets")
    return losses


def _mask_matters(raster: Raster) -> bool:
    return bool((raster.missing != replace(raster, masked=None).missing).any())


def _loses_precision(raster: Raster, data: Array) -> bool:
    storage = raster.origin.storage
    if storage is None or raster.data.shape != raster.origin.shape:
        return False
    largest = np.abs(data[np.isfinite(data)], dtype=float).max(initial=0)
    near = storage.nearest(data, ())
    return not np.allclose(near, data, rtol=0, atol=_FLOAT32_ERROR * largest, equal_nan=True)
