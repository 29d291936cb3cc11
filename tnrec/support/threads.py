"""Threads across independent slices, each with one BLAS thread.

LAPACK gains little from threads on matrices of a few hundred rows, while separate slices scale
well. The budget is whatever BLAS was allowed, so `OMP_NUM_THREADS` and threadpoolctl govern it.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

import scipy.fft
from threadpoolctl import threadpool_limits

from .blas import one_blas_thread

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORTH_THREADS = 100_000  # entries; on fewer, handing work over costs more than it saves

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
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
        pool = ThreadPoolExecutor(threads, initializer=handover.prepare_thread)
        with pool, scipy.fft.set_workers(threads):
            token = _pool.set(pool if threads > 1 else None)
            try:
                yield
            finally:
                _pool.reset(token)
                pool.shutdown(cancel_futures=True)


def each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Apply `function` to every item, on the solve's threads. A nested call runs serially."""
    pool = _pool.get()
    if pool is None or len(items) < 2:
        return [function(item) for item in items]
    return list(pool.map(function, items))
