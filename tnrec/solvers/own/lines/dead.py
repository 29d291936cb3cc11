"""Lines that a sensor did not read: they hold one value, in a band whose other lines vary."""

import numpy as np
from scipy.ndimage import binary_propagation, grey_opening

from ....support.arrays import Array, Mask

_SHORTEST = 8  # observed steps along a line, for it to be judged
_DEAD, _LIVE = 0.9, 0.5  # the share of steps that change nothing, in a dead line and a live one
_WIDEST = 7  # lines side by side; more that are flat in every band are a margin, and no fault


def dead_columns(values: Array, mask: Mask) -> Mask:
    """Bands x columns: which are dead. For the rows, swap the last two axes."""
    pairs = mask[:, 1:] & mask[:, :-1]
    counts = pairs.sum(axis=1)
    flat = (pairs & (values[:, 1:] == values[:, :-1])).sum(axis=1) / np.maximum(counts, 1)
    dead = (flat >= _DEAD) & (counts >= _SHORTEST)
    dead &= np.median(flat, axis=1, keepdims=True) < _LIVE
    # Beside a line that is half flat, a flat one is only further into a clipped area.
    dead &= ~binary_propagation(
        (flat >= _LIVE) & ~dead, np.outer([0, 1, 0], [1, 1, 1]), flat >= _LIVE
    )
    margins = grey_opening((dead | ~mask.any(axis=1)).all(axis=0), (_WIDEST + 1,))
    faults: Mask = dead & ~margins
    return faults
