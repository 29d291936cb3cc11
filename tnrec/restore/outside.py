"""Work out which entries lie outside the data, as land does in a map of the sea."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.arranging import PLANE
from ..io.axes import Axes
from ..io.formats import format_named
from ..io.table.wording import counted, quote, some
from ..support.arrays import Mask
from .bands import Bands
from .masks import MaskFile
from .missing import percent
from .request import NEVER_OBSERVED, Listener, Request
from .tables import is_series_table

_FLAG = "--keep-missing"
# Land has a few readings along its coast. The sea has at least this many times as many.
_CLEAR_CONTRAST = 20


def find_outside(bands: Bands, observed: Mask, axes: Axes, request: Request, to: Listener) -> Mask:
    """The entries that take no part and are not filled, in the shape of the good bands."""
    raster = bands.good
    never = _never_observed(observed, axes)
    outside = np.zeros(observed.shape, bool)
    if is_series_table(raster, axes) and never.any():
        to.note(f"no reading at all, and so left as it is: {_item_names(raster, never)}")
        outside |= never
    elif request.keep_missing == NEVER_OBSERVED:
        to.note(f"{_count(never, axes)}, and stay missing" if never.any() else _none_found(axes))
        outside |= never
    elif request.keep_missing is None and _is_worth_saying(raster, never, observed, axes):
        to.note(
            f"{_count(never, axes)}; if they lie outside the data, as land does in a map of the "
            f"sea, {_FLAG} {NEVER_OBSERVED} leaves them missing"
        )
    if request.keep_missing not in (None, NEVER_OBSERVED):
        outside |= _from_file(str(request.keep_missing), bands, axes, observed, to)
    if not (observed & ~outside).any():
        raise InputError(f"{_FLAG} covers every observed entry; mark only what is outside the data")
    is_idle = request.method.task == "complete" and request.holdout is None
    if is_idle and outside.any() and (observed | outside).all():
        raise InputError("nothing is missing but what is to stay so, and there is nothing to fill")
    return outside


def _never_observed(observed: Mask, axes: Axes) -> Mask:
    """For each pixel, voxel or item, whether it has no observation. Other axes have length 1."""
    roles, along = axes.assumed, axes.beyond_plane
    if _has_voxels(axes):
        along = tuple(axis for axis in along if roles[axis] != "depth")
    elif "time" in roles and not set(PLANE) <= set(roles):
        along = (roles.index("time"),)
    return np.asarray(~observed.any(axis=along, keepdims=True))


def _is_worth_saying(raster: Raster, never: Mask, observed: Mask, axes: Axes) -> bool:
    """Not for the holes of a single picture, which are what its owner wants filled."""
    kind = format_named(raster.origin.path) if raster.origin.path else None
    is_picture = never.shape == observed.shape or bool(kind and kind.picture)
    has_pixels = observed.ndim == 2 or axes.roles is None or set(PLANE) <= set(axes.roles)
    return bool(never.any()) and has_pixels and not (is_picture and (observed | never).all())


def _count(never: Mask, axes: Axes) -> str:
    count = np.count_nonzero(never)
    return (
        f"{count:,} of {never.size:,} {_noun(axes)}s ({percent(count / never.size)}) were never "
        "observed"
    )


def _noun(axes: Axes) -> str:
    if _has_voxels(axes):
        return "voxel"
    return "item" if "item" in axes.assumed else "pixel"


def _has_voxels(axes: Axes) -> bool:
    """Whether each place in a volume has several values."""
    return len(axes.shape) > 3 and {*PLANE, "depth"} <= set(axes.assumed)


def _none_found(axes: Axes) -> str:
    hint = "; if time is not the last axis, say so with --layout" if axes.roles is None else ""
    return f"every {_noun(axes)} is observed at least once, so {_FLAG} keeps none missing{hint}"


def _item_names(raster: Raster, never: Mask) -> str:
    names = raster.item_names
    places = np.flatnonzero(never)
    return some([quote(names[each]) if names else f"series {each + 1}" for each in places])


def _from_file(given: str, bands: Bands, axes: Axes, observed: Mask, to: Listener) -> Mask:
    """Where the file is non-zero, or zero if the data clearly lies on the non-zero side."""
    path, variable = Path(given), None
    if not path.exists() and ":" in given[2:]:  # C:\land.png has no variable
        name, _, variable = given.rpartition(":")
        path = Path(name)
    if not path.exists():
        raise InputError(f"{_FLAG} takes {NEVER_OBSERVED} or a file, and there is no file {path}")
    values = MaskFile(path, _FLAG, True, bands, axes, to).read(variable)
    outside: Mask = (values != 0) & ~np.isnan(values)
    side = "non-zero"
    has_two_sides = outside.any() and not outside.all()
    if has_two_sides and observed[outside].mean() > _CLEAR_CONTRAST * observed[~outside].mean():
        outside, side = ~outside, "zero, since the data lies where it is not"
    note = f"{percent(outside.mean())} of the entries stay as they are: where {path.name} is {side}"
    if inside := np.count_nonzero(observed & outside):
        note += f". What is observed there ({counted(inside, 'value')}) is kept, but takes no part"
    to.note(note)
    return outside
