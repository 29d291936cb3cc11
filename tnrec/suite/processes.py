"""The CPU time and the printed output of a run, including those of its child processes."""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import ClassVar, Self

import psutil

from ..solvers.result import Iteration, Progress

_STDOUT, _STDERR = 1, 2


class CpuClock:
    """Measures the CPU `seconds` of a block.

    Child processes count if an `owner` is named: the file or module whose code the block runs.
    """

    _lock = threading.Lock()
    _running: ClassVar[set["CpuClock"]] = set()
    _owners: ClassVar[dict[psutil.Process, str]] = {}  # of processes that outlived their block

    def __init__(self, owner: str | None = None) -> None:
        self.seconds = 0.0
        self._owner = owner
        self._overlapped = False

    def __enter__(self) -> Self:
        if self._owner is not None:
            with self._lock:
                self._running.add(self)
                for clock in self._running:
                    clock._overlapped |= len(self._running) > 1
            self._earlier = _descendants()
            self._foreign = {each for each in self._earlier if self._works_for_another(each)}
            self._children = _children_time(self._earlier - self._foreign)
        self._began, self._cpu_began = time.perf_counter(), _own_time()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = _own_time() - self._cpu_began
        if self._owner is None:
            return
        waited = time.perf_counter() - self._began - self.seconds
        alive = _descendants()
        children = _children_time(alive - self._foreign) - self._children
        with self._lock:
            self._running.remove(self)
            self._owners.update(dict.fromkeys(alive - self._earlier, self._owner))
        # The system keeps one sum for the children of all threads. If another thread may have
        # added to it, this one is charged for no longer than it waited.
        self.seconds += max(min(children, waited) if self._overlapped else children, 0)

    def excluding(self, progress: Progress | None) -> Progress | None:
        """Wrap a callback so that its time is not counted."""
        if progress is None:
            return None

        def untimed(step: Iteration) -> None:
            began, cpu_began = time.perf_counter(), _own_time()
            progress(step)
            self._began += time.perf_counter() - began
            self._cpu_began += _own_time() - cpu_began

        return untimed

    def _works_for_another(self, process: psutil.Process) -> bool:
        """Whether other code left it busy. An idle one may belong to a pool that is shared."""
        with suppress(psutil.Error):
            is_foreign = self._owners.get(process, self._owner) != self._owner
            return is_foreign and process.status() == psutil.STATUS_RUNNING
        return False


def _own_time() -> float:
    # A Dask worker may run several jobs in one process, each on its own thread.
    on_main_thread = threading.current_thread() is threading.main_thread()
    return time.process_time() if on_main_thread else time.thread_time()


def _descendants() -> set[psutil.Process]:
    return set(psutil.Process().children(recursive=True))


def _children_time(alive: set[psutil.Process]) -> float:
    """The CPU time of the processes that are `alive`, and of all that have been waited for."""
    ours = os.times()
    total = ours.children_user + ours.children_system
    for process in alive:
        with suppress(psutil.Error):
            times = process.cpu_times()
            total += times.user + times.system + times.children_user + times.children_system
    return total


class _SharedRedirection:
    """Sends stdout to stderr while any thread is inside it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                with suppress(OSError):  # a program without a console has neither descriptor
                    self._undo.enter_context(_descriptor_redirected())
                self._undo.enter_context(redirect_stdout(sys.stderr))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo.close()


stdout_to_stderr = _SharedRedirection()


@contextmanager
def _descriptor_redirected() -> Iterator[None]:
    """Redirect the file descriptor, to which compiled code and child processes write."""
    _flush()
    original = os.dup(_STDOUT)
    try:
        os.dup2(_STDERR, _STDOUT)
        yield
    finally:
        _flush()
        os.dup2(original, _STDOUT)
        os.close(original)


def _flush() -> None:
    """Empty Python's and C's buffers."""
    for stream in filter(None, (sys.stdout, sys.__stdout__)):
        with suppress(OSError, ValueError):
            stream.flush()
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
