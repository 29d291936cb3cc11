"""The file formats: how each is recognised, and what it can hold.

Code outside a backend goes by these traits, and never by which format it has.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..support.encoding import decoded

if TYPE_CHECKING:
    from .backend import Backend

GZIP = b"\x1f\x8b"

_INTEGERS = ("uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_SPECTRAL = frozenset({"wavelengths", "wavelength units", "scale factor"})
_OF_MAPS = frozenset({"no-data value", "scales", "offsets"})
_LABELS = frozenset({"item names", "times"})
_PHOTO = frozenset({"colour profile", "EXIF tags", "resolution", "world file"})
_TIMING = frozenset({"frame rate", "frame durations"})
_DISPLAY = frozenset({"pixel aspect ratio", "colour primaries and transfer", "interlacing"})
_VIDEO = _TIMING | _DISPLAY | {"video tags"}
_QUICKTIME = b"....(ftyp(?!hei|mif1|avif)|moov|mdat|wide|free|skip)"
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True)
class Format:
    """The traits of a file format.

    Attributes
    ----------
    module
        The module of `formats` that defines its `BACKEND`. It is imported on first use.
    signatures
        Patterns, one of which matches the start of a file.
    types
        The types that it stores, narrowest first. Empty if it stores any.
    holds
        The metadata that it can store.
    most_axes
        How many axes it can hold, unless it is an `array`.
    extra
        The extra that installs its libraries.
    written_as
        If it is only read, the extension that an output gets in place of its own.
    image
        A file can be one band or frame of a folder.
    picture
        It holds only grey or colour, as unsigned integers.
    clip
        It holds a sequence of pictures. Its writer gets row x column x band x time.
    video
        A clip with a video codec, which is often too long to treat as a single picture.
    pages
        It holds a stack of pages, whose axis of bands `channel_axis` may name.
    array
        It holds arrays whose axes have no meaning, and keeps them in their stored order.
    dimensions
        It holds arrays with named dimensions.
    variables
        It holds several arrays by name.
    table
        It holds time steps x items as text.
    raw
        It has no signature, and a header in a second file describes it.
    store
        It is a directory of chunks, whose arrays may lack named dimensions.
    folder
        It is a directory with an image for each band or frame.
    maybe_lossy
        Files from other programs may have been through a lossy codec.
    cube_samples
        As a sample of a data set, three axes are a cube even if one is time or depth.
    """

    name: str
    module: str
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()
    types: tuple[str, ...] = ()
    holds: frozenset[str] = frozenset()
    most_axes: int = 3
    extra: str | None = None
    written_as: str | None = None
    image: bool = False
    picture: bool = False
    clip: bool = False
    video: bool = False
    pages: bool = False
    array: bool = False
    dimensions: bool = False
    variables: bool = False
    table: bool = False
    raw: bool = False
    store: bool = False
    folder: bool = False
    maybe_lossy: bool = False
    cube_samples: bool = False

    @property
    def backend(self) -> "Backend":
        """Import the backend, or name the extra that it needs."""
        try:
            backend: Backend = import_module(f".formats.{self.module}", __package__).BACKEND
        except ModuleNotFoundError as error:
            if self.extra is None:
                raise
            raise InputError(
                f"{self.name} needs {error.name}, which is not installed; run "
                f'pip install "tnrec[{self.extra}]"'
            ) from error
        return backend

    def starts(self, head: bytes) -> bool:
        """Whether its files can start with `head`."""
        return any(re.match(each, head, re.DOTALL) for each in self.signatures)


# fmt: off
_photo = partial(Format, image=True, picture=True)
_clip = partial(Format, most_axes=5, picture=True, clip=True)
_video = partial(_clip, video=True, maybe_lossy=True, extra="video")

PNG = _photo("PNG", "png", (".png",), (b"\x89PNG",), ("uint8", "uint16"),
             _PHOTO | {"alpha", "text", "gamma"})
JPEG = _photo("JPEG", "jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), ("uint8",),
              _PHOTO | {"comment"}, maybe_lossy=True)
BMP = _photo("BMP", "bmp", (".bmp",), (b"BM",), ("uint8",), frozenset({"resolution", "world file"}))
NETPBM = _photo("Netpbm", "netpbm", (".ppm", ".pgm"), (rb"P[2356][\s#]",), ("uint8", "uint16"),
                frozenset({"maxval"}))
TIFF = Format("TIFF", "tiff", (".tif", ".tiff"), (b"II[*+]\0", b"MM\0[*+]"),
              ("bool", *_INTEGERS, "int8", "float16", "float32", "float64"),
              _SPECTRAL | _OF_MAPS | {
                  "alpha", "opacity", "mask", "colour profile", "colour model", "look-up table",
                  "resolution", "pixels per unit", "frame rate", "band descriptions", "TIFF tags",
                  "GeoTIFF tags", "GDAL metadata", "ImageJ metadata", "OME metadata",
                  "tifffile metadata"},
              most_axes=5, image=True, pages=True, cube_samples=True)
NPY = Format("NumPy .npy", "npy", (".npy",), (b"\x93NUMPY",), array=True)
NPZ = Format("NumPy .npz", "npz", (".npz",), (b"PK",), holds=_SPECTRAL, array=True, variables=True)
MATLAB = Format("MATLAB", "matlab", (".mat",), (b"MATLAB", b"\x89HDF"),
                ("bool", *_INTEGERS, "int8", "float32", "float64"), _SPECTRAL,
                array=True, variables=True)
ENVI = Format("ENVI", "envi", (".hdr", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin"),
              types=(*_INTEGERS, "float32", "float64"),
              holds=_SPECTRAL | _OF_MAPS | {"map info", "ENVI header fields"}, raw=True)
TABLE = Format("a table", "table", (".csv", ".tsv", ".txt"), holds=_LABELS, table=True)
NETCDF = Format("NetCDF", "netcdf", (".nc", ".nc4", ".cdf"), (b"CDF", b"\x89HDF"),
                (*_INTEGERS, "int8", "float32", "float64"), _LABELS | {"no-data value"},
                most_axes=5, extra="netcdf", dimensions=True, variables=True, cube_samples=True)
ZARR = Format("Zarr", "zarr", (".zarr",), types=TIFF.types,
              holds=ENVI.holds | _LABELS | _TIMING | {"GeoTIFF tags", "world file"},
              most_axes=5, dimensions=True, variables=True, store=True)
NIFTI = Format("NIfTI", "nifti", (".nii", ".nii.gz"),
               (rb"\x5c\x01\0\0", rb"\0\0\x01\x5c", rb"\x1c\x02\0\0", rb"\0\0\x02\x1c"),
               (*_INTEGERS, "int8", "float32", "float64"), frozenset({"affine", "NIfTI header"}),
               most_axes=5, extra="nifti")
GIF = _clip("GIF", "gif", (".gif",), (b"GIF8[79]a",), ("uint8",),
            _TIMING | {"alpha", "loop count", "comment"})
WEBP = _clip("WebP", "webp", (".webp",), (b"RIFF....WEBP",), ("uint8",),
             _TIMING | {"alpha", "loop count", "colour profile", "EXIF tags"}, maybe_lossy=True)
MP4 = _video("MP4", "video", (".mp4", ".m4v"), (_QUICKTIME,), ("uint8",), _VIDEO)
MOV = _video("MOV", "video", (".mov",), (_QUICKTIME,), ("uint8", "uint16"), _VIDEO | {"alpha"})
MKV = _video("MKV", "video", (".mkv",), (b"\x1a\x45\xdf\xa3",), ("uint8", "uint16"),
             _VIDEO | {"alpha"})
WEBM = _video("WebM", "video", (".webm",), MKV.signatures, MKV.types, written_as=".mkv")
AVI = _video("AVI", "video", (".avi",), (b"RIFF....AVI ",), ("uint8", "uint16"),
             _DISPLAY | {"frame rate", "alpha"})
FOLDER = Format("a folder", "folder", most_axes=TIFF.most_axes, folder=True)

FORMATS = (PNG, JPEG, BMP, NETPBM, TIFF, NPY, NPZ, MATLAB, ENVI, TABLE, NETCDF, ZARR, NIFTI,
           GIF, WEBP, MP4, MOV, MKV, WEBM, AVI, FOLDER)
# fmt: on

# The traits of an unknown extension, and of a raster that came from no file.
NO_FORMAT = Format("", "")
KNOWN_EXTENSIONS = (
    ".png, .jpg, .bmp, .pgm, .ppm, .tif, .gif, .webp, .mp4, .mov, .mkv, .avi, .nii, .nii.gz, "
    ".npy, .npz, .mat, .csv, .nc, .zarr, .hdr (ENVI) or a folder of bands"
)
IN_WINDOWS = ".npy, .tif, .hdr (ENVI), .zarr, .nc or .mkv"

_BY_NAME = {each.name: each for each in FORMATS}
_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a]")
_SIGNATURE_BYTES = 16
_TEXT_SAMPLE_BYTES = 2**16


def suffix_of(path: Path) -> str:
    """The extension, with both parts of one like `.nii.gz`."""
    both = "".join(path.suffixes[-2:])
    return both if both.lower() in _BY_SUFFIX else path.suffix


def stem_of(path: Path) -> str:
    """The name without that extension."""
    return path.name.removesuffix(suffix_of(path))


def format_called(name: str | None) -> Format:
    return _BY_NAME.get(name or "", NO_FORMAT)


def format_of(path: Path) -> Format:
    """The format that the extension of `path` stands for in either letter case, or `NO_FORMAT`.

    Both ENVI and loggers use .dat, so for that one the file's contents decide.
    """
    suffix = suffix_of(path).lower()
    return TABLE if suffix == ".dat" and _is_text(path) else _BY_SUFFIX.get(suffix, NO_FORMAT)


def _is_text(path: Path) -> bool:
    """Whether a file starts with lines of text, and no header describes it as raw data."""
    from .sidecars import header_beside

    with suppress(OSError, InputError):
        if path.is_file() and not header_beside(path):
            with path.open("rb") as file:
                return bool(re.search(r"[\r\n]", decoded(file.read(_TEXT_SAMPLE_BYTES))[0]))
    return False


def format_of_output(path: Path) -> Format:
    """The format by the extension alone. A name without a known one stands for a folder."""
    return _BY_SUFFIX.get(suffix_of(path).lower(), FOLDER)


def is_image(path: Path) -> bool:
    """Whether `path` is named like a file that can be one band of a folder."""
    return format_of(path).image and not path.name.startswith(".")


def is_store(path: Path) -> bool:
    """Whether this is a directory that describes itself as a Zarr array or group."""
    files = [path / name for name in _ZARR_METADATA]
    return any(file.is_file() and b'"zarr_format"' in file.read_bytes() for file in files)


def is_plain_folder(path: Path) -> bool:
    """Whether this is a directory that is no Zarr store, and is not named like one."""
    return path.is_dir() and not format_of(path).store and not is_store(path)


def identify(path: Path) -> Format:
    """The format of an existing path. A file's name and its first bytes must agree."""
    from .sidecars import header_beside

    named = format_of(path)
    if path.is_dir() and is_store(path):
        return ZARR
    if named is ZARR and path.exists():
        raise InputError(
            "it is not a Zarr store, which is a folder with a zarr.json, .zgroup or .zarray in it; "
            "copy it again with its hidden files, or rename it"
        )
    if path.is_dir():
        return FOLDER
    if path.exists() and not path.is_file():
        raise InputError("it is not an ordinary file; save it to one first")
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    if not head:
        raise InputError("the file is empty; copy or export it again")
    if named is ENVI or (named is NO_FORMAT and header_beside(path)):
        return ENVI
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError("it is a spreadsheet's workbook; save the sheet as CSV")
    if named.starts(head) or (named is NIFTI and head.startswith(GZIP)):
        return named
    return _despite_signature(named, head)


def _despite_signature(named: Format, head: bytes) -> Format:
    """Accept a file without its format's signature if that needs none. Otherwise say what it is."""
    found = next((each for each in FORMATS if each.starts(head)), None)
    if named is TABLE and (found is None or not _CONTROL_BYTES.search(head)):
        return TABLE  # a first column called BMI starts like a bitmap
    if named is TABLE and found is NPZ:
        raise InputError("it is a workbook or an archive, despite its name; save the table as CSV")
    if found is not None:
        raise InputError(
            f"its contents are {found.name}, which its name does not say; "
            f"rename it to end in {found.suffixes[0]}"
        )
    if named is NO_FORMAT:
        as_table = "" if _CONTROL_BYTES.search(head) else "; if it is a table, rename it to .txt"
        raise InputError(f"unknown kind of file; convert it to {KNOWN_EXTENSIONS}{as_table}")
    if named is MATLAB:  # version 4 has no signature
        return MATLAB
    raise InputError(f"it is not a {named.name} file, despite its name; check where it came from")
