"""Write a stack in windows. It is not compressed, so each window has its place from the start."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from tifffile import COMPRESSION, TiffFile

from ....support.windows import Window, shape_of, tiling
from ...arranging import arranged, units_with_bands
from ...backend import Writer
from ...raster import Raster
from ..logs import silenced
from ..raw import RawArray
from .axes import Arrangement
from .draft import UNKEPT_MASK, Draft
from .drafting import arrangement_for, draft_of
from .parts import stored_around
from .source import source_of
from .tiff_extremes import Extremes
from .tiff_limits import unwritable
from .writing import fit_to_tifffile, losses_of, write_with_tifffile


def check(header: Raster, path: Path) -> list[str]:
    """What the file will lack."""
    draft = _draft_for(header, path.name)
    if header.masked is not None:
        draft.unkept.append(UNKEPT_MASK)
    is_unpacked = source_of(header) and draft.form.compression != COMPRESSION.NONE
    draft.unkept += ["compression"] if is_unpacked else []
    return losses_of(draft, header, path)


@contextmanager
def writing(header: Raster, file: Path, *, name: str) -> Iterator[Writer]:
    draft, (arrangement, roles) = _draft_for(header, name), arrangement_for(header, name)
    draft.form = replace(draft.form, compression=COMPRESSION.NONE, has_predictor=False, tile=None)
    fit_to_tifffile(draft)
    write_with_tifffile(draft, file, is_empty=True)
    with silenced("tifffile"), TiffFile(file) as empty:
        offset, dtype = (
            empty.pages.first.dataoffsets[0],
            draft.pixels.dtype.newbyteorder(empty.byteorder),
        )
    raw = RawArray(file, offset, dtype, arrangement.shape, tuple(range(len(arrangement.shape))))
    writer = _Pages(header, arrangement, roles, raw, Extremes(header, draft))
    yield writer
    writer.extremes.declare_in(file)


def _draft_for(header: Raster, name: str) -> Draft:
    """Its pixels are broadcast, since none has to be encoded."""
    if header.alpha is not None or header.origin.has_alpha_band or "opacity" in header.metadata:
        raise unwritable("it would be a stack with alpha")
    encoding = source.encoding if (source := source_of(header)) else None
    if encoding and (encoding.orientation != 1 or encoding.flips):
        raise unwritable("it is stored turned or inverted")
    if encoding and (encoding.bits or encoding.dtype == bool):
        raise unwritable("it would be a stack of packed bits")
    return draft_of(replace(header, masked=None), name)


@dataclass(frozen=True)
class _Pages:
    """`roles` are those of the header, if the arrangement has its axes in another order."""

    header: Raster
    arrangement: Arrangement
    roles: tuple[str, ...] | None
    raw: RawArray
    extremes: Extremes
    is_parallel = False

    @property
    def _axes(self) -> list[int]:
        """For each axis of the arrangement's data, that of the header."""
        if self.roles is None:
            return list(range(len(self.arrangement.groups)))
        return [self.roles.index(role) for role in self.arrangement.roles or ()]

    def windows(self, most_entries: float) -> list[Window]:
        shape, units = self.header.data.shape, list(units_with_bands(self.header))
        groups = dict(zip(self._axes, self.arrangement.groups, strict=True))
        for axis, group in groups.items():
            if (
                len(group) > 1
                or group[0] - len(self.raw.shape) == self.arrangement.axes.sample_axis
            ):
                units[axis] = shape[axis]
        order = sorted(range(len(shape)), key=lambda axis: groups.get(axis, ()))
        return tiling(shape, units, order, most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        arrangement, data = self.arrangement, raster.data
        if self.roles:
            data = arranged(data, self.roles, arrangement.roles or ())
        stored, _ = stored_around(arrangement, tuple(window[axis] for axis in self._axes))
        pixels = replace(arrangement, shape=shape_of(stored)).to_pixels(data)
        self.raw.write(stored, arrangement.axes.to_stored(pixels))
        self.extremes.add(pixels)
