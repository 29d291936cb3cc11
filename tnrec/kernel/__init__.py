"""The compiled loops of tnrec's own models, if a compiler built them at installation.

Each loop has a NumPy version beside its caller, which runs otherwise and is the tests' reference.
"""

import os
import platform
from contextlib import suppress
from importlib import import_module
from typing import Any

from ..errors import InputError

VARIABLE = "TNREC_KERNEL"
NUMPY = "numpy"


def available() -> dict[str, Any]:
    """Each kernel that can run here, by name, the fastest first. NumPy's is `None`."""
    found = {}
    with suppress(ImportError):
        found["portable"] = import_module("._portable", __name__)
        if found["portable"].has_avx2():
            found = {"avx2": import_module("._avx2", __name__)} | found
    return found | {NUMPY: None}


def _chosen() -> Any:
    kernels = available()
    if (name := os.environ.get(VARIABLE) or next(iter(kernels))) not in kernels:
        raise InputError(f"{VARIABLE} is {name!r}, but this install has only {', '.join(kernels)}")
    return kernels[name]


loops = _chosen()


def describe() -> str:
    """What runs the loops, for `tnrec --version` and for reports."""
    if loops is None:
        return "NumPy, not compiled"
    if loops.__name__.endswith("avx2"):
        return "compiled, AVX2"
    vectors = {"x86_64": "SSE2", "amd64": "SSE2", "arm64": "NEON", "aarch64": "NEON"}
    return f"compiled, {vectors.get(platform.machine().lower(), 'no vector instructions')}"
