"""MAE, RMSE and MAPE, as series are scored."""

import numpy as np
import pytest

from tnrec import InputError
from tnrec.metrics import UndefinedMetricError, mae, mape, rmse
from tnrec.metrics.scoring import score

NAMES = ["mae", "rmse", "mape"]


def scores(truth, estimate, observed):
    return score(truth, estimate, data_range=10, kind="series", names=NAMES, observed=observed)


def test_the_definitions_hold_for_signed_and_unsigned_data():
    assert mae([-4, 10, 0], [-1, 6, 2]) == 3
    assert rmse(np.uint8([1, 10]), np.uint8([8, 9])) == 5
    assert mape([-4, 10, 0], [-1, 6, 2]) == pytest.approx((75 + 40) / 2)


def test_mape_has_no_value_where_the_reference_is_all_zero():
    with pytest.raises(UndefinedMetricError, match="zero throughout"):
        mape([0, 0], [1, 2])


def test_only_hidden_entries_with_a_true_value_count_and_nothing_is_clipped():
    truth, estimate = [[10, 4], [np.nan, 5]], [[17, 3], [99, 99]]
    found = scores(truth, estimate, np.array([[False, False], [False, True]]))
    assert found.values == pytest.approx({"mae": 4, "rmse": 5, "mape": (70 + 25) / 2})


def test_under_noise_every_entry_counts():
    assert scores([[10, 4]], [[10, 3]], None).values["mae"] == 0.5


def test_with_nothing_to_score_the_reason_is_given():
    found = scores([[1, np.nan]], [[1, 1]], np.array([[True, False]]))
    assert found.values == dict.fromkeys(NAMES)
    assert "no entry with a known value was hidden" in found.reasons["mae"]


@pytest.mark.parametrize("mask", [np.eye(4, 3, dtype=int), np.eye(4, 3, dtype=bool)[:, :, None]])
def test_a_mask_may_be_of_numbers_or_of_pixels(mask):
    truth = np.ones((4, 3, 2))
    estimate = np.where(np.eye(4, 3)[:, :, None], 9, 3 * truth)
    assert scores(truth, estimate, mask).values["mae"] == 2


def test_a_transposed_mask_is_refused():
    with pytest.raises(InputError, match="the mask is 3 x 4 but the data is 4 x 3"):
        scores(np.ones((4, 3)), np.ones((4, 3)), np.eye(3, 4, dtype=bool))
