"""The share of CPU time that a piece of code spends inside BLAS, LAPACK, FFT and tnrec's kernel.

A Python profiler cannot see the `@` operator. So glibc's `sprofil` counts, at every clock tick,
which library the processor is in. The overhead is negligible, so the timed run is profiled.
"""

import ctypes
import re
import signal
from pathlib import Path

import numpy as np
import psutil

_KERNELS = re.compile("blas|lapack|mkl|blis|fft|_avx2|_portable")
_COUNT_IN_UINTS = 1
_BYTES_PER_COUNTER = 4096
_SCALE = 2**16 * ctypes.sizeof(ctypes.c_uint) // _BYTES_PER_COUNTER
_EVERYWHERE_ELSE = 2  # the scale which, at address 0, marks the counter for all other code
_FEWEST_TICKS = 10


class _Region(ctypes.Structure):
    _fields_ = (
        ("counters", ctypes.c_void_p),
        ("size", ctypes.c_size_t),
        ("address", ctypes.c_size_t),
        ("scale", ctypes.c_ulong),
    )


class KernelProfiler:
    """A context manager. Afterwards `share` is set, unless glibc is absent or the run too short.

    Use it once in a process: glibc frees its tables twice if profiling is started again.
    """

    def __init__(self) -> None:
        self.share: float | None = None
        self._profile = getattr(ctypes.CDLL(None), "sprofil", None)
        self._spans = _kernel_code() if self._profile else []
        # One region for them all: with several, glibc loses a tick at each change between them.
        self._first = min((start for start, _ in self._spans), default=0)
        last = max((end for _, end in self._spans), default=0)
        self._counters = np.zeros((last - self._first) // _BYTES_PER_COUNTER, np.uintc)
        self._outside = ctypes.c_uint()
        self._regions = [
            _Region(self._counters.ctypes.data, self._counters.nbytes, self._first, _SCALE),
            _Region(ctypes.addressof(self._outside), 4, 0, _EVERYWHERE_ELSE),
        ]

    def __enter__(self) -> "KernelProfiler":
        if self._profile:
            signal.signal(signal.SIGPROF, signal.SIG_IGN)  # a late tick must not end the process
            regions = (_Region * len(self._regions))(*self._regions)
            self._profile(regions, len(regions), None, _COUNT_IN_UINTS)
            signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)  # glibc's own 10 ms is coarse
        return self

    def __exit__(self, *_: object) -> None:
        if self._profile:
            self._profile(None, 0, None, _COUNT_IN_UINTS)
        pages = (np.array(self._spans) - self._first) // _BYTES_PER_COUNTER
        inside = sum(int(self._counters[start:end].sum()) for start, end in pages)
        if (ticks := int(self._counters.sum()) + self._outside.value) >= _FEWEST_TICKS:
            self.share = inside / ticks


def _kernel_code() -> list[tuple[int, int]]:
    """The start and end of the machine code of each kernel library that is loaded."""
    spans = []
    for mapping in psutil.Process().memory_maps(grouped=False):
        if "x" in mapping.perms and _KERNELS.search(Path(mapping.path).name):
            start, end = (int(address, 16) for address in mapping.addr.split("-"))
            spans.append((start, end))
    return spans
