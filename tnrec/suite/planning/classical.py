"""Everyday image filters, as yardsticks for the low-rank methods."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...errors import InputError
from ...solvers.published.biharmonic import biharmonic
from ...solvers.registry import Task
from ...support.arrays import Array, Mask

VERSION = 1


def bilinear(data: Array, mask: Mask) -> Array:
    """A weighted mean of the observed neighbours: on a Bayer pattern, bilinear demosaicing."""
    from scipy.ndimage import correlate

    tent = np.outer([1, 2, 1], [1, 2, 1]).reshape((3, 3, 1)[: data.ndim])
    total, weight = (correlate(each, tent, mode="mirror") for each in (data * mask, mask * 1.0))
    if not weight.all():
        raise InputError("bilinear needs an observed entry next to every gap; use biharmonic")
    return np.where(mask, data, total / weight)


def median(data: Array, *, size: int) -> Array:
    """The median of each `size` x `size` neighbourhood within a band."""
    from scipy.ndimage import median_filter

    filtered: Array = median_filter(data, size=(size, size, 1)[: data.ndim])
    return filtered


FILTERS: dict[Task, dict[str, Callable[..., Array]]] = {
    "complete": {"biharmonic": biharmonic, "bilinear": bilinear},
    "rpca": {f"median-{size}": partial(median, size=size) for size in (3, 5, 7)},
}
