"""Check the size that a header declares: against the file's own length, and against the memory."""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError
from ..support.memory import describe_bytes, require_memory
from ..support.wording import describe_shape

DEFLATE_RATIO = 1032  # deflate's largest compression ratio

# No codec makes real data of this size so much smaller.
_HUGE_BYTES, _RATIO_OF_ANY_CODEC = 10**9, 2**17
_HUGE_SPARSE_BYTES = 10**10
_MANY_CHUNKS = 10**6

# If set, `require_room` calls it with the bytes that decoding will take, and it may refuse them.
ROOM_CHECK: ContextVar[Callable[[float], None] | None] = ContextVar("room check", default=None)


def require_length(length: int, declared: int) -> None:
    """Refuse a file that ends before its header says it does."""
    if length < declared:
        raise InputError(
            f"the file is truncated: it has {length:,} bytes where its header declares "
            f"{declared:,}; copy or export it again"
        )


def require_plausible(
    length: int,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    ratio: float | None = None,
    *,
    sparse: bool = False,
) -> None:
    """Refuse as damaged a file of `length` bytes that cannot hold the array that it declares.

    `ratio` is the most that its codec can compress, where there is such a bound. A `sparse` file
    may leave out the chunks that hold only its fill value.
    """
    item, entries = np.dtype(dtype), math.prod(map(int, shape))
    huge = _HUGE_SPARSE_BYTES if sparse else _HUGE_BYTES
    most = length * ratio if ratio else max(length * _RATIO_OF_ANY_CODEC, huge)
    if entries * item.itemsize > most:
        size = describe_bytes(entries * item.itemsize)
        raise _damaged(f"{describe_shape(shape)} of {item.name} ({size})", length)


def require_plausible_chunks(length: int, shape: Sequence[int], chunks: Sequence[int]) -> None:
    """Refuse an implausible number of chunks: even an absent chunk takes time to read."""
    count = math.prod(-(-side // max(unit, 1)) for side, unit in zip(shape, chunks, strict=True))
    if count > max(length, _MANY_CHUNKS):
        raise _damaged(f"{count:,} chunks", length)


def _damaged(declared: str, length: int) -> InputError:
    return InputError(
        f"the file is truncated or damaged: it declares {declared}, but has only {length:,} bytes; "
        "copy or export it again"
    )


def require_room(shape: tuple[int, ...], dtype: DTypeLike, bytes_per_entry: float = 0) -> None:
    """Refuse an array that a header declares, before any memory is taken for it.

    `bytes_per_entry` is what the caller's work on it will take.
    """
    item, entries = np.dtype(dtype), math.prod(map(int, shape))
    declared = f"its header declares {describe_shape(shape)} of {item.name}"
    needed = 2 * entries * item.itemsize  # decoding and reordering hold a second copy for a moment
    if check := ROOM_CHECK.get():
        check(needed)
    require_memory(entries * bytes_per_entry, f"{declared}, and restoring that")
    require_memory(needed, f"{declared}, which")
