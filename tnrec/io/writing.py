"""Write a file or band folder: checked first, then all at once or not at all."""

import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arrays import Array, real_array
from ..support.atomic import check_writable, replacing
from . import folder
from .convert import Conversion, conversion_for
from .envi_files import pair_to_write
from .formats import ENVI, KNOWN, TIFF, Format, format_named, is_image
from .georeference import WITH_WORLD_FILES, georeferenced_for, sidecars_for
from .losses import losses_of
from .raster import Raster
from .reading import naming
from .shaping import check_axes, shaped_for
from .sidecars import stale_beside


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
class _Part:
    """One image or array of an output. ENVI needs two files for it.

    Attributes
    ----------
    sidecars
        The files that go beside it, with their contents.
    stale
        Those that lie there now, and would misdescribe it.
    """

    files: tuple[Path, ...]
    kind: Format
    convert: Conversion
    losses: list[str]
    sidecars: dict[Path, bytes]
    stale: list[Path]

    def write(self, raster: Raster, stack: ExitStack) -> None:
        raster, _ = _adapted(self.kind, raster)
        data = self.convert(raster.data)
        alpha = raster.alpha if raster.alpha is None else self.convert(raster.alpha)
        temporaries = [stack.enter_context(replacing(file)) for file in self.files]
        named = {"name": self.files[0].name} if self.kind is TIFF else {}
        self.kind.load().write(replace(raster, data=data, alpha=alpha), *temporaries, **named)
        for file, contents in self.sidecars.items():
            stack.enter_context(replacing(file)).write_bytes(contents)


@dataclass(frozen=True)
class Output:
    """A place that is known to be writable, in a format that is known to hold the data."""

    path: Path
    parts: list[_Part]
    is_folder: bool
    losses: list[str]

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

    def write(self, raster: Raster) -> None:
        """Write a raster like the one this was prepared for. No file appears before all can."""
        rasters = list(folder.split(raster).values()) if self.is_folder else [raster]
        with ExitStack() as stack:
            if self.is_folder and not self.path.is_dir():
                self.path.mkdir()
                stack.callback(_remove_if_empty, self.path)
            for part, each in zip(self.parts, rasters, strict=True):
                part.write(each, stack)
        for file in self.stale:
            file.unlink(missing_ok=True)


def prepare(path: Path, raster: Raster, *, force: bool, as_folder: bool = False) -> Output:
    """Check all that could stop a raster like this one from being written to `path`."""
    is_folder = as_folder or not path.suffix or (path.is_dir() and not format_named(path))
    with naming(f"cannot write {path}"):
        if is_folder:
            check_axes(raster, "a folder of images", most_axes=TIFF.most_axes)
            parts = [_part(path / name, band) for name, band in folder.split(raster).items()]
        else:
            parts = [_part(path, raster)]
    losses = list(dict.fromkeys(loss for part in parts for loss in part.losses))
    output = Output(path, parts, is_folder, losses)
    if is_folder and not path.is_dir():
        if path.exists():
            raise InputError(f"cannot make the folder {path}: a file has that name; choose another")
        check_writable(path, force=False)
        return output
    for file in (*output.files, *output.stale):
        check_writable(file, force=force)
    if is_folder and (others := set(filter(is_image, path.iterdir())) - set(output.files)):
        losses.append(f"the folder also holds other images, such as {min(others).name}")
    return output


def _plain_array(data: ArrayLike) -> Array:
    array = real_array(data, "the data")
    if isinstance(data, np.ma.MaskedArray) and data.mask.any():
        return np.where(data.mask, np.nan, array)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _part(path: Path, raster: Raster) -> _Part:
    kind = format_named(path)
    was_envi = raster.origin.format == ENVI.name
    if kind is None and was_envi and path.suffix == raster.origin.layout["data suffix"]:
        kind = ENVI
    if kind is None:
        raise InputError(f"unknown extension {path.suffix}; use {KNOWN}")
    module = kind.load()  # a missing extra is named before the solve
    raster, notes = _adapted(kind, raster)
    convert = conversion_for(raster.data, kind)
    files: tuple[Path, ...] = (path,)
    if kind is ENVI:
        files = pair_to_write(path, raster.origin.layout.get("data suffix", ".img"))
    losses = notes + losses_of(raster, kind, convert)
    if hasattr(module, "check"):
        losses = module.check(replace(raster, data=convert(raster.data)), path) + losses
    sidecars = sidecars_for(kind, raster, path)
    is_a_map = kind in (TIFF, ENVI, *WITH_WORLD_FILES)
    stale = [file for file in stale_beside(files[-1]) if file not in sidecars] if is_a_map else []
    return _Part(files, kind, convert, losses, sidecars, stale)


def _adapted(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    """The raster in the terms of this format, and what that changes or assumes."""
    changes: list[str] = []
    if kind.picture and raster.origin.format == TIFF.name:
        raster, changes = TIFF.load().as_seen(raster)
    raster, notes = shaped_for(kind, georeferenced_for(kind, raster))
    return raster, changes + notes


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()
