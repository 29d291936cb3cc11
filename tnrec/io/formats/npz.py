"""NumPy's .npz: a zip archive of .npy files."""

import shutil
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from ...support.arrays import Array
from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster
from ..sizes import require_plausible
from .npy import read_array, read_header
from .variables import (
    FileVariable,
    VariableRecord,
    choose_variable,
    file_with_others,
    read_variable,
    standalone_variables,
)


class _NpzRecord(VariableRecord):
    """Marks a raster that was read from a .npz file."""


def _read(path: Path, options: ReadOptions) -> Raster:
    with ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        variables = [_described(archive, member, path.stat().st_size) for member in members]
        chosen = choose_variable(variables, options.variable)
        is_named = options.variable is not None
        return read_variable(chosen, variables, _NpzRecord(chosen.name), is_named=is_named)


def _described(archive: ZipFile, member: str, archive_length: int) -> FileVariable:
    with archive.open(member) as file:
        shape, _, dtype = read_header(file)

    def load() -> Array:
        require_plausible(archive_length, shape, np.uint8)
        with archive.open(member) as file:
            return read_array(file, archive.getinfo(member).file_size)

    return FileVariable(member.removesuffix(".npy"), shape, dtype.name, load)


def _write(raster: Raster, file: Path) -> None:
    """Write the array, among the others of the .npz file that it came from."""
    source = file_with_others(raster) if raster.origin.record(_NpzRecord) else None
    arrays = {raster.origin.variable: raster.data} if source else standalone_variables(raster)
    with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        if source:
            _copy_other_members(source, archive)


def _copy_other_members(source: Path, archive: ZipFile) -> None:
    with ZipFile(source) as original:
        for name in original.namelist():
            if name not in archive.namelist():
                with original.open(name) as old, archive.open(name, "w", force_zip64=True) as new:
                    shutil.copyfileobj(old, new)


BACKEND = Backend.of_codec(_read, _write)
