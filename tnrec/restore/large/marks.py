"""A mask, a window at a time. It may be as large as the data."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...io import Raster
from ...io.backend import InMemory, Reader
from ...io.options import ReadOptions
from ...io.reading import open_file
from ...io.registry import format_of
from ...support.arrays import Array, Mask, unrepeated
from ...support.windows import Window, shape_of, tiling
from ..alignment import AxisMap, match_axes, oriented_mask, reversed_axes, with_data_axes
from ..masks import MaskFile
from ..missing import holds_nan
from ..painted import Drawing, colour_axis_of, is_mosaic, is_picture

_BYTES_TO_INTERPRET = 16  # for each entry of a drawing that is read whole
_PURE = 0.25  # of the range: a lossy codec tints a grey by less


@dataclass(frozen=True)
class Marks:
    """Where a file is non-zero, or else over a `threshold`.

    Attributes
    ----------
    shape
        The part of the file that is read: one channel is enough of a grey picture.
    mirrored
        Its axes that run the other way than the data's.
    """

    path: Path
    reader: Reader
    shape: tuple[int, ...]
    places: AxisMap
    mirrored: tuple[int, ...] = ()
    threshold: float | None = None

    @classmethod
    def of(cls, file: MaskFile, variable: str | None, room: float) -> "Marks":
        """A small file means all that it does in any restore. A large one must be plain."""
        if format_of(file.path).table:  # it has no windows
            return cls._held_whole(file, variable)
        with file.reading(variable):
            reader = open_file(
                file.path,
                ReadOptions(variable, alpha="transparency", pixel_order="none", room=room),
            )
        header = reader.header()
        if header.data.size * _BYTES_TO_INTERPRET <= room:
            return cls._held_whole(file, variable)

        mirrored = reversed_axes(header, file.bands.whole)
        is_turned = oriented_mask(header, file.bands.whole, file.name, file.to) is not header
        if is_turned and not mirrored:
            raise InputError(f"{file.name} is too large to be turned; save it as the data is shown")
        header, threshold = _as_drawn(reader, file, room)
        if (places := match_axes(header, file.axes)) is None:
            raise file.misfit(header)
        return cls(file.path, reader, header.data.shape, places, mirrored, threshold)

    @classmethod
    def _held_whole(cls, file: MaskFile, variable: str | None) -> "Marks":
        values = unrepeated(file.read(variable))
        as_it_is = {axis: axis for axis in range(values.ndim)}
        return cls(file.path, InMemory(Raster(values.copy())), values.shape, as_it_is)

    def at(self, window: Window, *, refuses_nan: bool) -> Mask:
        """For a window of the data. NaN counts as zero."""
        own = [slice(0, 1)] * len(self.shape)
        for axis, place in self.places.items():
            if (side := self.shape[axis]) > 1:
                start, stop = window[place].start, window[place].stop
                is_mirrored = axis in self.mirrored
                own[axis] = slice(side - stop, side - start) if is_mirrored else slice(start, stop)
        values = np.flip(self.reader.read(tuple(own)).data, self.mirrored)
        marked = values != 0 if self.threshold is None else values > self.threshold
        if values.dtype.kind == "f" and (unstated := np.isnan(values)).any():
            if refuses_nan:
                raise holds_nan(self.path.name)
            marked &= ~unstated
        return np.broadcast_to(with_data_axes(marked, self.places, len(window)), shape_of(window))


class _Look(NamedTuple):
    """The range of a picture, and how far apart the channels of one pixel are at most."""

    low: float
    high: float
    tint: float
    is_mosaic: bool


def _as_drawn(reader: Reader, file: MaskFile, room: float) -> tuple[Raster, float | None]:
    """The header of what counts, and its threshold. Partly painted pixels are among the holes."""
    header = reader.header()
    if not is_picture(header):
        return header, None
    axis = colour_axis_of(header)
    units = [side if each == axis else 1 for each, side in enumerate(reader.shape)]
    windows = tiling(reader.shape, units, reader.order, room / _BYTES_TO_INTERPRET)
    looks = [_look(reader.read(window), axis, file) for window in windows]
    low, high = min(each.low for each in looks), max(each.high for each in looks)
    tinted = max(looks, key=lambda each: each.tint)
    if axis is not None and tinted.tint <= _PURE * (high - low):
        header = replace(header, data=np.moveaxis(np.moveaxis(header.data, axis, 0)[:1], 0, axis))

    ends = np.array([[low, high]], header.data.dtype)
    drawing = Drawing.of(replace(header, data=ends, roles=None, alpha=None, masked=None))
    if drawing is None or low == high:
        return header, None
    if tinted.tint > _PURE * (high - low) and not tinted.is_mosaic:
        raise _not_plain(file, "is painted in colour")
    if drawing.is_lossy:
        file.to.warn(f"{file.name} may be blurred by lossy compression, so its edges are estimated")
        return header, (low + high) / 2
    just_under_white = float(np.nextafter(np.float32(high), np.float32(0)))
    return header, low if file.is_inverted else just_under_white


def _look(raster: Raster, colour_axis: int | None, file: MaskFile) -> _Look:
    if raster.alpha is not None and (np.ptp(raster.alpha) or not raster.alpha.any()):
        raise _not_plain(file, "is transparent in places")
    values: Array = raster.data.view(np.uint8) if raster.data.dtype == bool else raster.data
    low, high = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
    if colour_axis is None:
        return _Look(low, high, 0, is_mosaic=False)
    picture = np.moveaxis(values, colour_axis, -1)
    tint = float(np.ptp(picture, axis=-1).max())
    return _Look(low, high, tint, tint > _PURE * (high - low) and is_mosaic(picture))


def _not_plain(file: MaskFile, fault: str) -> InputError:
    return InputError(
        f"{file.name} {fault}, and is too large to be judged whole; save it in black and white, "
        "or as 0 and 1, or allow more --memory"
    )
