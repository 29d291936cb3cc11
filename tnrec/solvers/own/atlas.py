"""Crop the surroundings of some entries from an image, and pack the crops into a smaller image.

A model that uses only nearby pixels gives nearly the same answer on this atlas, at a cost in
proportion to the damage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import isqrt, prod
from operator import or_
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...axes import band_axis, picture_layout
from ...support.arrays import Array, Index, Mask, mirrored
from ..problem import Problem

CELL = 8  # pixels; crops are made of square cells, and a gap that holds a whole cell is wide
RIM = 2  # cells around the empty ones that count as part of a wide gap
_MARGIN, _WIDE_MARGIN = 1, 6  # cells of context on each side of a narrow gap, and of a wide one
_MAX_AREA = 0.7  # as a fraction of the image; a larger atlas saves too little to justify its seams
_GLANCE = 17  # one in so many of the entries often shows that they are everywhere
_WIDTH_FACTORS = (1, 1.25, 1.5, 2.5)  # widths to try for the atlas, relative to a square one


@dataclass(frozen=True)
class Atlas:
    """The packed `problem`, and the `places` that the wanted entries have in it."""

    problem: Problem
    places: Index

    @classmethod
    def around(cls, problem: Problem, wanted: Index) -> Self:
        """Crop around the `wanted` entries, or keep the whole problem if that would save little."""
        axis = band_axis(problem.data.shape, problem.layout)
        data, mask = np.moveaxis(problem.data, axis, 2), np.moveaxis(problem.mask, axis, 2)
        rows, columns = (index for each, index in enumerate(wanted) if each != axis)
        marked = np.zeros([-(-length // CELL) for length in mask.shape[:2]], bool)
        for every in (_GLANCE, 1):
            marked[rows[::every] // CELL, columns[::every] // CELL] = True
            if marked.mean() > _MAX_AREA:
                return cls(problem, wanted)

        sources, offsets = _pack(_crops(marked, _empty_cells(mask, marked)), marked.shape)
        if sources[0].size > _MAX_AREA * marked.size:
            return cls(problem, wanted)
        if not (packed_mask := _take_cells(mask, sources)).any():
            return cls(problem, wanted)
        down, across = CELL * offsets[:, rows // CELL, columns // CELL]
        places = [rows + down, columns + across]
        places.insert(axis, wanted[axis])
        packed = replace(
            problem,
            data=np.moveaxis(_take_cells(data, sources), 2, axis),
            mask=np.moveaxis(packed_mask, 2, axis),
            layout=picture_layout(axis),
        )
        return cls(packed, tuple(places))


def has_empty_block(mask: Mask, sides: Sequence[int]) -> bool:
    """Whether nothing is observed in some whole block of a grid with these `sides`."""
    for axis in np.argsort(mask.strides)[::-1]:  # NumPy reduces the outermost axis the quickest
        lines, side = np.moveaxis(mask, axis, 0), sides[axis]
        count = len(lines) // side
        blocks = lines[: count * side].reshape(count, side, *lines.shape[1:])
        mask = np.moveaxis(np.asarray(blocks.any(axis=1)), 0, axis)
    return not mask.all()


class _CellBox(NamedTuple):
    """A rectangle of cells. The outer `margin` is context, and only the interior's fit is used."""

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


def _empty_cells(mask: Mask, marked: Mask) -> Mask:
    """The marked cells in which nothing is observed."""
    rows, columns = np.nonzero(marked)
    observed = _take_cells(mask, np.array([rows, columns])[:, :, None])
    empty = np.zeros_like(marked)
    empty[rows, columns] = ~observed.reshape(len(rows), -1).any(axis=1)
    return empty


def _crops(marked: Mask, empty: Mask) -> list[_CellBox]:
    """Boxes whose interiors cover all the marked cells. A wide gap is never split."""
    wide = ndimage.maximum_filter(empty, 2 * RIM + 1)
    holes = ndimage.value_indices(ndimage.label(wide)[0] * marked, ignore_value=0)
    bits = np.packbits(marked & ~wide, axis=1, bitorder="little")
    narrow = _cover([int.from_bytes(row.tobytes(), "little") for row in bits])
    return narrow + [_CellBox.around(cells, _WIDE_MARGIN) for cells in holes.values()]


def _cover(lines: list[int], top: int = 0) -> list[_CellBox]:
    """The bounding box of some cells, bisected recursively where that saves area.

    Each row from `top` on is a number with a bit for each column, which is quicker than NumPy here.
    """
    if not (rows := [at for at, line in enumerate(lines) if line]):
        return []
    lines, top, columns = lines[rows[0] : rows[-1] + 1], top + rows[0], reduce(or_, lines)
    left, right = (columns & -columns).bit_length() - 1, columns.bit_length()
    sides = len(lines) + 2 * _MARGIN, right - left + 2 * _MARGIN
    box = _CellBox(top - _MARGIN, left - _MARGIN, *sides, _MARGIN)
    count = sum(map(int.bit_count, lines))
    if prod(sides) <= max(2 * count, (2 * _MARGIN + 2) ** 2):  # too tight to improve on
        return [box]
    if box.height > box.width:
        half = (len(lines) + 1) // 2
        halves = _cover(lines[:half], top) + _cover(lines[half:], top + half)
    else:
        first = 2 ** ((left + right + 1) // 2) - 1
        halves = _cover([line & first for line in lines], top)
        halves += _cover([line & ~first for line in lines], top)
    return min([box], halves, key=_area)


def _area(boxes: list[_CellBox]) -> int:
    return sum(box.height * box.width for box in boxes)


def _pack(boxes: list[_CellBox], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Pack the boxes on shelves. Spare room is filled by extending the crops.

    Returns the source row and column of each cell of the atlas, and the offset down and across
    from each cell of the image to its copy in the atlas.
    """
    side = max(isqrt(_area(boxes)), *(box.width for box in boxes))
    trials = (_shelves(boxes, int(factor * side)) for factor in _WIDTH_FACTORS)
    shelves = min(trials, key=lambda shelves: prod(_extent(shelves)))
    sources = np.empty((2, *_extent(shelves)), int)
    width = sources.shape[2]
    offsets, margins = np.zeros((2, *shape), int), np.zeros(shape, int)
    top = 0
    for shelf in shelves:
        left, height = 0, shelf[0].height
        for box in shelf:
            sources[0, top : top + height, left:] = box.top + np.arange(height)[:, None]
            sources[1, top : top + height, left:] = box.left + np.arange(width - left)
            rows = slice(box.top + box.margin, box.top + box.height - box.margin)
            columns = slice(box.left + box.margin, box.left + box.width - box.margin)
            # Where boxes overlap, use the one with more context.
            better = margins[rows, columns] < box.margin
            offsets[:, rows, columns][:, better] = [[top - box.top], [left - box.left]]
            margins[rows, columns][better] = box.margin
            left += box.width
        top += height
    return sources, offsets


def _shelves(boxes: list[_CellBox], width: int) -> list[list[_CellBox]]:
    """First-fit decreasing-height packing."""
    shelves: list[list[_CellBox]] = []
    rooms: list[int] = []
    for box in sorted(boxes, key=lambda box: -box.height):
        at = next((at for at, room in enumerate(rooms) if box.width <= room), len(rooms))
        if at == len(rooms):
            shelves.append([])
            rooms.append(width)
        shelves[at].append(box)
        rooms[at] -= box.width
    return shelves


def _extent(shelves: list[list[_CellBox]]) -> tuple[int, int]:
    widths = (sum(box.width for box in shelf) for shelf in shelves)
    return sum(shelf[0].height for shelf in shelves), max(widths)


def _take_cells(image: Array, cells: Array) -> Array:
    """The image made of a grid of `cells` of this one, which is mirrored beyond its edges."""
    rows, columns = (
        mirrored(CELL * each[..., None] + np.arange(CELL), length)
        for each, length in zip(cells, image.shape[:2], strict=True)
    )
    rows, columns = rows.swapaxes(1, 2)[..., None], columns[:, None]
    if image.flags.c_contiguous:  # several times quicker
        pixels = image.reshape(-1, image.shape[2]).take(rows * image.shape[1] + columns, axis=0)
    else:
        pixels = image[rows, columns]
    return np.reshape(pixels, (CELL * cells.shape[1], CELL * cells.shape[2], -1))
