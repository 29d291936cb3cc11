"""How large blocks may be, and how many may be solved at once, in so much memory."""

import math

from ..axes import Layout
from ..solvers.footprint import copies_for
from ..solvers.registry import Method
from ..support.memory import free_memory, require_memory
from ..support.wording import describe_shape
from .grid import Grid

_OVERHEAD = 400e6  # bytes that Python, the libraries and their buffers take
_SPARE_COPIES = 6  # beside the method's own: the piece as it was read, its masks, and the answer
_AMPLE_ENTRIES, _AMPLE_PIXELS = 4e6, 240**2  # larger blocks would save little on their halos


def grid_for(shape: tuple[int, ...], roles: Layout, method: Method, memory: float | None) -> Grid:
    """Two blocks of a picture fit in the `memory`, or else in what is free, if any are so small."""
    bands = shape[roles.index("band")] if "band" in roles else 1
    ample = max(_AMPLE_ENTRIES, _AMPLE_PIXELS * bands)
    grid = Grid.of(shape, roles, min(_most_entries(method, memory), ample))
    require_memory(
        bytes_for_a_block(grid, method),
        f"even a block of {describe_shape(grid.core_shape)}",
        "Free some memory, or ask for smaller blocks with a lower limit.",
    )
    return grid


def bytes_for_a_block(grid: Grid, method: Method) -> float:
    return grid.entries * _bytes_per_entry(copies_for(method, grid.roles))


def is_one_block(entries: int, method: Method, memory: float | None) -> bool:
    return entries <= min(_most_entries(method, memory), _AMPLE_ENTRIES)


def blocks_at_once(grid: Grid, method: Method, memory: float | None) -> int:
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
