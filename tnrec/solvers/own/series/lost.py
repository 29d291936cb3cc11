"""Cycles in which nothing was observed. Only their place in the calendar says what they were."""

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array, Mask

_FEWEST = 4  # cycles that were seen
_REACH = 22  # cycles on each side: three weeks of days
_CAUTION = 0.1  # of the variance, which is taken to be a cycle's own


def fill_lost_cycles(series: Array, seen: Mask) -> None:
    """Krige the cycles of steps x cycles x items that were not `seen` from the others, in place."""
    live = np.flatnonzero(seen)
    if not _FEWEST <= len(live) < len(seen):
        return
    cycles = np.moveaxis(series, 1, 0)
    usual = cycles[live].mean(axis=0)
    changes = ((cycles - usual) * seen[:, None, None]).reshape(len(seen), -1)
    likeness = _likeness_by_lag(changes, seen)
    for lost in np.flatnonzero(~seen):
        near = live[np.abs(live - lost) <= _REACH]
        values, vectors = lapack.eigh(likeness[np.abs(near[:, None] - near)])
        weights = vectors @ (likeness[np.abs(near - lost)] @ vectors / (np.abs(values) + _CAUTION))
        cycles[lost] = usual + (weights @ changes[near]).reshape(usual.shape)


def _likeness_by_lag(changes: Array, seen: Mask) -> Array:
    """The correlation of cycles so far apart, drawn towards zero where there are few such pairs."""
    # Each cycle has one vote, or a single holiday would decide.
    changes = changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-30)
    likeness = np.zeros(2 * _REACH + 1)
    for lag in range(min(len(likeness), len(seen))):
        pairs = np.count_nonzero(seen[lag:] & seen[: len(seen) - lag])
        likeness[lag] = np.vdot(changes[lag:], changes[: len(seen) - lag]) / (pairs + _FEWEST)
    return np.asarray(likeness / (likeness[0] + 1e-30))
