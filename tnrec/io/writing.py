"""Write a file of any format: checked first, then all at once or not at all."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..axes import CLIP, Rearrangement
from ..errors import InputError
from ..support.arrays import Array, real_array
from ..support.atomic import (
    Transaction,
    check_folder_writable,
    check_writable,
    reporting_failure,
    transaction,
)
from ..support.windows import Window, tiling, whole
from .arranging import (
    band_axis_of,
    check_axes,
    roles_in_clip,
    shaped_for,
    stored_order,
    taken_apart,
    units_with_bands,
)
from .backend import Destination, NotInWindows, Writer
from .conversion import (
    Conversion,
    as_displayed,
    conversion_for,
    losses_of,
    may_be_displayed_otherwise,
)
from .georeference import georeferenced_for, is_placed_by_sidecars, world_files_for
from .raster import Raster, blank, over_entries, window_in
from .reading import naming
from .registry import (
    FOLDER,
    IN_WINDOWS,
    KNOWN_EXTENSIONS,
    NO_FORMAT,
    Format,
    format_of,
    format_of_output,
    is_image,
    is_store,
)
from .sidecars import stale_beside

_COPIES_TO_ENCODE = 2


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
class Streaming:
    """Says that a raster is only a header, and that its values will come in windows.

    `extremes` are a few values that span them all. The writer may hold `room` bytes.
    """

    extremes: Array
    room: float


@dataclass(frozen=True)
class Output:
    """A place that is known to be writable, in a format that is known to hold the data.

    Attributes
    ----------
    parts
        One, or for a folder one for each image.
    header
        The raster that it was prepared for, if the values come in windows.
    """

    path: Path
    kind: Format
    parts: list["_Part"]
    losses: list[str]
    force: bool
    header: Raster | None = None

    @property
    def files(self) -> list[Path]:
        """Every file that it creates or replaces."""
        return [file for part in self.parts for file in (*part.files, *part.sidecars)]

    def __str__(self) -> str:
        if self.kind.folder:
            return f"{len(self.parts)} images in {self.path}"
        return " and ".join(map(str, self.files))

    def write(self, raster: Raster, scratch: Path | None = None) -> None:
        """Write the whole as one window. Temporary files go in `scratch`, or beside the output."""
        members = _members(self.path, self.kind, raster).values()
        with reporting_failure(self.path), self._transaction(scratch) as staged:
            for part, member in zip(self.parts, members, strict=True):
                stored = with_values(_adapted(part.kind, member)[0], part.convert)
                with part.creating(stored, staged) as writer:
                    writer.write(whole(stored.data.shape), stored)

    @contextmanager
    def writing(self, scratch: Path) -> Iterator[Writer]:
        """Write in windows. The output appears when the block ends without an exception."""
        part, header = self.parts[0], self.header
        if header is None:
            raise RuntimeError("this output was prepared for one window")
        if part.room is None:
            yield (buffer := _Buffer(header))
            self._write_buffered(buffer.raster, scratch)
            return
        stored = _stored_header(part.kind, header, part.convert)
        with self._transaction(scratch) as staged, part.creating(stored, staged) as writer:
            yield _Adapter.of(writer, part, header, stored.data.shape)

    def _write_buffered(self, raster: Raster, scratch: Path) -> None:
        output = self
        with suppress(InputError):  # the values tell best what is lost, but must not stop the write
            output = prepare(self.path, raster, force=self.force, as_folder=self.kind.folder)
        output.write(raster, scratch)
        self.losses[:] = output.losses

    @contextmanager
    def _transaction(self, scratch: Path | None) -> Iterator[Transaction]:
        with ExitStack() as stack:
            if self.kind.folder and not self.path.is_dir():
                self.path.mkdir()
                stack.callback(_remove_if_empty, self.path)
            yield stack.enter_context(transaction(self.path, force=self.force, scratch=scratch))
        for part in self.parts:
            for file in part.stale:
                file.unlink(missing_ok=True)


def prepare(
    path: Path,
    raster: Raster,
    *,
    force: bool,
    as_folder: bool = False,
    streaming: Streaming | None = None,
) -> Output:
    """Check all that could stop a raster like this one from being written to `path`.

    With `streaming`, a format that takes no windows is buffered whole, if that fits in the room.
    """
    header = raster if streaming else None
    with naming(f"cannot write {path}"):
        kind = FOLDER if as_folder or names_a_folder(path) else _format_to_write(path, raster)
        if raster.origin.earlier_output and kind != raster.origin.traits:
            raise InputError("several variables go only into the format that they came from")
        parts = _parts(path, kind, raster, streaming)
    losses = list(dict.fromkeys(loss for part in parts for loss in part.losses))
    output = Output(path, kind, parts, losses, force, header)
    if kind.folder and not path.is_dir():
        if path.exists():
            raise InputError(f"cannot make the folder {path}: a file has that name; choose another")
        check_writable(path, force=False)
        return output
    for part in parts:
        for file in (*part.files, *part.sidecars, *part.stale):
            (_check_store_writable if part.kind.store else check_writable)(file, force=force)
    if kind.folder and (others := set(filter(is_image, path.iterdir())) - set(output.files)):
        losses.append(f"the folder also holds other images, such as {min(others).name}")
    return output


def names_a_folder(path: Path) -> bool:
    """Whether an output of this name is a folder of images."""
    is_unknown = format_of(path) is NO_FORMAT
    return not is_store(path) and (not path.suffix or (path.is_dir() and is_unknown))


def with_values(raster: Raster, change: Callable[[Array], Array]) -> Raster:
    """Change the data, and alpha with it, since the two have one type."""
    alpha = raster.alpha if raster.alpha is None else change(raster.alpha)
    return replace(raster, data=change(raster.data), alpha=alpha)


# Planning the files


@dataclass(frozen=True)
class _Part:
    """One image or array of an output.

    Attributes
    ----------
    sidecars
        The files that go beside its own, with their contents.
    stale
        Existing sidecars that would misdescribe it, and are removed.
    room
        As in `Destination`.
    """

    path: Path
    kind: Format
    convert: Conversion
    losses: list[str]
    files: tuple[Path, ...]
    sidecars: dict[Path, bytes]
    stale: list[Path]
    room: float | None

    @contextmanager
    def creating(self, stored: Raster, staged: Transaction) -> Iterator[Writer]:
        """Write the sidecars, and give the backend's writer of the temporary files."""
        for file, contents in self.sidecars.items():
            staged.file(file).write_bytes(contents)
        if self.kind.store:
            staged.checks.append(partial(_check_store_writable, self.path, force=True))
        stage = staged.folder if self.kind.store else staged.file
        files = tuple(stage(file).absolute() for file in self.files)
        with self.kind.backend.create(stored, Destination(self.path, files, self.room)) as writer:
            yield writer


def _parts(path: Path, kind: Format, raster: Raster, streaming: Streaming | None) -> list[_Part]:
    if streaming:
        try:
            return [_part(path, kind, raster, streaming)]
        except NotInWindows as refusal:
            if kind.table or _COPIES_TO_ENCODE * raster.data.nbytes > streaming.room:
                raise NotInWindows(
                    str(refusal)
                    or f"{kind.name} cannot be written in blocks because it is encoded all at "
                    f"once; allow more memory, or write {IN_WINDOWS}"
                ) from None
        raster = _stand_in(raster, streaming.extremes)
    if kind.folder:
        check_axes(raster, "a folder of images", kind.most_axes)
    members = _members(path, kind, raster).items()
    return [_part(file, _format_to_write(file, each), each, None) for file, each in members]


def _members(path: Path, kind: Format, raster: Raster) -> dict[Path, Raster]:
    if (split := kind.backend.members) is None:
        return {path: raster}
    return {path / name: member for name, member in split(raster).items()}


def _part(path: Path, kind: Format, raster: Raster, streaming: Streaming | None) -> _Part:
    backend = kind.backend  # a missing extra is named before the solve
    room, extremes = (streaming.room, streaming.extremes) if streaming else (None, None)
    if streaming:
        _require_only_transposing(kind, raster)
    adapted, notes = _adapted(kind, raster)
    values = adapted.data if extremes is None else extremes.astype(raster.data.dtype)
    convert = conversion_for(values, kind)
    losses = notes + losses_of(adapted, kind, convert, extremes)
    if streaming:
        adapted = stored = _stored_header(kind, raster, convert)
    else:
        stored = replace(adapted, data=convert(adapted.data))
    losses = backend.check(stored, Destination(path, room=room)) + losses
    files = backend.files(adapted, path)
    sidecars = backend.sidecars(adapted, path) | world_files_for(kind, adapted, path)
    old = stale_beside(files[-1]) if is_placed_by_sidecars(kind) else []
    stale = [file for file in old if file not in sidecars]
    return _Part(path, kind, convert, losses, files, sidecars, stale, room)


def _format_to_write(path: Path, raster: Raster) -> Format:
    kind, origin = format_of_output(path), raster.origin
    if not kind.store and is_store(path):
        raise InputError("it is a Zarr store without .zarr in its name; choose another name")
    if origin.traits.table and origin.path and origin.path.suffix.lower() == path.suffix.lower():
        return origin.traits  # a logger's .dat stays text
    if not kind.folder:
        return kind
    if path.suffix == origin.data_suffix:
        return origin.traits
    raise InputError(f"unknown extension {path.suffix}; use {KNOWN_EXTENSIONS}")


def _adapted(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    """The raster in the terms of this format, and notes on what that changes or assumes."""
    raster, changes = as_displayed(raster) if kind.picture else (raster, [])
    raster, notes = shaped_for(kind, georeferenced_for(kind, raster))
    return raster, changes + notes


def _check_store_writable(path: Path, *, force: bool) -> None:
    """A store may replace only another store, or an empty folder."""
    if path.exists() and not is_store(path) and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not a Zarr store; choose another name")
    check_folder_writable(path, force=force)


def _plain_array(data: ArrayLike) -> Array:
    array = real_array(data, "the data")
    if isinstance(data, np.ma.MaskedArray) and data.mask.any():
        return np.where(data.mask, np.nan, array)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()


# Values that come in windows


def _require_only_transposing(kind: Format, header: Raster) -> None:
    """Refuse data that cannot be adapted to the format one window at a time."""
    if not kind.picture:
        return
    if taken_apart(header) is not header:
        cause = "its colour frames are stacked as bands"
    elif may_be_displayed_otherwise(header):
        cause = "its values are not the colours that it shows"
    else:
        return
    raise NotInWindows(f"it cannot be written in blocks because {cause}; write .tif or .zarr")


def _stored_header(kind: Format, header: Raster, convert: Conversion) -> Raster:
    """The header as the backend gets it."""
    stored = with_values(_adapted(kind, header)[0], lambda array: blank(array.shape, convert.dtype))
    if not kind.array:
        return stored
    bands = band_axis_of(header)  # each window must hold all of them, wherever they are stored
    roles = tuple("band" if axis == bands else "item" for axis in stored_order(header))
    return replace(stored, roles=roles)


def _stand_in(header: Raster, extremes: Array) -> Raster:
    """A raster with the header's shape, and values that span the real ones."""
    masked = None if header.masked is None else np.broadcast_to(True, header.masked.shape)
    data = np.resize(extremes.astype(header.data.dtype), header.data.shape)
    return replace(header, data=data, masked=masked)


@dataclass(frozen=True)
class _Adapter:
    """Hands windows to a backend's writer, in the backend's own axes and type.

    The arrangement depends on the shape, so it is settled once from the header, not per window.

    Attributes
    ----------
    to_stored
        From the header's axes to the writer's. A window never divides a new axis.
    roles
        Those of the header, or what they become in a clip.
    """

    writer: Writer
    kind: Format
    convert: Conversion
    to_stored: Rearrangement
    stored_shape: tuple[int, ...]
    roles: tuple[str, ...] | None

    @classmethod
    def of(
        cls, writer: Writer, part: _Part, header: Raster, stored_shape: tuple[int, ...]
    ) -> "_Adapter":
        shape, roles, kind = header.data.shape, header.roles, part.kind
        to_stored = Rearrangement.identity(shape)
        if kind.array:
            to_stored = Rearrangement.transposing(shape, stored_order(header))
        elif kind.clip:
            roles, _ = roles_in_clip(header)
            long = {role: axis for axis, role in enumerate(roles) if shape[axis] > 1}
            order = [None if role == "band" else long.get(role) for role in CLIP]
            to_stored = Rearrangement.transposing(shape, order)
        return cls(writer, kind, part.convert, to_stored, stored_shape, roles)

    @property
    def is_parallel(self) -> bool:
        return self.writer.is_parallel

    def windows(self, most_entries: float) -> list[Window]:
        return list(map(self.to_stored.source_window, self.writer.windows(most_entries)))

    def write(self, window: Window, raster: Raster) -> None:
        if self.kind.array:
            raster = replace(raster, data=self.to_stored.apply(raster.data))
        elif self.kind.clip:
            raster, _ = shaped_for(self.kind, replace(raster, roles=self.roles))
        stored = tuple(
            window[group[0]] if group else slice(0, side)
            for group, side in zip(self.to_stored.groups, self.stored_shape, strict=True)
        )
        self.writer.write(stored, with_values(raster, self.convert))


class _Buffer:
    """A writer that only assembles its windows in `raster`, for a format that takes just one."""

    is_parallel = False

    def __init__(self, header: Raster) -> None:
        shape = header.data.shape
        self.raster = replace(
            header,
            data=np.zeros(shape, header.data.dtype),
            alpha=None if header.alpha is None else np.zeros_like(header.alpha, order="C"),
            masked=None if header.masked is None else np.zeros(shape, bool),
        )

    def windows(self, most_entries: float) -> list[Window]:
        shape = self.raster.data.shape
        return tiling(shape, units_with_bands(self.raster), range(len(shape)), most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        buffer = self.raster
        buffer.data[window] = raster.data
        if buffer.alpha is not None and raster.alpha is not None:
            buffer.alpha[window_in(buffer.alpha, buffer, window)] = raster.alpha
        if buffer.masked is not None and raster.masked is not None:
            buffer.masked[window] = over_entries(raster.masked, raster)
