"""Fill holes that span several blocks from a pyramid of coarser resolutions.

An entry far from any observation is *deep*. At deep entries the next coarser level's result counts
as observed. Neighbouring blocks therefore agree there, and each has only the hole's rim left to
solve, which its halo covers.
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

_FACTOR = 4  # of downsampling from one level to the next, along each axis with a halo
_RIM = 2 / 3  # of the halo; an entry that is further than this from any observation is deep
_CELL = 1 / 3  # of the halo; a hole with deep entries empties such a cell in each block it touches
_MOST_ENTRIES = 100_000  # of a coarse block, times the length of the axes without a halo


class HoleExtent(NamedTuple):
    """On how many `levels` a block may have deep entries, and whether a hole is `at_border`."""

    levels: float = 0
    at_border: bool = False


class CoarseFill(NamedTuple):
    """The completed `core` of one block of a coarser level. It is NaN outside the data."""

    core: Window
    values: Array


@dataclass(frozen=True)
class CoarseSource:
    """A `finer` source, downsampled `by` a factor along each axis.

    A cell gets the mean of its readings if one `can_average` them, and otherwise the largest.
    It reads the finer source in parts, each no larger than the window that was asked for.
    """

    finer: BlockSource
    by: tuple[int, ...]
    can_average: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return _coarser_shape(self.finer.shape, self.by)

    def read(self, window: Window) -> BlockData:
        shape = shape_of(window)
        values, observed, outside = np.empty(shape), np.empty(shape, bool), np.zeros(shape, bool)
        for part in product(*map(_split, window, self.by)):
            fine = finer_window(part, self.by, self.finer.shape)
            data = _downsampled(self.finer.read(fine), self.by, self.can_average)
            at = within(part, window)
            values[at], observed[at] = data.values, data.observed
            outside[at] = False if data.outside is None else data.outside
        return BlockData(values, observed, outside if outside.any() else None)


def factors(grid: BlockGrid) -> tuple[int, ...]:
    """The downsampling factor along each axis."""
    return tuple(_FACTOR if halo else 1 for halo in grid.halos)


def coarser_grid(grid: BlockGrid, by: tuple[int, ...]) -> BlockGrid:
    """The next level's grid. Its blocks are small, since each is read from many finer ones."""
    shape = _coarser_shape(grid.shape, by)
    depth = math.prod(side for side, factor in zip(shape, by, strict=True) if factor == 1)
    return BlockGrid.of(shape, grid.roles, min(grid.entries, _MOST_ENTRIES * depth))


def coarser_window(window: Window, by: tuple[int, ...]) -> Window:
    pairs = zip(window, by, strict=True)
    return tuple(slice(part.start // factor, -(-part.stop // factor)) for part, factor in pairs)


def finer_window(window: Window, by: Sequence[int], shape: tuple[int, ...]) -> Window:
    parts = zip(window, by, shape, strict=True)
    return tuple(slice(part.start * n, min(part.stop * n, side)) for part, n, side in parts)


def hole_extent(core: BlockData, grid: BlockGrid) -> HoleExtent:
    """Bound the size of the holes in a block's core by its cells without an observation."""
    if not any(grid.halos):
        return HoleExtent()
    seen = _observed_locations(core.observed, grid)
    if not seen.any():
        return HoleExtent(math.inf, at_border=True)
    empty = _pooled(seen, [max(round(_CELL * halo), 1) for halo in grid.halos], np.logical_or) == 0
    inner = empty[tuple(slice(1, -1) if halo else slice(None) for halo in grid.halos)]
    levels, at_border = 0, bool(empty.sum() > inner.sum())
    while empty.any() and empty.size > 1:
        levels += 1
        empty = _pooled(empty, factors(grid), np.logical_and)
    return HoleExtent(levels, at_border)


def with_coarse_fill(
    data: BlockData,
    block: Block,
    grid: BlockGrid,
    fills: Sequence[CoarseFill],
    by: tuple[int, ...],
    can_average: bool,
) -> BlockData:
    """A block's padded `data`, with `fills` at the deep entries of holes that leave its core."""
    deep = _deep_entries(data, block, grid)
    if not deep.any():
        return data
    guess = _upsampled(fills, block.padded, by, can_average)
    deep = deep & data.gaps & ~np.isnan(guess)
    return BlockData(np.where(deep, guess, data.values), data.observed | deep, data.outside)


def _deep_entries(data: BlockData, block: Block, grid: BlockGrid) -> Mask:
    seen = _observed_locations(data.observed, grid)
    deep = ~ndimage.maximum_filter(seen, [2 * int(_RIM * halo) + 1 for halo in grid.halos])
    if deep.any():  # a hole that lies within the core concerns no other block
        labels, core = ndimage.label(~seen)[0], within(block.core, block.padded)
        beyond, sides = labels.copy(), zip(core, grid.halos, strict=True)
        beyond[tuple(part if halo else slice(None) for part, halo in sides)] = 0
        deep &= np.isin(labels, np.unique(beyond))
    return np.asarray(deep)


def _observed_locations(observed: Mask, grid: BlockGrid) -> Mask:
    """Whether any entry is observed along the axes without a halo."""
    axes = tuple(axis for axis, halo in enumerate(grid.halos) if not halo)
    return np.asarray(observed.any(axes, keepdims=True)) if axes else observed


def _coarser_shape(shape: tuple[int, ...], by: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-side // factor) for side, factor in zip(shape, by, strict=True))


def _downsampled(data: BlockData, by: tuple[int, ...], can_average: bool) -> BlockData:
    counts = _pooled(data.observed.astype(np.float32), by, np.add)
    outside = None if data.outside is None else _pooled(data.outside, by, np.logical_and)
    if not can_average:
        largest = _pooled(np.where(data.observed, data.values.astype(float), np.nan), by, np.fmax)
        return BlockData(np.nan_to_num(largest), counts > 0, outside)
    totals = _pooled(np.where(data.observed, data.values, 0).astype(float), by, np.add)
    return BlockData(totals / np.maximum(counts, 1), counts > 0, outside)


def _upsampled(
    fills: Sequence[CoarseFill], window: Window, by: tuple[int, ...], can_average: bool
) -> Array:
    """Interpolate `fills` on to a window of the finer level. NaN where there is none."""
    wanted = coarser_window(window, by)
    guess = np.full(shape_of(wanted), np.nan)
    for core, values in fills:
        both = shared(core, wanted)
        guess[within(both, wanted)] = values[within(both, core)]
    for axis, (part, coarse, factor) in enumerate(zip(window, wanted, by, strict=True)):
        positions = (np.arange(part.start, part.stop) + 0.5) / factor - 0.5 - coarse.start
        positions = positions if can_average else np.rint(positions)
        index, weight = np.divmod(positions.clip(0, guess.shape[axis] - 1), 1)
        before, after = (
            guess.take(each.astype(int), axis) for each in (index, index + (weight > 0))
        )
        guess = before + weight.reshape(-1, *[1] * (guess.ndim - 1 - axis)) * (after - before)
    return guess


def _pooled(array: Array, by: Sequence[int], reduce: np.ufunc) -> Array:
    """Reduce each cell of the shape `by` to one entry."""
    for axis, side in enumerate(by):
        lines = np.moveaxis(array, axis, 0)
        total = lines[::side].copy(order="K")
        for offset in range(1, side):
            more = lines[offset::side]
            reduce(total[: len(more)], more, out=total[: len(more)])
        array = np.moveaxis(total, 0, axis)
    return array


def _split(part: slice, count: int) -> list[slice]:
    step = -(-(part.stop - part.start) // count)
    return [slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step)]
