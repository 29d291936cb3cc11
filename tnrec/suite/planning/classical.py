"""Everyday image filters, as yardsticks for the low-rank methods."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...errors import InputError
from ...solvers.registry import Task
from ...support.arrays import Array, Mask

VERSION = 1


def biharmonic(data: Array, mask: Mask) -> Array:
    """scikit-image's biharmonic inpainting of each band."""
    from skimage.restoration import inpaint_biharmonic

    bands, observed = np.atleast_3d(data, mask)
    if (observed == observed[..., :1]).all():  # one factorisation then serves every band
        filled: Array = inpaint_biharmonic(bands, ~observed[..., 0], channel_axis=-1)
    else:
        each_band = range(bands.shape[2])
        filled = np.dstack(
            [inpaint_biharmonic(bands[..., k], ~observed[..., k]) for k in each_band]
        )
    return filled.reshape(data.shape)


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
