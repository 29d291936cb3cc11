"""Tell which format a file is in."""

import re
from pathlib import Path

from ..errors import InputError
from .envi_files import header_beside
from .formats import (
    ENVI,
    GZIP,
    KNOWN,
    MATLAB,
    NIFTI,
    NPZ,
    TABLE,
    ZARR,
    Format,
    format_named,
    format_starting,
)
from .stores import is_store

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a]")


def identify(path: Path) -> Format:
    """The format of a file, by its name and its first bytes, which must agree."""
    if is_store(path):
        return ZARR
    if path.exists() and format_named(path) is ZARR:
        raise InputError(
            "it is not a Zarr store, which is a folder with a zarr.json, .zgroup or .zarray in it; "
            "copy it again with its hidden files, or rename it"
        )
    if path.exists() and not path.is_file():
        raise InputError("it is not an ordinary file; save it to one first")
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError("the file is empty; copy or export it again")
    named, found = format_named(path), format_starting(head)
    if named is ENVI or (named is None and header_beside(path)):
        return ENVI
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError("it is a spreadsheet's workbook; save the sheet as CSV")
    if named is not None and (named.starts(head) or (named is NIFTI and head.startswith(GZIP))):
        return named
    if named is TABLE and (found is None or not _CONTROL_BYTES.search(head)):
        return TABLE  # a column called BMI makes no bitmap
    if named is TABLE and found is NPZ:
        raise InputError("it is a workbook or an archive, despite its name; save the table as CSV")
    if found is not None:
        raise InputError(
            f"its contents are {found.name}, which its name does not say; "
            f"rename it to end in {found.suffixes[0]}"
        )
    if named is None:
        raise InputError(f"unknown kind of file; convert it to {KNOWN}")
    if named is MATLAB:  # the oldest version has no signature
        return MATLAB
    raise InputError(f"it is not a {named.name} file, despite its name; check where it came from")
