"""Write a file completely or not at all."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError

_PRIVATE = 0o600


@contextmanager
def replacing(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of `path` if the block succeeds.

    It has the same extension, for writers that go by it. A symbolic link is followed. A file that
    is replaced keeps its permissions, and until then nobody else can read the new content.
    It lies in the folder `scratch`, if that is given and is on the same disk.
    """
    target, suffix = Path(os.path.realpath(path)), Path(path).suffix
    place = _place_for_temporaries(target, scratch)
    with ExitStack() as cleanup:
        if target.exists():
            # In a private folder too, since some writers delete the file and make it anew.
            folder = cleanup.enter_context(TemporaryDirectory(prefix=".tnrec-", dir=place))
            temporary = _unused_name(Path(folder), suffix)
            temporary.touch(_PRIVATE)
        else:
            temporary = _unused_name(place, suffix)
            cleanup.callback(temporary.unlink, missing_ok=True)
        yield temporary
        _flush(temporary)
        _copy_permissions(target, temporary)
        temporary.replace(target)


@contextmanager
def replacing_folder(
    path: Path, check: Callable[[], None], scratch: Path | None = None
) -> Iterator[Path]:
    """`replacing`, for a folder. At the last moment, `check` may refuse to delete what is there.

    No folder can be renamed over another. So between two renames the old one lies beside its
    place, under a name that ends in `.old`.
    """
    target = Path(os.path.realpath(path))
    with TemporaryDirectory(prefix=".tnrec-", dir=_place_for_temporaries(target, scratch)) as place:
        new = Path(place, f"new{path.suffix}")
        new.mkdir()
        yield new
        for file in new.rglob("*"):
            if file.is_file():
                _flush(file)
        check()
        if not target.exists():
            new.rename(target)
            return
        _copy_permissions(target, new)
        old = target.with_name(f"{target.name}.{secrets.token_hex(3)}.old")
        try:
            target.rename(old)
            new.rename(target)
        finally:
            if old.exists():  # back, or to where it is deleted
                old.rename(Path(place, "old") if target.exists() else target)


def check_folder_writable(path: Path, *, force: bool) -> None:
    """Raise `InputError` unless `replacing_folder(path)` can work. An empty folder is free."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        _check_replaceable(path, force=force or not any(target.iterdir()))
        path = _unused_name(target.parent, path.suffix)
    check_writable(path, force=False)


def check_writable(path: Path, *, force: bool) -> None:
    """Raise `InputError` unless `replacing(path)` can work, and may replace what is there."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists():
            if not path.is_file():
                raise InputError(
                    f"cannot write {path}: it is not an ordinary file; choose another name"
                )
            _check_replaceable(path, force=force)
        elif not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it")
        probe = _unused_name(target.parent, path.suffix)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error


def _check_replaceable(path: Path, *, force: bool) -> None:
    if not force:
        raise InputError(f"{path} already exists; choose another name, or replace it with --force")
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only; choose another name")


def _flush(file: Path) -> None:
    with file.open("rb+") as written:
        os.fsync(written.fileno())


def _place_for_temporaries(target: Path, scratch: Path | None) -> Path:
    """A file cannot be renamed from one disk to another."""
    is_near = scratch and scratch.stat().st_dev == target.parent.stat().st_dev
    return scratch if scratch and is_near else target.parent


def _copy_permissions(old: Path, new: Path) -> None:
    with suppress(OSError):  # a new file, or a file system without permissions
        shutil.copymode(old, new)
        if (group := old.stat().st_gid) != new.stat().st_gid:
            os.chown(new, -1, group)


def _unused_name(folder: Path, suffix: str) -> Path:
    return folder / f".tnrec-{secrets.token_hex(6)}{suffix}"
