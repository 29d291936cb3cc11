"""Hold BLAS at one thread while a solve runs, and give it back as it was.

A limit may hold for the process or only for the thread that set it, by library and by version of
threadpoolctl. From 3.8 on, OpenBLAS also obeys only the first thread that set one, while it lives.
So what is shared is set by a thread that ends at once, and the rest by each solve for itself.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock, Thread
from typing import Any, NamedTuple, TypeAlias

import scipy.linalg  # noqa: F401  (loads its BLAS, so that it is found)
from threadpoolctl import ThreadpoolController

_Counts: TypeAlias = dict[Any, int]  # by threadpoolctl's controller of a library

_LIMITS_IN_ENVIRONMENT = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")


class Handover(NamedTuple):
    """The `threads` that BLAS gave up, and the libraries that each new thread must limit anew."""

    threads: int
    per_thread: list[Any]

    def prepare_thread(self) -> None:
        _set(dict.fromkeys(self.per_thread, 1))


class _SharedLimit:
    """The first of overlapping solves sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._holders = 0
        self._original: _Counts = {}

    def __enter__(self) -> _Counts:
        with self._lock:
            if not self._holders:
                before = _threaded()
                _set_from_passing_thread(dict.fromkeys(before, 1))
                self._original = {each: n for each, n in before.items() if each.num_threads == 1}
            self._holders += 1
            return self._original

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                _set_from_passing_thread(self._original)


_shared_limit = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[Handover]:
    """Take BLAS's threads from it, if it lets go of them."""
    with _shared_limit as original, ExitStack() as stack:
        allowed = min((_counts() | original).values(), default=None) or _threads_without_blas()
        if own := list(_threaded()):
            paths = [library.filepath for library in own]
            stack.enter_context(_blas().select(filepath=paths).limit(limits=1))
        yield Handover(1 if _threaded() else allowed, own)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _counts() -> _Counts:
    """As the calling thread sees them."""
    return {each: count for each in _blas().lib_controllers if (count := each.num_threads)}


def _threaded() -> _Counts:
    return {library: count for library, count in _counts().items() if count > 1}


def _set(counts: _Counts) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


def _set_from_passing_thread(counts: _Counts) -> None:
    if counts:
        (thread := Thread(target=_set, args=[counts])).start()
        thread.join()


def _threads_without_blas() -> int:
    """threadpoolctl does not see Apple's Accelerate: go by the environment, or take all cores."""
    from joblib import cpu_count

    settings = [os.environ.get(name, "").partition(",")[0] for name in _LIMITS_IN_ENVIRONMENT]
    limits = [int(text) for text in settings if text.strip().isdecimal() and int(text)]
    return min(limits) if limits else int(cpu_count())
