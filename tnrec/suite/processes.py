"""The CPU time and the printed output of a run, including those of its child processes."""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import ClassVar, Self

import psutil

from ..solvers.result import Iteration, Progress

_STDOUT, _STDERR = 1, 2
_POLL_SECONDS = 0.05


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
            self._children = _reaped_time() + _time_of(self._earlier - self._foreign)
            self._sampler = _ThreadSampler()
        self._began = _own_time()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = _own_time() - self._began
        if self._owner is None:
            return
        alive, sampled = _descendants(), self._sampler.stop()
        children = _reaped_time() + _time_of(alive - self._foreign) - self._children
        with self._lock:
            self._running.remove(self)
            if not self._overlapped:
                self._owners.update(dict.fromkeys(alive - self._earlier, self._owner))
        # The exact sum is the whole process's, so it cannot be used if another block ran too.
        self.seconds += max(sampled if self._overlapped else children, 0)

    def excluding(self, progress: Progress | None) -> Progress | None:
        """Wrap a callback so that its time is not counted."""
        if progress is None:
            return None

        def untimed(step: Iteration) -> None:
            began = _own_time()
            progress(step)
            self._began += _own_time() - began

        return untimed

    def _works_for_another(self, process: psutil.Process) -> bool:
        """Whether other code left it busy. An idle one may belong to a pool that is shared."""
        with suppress(psutil.Error):
            is_foreign = self._owners.get(process, self._owner) != self._owner
            return is_foreign and process.status() == psutil.STATUS_RUNNING
        return False


class _ThreadSampler:
    """Polls the CPU time of the calling thread's children. Only Linux lists those."""

    def __init__(self) -> None:
        self._listing = Path(f"/proc/self/task/{threading.get_native_id()}/children")
        self._latest: dict[psutil.Process, float] = {}
        self._before = self._sample()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._poll, daemon=True)
        if not _on_main_thread():
            self._thread.start()

    def stop(self) -> float:
        """The children's time so far. That of one which has ended is as it was last seen."""
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()
        return self._sample() - self._before

    def _poll(self) -> None:
        while not self._stopped.wait(_POLL_SECONDS):
            self._sample()

    def _sample(self) -> float:
        with suppress(OSError):
            for pid in self._listing.read_text().split():
                with suppress(psutil.Error):
                    child = psutil.Process(int(pid))
                    spent = _time_of({child, *child.children(recursive=True)})
                    self._latest[child] = max(spent, self._latest.get(child, 0))
        return sum(self._latest.values())


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _own_time() -> float:
    # A Dask worker may run several jobs in one process, each on its own thread.
    return time.process_time() if _on_main_thread() else time.thread_time()


def _descendants() -> set[psutil.Process]:
    return set(psutil.Process().children(recursive=True))


def _reaped_time() -> float:
    """The CPU time of the children that this process has waited for."""
    times = os.times()
    return times.children_user + times.children_system


def _time_of(processes: set[psutil.Process]) -> float:
    """Their CPU time, with that of the children that they have waited for."""
    total = 0.0
    for process in processes:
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
