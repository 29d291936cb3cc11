"""A mask that was drawn, as its author saw it. Masks of plain numbers are no drawings."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.arranging import axes_of, is_taken_apart, taken_apart
from ..io.conversion import full_scale
from ..io.raster import over_entries
from ..support.arrays import Array, Mask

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


_DARK = 0.25  # a ground below this is black, and one above it white or grey
_NEAR_THE_TOP = 1 / 8  # of the range: resizing overshoots a level by less than this
_PLAIN = 0.05  # how far a plain colour may vary
_FEW = 0.1  # white pixels for each that is neither white nor black

# Where a lossy codec is involved, as shares of full paint:
_BEYOND_RINGING = 0.2
_FAINTEST = 1 / 32
_RIM_WIDTH = 4  # pixels around clear paint, in which the faintest counts too
_STRAY = 0.05  # half-painted pixels for each pixel of an edge, up to which the edge is hard


def on_black(colours: Array, opacity: Array, *, marks_holes: bool) -> Array:
    """Paint of any colour on a transparent ground becomes white. A drawing keeps its colours.

    Black beside other colours may be paint or their ground. In doubt it is taken to be missing.
    """
    shares = opacity[..., None]
    solid = colours[opacity == opacity.max()]
    ground = max(np.count_nonzero((abs(solid - end) < _PLAIN).all(axis=-1)) for end in (0, 1))
    least = max(len(solid) // 2, int(np.count_nonzero(opacity == 0)) if marks_holes else 0)
    is_drawing = least < ground < len(solid) or is_mosaic(colours * shares)
    return colours * shares if is_drawing else shares


def lightness(picture: Array) -> Array:
    """One level for each pixel, such that paint of any colour lies as far from its ground."""
    least, most = picture.min(axis=-1), picture.max(axis=-1)
    black, white = np.count_nonzero(most <= _DARK), np.count_nonzero(least > _DARK)
    if not (black or white):
        raise InputError(
            "has no black, white or transparent ground, so its colours could mean either side; "
            "paint it on one"
        )
    level: Array = most if black > white else least
    return level


def is_white(level: Array, *, is_lossy: bool) -> Mask:
    """Where the level is at its top. Anything less is partly painted."""
    low, high = level.min(), level.max()
    if low == high:
        return np.asarray(level > _DARK)
    tops, counts = np.unique(
        level[level >= high - _NEAR_THE_TOP * (high - low)], return_counts=True
    )
    top = tops[counts.argmax()]
    return ~_beyond_ringing((top - level) / (top - low)) if is_lossy else np.asarray(level >= top)


def lacks_a_ground(level: Array, white: Mask) -> bool:
    """Whether most of it lies between its ends, as a photo does."""
    between = np.count_nonzero(~white & (level > level.min() + _PLAIN * np.ptp(level)))
    return bool(between > level.size / 2 and np.count_nonzero(white) < _FEW * between)


def _beyond_ringing(paint: Array) -> Mask:
    """A soft edge is told from a codec's ripples by the paint beside it."""
    from scipy.ndimage import binary_dilation  # slow to import

    half: Mask = paint > 1 / 2
    edges = sum(np.count_nonzero(np.diff(half, axis=axis)) for axis in (0, 1))
    clear = paint > _BEYOND_RINGING
    if np.count_nonzero(clear & (paint < 1 - _BEYOND_RINGING)) <= _STRAY * edges:
        return half
    around = np.ones((3, 3) + (1,) * (paint.ndim - 2), bool)
    return np.asarray(binary_dilation(clear, around, _RIM_WIDTH, mask=paint > _FAINTEST))


# Not all: the edge of a hole is often blurred, or drawn a little too wide in the mask.
SHARE_OF_A_FILL = 0.9

_SHARE_IN_A_SCENE = 0.25  # more entries of one value are rare in undamaged data
_PURE = 0.25  # how far a channel that is on or off may lie from its end
_NEIGHBOURS = (
    (np.s_[:-1], np.s_[1:]),
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:-1, :-1], np.s_[1:, 1:]),
    (np.s_[:-1, 1:], np.s_[1:, :-1]),
)


def is_mosaic(picture: Array) -> bool:
    """Whether pure colours change from pixel to pixel, as a Bayer pattern or random entries do."""
    is_on = picture > picture.max() / 2
    coloured = np.ptp(picture, axis=-1) > picture.max() / 2
    is_pure = (abs(picture[coloured] / picture.max(initial=1e-9) - is_on[coloured]) < _PURE).all(
        axis=-1
    )
    codes = np.packbits(is_on, axis=-1)[..., 0] * coloured
    if np.unique(codes[coloured]).size < 2 or is_pure.mean() < 1 / 2:
        return False
    # Even along the thinnest stroke, each pixel is followed by one of its own colour.
    lead = 0
    for here, beside in _NEIGHBOURS:
        alike = (codes[here] == codes[beside])[coloured[here] & coloured[beside]]
        lead += 2 * np.count_nonzero(alike) - alike.size
    return bool(lead < np.count_nonzero(coloured) / 2)


def shows_in(data: Array, known: Mask) -> bool:
    """Whether the data, bands first, is damaged in just the channels that the colours mark."""
    coloured = known.any(axis=0) & ~known.all(axis=0)
    return bool(
        coloured.any()
        and constant_share(data, coloured & ~known) >= SHARE_OF_A_FILL
        and constant_share(data, coloured & known) < _SHARE_IN_A_SCENE
    )


def constant_share(data: Array, where: Mask) -> float:
    """The share of these entries that hold one value per band, since a fill may be a colour."""
    alike = 0
    for band, chosen in zip(data, where, strict=True):
        alike += np.unique(band[chosen], return_counts=True)[1].max(initial=0)
    return float(alike / np.count_nonzero(where))
