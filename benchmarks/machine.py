"""What the benchmarks run on, and how many float32 multiply-adds a core of it can do."""

import ctypes
import os
import platform
import shlex
import subprocess
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from tnrec import kernel

_SUMS, _ROUNDS = 12, 2_000_000
_MATRIX_SIDE = 1024


class Load(NamedTuple):
    """Some `work` of so many `multiply_adds`."""

    name: str
    work: Callable[[], object]
    multiply_adds: int

    def rate(self) -> float:
        """Multiply-adds in a second, from one run."""
        began = time.perf_counter()
        self.work()
        return self.multiply_adds / (time.perf_counter() - began)


def describe_machine() -> str:
    """The versions, the kernel in use and the processor."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("tnrec", "numpy", "scipy"))
    return f"{libraries}; kernel: {kernel.describe()}; {platform.machine()}, {os.cpu_count()} cores"


def peak_load() -> Load:
    """peak.c, with the kernel's instructions. If it cannot be compiled, a large matrix product."""
    lanes, flags = (8, ["-mavx2", "-mfma"]) if "AVX2" in kernel.describe() else (4, [])
    flags += ["-O3", "-shared", "-fPIC", f"-DLANES={lanes}", f"-DSUMS={_SUMS}"]
    compiler, source = shlex.split(os.environ.get("CC") or "cc"), Path(__file__).with_name("peak.c")
    try:
        with TemporaryDirectory() as folder:
            library = f"{folder}/peak.so"
            command = [*compiler, *flags, str(source), "-o", library]
            subprocess.run(command, check=True, capture_output=True)
            loop = ctypes.CDLL(library).multiply_add
    except (OSError, subprocess.CalledProcessError):
        matrix = np.ones((_MATRIX_SIDE, _MATRIX_SIDE), np.float32)
        product = partial(np.matmul, matrix, matrix.copy())
        return Load("a matrix product, for lack of a compiler", product, _MATRIX_SIDE**3)
    loop.argtypes = (ctypes.c_long, ctypes.c_float, ctypes.c_float)
    name = f"{_SUMS} independent sums of {lanes} lanes, in C"
    return Load(name, partial(loop, _ROUNDS, 0.5, 1), _ROUNDS * _SUMS * lanes)
