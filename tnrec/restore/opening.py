"""Open the file to restore, whole or in windows, with its masks and the roles of its axes."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..axes import COLOURS, PICTURE, Axes, Coordinate
from ..blocks.gaps import gap_rule
from ..blocks.grid import is_one_block, room_within
from ..errors import InputError, TooLargeError
from ..io import Raster
from ..io.arranging import axes_of, is_taken_apart, taken_apart
from ..io.backend import InMemory, NotInWindows, Reader
from ..io.options import ReadOptions
from ..io.reading import naming, open_file, read_with
from ..io.registry import format_of
from ..solvers.footprint import require_memory_for
from ..solvers.layout import infer_layout
from ..solvers.options import check_options
from ..solvers.problem import Problem, check_data, scaled_problem
from ..support.arrays import Array, Mask
from ..support.masks import GapRule
from ..support.memory import CROP, free_memory
from ..support.windows import Window, whole
from ..support.wording import describe_shape
from .damage import DamagedFile, GoodBands
from .masks import MaskFile
from .quantities import FileQuantities
from .settings import BACKGROUND, NEVER_OBSERVED, Reporter, RestoreSettings
from .tables import is_series_table, is_table, unused_entries

_USING_TIME = ("auto", "tiled")  # these methods would take stacked frames for a spectrum
_LARGE_FILE = 100e6  # bytes from which a file's header is checked before the file is read
_SIDE_TO_INFER_TIME = 96  # of the window from which a large file's time axis is inferred


def open_damaged(path: Path, settings: RestoreSettings, reporter: Reporter) -> DamagedFile:
    """Open the input and its masks, describe them, and refuse data that the method cannot take."""
    reader, room = _open_input(path, settings)
    raster = reader.read_all() if room is None else reader.header()
    _describe_input(path, raster, reporter)
    with naming(path):
        check_data(raster.data)
        settings.method.check_axes(raster.data.shape)
        check_options(settings.method, settings.options, raster.data.ndim)
        axes, bands = _axes_of(raster, settings), GoodBands.of(raster)
        if note := bands.describe_bad():
            reporter.note(note)
        if room is not None and settings.start_file:
            raise InputError("a `start` file cannot be used in blocks; name a method to start from")
        is_guess = settings.layout is None and raster.roles is None and len(axes.shape) > 3
        quantities = FileQuantities.of(raster, axes, settings.by_item, settings.variables)
        source = DamagedFile(path, reader, room, axes, bands, settings, quantities, is_guess)

        def mask_file(file: Path, argument: str, marks_holes: bool, axes: Axes) -> MaskFile:
            return MaskFile(file, argument, marks_holes, raster, axes, room, reporter)

        if settings.mask:
            axes = _with_time_axis(source).axes  # provisional: the mask's gaps may change them
            file = mask_file(settings.mask, "mask", settings.invert_mask, axes)
            source = replace(source, mask=file.open(settings.mask_variable))
        source = _with_time_axis(source)
        if settings.keep_missing not in (None, NEVER_OBSERVED):
            name, variable = _file_and_variable(str(settings.keep_missing))
            file = mask_file(name, "keep_missing", True, source.axes)
            source = replace(source, keep_mask=file.open(variable))
        if settings.leaves_gaps:
            source = replace(source, gap_rule=_gap_rule(source))
    return source


def _describe_input(path: Path, raster: Raster, reporter: Reporter) -> None:
    if is_table(raster):  # a table has many notes, and each may call for an option
        from ..support.keys import Doubt  # only tables need pandas

        first, *notes = (each for each in raster.notes if not isinstance(each, Doubt))
        reporter.note("\n  ".join([f"{path}: {first}", *notes]))
        for doubt in (each for each in raster.notes if isinstance(each, Doubt)):
            reporter.warn(doubt)
        return
    contents = f"{path}: {describe_shape(raster.data.shape)} {raster.data.dtype}"
    if {"depth", "time"} & set(raster.roles or ()):
        contents += f" ({','.join(raster.roles or ())})"
    reporter.note("; ".join([contents, *raster.notes]))


def _file_and_variable(given: str) -> tuple[Path, str | None]:
    """Parse FILE or FILE:VARIABLE."""
    path, variable = Path(given), None
    if not path.exists() and ":" in given[2:]:  # C:\land.png has no variable
        name, _, variable = given.rpartition(":")
        path = Path(name)
    if not path.exists():
        raise InputError(
            f"`keep_missing` takes {NEVER_OBSERVED} or a file, and there is no file {path}"
        )
    return path, variable


def _gap_rule(source: DamagedFile) -> GapRule:
    settings, shape, roles = source.settings, source.shape, source.axes.roles
    if roles is None and len(shape) <= len(PICTURE) and not source.in_blocks:
        damage = source.read(whole(shape))
        known = damage.observed & np.isfinite(damage.good.data)
        roles = source.axes.assumed
        if known.any():
            roles = infer_layout(scaled_problem(damage.good.data, known))[: len(shape)]
    labels = source.quantities.labels
    rule = gap_rule(settings.max_gap, settings.inner_only, shape, roles, labels, source.room)
    unused = unused_entries(source.header)
    if unused is None or not is_series_table(source.header, source.axes):
        return rule
    times = labels.coordinates[0].values
    return _LogGapRule(**vars(rule), max_gap=settings.max_gap, times=times, rows=~unused)


@dataclass(frozen=True, kw_only=True)
class _LogGapRule(GapRule):
    """In a log, each sensor has `rows` at times of its own. Only those are its steps."""

    max_gap: str | None
    times: Array
    rows: Mask

    def left(self, observed: Mask, outside: Mask | None = None) -> Mask:
        left = np.zeros(observed.shape, bool)
        for item, own in enumerate(self.rows.T):
            if len(times := self.times[own]) > 1:
                rule = GapRule.of(
                    self.max_gap, self.inner_only, times.shape, ("time",), {0: Coordinate(times)}
                )
                left[own, item] = rule.left(observed[own, item])
        return left if outside is None else left & ~outside


def variables_named(path: Path, settings: RestoreSettings) -> tuple[str, ...]:
    """The `variables`, split at their commas, except in a name that the file has."""
    names = []
    for given in settings.variables:
        parts = [part.strip() for part in given.split(",")]
        if len(parts) > 1:
            with suppress(InputError):
                open_file(path, replace(_read_options(settings), variable=given, room=_LARGE_FILE))
                parts = [given]
        names += parts
    return tuple(dict.fromkeys(names))


# Whole, or in windows


def _open_input(path: Path, settings: RestoreSettings) -> tuple[Reader, float | None]:
    """The reader, and the bytes that an open file may hold: `None` if the input is read whole."""
    if settings.memory or settings.scheduler:
        if opened := _open_if_several_blocks(path, settings):
            return opened
    elif opened := _open_if_header_is_too_large(path, settings):
        return opened
    try:
        return InMemory(_read_whole(path, settings)), None
    except TooLargeError as error:
        if format_of(path).table:
            raise
        if not settings.method.is_local:
            raise TooLargeError(
                f"{str(error).removesuffix(CROP).rstrip('. ')}. {settings.method.name} is a model "
                "of the whole data: `memory=SIZE` runs it in blocks, which changes the model. "
                "`method='auto'` needs no flag."
            ) from error
    return _open_in_windows(path, settings)


def _read_whole(path: Path, settings: RestoreSettings) -> Raster:
    """Raises `TooLargeError` if a direct solve would not fit in memory."""
    options = replace(_read_options(settings), bytes_per_entry=settings.bytes_per_entry)
    raster, method = _with_frames_apart(read_with(path, options), settings), settings.method
    with naming(path):
        good, roles = GoodBands.of(raster).of_raster(raster), _axes_of(raster, settings).roles
        what = f"restoring it with {method.name}"
        require_memory_for(method, good.data, lambda: ~good.missing, roles, what)
    return raster


def _open_in_windows(path: Path, settings: RestoreSettings) -> tuple[Reader, float]:
    room = room_within(settings.memory)
    reader = open_file(path, replace(_read_options(settings), room=room))
    if isinstance(reader, InMemory):
        reader = InMemory(_with_frames_apart(reader.raster, settings))
    return reader, room


def _open_if_several_blocks(path: Path, settings: RestoreSettings) -> tuple[Reader, float] | None:
    """Data that makes a single block is solved directly, unless a cluster is to solve it."""

    def is_direct(entries: int) -> bool:
        return not settings.scheduler and is_one_block(entries, settings.method, settings.memory)

    try:
        reader, room = _open_in_windows(path, settings)
    except NotInWindows:
        # A table has at most one entry for every two bytes.
        if format_of(path).table and is_direct(path.stat().st_size // 2):
            return None
        raise
    return None if is_direct(math.prod(reader.shape)) else (reader, room)


def _open_if_header_is_too_large(
    path: Path, settings: RestoreSettings
) -> tuple[Reader, float] | None:
    """Only a large file is checked, so that a small one is not opened twice."""
    with suppress(InputError, OSError):  # reading it whole gives the clearest error
        is_large = path.stat().st_size > _LARGE_FILE or format_of(path).store
        if is_large and settings.method.is_local:
            shape = open_file(path, replace(_read_options(settings), room=_LARGE_FILE)).shape
            if math.prod(shape) * settings.bytes_per_entry > free_memory():
                return _open_in_windows(path, settings)
    return None


def _read_options(settings: RestoreSettings) -> ReadOptions:
    order = settings.pixel_order
    if order is None and settings.role_count == 2:
        order = "none"  # two roles describe a matrix
    return ReadOptions(
        settings.variable, settings.channel_axis, settings.table, settings.alpha, order
    )


# The roles of the axes


def _with_frames_apart(raster: Raster, settings: RestoreSettings) -> Raster:
    """Turn colour frames that were read as stacked bands into a clip, if the work needs one."""
    benefits = settings.method.name in _USING_TIME and settings.layout is None
    return taken_apart(raster) if benefits or settings.asks_for_clip else raster


def _axes_of(raster: Raster, settings: RestoreSettings) -> Axes:
    # Three roles describe stacked frames, and do not apply once those are taken apart.
    describes_stack = is_taken_apart(raster) and settings.role_count == 3
    return axes_of(raster, None if describes_stack else settings.layout)


def _with_time_axis(source: DamagedFile) -> DamagedFile:
    """Make an axis time, if the method needs frames. Files often call those slices or bands."""
    if not source.settings.finds_foreground:
        return source
    from ..solvers.own.background.clip import clip_layout

    axes, shape = source.axes, source.axes.shape
    roles = axes.assumed if len(shape) > 3 else axes.roles
    is_photo = roles == PICTURE and shape[2] <= COLOURS and not source.header.origin.traits.folder
    if len(shape) > 2 and not is_photo:
        sample = source.read(_centre(source.shape) if source.in_blocks else whole(source.shape))
        with np.errstate(invalid="ignore"):  # infinite entries are refused after the survey
            values = np.where(sample.present, sample.good.data, 0).astype(np.float32)
            roles = clip_layout(Problem(values, sample.present, layout=roles))
        if shape[roles.index("time")] > 1:
            is_guess = source.axes_are_guessed or roles != axes.roles
            axes = replace(axes, roles=roles)
            settings = source.settings
            quantities = FileQuantities.of(
                source.header, axes, settings.by_item, settings.variables
            )
            return replace(source, axes=axes, quantities=quantities, axes_are_guessed=is_guess)
    raise InputError(
        f"{BACKGROUND} needs several frames from a fixed camera, and this is one picture; give a "
        "clip or a folder of frames, or name the axis of time with `layout`"
    )


def _centre(shape: tuple[int, ...]) -> Window:
    starts = (max((side - _SIDE_TO_INFER_TIME) // 2, 0) for side in shape)
    pairs = zip(starts, shape, strict=True)
    return tuple(slice(start, min(start + _SIDE_TO_INFER_TIME, side)) for start, side in pairs)
