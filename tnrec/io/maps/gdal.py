"""Open files with GDAL, which would follow a name in a sidecar to any file or network address.

So it is shown only the image and its checked sidecars, in a folder of their own, and is given
one driver.
"""

import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import rasterio
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader, MemoryFile

from ...errors import InputError
from ..registry import TIFF
from ..sidecars import AUXILIARY, MASK, describing

_STEM = "image"
_SPARSE_FILE = (
    "<VSISparseFile><Length>{length}</Length><SubfileRegion><Filename>{name}</Filename>"
    "<DestinationOffset>0</DestinationOffset><SourceOffset>0</SourceOffset>"
    "<RegionLength>{length}</RegionLength></SubfileRegion></VSISparseFile>"
)
_FILTERS = threading.RLock()


@contextmanager
def session(*, with_sidecars: bool = True, is_direct: bool = False) -> Iterator[None]:
    """The same behaviour, whatever GDAL's variables in the environment say.

    `is_direct` reads only the wanted bytes of uncompressed strips.
    """
    with rasterio.Env(
        GDAL_PAM_ENABLED=with_sidecars,
        GDAL_DISABLE_READDIR_ON_OPEN=False,
        GDAL_TIFF_INTERNAL_MASK=True,
        GDAL_ERROR_ON_LIBJPEG_WARNING=True,
        GTIFF_DIRECT_IO=is_direct,
        GTIFF_IGNORE_READ_ERRORS=False,
        GTIFF_REPORT_COMPD_CS=True,
    ):
        yield


@contextmanager
def quietly() -> Iterator[None]:
    """Open or place a dataset that may be no map. Threads share the filters, so they take turns."""
    with _FILTERS, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        yield


@contextmanager
def caching(most_bytes: float) -> Iterator[None]:
    """Bound the cache that all datasets share. It would take a twentieth of the machine."""
    before = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", int(min(most_bytes, before)))
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)


@contextmanager
def in_memory(contents: dict[str, bytes]) -> Iterator[list[MemoryFile]]:
    """Files side by side, by their names. On a full disk GDAL would cut them short, unnoticed."""
    folder = uuid.uuid4().hex
    with ExitStack() as stack:
        files = [
            stack.enter_context(MemoryFile(dirname=folder, filename=name)) for name in contents
        ]
        for file, content in zip(files, contents.values(), strict=True):
            file.write(content)
        yield files


def contents_of(file: MemoryFile) -> bytes:
    return bytes(file.getbuffer()) if len(file) else b""


def open_quietly(name: Path | str, mode: str = "r", **options: Any) -> Any:
    with quietly():
        return rasterio.open(name, mode, **options)


@contextmanager
def opened(
    path: Path, driver: str = "GTiff", stand_in: bytes | None = None
) -> Iterator[DatasetReader]:
    """The image at `path` with its sidecars. A `stand_in` takes the place of its contents."""
    with TemporaryDirectory() as folder:
        image = Path(folder, _STEM + path.suffix.lower())
        files = {image: path}
        if stand_in:
            files[image] = Path(folder, "stand-in")
            files[image].write_bytes(stand_in)
        for ending, file in describing(path).items():
            _check(ending, file)
            files[Path(folder, _STEM + ending)] = file
        with session(), open_quietly(_link(files) + str(image), driver=driver) as dataset:
            # GDAL would open this file, with any driver, whenever it looks for overviews.
            if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") is not None:
                raise InputError(
                    "its metadata names another file as its overviews (OVERVIEW_FILE), and tnrec "
                    "follows no such link; remove that item, or the .aux.xml that holds it"
                )
            yield dataset


def unusable(sidecar: Path, why: str) -> InputError:
    return InputError(f"{sidecar.name}, which belongs to it, {why}; copy it again, or remove it")


def _link(files: dict[Path, Path]) -> str:
    """Make each name stand for its file, and give the prefix under which GDAL finds them.

    Windows keeps symbolic links from most users. GDAL has links of its own: a "sparse file" is a
    description of where its bytes are.
    """
    try:
        for link, file in files.items():
            link.symlink_to(file.absolute())
    except OSError:
        for link, file in files.items():
            link.unlink(missing_ok=True)  # never write through a link
            name, length = escape(str(file.absolute())), file.stat().st_size
            link.write_text(_SPARSE_FILE.format(name=name, length=length), "utf-8")
        return "/vsisparse/"
    return ""


def _check(ending: str, file: Path) -> None:
    """GDAL ignores a damaged .aux.xml, and opens a mask of any format, a web service too."""
    if ending.endswith(AUXILIARY):
        try:
            ElementTree.fromstring(file.read_bytes().decode(errors="replace").lstrip("\ufeff \r\n"))
        except ElementTree.ParseError as error:
            raise unusable(file, f"is damaged ({error})") from error
    if ending.endswith(MASK):
        with file.open("rb") as mask:
            if not TIFF.starts(mask.read(4)):
                raise unusable(file, "is not a TIFF mask")
