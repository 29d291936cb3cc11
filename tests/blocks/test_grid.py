import math

import numpy as np
import pytest

from tnrec.blocks.grid import BlockGrid, blocks_at_once, grid_for
from tnrec.solvers.registry import find_method
from tnrec.support.windows import shape_of, tiling

LAYOUTS = ["row,column", "band,row,column", "row,column,time", "time,item", "row,column,band,time"]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(3))
def test_cores_cover_each_entry_once(layout, seed):
    random, roles = np.random.default_rng(seed), tuple(layout.split(","))
    longest = {"band": 5, "time": 4000 if "item" in roles else 70}
    shape = tuple(int(random.integers(1, longest.get(role, 260))) for role in roles)
    grid, covered = BlockGrid.of(shape, roles, 20_000), np.zeros(shape, np.uint8)
    for block in grid.blocks:
        covered[block.core] += 1
        assert math.prod(shape_of(block.padded)) <= grid.entries
        assert grid.touching(block.core) == [block]
    assert (covered == 1).all()
    assert [block.number for block in grid.blocks] == list(range(len(grid.blocks)))


def test_blocks_do_not_grow_with_the_data():
    auto, roles = find_method("complete", "auto"), ("row", "column", "band")
    for side in (2000, 20_000, 120_000):
        grid = grid_for((side, side, 31), roles, auto, 2e9)
        assert 1e9 < blocks_at_once(grid, auto, 2e9) * grid.entries * 8 * auto.copies < 2e9


@pytest.mark.parametrize("most", [1, 50, 700, 10_000])
def test_a_tiling_covers_each_entry_once_in_whole_units(most):
    covered = np.zeros((23, 17, 5), int)
    for window in tiling(covered.shape, (4, 3, 5), (1, 0, 2), most):
        covered[window] += 1
        assert covered[window].size <= max(most, 60)
        assert (window[0].start % 4, window[1].start % 3, window[2]) == (0, 0, slice(0, 5))
    assert (covered == 1).all()
