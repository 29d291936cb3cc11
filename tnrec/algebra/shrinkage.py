"""The one singular value shrinkage kernel, where the solvers spend nearly all their time.

With `A A^H = U diag(s^2) U^H`, shrinking `A` is the product `U diag(1 - t/s)+ U^H A`. So only the
Gram matrix of the short side is decomposed. A complex matrix is stored as its real part above its
imaginary part, which keeps every large product real and lets BLAS use the Gram matrix's symmetry.
"""

import numpy as np

from ..arrays import Array
from . import lapack

# A Gram matrix in precision eps moves the result by about this times eps (|A| / t)^2 of what the
# threshold t takes away. Measured on photos and cubes.
_GRAM_ERROR = 0.15


def shrink(stack: Array, thresholds: Array, *, accuracy: float, paired: bool = False) -> Array:
    """Soft-threshold the singular values of each matrix of `stack`, in place.

    Parameters
    ----------
    stack
        Real, `(count, m, n)` with `m <= n`; or, if `paired`, `(count, 2 m, n)` for complex ones.
    thresholds
        `(count, m)`: one for each singular value, from the largest value down.
    accuracy
        The error allowed, relative to what is taken away. It decides between a Gram matrix in
        single or double precision and a full SVD.

    Returns
    -------
    The shrunk singular values, `(count, m)`.
    """
    gram = stack @ stack.mT
    energy = float(gram.trace(axis1=1, axis2=2).max())
    resolution = accuracy * float(thresholds.max()) ** 2 / _GRAM_ERROR
    if energy * np.finfo(stack.dtype).eps <= resolution:
        values, vectors = _from_gram(gram, paired)
    elif energy * np.finfo(float).eps <= resolution:
        values, vectors = _from_gram(_double_gram(stack), paired)
    else:
        vectors, values, _ = lapack.svd(as_complex(stack.astype(float), paired))

    tiny = np.finfo(float).tiny
    factors = 1 - thresholds / np.maximum(np.maximum(values, thresholds), tiny)
    _rescale_components(stack, vectors, factors, paired)
    shrunk: Array = values * factors
    return shrunk


def quick_singular_values(stack: Array, *, paired: bool = False) -> Array:
    """The singular values of a stack laid out as for `shrink`, good to 1e-8 of the largest."""
    squares = lapack.eigenvalues(_hermitian(_double_gram(stack), paired))
    values: Array = np.sqrt(np.maximum(squares[:, ::-1], 0))
    return values


def as_complex(stack: Array, paired: bool) -> Array:
    """Join the real and imaginary halves of a paired stack."""
    if not paired:
        return stack
    real, imaginary = np.split(stack, 2, axis=1)
    joined: Array = real + 1j * imaginary
    return joined


def _double_gram(stack: Array) -> Array:
    double = stack.astype(float, copy=False)
    gram: Array = double @ double.mT
    return gram


def _hermitian(gram: Array, paired: bool) -> Array:
    """`A A^H` for `A = X + iY`, from the Gram matrix of `[X; Y]`."""
    if not paired:
        return gram
    m = gram.shape[1] // 2
    hermitian = np.empty((len(gram), m, m), np.result_type(gram, np.complex64))
    np.add(gram[:, :m, :m], gram[:, m:, m:], out=hermitian.real)
    np.subtract(gram[:, m:, :m], gram[:, :m, m:], out=hermitian.imag)
    return hermitian


def _from_gram(gram: Array, paired: bool) -> tuple[Array, Array]:
    """Singular values and left singular vectors, from the largest down."""
    squares, vectors = lapack.eigh(_hermitian(gram, paired))
    return np.sqrt(np.maximum(squares[:, ::-1], 0), dtype=float), vectors[:, :, ::-1]


def _rescale_components(stack: Array, vectors: Array, factors: Array, paired: bool) -> None:
    """`A <- U diag(factors) U^H A`, over the components that survive and in the cheaper order."""
    survivors = np.flatnonzero(factors.any(axis=0))
    kept = survivors[-1] + 1 if len(survivors) else 0
    basis = vectors[:, :, :kept] * np.sqrt(factors[:, None, :kept]).astype(stack.dtype)
    basis = _as_real(basis, stack.dtype) if paired else basis.astype(stack.dtype, copy=False)
    rows, columns = stack.shape[1:]
    if basis.shape[2] * (2 * columns - rows / 2) < rows * columns:
        np.matmul(basis, basis.mT @ stack, out=stack)
    else:
        stack[...] = (basis @ basis.mT) @ stack


def _as_real(matrices: Array, dtype: np.dtype[np.floating]) -> Array:
    """`[[X, -Y], [Y, X]]`, which acts on paired matrices as `X + iY` does on complex ones."""
    count, m, k = matrices.shape
    blocks = np.empty((count, 2 * m, 2 * k), dtype)
    blocks[:, :m, :k] = blocks[:, m:, k:] = matrices.real
    blocks[:, m:, :k] = matrices.imag
    np.negative(blocks[:, m:, :k], out=blocks[:, :m, k:])
    return blocks
