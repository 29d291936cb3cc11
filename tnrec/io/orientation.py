"""Turn stored pixels as they are displayed, by the eight orientations of EXIF and TIFF."""

import numpy as np

from ..support.arrays import Array

# Whether to mirror, then how many quarter turns anticlockwise.
TURNS = {
    1: (False, 0),
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}


def swaps_axes(orientation: int) -> bool:
    """Whether the stored rows are displayed as columns."""
    return TURNS[orientation][1] % 2 == 1


def upright(stored: Array, orientation: int) -> Array:
    """The pixels as they are displayed. Rows and columns come first."""
    mirror, quarters = TURNS[orientation]
    return np.rot90(stored[:, ::-1] if mirror else stored, quarters)


def as_stored(displayed: Array, orientation: int) -> Array:
    """Undo `upright`."""
    mirror, quarters = TURNS[orientation]
    turned = np.rot90(displayed, -quarters)
    return turned[:, ::-1] if mirror else turned
