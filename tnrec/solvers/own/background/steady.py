"""A first picture of the scene. Arrays are frames x colours x space."""

from itertools import combinations

import numpy as np
from scipy.ndimage import uniform_filter

from ....support.arrays import Array, Mask, known_median
from ..smooth import spline

_MOST_FRAMES = 16  # that are compared, each with each
_PATCH = 13  # pixels a side
_STEADY = 0.3  # the least share of the frames that must show a place as it is
_LITTLE = 1e-3


def median_in_time(values: Array, seen: Mask) -> Array:
    """A pixel that is never seen is filled smoothly from its neighbours."""
    still = _known_median(values, seen).reshape(-1, *values.shape[-2:])
    filled = spline(np.nan_to_num(still), ~np.isnan(still), steps=30, tension=0.3)
    return filled.reshape(values.shape[1:])


def steady_median(values: Array, seen: Mask) -> Array:
    """At each place, the median of the few frames whose patches there are most alike.

    A slow thing can hide a pixel most of the time, but it does not look the same for so long.
    """
    plain, count = median_in_time(values, seen), min(len(values), _MOST_FRAMES)
    some = np.linspace(0, len(values) - 1, count).round().astype(int)
    values, seen = values[some], seen[some]
    distances = np.zeros((count, count, *values.shape[2:]), np.float32)
    for one, other in combinations(range(count), 2):
        both = seen[one] & seen[other]
        total = uniform_filter((np.abs(values[one] - values[other]) * both).sum(axis=0), _PATCH)
        shown = uniform_filter(both.sum(axis=0, dtype=np.float32), _PATCH)
        distances[one, other] = distances[other, one] = (total + _LITTLE) / (shown + _LITTLE)

    reach = np.sort(distances, axis=1)[:, min(round(_STEADY * count), count - 1)]
    centre = uniform_filter(reach, (1, *[_PATCH] * (reach.ndim - 1))).argmin(axis=0)
    from_centre = np.take_along_axis(distances, centre[None, None], axis=0)[0]
    alike = from_centre <= np.take_along_axis(reach, centre[None], axis=0)
    steady = _known_median(values, seen & alike[:, None])
    return np.where(np.isnan(steady), plain, steady)


def _known_median(values: Array, seen: Mask) -> Array:
    lines = np.where(seen, values, np.nan).reshape(len(values), -1).T
    return known_median(lines).reshape(values.shape[1:])
