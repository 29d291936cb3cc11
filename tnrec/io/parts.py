"""One image or array of an output: its files, its type, and what it will lose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..support.arrays import Array
from ..support.atomic import Transaction, check_writable
from .convert import Conversion, conversion_for
from .envi_files import pair_to_write
from .formats import ENVI, KNOWN, TIFF, ZARR, Format, format_named
from .georeference import WITH_WORLD_FILES, georeferenced_for, sidecars_for
from .losses import losses_of
from .raster import Raster
from .shaping import shaped_for
from .sidecars import stale_beside
from .stores import check_store_writable, is_store


@dataclass(frozen=True)
class Part:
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

    @property
    def name_argument(self) -> dict[str, str]:
        """For a writer that stores the name which its temporary file will get."""
        return {"name": self.files[0].name} if self.kind is TIFF else {}

    def check_place(self, *, force: bool) -> None:
        """Refuse a place that is taken or unwritable."""
        for file in (*self.files, *self.sidecars, *self.stale):
            (check_store_writable if self.kind is ZARR else check_writable)(file, force=force)

    def begin(self, files: Transaction) -> list[Path]:
        """Write the sidecars, and give the temporary files."""
        if self.kind is ZARR:
            files.checks.append(partial(check_store_writable, self.files[0], force=True))
            return [files.folder(self.files[0])]
        for file, contents in self.sidecars.items():
            files.file(file).write_bytes(contents)
        return [files.file(file) for file in self.files]

    def write(self, raster: Raster, files: Transaction) -> None:
        raster = with_values(adapted(self.kind, raster)[0], self.convert)
        self.kind.load().write(raster, *self.begin(files), **self.name_argument)


def part_for(path: Path, raster: Raster) -> Part:
    """How a raster will be written to `path`."""
    kind = format_to_write(path, raster)
    module = kind.load()  # a missing extra is named before the solve
    raster, notes = adapted(kind, raster)
    convert = conversion_for(raster.data, kind)
    losses = notes + losses_of(raster, kind, convert)
    if hasattr(module, "check"):
        losses = module.check(replace(raster, data=convert(raster.data)), path) + losses
    return part_at(path, raster, kind, convert, losses)


def part_at(
    path: Path, raster: Raster, kind: Format, convert: Conversion, losses: list[str]
) -> Part:
    """Name the files for a raster that is already in the terms of the format."""
    files: tuple[Path, ...] = (path,)
    if kind is ENVI:
        files = pair_to_write(path, raster.origin.layout.get("data suffix", ".img"))
    sidecars = sidecars_for(kind, raster, path)
    is_a_map = kind in (TIFF, ENVI, *WITH_WORLD_FILES)
    stale = [file for file in stale_beside(files[-1]) if file not in sidecars] if is_a_map else []
    return Part(files, kind, convert, losses, sidecars, stale)


def format_to_write(path: Path, raster: Raster) -> Format:
    """The format that the name of an output stands for."""
    kind = format_named(path)
    if kind is not ZARR and is_store(path):
        raise InputError("it is a Zarr store without .zarr in its name; choose another name")
    if kind:
        return kind
    if raster.origin.format == ENVI.name and path.suffix == raster.origin.layout["data suffix"]:
        return ENVI
    raise InputError(f"unknown extension {path.suffix}; use {KNOWN}")


def adapted(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    """The raster in the terms of this format, and what that changes or assumes."""
    changes: list[str] = []
    if kind.picture and raster.origin.format == TIFF.name:
        raster, changes = TIFF.load().as_seen(raster)
    raster, notes = shaped_for(kind, georeferenced_for(kind, raster))
    return raster, changes + notes


def with_values(raster: Raster, change: Callable[[Array], Array]) -> Raster:
    """Change the data, and alpha with it, since the two have one type."""
    alpha = raster.alpha if raster.alpha is None else change(raster.alpha)
    return replace(raster, data=change(raster.data), alpha=alpha)
