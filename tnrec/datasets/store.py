"""Data sets on disk: find their files, unpack their archives, and verify them by hash or shape."""

import filecmp
import hashlib
import json
import lzma
import os
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from gzip import BadGzipFile
from itertools import count
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import IO, TypeAlias

from platformdirs import user_cache_path

from ..errors import InputError
from ..support.wording import describe_shape
from .manifest import Manifest
from .readers import READERS, DatasetReader

# The files of each sample, in order.
SampleFiles: TypeAlias = dict[str, list[Path]]

_RECEIPT = "receipt.json"


# zipfile raises RuntimeError for an encrypted member or an unknown compression.
_ARCHIVE_ERRORS = (
    BadGzipFile,
    EOFError,
    RuntimeError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


# Finding


def data_root(data_dir: str | os.PathLike[str] | None = None) -> Path:
    """`data_dir` if it is given, or else `TNREC_DATA`, or else the user's cache folder."""
    chosen = data_dir or os.environ.get("TNREC_DATA") or user_cache_path("tnrec")
    return expand_home(chosen).absolute()


def expand_home(path: str | os.PathLike[str]) -> Path:
    """Expand `~`. Unlike `Path.expanduser`, this accepts an ordinary file name such as `~old`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def find_samples(manifest: Manifest, root: Path) -> SampleFiles:
    """Find a data set at any depth under `root`, unpacked or not. `root` may be an archive."""
    if not manifest.archives:
        return _group(manifest, walk(Path(__file__).parent))
    if root.is_file():
        return _group(manifest, walk(_unpacked(manifest, root)))
    paths = list(walk(root))
    samples = _group(manifest, paths)
    published = {archive.filename.lower() for archive in manifest.archives if not archive.is_loose}
    for path in paths:
        if len(samples) < manifest.size and path.name.lower() in published:
            samples = find_samples(manifest, path) | samples
    return samples


def walk(root: Path) -> Iterator[Path]:
    """Every file under `root` that is not hidden, in a fixed order. Links are followed, once."""
    visited = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(
            name for name in subfolders if not name.startswith((".", "__MACOSX"))
        )
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def _group(manifest: Manifest, paths: Iterable[Path]) -> SampleFiles:
    copies: dict[str, dict[Path, dict[str, Path]]] = {}
    for path in paths:
        if found := READERS[manifest.name].match(path.as_posix()):
            name, ending = found
            copies.setdefault(name, {}).setdefault(path.parent, {})[ending] = path
    # Where the manifest names every sample, drop similar names from other data sets.
    if len(manifest.hashes) == manifest.size and copies.keys() & manifest.hashes.keys():
        copies = {name: copies[name] for name in copies if name in manifest.hashes}
    most_complete = {name: max(folders.values(), key=len) for name, folders in copies.items()}
    return {name: [copy[key] for key in sorted(copy)] for name, copy in most_complete.items()}


# Unpacking


def _unpacked(manifest: Manifest, archive: Path) -> Path:
    """Unpack a user's archive into the cache, unless this version of it is there already."""
    status = archive.stat()
    version = repr((archive.resolve(), status.st_size, status.st_mtime_ns)).encode()
    key = hashlib.sha256(version).hexdigest()[:16]
    folder = data_root() / ".unpacked" / f"{manifest.name}-{key}"
    if not folder.is_dir():
        with staging(folder.parent) as scratch:
            (content := scratch / "content").mkdir()
            unpack(archive, READERS[manifest.name], content)
            try:
                content.rename(folder)
            except OSError:
                if not folder.is_dir():  # otherwise another process was quicker
                    raise
    return folder


def unpack(archive: Path, reader: DatasetReader, folder: Path) -> None:
    """Copy the members that belong to the data set into `folder`.

    Each is named by the end of its path that the reader matches, and no links are made, so nothing
    can be written outside `folder`.
    """
    try:
        for name, content in _regular_files(archive):
            path = PureWindowsPath(name)  # understands both kinds of separator
            if path.anchor or ".." in path.parts:
                raise InputError(
                    f"{archive.name} has a member that points outside it ({name!r}), so it is "
                    "not the published archive; get it again from the publisher"
                )
            if found := reader.match(path.as_posix()):
                target = folder / found[1]
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as file:
                    shutil.copyfileobj(content, file)
    except _ARCHIVE_ERRORS as error:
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


@contextmanager
def staging(parent: Path) -> Iterator[Path]:
    """A temporary folder for unfinished work, hidden from `walk`."""
    parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial-", dir=parent) as folder:
        yield Path(folder)


def move_into(folder: Path, content: Path) -> set[Path]:
    """Move a download into `folder`, keeping any altered file there, and return the new paths.

    The receipt is moved last, so that it never lists a file that has not arrived.
    """
    files = sorted(walk(content), key=lambda file: file.name == _RECEIPT)
    places = {file: folder / file.relative_to(content) for file in files}
    for file, place in places.items():
        if place.is_file() and filecmp.cmp(file, place, shallow=False):
            continue
        if os.path.lexists(place) and file.name != _RECEIPT:
            _keep_altered(place)
        place.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, place)  # the folder may be a link to another disk
    return set(places.values())


def _keep_altered(path: Path) -> None:
    """Rename a file to a free name that no data set's pattern matches."""
    names = (path.with_name(f"{path.name}.altered-{number}") for number in count(1))
    path.rename(next(name for name in names if not os.path.lexists(name)))


# Verifying


def _digest(paths: Iterable[Path]) -> str:
    """The SHA-256 of the concatenated files."""
    state = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while block := file.read(2**20):
                state.update(block)
    return state.hexdigest()


def write_receipt(folder: Path, url: str, received: list[Path], samples: SampleFiles) -> None:
    """Record the hashes of a download, so that later changes can be detected."""
    hashes = {name: _digest(paths) for name, paths in samples.items()}
    receipt = {"format": 1, "url": url, "sha256": _digest(received), "samples": hashes}
    (folder / _RECEIPT).write_text(json.dumps(receipt, indent=1), "utf-8")


def read_receipt(folder: Path) -> dict[str, str]:
    """The hash of each sample that was downloaded into `folder`; empty without a receipt."""
    try:
        return dict(json.loads((folder / _RECEIPT).read_bytes())["samples"])
    except (OSError, ValueError, LookupError, TypeError):
        return {}


@dataclass(frozen=True)
class Verification:
    """The result of verifying one data set.

    Attributes
    ----------
    by_hash, by_shape
        The valid samples: checked by their hash, or by their shape if no hash is on record.
    faults
        What is wrong with each of the others.
    missing
        The names of absent samples. The manifest may not name them all.
    """

    by_hash: list[str]
    by_shape: list[str]
    faults: dict[str, str]
    missing: list[str]


def verify_samples(manifest: Manifest, samples: SampleFiles) -> Verification:
    """Check each sample against the receipt of its download, or else against the manifest."""
    folders = {folder for paths in samples.values() for folder in paths[0].parents[:2]}
    received = {name: seen for folder in folders for name, seen in read_receipt(folder).items()}
    verification = Verification(
        [], [], {}, sorted((manifest.hashes | received).keys() - samples.keys())
    )
    for name, paths in sorted(samples.items()):
        expected = received.get(name) or manifest.hashes.get(name)
        try:
            if _digest(paths) == expected:
                verification.by_hash.append(name)
                continue
            is_other_edition = check_shape(manifest, name, paths) == manifest.cropped.get(name)
        except (InputError, OSError) as error:
            verification.faults[name] = str(error)
            continue
        if name in received:
            verification.faults[name] = "altered since it was downloaded"
        elif expected and not is_other_edition:
            verification.faults[name] = "altered: its hash is not the one on record"
        else:
            verification.by_shape.append(name)
    return verification


def check_shape(manifest: Manifest, name: str, paths: list[Path]) -> tuple[int, ...]:
    """Read a sample and return its shape, which must be one that was published."""
    shape = READERS[manifest.name].read(paths).shape
    published = manifest.shapes + ([manifest.cropped[name]] if name in manifest.cropped else [])
    if shape not in published:
        raise InputError(
            f"{name} is {describe_shape(shape)}, but it was published as "
            + " or ".join(map(describe_shape, published))
        )
    return shape
