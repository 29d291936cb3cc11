"""Write files atomically: completely or not at all."""

import errno
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError

_PRIVATE = 0o600
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PROBE_BYTES = 2**24


class WriteError(OSError):
    """An output could not be written. The message names it, and the cause."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


class CheckedWriter(io.BufferedWriter):
    """A new file that hides its descriptor.

    Given one, NumPy writes to it directly, and misses an error in the last write.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(str(path), "w"))

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@dataclass
class Transaction:
    """The files of one output. Each is written under a temporary name, and all appear together.

    Symbolic links are followed. A replaced file keeps its permissions, and other users cannot read
    the new content before the commit.

    Attributes
    ----------
    scratch
        A folder for the temporary files. It is used only if it is on the target's file system.
    temporaries
        The temporary path for each target path.
    checks
        Called just before a commit with `force`. Each may raise to prevent the replacement.
    """

    cleanup: ExitStack
    scratch: Path | None = None
    temporaries: dict[Path, Path] = field(default_factory=dict)
    checks: list[Callable[[], None]] = field(default_factory=list)

    def file(self, path: Path) -> Path:
        """The temporary file for `path`. It keeps the extension, which some writers depend on."""
        target = Path(os.path.realpath(path))
        if target.exists():
            # The folder is private too, since some writers delete the file and recreate it.
            temporary = _unused_name(self._private_folder(target), path.suffix)
            temporary.touch(_PRIVATE)
        else:
            temporary = _unused_name(self._folder_for(target), path.suffix)
            self.cleanup.callback(temporary.unlink, missing_ok=True)
        self.temporaries[target] = temporary
        return temporary

    def folder(self, path: Path) -> Path:
        """The temporary folder for `path`."""
        target = Path(os.path.realpath(path))
        temporary = self.temporaries[target] = self._private_folder(target) / f"new{path.suffix}"
        temporary.mkdir()
        return temporary

    def commit(self, *, force: bool) -> None:
        """Move every file into place, or none if one fails."""
        for temporary in self.temporaries.values():
            _flush(temporary)
        with ExitStack() as rollback:
            if force:
                self._replace(rollback)
            else:
                self._create(rollback)
            rollback.pop_all()

    def _replace(self, rollback: ExitStack) -> None:
        for check in self.checks:
            check()
        for target, temporary in self.temporaries.items():
            _copy_permissions(target, temporary)
            if temporary.is_dir():
                _replace_folder(target, temporary)
                continue
            if not target.exists():
                rollback.callback(target.unlink, missing_ok=True)
            elif len(self.temporaries) > 1:
                with suppress(OSError):  # a file system without hard links
                    os.link(target, old := _unused_name(self._private_folder(target), ""))
                    rollback.callback(old.replace, target)
            temporary.replace(target)

    def _create(self, rollback: ExitStack) -> None:
        for target, temporary in self.temporaries.items():
            if _rename_if_free(temporary, target):
                rollback.callback(target.rename, temporary)
                continue
            rollback.close()
            raise InputError(
                f"{target.name} appeared during the work, and only `force=True` replaces a file; "
                f"the result is in {self._set_aside(target)} instead"
            )

    def _set_aside(self, target: Path) -> Path:
        folder = _sibling(target, "new")
        folder.mkdir()
        for path, temporary in self.temporaries.items():
            shutil.move(temporary, folder / path.name)
        return folder

    def _private_folder(self, target: Path) -> Path:
        folder = TemporaryDirectory(prefix=".tnrec-", dir=self._folder_for(target))
        return Path(self.cleanup.enter_context(folder))

    def _folder_for(self, target: Path) -> Path:
        """A folder on the target's file system, since a rename cannot cross file systems."""
        scratch = self.scratch
        is_same_device = scratch and scratch.stat().st_dev == target.parent.stat().st_dev
        return scratch if scratch and is_same_device else target.parent


@contextmanager
def transaction(output: Path, *, force: bool, scratch: Path | None = None) -> Iterator[Transaction]:
    """Yield a transaction, which is committed if the block succeeds.

    Without `force`, a target that has appeared in the meantime is kept, and the new files go into a
    folder beside it.
    """
    with ExitStack() as cleanup:
        files = Transaction(cleanup, scratch)
        with reporting_failure(output, files.temporaries.values()):  # a live view
            yield files
            files.commit(force=force)


@contextmanager
def replacing(path: Path, *, force: bool = True) -> Iterator[Path]:
    """Yield the temporary file of a `transaction` with one file."""
    with transaction(path, force=force) as files:
        yield files.file(path)


@contextmanager
def reporting_failure(output: Path, temporaries: Iterable[Path] = ()) -> Iterator[None]:
    """Turn a failure to write into a `WriteError`."""
    try:
        yield
    except (InputError, WriteError, ConnectionError, InterruptedError):
        raise
    except (OSError, RuntimeError) as error:
        own = getattr(error, "errno", None)
        if code := own if own in _NO_SPACE else _out_of_space(temporaries):
            raise WriteError(code, os.strerror(code), str(output)) from error
        cause = getattr(error, "strerror", None) or str(error)
        raise WriteError(own or errno.EIO, cause, str(output)) from error


def _out_of_space(temporaries: Iterable[Path]) -> int | None:
    """The errno if the last file cannot grow. The HDF5 and netCDF libraries do not report it."""
    try:
        for temporary in list(temporaries)[-1:]:
            with temporary.open("ab") as file:
                file.write(os.urandom(_PROBE_BYTES))  # some file systems compress zeros
    except OSError as error:
        return error.errno if error.errno in _NO_SPACE else None
    return None


def check_folder_writable(path: Path, *, force: bool) -> None:
    """Raise `InputError` unless a folder can be written at `path`. An empty one needs no force."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        _check_replaceable(path, force=force or not any(target.iterdir()))
        path = _unused_name(target.parent, path.suffix)
    check_writable(path, force=False)


def check_writable(path: Path, *, force: bool) -> None:
    """Raise `InputError` unless `replacing(path)` can work, and may replace what is there."""
    target = Path(os.path.realpath(path))
    try:
        if _exists(target):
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


def _exists(path: Path) -> bool:
    """From Python 3.14 on, `Path.exists` hides every error, such as a name that is too long."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _check_replaceable(path: Path, *, force: bool) -> None:
    if not force:
        raise InputError(
            f"{path} already exists; choose another name, or replace it with `force=True`"
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only; choose another name")


def _flush(written: Path) -> None:
    for path in filter(Path.is_file, written.rglob("*")) if written.is_dir() else [written]:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _replace_folder(target: Path, new: Path) -> None:
    """A folder cannot be renamed over another, so the old one is first renamed to a sibling."""
    old = _sibling(target, "old")
    try:
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists():  # roll back, or move it into the folder that will be deleted
            old.rename(new.with_name("old") if target.exists() else target)


def _rename_if_free(source: Path, target: Path) -> bool:
    """Rename unless `target` exists. A hard link tests and creates atomically, without a race."""
    try:
        os.link(source, target)
    except OSError:  # the name is taken, or this is a folder, or the file system has no such links
        with suppress(OSError):
            if source.is_dir():
                target.rmdir()  # an empty folder may be replaced
        if target.exists():
            return False
        source.rename(target)
    else:
        source.unlink()
    return True


def _sibling(target: Path, ending: str) -> Path:
    return target.with_name(f"{target.name}.{secrets.token_hex(3)}.{ending}")


def _copy_permissions(old: Path, new: Path) -> None:
    with suppress(OSError):  # a new file, or a file system without permissions
        shutil.copymode(old, new)
        if (group := old.stat().st_gid) != new.stat().st_gid:
            os.chown(new, -1, group)


def _unused_name(folder: Path, suffix: str) -> Path:
    return folder / f".tnrec-{secrets.token_hex(6)}{suffix}"
