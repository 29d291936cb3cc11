"""The covariance along one axis, such as between sensors, learnt from samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array

Operator: TypeAlias = Callable[[Array], Array]

_MOST_RANK = 128  # beyond it the work would grow faster than the data
_MOST_SAMPLES = 384  # for a longer axis than that
_CAUTION = 0.7  # times the middle eigenvalue is added to all, with as many samples as members
_DOUBT = 1  # made-up samples, which say that all members vary alike
_LEAST = 1e-5  # of a variance; float32 could not resolve much less


@dataclass(frozen=True)
class Factor:
    """The covariance S R S, with S = diag(`scales`).

    The correlation R has these eigen-`vectors` and `values`, and the eigenvalue `rest` elsewhere.
    """

    scales: Array
    vectors: Array
    values: Array
    rest: float

    @classmethod
    def learn(cls, samples: Array, seen: float) -> Self:
        """From samples x members, of which a share was `seen` and the rest drawn.

        The less was seen, the less the correlations count.
        """
        count, size = samples.shape
        logs = np.log(np.mean(np.square(samples), axis=0, dtype=float) + _LEAST)
        scales = np.exp((count * logs + _DOUBT * logs.mean()) / (count + _DOUBT) / 2)
        if size > _MOST_RANK:
            samples = samples[:: -(-count // _MOST_SAMPLES)]
        values, vectors = _principal_axes(samples / scales)
        aspect = size / len(samples)
        added = _CAUTION * np.median(values) * min(aspect, 1 / aspect) / seen**0.5 + _LEAST
        rank = min(len(values), _MOST_RANK)
        rest = values[rank:].sum() / max(size - rank, 1)
        leading = np.copy(vectors[:, :rank])  # a view would keep them all in memory
        return cls(scales, leading, values[:rank] + added, float(rest + added))

    def power(self, exponent: float, axis: int, before: float = 0, after: float = 0) -> Operator:
        """Applies S^after R^exponent S^before along the last axis (-1) or the one before (-2)."""
        first, last, rest = self.scales**before, self.scales**after, self.rest**exponent
        left = last[:, None] * self.vectors * (self.values**exponent - rest)
        right, diagonal = self.vectors.T * first, rest * first * last
        if len(diagonal) <= _MOST_RANK:
            return _product(left @ right + np.diag(diagonal), axis)
        inwards, outwards = _product(right, axis), _product(left, axis)
        diagonal = np.expand_dims(diagonal, () if axis == -1 else 1).astype(np.float32)
        return lambda x: outwards(inwards(x)) + diagonal * x

    def precisions(self) -> Array:
        """The diagonal of the inverse."""
        correlated = self.vectors**2 @ (1 / self.values - 1 / self.rest) + 1 / self.rest
        return np.asarray(correlated / self.scales**2, np.float32)


def _principal_axes(samples: Array) -> tuple[Array, Array]:
    """The second moment's eigenvalues that need not be zero, largest first, and their vectors."""
    count, size = samples.shape
    wide = count < size
    values, vectors = lapack.eigh((samples @ samples.T if wide else samples.T @ samples) / count)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    if wide:
        vectors = samples.T @ vectors / np.sqrt(count * (values + _LEAST**2))
    return values, vectors


def _product(matrix: Array, axis: int) -> Operator:
    matrix = matrix.astype(np.float32)
    if matrix.size == 1:
        return lambda x: matrix[0] * x
    if axis == -2:
        return lambda x: matrix @ x
    return lambda x: (x.reshape(-1, x.shape[-1]) @ matrix.T).reshape(*x.shape[:-1], -1)
