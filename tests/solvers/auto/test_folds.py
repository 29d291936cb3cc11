import numpy as np
import pytest
from scipy import ndimage

from tnrec.corruption import bayer_mask, hole_mask, sampling_mask, scratch_mask
from tnrec.solvers.auto.folds import folds_like
from tnrec.solvers.auto.gaps import kinds_of_gap, surroundings
from tnrec.solvers.problem import Problem


def kinds(mask):
    return list(kinds_of_gap(np.nonzero(~mask), mask, band=2))


def held_out(mask):
    """The entries that the first fold hides, and how unlike the gaps the folds are."""
    gaps = max(kinds(mask), key=lambda gaps: gaps.members.sum())
    data = np.random.default_rng(0).random(mask.shape) * mask
    folds, mismatch = folds_like(gaps, Problem(data, mask), band=2)
    held = np.zeros_like(mask)
    held[folds[0].hidden] = True
    assert not (held & ~mask).any()
    return held, mismatch


def test_parts_the_gaps_by_kind():
    mask = np.ones((100, 120, 4), bool)
    mask[:, :, 2] = mask[90] = mask[10:40, 10:40] = mask[70, 60:110] = False
    found = [(gaps.kind, gaps.axis, int(gaps.members.sum())) for gaps in kinds(mask)]
    assert found == [
        ("slices", 2, 100 * 120),
        ("slices", 0, 120 * 3),
        ("holes", None, 30 * 30 * 3),
        ("narrow", None, 50 * 3),
    ]


def test_surroundings_count_how_far_a_gap_runs():
    mask = np.ones((50, 50, 1), bool)
    mask[20:23, 25] = False
    down, across, _ = surroundings((np.array([20]), np.array([25]), np.array([0])), mask)
    assert down.tolist() == [0.5, 0.5, 0, 0, 0]
    assert not across.any()


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("whole_pixels", [False, True])
def test_holds_out_a_few_observed_entries_as_they_are_missing(rate, whole_pixels):
    mask = sampling_mask((80, 80, 3), rate, seed=0, whole_pixels=whole_pixels)
    held, mismatch = held_out(mask)
    assert 0.01 < held.sum() / mask.sum() < 0.08
    assert np.array_equal(held.any(axis=2), held.all(axis=2)) == whole_pixels
    assert mismatch < 0.15


def test_holds_out_whole_columns_when_columns_are_missing():
    mask = np.ones((20, 60, 3), bool)
    mask[:, [7, 30]] = False
    held, _ = held_out(mask)
    assert held.any()
    assert np.array_equal(held.any(axis=(0, 2)), held.all(axis=(0, 2)))


@pytest.mark.parametrize("damage", [hole_mask, scratch_mask])
def test_hidden_entries_are_as_far_from_data_as_the_gaps(damage):
    mask = damage((400, 500, 3), seed=0)
    held, _ = held_out(mask)
    real = ndimage.distance_transform_edt(~mask[:, :, 0])[~mask[:, :, 0]]
    hidden = ndimage.distance_transform_edt((held | ~mask)[:, :, 0])[held[:, :, 0]]
    assert hidden.mean() == pytest.approx(real.mean(), rel=0.2)


def test_a_lattice_has_no_fair_test():
    rows = np.indices((60, 60, 3))[0]
    for mask in (bayer_mask(rows.shape), rows % 2 == 0, rows % 3 == 0):
        assert held_out(mask)[1] > 0.4


def test_a_large_picture_is_tested_on_a_small_part():
    held, _ = held_out(sampling_mask((640, 640, 3), 0.5, seed=0))
    assert held.reshape(10, 64, 10, 64, 3).any(axis=(1, 3, 4)).sum() <= 8


@pytest.mark.parametrize(
    ("side", "whole_pixels", "shares"),
    [(200, False, (0, 0.15)), (200, True, (0.8, 1)), (96, False, (0.8, 1))],
)
def test_only_scattered_entries_of_a_large_cube_are_tested_in_sites(side, whole_pixels, shares):
    held, _ = held_out(sampling_mask((side, side, 16), 0.5, seed=0, whole_pixels=whole_pixels))
    cells = held.reshape(side // 8, 8, side // 8, -1).any(axis=(1, 3))
    assert shares[0] < cells.mean() <= shares[1]
