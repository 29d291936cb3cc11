"""Tell a mask whose channels each mark their own band from one that is painted in colour.

A picture here runs from 0 to 1, with rows and columns first and its channels last.
"""

import numpy as np

from ..support.arrays import Array, Mask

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
