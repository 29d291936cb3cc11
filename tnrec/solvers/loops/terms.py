"""The terms that the models are built from, each as the proximal operator that ADMM needs."""

import numpy as np

from ...algebra.spectrum import Spectrum
from ...support.arrays import Array, Mask
from .admm import Prox


def nuclear_norm(spectrum: Spectrum, weights: Array | float = 1.0) -> Prox:
    """The tensor nuclear norm, with a weight on each singular value. Its prox is the t-SVT."""

    def prox(v: Array, step: float, accuracy: float) -> float:
        return spectrum.total(weights * spectrum.shrink(v, weights * step, accuracy=accuracy))

    return prox


def agreement(data: Array, mask: Mask) -> Prox:
    """The constraint X = data where observed. `data` is zero elsewhere."""
    missing = (~mask).astype(data.dtype)  # arithmetic is several times faster than selection

    def prox(v: Array, step: float, accuracy: float) -> float:
        v *= missing
        v += data
        return 0.0

    return prox


def outlier_cost(data: Array, weights: Array | float) -> Prox:
    """The sum of weights * |E|, for E = data - X. Its prox soft-thresholds E."""

    def prox(v: Array, step: float, accuracy: float) -> float:
        excess = np.subtract(data, v, out=v)
        bound = weights * step
        scratch = np.clip(excess, -bound, bound)
        outliers = np.subtract(excess, scratch, out=v)
        np.abs(outliers, out=scratch)
        scratch *= weights
        np.subtract(data, outliers, out=v)
        return float(scratch.sum())

    return prox
