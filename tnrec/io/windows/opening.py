"""Open any file to be read in windows."""

from dataclasses import dataclass, replace
from pathlib import Path

from ...axes import bands_last, inverse
from ...support.memory import describe_bytes
from ...support.windows import Window, whole
from .. import folder
from ..alpha import alpha_as_band
from ..formats import TABLE, Format
from ..raster import Raster, blank
from ..reading import (
    Choices,
    as_chosen,
    format_to_read,
    naming,
    native,
    read_band,
    read_file,
    reporting_damage,
)
from ..sizes import ROOM_CHECK
from .memory import InMemory, as_header, cut
from .modules import IN_WINDOWS, NotInWindows, module_for
from .protocol import Reader

_MOST_COLOURS = 3


def open_large(path: Path, choices: Choices, *, room: float) -> Reader:
    """Open a file by its headers. One that cannot go in windows is held whole, if it fits.

    `room` is the bytes that the reader may hold.
    """
    choices = replace(choices, bytes_per_entry=0)
    with naming(path):
        kind = format_to_read(path, choices)
        try:
            return _in_windows(path.absolute(), kind, choices, room)
        except NotInWindows as refusal:
            if kind is TABLE:
                raise
            raster = _whole(path, kind, choices, room, refusal)
    note = f"it is held in memory as a whole, which a plain {IN_WINDOWS} need not be"
    return InMemory(replace(raster, notes=[*raster.notes, note]))


def _in_windows(path: Path, kind: Format | None, choices: Choices, room: float) -> Reader:
    if not (kind and (module := module_for(kind))):
        raise NotInWindows(
            f"it cannot be read in blocks because {kind.name if kind else 'a folder'} is decoded "
            f"all at once; allow more memory, or convert it to {IN_WINDOWS}"
        )
    with reporting_damage(kind):
        reader = _File(path, kind, choices, module.open_reader(path, choices, room))
    reader.header()  # it refuses complex numbers, and a channel axis that is not there
    return reader


def _whole(
    path: Path, kind: Format | None, choices: Choices, room: float, refusal: NotInWindows
) -> Raster:
    """Read as usual, but raise `refusal` as soon as a header shows that it will not fit."""
    held = 0

    def check(needed: float) -> None:
        if held + needed > room:
            raise NotInWindows(f"{refusal} (whole, it takes {describe_bytes(held + needed)})")

    def read_image(file: Path) -> Raster:
        nonlocal held
        image = read_band(file, choices.alpha)
        held += 2 * image.data.nbytes  # stacking copies them
        return image

    token = ROOM_CHECK.set(check)
    try:
        return read_file(path, kind, choices) if kind else folder.read(path, read_image)
    finally:
        ROOM_CHECK.reset(token)


@dataclass(frozen=True)
class _File:
    """A format's reader, with what `read` does around a format."""

    path: Path
    kind: Format
    choices: Choices
    stored: Reader

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header().data.shape

    @property
    def order(self) -> tuple[int, ...]:
        order = tuple(map(self._axes.index, self.stored.order))
        if len(self.shape) == len(order):
            return order
        return (*(axis + (axis >= 2) for axis in order), 2)  # alpha made a band axis

    def header(self) -> Raster:
        header = self.stored.header()
        if self._has_alpha_band():
            header = _header_with_alpha_band(header)
        header = replace(header, metadata=dict(header.metadata), notes=list(header.notes))
        return as_header(as_chosen(header, self.path, self.kind, self.choices))

    def read(self, window: Window) -> Raster:
        with naming(self.path), reporting_damage(self.kind):
            if self._has_alpha_band():
                part = self._read_with_alpha_band(window)
            else:
                part = self.stored.read(tuple(window[axis] for axis in inverse(self._axes)))
                part = replace(part, data=part.data.transpose(self._axes))
        return replace(self.header(), data=native(part.data), alpha=part.alpha, masked=part.masked)

    @property
    def _axes(self) -> tuple[int, ...]:
        """The stored axes, in the order in which they are given out."""
        if self.kind.array and self.choices.channel_axis is not None:
            return bands_last(self.stored.shape, self.choices.channel_axis)
        return tuple(range(len(self.stored.shape)))

    def _has_alpha_band(self) -> bool:
        is_wanted = self.kind.picture and self.choices.alpha == "band"
        return is_wanted and self.stored.header().alpha is not None

    def _read_with_alpha_band(self, window: Window) -> Raster:
        shape = self.stored.shape
        colours = whole(shape)[2:3] if len(shape) == len(window) else ()
        part = alpha_as_band(self.stored.read((*window[:2], *colours, *window[3:])))
        every = whole(part.data.shape)
        return cut(part, (*every[:2], window[2], *every[3:]))


def _header_with_alpha_band(header: Raster) -> Raster:
    """Joining arrays would fill them, so a corner stands in for the whole."""
    corner = alpha_as_band(cut(header, (slice(0, _MOST_COLOURS),) * header.data.ndim))
    pixels = header.data.shape if header.alpha is None else header.alpha.shape
    shape = (*pixels[:2], corner.data.shape[2], *pixels[2:])
    return replace(corner, data=blank(shape, corner.data.dtype), masked=header.masked)
