"""Threads across independent slices, each with one BLAS thread.

LAPACK gains little from threads on matrices of a few hundred rows, while separate slices scale
well. The budget is whatever BLAS was allowed, so `OMP_NUM_THREADS` and threadpoolctl govern it.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import scipy.fft
import scipy.linalg
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_WORTH_THREADS = 100_000  # entries; on fewer, handing work over costs more than it saves

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


class _BlasLimit:
    """Holds BLAS at one thread while any solve runs: the setting is global, and solves overlap."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._holders = 0
        self._budget = 1
        self._limiter: Any = None

    def __enter__(self) -> int:
        with self._lock:
            if not self._holders:
                self._budget = min((lib["num_threads"] for lib in _blas().info()), default=1)
                self._limiter = _blas().limit(limits=1)
            self._holders += 1
            return self._budget

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limiter.restore_original_limits()


_blas_limit = _BlasLimit()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def slice_threads(entries: int) -> Iterator[None]:
    """Hand BLAS's threads over to `each` and to SciPy's FFT while `entries` are worked on."""
    with _blas_limit as budget:
        threads = budget if entries >= _WORTH_THREADS else 1
        with ThreadPoolExecutor(threads) as pool, scipy.fft.set_workers(threads):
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
