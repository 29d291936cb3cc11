"""The files that a restore writes: checked before the solve, and filled in windows after it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np

from .. import __version__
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
from .settings import FILLED, FOREGROUND, OUTPUT, PREVIEW, SPARSE, ByItem, Reporter, Targets

_WHITE = 255
_UNITS = ("scales", "scale factor", "maxval")
_BAND_METADATA = (*PER_BAND, "wavelength units", "scale factor")


@dataclass(frozen=True)
class OutputFile:
    """One output: the `kind` of its contents, which is a field of `Targets`, and its path.

    An `OUTPUT` holds the estimate, or else the `quantile` at this position in the settings.
    """

    kind: str
    path: Path
    quantile: int | None = None

    @property
    def argument(self) -> str:
        """The setting that asks for it."""
        return self.kind if self.quantile is None else "quantiles"

    def contents(self, source: DamagedFile, restored: RestoredWindow) -> Raster:
        """What it holds in a window. For a quantile, `restored` must be at that quantile."""
        traits, raster = format_of_output(self.path), restored.raster
        if self.kind == FOREGROUND:
            return self.stamped(source, _foreground_mask(source, restored))
        if self.kind == SPARSE:
            raster = _outliers(restored, signed=not traits.picture)
        elif self.kind == FILLED:
            raster = _filled_mask(restored, _WHITE if traits.picture or traits.folder else 1)
        return self.stamped(source, as_written(raster, self.path, source))

    def stamped(self, source: DamagedFile, raster: Raster) -> Raster:
        """With a line for the file's history, and to be added to earlier variables, if any."""
        history = _history(source, self.describe(source))
        earlier = self.path.absolute() if source.settings.adds_to_outputs else None
        return replace(
            raster, origin=replace(raster.origin, history=history, earlier_output=earlier)
        )

    def describe(self, source: DamagedFile) -> str | None:
        """The contents in words, unless they are the estimate."""
        settings, is_picture = source.settings, format_of(self.path).picture
        if self.quantile is not None:
            return f"the {100 * settings.quantiles[self.quantile]:g}% quantile"
        if self.kind == SPARSE and settings.finds_foreground:
            return "the input less its background" + ", without signs," * is_picture
        return {
            SPARSE: "the outliers" + "' magnitudes, without their signs," * is_picture,
            FOREGROUND: "the mask of the foreground",
            FILLED: "the mask of what was filled" + " or changed" * (not settings.completes),
        }.get(self.kind)


@dataclass(frozen=True)
class OutputFiles:
    """The outputs of a restore, each `prepared` for writing, and so known to be writable.

    The preview is checked with them, but is drawn by `draw_preview`.
    """

    source: DamagedFile
    targets: Targets
    prepared: dict[OutputFile, Output]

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
        force, prepared = source.settings.force, dict[OutputFile, Output]()
        wanted = [OutputFile(*each) for each in targets.given.items() if each[0] != PREVIEW]
        paths = targets.of_quantiles.values()
        wanted += [OutputFile(OUTPUT, path, at) for at, path in enumerate(paths)]
        for file in wanted:
            raster, streaming = _trial(file, source, stand_in, extremes)
            # A folder of bands goes to a folder, even one with a dot in its name.
            as_folder = raster.origin.traits.folder and format_of_output(file.path).folder
            if file.quantile is not None:
                as_folder = prepared[wanted[0]].kind.folder
            prepared[file] = prepare(
                file.path,
                raster,
                force=force,
                as_folder=as_folder and file.kind == OUTPUT,
                streaming=streaming,
            )
        if targets.preview:
            check_writable(targets.preview, force=force)
        files = {file: {each.resolve() for each in prepared[file].files} for file in wanted}
        for first, second in combinations(wanted, 2):
            if files[first] & files[second]:
                raise InputError(
                    f"`{first.argument}` and `{second.argument}` name the same file; "
                    "give each its own"
                )
        return cls(source, targets, prepared)

    @property
    def losses(self) -> list[str]:
        """What the formats will not keep. The quantiles lose what the estimate does."""
        outputs = (output for file, output in self.prepared.items() if file.quantile is None)
        return [f"{each.path}: {loss}" for each in outputs for loss in each.losses]

    def write(self, restored: RestoredWindow, reporter: Reporter) -> None:
        """Write the whole result as one window."""
        quantiles = restored.at_quantiles()
        for file, output in self.prepared.items():
            window = restored if file.quantile is None else next(quantiles)
            output.write(file.contents(self.source, window))
            reporter.note(self._describe_written(file))

    @contextmanager
    def writing(self, scratch: Path, reporter: Reporter) -> Iterator[dict[OutputFile, Writer]]:
        """Give a writer of windows for each output. No file appears before all are written."""
        with ExitStack() as stack:
            writers = {}
            for number, (file, output) in enumerate(self.prepared.items()):
                (folder := scratch / str(number)).mkdir()
                writers[file] = stack.enter_context(output.writing(folder))
            yield writers
        for file in self.prepared:
            reporter.note(self._describe_written(file))

    def _describe_written(self, file: OutputFile) -> str:
        output, what, form = self.prepared[file], file.describe(self.source), ""
        if (settings := self.source.settings).has_several_variables:
            form = f", for {settings.variable!r}"
        if (origin := self.source.header.origin).pixel_table is not None:
            form = f", as a cube of {describe_shape(self.source.shape)}"
            if output.kind == origin.traits:
                form = f", with {origin.variable} as a matrix again, as it was stored"
        return f"wrote {f'{what} to ' if what else ''}{output}{form}"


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


def _history(source: DamagedFile, contents: str | None) -> str:
    """The call, in the terms of Python. It names files without their folders."""
    settings, variable = source.settings, source.header.origin.variable

    def as_given(given: ByItem[Any]) -> list[Any]:
        return [value if item is None else {item: value} for item, value in given]

    arguments = {
        "variable": variable,
        "method": settings.method.name,
        "layout": settings.layout,
        "mask": settings.mask and settings.mask.name,
        "invert_mask": settings.invert_mask,
        "missing_value": as_given(settings.by_item.missing_values),
        "keep_missing": source.keep_mask.path.name if source.keep_mask else settings.keep_missing,
        "max_gap": settings.max_gap,
        "inner_only": settings.inner_only,
        "kind": as_given(settings.by_item.kinds),
        "limits": as_given(settings.by_item.limits),
        "start": settings.start_file and settings.start_file.name,
    }
    given = {name: value for name, value in arguments.items() if value} | settings.options
    listed = ", ".join(f"{name}={value!r}" for name, value in given.items())
    name, manner = source.path.resolve().name, " in blocks" * source.in_blocks
    line = f"tnrec {__version__} {settings.method.task} {name!r}{manner}: {listed}"
    return f"{line}; this is {contents.removesuffix(',')}" if contents else line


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
    if settings.has_several_variables:
        name = f"{settings.variable} of {name}"
    if source.in_blocks:
        name, part = f"One block of {name}", f", of {source.describe(damage.window)}"
        if roles and "time" in roles and before.times is not None:
            before = replace(before, times=before.times[damage.window[roles.index("time")]])
        if roles and "item" in roles and before.item_names:
            items = damage.window[roles.index("item")]
            before = replace(before, item_names=before.item_names[items])
    # A logger's code is drawn as a gap, since it would flatten the readings.
    present = damage.bands.widen(damage.usable, False)
    unrecovered = damage.bands.widen(restored.unrecovered | (~damage.usable & damage.outside), True)
    at_levels = zip(settings.quantiles, restored.at_quantiles(), strict=False)
    quantiles = {level: each.raster.data for level, each in at_levels}
    turns = source.quantities.turns(details, damage.window)
    repair = Repair(before, restored.raster, present, unrecovered, roles, quantiles, turns)
    write_preview(path, repair, name=name, method=settings.method.name, force=settings.force)
    reporter.note(f"wrote the preview {path}{part}")


def _trial(
    file: OutputFile, source: DamagedFile, stand_in: RestoredWindow, extremes: Array | None
) -> tuple[Raster, Streaming | None]:
    """A raster like the file's: with values, or a header for writing in windows."""
    if file.kind == SPARSE:  # outliers may be as large as the data, and a picture needs that scale
        zeros = np.zeros_like(stand_in.good.data)
        stand_in = replace(stand_in, good=replace(stand_in.good, data=zeros))
    if extremes is None or source.room is None:
        return file.contents(source, stand_in), None
    if file.kind == OUTPUT:
        header = file.stamped(source, as_written(source.header, file.path, source))
        return header, Streaming(extremes, source.room)

    raster, shape = file.contents(source, stand_in), source.axes.shape
    extremes = np.abs(np.nan_to_num(extremes)) if file.kind == SPARSE else np.array([0, _WHITE])
    if file.kind == FOREGROUND:
        band = source.axes.find("band")
        shape = tuple(side for axis, side in enumerate(shape) if axis != band)
    dtype = raster.data.dtype
    return replace(raster, data=blank(shape, dtype)), Streaming(extremes.astype(dtype), source.room)


def _outliers(restored: RestoredWindow, *, signed: bool) -> Raster:
    """The input minus the result at observed entries, and zero elsewhere.

    A picture holds no negative values, so unless they are `signed` they are magnitudes.
    """
    original, dtype = restored.before.raster, restored.before.raster.data.dtype
    solved = restored.before.bands.widen(restored.before.present & ~restored.before.outside, False)
    difference = np.zeros(solved.shape)
    np.subtract(original.data, restored.raster.data, difference, where=solved, dtype=np.float64)
    if not signed:
        difference = np.abs(difference)
    elif dtype.kind != "f":
        dtype = np.dtype({1: np.int16, 2: np.int32}.get(dtype.itemsize, np.float64))
    units = {key: each[key] for each in original.attributes for key in each if key == "units"}
    return _on_grid_of(original, cast(difference, dtype), {"long_name": "outliers"} | units)


def _filled_mask(restored: RestoredWindow, mark: int) -> Raster:
    """The `mark` at each entry that was filled or changed, and zero elsewhere."""
    before = restored.before
    is_new = np.where(before.present, before.good.data != restored.good.data, ~restored.unrecovered)
    marks = np.uint8(mark) * before.bands.widen(is_new, False)
    mask = _on_grid_of(before.raster, marks, _flags("filled or changed", "kept filled", mark))
    kept = {key: each for key, each in mask.metadata.items() if key not in _UNITS}
    return replace(mask, metadata=kept)


def _foreground_mask(source: DamagedFile, restored: RestoredWindow) -> Raster:
    """White where something moves and black elsewhere. It has no band axis."""
    original, band = restored.before.raster, source.axes.find("band")
    moving = np.zeros(original.data.shape, bool)
    if restored.foreground is not None:
        moving = restored.before.bands.widen(restored.foreground, False)
    pixels = moving if band is None else np.asarray(moving.any(axis=band))
    attributes = _flags("foreground", "background foreground", _WHITE)
    mask = _on_grid_of(original, np.uint8(_WHITE) * pixels, attributes)
    return replace(
        mask,
        roles=tuple(role for role in source.axes.assumed if role != "band"),
        metadata={key: each for key, each in mask.metadata.items() if key not in _BAND_METADATA},
        # The input's arrangement cannot be reused if it has an axis for bands.
        origin=mask.origin if band is None else Origin(variable=mask.origin.variable),
    )


def _flags(name: str, meanings: str, mark: int) -> dict[str, Any]:
    """The CF attributes of a mask."""
    return {"long_name": name, "flag_values": np.array([0, mark], "u1"), "flag_meanings": meanings}


def _on_grid_of(original: Raster, data: Array, attributes: dict[str, Any]) -> Raster:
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
        attributes=(attributes,),
        metadata=metadata,
        origin=origin,
    )
