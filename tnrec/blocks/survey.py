"""One pass over the data: its range, where it is damaged, and a sample to settle the model on."""

import copy
import hashlib
import math
import zlib
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..axes import is_series
from ..solvers.problem import slices_to_invent, unobserved_slices
from ..support.arrays import Mask
from ..support.windows import Window
from .coarse import HoleExtent, factors, finer_window, hole_extent
from .grid import Block, BlockData, BlockGrid

_PATCHES = 4  # that make the sample, side by side
_SAMPLE_ENTRIES, _SMALLEST_PATCH, _LARGEST_PATCH = 1_000_000, 48, 256
_MIXER = 2654435761  # multiples of it, modulo 2^32, visit the blocks in no pattern


class BlockStatistics(NamedTuple):
    """What the survey keeps of one block."""

    missing: int
    observed: int
    checksum: int
    holes: HoleExtent


class _Patch(NamedTuple):
    """The lower its `rank`, the better it stands for the job."""

    rank: tuple[bool, bool, int]
    piece: BlockData


@dataclass(frozen=True)
class BlockSurvey:
    """Of some blocks, or all: a `BlockStatistics` for each, by number, and the range of what is observed.

    `seen` and `wanted` say, for each slice of each axis, whether it has any such entry.
    """

    grid: BlockGrid
    findings: dict[int, BlockStatistics]
    low: float
    high: float
    tally: Counter[str]
    seen: list[Mask] = field(repr=False)
    wanted: list[Mask] = field(repr=False)
    patches: list[_Patch] = field(repr=False)

    @property
    def missing(self) -> int:
        return sum(each.missing for each in self.findings.values())

    @property
    def observed(self) -> int:
        return sum(each.observed for each in self.findings.values())

    @property
    def digest(self) -> str:
        """It changes with any value or mask."""
        checksums = [self.findings[number].checksum for number in sorted(self.findings)]
        return hashlib.sha256(repr(checksums).encode()).hexdigest()

    @property
    def empty_slices(self) -> dict[int, list[int]]:
        """For each axis that has any, the slices with gaps and no observation."""
        empty = (np.flatnonzero(a & ~b) for a, b in zip(self.wanted, self.seen, strict=True))
        return {axis: slices.tolist() for axis, slices in enumerate(empty) if len(slices)}

    def has_holes(self, block: Block, level: int, needing: int) -> bool:
        """Whether any hole under a block of this `level` may be `needing` that level's answer."""
        by = [factor**level for factor in factors(self.grid)]
        under = self.grid.touching(finer_window(block.padded, by, self.grid.shape))
        holes = (self.findings[each.number].holes for each in under)
        return any(each.levels >= needing and (needing > 1 or each.at_border) for each in holes)

    @property
    def sample(self) -> BlockData:
        """Patches side by side, so that a fault of a sensor's column runs through its patch."""
        axis = max(_patch_axes(self.grid), key=lambda axis: self.grid.roles[axis] == "column")
        shape = self.patches[0].piece.values.shape
        pieces = [each.piece for each in self.patches if each.piece.values.shape == shape]
        pieces = [each for each in pieces if each.observed.any()] or pieces
        parts = zip(*((each.values, each.observed, each.gaps) for each in pieces), strict=True)
        values, observed, gaps = (np.concatenate(part, axis) for part in parts)
        outside = ~observed & ~gaps
        return BlockData(values, observed, outside if outside.any() else None)


def survey_block(grid: BlockGrid, block: Block, piece: BlockData, wants_gaps: bool) -> BlockSurvey:
    """Look at the `piece` that is this block's core. Completion `wants_gaps` in its sample."""
    observed = int(np.count_nonzero(piece.observed))
    is_whole = observed == piece.observed.size
    known = piece.values if is_whole else piece.values[piece.observed]
    low, high = (float(known.min()), float(known.max())) if observed else (math.inf, -math.inf)
    checksum = zlib.crc32(np.ascontiguousarray(piece.values).data)
    seen, wanted = ([np.zeros(side, bool) for side in grid.shape] for _ in range(2))
    for along, part in zip(seen, block.core, strict=True):
        along[part] = True
    finding, centre = BlockStatistics(0, observed, checksum, HoleExtent()), None
    if not is_whole:
        gaps = piece.gaps
        checksum = zlib.crc32(np.packbits([piece.observed, gaps]).data, checksum)
        finding = BlockStatistics(
            int(np.count_nonzero(gaps)), observed, checksum, hole_extent(piece, grid)
        )
        for axis, empty in unobserved_slices(piece.observed).items():
            seen[axis][block.core[axis]][empty] = False
        for axis, empty in slices_to_invent(piece.observed, piece.outside).items():
            wanted[axis][block.core[axis]][empty] = True
        centre = _amid(gaps if finding.missing and wants_gaps else piece.observed)

    window = _patch_around(centre or tuple(side // 2 for side in piece.values.shape), piece, grid)
    patch = copy.deepcopy(piece.cut(window))  # a view would keep all of the block
    is_poor = low >= high or not patch.observed.any() or (wants_gaps and not finding.missing)
    is_small = patch.values.shape != _patch_shape(grid)
    rank = (is_poor, is_small, (block.number + 1) * _MIXER % 2**32)
    findings, tally = {block.number: finding}, Counter(piece.tally)
    return BlockSurvey(grid, findings, low, high, tally, seen, wanted, [_Patch(rank, patch)])


def merged(*surveys: BlockSurvey) -> BlockSurvey:
    """The same in any order and grouping."""
    patches = sorted((patch for each in surveys for patch in each.patches), key=lambda p: p.rank)
    best = patches[: _patch_count(surveys[0].grid)]
    return BlockSurvey(
        surveys[0].grid,
        {number: finding for each in surveys for number, finding in each.findings.items()},
        min(each.low for each in surveys),
        max(each.high for each in surveys),
        sum((each.tally for each in surveys), Counter()),
        [np.any(along, axis=0) for along in zip(*(each.seen for each in surveys), strict=True)],
        [np.any(along, axis=0) for along in zip(*(each.wanted for each in surveys), strict=True)],
        [each for each in best if each.rank[:2] == best[0].rank[:2]],
    )


def _amid(marked: Mask) -> tuple[int, ...]:
    """The first marked entry of the middle one of the slices that have any."""
    slices = np.flatnonzero(marked.reshape(len(marked), -1).any(axis=1))
    middle = int(slices[len(slices) // 2]) if len(slices) else 0
    return (middle, *map(int, np.unravel_index(marked[middle].argmax(), marked.shape[1:])))


def _patch_count(grid: BlockGrid) -> int:
    """Stretches of a series, end to end, would break its cycles."""
    return 1 if is_series(grid.roles) else _PATCHES


def _patch_axes(grid: BlockGrid) -> list[int]:
    """Those along which a patch is only a part of a block: the plane, or else the longest."""
    plane = [axis for axis, role in enumerate(grid.roles) if role in ("row", "column")]
    return plane if len(plane) == 2 else [int(np.argmax(grid.core_shape))]


def _patch_shape(grid: BlockGrid) -> tuple[int, ...]:
    axes, core = _patch_axes(grid), grid.core_shape
    depth = math.prod(side for axis, side in enumerate(core) if axis not in axes)
    most = min(_SAMPLE_ENTRIES, grid.entries) // _patch_count(grid) / depth
    side = max(int(min(most, _LARGEST_PATCH**2) ** (1 / len(axes))), _SMALLEST_PATCH)
    return tuple(min(side, length) if axis in axes else length for axis, length in enumerate(core))


def _patch_around(centre: tuple[int, ...], piece: BlockData, grid: BlockGrid) -> Window:
    sides = zip(centre, _patch_shape(grid), piece.values.shape, strict=True)
    starts = ((max(min(at - side // 2, length - side), 0), side) for at, side, length in sides)
    return tuple(slice(start, start + side) for start, side in starts)
