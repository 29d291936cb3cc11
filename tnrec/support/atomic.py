"""Write a file completely or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, which takes its place if the block succeeds.

    The sibling has the same extension, for writers that go by it. A symbolic link is followed, and
    a file that is replaced keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    temporary = _sibling(target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # a new file, or a file system without permissions
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: Path, *, force: bool) -> None:
    """Raise `InputError` unless `replacing(path)` can work, and may replace what is there."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists():
            _check_replaceable(path, force=force)
        elif not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it")
        probe = _sibling(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error


def _check_replaceable(path: Path, *, force: bool) -> None:
    if not path.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file; choose another name")
    if not force:
        raise InputError(f"{path} already exists; choose another name, or replace it with --force")
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only; choose another name")


def _sibling(path: Path) -> Path:
    return path.with_name(f".tnrec-{secrets.token_hex(6)}{path.suffix}")
