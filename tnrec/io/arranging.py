"""The axes of a raster: what they stand for, and how each kind of format wants them arranged.

Users count axes as a file stores them, and solvers as they are read.
"""

from dataclasses import replace

import numpy as np

from ..axes import (
    CLIP,
    PICTURE,
    PLANE,
    Axes,
    Layout,
    Rearrangement,
    has_plane,
    inverse,
    parse_layout,
    usual_layout,
    usual_order,
)
from ..errors import InputError
from ..support.arrays import Array, band_count
from ..support.wording import describe_shape
from .raster import Raster, over_entries
from .registry import Format

# Where time,row,column,band has each axis of a clip.
STORED_FRAMES = (1, 2, 3, 0)
# For each orientation of EXIF and TIFF: whether to mirror, then the quarter turns anticlockwise.
TURNS = {
    1: (False, 0),
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}

_RGB = 3


# The axes of a file that was read


def axes_of(raster: Raster, layout: str | None = None) -> Axes:
    """The raster's axes by `layout`, which lists them as they are stored, or else by its file."""
    shape, stored_at = raster.data.shape, _stored_at(raster)
    as_read = tuple(range(len(shape)))
    if layout is None:
        return Axes(shape, _roles_in_file(raster), stored_at or as_read)
    given = parse_layout(layout, len(shape))
    if raster.origin.pixel_table and given[:2] != PLANE:
        raise InputError(
            f"it is read as a cube of {describe_shape(shape)}, so `layout` must "
            "begin with row,column; or give two roles, to restore the matrix as it is stored"
        )
    if is_taken_apart(raster) or not stored_at:
        order = usual_order(given)  # rows may be named in any place, as BSQ or BIL has them
    else:  # if the file names its rows and columns, a layout that starts with them is as read
        is_as_read = given[:2] == PLANE == (raster.roles or ())[:2] and max(stored_at[:2]) > 1
        order = as_read if is_as_read else stored_at
    axes = Axes(shape, tuple(given[axis] for axis in order), stored_at or order)
    _check_bands(axes)
    return axes


def band_axis_of(raster: Raster) -> int | None:
    """The axis of the bands, by the roles or else by the order in which readers give axes."""
    roles, ndim = raster.roles, raster.data.ndim
    if roles and len(roles) == ndim:
        return roles.index("band") if "band" in roles else None
    if ndim < 3:
        return None
    return 2 if raster.origin.channel_axis is None else ndim - 1


def units_with_bands(raster: Raster, units: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """The smallest window that is made of `units`, or of single entries, and has all the bands."""
    shape, bands = raster.data.shape, band_axis_of(raster)
    units = units or (1,) * len(shape)
    return tuple(shape[axis] if axis == bands else unit for axis, unit in enumerate(units))


def _check_bands(axes: Axes) -> None:
    """Catch a layout that lists the axes as they are read, where the file's order differs."""
    last, role = axes.stored_at[-1], axes.assumed[-1]
    if last == len(axes.shape) - 1 or role not in PLANE:
        return
    stored = [axes.shape[axis] for axis in inverse(axes.stored_at)]
    raise InputError(
        f"`layout` lists the axes as they are stored ({describe_shape(stored)}), so it calls "
        f"axis {last} {role}, but the bands are read from that axis; "
        f"write it like {axes.as_stored(_with_bands_last(axes.shape))}, or change `channel_axis`"
    )


def _roles_in_file(raster: Raster) -> Layout | None:
    origin, shape = raster.origin, raster.data.shape
    if raster.roles is not None:
        return raster.roles
    if origin.traits.table:
        return ("time", "item")
    if len(shape) > 3:
        return None if origin.channel_axis is None else _with_bands_last(shape)
    is_array = _is_bare_array(raster) or origin.stored_at is not None
    return None if is_array and not origin.pixel_table else usual_layout(shape)


def _with_bands_last(shape: tuple[int, ...]) -> Layout:
    return usual_layout((*shape[:-1], _RGB))


def _stored_at(raster: Raster) -> tuple[int, ...] | None:
    """Where the file has each axis of the data, if it stores them as one array."""
    origin, count = raster.origin, raster.data.ndim
    if origin.traits.table:
        return (0, 1)
    if is_taken_apart(raster):
        return STORED_FRAMES
    if origin.stored_at is not None and len(origin.stored_at) == count:
        return origin.stored_at
    if not _is_bare_array(raster):
        return None
    last = count - 1 if origin.channel_axis is None else origin.channel_axis % count
    return (*(axis for axis in range(count) if axis != last), last)


def _is_bare_array(raster: Raster) -> bool:
    return raster.origin.traits.array or raster.origin.traits.store


# Colour frames in a folder or a plain TIFF are read as stacked bands, but some work needs a clip.


def is_taken_apart(raster: Raster) -> bool:
    return bool(raster.origin.frame_bands) and raster.data.ndim == len(CLIP)


def taken_apart(raster: Raster) -> Raster:
    """Stacked frames as row,column,band,time, with their mask. Other data stays as it is."""
    data, bands = raster.data, raster.origin.frame_bands or 1
    if bands == 1 or data.ndim != 3 or data.shape[2] % bands:
        return raster
    frames = _stacking((*data.shape[:2], bands, data.shape[2] // bands))
    masked = raster.masked
    if masked is not None and masked.shape == data.shape:
        masked = frames.undo(masked)
    return replace(raster, data=frames.undo(data), roles=CLIP, masked=masked)


def stacked(clip: Array) -> Array:
    """From row,column,band,time to the bands of one frame after those of another."""
    return _stacking(clip.shape).apply(clip)


def _stacking(clip_shape: tuple[int, ...]) -> Rearrangement:
    return Rearrangement(clip_shape, ((0,), (1,), (3, 2)))


# A last channel that is tagged as alpha may be a band of data, such as near infrared.


def alpha_as_band(raster: Raster) -> Raster:
    """Make the alpha channel of a picture or a clip its last band."""
    if raster.alpha is None:
        return raster
    alpha, roles, stored_at = np.expand_dims(raster.alpha, 2), raster.roles, raster.origin.stored_at
    data = raster.data if raster.data.ndim == alpha.ndim else np.expand_dims(raster.data, 2)
    if roles and "band" not in roles:
        roles = (*roles[:2], "band", *roles[2:])
        stored_at = stored_at and (*stored_at[:2], len(roles) - 1, *stored_at[2:])
    return replace(
        raster,
        data=np.concatenate([data, alpha], axis=2),
        roles=roles,
        alpha=None,
        notes=[*raster.notes, "its alpha channel is taken as a band"],
        origin=replace(raster.origin, stored_at=stored_at, has_alpha_band=True),
    )


def band_as_alpha(raster: Raster) -> Raster:
    """Undo `alpha_as_band`, so that the channel is written as it was tagged."""
    data = raster.data
    if not raster.origin.has_alpha_band or data.shape[2:3] not in ((2,), (4,)):
        return raster
    return replace(raster, data=data[:, :, :-1], alpha=data[:, :, -1])


# Orientation. Rows and columns are the first two axes.


def swaps_axes(orientation: int) -> bool:
    """Whether the stored rows are displayed as columns."""
    return TURNS[orientation][1] % 2 == 1


def upright(stored: Array, orientation: int) -> Array:
    """The pixels as they are displayed."""
    mirror, quarters = TURNS[orientation]
    return np.rot90(stored[:, ::-1] if mirror else stored, quarters)


def undo_upright(displayed: Array, orientation: int) -> Array:
    mirror, quarters = TURNS[orientation]
    turned = np.rot90(displayed, -quarters)
    return turned[:, ::-1] if mirror else turned


# The axes that a format's writer takes


def shaped_for(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    """The raster with the axes that this format holds, and notes on what had to be assumed."""
    data = raster.data
    if kind.array:
        return replace(raster, data=data.transpose(stored_order(raster))), []
    if kind.table and band_count(data) > 1:
        raise InputError(
            f"a table holds a matrix, not {describe_shape(data.shape)}; write .npy, .mat or .nc"
        )
    check_axes(raster, kind.name, kind.most_axes)
    return _as_pictures(kind, raster) if kind.picture else (raster, [])


def stored_order(raster: Raster) -> tuple[int, ...]:
    """The raster's axes in the order of the array that it was read from, which is kept."""
    data, origin = raster.data, raster.origin
    axes = list(range(data.ndim))
    if origin.channel_axis is not None and data.ndim >= 3:
        axes.insert(origin.channel_axis % data.ndim, axes.pop())
    elif origin.traits.dimensions and origin.stored_at and origin.shape == data.shape:
        return inverse(origin.stored_at)
    return tuple(axes)


def check_axes(raster: Raster, what: str, most_axes: int) -> None:
    """Refuse too many axes, too few, or an empty one."""
    if not 2 <= raster.data.ndim <= most_axes or raster.data.size == 0:
        raise InputError(
            f"{what} cannot hold an array of {describe_shape(raster.data.shape)}; "
            "write .npy or .mat"
        )


def roles_for_writing(raster: Raster) -> Layout | None:
    """The raster's roles, or else those that its shape leaves in no doubt."""
    shape = raster.data.shape
    if raster.roles is not None and len(raster.roles) == len(shape):
        return raster.roles
    if len(shape) == 2:
        return PLANE
    is_clip = len(shape) == 4 and shape[2] in (1, _RGB) and shape[3] != _RGB
    return CLIP if is_clip and raster.origin.channel_axis is None else None


def arranged(data: Array, roles: Layout, wanted: Layout) -> Array:
    """`data` with an axis for each `wanted` role, of length 1 where it has none."""
    return Rearrangement.by_roles(data.shape, roles, wanted).apply(data)


def unknown_axes(raster: Raster) -> InputError:
    """The error for data whose roles a format needs, and that are not known."""
    return InputError(
        f"what the axes of {describe_shape(raster.data.shape)} stand for is not known; name them "
        "with `layout`, such as time,row,column,band, or write .npy or .mat"
    )


def roles_in_clip(raster: Raster) -> tuple[Layout, list[str]]:
    """What each axis becomes in a clip, and a note if some other axis is played as time."""
    shape, roles, notes = raster.data.shape, roles_for_writing(raster), []
    if len(shape) <= len(PICTURE) and not has_plane(roles):
        roles = usual_layout(shape)
    if roles is None:
        raise unknown_axes(raster)
    colours = (1, 2, 3, 4) if raster.origin.has_alpha_band else (1, 3)
    rest = [
        axis
        for axis, (role, length) in enumerate(zip(roles, shape, strict=True))
        if role not in PLANE and length > 1 and not (role == "band" and length in colours)
    ]
    if len(rest) == 1 and roles[axis := rest[0]] != "time":
        roles = (*roles[:axis], "time", *roles[axis + 1 :])
        notes.append(f"its {shape[axis]} slices become frames (`layout` names other axes)")
    return roles, notes


def _as_pictures(kind: Format, raster: Raster) -> tuple[Raster, list[str]]:
    raster, notes = _as_clip(raster) if kind.clip else (raster, [])
    if "alpha" in kind.holds:
        raster = band_as_alpha(raster)
    bands = np.atleast_3d(raster.data).shape[2]
    if bands > 1 and (raster.roles or ())[2:] in (("time",), ("depth",)):
        raise InputError(
            f"{kind.name} holds one picture, not {bands}; write .gif, .tif, .npy, .mat or a folder"
        )
    if bands not in (1, _RGB):
        raise InputError(
            f"{kind.name} holds 1 or 3 bands, not {bands}; write .tif, .npy, .mat, .hdr or a folder"
        )
    return raster, notes


def _as_clip(raster: Raster) -> tuple[Raster, list[str]]:
    """The raster as row x column x band x time, and notes on what that assumes."""
    raster = taken_apart(raster)
    roles, notes = roles_in_clip(raster)
    alpha, masked = raster.alpha, raster.masked
    if alpha is not None:
        of_pixels = tuple(role for role in roles if role != "band")[: alpha.ndim]
        alpha = arranged(alpha, of_pixels, (*PLANE, "time"))
    data = arranged(raster.data, roles, CLIP)
    if alpha is not None:
        alpha = np.broadcast_to(alpha, data[:, :, 0].shape)
    if masked is not None:
        masked = arranged(over_entries(masked, raster), roles, CLIP)
    return replace(raster, data=data, roles=CLIP, alpha=alpha, masked=masked), notes
