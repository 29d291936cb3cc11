"""Packing the surroundings of gaps into a small image."""

import numpy as np
import pytest

from tnrec.axes import picture_layout
from tnrec.corruption import hole_mask, scratch_mask
from tnrec.solvers.own.atlas import Atlas
from tnrec.solvers.problem import Problem


@pytest.mark.parametrize("band", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_an_atlas_is_small_and_keeps_each_gap_among_its_neighbours(band, seed):
    shape = (601, 803, 2)
    mask = scratch_mask(shape, 3, seed=seed) & hole_mask(shape, 2, seed=seed)
    mask[0, 0] = mask[-1, -1] = False
    numbers = np.arange(mask.size, dtype=float).reshape(shape)
    numbers, mask = np.moveaxis(numbers, 2, band), np.moveaxis(mask, 2, band)
    gaps = np.nonzero(~mask)
    atlas = Atlas.around(Problem(numbers, mask, layout=picture_layout(band)), gaps)

    assert atlas.problem.data.size < 0.5 * numbers.size
    assert not atlas.problem.mask[atlas.places].any()
    padded = np.pad(numbers, 8, "symmetric")
    for move in [(0, 0), (8, 8), (-8, -8), (8, -8)]:
        step = np.insert(move, band, 0)[:, None]
        shown = atlas.problem.data[tuple(atlas.places + step)]
        np.testing.assert_array_equal(shown, padded[tuple(gaps + step + 8)])
