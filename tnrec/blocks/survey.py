"""One pass over the blocks: the data's range, where its gaps are, and a sample for calibration."""

import copy
import hashlib
import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..axes import PLANE, is_series
from ..support.arrays import Mask
from ..support.windows import Window, placed, shared, whole
from .coarse import HoleExtent, factors, finer_window, hole_extent
from .grid import Block, BlockData, BlockGrid

_PATCHES = 4  # in the sample
_SAMPLE_ENTRIES, _SMALLEST_PATCH, _LARGEST_PATCH = 1_000_000, 48, 256
_HASH_MULTIPLIER = 2654435761  # Knuth's multiplicative hash orders the blocks pseudo-randomly


class BlockStatistics(NamedTuple):
    """What the survey keeps of one block's core."""

    gaps: int
    observed: int
    checksum: int
    holes: HoleExtent


class _SamplePatch(NamedTuple):
    """A candidate for the sample. Those with the lowest `rank` are taken."""

    rank: tuple[bool, bool, int]
    data: BlockData
    window: Window


@dataclass(frozen=True)
class BlockSurvey:
    """The survey of some blocks, or of all.

    Attributes
    ----------
    statistics
        For each block, by its number.
    low, high
        The range of the observed values.
    """

    grid: BlockGrid
    statistics: dict[int, BlockStatistics]
    low: float
    high: float
    patches: list[_SamplePatch] = field(repr=False)

    @property
    def observed(self) -> int:
        return sum(each.observed for each in self.statistics.values())

    @property
    def digest(self) -> str:
        """A hash of all values and masks."""
        checksums = [self.statistics[number].checksum for number in sorted(self.statistics)]
        return hashlib.sha256(repr(checksums).encode()).hexdigest()

    @property
    def sample(self) -> BlockData:
        """The patches, side by side, so that a faulty sensor column spans the sample's height."""
        axis = max(_patch_axes(self.grid), key=lambda axis: self.grid.roles[axis] == "column")
        shape = self.patches[0].data.values.shape
        patches = [each.data for each in self.patches if each.data.values.shape == shape]
        patches = [each for each in patches if each.observed.any()] or patches
        parts = zip(*((each.values, each.observed, each.gaps) for each in patches), strict=True)
        values, observed, gaps = (np.concatenate(part, axis) for part in parts)
        outside = ~observed & ~gaps
        return BlockData(values, observed, outside if outside.any() else None)

    @property
    def sample_slices(self) -> dict[int, slice]:
        """Where the sample lies in the data, along the axes on which all its patches agree."""
        first, *others = (each.window for each in self.patches)
        joined = _patch_axes(self.grid) if others else []
        return {
            axis: part
            for axis, part in enumerate(first)
            if axis not in joined and all(each[axis] == part for each in others)
        }

    @property
    def representative_block(self) -> Block:
        """The block that has most of both gaps and observations."""

        def balance(block: Block) -> tuple[int, int]:
            own = self.statistics[block.number]
            return min(own.gaps, own.observed), own.observed

        return max(self.grid.blocks, key=balance)

    def has_holes(self, block: Block, level: int, needing: int) -> bool:
        """Whether a hole under a block of this `level` may need the fill of level `needing`."""
        by = [factor**level for factor in factors(self.grid)]
        under = self.grid.touching(finer_window(block.padded, by, self.grid.shape))
        holes = (self.statistics[each.number].holes for each in under)
        return any(each.levels >= needing and (needing > 1 or each.at_border) for each in holes)


def survey_block(grid: BlockGrid, block: Block, core: BlockData, wants_gaps: bool) -> BlockSurvey:
    """Survey one block, given its core. Completion `wants_gaps` in its sample."""
    observed = int(np.count_nonzero(core.observed))
    is_complete = observed == core.observed.size
    known = core.values if is_complete else core.values[core.observed]
    low, high = (float(known.min()), float(known.max())) if observed else (math.inf, -math.inf)
    checksum = zlib.crc32(np.ascontiguousarray(core.values).data)
    gap_count, holes, centre = 0, HoleExtent(), tuple(side // 2 for side in core.values.shape)
    if not is_complete:
        gaps = core.gaps
        checksum = zlib.crc32(np.packbits([core.observed, gaps]).data, checksum)
        gap_count, holes = int(np.count_nonzero(gaps)), hole_extent(core, grid)
        centre = _central_entry(gaps if gap_count and wants_gaps else core.observed)

    # Copied, since a view would keep the whole block in memory.
    patch = copy.deepcopy(core.cut(window := _patch_around(centre, core.values.shape, grid)))
    is_poor = low >= high or not patch.observed.any() or (wants_gaps and not gap_count)
    is_small = patch.values.shape != _patch_shape(grid)
    rank = (is_poor, is_small, (block.number + 1) * _HASH_MULTIPLIER % 2**32)
    statistics = {block.number: BlockStatistics(gap_count, observed, checksum, holes)}
    candidate = _SamplePatch(rank, patch, placed(window, block.core))
    return BlockSurvey(grid, statistics, low, high, [candidate])


def merge_block_surveys(*surveys: BlockSurvey) -> BlockSurvey:
    """The result does not depend on the order or the grouping of the merges."""
    patches = sorted((patch for each in surveys for patch in each.patches), key=lambda p: p.rank)
    best = patches[: _patch_count(surveys[0].grid)]
    return BlockSurvey(
        surveys[0].grid,
        {number: own for each in surveys for number, own in each.statistics.items()},
        min(each.low for each in surveys),
        max(each.high for each in surveys),
        [each for each in best if each.rank[:2] == best[0].rank[:2]],
    )


def _central_entry(marked: Mask) -> tuple[int, ...]:
    """Among the slices of axis 0 that have marks, the first marked entry of the middle one."""
    slices = np.flatnonzero(marked.reshape(len(marked), -1).any(axis=1))
    middle = int(slices[len(slices) // 2]) if len(slices) else 0
    return (middle, *map(int, np.unravel_index(marked[middle].argmax(), marked.shape[1:])))


def _patch_count(grid: BlockGrid) -> int:
    """A series gets one patch, since joining several would break its cycles."""
    return 1 if is_series(grid.roles) else _PATCHES


def _patch_axes(grid: BlockGrid) -> list[int]:
    """The axes along which a patch is cut from a block: rows and columns, or else the longest."""
    plane = [axis for axis, role in enumerate(grid.roles) if role in PLANE]
    return plane if len(plane) == 2 else [int(np.argmax(grid.core_shape))]


def _patch_shape(grid: BlockGrid) -> tuple[int, ...]:
    axes, core = _patch_axes(grid), grid.core_shape
    depth = math.prod(side for axis, side in enumerate(core) if axis not in axes)
    most = min(_SAMPLE_ENTRIES, grid.entries) // _patch_count(grid) / depth
    side = max(int(min(most, _LARGEST_PATCH**2) ** (1 / len(axes))), _SMALLEST_PATCH)
    return tuple(min(side, length) if axis in axes else length for axis, length in enumerate(core))


def _patch_around(centre: tuple[int, ...], shape: tuple[int, ...], grid: BlockGrid) -> Window:
    sides = zip(centre, _patch_shape(grid), shape, strict=True)
    starts = ((max(min(at - side // 2, length - side), 0), side) for at, side, length in sides)
    return shared(tuple(slice(start, start + side) for start, side in starts), whole(shape))
