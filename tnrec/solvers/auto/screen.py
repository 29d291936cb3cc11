"""How far an array is from low tubal rank: a cheap sign of whether a t-SVD model can win."""

import math

import numpy as np
import scipy.fft

from ...algebra.lapack import eigenvalues
from ...algebra.transform import conjugate_frequencies
from ...support.arrays import Array

_LONGEST = 160  # rows and columns of each slice that are looked at
_MOST_SLICES = 32


def tubal_misfit(estimate: Array, tube_axis: int, freedom: float) -> float:
    """The RMS distance to the nearest tensor with `freedom` parameters for each of its entries.

    Rows and columns of a tensor of low tubal rank form one too, so a large one is thinned out.
    """
    tube_axes = (tube_axis, *range(3, estimate.ndim))
    slices = np.moveaxis(estimate, tube_axes, range(len(tube_axes)))
    slices = slices[..., :: -(-slices.shape[-2] // _LONGEST), :: -(-slices.shape[-1] // _LONGEST)]
    if slices.shape[-2] > slices.shape[-1]:
        slices = slices.mT
    *lengths, short, long = slices.shape
    ranks = np.arange(1, short + 1)
    rank = np.count_nonzero(ranks * (short + long - ranks) <= freedom * short * long)

    # The real transform leaves out conjugate slices, which have the same singular values.
    conjugates, last = conjugate_frequencies(tuple(lengths)).ravel(), lengths[-1]
    frequencies = np.arange(0, len(conjugates), -(-len(conjugates) // _MOST_SLICES))
    stored = np.where(frequencies % last <= last // 2, frequencies, conjugates[frequencies])
    halves, counts = np.unique(stored, return_counts=True)
    spectrum = scipy.fft.rfftn(slices, axes=range(len(lengths)), norm="ortho")
    spectrum = spectrum[np.unravel_index(halves, lengths)]
    beyond = eigenvalues(spectrum @ spectrum.conj().mT)[:, rank:].sum(axis=1)
    return math.sqrt(max(np.average(beyond, weights=counts), 0) / (short * long))
