"""Arithmetic on the circle. Where a full turn is NaN, the numbers are plain ones."""

import numpy as np

from .arrays import Array


def nearest_angles(angles: Array, others: Array | float, turns: Array | float) -> Array:
    """The same angles, each within half a turn of the other."""
    if np.isnan(turns).all():
        return angles
    laps = np.rint(np.subtract(angles, others, dtype=float) / turns)
    return np.asarray(angles - np.nan_to_num(turns * laps))


def circular_distance(one: Array, other: Array, turns: Array | float) -> Array:
    """The size of each difference, the short way round."""
    with np.errstate(invalid="ignore"):  # infinite entries may be marked as missing
        distances = np.abs(np.subtract(one, other, dtype=float))
    return np.asarray(np.fmin(distances, np.abs(turns - distances)))
