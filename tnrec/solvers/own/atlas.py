"""The surroundings of some entries, cut out of a picture and packed into a smaller one.

A model that looks only at neighbours gives nearly the same answer there, for work in proportion to
the damage.
"""

from dataclasses import dataclass, replace
from math import isqrt, prod
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...axes import band_axis, picture_layout
from ...support.arrays import Array, Index, Mask, mirrored
from ..problem import Problem

CELL = 8  # pixels; boxes are made of square cells, and a gap that holds a whole cell is wide
RIM = 2  # cells around the empty ones that belong to a wide gap too
_MARGIN = 1  # cells of surroundings on each side of a narrow gap
_WIDE_MARGIN = 6  # and of a wide one
_WORTH_CUTTING = 0.7  # the largest share of the picture that is worth the seams
_STRETCHES = (1, 1.25, 1.5, 2.5)  # widths to try for the packed picture, over that of a square


class _Box(NamedTuple):
    """A rectangle of cells, which answers for those that are at least `margin` from its edge."""

    top: int
    left: int
    height: int
    width: int
    margin: int

    @classmethod
    def around(cls, cells: Index, margin: int) -> Self:
        rows, columns = cells
        top, left = int(rows.min()) - margin, int(columns.min()) - margin
        bottom, right = int(rows.max()) + 1 + margin, int(columns.max()) + 1 + margin
        return cls(top, left, bottom - top, right - left, margin)


@dataclass(frozen=True)
class Cutout:
    """The packed `problem`, and the `places` that the wanted entries have in it."""

    problem: Problem
    places: Index

    @classmethod
    def around(cls, problem: Problem, wanted: Index) -> Self:
        """Cut around the `wanted` entries, or take the whole problem if that would save little."""
        axis = band_axis(problem.data.shape, problem.layout)
        data, mask = np.moveaxis(problem.data, axis, 2), np.moveaxis(problem.mask, axis, 2)
        rows, columns = (index for each, index in enumerate(wanted) if each != axis)
        marked = np.zeros([-(-length // CELL) for length in mask.shape[:2]], bool)
        marked[rows // CELL, columns // CELL] = True
        if marked.mean() > _WORTH_CUTTING:
            return cls(problem, wanted)

        sources, moves = _pack(_boxes(marked, _empty_cells(mask, marked)), marked.shape)
        if sources[0].size > _WORTH_CUTTING * marked.size:
            return cls(problem, wanted)
        pixels = _pixels_of(sources, mask.shape)
        if not (packed_mask := mask[pixels]).any():
            return cls(problem, wanted)
        down, across = CELL * moves[:, rows // CELL, columns // CELL]
        places = [rows + down, columns + across]
        places.insert(axis, wanted[axis])
        packed = replace(
            problem,
            data=np.moveaxis(data[pixels], 2, axis),
            mask=np.moveaxis(packed_mask, 2, axis),
            layout=picture_layout(axis),
        )
        return cls(packed, tuple(places))


def is_worth_cutting(squares: int, side: int, pixels: int) -> bool:
    """Whether so many squares, with their surroundings, would be cut out of so many `pixels`."""
    return squares * (side + 2 * _MARGIN * CELL) ** 2 <= _WORTH_CUTTING * pixels


def _empty_cells(mask: Mask, marked: Mask) -> Mask:
    """The marked cells in which nothing is observed."""
    rows, columns = np.nonzero(marked)
    seen = mask[_pixels_of(np.array([rows, columns])[:, :, None], mask.shape)]
    empty = np.zeros_like(marked)
    empty[rows, columns] = ~seen.reshape(len(rows), -1).any(axis=1)
    return empty


def _boxes(marked: Mask, empty: Mask) -> list[_Box]:
    """Boxes that answer for all the marked cells. A wide gap is never cut in two."""
    wide = ndimage.maximum_filter(empty, 2 * RIM + 1)
    holes = ndimage.value_indices(ndimage.label(wide)[0] * marked, ignore_value=0)
    narrow = _cover(*np.nonzero(marked & ~wide))
    return narrow + [_Box.around(cells, _WIDE_MARGIN) for cells in holes.values()]


def _cover(rows: Array, columns: Array) -> list[_Box]:
    """One box around these cells, or the boxes of their two halves if those are smaller."""
    if not len(rows):
        return []
    box = _Box.around((rows, columns), _MARGIN)
    if _area([box]) <= max(2 * len(rows), (2 * _MARGIN + 2) ** 2):  # too tight to improve on
        return [box]
    along = rows if box.height > box.width else columns
    first = along <= (along.min() + along.max()) // 2
    halves = _cover(rows[first], columns[first]) + _cover(rows[~first], columns[~first])
    return min([box], halves, key=_area)


def _area(boxes: list[_Box]) -> int:
    return sum(box.height * box.width for box in boxes)


def _pack(boxes: list[_Box], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Put the boxes on shelves, the tallest first. More of the picture fills what room is left.

    Returns the row and column of the picture's cell that each packed cell shows, and how far down
    and across each cell of the picture has moved.
    """
    side = max(isqrt(_area(boxes)), *(box.width for box in boxes))
    trials = (_on_shelves(boxes, int(stretch * side)) for stretch in _STRETCHES)
    shelves = min(trials, key=lambda shelves: prod(_extent(shelves)))
    sources = np.empty((2, *_extent(shelves)), int)
    width = sources.shape[2]
    moves, margins = np.zeros((2, *shape), int), np.zeros(shape, int)
    top = 0
    for shelf in shelves:
        left, height = 0, shelf[0].height
        for box in shelf:
            shown = np.mgrid[box.top : box.top + height, box.left : box.left + width - left]
            sources[:, top : top + height, left:] = shown
            rows = slice(box.top + box.margin, box.top + box.height - box.margin)
            columns = slice(box.left + box.margin, box.left + box.width - box.margin)
            # Where boxes overlap, the one with more surroundings answers.
            better = margins[rows, columns] < box.margin
            moves[:, rows, columns][:, better] = [[top - box.top], [left - box.left]]
            margins[rows, columns][better] = box.margin
            left += box.width
        top += height
    return sources, moves


def _on_shelves(boxes: list[_Box], width: int) -> list[list[_Box]]:
    shelves: list[list[_Box]] = []
    for box in sorted(boxes, key=lambda box: -box.height):
        roomy = (each for each in shelves if sum(old.width for old in each) + box.width <= width)
        if (shelf := next(roomy, None)) is None:
            shelves.append(shelf := [])
        shelf.append(box)
    return shelves


def _extent(shelves: list[list[_Box]]) -> tuple[int, int]:
    widths = (sum(box.width for box in shelf) for shelf in shelves)
    return sum(shelf[0].height for shelf in shelves), max(widths)


def _pixels_of(cells: Array, shape: tuple[int, ...]) -> Index:
    """The pixels that a grid of cells shows. Beyond its edge the picture is mirrored."""
    rows, columns = CELL * cells.repeat(CELL, axis=1).repeat(CELL, axis=2)
    rows += np.arange(rows.shape[0])[:, None] % CELL
    columns += np.arange(rows.shape[1]) % CELL
    return mirrored(rows, shape[0]), mirrored(columns, shape[1])
