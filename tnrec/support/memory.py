"""Measure free memory, refuse work that cannot fit, and keep allocation cheap."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import TooLargeError

CROP = "Crop or downsample the data."

_ALWAYS_FITS = 16 * 2**20  # bytes
_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


class _CgroupVersion(NamedTuple):
    """The mount folder and the file and counter names of one version of cgroups."""

    controller: str
    limit: str
    usage: str
    cache: tuple[str, ...]


_VERSIONS = (
    _CgroupVersion("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    _CgroupVersion(
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def require_memory(needed: float, what: str, cure: str = CROP) -> None:
    """Raise `TooLargeError` if `what` needs more bytes than this process can get."""
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise TooLargeError(
            f"{what} needs about {describe_bytes(needed)} of memory, "
            f"but only {describe_bytes(free)} is free. {cure}"
        )


def free_memory() -> int:
    """Bytes left under the tightest limit: the machine's, a control group's or `ulimit -v`."""
    import psutil  # a small job never asks

    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
        limits.extend(_cgroup_headroom(_CGROUP, used.rss))
    return max(0, int(min(limits)))


def describe_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


@cache
def reuse_freed_memory() -> None:
    """Have glibc reuse freed arrays, rather than map each new one from the system.

    Freeing a large block raises its dynamic mmap threshold to that size, up to 32 MB. Without this,
    page faults take up to a third of a solve. The block is never touched, so it costs nothing.
    """
    bytes(30 * 2**20)


def _cgroup_headroom(root: Path, own_use: int) -> Iterator[int]:
    """The bytes left under the limit of this process's cgroup, and of each of its ancestors."""
    for version in _VERSIONS:
        group = _own_cgroup(version.controller)
        # A container may have only an ancestor of its cgroup mounted.
        for each in (group, *group.parents):
            folder = root / version.controller / each
            with suppress(OSError, ValueError):  # no such group, or its limit reads "max"
                limit = int((folder / version.limit).read_text())
                yield limit - max(own_use, _use_without_cache(folder, version))


def _own_cgroup(controller: str) -> Path:
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                return Path(group.lstrip("/"))
    return Path()


def _use_without_cache(folder: Path, version: _CgroupVersion) -> int:
    """The usage of all processes in the cgroup, less the page cache, which can be reclaimed."""
    try:
        counters = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        cache = sum(int(counters.get(name, 0)) for name in version.cache)
        return int((folder / version.usage).read_text()) - cache
    except (OSError, ValueError):
        return 0
