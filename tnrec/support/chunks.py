"""Pass over large arrays in chunks that fit the cache, on all of a solve's threads.

Chunks depend only on the shape, so the number of threads cannot change a result.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .arrays import Array, Index, Mask
from .threads import parallel_map, thread_count

Outcome = TypeVar("Outcome")

STRIP_ENTRIES = 260_000  # on fewer, threads would spend their time waiting for the GIL
_BATCH_ENTRIES = STRIP_ENTRIES // 2  # work on whole slices needs more arrays at once
_THREAD_WORK = 500_000  # multiply-adds, about as long as it takes to wake a thread
_CACHED_ENTRIES = 16_384


def chunks_of(length: int, fraction: float) -> list[slice]:
    """Equal parts, none much above that `fraction` of the `length`: one, or an even number."""
    count = 1 if fraction >= 1 else min(2 * int(0.5 / fraction + 0.9), length)
    return [slice(*bounds) for bounds in pairwise(n * length // count for n in range(count + 1))]


def strips_of(bands: Array) -> list[slice]:
    """The rows of each strip of an array of bands x rows x columns."""
    return chunks_of(bands.shape[-2], STRIP_ENTRIES / bands.size)


def by_strips(function: Callable[..., Outcome], *arrays: Array) -> list[Outcome]:
    """For each strip of the first array, call `function` on views of those rows of all `arrays`."""
    if arrays[0].size <= STRIP_ENTRIES:
        return [function(*arrays)]
    return parallel_map(
        lambda rows: function(*(array[..., rows, :] for array in arrays)), strips_of(arrays[0])
    )


def by_slices(function: Callable[..., Outcome], *arrays: Array) -> list[Outcome]:
    """Like `by_strips`, on a few whole slices of the first axis at a time, such as bands."""
    if arrays[0].size <= _BATCH_ENTRIES:
        return [function(*arrays)]
    batches = chunks_of(len(arrays[0]), _BATCH_ENTRIES / arrays[0].size)
    return parallel_map(lambda part: function(*(array[part] for array in arrays)), batches)


def by_threads(function: Callable[[tuple[int, int]], object], height: int, work: int) -> None:
    """Call `function` with the bounds of each thread's share of `height` rows of this much `work`.

    This is for the kernel's loops, which give a row the same values wherever the bounds fall.
    """
    count = max(min(thread_count(), height, work // _THREAD_WORK), 1)
    parallel_map(function, [*pairwise(n * height // count for n in range(count + 1))])


def elementwise(function: Callable[..., Array], *arrays: Array, dtype: type = float) -> Array:
    """`function(*arrays)` in C order, for one that treats each slice of the first axis alike."""
    out: Array = np.empty(arrays[0].shape, dtype)
    by_slices(lambda out, *parts: np.copyto(out, function(*parts)), out, *arrays)
    return out


# Many entries by their indices. NumPy's own indexing is several times slower than on a flat array.


def where_true(mask: Mask) -> Index:
    """`np.nonzero`."""

    def unravel(*index: Array) -> None:
        for start in range(0, len(index[0]), _CACHED_ENTRIES):
            rest = index[0][start : start + _CACHED_ENTRIES]
            for axis in range(mask.ndim - 1, 0, -1):
                quotient = rest // mask.shape[axis]  # NumPy's divmod and remainder are far slower
                out = index[axis][start : start + _CACHED_ENTRIES]
                np.subtract(rest, np.multiply(quotient, mask.shape[axis], out=out), out=out)
                rest[:] = quotient

    flat = np.flatnonzero(mask)
    by_slices(unravel, *(index := (flat, *(np.empty_like(flat) for _ in mask.shape[1:]))))
    return index


def gather(array: Array, entries: Index) -> Array:
    """`array[entries]`."""
    flat, values = array.ravel(), np.empty(len(entries[0]), array.dtype)
    by_slices(lambda out, *at: flat.take(ravelled(at, array.shape), out=out), values, *entries)
    return values


def scatter(array: Array, entries: Index, values: Array) -> None:
    """`array[entries] = values`, for distinct entries of an array in C order."""
    assert array.flags.c_contiguous

    def assign(values: Array, *at: Array) -> None:
        array.ravel()[ravelled(at, array.shape)] = values

    by_slices(assign, values, *entries)


def ravelled(entries: Index, shape: tuple[int, ...]) -> Array:
    """`np.ravel_multi_index`, without its checks."""
    flat = entries[0].astype(np.intp)
    for index, length in zip(entries[1:], shape[1:], strict=True):
        flat *= length
        flat += index
    return flat
