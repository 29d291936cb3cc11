"""Cut the data into blocks that overlap."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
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
from ..support.wording import describe_shape


class BlockData(NamedTuple):
    """Values in their stored type. Entries that are `outside` the data are not `observed`.

    `tally` is whatever the source has counted in it, which a survey sums up.
    """

    values: Array
    observed: Mask
    outside: Mask | None = None
    tally: Mapping[str, int] | None = None

    @property
    def gaps(self) -> Mask:
        """The entries that are to be filled."""
        return ~self.observed if self.outside is None else ~(self.observed | self.outside)

    def cut(self, window: Window) -> "BlockData":
        outside = None if self.outside is None else self.outside[window]
        return BlockData(self.values[window], self.observed[window], outside)


class BlockSource(Protocol):
    """Data that is read a window at a time, from any thread or process."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, window: Window) -> BlockData: ...


class _Cutting(NamedTuple):
    """Along one axis: the overlap on each side, the shortest core, and the step between cores."""

    halo: int
    least: int
    unit: int


# Cores of 24 n pixels keep the windows of `tiled` where they would be in the whole picture.
_PLANE = _Cutting(halo=24, least=48, unit=24)
_CUTTINGS = {
    "row": _PLANE,
    "column": _PLANE,
    "depth": _Cutting(halo=8, least=16, unit=8),
    "time": _Cutting(halo=8, least=24, unit=8),
    "item": _Cutting(halo=0, least=64, unit=1),
    "band": _Cutting(halo=0, least=64, unit=1),
}
_SERIES = _Cutting(halo=192, least=768, unit=24)  # a block should span many cycles
_MOST_BANDS = 450  # of an imaging spectrometer


@dataclass(frozen=True)
class Block:
    """A block is solved on its `padded` window, and answers for its `core`."""

    number: int
    place: tuple[int, ...]
    core: Window
    padded: Window


@dataclass(frozen=True)
class BlockGrid:
    """Cores of `core_shape`, each with a halo of its neighbours' entries. The last ones differ."""

    shape: tuple[int, ...]
    roles: Layout
    core_shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], roles: Layout, most_entries: float) -> Self:
        """The fewest blocks of at most so many entries. Bands and items are cut only if need be."""
        ENTRIES.check(math.prod(shape))
        cuttings, counts = _cuttings(roles), [1] * len(shape)
        grid = cls(shape, roles, shape)
        while grid.entries > most_entries:
            room = {
                axis: (cutting.halo > 0, core / cutting.least)
                for axis, (core, cutting) in enumerate(zip(grid.core_shape, cuttings, strict=True))
                if core > cutting.least and shape[axis] >= 2 * cutting.least
            }
            if not room:
                break
            axis = max(room, key=room.__getitem__)
            counts[axis] += 1 + counts[axis] // 16
            grid = cls(shape, roles, tuple(map(_core, shape, counts, cuttings)))
        BLOCKS.check(math.prod(map(len, grid._starts)))
        return grid

    @property
    def halos(self) -> tuple[int, ...]:
        """Zero along the axes that are not cut, or have no order."""
        sides = zip(self.shape, self.core_shape, _cuttings(self.roles), strict=True)
        return tuple(cutting.halo if core < side else 0 for side, core, cutting in sides)

    @property
    def entries(self) -> int:
        """The size of the largest block, with its halo."""
        sides = zip(self.shape, self.core_shape, self.halos, strict=True)
        return math.prod(min(side, core + 2 * halo) for side, core, halo in sides)

    @cached_property
    def bounds(self) -> tuple[list[int], ...]:
        """Along each axis, where the cores start, and where the last one stops."""
        return tuple([*starts, side] for starts, side in zip(self._starts, self.shape, strict=True))

    @property
    def _starts(self) -> list[range]:
        sides = zip(self.shape, self.core_shape, self.halos, strict=True)
        # A rest that is narrower than a halo joins its neighbour, whose halo would hold it anyway.
        return [range(0, side - halo, core) for side, core, halo in sides]

    @cached_property
    def blocks(self) -> list[Block]:
        return self.touching(whole(self.shape))

    def touching(self, window: Window) -> list[Block]:
        """The blocks whose cores share entries with the window."""
        spans = (
            range(bisect_right(ends, part.start) - 1, bisect_left(ends, min(part.stop, ends[-1])))
            for ends, part in zip(self.bounds, window, strict=True)
        )
        return [self._block_at(place) for place in product(*spans)]

    def describe(self) -> str:
        count = len(self.blocks)
        return f"{count:,} block{'s' * (count > 1)} of {describe_shape(self.core_shape)}"

    def _block_at(self, place: tuple[int, ...]) -> Block:
        number, core, padded = 0, [], []
        for index, ends, halo in zip(place, self.bounds, self.halos, strict=True):
            number = number * (len(ends) - 1) + index
            core.append(slice(ends[index], ends[index + 1]))
            padded.append(slice(max(ends[index] - halo, 0), min(ends[index + 1] + halo, ends[-1])))
        return Block(number, place, tuple(core), tuple(padded))


def assumed_roles(shape: tuple[int, ...]) -> Layout:
    """How to cut data without a layout: as pictures, with their bands along the shortest axis."""
    roles = [["time"], ["row", "column"]][len(shape) > 1]
    if len(shape) == 3:
        third = "band" if min(shape) <= _MOST_BANDS else "depth"
        roles.insert(2 - shape[::-1].index(min(shape)), third)
    return tuple(roles)


def _cuttings(roles: Layout) -> list[_Cutting]:
    return [_SERIES if role == "time" and is_series(roles) else _CUTTINGS[role] for role in roles]


def _core(side: int, count: int, cutting: _Cutting) -> int:
    if count == 1:
        return side
    return max(math.ceil(side / count / cutting.unit) * cutting.unit, cutting.least)


_OVERHEAD = 400e6  # bytes that Python, the libraries and their buffers take
_SPARE_COPIES = 6  # beside the method's own: the piece as it was read, its masks, and the answer
_AMPLE_ENTRIES, _AMPLE_PIXELS = 4e6, 240**2  # larger blocks would save little on their halos


def grid_for(
    shape: tuple[int, ...], roles: Layout, method: Method, memory: float | None
) -> BlockGrid:
    """Two blocks of a picture fit in the `memory`, or else in what is free, if any are so small."""
    bands = shape[roles.index("band")] if "band" in roles else 1
    ample = max(_AMPLE_ENTRIES, _AMPLE_PIXELS * bands)
    grid = BlockGrid.of(shape, roles, min(_most_entries(method, memory), ample))
    require_memory(
        bytes_for_a_block(grid, method),
        f"even a block of {describe_shape(grid.core_shape)}",
        "Free some memory, or ask for smaller blocks with a lower limit.",
    )
    return grid


def bytes_for_a_block(grid: BlockGrid, method: Method) -> float:
    return grid.entries * _bytes_per_entry(copies_for(method, grid.roles))


def is_one_block(entries: int, method: Method, memory: float | None) -> bool:
    return entries <= min(_most_entries(method, memory), _AMPLE_ENTRIES)


def blocks_at_once(grid: BlockGrid, method: Method, memory: float | None) -> int:
    return max(int(_budget(memory) / bytes_for_a_block(grid, method)), 1)


def _most_entries(method: Method, memory: float | None) -> float:
    """The same for any kind of data, since unfinished restores go on only in the same blocks."""
    return _budget(memory) / 2 / _bytes_per_entry(method.copies)


def _budget(memory: float | None) -> float:
    """The bytes for blocks. What is free is rounded down, so that a second run cuts alike."""
    memory = memory or 2 ** math.floor(math.log2(free_memory() + 1))
    return max(memory - _OVERHEAD, memory / 2)


def _bytes_per_entry(copies: float) -> float:
    return 8 * (copies + _SPARE_COPIES)
