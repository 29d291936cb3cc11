"""Transforms along the leading axes, in place and in real arithmetic.

The DFT of real tubes is packed into as many real planes: frequency zero, the real and imaginary
parts of one frequency of each conjugate pair, and the real Nyquist planes of even lengths.
A transform may also be a unitary matrix, with a row for each transformed slice.
"""

import math
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
import scipy.fft
import scipy.fftpack

from ..errors import InputError
from ..support.arrays import Array
from ..support.threads import parallel_map
from ..support.wording import describe_shape

Kind: TypeAlias = Literal["dft", "dct", "none"]
Transform: TypeAlias = Kind | Array

CACHE_ENTRIES = 2**18  # the size of a block of work, chosen to stay in the cache
# Matrix products beat the FFT on short tubes, and on lengths with a large prime factor.
_SHORT_TUBE = 64
_LARGEST_TWO_STAGE_COST = 128
_UNITARY_TOL = 1e-5  # admits a matrix that was computed in single precision
ROUNDING = 1e-12  # relative differences under this are taken for rounding errors


def check_transform(transform: object, lengths: tuple[int, ...] | None = None) -> Transform:
    """Return "dft", "dct" or a unitary matrix, for tubes of these `lengths` if they are known.

    A multiple of a unitary matrix is normalised, and the DFT matrix gives the faster "dft".
    """
    if isinstance(transform, str) and transform in ("dft", "dct"):
        return "dft" if transform == "dft" else "dct"
    matrix = _unitary(_square_matrix(transform))
    if lengths is None:
        return matrix
    if len(matrix) != (n := math.prod(lengths)):
        raise InputError(
            f"the transform is {describe_shape(matrix.shape)}, but the tubes have {n} entries; "
            f"give a matrix of {n} x {n}, or transform another axis"
        )
    if n in lengths and abs(matrix - np.fft.fft(np.eye(n), norm="ortho")).max() < ROUNDING:
        return "dft"
    return matrix


def _square_matrix(transform: object) -> Array:
    try:
        matrix = np.asarray(transform)
    except ValueError:  # rows of different lengths
        matrix = np.asarray(None)
    if matrix.dtype.kind not in "biufc" or not matrix.ndim:
        raise InputError(
            "transform must be 'dft' or 'dct', an orthogonal or unitary matrix, "
            f"or as a method's option 'learnt'; not {transform!r}"
        )
    if matrix.shape != (len(matrix),) * 2 or not matrix.any() or not np.isfinite(matrix).all():
        raise InputError(
            "the transform must be a square matrix, finite and not zero, "
            f"but this is {describe_shape(matrix.shape)}"
        )
    return matrix.astype(complex) if np.iscomplex(matrix).any() else matrix.real.astype(float)


def _unitary(matrix: Array) -> Array:
    matrix = matrix / (np.linalg.norm(matrix) / math.sqrt(len(matrix)))
    excess = matrix @ matrix.conj().T - np.eye(len(matrix))
    if (error := abs(excess).max()) > _UNITARY_TOL:
        raise InputError(
            f"the transform is not orthogonal or unitary: M M^H is {error:.2g} away from a "
            "multiple of the identity; orthonormalise it, as numpy.linalg.qr does"
        )
    return np.asarray(matrix - excess @ matrix / 2)  # a Newton-Schulz step removes that error


def tube_transform(
    lengths: tuple[int, ...], kind: Transform
) -> "_OneAxisTransform | _MultiAxisTransform | _MatrixTransform":
    """The transform for tubes of these `lengths`, scaled to the DFT's energy unless it is none."""
    if not isinstance(kind, str):
        return _MatrixTransform(kind)
    if sum(length > 1 for length in lengths) > 1 and kind != "none":
        return _MultiAxisTransform(lengths, kind)
    return _OneAxisTransform(math.prod(lengths), kind)


class _OneAxisTransform:
    """The transform of tubes with one axis. `pairs` is the number of complex slices stored."""

    def __init__(self, length: int, kind: Kind) -> None:
        self.pairs = (length - 1) // 2 if kind == "dft" else 0
        self._length = length
        self._kind: Kind = kind if length > 1 else "none"
        self._factors = _split_length(length) if kind == "dft" else None

    def frequencies(self) -> Array:
        """The frequency of each slice that is stored, in the order of the planes."""
        if self._kind != "dft":
            return np.arange(self._length)
        if self._factors is None:
            return np.arange(self._length // 2 + 1)
        a, b = self._factors
        later = np.add.outer(np.arange(1, a // 2 + 1), a * np.arange(b))
        return np.concatenate([a * np.arange(b // 2 + 1), later.ravel()])

    def apply(self, tensor: Array, *, inverse: bool = False) -> None:
        """Transform every tube of a contiguous tensor."""
        if self._kind == "none":
            return
        tensor = tensor.reshape(self._length, *tensor.shape[-2:])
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

        parallel_map(multiply, range(0, tubes.shape[1], width))


class _MultiAxisTransform:
    """The transform of tubes with several axes. Frequencies are numbered in C order."""

    def __init__(self, lengths: tuple[int, ...], kind: Kind) -> None:
        self._lengths, self._kind = lengths, kind
        self._axes = tuple(range(len(lengths)))
        # The real FFT gives the first half of the last axis, which still holds some conjugates.
        self._half = (*lengths[:-1], lengths[-1] // 2 + 1)
        numbers = np.arange(math.prod(lengths)).reshape(lengths)[..., : self._half[-1]].ravel()
        conjugates = conjugate_frequencies(lengths).ravel()[numbers]
        is_twice = np.isin(conjugates, numbers)
        self._real = np.flatnonzero(numbers == conjugates)
        self._complex = np.flatnonzero(~is_twice | (numbers < conjugates))
        self._copies = np.flatnonzero(is_twice & (numbers > conjugates))
        self._originals = np.searchsorted(numbers, conjugates[self._copies])
        self._numbers = numbers
        self.pairs = len(self._complex) if kind == "dft" else 0

    def frequencies(self) -> Array:
        """The frequency of each slice that is stored, in the order of the planes."""
        if self._kind != "dft":
            return np.arange(math.prod(self._lengths))
        return self._numbers.take([self._real[0], *self._complex, *self._real[1:]])

    def apply(self, tensor: Array, *, inverse: bool = False) -> None:
        """Transform every tube of a contiguous tensor."""
        planes = tensor.reshape(math.prod(self._lengths), -1)
        width = max(1, CACHE_ENTRIES // len(planes))
        fourier = self._from_planes if inverse else self._to_planes

        def transform(first: int) -> None:
            block = planes[:, first : first + width]
            if self._kind == "dft":
                fourier(block)
            else:
                tubes = block.reshape(*self._lengths, -1)
                block[...] = cosine(tubes, self._axes, inverse).reshape(block.shape)

        parallel_map(transform, range(0, planes.shape[1], width))

    def _to_planes(self, block: Array) -> None:
        spectrum = scipy.fft.rfftn(block.reshape(*self._lengths, -1), axes=self._axes)
        spectrum, end = spectrum.reshape(-1, block.shape[1]), 2 * self.pairs + 1
        block[0], block[end:] = spectrum[0].real, spectrum[self._real[1:]].real
        stored = spectrum[self._complex]
        block[1:end:2], block[2:end:2] = stored.real, stored.imag

    def _from_planes(self, block: Array) -> None:
        shape, end = (len(self._numbers), block.shape[1]), 2 * self.pairs + 1
        spectrum = np.empty(shape, np.result_type(block, np.complex64))
        spectrum[0], spectrum[self._real[1:]] = block[0], block[end:]
        spectrum.real[self._complex], spectrum.imag[self._complex] = block[1:end:2], block[2:end:2]
        spectrum[self._copies] = spectrum[self._originals].conj()
        tubes = scipy.fft.irfftn(spectrum.reshape(*self._half, -1), self._lengths, self._axes)
        block[...] = tubes.reshape(block.shape)


class _MatrixTransform:
    """The product with a unitary matrix. A complex one acts on twice as many planes.

    Those are the real parts and then the imaginary parts, and after the transform, each slice's
    real and imaginary part in turn. No slice stands for another, so `pairs` is zero.
    """

    pairs = 0

    def __init__(self, matrix: Array) -> None:
        self._length = n = len(matrix)
        if np.iscomplexobj(matrix):
            wide = np.hstack([matrix, 1j * matrix])
            matrix = np.stack([wide.real, wide.imag], axis=1).reshape(2 * n, 2 * n)
        self._forward, self._inverse = matrix * math.sqrt(n), matrix.T / math.sqrt(n)

    def frequencies(self) -> Array:
        """The row of the matrix for each slice."""
        return np.arange(self._length)

    def apply(self, tensor: Array, *, inverse: bool = False) -> None:
        """Transform every tube of a contiguous tensor."""
        matrix = (self._inverse if inverse else self._forward).astype(tensor.dtype)
        tubes, width = tensor.reshape(len(matrix), -1), max(1, CACHE_ENTRIES // len(matrix))

        def multiply(first: int) -> None:
            tubes[:, first : first + width] = matrix @ tubes[:, first : first + width]

        parallel_map(multiply, range(0, tubes.shape[1], width))


def conjugate_frequencies(lengths: tuple[int, ...]) -> Array:
    """For each frequency of tubes of these `lengths`, the number of its conjugate in C order."""
    numbers = np.arange(math.prod(lengths)).reshape(lengths)
    return numbers[np.ix_(*(-np.arange(length) for length in lengths))]


def cosine(tensor: Array, axes: tuple[int, ...], inverse: bool = False) -> Array:
    """The DCT-II along `axes`, scaled to the DFT's energy, so that the same formulas hold."""
    transform = scipy.fft.idctn if inverse else scipy.fft.dctn
    scale = math.prod(tensor.shape[axis] for axis in axes) ** (-0.5 if inverse else 0.5)
    return np.asarray(transform(scale * tensor, axes=axes, norm="ortho", overwrite_x=True))


def _split_length(length: int) -> tuple[int, int] | None:
    """The cheapest factors for `_in_two_stages`, or `None` if the FFT is faster: 481 = 37 x 13."""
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


def _by_fft(tensor: Array, kind: Kind, inverse: bool) -> Array:
    if kind == "dft":  # fftpack's real FFT, unlike scipy.fft's, has the packed layout
        fourier = scipy.fftpack.irfft if inverse else scipy.fftpack.rfft
        return np.asarray(fourier(tensor, axis=0, overwrite_x=True))
    return cosine(tensor, (0,), inverse)


@lru_cache(maxsize=32)
def _matrix(length: int, kind: Kind, inverse: bool, dtype: np.dtype[np.floating]) -> Array:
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
