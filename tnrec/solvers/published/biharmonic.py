"""Biharmonic inpainting (Damelin and Hoang 2018), solved exactly by scikit-image."""

import numpy as np

from ...support.arrays import Array, Mask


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
