import numpy as np
import pytest
from scipy import ndimage

from tnrec.corruption import bayer_mask, hole_mask, sampling_mask, scratch_mask
from tnrec.solvers.auto.validation import folds_for
from tnrec.solvers.folds import (
    CENSORED,
    UNLIKE,
    GapAxes,
    ValidationFold,
    censored,
    draw_folds,
    group_gaps,
    surroundings,
    why_unlike,
)
from tnrec.solvers.problem import Problem

PICTURE, SERIES = ("row", "column", "band"), ("time", "item", "band")
UNORDERED = ("item", "item", "item")


def kinds(mask):
    return group_gaps(np.nonzero(~mask), mask, GapAxes.of(mask.shape, PICTURE))


def hold_out(mask, layout):
    """The entries that one fold of all the gaps hides."""
    hidden = np.zeros_like(mask)
    for gaps in group_gaps(np.nonzero(~mask), mask, GapAxes.of(mask.shape, layout)):
        hidden[draw_folds(gaps)[0][0].hidden] = True
    return hidden


def held_out(mask):
    """The entries that the first fold of `auto` hides, and how unlike the gaps they are."""
    gaps = max(kinds(mask), key=lambda gaps: gaps.members.sum())
    data = np.random.default_rng(0).random(mask.shape) * mask
    first = folds_for(gaps, Problem(data, mask))[0][0]
    held = np.zeros_like(mask)
    held[first.hidden] = True
    assert not (held & ~mask).any()
    return held, np.abs(surroundings(first.scored, mask & ~held, PICTURE) - gaps.surroundings).max()


def test_parts_the_gaps_by_kind():
    mask = np.ones((100, 120, 4), bool)
    mask[:, :, 2] = mask[90] = mask[10:40, 10:40] = mask[70, 60:110] = False
    found = [(gaps.kind, gaps.axis, int(gaps.members.sum())) for gaps in kinds(mask)]
    assert found == [
        ("slices", 2, 100 * 120),
        ("holes", None, 30 * 30 * 3),
        ("slices", 0, 120 * 3),
        ("narrow", None, 50 * 3),
    ]


def test_surroundings_count_how_far_a_gap_runs():
    mask = np.ones((50, 50, 1), bool)
    mask[20:23, 25] = False
    down, across, _ = surroundings((np.array([20]), np.array([25]), np.array([0])), mask, PICTURE)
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
    held = hold_out(mask, PICTURE)
    real = ndimage.distance_transform_edt(~mask[:, :, 0])[~mask[:, :, 0]]
    hidden = ndimage.distance_transform_edt((held | ~mask)[:, :, 0])[held[:, :, 0]]
    assert hidden.mean() == pytest.approx(real.mean(), rel=0.2)


def test_a_lattice_has_no_fair_test():
    rows = np.indices((60, 60, 3))[0]
    for mask in (bayer_mask(rows.shape), rows % 2 == 0, rows % 3 == 0):
        assert held_out(mask)[1] > 0.4


def test_a_large_picture_is_tested_on_a_small_part():
    held, _ = held_out(sampling_mask((624, 624, 3), 0.5, seed=0))
    assert held.reshape(13, 48, 13, 48, 3).any(axis=(1, 3, 4)).sum() <= 8


@pytest.mark.parametrize(
    ("side", "whole_pixels", "shares"),
    [(200, False, (0, 0.15)), (200, True, (0, 0.15)), (96, False, (0.8, 1))],
)
def test_only_a_large_cube_is_tested_in_patches(side, whole_pixels, shares):
    held, _ = held_out(sampling_mask((side, side, 16), 0.5, seed=0, whole_pixels=whole_pixels))
    cells = held.reshape(side // 8, 8, side // 8, -1).any(axis=(1, 3))
    assert shares[0] < cells.mean() <= shares[1]


def test_a_hole_keeps_the_empty_columns_that_cross_it():
    rows, columns = np.indices((128, 128, 1))[:2]
    mask = np.abs(columns - 48 - rows * 28 / 128) >= 16
    assert not mask.any(axis=0).all()
    assert [gaps.kind for gaps in kinds(mask)] == ["holes"]


def test_the_blend_of_a_hole_fades_along_a_scratch_that_leaves_it():
    mask = np.ones((64, 160, 1), bool)
    mask[16:40, 16:40] = mask[30, 40:150] = False
    holes, _ = kinds(mask)
    fade = holes.fade[np.nonzero(~mask)[0] == 30]
    assert (holes.fade[holes.members] == 1).all()
    assert fade[-1] == 0
    assert np.abs(np.diff(fade)).max() < 0.1


def test_a_cloud_that_cannot_be_shifted_is_borrowed_by_another_date():
    mask = np.ones((40, 40, 20), bool)
    cloud = np.hypot(*np.indices((40, 40)) - 19.5) < 19
    mask[cloud, 3] = False
    hidden = hold_out(mask, ("row", "column", "time"))
    assert np.array_equal(hidden.sum(axis=2), cloud)
    assert (
        why_unlike(np.zeros(mask.shape), mask, np.nonzero(~mask), hidden, ("row", "column", "time"))
        is None
    )


def test_runs_stay_with_their_item_and_spare_its_first_and_last_reading():
    mask = np.ones((300, 4, 1), bool)
    mask[50:60, 1] = mask[200:210, 1] = False
    hidden = hold_out(mask, SERIES)
    assert hidden[1:-1, 1].sum() == hidden.sum() > 50
    assert np.bincount(ndimage.label(hidden)[0].ravel())[1:].min() >= 10


def test_says_why_hidden_entries_are_unlike_the_gaps():
    waves = np.sin(np.arange(600) / 9)[:, None, None] * np.ones((2, 1))

    def why(data, mask, layout):
        return why_unlike(data, mask, np.nonzero(~mask), hold_out(mask, layout), layout)

    assert why(waves, waves < 0.8, SERIES) == why(waves, waves > -0.8, SERIES) == CENSORED
    assert why(waves * (waves < 0.8), waves < 0.8, SERIES) == CENSORED  # though filled badly
    assert why(waves, sampling_mask(waves.shape, 0.8, seed=0), SERIES) is None
    assert why(np.zeros((30, 30, 3)), bayer_mask((30, 30, 3)), PICTURE) == UNLIKE


def test_outages_of_whole_days_are_not_taken_for_clipping():
    steps = np.arange(24 * 40)[:, None, None]
    counts, mask = 1 - np.cos(steps * np.pi / 12) + steps * 1e-5, steps // 24 % 3 != 1
    assert why_unlike(counts, mask, np.nonzero(~mask), hold_out(mask, SERIES), SERIES) != CENSORED


def test_a_lattice_in_unordered_data_has_a_fair_test():
    mask = np.indices((40, 12, 6))[0] % 2 == 0
    assert (
        why_unlike(
            np.zeros(mask.shape), mask, np.nonzero(~mask), hold_out(mask, UNORDERED), UNORDERED
        )
        is None
    )


def test_a_fold_empties_no_slice_of_an_unordered_tensor():
    mask = np.repeat(np.random.default_rng(0).random((60, 12, 1)) < 0.15, 12, axis=2)
    mask = mask[mask.any(axis=(1, 2))]
    (gaps,) = group_gaps(np.nonzero(~mask), mask, GapAxes.of(mask.shape, UNORDERED))
    folds = draw_folds(gaps, 8)[0]
    assert len(folds) > 4
    assert all(fold.training(mask).any(axis=(1, 2)).all() for fold in folds)


def test_an_item_of_many_gaps_keeps_most_of_its_readings():
    mask = np.ones((100, 10, 1), bool)
    mask[:, 3, 0] = np.arange(100) % 8 == 0
    assert 0 < hold_out(mask, SERIES).sum() <= 4


def test_gaps_in_a_rougher_place_than_the_fold_are_that_much_harder():
    data = np.tile(np.random.default_rng(0).normal(size=(50, 50, 1)), (1, 2, 1))
    data[:, 50:] *= 3
    mask = np.ones(data.shape, bool)
    mask[20:26, 72:78] = False
    (gaps,) = kinds(mask)
    beside = np.nonzero(np.roll(~mask, 50, axis=1))
    fold = ValidationFold(beside, beside, np.zeros(36, int))
    assert gaps.difficulty([fold], data * mask) == pytest.approx(9, rel=0.01)


def test_fills_beyond_a_few_readings_are_not_taken_for_clipping():
    truth = np.random.default_rng(0).normal(size=(30, 40, 1))
    mask = np.broadcast_to(np.arange(30)[:, None, None] < 3, truth.shape)
    assert censored(truth, mask, np.nonzero(~mask), 1).mean() < 0.15
