"""Cut the data into overlapping blocks that fit in memory.

An unfinished restore resumes only on the same grid, so a change to a constant here discards it.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Protocol, Self

from ..axes import Layout, is_series
from ..solvers.footprint import copies_for
from ..solvers.registry import Method
from ..support.arrays import Array, Mask
from ..support.limits import BLOCKS, ENTRIES
from ..support.memory import free_memory, require_memory
from ..support.windows import Window, whole
from ..support.wording import counted, describe_shape


class _AxisRule(NamedTuple):
    """How an axis is cut: the overlap on each side, the shortest core, and a core's granularity."""

    halo: int
    least: int
    unit: int


# Cores of 24 n pixels keep the windows of `tiled` where they would be in the whole picture.
_PLANE_RULE = _AxisRule(halo=24, least=48, unit=24)
_RULES = {
    "row": _PLANE_RULE,
    "column": _PLANE_RULE,
    "depth": _AxisRule(halo=8, least=16, unit=8),
    "time": _AxisRule(halo=8, least=24, unit=8),
    "item": _AxisRule(halo=0, least=64, unit=1),
    "band": _AxisRule(halo=0, least=64, unit=1),
}
_SERIES_RULE = _AxisRule(halo=192, least=768, unit=24)  # a block should span many cycles
_MOST_BANDS = 450  # of an imaging spectrometer

_OVERHEAD = 400e6  # bytes that Python, the libraries and their buffers take
_SHARE_BESIDE_BLOCKS, _LEAST_ROOM = 1 / 8, 64e6  # of the memory, and in bytes
_SPARE_COPIES = 6  # beyond the method's own: the block as it was read, its masks, and its result
_AMPLE_ENTRIES, _AMPLE_PIXELS = 4e6, 240**2  # larger blocks would save little on their halos


class BlockData(NamedTuple):
    """A window of the data, in its stored type. Entries `outside` the data are not `observed`."""

    values: Array
    observed: Mask
    outside: Mask | None = None

    @property
    def gaps(self) -> Mask:
        """The entries that are to be filled."""
        return ~self.observed if self.outside is None else ~(self.observed | self.outside)

    def cut(self, window: Window) -> "BlockData":
        outside = None if self.outside is None else self.outside[window]
        return BlockData(self.values[window], self.observed[window], outside)


class BlockSource(Protocol):
    """Data that can be read a window at a time, from any thread or process."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, window: Window) -> BlockData: ...


@dataclass(frozen=True)
class Block:
    """A block is solved on its `padded` window, and only the result on its `core` is kept.

    `position` is its index along each axis of the grid, and `number` the flat index.
    """

    number: int
    position: tuple[int, ...]
    core: Window
    padded: Window


@dataclass(frozen=True)
class BlockGrid:
    """Cores of `core_shape`, each padded with a halo. The last core along an axis may differ."""

    shape: tuple[int, ...]
    roles: Layout
    core_shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], roles: Layout, most_entries: float) -> Self:
        """The fewest blocks of at most `most_entries`. Bands and items are cut last."""
        ENTRIES.check(math.prod(shape))
        rules, counts = _rules(roles), [1] * len(shape)
        grid = cls(shape, roles, shape)
        while grid.entries > most_entries:
            priorities = {
                axis: (rule.halo > 0, core / rule.least)
                for axis, (core, rule) in enumerate(zip(grid.core_shape, rules, strict=True))
                if core > rule.least and shape[axis] >= 2 * rule.least
            }
            if not priorities:
                break
            axis = max(priorities, key=priorities.__getitem__)
            counts[axis] += 1 + counts[axis] // 16
            grid = cls(shape, roles, tuple(map(_core_length, shape, counts, rules)))
        BLOCKS.check(math.prod(map(len, grid._starts)))
        return grid

    @property
    def halos(self) -> tuple[int, ...]:
        """The overlap along each axis: zero if the axis is not cut, or has no order."""
        sides = zip(self.shape, self.core_shape, _rules(self.roles), strict=True)
        return tuple(rule.halo if core < side else 0 for side, core, rule in sides)

    @property
    def entries(self) -> int:
        """The size of the largest block, with its halo."""
        sides = zip(self.shape, self.core_shape, self.halos, strict=True)
        return math.prod(min(side, core + 2 * halo) for side, core, halo in sides)

    @cached_property
    def bounds(self) -> tuple[list[int], ...]:
        """Along each axis, where the cores start, and where the last one stops."""
        return tuple([*starts, side] for starts, side in zip(self._starts, self.shape, strict=True))

    @cached_property
    def blocks(self) -> list[Block]:
        return self.touching(whole(self.shape))

    def touching(self, window: Window) -> list[Block]:
        """The blocks whose cores intersect the window."""
        spans = (
            range(bisect_right(ends, part.start) - 1, bisect_left(ends, min(part.stop, ends[-1])))
            for ends, part in zip(self.bounds, window, strict=True)
        )
        return [self._block_at(position) for position in product(*spans)]

    def describe(self) -> str:
        return f"{counted(len(self.blocks), 'block')} of {describe_shape(self.core_shape)}"

    @property
    def _starts(self) -> list[range]:
        sides = zip(self.shape, self.core_shape, self.halos, strict=True)
        # A remainder narrower than the halo joins its neighbour, whose halo would cover it anyway.
        return [range(0, side - halo, core) for side, core, halo in sides]

    def _block_at(self, position: tuple[int, ...]) -> Block:
        number, core, padded = 0, [], []
        for index, ends, halo in zip(position, self.bounds, self.halos, strict=True):
            number = number * (len(ends) - 1) + index
            core.append(slice(ends[index], ends[index + 1]))
            padded.append(slice(max(ends[index] - halo, 0), min(ends[index + 1] + halo, ends[-1])))
        return Block(number, position, tuple(core), tuple(padded))


def assumed_roles(shape: tuple[int, ...]) -> Layout:
    """Roles for cutting data without a layout: pictures, with the shortest axis as bands."""
    roles = [["time"], ["row", "column"]][len(shape) > 1]
    if len(shape) == 3:
        third = "band" if min(shape) <= _MOST_BANDS else "depth"
        roles.insert(2 - shape[::-1].index(min(shape)), third)
    return tuple(roles)


def _rules(roles: Layout) -> list[_AxisRule]:
    return [_SERIES_RULE if role == "time" and is_series(roles) else _RULES[role] for role in roles]


def _core_length(side: int, count: int, rule: _AxisRule) -> int:
    if count == 1:
        return side
    return max(math.ceil(side / count / rule.unit) * rule.unit, rule.least)


# Fitting blocks into memory. `memory` is a limit in bytes, or `None` for what is free.


def grid_for(
    shape: tuple[int, ...], roles: Layout, method: Method, memory: float | None
) -> BlockGrid:
    """A grid of which two blocks of a picture fit in `memory`, if blocks can be that small."""
    bands = shape[roles.index("band")] if "band" in roles else 1
    ample = max(_AMPLE_ENTRIES, _AMPLE_PIXELS * bands)
    grid = BlockGrid.of(shape, roles, min(_most_entries(method, memory), ample))
    require_memory(
        bytes_for_a_block(grid, method),
        f"even a block of {describe_shape(grid.core_shape)}",
        "Free some memory, or ask for smaller blocks with a lower limit.",
    )
    return grid


def room_within(memory: float | None) -> float:
    """The bytes for what is held beside the blocks: a file's caches, or a mask of all the data."""
    return max(_SHARE_BESIDE_BLOCKS * (memory or free_memory()), _LEAST_ROOM)


def bytes_for_a_block(grid: BlockGrid, method: Method) -> float:
    return grid.entries * _bytes_per_entry(copies_for(method, grid.roles))


def is_one_block(entries: int, method: Method, memory: float | None) -> bool:
    return entries <= min(_most_entries(method, memory), _AMPLE_ENTRIES)


def blocks_at_once(grid: BlockGrid, method: Method, memory: float | None) -> int:
    """How many blocks can be solved in parallel."""
    return max(int(_budget(memory) / bytes_for_a_block(grid, method)), 1)


def _most_entries(method: Method, memory: float | None) -> float:
    """The limit on a block's size. It ignores the layout, so that released grids do not change."""
    return _budget(memory) / 2 / _bytes_per_entry(method.copies)


def _budget(memory: float | None) -> float:
    """The bytes for blocks. Free memory is rounded down, so that a rerun gets the same grid."""
    memory = memory or 2 ** math.floor(math.log2(free_memory() + 1))
    return max(memory - _OVERHEAD, memory / 2)


def _bytes_per_entry(copies: float) -> float:
    return 8 * (copies + _SPARE_COPIES)
