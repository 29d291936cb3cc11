"""The files that a restore writes: checked before the solve, and filled in windows after it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.arranging import axes_of, is_taken_apart, stacked
from ..io.backend import Writer
from ..io.conversion import cast
from ..io.raster import ABOUT_THE_VALUES, PER_BAND, Origin, blank
from ..io.registry import format_of, format_of_output
from ..io.writing import Output, Streaming, prepare
from ..support.arrays import Array
from ..support.atomic import check_writable
from ..support.wording import describe_shape
from .damage import DamagedFile, RestoredWindow
from .report import roles_taken
from .settings import FOREGROUND, OUTPUT, PREVIEW, SPARSE, Reporter, Targets

_WHITE = 255
_BAND_METADATA = (*PER_BAND, "wavelength units", "scale factor")


@dataclass(frozen=True)
class OutputFiles:
    """The outputs of a restore, by their field of `Targets`. They are known to be writable.

    The preview is checked with them, but is drawn by `draw_preview`.
    """

    source: DamagedFile
    targets: Targets
    by_name: dict[str, Output]

    @classmethod
    def prepare(
        cls,
        targets: Targets,
        source: DamagedFile,
        stand_in: RestoredWindow,
        extremes: Array | None = None,
    ) -> Self:
        """Try each target on a stand-in for the result.

        Without `extremes` the stand-in is the whole file. With them it is any window, the outputs
        will be written in windows, and the `extremes` span the values of the result.
        """
        force, by_name = source.settings.force, {}
        for name, path in targets.by_name.items():
            if name == PREVIEW:
                check_writable(path, force=force)
                continue
            raster, streaming = _trial(name, path, source, stand_in, extremes)
            # A folder of bands goes to a folder, even one with a dot in its name.
            as_folder = (
                name == OUTPUT and raster.origin.traits.folder and format_of_output(path).folder
            )
            by_name[name] = prepare(
                path, raster, force=force, as_folder=as_folder, streaming=streaming
            )
        files = {name: {each.resolve() for each in by_name[name].files} for name in by_name}
        for first, second in combinations(files, 2):
            if files[first] & files[second]:
                raise InputError(f"`{first}` and `{second}` name the same file; give each its own")
        return cls(source, targets, by_name)

    @property
    def losses(self) -> list[str]:
        """What the formats will not keep."""
        return [f"{each.path}: {loss}" for each in self.by_name.values() for loss in each.losses]

    def write(self, restored: RestoredWindow, reporter: Reporter) -> None:
        """Write the whole result as one window."""
        for name, output in self.by_name.items():
            output.write(contents_of(name, output.path, self.source, restored))
            reporter.note(self._describe_written(name))

    @contextmanager
    def writing(self, scratch: Path, reporter: Reporter) -> Iterator[dict[str, Writer]]:
        """Give a writer of windows for each output. No file appears before all are written."""
        with ExitStack() as stack:
            writers = {}
            for name, output in self.by_name.items():
                (scratch / name).mkdir()
                writers[name] = stack.enter_context(output.writing(scratch / name))
            yield writers
        for name in self.by_name:
            reporter.note(self._describe_written(name))

    def _describe_written(self, name: str) -> str:
        output, what, form = self.by_name[name], "", ""
        is_picture = format_of(output.path).picture
        if name == FOREGROUND:
            what = "the mask of the foreground to "
        elif name == SPARSE and self.source.settings.finds_foreground:
            what = f"the input less its background{', without signs,' * is_picture} to "
        elif name == SPARSE:
            magnitudes = "' magnitudes, without their signs," * is_picture
            what = f"the outliers{magnitudes} to "
        if (origin := self.source.header.origin).pixel_table is not None:
            form = f", as a cube of {describe_shape(self.source.shape)}"
            if output.kind == origin.traits:
                form = f", with {origin.variable} as a matrix again, as it was stored"
        return f"wrote {what}{output}{form}"


def contents_of(name: str, path: Path, source: DamagedFile, restored: RestoredWindow) -> Raster:
    """What the output of this `name` holds in a window."""
    if name == FOREGROUND:
        return _foreground_mask(source, restored)
    if name == SPARSE:
        return as_written(_outliers(restored, signed=not format_of(path).picture), path, source)
    return as_written(restored.raster, path, source)


def as_written(raster: Raster, path: Path, source: DamagedFile) -> Raster:
    """Give a window of the result the axes with which it is written.

    Colour frames that were taken apart for the solve are stacked as bands again, unless a clip is
    asked for. In blocks they remain a clip, since a window of a clip is no window of the stack.
    """
    header, axes = source.header, source.axes
    as_read = format_of_output(path) == header.origin.traits or not source.settings.asks_for_clip
    if is_taken_apart(raster) and as_read and not source.in_blocks:
        masked = raster.masked if raster.masked is None else stacked(raster.masked)
        return replace(raster, data=stacked(raster.data), masked=masked, roles=None)
    if len(axes.shape) > 3:
        return replace(raster, roles=axes.assumed)
    # Roles that were only assumed for up to three axes are not recorded in the output.
    is_as_in_file = axes.roles == axes_of(header).roles
    return replace(raster, roles=header.roles if is_as_in_file else axes.roles)


def draw_preview(
    path: Path,
    source: DamagedFile,
    restored: RestoredWindow,
    details: dict[str, Any],
    reporter: Reporter,
) -> None:
    """Draw a window before and after the restore, with its bad bands."""
    from ..plots.preview import write_preview
    from ..plots.repair import Repair

    damage, roles, settings = restored.before, roles_taken(details, source.axes), source.settings
    before, name, part = damage.raster, source.path.name or source.path.resolve().name, ""
    if source.in_blocks:
        name, part = f"One block of {name}", f", of {source.describe(damage.window)}"
        if roles and "time" in roles and before.times is not None:
            before = replace(before, times=before.times[damage.window[roles.index("time")]])
        if roles and "item" in roles and before.item_names:
            items = damage.window[roles.index("item")]
            before = replace(before, item_names=before.item_names[items])
    present = damage.bands.widen(damage.present, False)
    unrecovered = damage.bands.widen(restored.unrecovered, True)
    repair = Repair(before, restored.raster, present, unrecovered, roles)
    write_preview(path, repair, name=name, method=settings.method.name, force=settings.force)
    reporter.note(f"wrote the preview {path}{part}")


def _trial(
    name: str, path: Path, source: DamagedFile, stand_in: RestoredWindow, extremes: Array | None
) -> tuple[Raster, Streaming | None]:
    """A raster like the output of this `name`: with values, or a header for writing in windows."""
    if name == SPARSE:  # the outliers may be as large as the data, and a picture needs that scale
        zeros = np.zeros_like(stand_in.good.data)
        stand_in = replace(stand_in, good=replace(stand_in.good, data=zeros))
    if extremes is None or source.room is None:
        return contents_of(name, path, source, stand_in), None
    if name == OUTPUT:
        return as_written(source.header, path, source), Streaming(extremes, source.room)

    raster, shape = contents_of(name, path, source, stand_in), source.axes.shape
    extremes = np.abs(np.nan_to_num(extremes))
    if name == FOREGROUND:
        band = source.axes.find("band")
        shape = tuple(side for axis, side in enumerate(shape) if axis != band)
        extremes = np.array([0, _WHITE])
    dtype = raster.data.dtype
    return replace(raster, data=blank(shape, dtype)), Streaming(extremes.astype(dtype), source.room)


def _outliers(restored: RestoredWindow, *, signed: bool) -> Raster:
    """The input minus the result at observed entries, and zero elsewhere.

    A picture holds no negative values, so unless they are `signed` they are magnitudes.
    """
    original, dtype = restored.before.raster, restored.before.raster.data.dtype
    observed = restored.before.bands.widen(restored.before.observed, False)
    difference = np.zeros(observed.shape)
    np.subtract(original.data, restored.raster.data, difference, where=observed, dtype=np.float64)
    if not signed:
        difference = np.abs(difference)
    elif dtype.kind != "f":
        dtype = np.dtype({1: np.int16, 2: np.int32}.get(dtype.itemsize, np.float64))
    return _on_grid_of(original, cast(difference, dtype))


def _foreground_mask(source: DamagedFile, restored: RestoredWindow) -> Raster:
    """White where something moves and black elsewhere. It has no band axis."""
    original, band = restored.before.raster, source.axes.find("band")
    moving = np.zeros(original.data.shape, bool)
    if restored.foreground is not None:
        moving = restored.before.bands.widen(restored.foreground, False)
    pixels = moving if band is None else np.asarray(moving.any(axis=band))
    mask = _on_grid_of(original, np.uint8(_WHITE) * pixels)
    return replace(
        mask,
        roles=tuple(role for role in source.axes.assumed if role != "band"),
        metadata={key: each for key, each in mask.metadata.items() if key not in _BAND_METADATA},
        # The input's arrangement cannot be reused if it has an axis for bands.
        origin=mask.origin if band is None else Origin(variable=mask.origin.variable),
    )


def _on_grid_of(original: Raster, data: Array) -> Raster:
    """Other values with the input's coordinates, but without what describes only its values."""
    metadata = {k: value for k, value in original.metadata.items() if k not in ABOUT_THE_VALUES}
    origin = original.origin
    if origin.traits.folder:  # the names of its files imply formats that have no signed types
        origin = replace(origin, private=None)
    if not origin.traits.table:  # a packing cannot hold small numbers of either sign
        origin = replace(origin, storage=None)
    return Raster(
        data,
        roles=original.roles,
        item_names=original.item_names,
        times=original.times,
        metadata=metadata,
        origin=origin,
    )
