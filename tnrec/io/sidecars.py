"""Companion files: the sidecars that a GIS reads with an image, and the two files of ENVI."""

import os
import re
from pathlib import Path

from ..errors import InputError
from .registry import ENVI, format_of, is_image

AUXILIARY, MASK, PROJECTION = ".aux.xml", ".msk", ".prj"

_OVERVIEWS = (".ovr", ".ovr.aux.xml", ".msk.ovr", ".msk.aux.xml")
# These share only the image's stem, so an unrelated file may have the name. Each is recognised by
# how it starts.
_BY_STEM = {
    ".wld": rb"\s*[-+.\d]",
    PROJECTION: rb"\s*[A-Z_]+\s*\[",
    ".tab": rb"(?i)!table",
    ".rpb": rb"(?i)\s*(satId|bandId|SpecId|BEGIN_GROUP)",
    "_rpc.txt": rb"(?i)\s*(LINE_OFF|ERR_)",
}
_START_BYTES = 64
_DATA_SUFFIXES = ("", *ENVI.suffixes[1:], ".cube", ".hyspex", ".envi", ".rfl")


# GIS sidecars: world files, .aux.xml, masks and overviews


def world_suffixes(image: Path) -> tuple[str, str]:
    """The extensions of a world file: .tfw and .tifw for `a.tif`."""
    suffix = image.suffix.lower()
    return f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w"


def describing(image: Path) -> dict[str, Path]:
    """The sidecars that describe `image`, keyed by what follows the stem, in lower case."""
    own = [image.suffix + ending for ending in (AUXILIARY, MASK)]
    if not is_image(image):
        return _existing(image, own)
    found = _existing(image, [*own, *world_suffixes(image)])
    for ending, file in _existing(image, list(_BY_STEM)).items():
        with file.open("rb") as opened:
            if re.match(_BY_STEM[ending], opened.read(_START_BYTES)):
                found[ending] = file
    return found


def stale_beside(image: Path) -> list[Path]:
    """The sidecars that would misdescribe a new `image`, and cannot belong to another file."""
    found = describing(image) | _existing(image, [image.suffix + each for each in _OVERVIEWS])
    if not found:
        return []
    namesakes = [
        file
        for file in image.parent.iterdir()
        if file.stem == image.stem and file != image and file not in found.values()
    ]
    shared = set(_BY_STEM) if namesakes or not image.exists() else set()
    if any(format_of(file) is format_of(image) for file in namesakes):
        shared |= set(world_suffixes(image))
    return [file for ending, file in found.items() if ending not in shared]


def _existing(image: Path, endings: list[str]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    suffix = image.suffix  # plain strings, since pathlib is slow for a folder of many bands
    stem = str(image).removesuffix(suffix)
    for ending in endings:
        spellings = [ending, ending.upper()]
        if ending.startswith(suffix):
            spellings.append(suffix + ending.removeprefix(suffix).upper())
        for spelling in spellings:
            name = stem + spelling
            if os.access(name, os.F_OK) and Path(name).is_file():  # the first fails more quickly
                found.setdefault(ending.lower(), Path(name))
    return found


# ENVI: a header and a data file


def is_header(path: Path) -> bool:
    """Whether `path` is named like a header."""
    return path.suffix.lower() == ".hdr"


def header_beside(data: Path) -> Path | None:
    """The header of `cube.img`: `cube.img.hdr`, or else `cube.hdr`."""
    found = _beside(data, data.name, (".hdr",)) or _beside(data, data.stem, (".hdr",))
    return found[0] if found else None


def find_pair(path: Path) -> tuple[Path, Path]:
    """The header and the data file, given either."""
    if not is_header(path):
        if header := header_beside(path):
            return header, path
        raise InputError(f"raw data needs an ENVI header; put {path.stem}.hdr beside it")
    match _beside(path, path.stem, _DATA_SUFFIXES):
        case [data]:
            return path, data
        case []:
            raise InputError(
                f"this ENVI header has no data file, such as {path.stem}.img, beside it; "
                "pass the data file if it has another extension"
            )
        case several:
            names = " and ".join(each.name for each in several)
            raise InputError(f"this ENVI header could belong to {names}; pass the data file")


def pair_to_write(path: Path, data_suffix: str) -> tuple[Path, Path]:
    """The header and the data file of an output. An existing one is reused, not left stale."""
    if not is_header(path):
        if (header := header_beside(path)) and header.name.startswith(path.stem):
            return header, path
        return path.with_suffix(".hdr"), path
    for data in _beside(path, path.stem, _DATA_SUFFIXES):
        if data.name.startswith(path.stem):
            return path, data
    if (bare := path.with_suffix("")).suffix.lower() in _DATA_SUFFIXES[1:]:  # cube.img.hdr
        return path, bare
    return path, path.with_suffix(data_suffix)


def _beside(path: Path, stem: str, suffixes: tuple[str, ...]) -> list[Path]:
    """The files with this stem and one of the suffixes, in any case. An exact stem is preferred."""
    if not path.parent.is_dir():
        return []
    names = {(stem + suffix).casefold() for suffix in suffixes}
    found = sorted(
        each for each in path.parent.iterdir() if each.name.casefold() in names and each.is_file()
    )
    return [each for each in found if each.name.startswith(stem)] or found
