"""The t-product, and the transpose and identity that go with it (Kilmer and Martin 2011).

Every axis after the second is transformed (Qin and others 2022): by the DFT, or by the DCT.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..axes import MOST_AXES
from ..errors import InputError
from ..support.arrays import Array, real_array
from ..support.wording import describe_shape
from .transform import conjugate_frequencies, cosine

Kind: TypeAlias = Literal["dft", "dct"]


def as_tensor(values: ArrayLike, *, allow_complex: bool = False) -> Array:
    """Check `values`, and return them in double precision. A matrix is one slice."""
    if allow_complex and np.iscomplexobj(values):
        tensor = np.asarray(values, dtype=complex)
    else:
        tensor = real_array(values, "the tensor").astype(float, copy=False)
    if not 2 <= tensor.ndim <= MOST_AXES or tensor.size == 0:
        raise InputError(
            f"a tensor needs 2 to {MOST_AXES} axes, none empty, "
            f"but this is {describe_shape(tensor.shape)}"
        )
    if not np.isfinite(tensor).all():
        raise InputError("the tensor holds NaN or infinity; fill those in with tnrec.complete")
    return np.atleast_3d(tensor)


def t_product(a: ArrayLike, b: ArrayLike, *, transform: Kind = "dft") -> Array:
    """Multiply `n1 x m x n3 x ...` by `m x n2 x n3 x ...`, slice by slice in the transform domain.

    Examples
    --------
    >>> t_product(np.ones((4, 2, 3)), np.ones((2, 5, 3))).shape
    (4, 5, 3)
    """
    left, right = as_tensor(a, allow_complex=True), as_tensor(b, allow_complex=True)
    if left.shape[1] != right.shape[0] or left.shape[2:] != right.shape[2:]:
        raise InputError(
            f"cannot multiply {describe_shape(left.shape)} by {describe_shape(right.shape)}; "
            "the shapes must be n1 x m x n3 and m x n2 x n3, with any further axes alike"
        )
    slices = Slices(left.shape[2:], transform, real=np.isrealobj(left) and np.isrealobj(right))
    return slices.tensor(slices.of(left) @ slices.of(right))


def conjugate_transpose(a: ArrayLike, *, transform: Kind = "dft") -> Array:
    """Conjugate and transpose each frontal slice, and for the DFT reverse all but the first."""
    transposed = as_tensor(a, allow_complex=True).conj().swapaxes(0, 1)
    tube_axes = tuple(range(2, transposed.ndim))
    if check_transform(transform) == "dct":
        return transposed.copy()
    return np.roll(np.flip(transposed, tube_axes), 1, tube_axes)


def identity(n: int, n3: int, *more: int, transform: Kind = "dft") -> Array:
    """The `n x n x n3 x ...` tensor that the t-product leaves others unchanged by.

    For the DFT, its first frontal slice is the identity matrix, and the others are zero.
    """
    lengths = (n3, *more)
    if min(n, *lengths) < 1:
        sizes = " and ".join(map(str, (n, *lengths)))
        raise InputError(f"an identity tensor needs sizes of at least 1, not {sizes}")
    tube = np.eye(1, math.prod(lengths)).reshape(lengths)
    if check_transform(transform) == "dct":
        tube = cosine(np.ones(lengths), tuple(range(len(lengths))), inverse=True)
    return np.multiply.outer(np.eye(n), tube)


def check_transform(transform: Kind) -> Kind:
    """Refuse a transform that does not exist."""
    if transform not in ("dft", "dct"):
        raise InputError(f"transform must be 'dft' or 'dct', not {transform!r}")
    return transform


class Slices:
    """The frontal slices in the transform domain, of tensors whose tubes have these `lengths`.

    A `real` tensor's Fourier slices come in conjugate pairs, of which only the first is formed.

    Attributes
    ----------
    places
        For each frequency, the place in the stack of its slice or of that one's conjugate.
    are_real
        For each slice in the stack, whether it is its own conjugate.
    """

    def __init__(self, lengths: tuple[int, ...], transform: Kind, *, real: bool = True) -> None:
        self._transform, self._real = check_transform(transform), real
        self._axes = tuple(range(len(lengths)))
        numbers = np.arange(math.prod(lengths)).reshape(lengths)
        twins = conjugate_frequencies(lengths) if real and transform == "dft" else numbers
        self._formed, self._mirrored = numbers <= twins, numbers > twins
        self.places = np.searchsorted(numbers[self._formed], np.minimum(numbers, twins))
        self.are_real = real & (numbers == twins)[self._formed]

    def of(self, tensor: Array) -> Array:
        """A stack of matrices."""
        tubes = np.moveaxis(tensor, (0, 1), (-2, -1))
        if self._transform == "dct":
            return cosine(tubes, self._axes)[self._formed]
        return np.fft.fftn(tubes, axes=self._axes)[self._formed]

    def tensor(self, stack: Array) -> Array:
        """The inverse of `of`."""
        slices = stack[self.places]
        if self._transform == "dct":
            tubes = cosine(slices, self._axes, inverse=True)
        else:
            slices[self._mirrored] = slices[self._mirrored].conj()
            tubes = np.fft.ifftn(slices, axes=self._axes)
        return np.moveaxis(tubes.real if self._real else tubes, (-2, -1), (0, 1)).copy()
