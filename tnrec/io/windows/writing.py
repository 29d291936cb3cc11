"""Write any file in windows: checked first, then all at once or not at all."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ...support.atomic import transaction
from ..convert import conversion_for
from ..formats import TABLE, Format
from ..losses import losses_of
from ..parts import adapted, format_to_write, part_at, with_values
from ..raster import Raster, blank
from ..reading import naming
from ..writing import names_a_folder, prepare
from .adapting import Adapter, require_only_moves, with_stored_roles
from .memory import Gathering
from .modules import IN_WINDOWS, NotInWindows, module_for
from .protocol import Writer


@dataclass(frozen=True)
class LargeOutput:
    """A place that is known to be writable, in a format that is known to hold the data.

    Attributes
    ----------
    files
        Every file that it creates or replaces.
    writing
        Takes a folder for temporary files, and gives a writer. The output appears when its block
        ends without an exception.
    """

    path: Path
    files: list[Path]
    losses: list[str]
    is_folder: bool
    description: str
    writing: Callable[[Path], AbstractContextManager[Writer]]

    def __str__(self) -> str:
        return self.description


def prepare_large(
    path: Path,
    header: Raster,
    extremes: Array,
    *,
    force: bool,
    room: float,
    as_folder: bool = False,
) -> LargeOutput:
    """Check all that could stop a raster with this header from being written to `path`.

    `extremes` span its values. A format that cannot go in windows is gathered whole, if that fits
    in `room` bytes.
    """
    with naming(f"cannot write {path}"):
        kind = None if as_folder or names_a_folder(path) else format_to_write(path, header)
    try:
        return _in_windows(path, kind, header, extremes, force, room)
    except NotInWindows:
        if kind is TABLE or 2 * header.data.nbytes > room:  # encoding holds a second copy
            raise
    return _gathered(path, header, extremes, force, as_folder)


def _in_windows(
    path: Path, kind: Format | None, header: Raster, extremes: Array, force: bool, room: float
) -> LargeOutput:
    with naming(f"cannot write {path}"):
        if not (kind and (module := module_for(kind))):
            raise NotInWindows(
                f"{kind.name if kind else 'a folder'} cannot be written in blocks because it is "
                f"encoded all at once; allow more memory, or write {IN_WINDOWS}"
            )
        require_only_moves(kind, header)
        stored, notes = adapted(kind, header)
        convert = conversion_for(extremes.astype(header.data.dtype), kind)
        losses = notes + losses_of(stored, kind, convert, extremes)
        stored = with_values(stored, lambda array: blank(array.shape, convert.dtype))
        if kind.array:
            stored = with_stored_roles(stored, header)
        if hasattr(module, "check"):
            losses = module.check(stored, path) + losses
        if hasattr(module, "check_room"):
            losses += module.check_room(stored, room)
        part = part_at(path, stored, kind, convert, list(dict.fromkeys(losses)))
    part.check_place(force=force)

    @contextmanager
    def writing(scratch: Path) -> Iterator[Writer]:
        with transaction(path, force=force, scratch=scratch) as staged:
            files = [file.absolute() for file in part.begin(staged)]
            with module.writing(stored, *files, room=room, **part.name_argument) as writer:
                yield Adapter.of(writer, kind, convert, header, stored)
        for file in part.stale:
            file.unlink(missing_ok=True)

    files = [*part.files, *part.sidecars]
    return LargeOutput(path, files, part.losses, False, " and ".join(map(str, files)), writing)


def _gathered(
    path: Path, header: Raster, extremes: Array, force: bool, as_folder: bool
) -> LargeOutput:
    shape = header.data.shape
    masked = None if header.masked is None else np.broadcast_to(True, header.masked.shape)
    likeness = np.resize(extremes.astype(header.data.dtype), shape)
    planned = prepare(
        path, replace(header, data=likeness, masked=masked), force=force, as_folder=as_folder
    )

    @contextmanager
    def writing(scratch: Path) -> Iterator[Writer]:
        writer, output = Gathering(header), planned
        yield writer
        with suppress(InputError):  # the values say best what is lost, but must not stop the write
            output = prepare(path, writer.raster, force=force, as_folder=as_folder)
        output.write(writer.raster, scratch)
        planned.losses[:] = output.losses

    return LargeOutput(
        path, planned.files, planned.losses, planned.is_folder, str(planned), writing
    )
