"""The file formats: how each is recognised, and what it can hold."""

import re
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..errors import InputError

_INTEGERS = ("uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_SPECTRAL = frozenset({"wavelengths", "wavelength units", "scale factor"})
_OF_MAPS = frozenset({"no-data value", "scales", "offsets"})
_LABELS = frozenset({"item names", "times"})
_PHOTO = frozenset({"colour profile", "EXIF tags", "resolution", "world file"})
_TIMING = frozenset({"frame rate", "frame durations"})
_VIDEO = _TIMING | {"pixel aspect ratio", "colour primaries and transfer", "video tags"}
_QUICKTIME = b"....(ftyp(?!hei|mif1|avif)|moov|mdat|wide|free|skip)"
GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Format:
    """A file format.

    Attributes
    ----------
    module
        Has `read(path, **choices) -> Raster` and `write(raster, *files)`. It may have
        `check(raster, path)`, which refuses what `write` could not write, and lists what it will
        lose. Imported only when it is used.
    signatures
        A file starts with one of these patterns.
    types
        The types that it stores, narrowest first. Empty if it stores any.
    holds
        The metadata that it can store.
    choices
        The arguments that its `read` takes: `variable`, `channel_axis`, `alpha`, `table` or
        `bytes_per_entry`.
    most_axes
        How many axes it can hold, unless it is an `array`.
    picture
        It holds only grey or colour, in whole numbers from zero up.
    array
        It holds a bare array, whose axes have no set meaning.
    clip
        It holds frames, each of them a picture. Its writer gets row x column x band x time.
    lossy
        Its codec changes the values.
    extra
        The extra that installs the libraries which it needs.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    types: tuple[str, ...] = ()
    holds: frozenset[str] = frozenset()
    choices: tuple[str, ...] = ()
    most_axes: int = 3
    picture: bool = False
    array: bool = False
    clip: bool = False
    lossy: bool = False
    extra: str | None = None

    @property
    def named(self) -> bool:
        """Whether it holds several arrays by name."""
        return "variable" in self.choices

    def starts(self, head: bytes) -> bool:
        """Whether its files can start with `head`."""
        return any(re.match(each, head, re.DOTALL) for each in self.signatures)

    def load(self) -> ModuleType:
        """Import the reader and the writer."""
        try:
            return import_module(f".{self.module}", __package__)
        except ModuleNotFoundError as error:
            if self.extra is None:
                raise
            raise InputError(
                f"{self.name} needs {error.name}, which is not installed; run "
                f'pip install "tnrec[{self.extra}]"'
            ) from error


# fmt: off
_clip = partial(Format, choices=("bytes_per_entry",), most_axes=5, picture=True, clip=True)

PNG = Format("PNG", "png", (".png",), (b"\x89PNG",), ("uint8", "uint16"),
             _PHOTO | {"alpha", "text", "gamma"}, picture=True)
JPEG = Format("JPEG", "jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), ("uint8",),
              _PHOTO | {"comment"}, picture=True, lossy=True)
BMP = Format("BMP", "bmp", (".bmp",), (b"BM",), ("uint8",),
             frozenset({"resolution", "world file"}), picture=True)
NETPBM = Format("Netpbm", "netpbm", (".ppm", ".pgm"), (rb"P[2356][\s#]",), ("uint8", "uint16"),
                frozenset({"maxval"}), picture=True)
TIFF = Format("TIFF", "tiff", (".tif", ".tiff"), (b"II[*+]\0", b"MM\0[*+]"),
              ("bool", *_INTEGERS, "int8", "float16", "float32", "float64"),
              _SPECTRAL | _OF_MAPS | {
                  "alpha", "opacity", "mask", "colour profile", "colour model", "look-up table",
                  "resolution", "pixels per unit", "frame rate", "band descriptions", "TIFF tags",
                  "GeoTIFF tags", "GDAL metadata", "ImageJ metadata", "OME metadata",
                  "tifffile metadata"},
              choices=("channel_axis", "alpha", "bytes_per_entry"), most_axes=5)
NPY = Format("NumPy .npy", "npy", (".npy",), (b"\x93NUMPY",), array=True)
NPZ = Format("NumPy .npz", "npz", (".npz",), (b"PK",), holds=_SPECTRAL,
             choices=("variable",), array=True)
MATLAB = Format("MATLAB", "matlab", (".mat",), (b"MATLAB", b"\x89HDF"),
                ("bool", *_INTEGERS, "int8", "float32", "float64"), _SPECTRAL,
                choices=("variable",), array=True)
ENVI = Format("ENVI", "envi", (".hdr", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin"),
              types=(*_INTEGERS, "float32", "float64"),
              holds=_SPECTRAL | _OF_MAPS | {"map info", "ENVI header fields"})
TABLE = Format("a table", "table.files", (".csv", ".tsv", ".txt"), holds=_LABELS,
               choices=("table",))
NETCDF = Format("NetCDF", "netcdf", (".nc", ".nc4", ".cdf"), (b"CDF", b"\x89HDF"),
                (*_INTEGERS, "int8", "float32", "float64"), _LABELS | {"no-data value"},
                choices=("variable",), most_axes=5, extra="netcdf")
ZARR = Format("Zarr", "zarr", (".zarr",), types=TIFF.types,
              holds=ENVI.holds | _LABELS | _TIMING | {"GeoTIFF tags", "world file"},
              choices=("variable", "channel_axis"), most_axes=5)
NIFTI = Format("NIfTI", "nifti", (".nii", ".nii.gz"),
               (rb"\x5c\x01\0\0", rb"\0\0\x01\x5c", rb"\x1c\x02\0\0", rb"\0\0\x02\x1c"),
               (*_INTEGERS, "int8", "float32", "float64"), frozenset({"affine", "NIfTI header"}),
               choices=("bytes_per_entry",), most_axes=5, extra="nifti")
GIF = _clip("GIF", "gif", (".gif",), (b"GIF8[79]a",), ("uint8",),
            _TIMING | {"alpha", "loop count", "comment"})
WEBP = _clip("WebP", "webp", (".webp",), (b"RIFF....WEBP",), ("uint8",),
             _TIMING | {"alpha", "loop count", "colour profile", "EXIF tags"})
MP4 = _clip("MP4", "video", (".mp4", ".m4v"), (_QUICKTIME,), ("uint8",),
            _VIDEO, lossy=True, extra="video")
MOV = _clip("MOV", "video", (".mov",), (_QUICKTIME,), ("uint8", "uint16"),
            _VIDEO | {"alpha"}, extra="video")
MKV = _clip("MKV", "video", (".mkv",), (b"\x1a\x45\xdf\xa3",), ("uint8", "uint16"),
            _VIDEO | {"alpha"}, extra="video")
AVI = _clip("AVI", "video", (".avi",), (b"RIFF....AVI ",), ("uint8", "uint16"),
            frozenset({"frame rate", "pixel aspect ratio", "alpha"}), extra="video")
# fmt: on

_CLIPS = (GIF, WEBP, MP4, MOV, MKV, AVI)
_IMAGES = (PNG, JPEG, BMP, NETPBM, TIFF)
FORMATS = (*_IMAGES, NPY, NPZ, MATLAB, ENVI, TABLE, NETCDF, ZARR, NIFTI, *_CLIPS)
_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}
KNOWN = (
    ".png, .jpg, .bmp, .pgm, .ppm, .tif, .gif, .webp, .mp4, .mov, .mkv, .avi, .nii, .nii.gz, "
    ".npy, .npz, .mat, .csv, .nc, .zarr, .hdr (ENVI) or a folder of bands"
)


def suffix_of(path: Path) -> str:
    """The extension, with both parts of one like `.nii.gz`."""
    both = "".join(path.suffixes[-2:])
    return both if both.lower() in _BY_SUFFIX else path.suffix


def stem_of(path: Path) -> str:
    """The name without that extension."""
    return path.name.removesuffix(suffix_of(path))


def format_named(path: Path) -> Format | None:
    """The format that the extension of `path` stands for, in either letter case."""
    return _BY_SUFFIX.get(suffix_of(path).lower())


def format_starting(head: bytes) -> Format | None:
    """The format whose files start with `head`."""
    return next((each for each in FORMATS if each.starts(head)), None)


def is_image(path: Path) -> bool:
    """Whether `path` is named like a file that can be one band of a folder."""
    return format_named(path) in _IMAGES and not path.name.startswith(".")
