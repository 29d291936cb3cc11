"""The memory that Linux's control groups leave to this process, in a container or under Slurm."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_MEMBERSHIP = Path("/proc/self/cgroup")


class _Version(NamedTuple):
    """Where a version of cgroups is mounted, and what it calls things."""

    controller: str
    limit: str
    usage: str
    cache: tuple[str, ...]


_VERSIONS = (
    _Version("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    _Version(
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def room_in_groups(root: Path, own_use: int) -> Iterator[int]:
    """The bytes left under each limit of this process's group, and of the groups above it."""
    for version in _VERSIONS:
        group = _own_group(version.controller)
        # A container may see only the top of the path that it is told.
        for each in (group, *group.parents):
            folder = root / version.controller / each
            with suppress(OSError, ValueError):  # no such group, or its limit reads "max"
                limit = int((folder / version.limit).read_text())
                yield limit - max(own_use, _use_without_cache(folder, version))


def _own_group(controller: str) -> Path:
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                return Path(group.lstrip("/"))
    return Path()


def _use_without_cache(folder: Path, version: _Version) -> int:
    """By all the group's processes. Cached files give way when memory is needed."""
    try:
        counters = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        cache = sum(int(counters.get(name, 0)) for name in version.cache)
        return int((folder / version.usage).read_text()) - cache
    except (OSError, ValueError):
        return 0
