"""Scores of a part of the data, as the fields of inpainting, demosaicing and series take them."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Array, Mask
from .pair import UndefinedMetricError, require_sides
from .pointwise import psnr

BORDER = 10


def psnr_in_gaps(x: Array, y: Array, observed: Mask | None, data_range: float) -> float:
    """PSNR of the entries that were not observed."""
    if observed is None or observed.all():
        raise UndefinedMetricError("no entry was missing, so there are no gaps to score")
    return psnr(x[~observed], y[~observed], data_range=data_range)


def on_hidden(
    metric: Callable[[Array, Array], float], x: Array, y: Array, observed: Mask | None
) -> float:
    """A metric of the entries that the reference has and that were hidden; with no mask, of all."""
    scored = ~np.isnan(x) if observed is None else ~np.isnan(x) & ~observed
    if not scored.any():
        raise UndefinedMetricError("no entry with a known value was hidden, so none can be scored")
    return metric(x[scored], y[scored])


def cpsnr(x: Array, y: Array, data_range: float) -> float:
    """PSNR without the border. The estimate is rounded if the reference holds whole numbers."""
    require_sides(x, 2 * BORDER + 1, "CPSNR")
    if np.array_equal(x, np.rint(x)):
        y = np.rint(y)
    inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
    return psnr(x[inner], y[inner], data_range=data_range)
