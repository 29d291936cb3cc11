"""FSIM and FSIMc (Zhang, Zhang, Mou and Zhang 2011), as their authors' program computes them."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..support.arrays import Array
from ..support.ranges import check_data_range
from .congruency import phase_congruency
from .pair import UndefinedMetricError, finite_pair, require_sides

_LUMA = np.array([0.299, 0.587, 0.114])
_CHROMA = np.array([[0.596, -0.274, -0.322], [0.211, -0.523, 0.312]])
_SCHARR = np.outer([3, 10, 3], [1, 0, -1]) / 16
# The authors' constants, for values from 0 to 255.
_CONGRUENCY_STABILISER, _GRADIENT_STABILISER, _CHROMA_STABILISER = 0.85, 160, 200
_CHROMA_POWER = 0.03


def fsim(
    reference: ArrayLike, estimate: ArrayLike, *, data_range: float, band_mean: bool = False
) -> float:
    """Feature similarity: agreement in phase congruency and in gradient magnitude.

    Three bands are taken as RGB and compared by their luma. Any other number of bands is compared
    band by band, and averaged; a band with no feature in either array is left out.

    Parameters
    ----------
    reference, estimate
        Rows x columns, or rows x columns x bands.
    data_range
        The peak, such as 255 for 8-bit images.
    band_mean
        Average over three bands too.

    Examples
    --------
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> fsim(image, image, data_range=1)
    1.0
    """
    x, y = _prepare(reference, estimate, data_range)
    if x.shape[2] == 3 and not band_mean:
        return _pool([_compare(x @ _LUMA, y @ _LUMA)])
    return _pool([_compare(x[..., band], y[..., band]) for band in range(x.shape[2])])


def fsimc(reference: ArrayLike, estimate: ArrayLike, *, data_range: float) -> float:
    """FSIM of two RGB images, with a factor for the agreement of their chroma.

    Examples
    --------
    >>> image = np.random.default_rng(0).random((32, 32, 3))
    >>> fsimc(image, image, data_range=1)
    1.0
    """
    x, y = _prepare(reference, estimate, data_range)
    if x.shape[2] != 3:
        raise UndefinedMetricError(f"FSIMc needs the 3 bands of an RGB image, not {x.shape[2]}")
    chroma = _similarity(x @ _CHROMA.T, y @ _CHROMA.T, _CHROMA_STABILISER).prod(axis=2)
    # The real part of the principal power, which is what the original takes of a negative base.
    factor = np.abs(chroma) ** _CHROMA_POWER * np.where(
        chroma < 0, np.cos(_CHROMA_POWER * np.pi), 1
    )
    return _pool([_compare(x @ _LUMA, y @ _LUMA, factor)])


def _prepare(reference: ArrayLike, estimate: ArrayLike, data_range: float) -> tuple[Array, Array]:
    x, y = finite_pair(reference, estimate)
    scale = 255 / check_data_range(data_range)
    require_sides(x, 2, "FSIM")
    return _downsample(x) * scale, _downsample(y) * scale


def _downsample(image: Array) -> Array:
    """Average square blocks, so that the short side comes near 256; outside the image is zero."""
    rows, columns, bands = image.shape
    step = (min(rows, columns) + 128) // 256
    if step <= 1:
        return image
    lead = (step - 1) // 2
    height, width = -(-rows // step), -(-columns // step)
    padded = np.pad(image, ((lead, step), (lead, step), (0, 0)))[: height * step, : width * step]
    means: Array = padded.reshape(height, step, width, step, bands).mean(axis=(1, 3))
    return means


def _compare(x: Array, y: Array, factor: Array | float = 1.0) -> float | None:
    """The weighted mean similarity of two planes, or None if neither has a feature."""
    congruency_x, gradient_x = _features(x.tobytes(), x.shape)
    congruency_y, gradient_y = _features(y.tobytes(), y.shape)
    weight = np.maximum(congruency_x, congruency_y)
    if not weight.any():
        return None
    local = _similarity(congruency_x, congruency_y, _CONGRUENCY_STABILISER)
    local *= _similarity(gradient_x, gradient_y, _GRADIENT_STABILISER)
    return float(np.sum(weight * local * factor) / np.sum(weight))


def _pool(values: list[float | None]) -> float:
    defined = [value for value in values if value is not None]
    if not defined:
        raise UndefinedMetricError(
            "FSIM weighs pixels by their features, and neither image has any"
        )
    return float(np.mean(defined))


@lru_cache(maxsize=2)  # keeps the reference while one estimate after another is scored
def _features(content: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    plane = np.frombuffer(content).reshape(shape)
    across = ndimage.correlate(plane, _SCHARR, mode="constant")
    down = ndimage.correlate(plane, _SCHARR.T, mode="constant")
    return phase_congruency(plane), np.sqrt(across**2 + down**2)


def _similarity(p: Array, q: Array, stabiliser: float) -> Array:
    similarity: Array = (2 * p * q + stabiliser) / (p**2 + q**2 + stabiliser)
    return similarity
