"""The t-SVD, and the rank and norms that it defines."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..penalties import Penalty
from ..support.arrays import Array
from . import lapack
from .product import Kind, Slices, as_tensor


def t_svd(
    a: ArrayLike, *, full_matrices: bool = True, transform: Kind = "dft"
) -> tuple[Array, Array, Array]:
    """Factor a real tensor as ``U * S * V^*``, with real orthogonal U and V and f-diagonal S.

    Without `full_matrices`, U and V keep only ``min(n1, n2)`` lateral slices.

    Examples
    --------
    >>> [factor.shape for factor in t_svd(np.ones((4, 2, 3)))]
    [(4, 4, 3), (4, 2, 3), (2, 2, 3)]
    """
    tensor = as_tensor(a)
    slices = Slices(tensor.shape[2:], transform)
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


def fourier_singular_values(a: ArrayLike, *, transform: Kind = "dft") -> Array:
    """Those of each transformed slice: ``min(n1, n2) x n3 x ...``, each column descending."""
    tensor = as_tensor(a)
    slices = Slices(tensor.shape[2:], transform)
    return np.moveaxis(lapack.singular_values(slices.of(tensor))[slices.places], -1, 0)


def tubal_rank(a: ArrayLike, *, tol: float | None = None, transform: Kind = "dft") -> int:
    """The number of singular tubes that are not zero.

    Singular values up to `tol` times the largest count as zero; by default, those within rounding.
    """
    values = _by_slice(a, transform)
    if tol is None:
        dtype = np.asarray(a).dtype
        tol = max(np.shape(a)) * float(np.finfo(dtype if dtype.kind == "f" else float).eps)
    return int(np.count_nonzero(values.max(axis=1) > tol * values.max()))


def tensor_nuclear_norm(a: ArrayLike, *, transform: Kind = "dft") -> float:
    """The sum of the singular values of all transformed slices, divided by their number."""
    return float(_by_slice(a, transform).mean(axis=1).sum())


def gamma_norm(a: ArrayLike, penalty: Penalty, *, transform: Kind = "dft") -> float:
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


def _by_slice(a: ArrayLike, transform: Kind) -> Array:
    values = fourier_singular_values(a, transform=transform)
    return values.reshape(len(values), -1)
