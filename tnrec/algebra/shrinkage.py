"""The one singular value shrinkage kernel, where the solvers spend nearly all their time.

With `A A^H = U diag(s^2) U^H`, shrinking `A` is the product `U diag(1 - t/s)+ U^H A`. So only the
Gram matrix of the short side is decomposed. A complex matrix is stored as its real part above its
imaginary part, which keeps every large product real and lets BLAS use the Gram matrix's symmetry.
"""

import numpy as np

from ..support.arrays import Array
from . import lapack
from .tracking import Tracker

# A Gram matrix in precision eps moves the result by up to this times eps (|A| / t)^2 of what the
# threshold t takes away, as measured on photos and cubes. Most of it arises in the tridiagonal
# eigenproblem, which is cheap to refine.
_GRAM_ERROR = 0.6
_REFINED_GRAM_ERROR = 0.04
_LARGE_GRAM = 128  # rows, from which its memory matters more than the number of products


def shrink(
    stack: Array,
    thresholds: Array,
    *,
    accuracy: float,
    paired: bool = False,
    way: float = 1.0,
    tracker: Tracker | None = None,
) -> Array:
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
    way
        Under 1, each matrix goes only this share of the way to its shrunk form.
    tracker
        It saves time in single precision, if the stack is much as it was in the last call.

    Returns
    -------
    The singular values before shrinking, `(count, m)`.
    """
    entries = stack.reshape(len(stack), -1, order="A")
    energy = float(np.vecdot(entries, entries).max())
    allowed = accuracy * float(thresholds.max()) ** 2
    rounding = energy * float(np.finfo(stack.dtype).eps)
    if _GRAM_ERROR * energy * np.finfo(float).eps > allowed:
        vectors, values, _ = lapack.svd(_as_complex(stack.astype(float), paired))
    else:
        precise = stack if _REFINED_GRAM_ERROR * rounding <= allowed else stack.astype(float)
        gram, refine = _gram(precise, paired), _GRAM_ERROR * rounding > allowed
        if tracker and stack.dtype == np.float32 and not refine:
            squares, vectors = tracker.eigenpairs(gram, float(thresholds.max()), accuracy)
        else:
            squares, vectors = lapack.leading_eigenpairs(gram, thresholds**2, refine=refine)
        values = np.sqrt(np.maximum(squares, 0), dtype=float)

    tiny = np.finfo(float).tiny
    factors = 1 - thresholds / np.maximum(np.maximum(values, thresholds), tiny)
    _rescale_components(stack, vectors, way * factors, paired, rest=1 - way)
    return values


def quick_singular_values(stack: Array, *, paired: bool = False) -> Array:
    """The singular values of a stack laid out as for `shrink`, through the Gram matrix."""
    squares = lapack.eigenvalues(_gram(stack.astype(float, copy=False), paired))
    values: Array = np.sqrt(np.maximum(squares, 0))
    return values


def _as_complex(stack: Array, paired: bool) -> Array:
    """Join the real and imaginary halves of a paired stack."""
    if not paired:
        return stack
    real, imaginary = np.split(stack, 2, axis=1)
    joined: Array = real + 1j * imaginary
    return joined


def _gram(stack: Array, paired: bool) -> Array:
    """`A A^H`. For `A = X + iY` it is made of the blocks of the Gram matrix of `[X; Y]`."""
    m = stack.shape[1] // 2
    if paired and m >= _LARGE_GRAM:
        return _gram_block_by_block(stack[:, :m], stack[:, m:])
    gram: Array = stack @ stack.mT
    if not paired:
        return gram
    hermitian = np.empty((len(gram), m, m), np.result_type(gram, np.complex64))
    np.add(gram[:, :m, :m], gram[:, m:, m:], out=hermitian.real)
    np.subtract(gram[:, m:, :m], gram[:, :m, m:], out=hermitian.imag)
    return hermitian


def _gram_block_by_block(real: Array, imaginary: Array) -> Array:
    """The same in more products, which need half of the memory."""
    hermitian: Array = (real @ real.mT).astype(np.result_type(real, np.complex64))
    hermitian.real += imaginary @ imaginary.mT
    mixed = imaginary @ real.mT
    np.subtract(mixed, mixed.mT, out=hermitian.imag)
    return hermitian


def _rescale_components(
    stack: Array, vectors: Array, factors: Array, paired: bool, rest: float
) -> None:
    """`A <- U diag(factors) U^H A + rest A`, without zero factors and in the cheaper order."""
    kept = min(lapack.count_to_last(factors.max(axis=0) > 0), vectors.shape[2])
    basis = vectors[:, :, :kept] * np.sqrt(factors[:, None, :kept]).astype(stack.dtype)
    basis = _as_real(basis, stack.dtype) if paired else basis.astype(stack.dtype, copy=False)
    rows, columns = stack.shape[1:]
    if basis.shape[2] * (2 * columns - rows / 2) >= rows * columns:
        operator = basis @ basis.mT
        np.einsum("kii->ki", operator)[...] += rest
        np.matmul(operator, stack, out=stack)
    elif rest:
        components = basis @ (basis.mT @ stack)
        stack *= rest
        stack += components
    else:
        np.matmul(basis, basis.mT @ stack, out=stack)


def _as_real(matrices: Array, dtype: np.dtype[np.floating]) -> Array:
    """`[[X, -Y], [Y, X]]`, which acts on paired matrices as `X + iY` does on complex ones."""
    count, m, k = matrices.shape
    blocks = np.empty((count, 2 * m, 2 * k), dtype)
    blocks[:, :m, :k] = blocks[:, m:, k:] = matrices.real
    blocks[:, m:, :k] = matrices.imag
    np.negative(blocks[:, m:, :k], out=blocks[:, :m, k:])
    return blocks
