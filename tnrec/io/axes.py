"""What each axis of a file stands for. Users count axes as stored, and solvers as read."""

from ..axes import PICTURE, PLANE, Axes, Layout, inverse, parse_layout, usual_layout, usual_order
from ..errors import InputError
from ..support.wording import describe_shape
from .formats import FORMATS, TABLE, ZARR
from .frames import STORED_FRAMES, is_taken_apart
from .pixel_table import table_of
from .raster import Raster

_COLOURS = 3
_BARE_ARRAYS = frozenset(kind.name for kind in FORMATS if kind.array or kind is ZARR)


def axes_of(raster: Raster, layout: str | None = None) -> Axes:
    """The raster's axes by `layout`, which lists them as they are stored, or else by its file."""
    shape, stored_at = raster.data.shape, _stored_order(raster)
    as_read = tuple(range(len(shape)))
    if layout is None:
        return Axes(shape, _roles_in_file(raster), stored_at or as_read)
    given = parse_layout(layout, len(shape))
    if table_of(raster) and given[:2] != PLANE:
        raise InputError(
            f"it is read as a cube of {describe_shape(shape)}, so `layout` must "
            "begin with row,column; or give two roles, to restore the matrix as it is stored"
        )
    if is_taken_apart(raster) or not stored_at:
        order = usual_order(given)  # rows may be named in any place, as BSQ or BIL has them
    else:  # a file that names its rows and columns leaves no doubt of which order is meant
        is_as_read = given[:2] == PLANE == (raster.roles or ())[:2] and max(stored_at[:2]) > 1
        order = as_read if is_as_read else stored_at
    axes = Axes(shape, tuple(given[axis] for axis in order), stored_at or order)
    _check_bands(axes, stored_at or order)
    return axes


def _check_bands(axes: Axes, stored_at: tuple[int, ...]) -> None:
    """Catch a layout that lists the axes as they are read, where the file's order differs."""
    last, role = stored_at[-1], axes.assumed[-1]
    if last == len(stored_at) - 1 or role not in PLANE:
        return
    stored = [axes.shape[axis] for axis in inverse(stored_at)]
    raise InputError(
        f"`layout` lists the axes as they are stored ({describe_shape(stored)}), so it calls "
        f"axis {last} {role}, but the bands are read from that axis; "
        f"write it like {axes.as_stored(_with_bands_last(axes.shape))}, or change `channel_axis`"
    )


def _roles_in_file(raster: Raster) -> Layout | None:
    origin, shape = raster.origin, raster.data.shape
    if raster.roles is not None:
        return raster.roles
    if origin.format == TABLE.name:
        return ("time", "item")
    if len(shape) > 3:
        return None if origin.channel_axis is None else _with_bands_last(shape)
    return PICTURE[: len(shape)] if _is_picture(raster) else None


def _with_bands_last(shape: tuple[int, ...]) -> Layout:
    return usual_layout((*shape[:-1], _COLOURS))


def _stored_order(raster: Raster) -> tuple[int, ...] | None:
    """Where the file has each axis of the data, if it stores them as one array."""
    origin, count = raster.origin, raster.data.ndim
    if origin.format == TABLE.name:
        return (0, 1)
    if is_taken_apart(raster):
        return STORED_FRAMES
    if len(order := origin.layout.get("order", ())) == count:
        return tuple(order)
    if origin.format not in _BARE_ARRAYS:
        return None
    last = count - 1 if origin.channel_axis is None else origin.channel_axis % count
    return (*(axis for axis in range(count) if axis != last), last)


def _is_picture(raster: Raster) -> bool:
    """Whether its format holds rows, columns and bands, and has no other order to tell of."""
    origin = raster.origin
    is_array = origin.format in _BARE_ARRAYS or "order" in origin.layout
    return not is_array or table_of(raster) is not None
