"""What the tasks do. Each solves no more of its block than the damage calls for."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ..errors import InputError
from ..solvers.problem import Settled, in_unobserved_slices
from ..solvers.registry import DEFAULT_METHOD, find_method
from ..solvers.result import Result
from ..solvers.task import Task, solve_checked
from ..support.arrays import Array
from ..support.windows import Window, placed, shape_of, whole, within
from .coarse import CoarseFill, CoarseSource, coarser_grid, factors, with_coarse_fill
from .grid import Block, BlockData, BlockGrid, BlockSource
from .survey import BlockSurvey, survey_block

_LOCAL = ("foreground", "stripes", "dead_lines", "rare_pixels")  # these name places in the sample
_ON_ALL_LEVELS = ("roles", "never negative", "blends")


class BlockEstimate(NamedTuple):
    """The estimate in the user's units, and any `details["foreground"]`.

    The estimate is NaN outside the data, and in slices that the method cannot recover.
    """

    estimate: Array
    foreground: Array | None = None
    converged: bool = True


@dataclass(frozen=True)
class Calibration:
    """What a solve of the sample has settled, and the `details` that it reported."""

    data_range: float
    middle: float
    settled: dict[str, Any]
    details: dict[str, Any]

    @classmethod
    def of(cls, task: Task, survey: BlockSurvey) -> Self:
        """Solve the survey's sample, on the scale of all the data."""
        if not survey.observed:
            raise InputError(
                "nothing is observed: every entry is NaN or masked. "
                "The mask must be true (non-zero) at the entries that are known."
            )
        if np.isinf([survey.low, survey.high]).any():
            raise InputError(
                "the data is infinite at some of its observed entries; "
                "set them to NaN, or mask them, to have them filled in"
            )
        scale, sample = task.data_range or max(survey.high, -survey.low) or 1.0, survey.sample
        settled, details = Settled(), {}
        if task.method.is_local and sample.observed.any():
            result = _solved(replace(task, data_range=scale), sample, settled)
            details = {name: value for name, value in result.details.items() if name not in _LOCAL}
        values = settled.values | {"never negative": survey.low >= 0}
        # Through JSON, so that a plan that was stored is the same plan.
        return cls.from_json(cls(scale, (survey.low + survey.high) / 2, values, details).to_json())

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda number: number.tolist())

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def solve(self, task: Task, piece: BlockData) -> BlockEstimate:
        """By the task's own method."""
        return self._solve(task, piece, self.settled)

    def fill(self, task: Task, piece: BlockData) -> BlockEstimate:
        """Complete a coarser level, whose scale is its own."""
        filling = replace(task, method=find_method("complete", DEFAULT_METHOD), options={})
        shared = {name: self.settled[name] for name in _ON_ALL_LEVELS if name in self.settled}
        return self._solve(filling, piece, shared)

    def _solve(self, task: Task, piece: BlockData, settled: Mapping[str, Any]) -> BlockEstimate:
        if not piece.observed.any():
            return BlockEstimate(
                np.where(piece.gaps & task.method.interpolates, self.middle, np.nan)
            )
        task = replace(task, data_range=self.data_range)
        result = _solved(task, piece, Settled(dict(settled), binding=True))
        if not task.method.interpolates:
            result.estimate[in_unobserved_slices(piece.observed)] = np.nan
        return BlockEstimate(result.estimate, result.details.get("foreground"), result.converged)


def _solved(task: Task, piece: BlockData, settled: Settled) -> Result:
    return solve_checked(task, piece.values, piece.observed, piece.outside, settled)


_SURROUNDINGS = 3  # halos on each side of the gaps, as far as the block reaches


class SolvedBlock(NamedTuple):
    """A block's `core` as it was read, and what was `solved` in the `window` that may change."""

    block: Block
    core: BlockData
    window: Window
    solved: BlockEstimate


Consumer: TypeAlias = Callable[[SolvedBlock], object]


@dataclass(frozen=True)
class BlockProblem:
    """The data, what is to be done with it, and its blocks."""

    source: BlockSource
    task: Task
    grid: BlockGrid

    @cached_property
    def levels(self) -> list[BlockGrid]:
        """The grids from the finest up to one in which no hole can leave its block."""
        levels, by = [self.grid], factors(self.grid)
        while any(halo and factor > 1 for halo, factor in zip(levels[-1].halos, by, strict=True)):
            levels.append(coarser_grid(levels[-1], by))
        return levels

    def survey(self, block: Block) -> BlockSurvey:
        wants_gaps = self.task.method.task == "complete"
        return survey_block(self.grid, block, self.source.read(block.core), wants_gaps)

    def solve(
        self, block: Block, then: Consumer, plan: Calibration, *fills: CoarseFill | None
    ) -> object:
        """Give what `then` makes of the answer."""
        piece, method = self.source.read(block.padded), self.task.method
        solve, guided = partial(plan.solve, self.task), self._guided(0, block, piece, fills)
        core = kept = within(block.core, block.padded)
        part = whole(piece.values.shape)
        if method.task == "complete":
            kept = _box_of_gaps(piece, core)
            part = _surroundings(kept, part, self.grid) if method.is_local else part
        solved = _solved_at(solve, guided, part, kept, self.grid)
        return then(SolvedBlock(block, piece.cut(core), placed(kept, block.padded), solved))

    def fill(
        self,
        level: int,
        block: Block,
        survey: BlockSurvey | None,
        plan: Calibration,
        *fills: CoarseFill | None,
    ) -> CoarseFill | None:
        """Complete a block of a coarser level, unless the `survey` shows that none needs it."""
        if survey and not survey.has_holes(block, level, level):
            return None
        source, core = self.source, within(block.core, block.padded)
        for _ in range(level):
            source = CoarseSource(source, factors(self.grid))
        piece = self._guided(level, block, source.read(block.padded), fills)
        kept, values = _box_of_gaps(piece, core), as_floats(piece)
        part = _surroundings(kept, whole(values.shape), self.levels[level])
        solved = _solved_at(partial(plan.fill, self.task), piece, part, kept, self.grid)
        values[kept] = solved.estimate
        return CoarseFill(block.core, values[core].copy())

    def _guided(
        self, level: int, block: Block, piece: BlockData, fills: Sequence[CoarseFill | None]
    ) -> BlockData:
        if not (given := [each for each in fills if each]):
            return piece
        return with_coarse_fill(piece, block, self.levels[level], given, factors(self.grid))


def as_floats(piece: BlockData) -> Array:
    """What is observed, and NaN elsewhere."""
    return np.where(piece.observed, piece.values.astype(float), np.nan)


def _solved_at(
    solve: Callable[[BlockData], BlockEstimate],
    piece: BlockData,
    part: Window,
    kept: Window,
    grid: BlockGrid,
) -> BlockEstimate:
    """Solve a `part` of the piece, and cut out what is `kept`."""
    if 0 in shape_of(kept):
        return BlockEstimate(np.empty(shape_of(kept)))
    (estimate, foreground, converged), inner = solve(piece.cut(part)), within(kept, part)
    if foreground is not None:
        foreground = _for_each_entry(foreground, estimate.shape, grid)[inner]
    return BlockEstimate(estimate[inner].copy(), foreground, converged)


def _box_of_gaps(piece: BlockData, core: Window) -> Window:
    """The smallest window that holds all gaps of the core."""
    gaps, box = piece.cut(core).gaps, []
    for axis in range(gaps.ndim):
        damaged = np.flatnonzero(gaps.any(axis=(*range(axis), *range(axis + 1, gaps.ndim))))
        box.append(slice(int(damaged[0]), int(damaged[-1]) + 1) if len(damaged) else slice(0, 0))
    return placed(tuple(box), core)


def _surroundings(box: Window, padded: Window, grid: BlockGrid) -> Window:
    """They start at a multiple of the halo, as blocks do. An axis without one is taken whole."""
    window = []
    for part, limit, halo in zip(box, padded, grid.halos, strict=True):
        step = halo or limit.stop
        first, last = part.start // step - _SURROUNDINGS, (part.stop - 1) // step + _SURROUNDINGS
        window.append(slice(max(first, 0) * step, min((last + 1) * step, limit.stop)))
    return tuple(window)


def _for_each_entry(by_pixel: Array, shape: tuple[int, ...], grid: BlockGrid) -> Array:
    """Such an array lacks the band axis, unless the bands were taken for the frames."""
    sides = zip(shape, grid.roles, strict=True)
    lean = [1 if role == "band" and len(shape) > 3 else side for side, role in sides]
    return np.broadcast_to(by_pixel.reshape(lean), shape)
