"""Read a mask file as its author meant it, and give it window by window in the data's shape.

A mask that fits in memory is interpreted in full: see `painted`. A larger one is read in windows,
and must be plain: numbers, or a picture from black to white.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ..axes import Axes
from ..errors import InputError
from ..io import Raster
from ..io.arranging import alpha_as_band
from ..io.backend import Reader
from ..io.conversion import as_displayed
from ..io.options import ReadOptions
from ..io.raster import merge_grey, without_single_band
from ..io.reading import open_file
from ..io.registry import format_of
from ..support.arrays import Array, Mask, unrepeated
from ..support.windows import Window, shape_of, tiling
from ..support.wording import counted, describe_shape
from .alignment import (
    AxisMap,
    broadcast_like,
    match_axes,
    oriented_mask,
    read_companion,
    reversed_axes,
    with_data_axes,
)
from .painted import (
    PaintedMask,
    colour_axis_of,
    is_damaged_by_channel,
    is_mosaic,
    is_white,
    lacks_background,
    lightness,
    may_be_painted,
)
from .settings import Reporter

ZERO, NON_ZERO, NAN = 0, 1, 2  # what a mask gives for each entry

_BYTES_TO_INTERPRET = 16  # for each entry of a mask that is read whole
_GREY = 0.25  # of the range: a lossy codec tints a grey by less
_VARIABLE_ARGUMENT = re.compile(r"`variable(=[^`]*)?`")


@dataclass(frozen=True)
class HeldMask:
    """A mask in memory. Its `codes` have the data's axes, of length 1 where they repeat."""

    path: Path
    codes: Array

    def read(self, window: Window) -> Array:
        """`ZERO`, `NON_ZERO` or `NAN` for each entry in this window of the data."""
        sides = zip(window, self.codes.shape, strict=True)
        own = tuple(part if side > 1 else slice(1) for part, side in sides)
        return np.broadcast_to(self.codes[own], shape_of(window))


@dataclass(frozen=True)
class WindowedMask:
    """A mask that is read from its file as it is needed.

    Attributes
    ----------
    shape
        The part of the file that is read: of a grey picture, one channel.
    flipped
        Its axes that run the other way than the data's.
    threshold
        The value above which a picture counts as non-zero. `None` for plain numbers.
    """

    path: Path
    reader: Reader
    shape: tuple[int, ...]
    axis_map: AxisMap
    flipped: tuple[int, ...]
    threshold: float | None

    def read(self, window: Window) -> Array:
        """`ZERO`, `NON_ZERO` or `NAN` for each entry in this window of the data."""
        own = [slice(0, 1)] * len(self.shape)
        for axis, data_axis in self.axis_map.items():
            if (side := self.shape[axis]) > 1:
                start, stop = window[data_axis].start, window[data_axis].stop
                is_flipped = axis in self.flipped
                own[axis] = slice(side - stop, side - start) if is_flipped else slice(start, stop)
        codes = _codes(np.flip(self.reader.read(tuple(own)).data, self.flipped), self.threshold)
        return np.broadcast_to(with_data_axes(codes, self.axis_map, len(window)), shape_of(window))


DataMask: TypeAlias = HeldMask | WindowedMask


class _ColourRange(NamedTuple):
    """The range of a window of a picture, and the largest difference between a pixel's channels."""

    low: float
    high: float
    tint: float
    is_mosaic: bool


@dataclass(frozen=True)
class MaskFile:
    """A file that marks entries of the data.

    Attributes
    ----------
    argument
        The setting that names it: `mask` or `keep_missing`.
    marks_holes
        Whether it is non-zero at the holes, rather than at what is observed.
    data
        The data, or only its header if there is a `room`.
    room
        The bytes that the mask may take. `None` if the data is in memory.
    """

    path: Path
    argument: str
    marks_holes: bool
    data: Raster
    axes: Axes
    room: float | None
    reporter: Reporter

    def open(self, variable: str | None) -> DataMask:
        if self.room is not None and not format_of(self.path).table:  # a table has no windows
            options = ReadOptions(variable, None, None, "transparency", "none", room=self.room)
            with self._reading(variable):
                reader = open_file(self.path, options)
            if reader.header().data.size * _BYTES_TO_INTERPRET > self.room:
                return self._in_windows(reader, self.room)
        return HeldMask(self.path, _codes(unrepeated(self._read_whole(variable))))

    @property
    def _name(self) -> str:
        return f"the mask {self.path.name}"

    @property
    def _band_count(self) -> int:
        return self.axes.length("band")

    @contextmanager
    def _reading(self, variable: str | None) -> Iterator[None]:
        """Word a reader's failures in terms of the mask and its arguments."""
        own = "`mask_variable`" if self.argument == "mask" else f"`{self.argument}=FILE:VARIABLE`"
        source = self.data.origin.path
        if variable is None and source and source.resolve() == self.path.resolve():
            raise InputError(f"it is its own `{self.argument}`; name the mask's array with {own}")
        try:
            yield
        except InputError as error:
            raise type(error)(_VARIABLE_ARGUMENT.sub(own, f"the mask {error}")) from error

    def _note_all(self, notes: list[str]) -> None:
        for note in notes:
            self.reporter.note(f"{self._name}: {note}")

    def _warn_of_blur(self) -> None:
        self.reporter.warn(
            f"{self._name} may be blurred by lossy compression, so its edges are estimated; "
            "PNG and GIF keep them exactly"
        )

    def _shape_error(self, mask: Raster) -> InputError:
        shape = mask.data.shape[:2] + tuple(each for each in mask.data.shape[2:] if each > 1)
        return InputError(
            f"{self._name} is {describe_shape(shape)} but the data is "
            f"{describe_shape(self.axes.shape)}; {_advice_on_shape(shape, self.axes.shape)}"
        )

    # A mask that is read whole

    def _read_whole(self, variable: str | None) -> Array:
        """Its values, broadcast to the data's shape. Partly painted pixels count as holes."""
        with self._reading(variable):
            mask, _ = as_displayed(read_companion(self.path, self.data, variable, "transparency"))
        self._note_all(mask.notes)
        mask = oriented_mask(mask, self.data, self._name, self.reporter)
        painted = PaintedMask.of(mask)
        if mask.alpha is not None and self._alpha_is_a_band(mask, painted):
            mask = alpha_as_band(mask)
            painted = PaintedMask.of(mask)
        if painted is None:
            return self._broadcast(self._as_numbers(mask))
        is_non_zero = unrepeated(self._unpainted(painted)) != self.marks_holes
        return np.broadcast_to(is_non_zero, self.axes.shape)

    def _alpha_is_a_band(self, mask: Raster, painted: PaintedMask | None) -> bool:
        """Image writers tag the last of two or four bands as alpha by default."""
        data = alpha_as_band(mask).data
        if data.shape[2] != self._band_count:
            return False
        return painted is None or is_mosaic(np.moveaxis(data, 2, -1).astype(np.float32))

    def _as_numbers(self, mask: Raster) -> Raster:
        values = without_single_band(merge_grey(mask.data))
        if values.dtype != bool and (levels := np.unique(values[~np.isnan(values)]).size) > 2:
            self.reporter.warn(
                f"{self._name} has {levels} different values, not 2; all but 0 count alike. If "
                "they are a soft edge, save it as a picture from black to white"
            )
        return replace(mask, data=values, roles=mask.roles and mask.roles[: values.ndim])

    def _unpainted(self, painted: PaintedMask) -> Mask:
        """The entries of the data that a painted mask does not mark as holes."""
        colours = painted.flattened(marks_holes=self.marks_holes)
        if painted.is_transparent:
            self.reporter.note(f"{self._name}: its transparent pixels count as zero")
        picture = 1 - colours if self.marks_holes else colours
        if colours.shape[-1] > 1:
            if (known := self._unpainted_by_channel(painted, colours, picture)) is not None:
                return known
            self.reporter.note(
                f"{self._name} is painted in colour, which marks whole pixels; "
                "to mark single bands, save it as .npy"
            )
        try:
            level = lightness(picture)
        except InputError as error:
            raise InputError(f"{self._name} {error}") from None
        pixels = self._unpainted_pixels(level, colours, painted.is_lossy)
        return self._broadcast(painted.with_channels(pixels[..., None]))

    def _unpainted_by_channel(
        self, painted: PaintedMask, colours: Array, picture: Array
    ) -> Mask | None:
        """The same, if each channel evidently marks its own band. Otherwise `None`."""
        if is_mosaic(colours):
            known = picture > picture.max() / 2
            if not painted.is_lossy:
                known = is_white(picture, is_lossy=False)
            self.reporter.note(f"each channel of {self._name} marks its own band")
            return self._broadcast(painted.with_channels(known))
        axis, channels = self.axes.find("band"), (colours > 0) != self.marks_holes
        if axis is None or colours.shape[-1] != self._band_count or np.unique(colours).size != 2:
            return None
        known = self._broadcast(painted.with_channels(channels))
        bands_first = (np.moveaxis(each, axis, 0) for each in (self.data.data, known))
        if (channels != channels[..., :1]).any(axis=-1).all():
            why = "it has neither black nor white"
        elif self.room is None and is_damaged_by_channel(*bands_first):
            why = "the data holds a constant in just those bands"
        else:
            return None
        self.reporter.warn(
            f"each channel of {self._name} is taken to mark its own band, since {why}; to mark "
            "whole pixels, paint it in black and white"
        )
        return known

    def _unpainted_pixels(self, level: Array, colours: Array, is_lossy: bool) -> Mask:
        known = is_white(level, is_lossy=is_lossy)
        if lacks_background(level, known):
            self.reporter.warn(
                f"{self._name} has no plain ground, so all but black counts alike; paint it in one "
                "colour, on black, white or a transparent layer"
            )
            return np.asarray(colours.any(axis=-1) != self.marks_holes)
        partly = np.count_nonzero(~known & (level > level.min()))
        if is_lossy and partly:
            self._warn_of_blur()
        elif partly:
            say = self.reporter.warn if partly > level.size / 2 else self.reporter.note
            pixels = counted(partly, "partly painted pixel")
            say(f"{self._name} has {pixels}, taken as fully masked")
        return known

    def _broadcast(self, mask: Raster) -> Array:
        if (values := broadcast_like(mask, self.data, self.axes)) is None:
            raise self._shape_error(mask)
        return values

    # A mask that is read in windows

    def _in_windows(self, reader: Reader, room: float) -> WindowedMask:
        header = reader.header()
        self._note_all(header.notes)
        flipped = reversed_axes(header, self.data)
        is_turned = oriented_mask(header, self.data, self._name, self.reporter) is not header
        if is_turned and not flipped:
            raise InputError(
                f"{self._name} is too large to be turned; save it as the data is shown"
            )
        threshold = None
        if may_be_painted(header):
            header, threshold = self._thresholded(reader, room)
        if (axis_map := match_axes(header, self.axes)) is None:
            raise self._shape_error(header)
        return WindowedMask(self.path, reader, header.data.shape, axis_map, flipped, threshold)

    def _thresholded(self, reader: Reader, room: float) -> tuple[Raster, float | None]:
        """Scan a picture. Return the header of the channels that count, and their threshold.

        The threshold makes partly painted pixels count as holes.
        """
        header = reader.header()
        axis = colour_axis_of(header)
        units = [side if each == axis else 1 for each, side in enumerate(reader.shape)]
        windows = tiling(reader.shape, units, reader.order, room / _BYTES_TO_INTERPRET)
        ranges = [self._colour_range(reader.read(window), axis) for window in windows]
        low, high = min(each.low for each in ranges), max(each.high for each in ranges)
        most_tinted = max(ranges, key=lambda each: each.tint)
        is_coloured = most_tinted.tint > _GREY * (high - low)
        if axis is not None and not is_coloured:
            first_channel = np.moveaxis(np.moveaxis(header.data, axis, 0)[:1], 0, axis)
            header = replace(header, data=first_channel)

        ends = np.array([[low, high]], header.data.dtype)
        painted = PaintedMask.of(replace(header, data=ends, roles=None, alpha=None, masked=None))
        if painted is None or low == high:
            return header, None
        if is_coloured and not most_tinted.is_mosaic:
            raise self._not_plain("is painted in colour")
        if painted.is_lossy:
            self._warn_of_blur()
            return header, (low + high) / 2
        just_under_white = float(np.nextafter(np.float32(high), np.float32(0)))
        return header, low if self.marks_holes else just_under_white

    def _colour_range(self, raster: Raster, colour_axis: int | None) -> _ColourRange:
        if raster.alpha is not None and (np.ptp(raster.alpha) or not raster.alpha.any()):
            raise self._not_plain("is transparent in places")
        values: Array = raster.data.view(np.uint8) if raster.data.dtype == bool else raster.data
        low, high = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
        if colour_axis is None:
            return _ColourRange(low, high, 0, is_mosaic=False)
        picture = np.moveaxis(values, colour_axis, -1)
        tint = float(np.ptp(picture, axis=-1).max())
        return _ColourRange(low, high, tint, tint > _GREY * (high - low) and is_mosaic(picture))

    def _not_plain(self, fault: str) -> InputError:
        return InputError(
            f"{self._name} {fault}, and is too large to be judged whole; save it in black and "
            "white, or as 0 and 1, or allow more `memory`"
        )


def _codes(values: Array, threshold: float | None = None) -> Array:
    codes: Array = (values != 0 if threshold is None else values > threshold).view(np.uint8)
    if values.dtype.kind == "f":
        codes[np.isnan(values)] = NAN
    return codes


def _advice_on_shape(mask: tuple[int, ...], data: tuple[int, ...]) -> str:
    if mask[:2] == data[1::-1] != data[:2]:
        return "turn or transpose the mask to match the data as it is displayed"
    if len(data) > 3:
        return "give one picture for all frames, or a mask of that shape with or without the bands"
    if mask == data[1:]:
        return "if the data has its bands first, pass `channel_axis=0`, or for frames `layout`"
    return "give a mask of that shape, or of its rows and columns"
