"""The t-product, the t-SVD with its rank and norms, and the paper's two proximal operators.

The definitions are Kilmer and Martin's (2011). Every axis after the second is transformed (Qin and
others 2022), by the DFT or by the DCT.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..axes import MOST_AXES
from ..errors import InputError
from ..penalties import Penalty
from ..support.arrays import Array, real_array
from ..support.wording import describe_shape
from . import lapack
from .shrinkage import TransformedSlices, tube_first
from .transform import conjugate_frequencies, cosine

TransformName: TypeAlias = Literal["dft", "dct"]


def t_product(a: ArrayLike, b: ArrayLike, *, transform: TransformName = "dft") -> Array:
    """Multiply `n1 x m x n3 x ...` by `m x n2 x n3 x ...`, slice by slice in the transform domain.

    Examples
    --------
    >>> t_product(np.ones((4, 2, 3)), np.ones((2, 5, 3))).shape
    (4, 5, 3)
    """
    left, right = _as_tensor(a, allow_complex=True), _as_tensor(b, allow_complex=True)
    if left.shape[1] != right.shape[0] or left.shape[2:] != right.shape[2:]:
        raise InputError(
            f"cannot multiply {describe_shape(left.shape)} by {describe_shape(right.shape)}; "
            "the shapes must be n1 x m x n3 and m x n2 x n3, with any further axes alike"
        )
    real = np.isrealobj(left) and np.isrealobj(right)
    slices = _TransformDomain(left.shape[2:], transform, real=real)
    return slices.tensor(slices.of(left) @ slices.of(right))


def conjugate_transpose(a: ArrayLike, *, transform: TransformName = "dft") -> Array:
    """Conjugate and transpose each frontal slice, and for the DFT reverse all but the first."""
    transposed = _as_tensor(a, allow_complex=True).conj().swapaxes(0, 1)
    tube_axes = tuple(range(2, transposed.ndim))
    if _check_transform(transform) == "dct":
        return transposed.copy()
    return np.roll(np.flip(transposed, tube_axes), 1, tube_axes)


def identity(n: int, n3: int, *more: int, transform: TransformName = "dft") -> Array:
    """The `n x n x n3 x ...` identity of the t-product.

    For the DFT, its first frontal slice is the identity matrix, and the others are zero.
    """
    lengths = (n3, *more)
    if min(n, *lengths) < 1:
        sizes = " and ".join(map(str, (n, *lengths)))
        raise InputError(f"an identity tensor needs sizes of at least 1, not {sizes}")
    tube = np.eye(1, math.prod(lengths)).reshape(lengths)
    if _check_transform(transform) == "dct":
        tube = cosine(np.ones(lengths), tuple(range(len(lengths))), inverse=True)
    return np.multiply.outer(np.eye(n), tube)


def t_svd(
    a: ArrayLike, *, full_matrices: bool = True, transform: TransformName = "dft"
) -> tuple[Array, Array, Array]:
    """Factor a real tensor as ``U * S * V^*``, with real orthogonal U and V and f-diagonal S.

    Without `full_matrices`, U and V keep only ``min(n1, n2)`` lateral slices.

    Examples
    --------
    >>> [factor.shape for factor in t_svd(np.ones((4, 2, 3)))]
    [(4, 4, 3), (4, 2, 3), (2, 2, 3)]
    """
    tensor = _as_tensor(a)
    slices = _TransformDomain(tensor.shape[2:], transform)
    factors = []
    for matrix, is_real in zip(slices.of(tensor), slices.are_real, strict=True):
        # A slice that is its own conjugate needs real factors, or U and V would not be real.
        stack = (matrix.real if is_real else matrix)[None]
        (u,), (values,), (vh,) = lapack.svd(stack, full_matrices=full_matrices)
        s = np.zeros((u.shape[1], len(vh)))
        np.fill_diagonal(s, values)
        factors.append((u, s, vh.conj().T))
    u, s, v = (slices.tensor(np.stack(matrices)) for matrices in zip(*factors, strict=True))
    return u, s, v


def fourier_singular_values(a: ArrayLike, *, transform: TransformName = "dft") -> Array:
    """The singular values of each transformed slice, descending: ``min(n1, n2) x n3 x ...``."""
    tensor = _as_tensor(a)
    slices = _TransformDomain(tensor.shape[2:], transform)
    return np.moveaxis(lapack.singular_values(slices.of(tensor))[slices.positions], -1, 0)


def tubal_rank(a: ArrayLike, *, tol: float | None = None, transform: TransformName = "dft") -> int:
    """The number of singular tubes that are not zero.

    Singular values up to `tol` times the largest count as zero; by default, those within rounding.
    """
    values = _by_slice(a, transform)
    if tol is None:
        dtype = np.asarray(a).dtype
        tol = max(np.shape(a)) * float(np.finfo(dtype if dtype.kind == "f" else float).eps)
    return int(np.count_nonzero(values.max(axis=1) > tol * values.max()))


def tensor_nuclear_norm(a: ArrayLike, *, transform: TransformName = "dft") -> float:
    """The sum of the singular values of all transformed slices, divided by their number."""
    return float(_by_slice(a, transform).mean(axis=1).sum())


def gamma_norm(a: ArrayLike, penalty: Penalty, *, transform: TransformName = "dft") -> float:
    """The tensor nuclear norm with `penalty` applied to each singular value.

    Examples
    --------
    >>> from tnrec.penalties import MCP
    >>> gamma_norm(100 * np.eye(3), MCP(gamma=2))
    3.0
    """
    if penalty.lam != 1:
        raise InputError(f"the gamma-norm is defined for lam = 1, not {penalty.lam}")
    return float(penalty.value(_by_slice(a, transform)).mean(axis=1).sum())


def sparsity_measure(a: ArrayLike, penalty: Penalty) -> float:
    """The sum of `penalty` over all entries: the paper's replacement for the l1 norm."""
    return float(penalty.value(a).sum())


def soft_threshold(a: ArrayLike, thresholds: ArrayLike) -> Array:
    """Generalised soft thresholding: move each entry towards zero by its own threshold.

    It minimises ``sum(thresholds * |X|) + |X - a|^2 / 2``.

    Examples
    --------
    >>> soft_threshold([3.0, -3.0, 0.5], [1.0, 2.0, 1.0])
    array([ 2., -1.,  0.])
    """
    values = real_array(a, "the tensor").astype(float, copy=False)
    limits = _check_thresholds(thresholds, values.shape)
    shrunk: Array = values - np.clip(values, -limits, limits)
    return shrunk


def t_svt(a: ArrayLike, thresholds: ArrayLike, *, transform: TransformName = "dft") -> Array:
    """Generalised t-SVT: soft-threshold the singular values of the transformed slices.

    `thresholds` is one number, or one for each of `fourier_singular_values(a)`, equal for
    conjugate slices. If smaller singular values never have smaller thresholds, the result
    minimises ``sum(thresholds * fourier_singular_values(X)) / N + |X - a|^2 / 2``, for N slices.

    Examples
    --------
    >>> t_svt(np.diag([3.0, 1.0]), 1.0)
    array([[2., 0.],
           [0., 0.]])
    """
    tensor = _as_tensor(a)
    rank, lengths = min(tensor.shape[:2]), tensor.shape[2:]
    limits = _check_thresholds(thresholds, (rank, *lengths)).reshape(rank, -1).T
    conjugates = conjugate_frequencies(lengths).ravel()
    if _check_transform(transform) == "dft" and not np.allclose(limits, limits[conjugates]):
        raise InputError("slices k and n3 - k need equal thresholds, or the result is not real")
    axes = tube_first(tensor.shape, tube_axis=2)
    shrunk = np.array(axes.apply(tensor), order="C")
    slices = TransformedSlices(shrunk.shape, transform)
    slices.shrink(shrunk, limits[slices.transform.frequencies()], accuracy=0)
    return np.ascontiguousarray(axes.undo(shrunk)).reshape(np.shape(a))


class _TransformDomain:
    """The frontal slices in the transform domain, of tensors whose tubes have these `lengths`.

    A `real` tensor's Fourier slices come in conjugate pairs, of which only the first is formed.

    Attributes
    ----------
    positions
        For each frequency, the position in the stack of its slice, or of the conjugate slice.
    are_real
        For each slice in the stack, whether it is its own conjugate.
    """

    def __init__(
        self, lengths: tuple[int, ...], transform: TransformName, *, real: bool = True
    ) -> None:
        self._transform, self._real = _check_transform(transform), real
        self._axes = tuple(range(len(lengths)))
        numbers = np.arange(math.prod(lengths)).reshape(lengths)
        conjugates = conjugate_frequencies(lengths) if real and transform == "dft" else numbers
        self._formed, self._mirrored = numbers <= conjugates, numbers > conjugates
        self.positions = np.searchsorted(numbers[self._formed], np.minimum(numbers, conjugates))
        self.are_real = real & (numbers == conjugates)[self._formed]

    def of(self, tensor: Array) -> Array:
        """The transformed slices of `tensor`, as a stack of matrices."""
        tubes = np.moveaxis(tensor, (0, 1), (-2, -1))
        if self._transform == "dct":
            return cosine(tubes, self._axes)[self._formed]
        return np.fft.fftn(tubes, axes=self._axes)[self._formed]

    def tensor(self, stack: Array) -> Array:
        """The inverse of `of`."""
        slices = stack[self.positions]
        if self._transform == "dct":
            tubes = cosine(slices, self._axes, inverse=True)
        else:
            slices[self._mirrored] = slices[self._mirrored].conj()
            tubes = np.fft.ifftn(slices, axes=self._axes)
        return np.moveaxis(tubes.real if self._real else tubes, (-2, -1), (0, 1)).copy()


def _by_slice(a: ArrayLike, transform: TransformName) -> Array:
    """The singular values, with one column for each slice."""
    values = fourier_singular_values(a, transform=transform)
    return values.reshape(len(values), -1)


def _as_tensor(values: ArrayLike, *, allow_complex: bool = False) -> Array:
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


def _check_transform(transform: TransformName) -> TransformName:
    if transform not in ("dft", "dct"):
        raise InputError(f"transform must be 'dft' or 'dct', not {transform!r}")
    return transform


def _check_thresholds(thresholds: ArrayLike, shape: tuple[int, ...]) -> Array:
    limits = real_array(thresholds, "the thresholds").astype(float)
    if not (np.isfinite(limits) & (limits >= 0)).all():
        raise InputError("thresholds must be finite and not negative")
    try:
        return np.broadcast_to(limits, shape)
    except ValueError:
        raise InputError(
            f"the thresholds are {describe_shape(limits.shape)}; "
            f"give one number, or an array of {describe_shape(shape)}"
        ) from None
