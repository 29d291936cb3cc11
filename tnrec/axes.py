"""The axes of the data: their roles, the default roles for a shape, and rearranging them.

A layout gives a role to each axis. This module imports no NumPy, so that `--help` can list roles.
"""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from .errors import InputError
from .support.windows import Window, whole
from .support.wording import describe_shape, suggest

if TYPE_CHECKING:
    from .support.arrays import Array

Layout: TypeAlias = tuple[str, ...]
LayoutHint: TypeAlias = str | Sequence[str] | None

PLANE = ("row", "column")
SPATIAL = (*PLANE, "depth")
PICTURE = (*PLANE, "band")
CLIP = (*PICTURE, "time")
USUAL_ORDER = (*SPATIAL, "band", "time")  # as readers order the axes
ROLES = (*USUAL_ORDER, "item")
BY_DAY = ("item", "item", "time")  # sensor x day x time of day, as in the literature on traffic

MOST_AXES = len(USUAL_ORDER)
COLOURS = 4  # up to this many bands are the colours of a photo, not a spectrum
CIRCLE = 360  # degrees of longitude
SEAM = 1.5  # steps between the ends of a global map, at most
NOUNS = ("row", "column", "band", "axis-3 slice", "axis-4 slice")  # where there is no layout


# Roles


def parse_layout(layout: str | Sequence[str], axes: int) -> Layout:
    """Read `"row,column,band"`, or a sequence of roles, for data with this many axes."""
    words = layout.split(",") if isinstance(layout, str) else layout
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(
            f"the layout must name a role for each axis, such as 'row,column,band', not {layout!r}"
        )
    roles = tuple(word.strip().lower() for word in words)
    for role in roles:
        if role not in ROLES:
            raise InputError(
                f"unknown role {role!r} in the layout{suggest(role, ROLES)}; "
                f"choose from {', '.join(ROLES)}"
            )
        if role != "item" and roles.count(role) > 1:
            raise InputError(f"the layout names {role} twice; only item may stand for several axes")
    if len(roles) != axes:
        raise InputError(
            f"the layout is {','.join(roles)} but the data has {axes} axes; give one role for each"
        )
    return roles


def count_roles(layout: str) -> int:
    """How many axes a layout such as `"row,column,band"` names, whether or not it is valid."""
    return layout.count(",") + 1


def has_plane(layout: Layout | None) -> bool:
    """Whether there are both rows and columns."""
    return set(PLANE) <= set(layout or ())


def has_order(layout: Layout) -> bool:
    """Whether some axis is space or time, so that neighbours along it are correlated."""
    return any(role in (*SPATIAL, "time") for role in layout)


def is_picture(layout: Layout) -> bool:
    """Whether there are at least two spatial axes, and no axis of unordered items."""
    return sum(role in SPATIAL for role in layout) >= 2 and "item" not in layout


def is_series(layout: Layout | None, spatial: Layout = SPATIAL) -> bool:
    """Whether there is a time axis, and fewer than two of the `spatial` roles.

    Solvers take any two spatial axes as a frame. Plots and data sets need rows and columns for
    one, and pass `PLANE`.
    """
    roles = layout or ()
    return "time" in roles and sum(role in spatial for role in roles) < 2


def nouns_for(layout: Layout | None, axes: int) -> tuple[str, ...]:
    """What a slice along each axis is called in messages."""
    if layout is None or (axes <= 3 and not is_picture(layout)):
        return NOUNS
    special = {"depth": "slice", "time": "frame" if is_picture(layout) else "step"}
    return tuple(special.get(role, role) for role in layout)


# Default policies, for data whose roles are not given. They disagree on some shapes, such as
# 3 x 64 x 64, and released results depend on each.


def usual_layout(shape: tuple[int, ...]) -> Layout:
    """The default of files, scores and simulated damage. Up to three axes have their bands last.

    With more, the bands are the axis that looks like colours. Rows and columns are the largest,
    and then the squarest, pair of adjacent axes. What is left is depth and time.
    """
    if len(shape) <= len(PICTURE):
        return PICTURE[: len(shape)]
    band = colour_axis(shape, None)
    if band is None and len(shape) == MOST_AXES:
        band = shape.index(min(shape))
    pairs = [(axis, axis + 1) for axis in range(len(shape) - 1) if band not in (axis, axis + 1)]
    rows, columns = max(
        pairs, key=lambda pair: (min(shape[a] for a in pair), -max(shape[a] for a in pair))
    )
    roles = {rows: "row", columns: "column"} | ({} if band is None else {band: "band"})
    rest = iter(("depth", "time")[len(roles) - len(shape) :])
    return tuple(roles.get(axis) or next(rest) for axis in range(len(shape)))


def colour_axis(shape: tuple[int, ...], layout: Layout | None) -> int | None:
    """The default for masks and clips: a short axis, wherever it is, holds the colours.

    An axis of length 3 is preferred, and then the last.
    """
    if layout is not None:
        return layout.index("band") if "band" in layout else None
    short = [axis for axis, length in enumerate(shape) if length <= COLOURS]
    return min(short, key=lambda axis: (shape[axis] != 3, -axis), default=None)


def band_axis(shape: tuple[int, ...], layout: Layout | None = None) -> int:
    """The default of tnrec's own models, on three axes: the last holds the bands.

    If that gives more bands than pixels, too few to estimate their covariance, the shortest does.
    """
    if layout is not None and shape[2] > 1:
        for roles in (("band",), ("item",), ("time", "depth")):
            if len(axes := [axis for axis, role in enumerate(layout) if role in roles]) == 1:
                return axes[0]
    return 2 if shape[2] <= shape[0] * shape[1] else shape.index(min(shape))


def picture_layout(axis: int, role: str = "band") -> Layout:
    """The layout of pictures that are stacked along `axis`, which has this `role`."""
    return (*PLANE[:axis], role, *PLANE[axis:])


def three_way(layout: Layout) -> Layout:
    """The layout of a series or a matrix once it is padded to three axes."""
    matrix = (*layout, "item")[: max(len(layout), 2)]
    return (*matrix, "item" if "band" in layout else "band")[:3]


# Roles from coordinates, by the CF conventions and by common names

_BY_AXIS = {"T": "time", "Y": "row", "X": "column", "Z": "depth"}
_BY_UNITS = {
    "time": r".* since .*",
    "row": r"degrees?[ _]?n(orth)?",
    "column": r"degrees?[ _]?e(ast)?",
}
_BY_NAME = {
    "time": r"t|(.*_)?(time|date)s?\d*(_.*)?|day|month|year|hour|step|frame",
    "row": r"[nr]?(y|j|lat)\d*|(grid_)?latitude|rows?|lines?|south_north|northing|projection_y.*",
    "column": r"[nr]?(x|i|lon)\d*|(grid_)?longitude|col(umn)?s?|west_east|easting|projection_x.*",
    "depth": r"n?z|depth.?|p?lev(el)?s?|height|altitude|(air_)?pressure(_level)?|bottom_top",
    "band": r"bands?|wavelengths?|channels?|(radiation_)?wavelength",
    "item": r"n?_?(station|sensor|site|item|location|member|point|node|series)s?(_?(id|name))?|id",
}
_LONGITUDE = r"(\b|_)r?lon(g|gitude)?s?(\b|_|\d)"


@dataclass(frozen=True, eq=False)
class Coordinate:
    """Where the slices along an axis lie, as `datetime64` or numbers, with its CF attributes."""

    values: "Array"
    name: str = ""
    attributes: Mapping[Any, Any] = field(default_factory=dict)

    @property
    def is_longitude(self) -> bool:
        """Whether it is in degrees east: by its units, or else by its name."""
        units = str(self.attributes.get("units", "degrees")).strip()
        names = f"{self.name} {self.attributes.get('standard_name')}"
        is_named = units.lower().startswith(("deg", "°")) and re.search(_LONGITUDE, names, re.I)
        return bool(is_named or re.fullmatch(_BY_UNITS["column"], units, re.I))


def roles_of(dimensions: dict[str, Mapping[Hashable, Any]]) -> Layout | None:
    """The layout of named dimensions, each given with its coordinate's attributes.

    One dimension may be unrecognised. With more, or with a role found twice, there is no layout.
    """
    roles = [role_of(name, attributes) for name, attributes in dimensions.items()]
    if roles.count(None) == 1 and len(roles) > 1:
        roles[roles.index(None)] = "band" if set(PLANE) <= set(roles) else "item"
    known = tuple(role for role in roles if role)
    is_distinct = all(role == "item" or known.count(role) == 1 for role in known)
    return known if len(known) == len(roles) and is_distinct else None


def role_of(name: str, attributes: Mapping[Hashable, Any]) -> str | None:
    """The role of one dimension, if its name or its coordinate's attributes tell."""
    if role := _BY_AXIS.get(str(attributes.get("axis")).upper()):
        return role
    clues = (
        (_BY_UNITS, attributes.get("units")),
        (_BY_NAME, attributes.get("standard_name")),
        (_BY_NAME, name),
    )
    for patterns, text in clues:
        for role, pattern in patterns.items():
            if re.fullmatch(pattern, str(text), re.IGNORECASE):
                return role
    return None


# Rearranging


@dataclass(frozen=True)
class Rearrangement:
    """An invertible transpose and reshape of arrays of the shape `source`.

    Each axis of the result merges one of the `groups` of source axes, the slowest first. An empty
    group is a new axis of length 1. A source axis in no group must have length 1, and is dropped.
    """

    source: tuple[int, ...]
    groups: tuple[tuple[int, ...], ...]

    @classmethod
    def transposing(cls, source: Sequence[int], order: Sequence[int | None]) -> Self:
        """One that merges nothing. `None` in `order` is a new axis."""
        return cls(tuple(source), tuple(() if axis is None else (axis,) for axis in order))

    @classmethod
    def identity(cls, source: Sequence[int]) -> Self:
        return cls.transposing(source, range(len(source)))

    @classmethod
    def by_roles(cls, source: Sequence[int], roles: Layout, wanted: Layout) -> Self:
        """One that gives an axis for each `wanted` role, of length 1 if the source has none."""
        long = [(role, axis) for axis, role in enumerate(roles) if source[axis] > 1]
        if len(axes := dict(long)) < len(long) or not axes.keys() <= set(wanted):
            raise InputError(
                f"it holds {','.join(wanted)}, but the data is {describe_shape(source)} as "
                f"{','.join(roles)}; write .npy, .mat or .nc"
            )
        return cls.transposing(source, [axes.get(role) for role in wanted])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return self.shape_for(self.source)

    @property
    def order(self) -> tuple[int, ...]:
        """The source axes as they are transposed: the groups, and then those that are dropped."""
        kept = [axis for group in self.groups for axis in group]
        return (*kept, *(axis for axis in range(len(self.source)) if axis not in kept))

    @property
    def storage_order(self) -> tuple[int, ...]:
        """The result's axes from the slowest to the fastest in a C-ordered source."""
        positions = [min(group, default=len(self.source)) for group in self.groups]
        return tuple(sorted(range(len(positions)), key=positions.__getitem__))

    def shape_for(self, box: Sequence[int]) -> tuple[int, ...]:
        """The shape that a box within the source, such as a chunk, is given."""
        return tuple(math.prod(box[axis] for axis in group) for group in self.groups)

    def apply(self, array: "Array") -> "Array":
        """Rearrange the source, or a window of it. The result is a view where that is possible."""
        return array.transpose(self.order).reshape(self.shape_for(array.shape))

    def undo(self, array: "Array") -> "Array":
        """The inverse of `apply`. In a window of the result, merged axes must be whole."""
        sides = list(self.source)
        for group, length in zip(self.groups, array.shape, strict=True):
            if len(group) == 1:
                sides[group[0]] = length
        return array.reshape([sides[axis] for axis in self.order]).transpose(inverse(self.order))

    def source_window(self, window: Window) -> Window:
        """The window of the source that holds this one of the result. Merged axes come whole."""
        parts = list(whole(self.source))
        for group, part in zip(self.groups, window, strict=True):
            if len(group) == 1:
                parts[group[0]] = part
        return tuple(parts)


def inverse(order: Sequence[int]) -> tuple[int, ...]:
    """The permutation that undoes `order`."""
    return tuple(map(order.index, range(len(order))))


def usual_order(roles: Layout) -> tuple[int, ...]:
    """The permutation into `USUAL_ORDER`, items last. Without rows and columns nothing moves."""
    axes = range(len(roles))
    return tuple(sorted(axes, key=lambda at: ROLES.index(roles[at])) if has_plane(roles) else axes)


def bands_last(shape: tuple[int, ...], channel_axis: int) -> tuple[int, ...]:
    """The permutation that moves `channel_axis` to the end."""
    ndim, sides = len(shape), describe_shape(shape)
    if ndim < 3:
        raise InputError(f"`channel_axis` needs 3 axes, but the array is {sides}; leave it out")
    if channel_axis not in range(-ndim, ndim):
        raise InputError(
            f"`channel_axis` must be from 0 to {ndim - 1} (or -1) for an array of {sides}, "
            f"not {channel_axis}"
        )
    return tuple(sorted(range(ndim), key=lambda axis: axis == channel_axis % ndim))


def by_sensor(shape: tuple[int, ...], layout: Layout, *, join_days: bool = True) -> Rearrangement:
    """Series as sensors x time steps. In `BY_DAY`, days follow each other or else count as rows."""
    if join_days and layout == BY_DAY:
        return Rearrangement(shape, ((0,), (1, 2)))
    time = layout.index("time")
    return Rearrangement(shape, (tuple(at for at in range(len(shape)) if at != time), (time,)))


# A shape with its roles


@dataclass(frozen=True)
class Axes:
    """The axes of an array.

    Attributes
    ----------
    roles
        The layout, if the user or a file gives it.
    stored_at
        Where a file has each axis, if the array was read from one. Users count axes as stored.
    """

    shape: tuple[int, ...]
    roles: Layout | None = None
    stored_at: tuple[int, ...] = ()

    @classmethod
    def of(cls, shape: Sequence[int], layout: LayoutHint = None) -> Self:
        """Check a shape, and the layout that a caller gave for it."""
        if len(shape) > MOST_AXES:
            raise InputError(f"the data is {describe_shape(shape)}; give at most {MOST_AXES} axes")
        return cls(tuple(shape), None if layout is None else parse_layout(layout, len(shape)))

    @property
    def assumed(self) -> Layout:
        """The roles, or else the usual ones for this shape."""
        return usual_layout(self.shape) if self.roles is None else self.roles

    @property
    def plane(self) -> tuple[int, ...]:
        """The axes of the rows and the columns, or else the first two."""
        return tuple(map(self.assumed.index, PLANE)) if has_plane(self.assumed) else (0, 1)

    @property
    def beyond_plane(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.plane)

    @property
    def nouns(self) -> tuple[str, ...]:
        """What a slice along each axis is called: a band, a frame, ..."""
        return nouns_for(self.assumed, len(self.shape))

    @property
    def shorter_side(self) -> int:
        return min(map(self.length, PLANE))

    @property
    def pixels(self) -> tuple[int, ...]:
        """The shape with a single band, which broadcasts over all of them."""
        band = self.find("band")
        return tuple(1 if axis == band else length for axis, length in enumerate(self.shape))

    def find(self, role: str) -> int | None:
        return self.assumed.index(role) if role in self.assumed else None

    def length(self, role: str) -> int:
        """The length of the axis with this role, or 1 if there is none."""
        return 1 if (axis := self.find(role)) is None else self.shape[axis]

    def as_pictures(self, array: "Array") -> "Array":
        """A view as rows x columns x bands, and then any other axes."""
        others = [axis for axis, role in enumerate(self.assumed) if role not in PICTURE]
        order = [*map(self.find, PICTURE), *others]
        return Rearrangement.transposing(array.shape, order).apply(array)

    def as_stored(self, roles: Layout) -> str:
        """Write a layout in the file's order of axes, as users give it."""
        order = inverse(self.stored_at or range(len(self.shape)))
        return ",".join(roles[axis] for axis in order)
