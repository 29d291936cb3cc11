"""Work out which entries lie outside the data, as land does in a map of the sea."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..axes import PLANE, Axes
from ..errors import InputError
from ..io import Raster
from ..support.arrays import Mask
from ..support.wording import counted, quote, some
from .bands import Bands
from .masks import MaskFile
from .missing import percent
from .settings import NEVER_OBSERVED, Reporter, RestoreSettings
from .tables import is_series_table

FLAG = "--keep-missing"
HINT = (
    "if they lie outside the data, as land does in a map of the sea, "
    f"{FLAG} {NEVER_OBSERVED} leaves them missing"
)
# Land has a few readings along its coast. The sea has at least this many times as many.
_CLEAR_CONTRAST = 20


def find_outside(
    bands: Bands, observed: Mask, axes: Axes, request: RestoreSettings, to: Reporter
) -> Mask:
    """The entries that take no part and are not filled, in the shape of the good bands."""
    raster = bands.good
    never = np.asarray(~observed.any(axis=along_a_place(axes), keepdims=True))
    count = int(np.count_nonzero(never))
    outside = np.zeros(observed.shape, bool)
    if is_series_table(raster, axes) and never.any():
        to.note(f"no reading at all, and so left as it is: {_item_names(raster, never)}")
        outside |= never
    elif request.keep_missing == NEVER_OBSERVED:
        to.note(describe_never(count, never.size, axes))
        outside |= never
    elif request.keep_missing is None and _is_worth_saying(raster, never, observed, axes):
        to.note(f"{_count(count, never.size, axes)}; {HINT}")
    if request.keep_missing not in (None, NEVER_OBSERVED):
        outside |= _from_file(str(request.keep_missing), bands, axes, observed, to)
    gaps = not (observed | outside).all()
    check_inside(bool((observed & ~outside).any()), gaps, bool(outside.any()), request)
    return outside


def along_a_place(axes: Axes) -> tuple[int, ...]:
    """The axes along which a pixel, a voxel or an item has its values."""
    roles = axes.assumed
    if _has_voxels(axes):
        return tuple(axis for axis in axes.beyond_plane if roles[axis] != "depth")
    if "time" in roles and not set(PLANE) <= set(roles):
        return (roles.index("time"),)
    return axes.beyond_plane


def describe_never(count: int, places: int, axes: Axes) -> str:
    """Of the pixels, voxels or items that stay missing because they have no observation."""
    return f"{_count(count, places, axes)}, and stay missing" if count else _none_found(axes)


def file_named(given: str) -> tuple[Path, str | None]:
    """The file and the variable in `FILE` or `FILE:VARIABLE`."""
    path, variable = Path(given), None
    if not path.exists() and ":" in given[2:]:  # C:\land.png has no variable
        name, _, variable = given.rpartition(":")
        path = Path(name)
    if not path.exists():
        raise InputError(f"{FLAG} takes {NEVER_OBSERVED} or a file, and there is no file {path}")
    return path, variable


class Sides(NamedTuple):
    """How many entries there are, how many a file marks, and how many of each are observed."""

    size: int
    marked: int
    observed: int
    observed_and_marked: int

    @property
    def is_inverted(self) -> bool:
        """Whether the data clearly lies on the marked side."""
        size, marked, observed, both = self
        return both * (size - marked) > _CLEAR_CONTRAST * (observed - both) * marked

    def describe(self, path: Path) -> str:
        (size, outside, observed, kept), side = self, "non-zero"
        if self.is_inverted:
            outside, kept = size - outside, observed - kept
            side = "zero, since the data lies where it is not"
        share = percent(outside / size)
        note = f"{share} of the entries stay as they are: where {path.name} is {side}"
        if kept:
            values = counted(kept, "value")
            note += f". What is observed there ({values}) is kept, but takes no part"
        return note


def check_inside(observed: bool, gaps: bool, outside: bool, request: RestoreSettings) -> None:
    """Refuse, unless there is something `observed` inside the data, and something to do there."""
    if not observed:
        raise InputError(f"{FLAG} covers every observed entry; mark only what is outside the data")
    if request.method.task == "complete" and request.holdout is None and outside and not gaps:
        raise InputError("nothing is missing but what is to stay so, and there is nothing to fill")


def _is_worth_saying(raster: Raster, never: Mask, observed: Mask, axes: Axes) -> bool:
    """Not for the holes of a single picture, which are what its owner wants filled."""
    kind = raster.origin.traits
    is_picture = never.shape == observed.shape or kind.picture
    has_pixels = observed.ndim == 2 or axes.roles is None or set(PLANE) <= set(axes.roles)
    return bool(never.any()) and has_pixels and not (is_picture and (observed | never).all())


def _count(count: int, places: int, axes: Axes) -> str:
    return f"{count:,} of {places:,} {_noun(axes)}s ({percent(count / places)}) were never observed"


def _noun(axes: Axes) -> str:
    if _has_voxels(axes):
        return "voxel"
    return "item" if "item" in axes.assumed else "pixel"


def _has_voxels(axes: Axes) -> bool:
    """Whether each place in a volume has several values."""
    return len(axes.shape) > 3 and {*PLANE, "depth"} <= set(axes.assumed)


def _none_found(axes: Axes) -> str:
    hint = "; if time is not the last axis, say so with --layout" if axes.roles is None else ""
    return f"every {_noun(axes)} is observed at least once, so {FLAG} keeps none missing{hint}"


def _item_names(raster: Raster, never: Mask) -> str:
    names = raster.item_names
    places = np.flatnonzero(never)
    return some([quote(names[each]) if names else f"series {each + 1}" for each in places])


def _from_file(given: str, bands: Bands, axes: Axes, observed: Mask, to: Reporter) -> Mask:
    """Where the file is non-zero, or zero if the data clearly lies on the non-zero side."""
    path, variable = file_named(given)
    values = MaskFile(path, FLAG, True, bands, axes, to).read(variable)
    marked: Mask = (values != 0) & ~np.isnan(values)
    counts = (int(np.count_nonzero(each)) for each in (marked, observed, observed & marked))
    sides = Sides(marked.size, *counts)
    to.note(sides.describe(path))
    return ~marked if sides.is_inverted else marked
