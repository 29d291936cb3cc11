"""The hardware and library versions that a run is made with."""

import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import psutil

from ... import __version__


@cache
def describe_machine() -> dict[str, str]:
    """A line on `hardware` and one on `software`. Neither names the host or its user."""
    memory = psutil.virtual_memory().total / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-image"))
    return {
        "hardware": f"{_processor()}, {psutil.cpu_count()} logical cores, {memory:.0f} GiB, "
        f"{platform.system()} {platform.machine()}",
        "software": f"tnrec {__version__}, Python {platform.python_version()}, {libraries}",
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"
