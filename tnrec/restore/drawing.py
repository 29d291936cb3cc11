"""A mask that was drawn, as its author saw it. Masks of plain numbers are no drawings."""

from dataclasses import dataclass, replace

import numpy as np

from ..io import Raster
from ..io.arranging import axes_of, is_taken_apart, taken_apart
from ..io.conversion import full_scale
from ..io.raster import over_entries
from ..support.arrays import Array, Mask
from .paint import on_black

_COLOURS = 3
_VISIBLE = 32  # greys that stay under this look black, and are labels


@dataclass(frozen=True)
class Drawing:
    """A picture, a clip or a stack.

    Attributes
    ----------
    colours
        From 0 to 1, with rows and columns first and the channels last: one if it is grey.
    opacity
        From 0 to 1, if it has an alpha channel.
    colour_axis
        Where the raster has the channels, if it is in colour.
    """

    raster: Raster
    colours: Array
    opacity: Array | None
    colour_axis: int | None

    @classmethod
    def of(cls, raster: Raster) -> "Drawing | None":
        raster = taken_apart(raster)
        if not is_picture(raster):
            return None
        axis = colour_axis_of(raster)
        values = raster.data[..., None] if axis is None else np.moveaxis(raster.data, axis, -1)
        if (values == values[..., :1]).all():
            values = values[..., :1]
        if raster.no_data and values.shape[-1] == 1:  # classes of a map, beside a marker
            return None
        alpha = _alpha(raster, axis)
        if not (_is_visible(values) or (alpha is not None and _is_paint(alpha))):
            return None
        opacity = None if alpha is None else _shares(alpha)
        return cls(raster, _shares(values), opacity, axis)

    @property
    def is_lossy(self) -> bool:
        return self.raster.origin.maybe_lossy

    @property
    def is_transparent(self) -> bool:
        return self.opacity is not None and bool(np.ptp(self.opacity) or not self.opacity.any())

    def seen(self, *, marks_holes: bool) -> Array:
        """The colours, on black where it is transparent."""
        if self.opacity is None or not self.is_transparent:
            return self.colours
        return on_black(self.colours, self.opacity, marks_holes=marks_holes)

    def marking(self, channels: Mask) -> Raster:
        """The raster with these values, which have their channels last: one marks all bands."""
        if self.colour_axis is None:
            return replace(self.raster, data=channels[..., 0])
        return replace(self.raster, data=np.moveaxis(channels, -1, self.colour_axis))


def is_picture(raster: Raster) -> bool:
    """Whether its format can hold a drawing."""
    return (kind := raster.origin.traits).picture or kind.pages or kind.folder


def colour_axis_of(raster: Raster) -> int | None:
    """Three grey images in a folder are not seen as one in colour."""
    axes = axes_of(raster)
    axis = axes.find("band") if axes.roles else None
    is_stack = raster.origin.traits.folder and not is_taken_apart(raster)
    return None if axis is None or is_stack or axes.shape[axis] != _COLOURS else axis


def _alpha(raster: Raster, colour_axis: int | None) -> Array | None:
    """Of a folder, and of a TIFF with an unusual alpha, only full transparency is known."""
    is_masked_by_alpha = raster.origin.traits.folder or "opacity" in raster.metadata
    if raster.masked is None or not is_masked_by_alpha:
        return raster.alpha
    masked = over_entries(raster.masked, raster)
    return ~np.asarray(masked if colour_axis is None else masked.all(axis=colour_axis))


def _is_visible(values: Array) -> bool:
    low, high = values.min(), values.max()
    if values.dtype.kind == "f":
        return bool(0 <= low <= high <= 1)
    least = _VISIBLE if values.shape[-1] == 1 else 2
    return bool(low >= 0 and high >= least and full_scale(values))


def _is_paint(alpha: Array) -> bool:
    return alpha.dtype == bool or bool(alpha.max() > 1 and alpha.min() < alpha.max())


def _shares(values: Array) -> Array:
    """Of white, which is 255 for bytes. Wider types are often used only in part."""
    white = 255 if values.dtype == np.uint8 else float(values.max()) or 1
    return np.divide(values, white, dtype=np.float32)
