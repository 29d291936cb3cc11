"""Fit values into the types that a format stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError
from ..support.arrays import Array
from .formats import Format

_EXACT_FORMATS = "write .tif, .npy, .mat or .hdr"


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
