"""Unpack a data set's files from a zip or tar archive."""

import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from gzip import BadGzipFile
from pathlib import Path, PureWindowsPath
from typing import IO

from ..errors import InputError
from .layouts import Layout

# zipfile raises RuntimeError for an encrypted member or an unknown compression.
_DAMAGE = (
    BadGzipFile,
    EOFError,
    RuntimeError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


def unpack(archive: Path, layout: Layout, folder: Path) -> None:
    """Copy the members that belong to the data set into `folder`.

    A member is named only by the end of its path that the layout matches, and links are never
    made, so nothing can be written outside `folder`.
    """
    try:
        for name, content in _regular_files(archive):
            path = PureWindowsPath(name)  # understands both kinds of separator
            if path.anchor or ".." in path.parts:
                raise InputError(
                    f"{archive.name} has a member that points outside it ({name!r}), so it is "
                    "not the published archive; get it again from the publisher"
                )
            if found := layout.match(path.as_posix()):
                target = folder / found[1]
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as file:
                    shutil.copyfileobj(content, file)
    except _DAMAGE as error:
        raise InputError(f"{archive.name} is damaged ({error}); download it again") from error


def _regular_files(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if tarfile.is_tarfile(archive):
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.isfile() and (content := tar.extractfile(member)):
                    yield member.name, content
    elif zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                with zipped.open(entry) as content:
                    yield entry.filename, content
    else:
        with archive.open("rb") as file:
            is_page = file.read(512).lstrip().startswith(b"<")
        what = "a web page, not an archive" if is_page else "not a complete zip or tar archive"
        raise InputError(f"{archive.name} is {what}; download it again")
