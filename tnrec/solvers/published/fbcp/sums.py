"""Sums over the slices of a tensor, weighted by the factors of its other two axes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ....support.arrays import Array
from ....support.threads import each

_BLOCK_ENTRIES = 2**20
_MOST_KEPT = 2**26


class SliceSums:
    """For axis 0, row i is the sum of T[i, j, k] F1[j] * F2[k]; and likewise for axes 1 and 2.

    One of the two sums is a matrix product. It is taken a block of columns at a time, so that the
    other sum finds it in the cache, and the Khatri-Rao product is never formed.
    """

    def __init__(self, tensor: Array) -> None:
        self._tensor = tensor
        self._unfoldings: dict[tuple[int, np.dtype], Array] = {}

    def sweep(self, factors: Sequence[Array], dtype: np.dtype) -> Iterator[Array]:
        """Yield the sums for axes 0, 1 and 2. The caller updates each factor before the next.

        The products are in `dtype`. The last sums are added up in double precision whatever it is,
        because the noise level is their small difference from the energy of the data.
        """
        shape, width = self._tensor.shape, factors[0].shape[1]
        kept: dict[int, Array] | None = {} if _shares_products(shape, width) else None
        for axis in range(3):
            if axis and kept is not None:
                yield self._sum(axis, 0, factors, dtype, kept)
            else:
                longer = max((other for other in range(3) if other != axis), key=shape.__getitem__)
                yield self._sum(axis, longer, factors, dtype, None)

    def _sum(
        self,
        axis: int,
        inner: int,
        factors: Sequence[Array],
        dtype: np.dtype,
        kept: dict[int, Array] | None,
    ) -> Array:
        """Sum over `inner` by a matrix product, which `kept` may hold, then over the third axis."""
        outer = 3 - axis - inner
        unfolding = self._unfolding(inner, dtype)
        first, second = (factors[other].astype(dtype, copy=False) for other in (inner, outer))
        sums = np.empty((self._tensor.shape[axis], first.shape[1]), float if axis == 2 else dtype)
        step = _block_width(len(unfolding))
        pattern = "oip,op->ip" if outer > axis else "iop,op->ip"
        stacked = [self._tensor.shape[other] for other in sorted((axis, outer), reverse=True)]

        def fill(start: int) -> None:
            block = slice(start, start + step)
            products = kept.pop(start, None) if kept else None
            if products is None:
                products = (unfolding @ first[:, block]).reshape(*stacked, -1)
                if kept is not None:
                    kept[start] = products
            np.einsum(pattern, products, second[:, block], out=sums[:, block], dtype=sums.dtype)

        each(fill, range(0, first.shape[1], step))
        return sums

    def _unfolding(self, inner: int, dtype: np.dtype) -> Array:
        if (inner, dtype) not in self._unfoldings:
            others = [axis for axis in (2, 1, 0) if axis != inner]
            arranged = self._tensor.transpose(*others, inner).astype(dtype, order="C")
            self._unfoldings[inner, dtype] = arranged.reshape(-1, self._tensor.shape[inner])
        return self._unfoldings[inner, dtype]


def workspace(shape: tuple[int, ...], width: int) -> int:
    """How many entries of products a sweep holds at once, at most."""
    rows = math.prod(shape) // sorted(shape)[1]
    kept = shape[1] * shape[2] * width if _shares_products(shape, width) else 0
    return kept + rows * min(width, _block_width(rows))


def _shares_products(shape: tuple[int, ...], width: int) -> bool:
    """Axes 1 and 2 can share the product over axis 0, if it is small enough to keep."""
    return shape[0] >= min(shape[1:]) and shape[1] * shape[2] * width <= _MOST_KEPT


def _block_width(rows: int) -> int:
    return min(max(_BLOCK_ENTRIES // rows // 64 * 64, 256), 1024)
