"""Tell a Zarr store from any other folder, without loading the library."""

from pathlib import Path

from ..errors import InputError
from ..support.atomic import check_folder_writable
from .formats import ZARR, format_named

_DESCRIPTIONS = ("zarr.json", ".zgroup", ".zarray")


def is_store(path: Path) -> bool:
    """Whether this is a folder that describes itself as a Zarr array or group."""
    files = [path / name for name in _DESCRIPTIONS]
    return any(file.is_file() and b'"zarr_format"' in file.read_bytes() for file in files)


def is_plain_folder(path: Path) -> bool:
    """Whether this is a folder that is no Zarr store, and is not named like one."""
    return path.is_dir() and format_named(path) is not ZARR and not is_store(path)


def check_store_writable(path: Path, *, force: bool) -> None:
    """Only a store, or an empty folder, is ever replaced by one."""
    if path.exists() and not is_store(path) and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not a Zarr store; choose another name")
    check_folder_writable(path, force=force)
