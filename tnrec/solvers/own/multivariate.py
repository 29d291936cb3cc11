"""Completion of unordered samples x features by a multivariate normal, which is learnt by EM."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import helmert

from ...algebra import lapack
from ...support.arrays import Array, Mask
from ..problem import Problem
from ..result import Solution

TOL = 0.01
MAX_ITER = 200

_DEGREES_PER_VARIABLE = 1.25  # of freedom, of the prior; at 1 its correlations are uniform
_RIDGE_STEPS = 20  # of the fixed-point iteration, in each M step
_MIN_RIDGE = 1e-8  # for each draw, so that exactly collinear features have a precision
_BATCH_ENTRIES = 2**20  # of the conditional covariances that are held at once

# The cost of an iteration, in seconds: for each batch, entry, pair of gaps in a draw, and entry
# times the order of the covariance
_PER_BATCH, _PER_ENTRY, _PER_PAIR, _PER_TERM = 8e-5, 2e-8, 3e-8, 3e-10
_USUAL_ITERATIONS = 15


def complete(
    problem: Problem, axis: int, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Fill the gaps with their conditional mean, given the other features of their sample.

    The features are along `axis`, and all other axes hold samples. The standardised samples are
    normal, with a flat prior on their mean, and an inverse Wishart prior on their covariance whose
    scale is a ridge times the identity. With n samples, variational EM repeats::

        S = the expected scatter matrix
        P = (nu + n) (S + ridge I)^-1, with the ridge that maximises the evidence
        the gaps G of each sample = N(-P_GG^-1 P_GO x_O, P_GG^-1), given its observed entries O

    It stops when the gaps move by less than `tol` conditional standard deviations, in RMS.

    The table is then matrix-variate t, and so is its transpose. So if the features outnumber the
    samples, the same iteration learns the smaller covariance, of the samples.
    """
    data, mask = _as_table(problem.data, axis), _as_table(problem.mask, axis)
    counts = np.maximum(mask.sum(axis=0), 1)
    means = np.where(mask.any(axis=0), data.sum(axis=0) / counts, data.sum() / mask.sum())
    centred = (data - means) * mask
    scales = np.sqrt(np.square(centred).sum(axis=0) / counts)
    # An empty sample and a constant feature tell nothing, and are filled by the means.
    varies = data.max(axis=0, where=mask, initial=-np.inf) > data.min(0, where=mask, initial=np.inf)
    used = np.ix_(mask[:, varies].any(axis=1), varies)

    def restore(scores: Array) -> Array:
        table = np.tile(means, (len(data), 1))
        table[used] += scores * scales[varies]
        shape = np.moveaxis(problem.data, axis, -1).shape
        return np.where(problem.mask, problem.data, np.moveaxis(table.reshape(shape), -1, axis))

    scores = centred[used] / scales[varies]
    if mask[used].all():
        return Solution(restore(scores))
    em = _VariationalEM(scores, mask[used])
    for _ in range(max_iter):
        change = em.iterate()
        problem.report("multivariate normal", change, estimate=lambda: restore(scores))
        if change <= tol:
            return Solution(restore(scores))
    return Solution(restore(scores), converged=False)


def seconds(problem: Problem, axis: int) -> float:
    """About how long `complete` takes on one core."""
    gaps = ~_as_table(problem.mask, axis)
    counts = gaps.sum(axis=int(len(gaps) >= gaps.shape[1]))
    each = _PER_BATCH * len(np.unique(counts)) + _PER_PAIR * (counts @ counts)
    each += (_PER_ENTRY + _PER_TERM * min(gaps.shape)) * gaps.size
    return float(_USUAL_ITERATIONS * each)


def _as_table(array: Array, axis: int) -> Array:
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


class _VariationalEM:
    """The fit to standardised `scores`, whose gaps it fills in place.

    The draws are the rows of the table or of its transpose, whichever has more.
    """

    def __init__(self, scores: Array, mask: Mask) -> None:
        self._is_wide = scores.shape[1] > len(scores)
        self._draws, self._mask = (scores.T, mask.T) if self._is_wide else (scores, mask)
        count, size = self._draws.shape
        # A feature's mean costs one draw. In the transpose, it leaves only each draw's contrasts.
        self._count = count if self._is_wide else count - 1
        self._basis = helmert(size).T if self._is_wide else np.eye(size)
        self._batches = _Batch.split(~self._mask)
        self._covariance = np.diag(np.sum(~self._mask, axis=0, dtype=float))  # summed over draws
        self._ridge = 1.0

    def iterate(self) -> float:
        """Returns the change of the gaps, relative to their conditional standard deviation."""
        mean = 0.0 if self._is_wide else self._draws.mean(axis=0)
        centred = self._draws - mean
        precision = self._precision(centred.T @ centred + self._covariance)
        centred *= self._mask
        gradients = centred @ precision
        self._covariance[:] = 0
        for batch in self._batches:
            batch.condition(precision, gradients, centred, self._covariance)
        change = np.where(self._mask, 0, centred + mean - self._draws)
        self._draws += change
        return math.sqrt(np.square(change).sum() / np.trace(self._covariance))

    def _precision(self, scatter: Array) -> Array:
        """The M step: update the ridge, and return the posterior mean of the precision."""
        values, vectors = lapack.eigh(self._basis.T @ scatter @ self._basis)
        values, vectors = np.maximum(values, 0), self._basis @ vectors
        prior = _DEGREES_PER_VARIABLE * len(values) + 1
        for _ in range(_RIDGE_STEPS):
            precisions = (prior + self._count) / (values + self._ridge)
            self._ridge = max(prior / float(precisions.mean()), _MIN_RIDGE * self._count)
        return np.asarray(vectors * precisions @ vectors.T)


@dataclass(frozen=True)
class _Batch:
    """Draws with equally many gaps. Those with one pattern share a conditional covariance.

    Attributes
    ----------
    rows
        The draws.
    patterns
        The columns of the gaps, in a row for each distinct pattern.
    which
        Each draw's row of `patterns`.
    """

    rows: Array
    patterns: Array
    which: Array

    @classmethod
    def split(cls, gaps: Mask) -> list[Self]:
        counts, batches = gaps.sum(axis=1), []
        order = np.lexsort(np.packbits(gaps, axis=1).T)  # makes equal patterns adjacent
        for count in np.unique(counts[counts > 0]):
            alike = order[counts[order] == count]
            step = max(_BATCH_ENTRIES // count**2, 1)
            for rows in np.split(alike, range(step, len(alike), step)):
                columns = np.nonzero(gaps[rows])[1].reshape(-1, count)
                is_new = np.diff(columns, axis=0, prepend=-1).any(axis=1)
                batches.append(cls(rows, columns[is_new], np.cumsum(is_new) - 1))
        return batches

    def condition(self, precision: Array, gradients: Array, means: Array, total: Array) -> None:
        """The E step: write the gaps' conditional `means`, and add their covariances to `total`.

        `gradients` has P_.O x_O for each draw.
        """
        pairs = self.patterns[:, :, None] * len(precision) + self.patterns[:, None]
        covariances = lapack.inverse(precision.take(pairs))
        gaps = self.rows[:, None], self.patterns[self.which]
        means[gaps] = -np.einsum("dij,dj->di", covariances[self.which], gradients[gaps])
        covariances *= np.bincount(self.which)[:, None, None]
        np.add.at(total.reshape(-1), pairs.ravel(), covariances.ravel())
