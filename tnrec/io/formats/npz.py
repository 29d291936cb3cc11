"""NumPy's .npz: a zip archive of .npy files."""

import shutil
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from ...support.arrays import Array
from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster
from ..registry import NPZ
from ..sizes import require_plausible
from .npy import read_array, read_header
from .variables import Variable, file_with_others, standing_alone, take


def read(path: Path, options: ReadOptions) -> Raster:
    """Read one array of a .npz file."""
    with ZipFile(path) as archive:

        def load(chosen: Variable) -> Array:
            member = archive.getinfo(f"{chosen.name}.npy")
            require_plausible(path.stat().st_size, chosen.shape, np.uint8)
            with archive.open(member) as file:
                return read_array(file, member.file_size)

        members = [name for name in archive.namelist() if name.endswith(".npy")]
        return take([_describe(archive, member) for member in members], options.variable, load)


def write(raster: Raster, file: Path) -> None:
    """Write the array, among the others of the .npz file that it came from."""
    original = file_with_others(raster, NPZ)
    arrays = {raster.origin.variable: raster.data} if original else standing_alone(raster)
    with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        if original:
            _copy_others(original, archive)


def _describe(archive: ZipFile, member: str) -> Variable:
    with archive.open(member) as file:
        shape, dtype = read_header(file)
    return Variable(member.removesuffix(".npy"), shape, dtype.name)


def _copy_others(original: Path, archive: ZipFile) -> None:
    with ZipFile(original) as source:
        for name in source.namelist():
            if name not in archive.namelist():
                with source.open(name) as old, archive.open(name, "w", force_zip64=True) as new:
                    shutil.copyfileobj(old, new)


BACKEND = Backend.of_codec(read, write)
