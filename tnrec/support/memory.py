"""Refuse work that cannot fit in memory before it starts, and keep allocation cheap."""

import sys
from functools import cache
from pathlib import Path

import psutil

from ..errors import TooLargeError
from .cgroups import room_in_groups

CROP = "Crop or downsample the data."

_ALWAYS_FITS = 16 * 2**20
_CGROUP = Path("/sys/fs/cgroup")


def require_memory(needed: float, what: str, cure: str = CROP) -> None:
    """Raise `TooLargeError` if `what` needs more bytes than this process can get."""
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise TooLargeError(
            f"{what} needs about {describe_bytes(needed)} of memory, "
            f"but only {describe_bytes(free)} is free. {cure}"
        )


@cache
def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for reuse, rather than fetch each anew from the system.

    It does so for any size below that of the largest block it has seen freed, up to 32 MB. Without
    this, page faults take up to a third of a solve. The block is never touched, so it is free.
    """
    bytes(30 * 2**20)


def free_memory() -> int:
    """Bytes left under the tightest limit: the machine's, a control group's or `ulimit -v`."""
    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
        limits.extend(room_in_groups(_CGROUP, used.rss))
    return max(0, int(min(limits)))


def describe_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
