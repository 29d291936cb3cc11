"""Process independent slices in parallel, with one BLAS thread each.

LAPACK gains little from threads on matrices of a few hundred rows, while separate slices scale
well. The budget is BLAS's own thread count, so `OMP_NUM_THREADS` and threadpoolctl govern it.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from threading import Lock, Thread
from typing import Any, NamedTuple, TypeAlias, TypeVar

import scipy.fft
import scipy.linalg
from threadpoolctl import ThreadpoolController, threadpool_limits

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_Counts: TypeAlias = dict[Any, int]  # threads, by threadpoolctl's controller of each library

_LIMITS_IN_ENVIRONMENT = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")
_WORTH_THREADS = 100_000  # entries; on fewer, dispatching costs more than it saves

# The current solve's worker threads, apart from the calling thread, and their number.
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)
_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Limit solves to `count` threads, even with a BLAS that threadpoolctl cannot control."""
    token = _thread_limit.set(count)
    try:
        with threadpool_limits(count) if count else nullcontext():
            yield
    finally:
        _thread_limit.reset(token)


@contextmanager
def slice_threads(entries: int) -> Iterator[None]:
    """Give BLAS's threads to `parallel_map` and SciPy's FFT, for a solve on so many `entries`."""
    with _one_blas_thread() as budget:
        threads = min(budget.threads, _thread_limit.get() or budget.threads)
        threads = threads if entries >= _WORTH_THREADS else 1
        pool = ThreadPoolExecutor(max(threads - 1, 1), initializer=budget.prepare_thread)
        with pool, scipy.fft.set_workers(threads):
            token = _pool.set((pool, threads - 1) if threads > 1 else None)
            try:
                yield
            finally:
                _pool.reset(token)
                pool.shutdown(cancel_futures=True)


def thread_count() -> int:
    """The number of threads that `parallel_map` would use."""
    return spare[1] + 1 if (spare := _pool.get()) else 1


def parallel_map(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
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
            waiting.clear()  # after an error, no thread starts another item

    # The caller works too, since waking a thread can take as long as a small item. It takes items
    # from the front and the workers from the back, so each core's cache stays warm across calls.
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


class _BlasBudget(NamedTuple):
    """The `threads` taken from BLAS, and the libraries whose limit must be set in each thread."""

    threads: int
    per_thread: list[Any]

    def prepare_thread(self) -> None:
        _set(dict.fromkeys(self.per_thread, 1))


class _SharedLimit:
    """A process-wide BLAS limit of 1, counted by reference across overlapping solves.

    Entering returns the original thread counts of the libraries that it applies to.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._holders = 0
        self._original: _Counts = {}

    def __enter__(self) -> _Counts:
        with self._lock:
            if not self._holders:
                before = _threaded()
                _set_process_wide(dict.fromkeys(before, 1))
                self._original = {each: n for each, n in before.items() if each.num_threads == 1}
            self._holders += 1
            return self._original

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                _set_process_wide(self._original)


_shared_limit = _SharedLimit()


@contextmanager
def _one_blas_thread() -> Iterator[_BlasBudget]:
    """Limit BLAS to one thread. If a library ignores the limit, the budget is 1."""
    with _shared_limit as original, ExitStack() as stack:
        allowed = min((_counts() | original).values(), default=None) or _threads_without_blas()
        if own := list(_threaded()):
            paths = [library.filepath for library in own]
            stack.enter_context(_blas().select(filepath=paths).limit(limits=1))
        yield _BlasBudget(1 if _threaded() else allowed, own)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _counts() -> _Counts:
    """The thread count of each BLAS library, as seen from the calling thread."""
    return {each: count for each in _blas().lib_controllers if (count := each.num_threads)}


def _threaded() -> _Counts:
    return {library: count for library, count in _counts().items() if count > 1}


def _set(counts: _Counts) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


def _set_process_wide(counts: _Counts) -> None:
    """Set counts from a temporary thread, so that only process-wide limits are affected."""
    if counts:
        (thread := Thread(target=_set, args=[counts])).start()
        thread.join()


def _threads_without_blas() -> int:
    """The budget if threadpoolctl finds no BLAS, as with Apple's Accelerate."""
    from joblib import cpu_count

    settings = [os.environ.get(name, "").partition(",")[0] for name in _LIMITS_IN_ENVIRONMENT]
    limits = [int(text) for text in settings if text.strip().isdecimal() and int(text)]
    return min(limits) if limits else int(cpu_count())
