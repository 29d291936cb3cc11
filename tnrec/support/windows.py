"""Boxes within an array."""

import math
from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

# One slice for each axis, with its start and its stop.
Window: TypeAlias = tuple[slice, ...]


def whole(shape: Sequence[int]) -> Window:
    return tuple(slice(0, side) for side in shape)


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in window)


def within(inner: Window, outer: Window) -> Window:
    """`inner`, in coordinates relative to the start of `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(part.start - base.start, part.stop - base.start) for part, base in pairs)


def placed(inner: Window, outer: Window) -> Window:
    """Undo `within`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(part.start + base.start, part.stop + base.start) for part, base in pairs)


def shared(one: Window, other: Window) -> Window:
    """The intersection of two windows. If it is empty, a side is 0 or less."""
    pairs = zip(one, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def tiling(
    shape: Sequence[int], units: Sequence[int], order: Sequence[int], most_entries: float
) -> list[Window]:
    """Cover an array with windows of whole `units`, each of at most so many entries or one unit.

    `order` lists the axes from the slowest to the fastest. The windows grow along the fastest
    first, and follow each other as the entries do.
    """
    sides = [min(unit, side) for unit, side in zip(units, shape, strict=True)]
    for axis in reversed(order):
        sides[axis] = min(sides[axis] * max(int(most_entries / math.prod(sides)), 1), shape[axis])
    corners = product(*(range(0, shape[axis], sides[axis]) for axis in order))
    return [
        tuple(
            slice(start, min(start + sides[axis], shape[axis]))
            for axis, start in sorted(zip(order, corner, strict=True))
        )
        for corner in corners
    ]
