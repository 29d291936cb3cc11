"""What the tasks do. Each solves no more of its block than the damage calls for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..solvers.problem import unobserved_slices
from ..solvers.task import Task
from ..support.arrays import Array, Mask
from ..support.windows import Window, within
from .coarse import Coarser, Fill, coarser_grid, factors, with_deep_entries
from .grid import Block, Grid
from .pieces import Piece, Source
from .plan import Plan, Solved
from .survey import Survey, survey_block

_SURROUNDINGS = 3  # halos on each side of the gaps, as far as the block reaches


@dataclass(frozen=True)
class Job:
    """The data, what is to be done with it, and its blocks."""

    source: Source
    task: Task
    grid: Grid

    @cached_property
    def levels(self) -> list[Grid]:
        """The grids from the finest up to one in which no hole can leave its block."""
        levels, by = [self.grid], factors(self.grid)
        while any(halo and factor > 1 for halo, factor in zip(levels[-1].halos, by, strict=True)):
            levels.append(coarser_grid(levels[-1], by))
        return levels

    def survey(self, block: Block) -> Survey:
        wants_gaps = self.task.method.task == "complete"
        return survey_block(self.grid, block, self.source.read(block.core), wants_gaps)

    def solve(
        self,
        block: Block,
        then: Callable[[Block, Piece, Solved], object],
        plan: Plan,
        *fills: Fill | None,
    ) -> object:
        """Give what `then` makes of the core, as it was read and as it is solved."""
        piece, core = self.source.read(block.padded), within(block.core, block.padded)
        guided, solve = self._guided(0, block, piece, fills), partial(plan.solve, self.task)
        if self.task.method.task == "complete" and self.task.method.is_local:
            return then(block, piece.cut(core), _around_gaps(solve, guided, core, self.grid))
        estimate, foreground, converged = solve(guided)
        if foreground is not None:
            foreground = _core_of_pixels(foreground, estimate.shape, core, self.grid)
        return then(block, piece.cut(core), Solved(estimate[core].copy(), foreground, converged))

    def fill(
        self, level: int, block: Block, survey: Survey | None, plan: Plan, *fills: Fill | None
    ) -> Fill | None:
        """Complete a block of a coarser level, unless the `survey` shows that none needs it."""
        if survey and not survey.has_holes(block, level, level):
            return None
        source, core = self.source, within(block.core, block.padded)
        for _ in range(level):
            source = Coarser(source, factors(self.grid))
        piece = self._guided(level, block, source.read(block.padded), fills)
        solved = _around_gaps(partial(plan.fill, self.task), piece, core, self.levels[level])
        return Fill(block.core, solved.estimate)

    def _guided(
        self, level: int, block: Block, piece: Piece, fills: Sequence[Fill | None]
    ) -> Piece:
        if not (given := [each for each in fills if each]):
            return piece
        return with_deep_entries(piece, block, self.levels[level], given, factors(self.grid))


def _around_gaps(
    solve: Callable[[Piece], Solved], piece: Piece, core: Window, grid: Grid
) -> Solved:
    estimate, converged = piece.values.astype(float), True
    if piece.outside is not None:
        estimate[piece.outside] = np.nan
    if (gaps := piece.cut(core).gaps).any():
        part = _surroundings(gaps, core, estimate.shape, grid)
        estimate[part], _, converged = solve(piece.cut(part))
    return Solved(estimate[core].copy(), None, converged)


def _surroundings(gaps: Mask, core: Window, shape: tuple[int, ...], grid: Grid) -> Window:
    """They start at a multiple of the halo, as blocks do."""
    clear, window = unobserved_slices(gaps), []
    for axis, (part, side, halo) in enumerate(zip(core, shape, grid.halos, strict=True)):
        damaged = part.start + np.delete(np.arange(gaps.shape[axis]), clear.get(axis, []))
        step = halo or side
        first, last = int(damaged[0]) // step, int(damaged[-1]) // step
        stop = min((last + 1 + _SURROUNDINGS) * step, side)
        window.append(slice(max(first - _SURROUNDINGS, 0) * step, stop))
    return tuple(window)


def _core_of_pixels(by_pixel: Array, shape: tuple[int, ...], core: Window, grid: Grid) -> Array:
    """Such an array lacks the band axis, unless the bands were taken for the frames."""
    axes = [axis for axis, role in enumerate(grid.roles) if role != "band" or len(shape) <= 3]
    return by_pixel.reshape([shape[axis] for axis in axes])[tuple(core[a] for a in axes)].copy()
