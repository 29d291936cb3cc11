"""Filters over squares of pixels, many times quicker than SciPy's: they only combine arrays.

Arrays are bands x rows x columns, and are mirrored at their edges.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...support.arrays import Array, Mask
from ...support.threads import each


def box_mean(bands: Array, side: int) -> Array:
    """`uniform_filter` over `side` x `side` pixels of each band."""
    if side == 1:
        return bands
    means = np.empty_like(bands, order="C")

    def average(bands: Array, means: Array) -> None:
        padded = _mirrored(bands, side // 2, (side - 1) // 2)
        _, height, width = padded.shape
        # On the flat array NumPy has one long run. What wraps around lands in the padding.
        sums = _running_sum(_running_sum(padded.ravel(), side, 1), side, width)
        sums = sums.reshape(-1, height, width)[:, : 1 - side, : 1 - side]
        np.multiply(sums, side**-2, out=means)

    by_bands(average, bands, means)
    return means


def local_mean(bands: Array, side: int) -> Array:
    """The mean over all bands and a square of pixels."""
    return box_mean(bands.mean(axis=0, keepdims=True, dtype=np.float32), side)


def local_median(bands: Array) -> Array:
    """`median_filter` over 3 x 3 pixels of each band."""
    medians = np.empty_like(bands, order="C")

    def select(bands: Array, medians: Array) -> None:
        padded = _mirrored(bands, 1, 1)
        above, level, below = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
        low, high = np.minimum(above, level), np.maximum(above, level)
        lows, highs = np.minimum(low, below), np.maximum(high, below)
        middles = np.maximum(low, np.minimum(high, below))
        medians[:] = _middle(
            reduce(np.maximum, _side_by_side(lows)),
            _middle(*_side_by_side(middles)),
            reduce(np.minimum, _side_by_side(highs)),
        )

    by_bands(select, bands, medians)
    return medians


def in_squares(marked: Mask, side: int) -> Mask:
    """What lies in a marked square of an odd `side`: an opening. Bands, if any, are last."""
    return widened(~widened(~marked, side), side)


def widened(marked: Mask, side: int) -> Mask:
    """`maximum_filter` over a square of an odd `side`. Bands, if any, are last."""
    for _ in ("down", "across"):
        wider = marked.copy(order="K")
        for step in range(1, side // 2 + 1):
            wider[step:] |= marked[:-step]
            wider[:-step] |= marked[step:]
        marked = wider.swapaxes(0, 1)
    return marked


def _mirrored(bands: Array, before: int, after: int) -> Array:
    """Symmetric padding, mostly without the overhead of `np.pad`."""
    count, height, width = bands.shape
    if before > min(height, width):
        return np.pad(bands, [(0, 0), (before, after), (before, after)], "symmetric")
    padded = np.empty((count, before + height + after, before + width + after), bands.dtype)
    padded[:, before : before + height, before : before + width] = bands
    for lines in padded[:, :, before : before + width], padded.swapaxes(1, 2):
        end = lines.shape[1] - after
        lines[:, :before] = lines[:, before : 2 * before][:, ::-1]
        lines[:, end:] = lines[:, end - after : end][:, ::-1]
    return padded


def _running_sum(flat: Array, count: int, step: int) -> Array:
    """Each entry and the next `count` - 1 that are a `step` apart. Zero where those run out."""
    total, length = np.empty_like(flat), len(flat) - (count - 1) * step
    sums, total[length:] = total[:length], 0
    np.add(flat[:length], flat[step : step + length], out=sums)
    for first in range(2 * step, count * step, step):
        sums += flat[first : first + length]
    return total


def _side_by_side(bands: Array) -> tuple[Array, Array, Array]:
    return bands[:, :, :-2], bands[:, :, 1:-1], bands[:, :, 2:]


def _middle(one: Array, two: Array, three: Array) -> Array:
    middle: Array = np.maximum(np.minimum(one, two), np.minimum(np.maximum(one, two), three))
    return middle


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
