"""Work on bands x rows x columns a strip of rows at a time: in the cache, and on all threads.

The strips depend only on the shape, so the number of threads cannot change a result.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...support.arrays import Array
from ...support.threads import each

Outcome = TypeVar("Outcome")

_STRIP = 260_000  # entries; on fewer, threads would spend their time waiting for the interpreter
_BATCH = _STRIP // 2  # work on whole bands needs more arrays at once


def cut(length: int, share: float) -> list[slice]:
    """Equal parts, none much above that `share` of the `length`: one, or else an even number."""
    count = 1 if share >= 1 else min(2 * int(0.5 / share + 0.9), length)
    return [slice(*ends) for ends in pairwise(n * length // count for n in range(count + 1))]


def strips_of(bands: Array) -> list[slice]:
    """The rows of each strip."""
    return cut(bands.shape[1], _STRIP / bands.size)


def by_strips(function: Callable[..., Outcome], *arrays: Array) -> list[Outcome]:
    """Call `function` on views of the same rows of all the `arrays`: each strip of the first."""
    if arrays[0].size <= _STRIP:
        return [function(*arrays)]
    return each(lambda rows: function(*(array[:, rows] for array in arrays)), strips_of(arrays[0]))


def by_bands(function: Callable[..., Outcome], *arrays: Array) -> list[Outcome]:
    """The same on a few whole bands at a time, for work that looks at neighbouring pixels."""
    if arrays[0].size <= _BATCH:
        return [function(*arrays)]
    batches = cut(len(arrays[0]), _BATCH / arrays[0].size)
    return each(lambda bands: function(*(array[bands] for array in arrays)), batches)


class RunningMean:
    """A mean in which the newest array has a fixed `share`. It takes the `first` one over."""

    def __init__(self, first: Array, share: float) -> None:
        self._share, self._total = share, np.divide(first, share, out=first)

    def add(self, newest: Array) -> None:
        def fade_and_add(total: Array, newest: Array) -> None:
            total *= 1 - self._share
            total += newest

        by_strips(fade_and_add, self._total, newest)

    def result(self) -> Array:
        """The mean. Nothing may be added afterwards."""
        self._total *= self._share
        return self._total
