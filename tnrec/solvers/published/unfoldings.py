"""The two terms that ADMM needs for HaLRTC and SiLRTC, on a copy of X for each unfolding."""

from collections.abc import Iterator, Sequence
from itertools import chain, cycle, repeat

import numpy as np

from ...algebra.shrinkage import shrink
from ...support.arrays import Array, Mask
from ...support.threads import each
from ..loops.terms import agreement
from ..loops.tubal import fill_gaps

_LIGHT_SHARE = 0.1  # under which an unfolding changes slowly enough to sit out every other step
_FULL_ITERATIONS = 4  # at the start, in which none sits out, since X still swings


def full_ranks(tensor: Array) -> list[int]:
    """The largest rank that each unfolding can have."""
    return [min(side, tensor.size // side) for side in tensor.shape]


class Unfoldings:
    """The terms act on a stack of the copies `root_i X`.

    A copy pulls on X with the square of its root. That is its share, so that a light unfolding
    does not hold the others back, over the usual size of its singular values.

    With `in_turns`, light unfoldings, such as a cube's rows and columns, are shrunk in alternate
    iterations. One that sits out stays at X, so the minimum is the same.
    """

    def __init__(
        self, data: Array, mask: Mask, shares: Sequence[float], beta: float, *, in_turns: bool
    ) -> None:
        self._axes = np.flatnonzero(shares).tolist()
        pulls = (shares * np.sqrt(full_ranks(data)))[self._axes]
        self._roots = np.sqrt(pulls / pulls.sum())
        self._weights = np.take(shares, self._axes) / self._roots
        self._slacks = self._roots**2 / beta
        self._costs = np.zeros(len(self._axes))
        self._sitting_out = _turns(np.take(shares, self._axes)) if in_turns else repeat([])
        self._agree = agreement(data, mask)
        self.x = fill_gaps(data, mask, zero_along=range(data.ndim))

    def copies(self) -> Array:
        """The stack to start from."""
        stack: Array = np.multiply.outer(self._roots.astype(self.x.dtype), self.x)
        return stack

    def nuclear_norms(self, copies: Array, step: float, accuracy: float) -> float:
        """Shrink each copy's own unfolding."""
        sitting_out = next(self._sitting_out)

        def update(i: int) -> None:
            if i in sitting_out:
                np.multiply(self.x, float(self._roots[i]), out=copies[i])
            else:
                self._costs[i] = _shrink_unfolding(
                    copies[i], self._axes[i], self._weights[i], self._slacks[i], step, accuracy
                )

        each(update, range(len(copies)))
        return float(self._costs.sum())

    def consensus(self, copies: Array, step: float, accuracy: float) -> float:
        """Set X to the weighted mean of the copies, or the data where observed, and copy it."""
        roots = self._roots.astype(copies.dtype)
        np.dot(roots, copies.reshape(len(copies), -1), out=self.x.reshape(-1))
        self._agree(self.x, step, accuracy)
        np.multiply.outer(roots, self.x, out=copies)
        return 0.0


def _turns(shares: Array) -> Iterator[list[int]]:
    """For each iteration, the copies that sit out. Rows and columns, of equal weight, alternate."""
    light = [at for at in np.argsort(shares, kind="stable").tolist() if shares[at] < _LIGHT_SHARE]
    if len(light) < 2:
        return repeat([])
    return chain(repeat([], _FULL_ITERATIONS), cycle([light[0::2], light[1::2]]))


def _shrink_unfolding(
    tensor: Array, axis: int, weight: float, slack: float, step: float, accuracy: float
) -> float:
    """The prox, in place, of the least `weight |M|_* + |M - unfolding|^2 / (2 slack)` over M.

    It goes part of the way to the best M, and all the way if there is no slack, as in HaLRTC.
    Returns that least value.
    """
    turned = np.moveaxis(tensor, axis, 0)
    unfolding = turned.reshape(len(turned), -1)
    wide = unfolding if len(unfolding) <= unfolding.shape[1] else unfolding.T
    reach = float(step + slack)
    thresholds = np.full((1, len(wide)), weight * reach)
    values = shrink(wide[None], thresholds, accuracy=accuracy, way=step / reach)
    if not np.may_share_memory(unfolding, tensor):
        turned[...] = unfolding.reshape(turned.shape)
    taken = np.minimum(values, thresholds)
    return float(weight * np.sum(values - taken) + slack / 2 * np.sum((taken / reach) ** 2))
