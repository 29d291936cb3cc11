"""Read a mask file as its author meant it, and spread it over the data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..axes import Axes
from ..errors import InputError
from ..io import Raster
from ..io.arranging import alpha_as_band
from ..io.conversion import as_displayed
from ..io.raster import merge_grey, without_single_band
from ..support.arrays import Array, Mask, unrepeated
from ..support.wording import counted, describe_shape
from .alignment import broadcast_like, oriented_mask, read_companion
from .bands import Bands
from .painted import Drawing, is_mosaic, is_white, lacks_a_ground, lightness, shows_in
from .settings import Reporter


@dataclass(frozen=True)
class MaskFile:
    """A file that marks entries of `bands`. `is_inverted` says that it is non-zero at the holes.

    Unless it `sees_data`, the bands are only a large file's header.
    """

    path: Path
    flag: str
    is_inverted: bool
    bands: Bands
    axes: Axes
    to: Reporter
    sees_data: bool = True

    def read(self, variable: str | None) -> Array:
        """Its values in the shape of the good bands. Partly painted pixels are among the holes."""
        mask = oriented_mask(self._read(variable), self.bands.whole, self.name, self.to)
        drawing = Drawing.of(mask)
        if mask.alpha is not None and self._has_alpha_band(mask, drawing):
            mask = alpha_as_band(mask)
            drawing = Drawing.of(mask)
        if drawing is None:
            return self.bands.select(self._spread(self._numbers(mask)))
        is_non_zero = unrepeated(self._known(drawing)) != self.is_inverted
        return self.bands.select(np.broadcast_to(is_non_zero, self.axes.shape))

    @property
    def name(self) -> str:
        return f"the mask {self.path.name}"

    @property
    def _band_count(self) -> int:
        axis = self.axes.find("band")
        return 1 if axis is None else self.axes.shape[axis]

    @contextmanager
    def reading(self, variable: str | None) -> Iterator[None]:
        """Put failures in terms of the mask and its flags."""
        flag, source = self.flag, self.bands.whole.origin.path
        variable_flag = "--mask-variable" if flag == "--mask" else f"{flag} FILE:VARIABLE"
        if variable is None and source and source.resolve() == self.path.resolve():
            raise InputError(f"it is its own {flag}; name the mask's array with {variable_flag}")
        try:
            yield
        except InputError as error:
            raise type(error)(f"the mask {error}".replace("--variable", variable_flag)) from error

    def misfit(self, mask: Raster) -> InputError:
        shape = mask.data.shape[:2] + tuple(each for each in mask.data.shape[2:] if each > 1)
        return InputError(
            f"{self.name} is {describe_shape(shape)} but the data is "
            f"{describe_shape(self.axes.shape)}; {_cure_for_shape(shape, self.axes.shape)}"
        )

    def _read(self, variable: str | None) -> Raster:
        with self.reading(variable):
            mask = read_companion(self.path, self.bands.whole, variable, "transparency")
            mask, _ = as_displayed(mask)
        for note in mask.notes:
            self.to.note(f"{self.name}: {note}")
        return mask

    def _has_alpha_band(self, mask: Raster, drawing: Drawing | None) -> bool:
        """Writers tag the last of two or four bands as alpha, unasked."""
        data = alpha_as_band(mask).data
        if data.shape[2] != self._band_count:
            return False
        return drawing is None or is_mosaic(np.moveaxis(data, 2, -1).astype(np.float32))

    def _numbers(self, mask: Raster) -> Raster:
        values = without_single_band(merge_grey(mask.data))
        if values.dtype != bool and (levels := np.unique(values[~np.isnan(values)]).size) > 2:
            self.to.warn(
                f"{self.name} has {levels} different values, not 2; all but 0 count alike. If "
                "they are a soft edge, save it as a picture from black to white"
            )
        return replace(mask, data=values, roles=mask.roles and mask.roles[: values.ndim])

    def _known(self, drawing: Drawing) -> Mask:
        seen = drawing.seen(marks_holes=self.is_inverted)
        if drawing.is_transparent:
            self.to.note(f"{self.name}: its transparent pixels count as zero")
        picture = 1 - seen if self.is_inverted else seen
        if seen.shape[-1] > 1:
            if (known := self._by_channel(drawing, seen, picture)) is not None:
                return known
            self.to.note(
                f"{self.name} is painted in colour, which marks whole pixels; "
                "to mark single bands, save it as .npy"
            )
        try:
            level = lightness(picture)
        except InputError as error:
            raise InputError(f"{self.name} {error}") from None
        return self._spread(
            drawing.marking(self._untouched(level, seen, drawing.is_lossy)[..., None])
        )

    def _by_channel(self, drawing: Drawing, seen: Array, picture: Array) -> Mask | None:
        """What is known if each channel marks its own band, provided that it does."""
        if is_mosaic(seen):
            known = picture > picture.max() / 2
            if not drawing.is_lossy:
                known = is_white(picture, is_lossy=False)
            self.to.note(f"each channel of {self.name} marks its own band")
            return self._spread(drawing.marking(known))
        axis, channels = self.axes.find("band"), (seen > 0) != self.is_inverted
        if axis is None or seen.shape[-1] != self._band_count or np.unique(seen).size != 2:
            return None
        known = self._spread(drawing.marking(channels))
        data = self.bands.whole.data
        if (channels != channels[..., :1]).any(axis=-1).all():
            why = "it has neither black nor white"
        elif self.sees_data and shows_in(np.moveaxis(data, axis, 0), np.moveaxis(known, axis, 0)):
            why = "the data holds a constant in just those bands"
        else:
            return None
        self.to.warn(
            f"each channel of {self.name} is taken to mark its own band, since {why}; to mark "
            "whole pixels, paint it in black and white"
        )
        return known

    def _untouched(self, level: Array, seen: Array, is_lossy: bool) -> Mask:
        known = is_white(level, is_lossy=is_lossy)
        if lacks_a_ground(level, known):
            self.to.warn(
                f"{self.name} has no plain ground, so all but black counts alike; paint it in one "
                "colour, on black, white or a transparent layer"
            )
            return np.asarray(seen.any(axis=-1) != self.is_inverted)
        partly = np.count_nonzero(~known & (level > level.min()))
        if is_lossy and partly:
            self.to.warn(
                f"{self.name} may be blurred by lossy compression, so its edges are estimated; "
                "PNG and GIF keep them exactly"
            )
        elif partly:
            say = self.to.warn if partly > level.size / 2 else self.to.note
            say(f"{self.name} has {counted(partly, 'partly painted pixel')}, taken as fully masked")
        return known

    def _spread(self, mask: Raster) -> Array:
        if (values := broadcast_like(mask, self.bands.whole, self.axes)) is None:
            raise self.misfit(mask)
        return values


def _cure_for_shape(mask: tuple[int, ...], data: tuple[int, ...]) -> str:
    if mask[:2] == data[1::-1] != data[:2]:
        return "turn or transpose the mask to match the data as it is displayed"
    if len(data) > 3:
        return "give one picture for all frames, or a mask of that shape with or without the bands"
    if mask == data[1:]:
        return "if the data has its bands first, pass --channel-axis 0, or for frames --layout"
    return "give a mask of that shape, or of its rows and columns"
