"""Interpret a mask that was painted in an image editor, as opposed to one of plain numbers.

It may have soft edges, compression artefacts, transparency or colours. Colours mark either whole
pixels or, channel by channel, single bands.

A *picture* here runs from 0 to 1, with rows and columns first and its channels last. White is the
colour of what is observed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.arranging import axes_of, is_taken_apart, taken_apart
from ..io.conversion import full_scale
from ..io.raster import over_entries
from ..support.arrays import Array, Mask

# The share of a hole's entries that hold its fill value. It is under 1, since the edge of a hole is
# often blurred, or drawn a little too wide in the mask.
CONSTANT_FILL_SHARE = 0.9

_RGB = 3
_VISIBLE = 32  # greys that stay under this look black, and so are class labels
_DARK = 0.25  # a background below this is black, and one above it white or grey
_NEAR_THE_TOP = 1 / 8  # of the range: resampling overshoots a level by less than this
_PLAIN = 0.05  # how far a plain colour may vary
_FEW_WHITE = 0.1  # white pixels for each that is neither white nor black

# For lossy codecs, as shares of full paint:
_ABOVE_RINGING = 0.2
_FAINTEST = 1 / 32
_RIM_WIDTH = 4  # pixels around clear paint, in which the faintest paint counts too
_STRAY = 0.05  # half-painted pixels for each pixel of an edge, up to which the edge is hard

# For colours:
_SHARE_IN_A_SCENE = 0.25  # undamaged data rarely has more entries of one value
_PURE = 0.25  # how far a channel that is on or off may lie from 1 or 0
_NEIGHBOURS = (
    (np.s_[:-1], np.s_[1:]),
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:-1, :-1], np.s_[1:, 1:]),
    (np.s_[:-1, 1:], np.s_[1:, :-1]),
)


@dataclass(frozen=True)
class PaintedMask:
    """A painted picture, clip or stack.

    Attributes
    ----------
    colours
        As a picture, with one channel if it is grey.
    opacity
        From 0 to 1, if it has an alpha channel.
    colour_axis
        The raster's axis of channels, if it is in colour.
    """

    raster: Raster
    colours: Array
    opacity: Array | None
    colour_axis: int | None

    @classmethod
    def of(cls, raster: Raster) -> "PaintedMask | None":
        """`None` if the raster holds plain numbers."""
        raster = taken_apart(raster)
        if not may_be_painted(raster):
            return None
        axis = colour_axis_of(raster)
        values = raster.data[..., None] if axis is None else np.moveaxis(raster.data, axis, -1)
        if (values == values[..., :1]).all():
            values = values[..., :1]
        if raster.no_data and values.shape[-1] == 1:  # a map of classes, with a no-data value
            return None
        alpha = _alpha(raster, axis)
        if not (_is_visible(values) or (alpha is not None and _is_paint(alpha))):
            return None
        opacity = None if alpha is None else _normalised(alpha)
        return cls(raster, _normalised(values), opacity, axis)

    @property
    def is_lossy(self) -> bool:
        return self.raster.origin.maybe_lossy

    @property
    def is_transparent(self) -> bool:
        return self.opacity is not None and bool(np.ptp(self.opacity) or not self.opacity.any())

    def flattened(self, *, marks_holes: bool) -> Array:
        """The picture, composited on black.

        Strokes of any colour on a transparent layer become white. An opaque part that has a black
        or white background of its own keeps its colours. Black beside other colours may be either
        paint or background; in doubt it counts as missing.
        """
        colours, opacity = self.colours, self.opacity
        if opacity is None or not self.is_transparent:
            return colours
        weights, solid = opacity[..., None], colours[opacity == opacity.max()]
        plain = max(np.count_nonzero((abs(solid - end) < _PLAIN).all(axis=-1)) for end in (0, 1))
        least = max(len(solid) // 2, int(np.count_nonzero(opacity == 0)) if marks_holes else 0)
        keeps_colours = least < plain < len(solid) or is_mosaic(colours * weights)
        return colours * weights if keeps_colours else weights

    def with_channels(self, channels: Mask) -> Raster:
        """The raster with these values, given with their channels last. One marks all bands."""
        if self.colour_axis is None:
            return replace(self.raster, data=channels[..., 0])
        return replace(self.raster, data=np.moveaxis(channels, -1, self.colour_axis))


def may_be_painted(raster: Raster) -> bool:
    """Whether its format is one that image editors write."""
    return (kind := raster.origin.traits).picture or kind.pages or kind.folder


def colour_axis_of(raster: Raster) -> int | None:
    """The axis of RGB channels, if there is one. Three grey images in a folder are not RGB."""
    axes = axes_of(raster)
    axis = axes.find("band") if axes.roles else None
    is_stack = raster.origin.traits.folder and not is_taken_apart(raster)
    return None if axis is None or is_stack or axes.shape[axis] != _RGB else axis


def _alpha(raster: Raster, colour_axis: int | None) -> Array | None:
    """For a folder, and for a TIFF with an unusual alpha, only full transparency is known."""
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


def _normalised(values: Array) -> Array:
    """Divide by white: 255 for bytes, and else the maximum, since few files fill a wider type."""
    white = 255 if values.dtype == np.uint8 else float(values.max()) or 1
    return np.divide(values, white, dtype=np.float32)


# Which pixels are unpainted


def lightness(picture: Array) -> Array:
    """A level for each pixel, such that paint of any colour is equally far from the background."""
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
    """Where the level reaches the commonest of its highest values. Less is partly painted."""
    low, high = level.min(), level.max()
    if low == high:
        return np.asarray(level > _DARK)
    tops, counts = np.unique(
        level[level >= high - _NEAR_THE_TOP * (high - low)], return_counts=True
    )
    top = tops[counts.argmax()]
    return ~_without_ringing((top - level) / (top - low)) if is_lossy else np.asarray(level >= top)


def lacks_background(level: Array, white: Mask) -> bool:
    """Whether most pixels are neither black nor white, as in a photo."""
    between = np.count_nonzero(~white & (level > level.min() + _PLAIN * np.ptp(level)))
    return bool(between > level.size / 2 and np.count_nonzero(white) < _FEW_WHITE * between)


def _without_ringing(paint: Array) -> Mask:
    """The painted pixels, by hysteresis: faint paint counts only next to clear paint."""
    from scipy.ndimage import binary_dilation  # slow to import

    half: Mask = paint > 1 / 2
    edges = sum(np.count_nonzero(np.diff(half, axis=axis)) for axis in (0, 1))
    clear = paint > _ABOVE_RINGING
    if np.count_nonzero(clear & (paint < 1 - _ABOVE_RINGING)) <= _STRAY * edges:
        return half
    around = np.ones((3, 3) + (1,) * (paint.ndim - 2), bool)
    return np.asarray(binary_dilation(clear, around, _RIM_WIDTH, mask=paint > _FAINTEST))


# Whether each channel marks its own band


def is_mosaic(picture: Array) -> bool:
    """Whether pure colours change from pixel to pixel, as in a Bayer pattern or a random mask."""
    is_on = picture > picture.max() / 2
    coloured = np.ptp(picture, axis=-1) > picture.max() / 2
    distances = abs(picture[coloured] / picture.max(initial=1e-9) - is_on[coloured])
    codes = np.packbits(is_on, axis=-1)[..., 0] * coloured
    if np.unique(codes[coloured]).size < 2 or (distances < _PURE).all(axis=-1).mean() < 1 / 2:
        return False
    # Even along the thinnest stroke, each pixel has a neighbour of its own colour.
    alike_less_unlike = 0
    for here, there in _NEIGHBOURS:
        alike = (codes[here] == codes[there])[coloured[here] & coloured[there]]
        alike_less_unlike += 2 * np.count_nonzero(alike) - alike.size
    return bool(alike_less_unlike < np.count_nonzero(coloured) / 2)


def is_damaged_by_channel(data: Array, known: Mask) -> bool:
    """Whether the data, bands first, holds a constant in just the channels that colours mark."""
    coloured = known.any(axis=0) & ~known.all(axis=0)
    return bool(
        coloured.any()
        and constant_share(data, coloured & ~known) >= CONSTANT_FILL_SHARE
        and constant_share(data, coloured & known) < _SHARE_IN_A_SCENE
    )


def constant_share(data: Array, where: Mask) -> float:
    """The share of these entries that hold their band's commonest value. Bands come first."""
    alike = 0
    for band, chosen in zip(data, where, strict=True):
        alike += np.unique(band[chosen], return_counts=True)[1].max(initial=0)
    return float(alike / np.count_nonzero(where))
