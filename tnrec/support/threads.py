"""Threads across independent slices, each with one BLAS thread.

LAPACK gains little from threads on matrices of a few hundred rows, while separate slices scale
well. The budget is whatever BLAS was allowed, so `OMP_NUM_THREADS` and threadpoolctl govern it.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TypeVar

import scipy.fft
from threadpoolctl import threadpool_limits

from .blas import one_blas_thread

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORTH_THREADS = 100_000  # entries; on fewer, handing work over costs more than it saves

# The threads that work beside a solve's own, and their number.
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)
_most: ContextVar[int | None] = ContextVar("most", default=None)


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Give solves `count` threads, also under a BLAS that threadpoolctl cannot reach."""
    token = _most.set(count)
    try:
        with threadpool_limits(count) if count else nullcontext():
            yield
    finally:
        _most.reset(token)


@contextmanager
def slice_threads(entries: int) -> Iterator[None]:
    """Hand BLAS's threads over to `each` and to SciPy's FFT while `entries` are worked on."""
    with one_blas_thread() as handover:
        threads = min(handover.threads, _most.get() or handover.threads)
        threads = threads if entries >= _WORTH_THREADS else 1
        pool = ThreadPoolExecutor(max(threads - 1, 1), initializer=handover.prepare_thread)
        with pool, scipy.fft.set_workers(threads):
            token = _pool.set((pool, threads - 1) if threads > 1 else None)
            try:
                yield
            finally:
                _pool.reset(token)
                pool.shutdown(cancel_futures=True)


def each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Apply `function` to every item, on the solve's threads. A nested call runs serially."""
    if (spare := _pool.get()) is None or len(items) < 2:
        return [function(item) for item in items]
    pool, count = spare
    waiting, outcomes = deque(enumerate(items)), dict[int, Outcome]()

    def work(take: Callable[[], tuple[int, Item]]) -> None:
        try:
            for place, item in _until_empty(take):
                outcomes[place] = function(item)
        finally:
            waiting.clear()  # after an error, nobody begins another item

    # The caller works too, since waking a thread can take as long as a small item does. It keeps
    # to the first items, so that from call to call a core finds its own data in its cache.
    others = [pool.submit(work, waiting.pop) for _ in range(min(count, len(items) - 1))]
    token = _pool.set(None)
    try:
        with scipy.fft.set_workers(1):
            work(waiting.popleft)
    finally:
        _pool.reset(token)
        begun = [other for other in others if not other.cancel()]
        wait(begun)
    for other in begun:
        other.result()
    return [outcomes[place] for place in range(len(items))]


def _until_empty(take: Callable[[], Item]) -> Iterator[Item]:
    with suppress(IndexError):
        while True:
            yield take()
