"""Hand windows to a format's writer in its own axes and type.

How an ordinary write arranges a raster depends on its shape. So here that is settled once, from
the header, and not for each window.
"""

from dataclasses import dataclass, replace
from typing import Self

from ...axes import CLIP
from ...support.windows import Window, whole
from ..arranging import band_axis
from ..clips import roles_in_clip
from ..convert import Conversion
from ..formats import TIFF, Format
from ..frames import taken_apart
from ..parts import with_values
from ..raster import Raster
from ..shaping import as_stored, shaped_for
from .modules import NotInWindows
from .protocol import Writer


def require_only_moves(kind: Format, header: Raster) -> None:
    """Refuse data that needs more than its axes moved to become pictures."""
    if not kind.picture:
        return
    if taken_apart(header) is not header:
        cause = "its colour frames are stacked as bands"
    elif header.origin.format == TIFF.name and _is_shown_otherwise(header):
        cause = "its values are not the colours that it shows"
    else:
        return
    raise NotInWindows(f"it cannot be written in blocks because {cause}; write .tif or .zarr")


def _is_shown_otherwise(header: Raster) -> bool:
    from ..tiff.source import source_of

    source = source_of(header)
    has_odd_bits = bool(source and source.encoding.bits)
    return has_odd_bits or not header.metadata.keys().isdisjoint({"colour model", "look-up table"})


def with_stored_roles(adapted: Raster, header: Raster) -> Raster:
    """Tell the writer of a bare array where its bands have gone."""
    bands = band_axis(header)
    roles = tuple("band" if axis == bands else "item" for axis in as_stored(header))
    return replace(adapted, roles=roles)


@dataclass(frozen=True)
class Adapter:
    """A format's writer, which takes windows as the header has them.

    Attributes
    ----------
    axes
        For each of the writer's axes, that of the header. None where windows never divide it.
    roles
        Those of the header, or what they become in a clip.
    """

    writer: Writer
    kind: Format
    convert: Conversion
    shape: tuple[int, ...]
    stored_shape: tuple[int, ...]
    axes: tuple[int | None, ...]
    roles: tuple[str, ...] | None

    @classmethod
    def of(
        cls, writer: Writer, kind: Format, convert: Conversion, header: Raster, stored: Raster
    ) -> Self:
        shape, roles = header.data.shape, header.roles
        axes: tuple[int | None, ...] = tuple(range(len(shape)))
        if kind.array:
            axes = as_stored(header)
        elif kind.clip:
            roles, _ = roles_in_clip(header)
            long = {role: axis for axis, role in enumerate(roles) if shape[axis] > 1}
            axes = tuple(None if role == "band" else long.get(role) for role in CLIP)
        return cls(writer, kind, convert, shape, stored.data.shape, axes, roles)

    @property
    def side_by_side(self) -> bool:
        return self.writer.side_by_side

    def windows(self, most_entries: float) -> list[Window]:
        found = []
        for stored in self.writer.windows(most_entries):
            parts = dict(zip(self.axes, stored, strict=True))
            found.append(tuple(parts.get(at, part) for at, part in enumerate(whole(self.shape))))
        return found

    def write(self, window: Window, raster: Raster) -> None:
        if self.kind.array:
            raster = replace(raster, data=raster.data.transpose(self.axes))  # type: ignore[arg-type]
        elif self.kind.clip:
            raster, _ = shaped_for(self.kind, replace(raster, roles=self.roles))
        stored = tuple(
            slice(0, side) if axis is None else window[axis]
            for axis, side in zip(self.axes, self.stored_shape, strict=True)
        )
        self.writer.write(stored, with_values(raster, self.convert))
