"""How far an array is from low tubal rank: a cheap sign of whether a t-SVD model can win."""

import math

import numpy as np
import scipy.fft

from ...algebra.lapack import eigenvalues
from ...support.arrays import Array

_LONGEST = 160  # rows and columns of each slice that are looked at
_MOST_SLICES = 32


def tubal_misfit(estimate: Array, tube_axis: int, freedom: float) -> float:
    """The RMS distance to the nearest tensor with `freedom` parameters for each of its entries.

    Rows and columns of a tensor of low tubal rank form one too, so a large one is thinned out.
    """
    slices = np.moveaxis(estimate, tube_axis, 0)
    slices = slices[:, :: -(-slices.shape[1] // _LONGEST), :: -(-slices.shape[2] // _LONGEST)]
    if slices.shape[1] > slices.shape[2]:
        slices = slices.swapaxes(1, 2)
    tubes, short, long = slices.shape
    ranks = np.arange(1, short + 1)
    rank = np.count_nonzero(ranks * (short + long - ranks) <= freedom * short * long)

    # The real transform leaves out the conjugate slices, which have the same singular values.
    frequencies = np.arange(0, tubes, -(-tubes // _MOST_SLICES))
    halves, counts = np.unique(np.minimum(frequencies, tubes - frequencies), return_counts=True)
    spectrum = scipy.fft.rfft(slices, axis=0, norm="ortho")[halves]
    beyond = eigenvalues(spectrum @ spectrum.conj().swapaxes(1, 2))[:, rank:].sum(axis=1)
    return math.sqrt(max(np.average(beyond, weights=counts), 0) / (short * long))
