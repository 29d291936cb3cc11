"""The t-product, and the transpose and identity that go with it (Kilmer and Martin 2011)."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arrays import Array, describe_shape, real_array


def as_tensor(values: ArrayLike, *, allow_complex: bool = False) -> Array:
    """Check `values`, and return them three-way in double precision. A matrix is one slice."""
    if allow_complex and np.iscomplexobj(values):
        tensor = np.asarray(values, dtype=complex)
    else:
        tensor = real_array(values, "the tensor").astype(float, copy=False)
    if tensor.ndim not in (2, 3) or tensor.size == 0:
        raise InputError(
            f"a tensor needs 2 or 3 axes, none empty, but this is {describe_shape(tensor.shape)}"
        )
    if not np.isfinite(tensor).all():
        raise InputError("the tensor holds NaN or infinity; fill those in with tnrec.complete")
    return np.atleast_3d(tensor)


def t_product(a: ArrayLike, b: ArrayLike) -> Array:
    """Multiply `n1 x m x n3` by `m x n2 x n3`, slice by slice in the Fourier domain.

    Examples
    --------
    >>> t_product(np.ones((4, 2, 3)), np.ones((2, 5, 3))).shape
    (4, 5, 3)
    """
    left, right = as_tensor(a, allow_complex=True), as_tensor(b, allow_complex=True)
    if left.shape[1] != right.shape[0] or left.shape[2] != right.shape[2]:
        raise InputError(
            f"cannot multiply {describe_shape(left.shape)} by {describe_shape(right.shape)}; "
            "the shapes must be n1 x m x n3 and m x n2 x n3"
        )
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        slices = np.fft.fft(left).transpose(2, 0, 1) @ np.fft.fft(right).transpose(2, 0, 1)
        return np.fft.ifft(slices.transpose(1, 2, 0))
    return from_slices(to_slices(left) @ to_slices(right), left.shape[2])


def conjugate_transpose(a: ArrayLike) -> Array:
    """Conjugate and transpose each frontal slice, and reverse the order of all but the first."""
    transposed = as_tensor(a, allow_complex=True).conj().transpose(1, 0, 2)
    return np.roll(transposed[:, :, ::-1], 1, axis=2)


def identity(n: int, n3: int) -> Array:
    """The `n x n x n3` tensor whose first frontal slice is the identity, and the others zero."""
    if n < 1 or n3 < 1:
        raise InputError(f"an identity tensor needs sizes of at least 1, not {n} and {n3}")
    tensor = np.zeros((n, n, n3))
    tensor[:, :, 0] = np.eye(n)
    return tensor


def to_slices(tensor: Array) -> Array:
    """Fourier slices 0 to n3 // 2 of a real tensor, stacked along the first axis."""
    return np.fft.rfft(tensor).transpose(2, 0, 1)


def from_slices(slices: Array, n3: int) -> Array:
    """The inverse of `to_slices`."""
    return np.fft.irfft(slices.transpose(1, 2, 0), n3)
