"""Stacks of symmetric matrices, one to a row, in LAPACK's rectangular full packed format.

FBCP only adds them and multiplies them entry by entry, so one triangle is enough, in any order.
LAPACK factorises and inverts this order in place, which saves unpacking.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrttf, get_lapack_funcs

from ....support.arrays import Array


class Packing:
    """The layout of a symmetric matrix with `order` rows.

    Attributes
    ----------
    rows, columns
        Of each stored entry.
    diagonal
        Where the diagonal is stored.
    multiplicity
        How often each stored entry occurs in the matrix.
    """

    def __init__(self, order: int) -> None:
        numbers = np.arange(order**2, dtype=np.float64).reshape(order, order)
        self.order = order
        self.rows, self.columns = np.divmod(dtrttf(numbers)[0].astype(np.intp), order)
        self._positions = np.empty((order, order), np.intp)
        self._positions[self.rows, self.columns] = np.arange(self.rows.size)
        self._positions[self.columns, self.rows] = np.arange(self.rows.size)
        self.diagonal = self._positions.diagonal()
        self.multiplicity = np.where(self.rows == self.columns, 1.0, 2.0)

    def identities(self, count: int) -> Array:
        """A stack of identity matrices."""
        return np.tile((self.rows == self.columns).astype(np.float64), (count, 1))

    def restrict(self, kept: Array) -> tuple["Packing", Array]:
        """The layout with only the `kept` rows and columns, and where its entries are now."""
        smaller = Packing(kept.size)
        return smaller, self._positions[kept[smaller.rows], kept[smaller.columns]]

    def add_outer_products(self, matrices: Array, vectors: Array) -> None:
        """Add v v^T to each matrix, in place."""
        update = _routine("sfrk", matrices)
        for matrix, vector in zip(matrices, vectors.astype(matrices.dtype), strict=True):
            update(self.order, 1, 1.0, vector[:, None], 1.0, matrix, overwrite_c=True)

    def solve_and_invert(self, matrices: Array, vectors: Array) -> tuple[Array, Array]:
        """Invert each positive definite A in place. Return each A^-1 v, and each ln det A^-1."""
        factorise, solve, invert = (
            _routine(name, matrices) for name in ("pftrf", "pftrs", "pftri")
        )
        solutions = vectors.astype(matrices.dtype)
        pivots = np.empty(vectors.shape)
        for index, matrix in enumerate(matrices):
            factor, failed = factorise(self.order, matrix)
            ridge = self.order * np.finfo(matrices.dtype).eps
            while failed and ridge < 1:  # on noise-free data, rounding can hide the prior
                matrix[self.diagonal] *= 1 + ridge
                factor, failed = factorise(self.order, matrix)
                ridge *= 10
            if failed:
                raise np.linalg.LinAlgError("FBCP's posterior is not positive definite")
            pivots[index] = factor[self.diagonal]
            solutions[index] = solve(self.order, factor, solutions[index, :, None])[0][:, 0]
            matrix[:] = invert(self.order, factor, overwrite_a=True)[0]
        return solutions.astype(np.float64), -2 * np.log(pivots).sum(axis=1)


def _routine(name: str, matrices: Array) -> Any:
    return get_lapack_funcs(name, dtype=matrices.dtype)
