"""Safe access to files through GDAL.

GDAL would follow a name in a sidecar to any file or network address. It is therefore given one
driver, and a folder that holds only the image and its checked sidecars. GDAL also merely logs a
failed write, so it writes through Python.
"""

import threading
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from html import escape
from io import FileIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, DatasetWriter, MemoryFile
from rasterio.windows import Window as RasterioWindow

from ...errors import InputError
from ...support.arrays import Array, Mask
from ...support.windows import Window, shape_of
from ..registry import TIFF
from ..sidecars import AUXILIARY, MASK, describing

_STEM = "image"
_SPARSE_FILE = (
    "<VSISparseFile><Length>{length}</Length><SubfileRegion><Filename>{name}</Filename>"
    "<DestinationOffset>0</DestinationOffset><SourceOffset>0</SourceOffset>"
    "<RegionLength>{length}</RegionLength></SubfileRegion></VSISparseFile>"
)
_WARNING_FILTERS = threading.RLock()  # all threads share the filters


# Configuration


@contextmanager
def session(*, with_sidecars: bool = True) -> Iterator[None]:
    """Fix the options that matter here, whatever the environment variables say."""
    with rasterio.Env(
        GDAL_PAM_ENABLED=with_sidecars,
        GDAL_DISABLE_READDIR_ON_OPEN=False,
        GDAL_TIFF_INTERNAL_MASK=True,
        GDAL_ERROR_ON_LIBJPEG_WARNING=True,
        GTIFF_DIRECT_IO=False,
        GTIFF_IGNORE_READ_ERRORS=False,
        GTIFF_REPORT_COMPD_CS=True,
    ):
        yield


@contextmanager
def quietly() -> Iterator[None]:
    """Suppress the warning that a dataset is not georeferenced."""
    with (
        _WARNING_FILTERS,
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
    ):
        yield


@contextmanager
def limited_cache(most_bytes: float) -> Iterator[None]:
    """Bound the block cache that all datasets share. Its default is 5% of the machine's memory."""
    before = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", int(min(most_bytes, before)))
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", before)


def open_quietly(name: Path | str, mode: str = "r", **options: Any) -> Any:
    with quietly():
        return rasterio.open(name, mode, **options)


# Opening a file


@contextmanager
def opened(
    path: Path, driver: str = "GTiff", stand_in: bytes | None = None
) -> Iterator[DatasetReader]:
    """Open an image with its sidecars. A `stand_in` replaces the contents of the image."""
    with TemporaryDirectory() as folder:
        image = Path(folder, _STEM + path.suffix.lower())
        files = {image: path}
        if stand_in:
            files[image] = Path(folder, "stand-in")
            files[image].write_bytes(stand_in)
        for ending, file in describing(path).items():
            _check_sidecar(ending, file)
            files[Path(folder, _STEM + ending)] = file
        with session(), open_quietly(_link(files) + str(image), driver=driver) as dataset:
            # GDAL would open this file, with any driver, whenever it looks for overviews.
            if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") is not None:
                raise InputError(
                    "its metadata names another file as its overviews (OVERVIEW_FILE), and tnrec "
                    "follows no such link; remove that item, or the .aux.xml that holds it"
                )
            yield dataset


@contextmanager
def page_at(dataset: DatasetReader, offset: int) -> Iterator[DatasetReader]:
    """Another page of an open TIFF. Its georeference, which is slow to look up, is skipped."""
    name = f"GTIFF_DIR:off:{offset}:{dataset.name}"
    with open_quietly(name, driver="GTiff", GEOREF_SOURCES="NONE") as page:
        yield page


def bad_sidecar(sidecar: Path, why: str) -> InputError:
    return InputError(f"{sidecar.name}, which belongs to it, {why}; copy it again, or remove it")


def _link(files: dict[Path, Path]) -> str:
    """Link each name to its file, and return the prefix under which GDAL finds the names.

    Windows denies symbolic links to most users. The fallback is GDAL's "sparse file", an XML
    description of where the bytes are.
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


def _check_sidecar(ending: str, file: Path) -> None:
    """GDAL ignores a damaged .aux.xml, and opens a mask of any format, even a web service."""
    if ending.endswith(AUXILIARY):
        try:
            ElementTree.fromstring(file.read_bytes().decode(errors="replace").lstrip("\ufeff \r\n"))
        except ElementTree.ParseError as error:
            raise bad_sidecar(file, f"is damaged ({error})") from error
    if ending.endswith(MASK):
        with file.open("rb") as mask:
            if not TIFF.starts(mask.read(4)):
                raise bad_sidecar(file, "is not a TIFF mask")


# Pixels and masks. `plane` is a window of rows and columns.


def read_pixels(dataset: DatasetReader, plane: Window) -> Array:
    """Rows x columns x samples. GDAL gives subsampled YCbCr as RGB and alpha."""
    pixels = np.empty((*shape_of(plane), dataset.count), dataset.dtypes[0])
    try:
        dataset.read(out=np.moveaxis(pixels, -1, 0), window=RasterioWindow.from_slices(*plane))
    except RasterioError as error:  # its message only refers to the previous exception
        raise ValueError("a strip or tile cannot be decoded") from error
    return pixels


def write_pixels(dataset: DatasetWriter, plane: Window, pixels: Array) -> None:
    bands = np.moveaxis(pixels, -1, 0).astype(dataset.dtypes[0], copy=False)
    dataset.write(bands, window=RasterioWindow.from_slices(*plane))


def masked_bands(dataset: DatasetReader, path: Path, no_data: float | None) -> tuple[int, ...]:
    """The bands whose masks add to alpha and `no_data`. For a shared mask, only the first."""
    plain = ({MaskFlags.all_valid}, {MaskFlags.per_dataset, MaskFlags.alpha})
    flags = [set(each) for each in dataset.mask_flag_enums]
    sidecar = _mask_beside(path)
    if sidecar and not any(each <= {MaskFlags.per_dataset} for each in flags):
        raise bad_sidecar(sidecar, "is damaged, or is no mask that GDAL made for this image")
    is_by_value = no_data is not None and all(each == {MaskFlags.nodata} for each in flags)
    if is_by_value or all(each in plain for each in flags):
        return ()
    return (1,) if all(MaskFlags.per_dataset in each for each in flags) else dataset.indexes


def read_masked(dataset: DatasetReader, path: Path, bands: Sequence[int], plane: Window) -> Mask:
    """Rows x columns x `bands`, true where their masks mark an entry as missing."""
    try:
        valid = dataset.read_masks(list(bands), window=RasterioWindow.from_slices(*plane))
    except RasterioError as error:
        if sidecar := _mask_beside(path):
            raise bad_sidecar(sidecar, "is damaged, or is of another size") from error
        raise
    return np.asarray(np.moveaxis(valid, 0, -1) == 0)


def write_mask(dataset: DatasetWriter, plane: Window, is_valid: Mask) -> None:
    dataset.write_mask(is_valid, window=RasterioWindow.from_slices(*plane))


def _mask_beside(path: Path) -> Path | None:
    return describing(path).get(path.suffix.lower() + MASK)


# Creating files


@contextmanager
def in_memory(contents: dict[str, bytes]) -> Iterator[list[MemoryFile]]:
    """Files in one virtual folder, by name. On a full disk, GDAL would truncate real ones."""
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


class CheckedOpener:
    """A rasterio opener for one output file, which records the first error in writing it."""

    def __init__(self, file: Path) -> None:
        self.name = str(file.absolute())
        self.error: OSError | None = None

    def __call__(self, name: str, mode: str = "rb") -> IO[bytes]:
        if name != self.name:
            raise FileNotFoundError(name)
        return _CheckedFile(self, mode)

    def require_success(self) -> None:
        if self.error:
            raise self.error

    @contextmanager
    def new_geotiff(self, **options: Any) -> Iterator[DatasetWriter]:
        """Create the file. A recorded error is raised in place of any that follows from it."""
        try:
            with (
                session(with_sidecars=False),
                open_quietly(self.name, "w", driver="GTiff", opener=self, **options) as dataset,
            ):
                yield dataset
        except Exception:
            self.require_success()
            raise
        self.require_success()


class _CheckedFile(FileIO):
    """No exception can pass through GDAL, so a failed write is recorded and seems to succeed."""

    def __init__(self, opener: CheckedOpener, mode: str) -> None:
        super().__init__(opener.name, mode)
        self._opener = opener

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self._opener.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._opener.error = error
        self.seek(len(rest), 1)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._opener.error = self._opener.error or error
            return size or 0
