"""Transforms along the first axis, in place and in real arithmetic.

The DFT of real tubes is packed into as many real planes: frequency zero, the real and imaginary
parts of one frequency of each conjugate pair, and for an even length the real Nyquist plane.
"""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
import scipy.fft
import scipy.fftpack

from ..support.arrays import Array
from ..support.threads import each

Transform: TypeAlias = Literal["dft", "dct", "none"]

CACHE_ENTRIES = 2**17  # how much is worked on at once, so that it stays in the cache
# Matrix products beat the FFT on short tubes, and on lengths with a large prime factor.
_SHORT_TUBE = 64
_LARGEST_TWO_STAGE_COST = 128


class TubeTransform:
    """The packed DFT, the DCT scaled to the DFT's energy, or none, for tubes of one length."""

    def __init__(self, length: int, kind: Transform) -> None:
        self._length = length
        self._kind: Transform = kind if length > 1 else "none"
        self._factors = _split_length(length) if kind == "dft" else None

    def frequencies(self) -> Array:
        """For the DFT, the frequency of each slice that is stored, in the order of the planes."""
        if self._factors is None:
            return np.arange(self._length // 2 + 1)
        a, b = self._factors
        later = np.add.outer(np.arange(1, a // 2 + 1), a * np.arange(b))
        return np.concatenate([a * np.arange(b // 2 + 1), later.ravel()])

    def apply(self, tensor: Array, *, inverse: bool = False) -> None:
        """Transform every tube of a contiguous tensor."""
        if self._kind == "none":
            return
        if self._factors is None and self._length > _SHORT_TUBE:
            transformed = _by_fft(tensor, self._kind, inverse)
            if not np.may_share_memory(transformed, tensor):
                tensor[...] = transformed
            return

        tubes = tensor.reshape(self._length, -1)
        width = max(1, CACHE_ENTRIES // self._length)

        def multiply(first: int) -> None:
            block = tubes[:, first : first + width]
            if self._factors:
                _in_two_stages(block, *self._factors, inverse)
            else:
                block[...] = _matrix(self._length, self._kind, inverse, tensor.dtype) @ block

        each(multiply, range(0, tubes.shape[1], width))


def _split_length(length: int) -> tuple[int, int] | None:
    """The cheapest factors for `_in_two_stages`, if it pays: 481 = 37 x 13, 321 = 107 x 3."""
    if length <= _SHORT_TUBE or length % 2 == 0:
        return None
    costs = {length // b + 2 * b: b for b in range(3, _SHORT_TUBE, 2) if length % b == 0}
    if not costs or min(costs) > _LARGEST_TWO_STAGE_COST:
        return None
    b = costs[min(costs)]
    return length // b, b


def _in_two_stages(block: Array, a: int, b: int, inverse: bool) -> None:
    """One Cooley-Tukey step by matrix products: DFTs of length a, then twiddled ones of b."""
    between = np.empty(block.shape, block.dtype)
    strided, strided_between = (x.reshape(a, b, -1).swapaxes(0, 1) for x in (block, between))
    pairs, pairs_between = (x[b:].reshape(a // 2, 2 * b, -1) for x in (block, between))
    first, real = (_matrix(length, "dft", inverse, block.dtype) for length in (a, b))
    twiddled = _twiddled_matrices(a, b, inverse, block.dtype)
    if inverse:
        np.matmul(real, block[:b], out=between[:b])
        np.matmul(twiddled, pairs, out=pairs_between)
        np.matmul(first, strided_between, out=strided)
    else:
        np.matmul(first, strided, out=strided_between)
        np.matmul(real, between[:b], out=block[:b])
        np.matmul(twiddled, pairs_between, out=pairs)


def _by_fft(tensor: Array, kind: Transform, inverse: bool) -> Array:
    if kind == "dft":  # fftpack's real FFT, unlike scipy.fft's, has the packed layout
        fourier = scipy.fftpack.irfft if inverse else scipy.fftpack.rfft
        return np.asarray(fourier(tensor, axis=0, overwrite_x=True))
    cosine = scipy.fft.idct if inverse else scipy.fft.dct
    tensor *= len(tensor) ** (-0.5 if inverse else 0.5)
    return np.asarray(cosine(tensor, axis=0, norm="ortho", overwrite_x=True))


@lru_cache(maxsize=32)
def _matrix(length: int, kind: Transform, inverse: bool, dtype: np.dtype[np.floating]) -> Array:
    return _by_fft(np.eye(length), kind, inverse).astype(dtype)


@lru_cache(maxsize=16)
def _twiddled_matrices(a: int, b: int, inverse: bool, dtype: np.dtype[np.floating]) -> Array:
    """For each k = 1 .. a // 2, from [real parts; imaginary parts] to frequencies k, k + a, ..."""
    k, multiple, position = np.ogrid[1 : a // 2 + 1, :b, :b]
    waves = np.exp(-2j * np.pi * position * (k + a * multiple) / (a * b))
    matrices = np.empty((a // 2, 2 * b, 2 * b))
    matrices[:, 0::2] = np.concatenate([waves.real, -waves.imag], axis=2)
    matrices[:, 1::2] = np.concatenate([waves.imag, waves.real], axis=2)
    return (matrices.mT / b if inverse else matrices).astype(dtype, order="C")
