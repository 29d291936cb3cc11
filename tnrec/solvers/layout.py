"""What each axis of the data stands for."""

from collections.abc import Sequence
from typing import TypeAlias

from ..errors import InputError
from .registry import suggest

Layout: TypeAlias = tuple[str, ...]

SPATIAL = ("row", "column", "depth")
ROLES = (*SPATIAL, "band", "time", "item")
COLOURS = 4  # so few bands are the colours of a photo, and no spectrum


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
