"""The file formats: how each is recognised, and what it can hold."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..errors import InputError

_INTEGERS = ("uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
_SPECTRAL = frozenset({"wavelengths", "wavelength units", "scale factor"})
_LABELS = frozenset({"item names", "times"})
_PHOTO = frozenset({"colour profile", "EXIF tags", "resolution"})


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
        It holds frames, each of them a picture.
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
PNG = Format("PNG", "png", (".png",), (b"\x89PNG",), ("uint8", "uint16"),
             _PHOTO | {"alpha", "text"}, picture=True)
JPEG = Format("JPEG", "jpeg", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), ("uint8",),
              _PHOTO, picture=True)
BMP = Format("BMP", "bmp", (".bmp",), (b"BM",), ("uint8",),
             frozenset({"resolution"}), picture=True)
TIFF = Format("TIFF", "tiff", (".tif", ".tiff"), (b"II[*+]\0", b"MM\0[*+]"),
              (*_INTEGERS, "int8", "float16", "float32", "float64"),
              _SPECTRAL | {"alpha", "no-data value", "colour profile", "resolution",
                           "GeoTIFF tags", "TIFF tags"},
              choices=("channel_axis",))
NPY = Format("NumPy .npy", "npy", (".npy",), (b"\x93NUMPY",), array=True)
NPZ = Format("NumPy .npz", "npz", (".npz",), (b"PK",), holds=_SPECTRAL,
             choices=("variable",), array=True)
MATLAB = Format("MATLAB", "matlab", (".mat",), (b"MATLAB", b"\x89HDF"),
                ("bool", *_INTEGERS, "int8", "float32", "float64"), _SPECTRAL,
                choices=("variable",), array=True)
ENVI = Format("ENVI", "envi", (".hdr", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin"),
              types=(*_INTEGERS, "float32", "float64"),
              holds=_SPECTRAL | {"no-data value", "map info", "ENVI header fields"})
TABLE = Format("a table", "table.files", (".csv", ".tsv", ".txt"), holds=_LABELS,
               choices=("table",))
NETCDF = Format("NetCDF", "netcdf", (".nc", ".nc4", ".cdf"), (b"CDF", b"\x89HDF"),
                (*_INTEGERS, "int8", "float32", "float64"), _LABELS | {"no-data value"},
                choices=("variable",), most_axes=5, extra="netcdf")
# fmt: on

FORMATS = (PNG, JPEG, BMP, TIFF, NPY, NPZ, MATLAB, ENVI, TABLE, NETCDF)
KNOWN = ".png, .jpg, .bmp, .tif, .npy, .npz, .mat, .csv, .nc, .hdr (ENVI) or a folder of bands"


def suffix_of(path: Path) -> str:
    """The extension, with both parts of one like `.nii.gz`."""
    both = "".join(path.suffixes[-2:])
    return both if any(both.lower() in each.suffixes for each in FORMATS) else path.suffix


def stem_of(path: Path) -> str:
    """The name without that extension."""
    return path.name.removesuffix(suffix_of(path))


def format_named(path: Path) -> Format | None:
    """The format that the extension of `path` stands for, in either letter case."""
    return next((each for each in FORMATS if suffix_of(path).lower() in each.suffixes), None)


def format_starting(head: bytes) -> Format | None:
    """The format whose files start with `head`."""
    return next((each for each in FORMATS if each.starts(head)), None)


def is_image(path: Path) -> bool:
    """Whether `path` is named like a file that can be one band of a folder."""
    return format_named(path) in (PNG, JPEG, BMP, TIFF) and not path.name.startswith(".")
