"""Write a file or band folder: checked first, then all at once or not at all."""

import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arrays import Array, real_array
from ..support.atomic import check_writable, reporting_failure, transaction
from . import folder
from .formats import TIFF, format_named, is_image
from .parts import Part, part_for
from .raster import Raster
from .reading import naming
from .shaping import check_axes
from .stores import is_store


def write(
    path: str | os.PathLike[str], data: Raster | ArrayLike, *, force: bool = False
) -> list[str]:
    """Write an array atomically, in the format that the extension of `path` names.

    Parameters
    ----------
    path
        A file with one of the extensions that `read` knows. An existing folder, or a name without
        an extension, gets an image per band.
    data
        Rows x columns [x depth] [x bands] [x time]. A `Raster` brings its metadata along.
    force
        Replace an existing file.

    Returns
    -------
    list of str
        What the format could not keep, such as precision or wavelengths.

    Raises
    ------
    InputError
        If the format cannot hold the data, or the place is taken or unwritable.
    OSError
        If the write fails, as on a full disk. An old file is then still whole.

    Examples
    --------
    >>> cube = tnrec.io.read("scene.hdr")  # doctest: +SKIP
    >>> tnrec.io.write("twice.hdr", dataclasses.replace(cube, data=2 * cube.data))  # doctest: +SKIP
    []
    """
    raster = data if isinstance(data, Raster) else Raster(_plain_array(data))
    output = prepare(Path(path), raster, force=force)
    output.write(raster)
    return output.losses


@dataclass(frozen=True)
class Output:
    """A place that is known to be writable, in a format that is known to hold the data."""

    path: Path
    parts: list[Part]
    is_folder: bool
    losses: list[str]
    force: bool

    @property
    def files(self) -> list[Path]:
        """Every file that `write` creates or replaces."""
        return [file for part in self.parts for file in (*part.files, *part.sidecars)]

    @property
    def stale(self) -> list[Path]:
        """The sidecars of earlier files of these names, which `write` removes."""
        return [file for part in self.parts for file in part.stale]

    def __str__(self) -> str:
        if self.is_folder:
            return f"{len(self.parts)} images in {self.path}"
        return " and ".join(map(str, self.files))

    def write(self, raster: Raster, scratch: Path | None = None) -> None:
        """Write a raster like the one this was prepared for. No file appears before all can."""
        rasters = list(folder.split(raster).values()) if self.is_folder else [raster]
        with reporting_failure(self.path), ExitStack() as stack:
            if self.is_folder and not self.path.is_dir():
                self.path.mkdir()
                stack.callback(_remove_if_empty, self.path)
            with transaction(self.path, force=self.force, scratch=scratch) as files:
                for part, each in zip(self.parts, rasters, strict=True):
                    part.write(each, files)
        for file in self.stale:
            file.unlink(missing_ok=True)


def prepare(path: Path, raster: Raster, *, force: bool, as_folder: bool = False) -> Output:
    """Check all that could stop a raster like this one from being written to `path`."""
    is_folder = as_folder or names_a_folder(path)
    with naming(f"cannot write {path}"):
        if is_folder:
            check_axes(raster, "a folder of images", most_axes=TIFF.most_axes)
            parts = [part_for(path / name, band) for name, band in folder.split(raster).items()]
        else:
            parts = [part_for(path, raster)]
    losses = list(dict.fromkeys(loss for part in parts for loss in part.losses))
    output = Output(path, parts, is_folder, losses, force)
    if is_folder and not path.is_dir():
        if path.exists():
            raise InputError(f"cannot make the folder {path}: a file has that name; choose another")
        check_writable(path, force=False)
        return output
    for part in parts:
        part.check_place(force=force)
    if is_folder and (others := set(filter(is_image, path.iterdir())) - set(output.files)):
        losses.append(f"the folder also holds other images, such as {min(others).name}")
    return output


def names_a_folder(path: Path) -> bool:
    """Whether an output of this name is a folder of images."""
    return not is_store(path) and (not path.suffix or (path.is_dir() and not format_named(path)))


def _plain_array(data: ArrayLike) -> Array:
    array = real_array(data, "the data")
    if isinstance(data, np.ma.MaskedArray) and data.mask.any():
        return np.where(data.mask, np.nan, array)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()
