"""Each convex model's objective at an estimate `x` of `data`, both in [0, 1]."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from tnrec.support.arrays import Array

from .operators import gradient, sparse_weight, twist, unfold
from .originals import COLOUR_WEIGHTS, SILRTC_BETA


def silrtc(x: Array, data: Array, weights: Sequence[float] = COLOUR_WEIGHTS) -> float:
    """The relaxed objective with each M at its optimum: a Huber function of the singular values."""
    total = 0.0
    for axis, alpha in enumerate(np.divide(weights, sum(weights))):
        values = _singular_values(unfold(x, axis))
        removed = np.minimum(values, alpha / SILRTC_BETA)
        total += float(np.sum(alpha * (values - removed) + SILRTC_BETA / 2 * removed**2))
    return total


def halrtc(x: Array, data: Array, weights: Sequence[float] = COLOUR_WEIGHTS) -> float:
    norms = [_singular_values(unfold(x, axis)).sum() for axis in range(3)]
    return float(np.average(norms, weights=weights))


def t_svd(x: Array, data: Array) -> float:
    return _tensor_nuclear_norm(x)


def t_tnn(x: Array, data: Array) -> float:
    return _tensor_nuclear_norm(twist(x))


def rpca(x: Array, data: Array) -> float:
    nuclear = float(_singular_values(np.moveaxis(x, 2, 0)).sum())
    return nuclear + sparse_weight(x.shape[:2]) * float(np.abs(data - x).sum())


def trpca(x: Array, data: Array) -> float:
    return _tensor_nuclear_norm(x) + sparse_weight(x.shape) * float(np.abs(data - x).sum())


def t_ctv_completion(
    x: Array, data: Array, axes: Sequence[int] = (0, 1), transform: str = "dft"
) -> float:
    return sum(_tensor_nuclear_norm(gradient(x, axis), transform) for axis in axes) / len(axes)


def t_ctv_rpca(
    x: Array, data: Array, axes: Sequence[int] = (0, 1), transform: str = "dft"
) -> float:
    outliers = sparse_weight(x.shape) * float(np.abs(data - x).sum())
    return t_ctv_completion(x, data, axes, transform) + outliers


def _tensor_nuclear_norm(x: Array, transform: str = "dft") -> float:
    tubes = x.shape[2]
    slices = fft.fft(x) if transform == "dft" else math.sqrt(tubes) * fft.dct(x, norm="ortho")
    return float(_singular_values(np.moveaxis(slices, 2, 0)).sum() / tubes)


def _singular_values(matrices: Array) -> Array:
    return np.linalg.svd(matrices, compute_uv=False)
