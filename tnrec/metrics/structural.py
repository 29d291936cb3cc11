"""SSIM, with the settings of its authors' program."""

import numpy as np
from numpy.typing import ArrayLike
from skimage.metrics import structural_similarity

from ..support.ranges import check_data_range
from .pair import finite_pair, require_sides

_WINDOW = 11


def ssim(reference: ArrayLike, estimate: ArrayLike, *, data_range: float) -> float:
    """Structural similarity (Wang et al. 2004), averaged over the bands.

    The window is an 11 x 11 Gaussian with sigma 1.5, used only where it fits. There is no
    sample-size correction and no downsampling.

    Parameters
    ----------
    reference, estimate
        Rows x columns, or rows x columns x bands; at least 11 x 11.
    data_range
        The peak, such as 255 for 8-bit images.

    Examples
    --------
    >>> image = np.arange(256).reshape(16, 16)
    >>> ssim(image, image, data_range=255)
    1.0
    """
    x, y = finite_pair(reference, estimate)
    peak = check_data_range(data_range)
    require_sides(x, _WINDOW, "SSIM")
    bands = [
        structural_similarity(
            x[..., band] / peak,
            y[..., band] / peak,
            data_range=1,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
        for band in range(x.shape[2])
    ]
    return float(np.mean(bands))
