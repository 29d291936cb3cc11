"""HoleExtent that reach from one block into the next are filled from the data at a lower resolution.

Deep inside such a hole the coarser level's answer counts as observed. So neighbouring blocks agree
there, and each has only a rim left to solve, which its halo covers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..support.arrays import Array, Mask
from ..support.windows import Window, shape_of, shared, within
from .grid import Block, BlockData, BlockGrid, BlockSource

FACTOR = 4  # from one level to the next, along each axis with a halo

_RIM = 2 / 3  # of the halo; an entry that is further than this from any observation is deep
_CELL = 1 / 3  # of the halo; a hole with deep entries empties such a cell in each block it touches
_MOST_ENTRIES = 100_000  # of a coarse block, times the length of the axes without a halo


class HoleExtent(NamedTuple):
    """On how many `levels` a block may have deep entries, and whether any are `at_border`."""

    levels: float = 0
    at_border: bool = False


class CoarseFill(NamedTuple):
    """A coarser level's answer on the `core` of one of its blocks. NaN is outside the data."""

    core: Window
    values: Array


def hole_extent(piece: BlockData, grid: BlockGrid) -> HoleExtent:
    """Judge a block's core by its empty cells."""
    if not any(grid.halos):
        return HoleExtent()
    seen = _seen(piece.observed, grid)
    if not seen.any():
        return HoleExtent(math.inf, at_border=True)
    empty = _sums(seen, [max(round(_CELL * halo), 1) for halo in grid.halos], np.logical_or) == 0
    inner = empty[tuple(slice(1, -1) if halo else slice(None) for halo in grid.halos)]
    holes = HoleExtent(0, bool(empty.sum() > inner.sum()))
    while empty.any() and empty.size > 1:
        holes = holes._replace(levels=holes.levels + 1)
        empty = _sums(empty, factors(grid), np.logical_and)
    return holes


def factors(grid: BlockGrid) -> tuple[int, ...]:
    return tuple(FACTOR if halo else 1 for halo in grid.halos)


def coarser_grid(grid: BlockGrid, by: tuple[int, ...]) -> BlockGrid:
    """Its blocks are small, since each is read from so many of the level below."""
    shape = tuple(-(-side // factor) for side, factor in zip(grid.shape, by, strict=True))
    depth = math.prod(side for side, factor in zip(shape, by, strict=True) if factor == 1)
    return BlockGrid.of(shape, grid.roles, min(grid.entries, _MOST_ENTRIES * depth))


def coarser_window(window: Window, by: tuple[int, ...]) -> Window:
    pairs = zip(window, by, strict=True)
    return tuple(slice(part.start // factor, -(-part.stop // factor)) for part, factor in pairs)


def finer_window(window: Window, by: Sequence[int], shape: tuple[int, ...]) -> Window:
    parts = zip(window, by, shape, strict=True)
    return tuple(slice(part.start * n, min(part.stop * n, side)) for part, n, side in parts)


def coarsened(piece: BlockData, by: tuple[int, ...]) -> BlockData:
    """The mean of the observed entries in each cell."""
    counts = _sums(piece.observed.astype(np.float32), by, np.add)
    totals = _sums(np.where(piece.observed, piece.values, 0).astype(float), by, np.add)
    outside = None if piece.outside is None else _sums(piece.outside, by, np.logical_and)
    return BlockData(totals / np.maximum(counts, 1), counts > 0, outside)


@dataclass(frozen=True)
class CoarseSource:
    """A `finer` source at a lower resolution. It reads no more at once than it is asked for."""

    finer: BlockSource
    by: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-side // n) for side, n in zip(self.finer.shape, self.by, strict=True))

    def read(self, window: Window) -> BlockData:
        shape = shape_of(window)
        values, observed, outside = np.empty(shape), np.empty(shape, bool), np.zeros(shape, bool)
        for part in product(*map(_split, window, self.by)):
            piece = coarsened(
                self.finer.read(finer_window(part, self.by, self.finer.shape)), self.by
            )
            at = within(part, window)
            values[at], observed[at] = piece.values, piece.observed
            outside[at] = False if piece.outside is None else piece.outside
        return BlockData(values, observed, outside if outside.any() else None)


def with_coarse_fill(
    piece: BlockData,
    block: Block,
    grid: BlockGrid,
    fills: Sequence[CoarseFill],
    by: tuple[int, ...],
) -> BlockData:
    """A block's padded `piece`, with the deep entries of holes that leave its core filled in."""
    deep = _deep(piece, block, grid)
    if not deep.any():
        return piece
    guess = _enlarged(fills, block.padded, by)
    deep = deep & piece.gaps & ~np.isnan(guess)
    return BlockData(np.where(deep, guess, piece.values), piece.observed | deep, piece.outside)


def _enlarged(fills: Sequence[CoarseFill], window: Window, by: tuple[int, ...]) -> Array:
    """Interpolated linearly on to a window of the finer level. NaN where they do not reach."""
    wanted = coarser_window(window, by)
    guess = np.full(shape_of(wanted), np.nan)
    for core, values in fills:
        both = shared(core, wanted)
        guess[within(both, wanted)] = values[within(both, core)]
    for axis, (part, coarse, factor) in enumerate(zip(window, wanted, by, strict=True)):
        places = (np.arange(part.start, part.stop) + 0.5) / factor - 0.5 - coarse.start
        whole, share = np.divmod(places.clip(0, guess.shape[axis] - 1), 1)
        before, after = (
            guess.take(each.astype(int), axis) for each in (whole, whole + (share > 0))
        )
        guess = before + share.reshape(-1, *[1] * (guess.ndim - 1 - axis)) * (after - before)
    return guess


def _deep(piece: BlockData, block: Block, grid: BlockGrid) -> Mask:
    seen = _seen(piece.observed, grid)
    deep = ~ndimage.maximum_filter(seen, [2 * int(_RIM * halo) + 1 for halo in grid.halos])
    if deep.any():  # a hole within the core is the block's own affair
        labels, core = ndimage.label(~seen)[0], within(block.core, block.padded)
        beyond, sides = labels.copy(), zip(core, grid.halos, strict=True)
        beyond[tuple(part if halo else slice(None) for part, halo in sides)] = 0
        deep &= np.isin(labels, np.unique(beyond))
    return np.asarray(deep)


def _seen(observed: Mask, grid: BlockGrid) -> Mask:
    """Whether any entry is observed along the axes without a halo."""
    axes = tuple(axis for axis, halo in enumerate(grid.halos) if not halo)
    return np.asarray(observed.any(axes, keepdims=True)) if axes else observed


def _sums(array: Array, by: Sequence[int], join: np.ufunc) -> Array:
    """Join the entries of each cell of these sides."""
    for axis, side in enumerate(by):
        lines = np.moveaxis(array, axis, 0)
        total = lines[::side].copy(order="K")
        for offset in range(1, side):
            more = lines[offset::side]
            join(total[: len(more)], more, out=total[: len(more)])
        array = np.moveaxis(total, 0, axis)
    return array


def _split(part: slice, count: int) -> list[slice]:
    step = -(-(part.stop - part.start) // count)
    return [slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step)]
