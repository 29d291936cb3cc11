"""Read the file to restore, and settle what its axes stand for."""

from pathlib import Path

from ..axes import Axes
from ..io import Raster
from ..io.arranging import STORED_FRAMES, axes_of, is_taken_apart, taken_apart
from ..io.options import ReadOptions
from ..io.reading import naming, read_with
from ..solvers.footprint import require_memory_for
from ..solvers.options import check_options
from ..solvers.problem import check_data
from ..support.wording import describe_shape
from .bands import Bands
from .settings import Reporter, RestoreSettings
from .tables import is_table

_USING_TIME = ("auto", "tiled")  # as stacked bands, frames would look like a spectrum to them


def read_source(path: Path, request: RestoreSettings, to: Reporter) -> tuple[Raster, Axes]:
    """Read it whole. Raises `TooLargeError` if its solve would not fit in memory."""
    raster, name = read_whole(path, request, request.bytes_per_entry), request.method.name
    with naming(path):
        good, what = Bands.of(raster).good, f"restoring it with {name}"
        roles = _axes_of(raster, request).roles
        require_memory_for(request.method, good.data, lambda: ~good.missing, roles, what)
    return raster, checked_axes(path, raster, request, to)


def checked_axes(path: Path, raster: Raster, request: RestoreSettings, to: Reporter) -> Axes:
    """Say what the file holds, and refuse data that the method cannot take. A header will do."""
    _describe(path, raster, to)
    with naming(path):
        check_data(raster.data)
        request.method.check_axes(raster.data.shape)
        check_options(request.method, request.options, raster.data.ndim)
        axes = _axes_of(raster, request)
        if (bands := Bands.of(raster)).any_bad:
            to.note(str(bands))
    return axes


def _axes_of(raster: Raster, request: RestoreSettings) -> Axes:
    # Three roles describe stacked frames, and say nothing new once those are taken apart.
    is_of_stack = is_taken_apart(raster) and _role_count(request) == 3
    return axes_of(raster, None if is_of_stack else request.layout)


def _role_count(request: RestoreSettings) -> int | None:
    return None if request.layout is None else request.layout.count(",") + 1


def choices_of(
    request: RestoreSettings, bytes_per_entry: float = 0, room: float | None = None
) -> ReadOptions:
    order = request.pixel_order
    if order is None and _role_count(request) == 2:
        order = "none"  # two roles describe a matrix
    return ReadOptions(
        request.variable,
        request.channel_axis,
        request.table,
        request.alpha,
        order,
        bytes_per_entry,
        room,
    )


def read_whole(path: Path, request: RestoreSettings, bytes_per_entry: float = 0) -> Raster:
    return with_frames_for(request, read_with(path, choices_of(request, bytes_per_entry)))


def with_frames_for(request: RestoreSettings, raster: Raster) -> Raster:
    """Colour frames that were read as stacked bands become a clip, if the work calls for one."""
    gains = request.method.name in _USING_TIME and request.layout is None
    return taken_apart(raster) if gains or asks_for_a_clip(request) else raster


def asks_for_a_clip(request: RestoreSettings) -> bool:
    """If not, colour frames that were read as stacked bands are written so too."""
    return request.finds_foreground or _role_count(request) == len(STORED_FRAMES)


def _describe(path: Path, raster: Raster, to: Reporter) -> None:
    if is_table(raster):  # its notes are many, and each may call for a flag
        to.note("\n  ".join([f"{path}: {raster.notes[0]}", *raster.notes[1:]]))
        return
    contents = f"{path}: {describe_shape(raster.data.shape)} {raster.data.dtype}"
    if {"depth", "time"} & set(raster.roles or ()):
        contents += f" ({','.join(raster.roles or ())})"
    to.note("; ".join([contents, *raster.notes]))
