"""Tell which pixels of a painted mask are untouched.

A picture here runs from 0 to 1, with rows and columns first and its channels last. White is the
colour of what is observed.
"""

import numpy as np

from ..errors import InputError
from ..support.arrays import Array, Mask
from .channels import is_mosaic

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
