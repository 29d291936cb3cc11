"""The t-SVD, and the rank and norms that it defines."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..penalties import Penalty
from ..support.arrays import Array
from . import lapack
from .product import as_tensor, from_slices, to_slices


def t_svd(a: ArrayLike, *, full_matrices: bool = True) -> tuple[Array, Array, Array]:
    """Factor a real tensor as ``U * S * V^*``, with real orthogonal U and V and f-diagonal S.

    Without `full_matrices`, U and V keep only ``min(n1, n2)`` lateral slices.

    Examples
    --------
    >>> [factor.shape for factor in t_svd(np.ones((4, 2, 3)))]
    [(4, 4, 3), (4, 2, 3), (2, 2, 3)]
    """
    tensor = as_tensor(a)
    n3 = tensor.shape[2]
    factors = []
    for frequency, matrix in enumerate(to_slices(tensor)):
        # A slice that is its own conjugate needs real factors, or U and V would not be real.
        stack = (matrix.real if 2 * frequency % n3 == 0 else matrix)[None]
        (u,), (values,), (vh,) = lapack.svd(stack, full_matrices=full_matrices)
        s = np.zeros((u.shape[1], len(vh)))
        np.fill_diagonal(s, values)
        factors.append((u, s, vh.conj().T))
    u, s, v = (from_slices(np.stack(slices), n3) for slices in zip(*factors, strict=True))
    return u, s, v


def fourier_singular_values(a: ArrayLike) -> Array:
    """The singular values of each Fourier slice: ``min(n1, n2) x n3``, each column descending."""
    tensor = as_tensor(a)
    frequencies = np.arange(tensor.shape[2])
    values = lapack.singular_values(to_slices(tensor))
    return values[np.minimum(frequencies, len(frequencies) - frequencies)].T


def tubal_rank(a: ArrayLike, *, tol: float | None = None) -> int:
    """The number of singular tubes that are not zero.

    Singular values up to `tol` times the largest count as zero; by default, those within rounding.
    """
    values = fourier_singular_values(a)
    if tol is None:
        dtype = np.asarray(a).dtype
        tol = max(np.shape(a)) * float(np.finfo(dtype if dtype.kind == "f" else float).eps)
    return int(np.count_nonzero(values.max(axis=1) > tol * values.max()))


def tensor_nuclear_norm(a: ArrayLike) -> float:
    """The sum of the singular values of all Fourier slices, divided by n3."""
    return float(fourier_singular_values(a).mean(axis=1).sum())


def gamma_norm(a: ArrayLike, penalty: Penalty) -> float:
    """The tensor nuclear norm with `penalty` applied to each singular value.

    Examples
    --------
    >>> from tnrec.penalties import MCP
    >>> gamma_norm(100 * np.eye(3), MCP(gamma=2))
    3.0
    """
    if penalty.lam != 1:
        raise InputError(f"the gamma-norm is defined for lam = 1, not {penalty.lam}")
    return float(penalty.value(fourier_singular_values(a)).mean(axis=1).sum())


def sparsity_measure(a: ArrayLike, penalty: Penalty) -> float:
    """The sum of `penalty` over all entries: the paper's replacement for the l1 norm."""
    return float(penalty.value(a).sum())
