"""Pair an ENVI header with its data file, whatever their letter case."""

from pathlib import Path

from ..errors import InputError
from .formats import ENVI

_DATA_SUFFIXES = ("", *ENVI.suffixes[1:], ".cube", ".hyspex", ".envi", ".rfl")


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
    """Name both files of an output. An existing partner is reused, so that none is left stale."""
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
    if not path.parent.is_dir():
        return []
    names = {(stem + suffix).casefold() for suffix in suffixes}
    found = sorted(
        each for each in path.parent.iterdir() if each.name.casefold() in names and each.is_file()
    )
    return [each for each in found if each.name.startswith(stem)] or found
