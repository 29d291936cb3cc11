"""Keep the gaps of a masked array through the noise."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array


def masked_like(data: ArrayLike, noisy: Array) -> Array:
    """`noisy`, with a copy of the mask of `data` if that is a masked array."""
    if not isinstance(data, np.ma.MaskedArray):
        return noisy
    return np.ma.MaskedArray(noisy, np.ma.getmaskarray(data).copy(), fill_value=data.fill_value)
