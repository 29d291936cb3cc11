"""What each axis of the data stands for."""

from collections.abc import Sequence
from typing import TypeAlias

from ..errors import InputError
from .registry import suggest

Layout: TypeAlias = tuple[str, ...]

SPATIAL = ("row", "column", "depth")
ROLES = (*SPATIAL, "band", "time", "item")
COLOURS = 4  # so few bands are the colours of a photo, and no spectrum
NOUNS = ("row", "column", "band", "axis-3 slice", "axis-4 slice")  # where there is no layout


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


def three_way(layout: Layout) -> Layout:
    """The layout of a series or a matrix once it has three axes, the new ones of length 1."""
    matrix = (*layout, "item")[: max(len(layout), 2)]
    return (*matrix, "item" if "band" in layout else "band")[:3]


def is_picture(layout: Layout) -> bool:
    """Whether neighbours are alike in two directions, and every axis has an order."""
    return sum(role in SPATIAL for role in layout) >= 2 and "item" not in layout


def is_series(layout: Layout) -> bool:
    """Whether there is time, and no picture that changes with it."""
    return "time" in layout and sum(role in SPATIAL for role in layout) < 2


def has_order(layout: Layout) -> bool:
    """Whether neighbours are alike along any axis of space or time."""
    return any(role in (*SPATIAL, "time") for role in layout)


def colour_axis(shape: tuple[int, ...], layout: Layout | None) -> int | None:
    """The band axis that the layout names, or without one the axis that looks like colours."""
    if layout is not None:
        return layout.index("band") if "band" in layout else None
    short = [axis for axis, length in enumerate(shape) if length <= COLOURS]
    return min(short, key=lambda axis: (shape[axis] != 3, -axis), default=None)


def usual_layout(shape: tuple[int, ...]) -> Layout:
    """The roles that a clip or a volume of four or five axes most likely has, by its shape.

    Rows and columns are the largest, and then the squarest, pair of neighbouring axes.
    """
    band = colour_axis(shape, None)
    if band is None and len(shape) == 5:
        band = shape.index(min(shape))
    pairs = [(axis, axis + 1) for axis in range(len(shape) - 1) if band not in (axis, axis + 1)]
    rows, columns = max(
        pairs, key=lambda pair: (min(shape[a] for a in pair), -max(shape[a] for a in pair))
    )
    roles = {rows: "row", columns: "column"} | ({} if band is None else {band: "band"})
    rest = iter(("depth", "time")[len(roles) - len(shape) :])
    return tuple(roles.get(axis) or next(rest) for axis in range(len(shape)))


def nouns_for(layout: Layout | None, axes: int) -> tuple[str, ...]:
    """What a slice of each axis is called in messages."""
    if layout is None or (axes <= 3 and not is_picture(layout)):
        return NOUNS
    special = {"depth": "slice", "time": "frame" if is_picture(layout) else "step"}
    return tuple(special.get(role, role) for role in layout)
