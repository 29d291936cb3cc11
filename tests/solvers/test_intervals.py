"""`quantiles=`, against noise whose distribution is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import tnrec
from tnrec.metrics import coverage, mae

ENDS = (0.05, 0.95)
NORMAL = 1.645  # the 95% quantile

pytestmark = pytest.mark.filterwarnings(
    "ignore::tnrec.UnobservedWarning", "error:the intervals cannot be trusted"
)


def zeros(data, mask):
    return data


def column_means(data, mask):
    return np.where(mask, data, data.sum(axis=0) / mask.sum(axis=0))


def interpolate(data, mask):
    steps = np.arange(len(data))
    columns = [np.interp(steps, steps[m], x[m]) for x, m in zip(data.T, mask.T, strict=True)]
    return np.transpose(columns)


def scattered(shape, observed=0.7):
    return np.random.default_rng(1).random(shape) < observed


def widths(result):
    return result.quantiles[-1] - result.quantiles[0]


def test_the_width_follows_the_local_noise():
    deviation = np.where(np.arange(160) < 80, 1.0, 10.0) * np.ones((120, 1))
    truth, mask = np.random.default_rng(0).normal(0, deviation), scattered((120, 160))
    result = tnrec.complete(truth, mask, method=zeros, layout="row,column", quantiles=ENDS)
    for side in 1, 10:
        gaps = ~mask & (deviation == side)
        assert np.median(widths(result)[gaps]) == pytest.approx(2 * NORMAL * side, rel=0.15)
        assert coverage(truth[gaps], *result.quantiles[:, gaps]) == pytest.approx(0.9, abs=0.04)


def test_each_column_has_its_own_units_and_skewed_errors_a_skewed_interval():
    units = np.array([1e-3, 1, 1e6])
    truth, mask = np.random.default_rng(0).exponential(units, (4000, 3)), scattered((4000, 3))
    result = tnrec.complete(truth, mask, method=column_means, quantiles=(0.95, 0.5, 0.25))
    found = np.nanmedian(np.where(mask, np.nan, result.quantiles), axis=1) / units
    assert_allclose(found, -np.log([[0.05], [0.5], [0.75]]) * np.ones(3), rtol=0.2)


def test_a_random_walk_is_least_certain_far_from_data_in_whatever_order_its_rows_come():
    random = np.random.default_rng(0)
    truth = random.normal(size=(3000, 4)).cumsum(axis=0)
    mask = (random.random((200, 4)) < 0.85).repeat(15, axis=0)
    result = tnrec.complete(truth, mask, method=interpolate, layout="time,item", quantiles=ENDS)
    phase = np.arange(3000)[:, None] % 15
    edge, middle = (np.median(widths(result)[~mask & (phase == at)]) for at in (0, 7))
    assert middle > 1.4 * edge
    assert coverage(truth[~mask], *result.quantiles[:, ~mask]) == pytest.approx(0.9, abs=0.04)

    times, order = pd.date_range("2024", periods=3000, freq="h"), random.permutation(3000)
    frame = pd.DataFrame(np.where(mask, truth, np.nan), times)
    ordered, shuffled = (
        tnrec.complete(each, method=column_means, quantiles=ENDS)
        for each in (frame, frame.iloc[order])
    )
    assert_allclose(shuffled.quantiles, ordered.quantiles[:, order], atol=1e-3)
    assert shuffled.restored.index.equals(times[order])


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        ((200,), zeros),
        ((16, 18, 3), "tiled"),
        ((9, 8, 4), "fbcp"),
        ((9, 8, 3, 4), "halrtc"),
        ((5, 6, 1, 3, 2), zeros),
    ],
)
def test_the_contract(shape, method):
    data = gaussian_filter(np.random.default_rng(0).exponential(size=shape), 0.6) ** 4
    mask, land = scattered(shape), np.zeros(shape, bool)
    land.flat[:7] = True
    keywords = {"method": method, "keep_missing": land}
    plain = tnrec.complete(data, mask, **keywords)
    result = tnrec.complete(data, mask, quantiles=np.arange(1, 10) / 10, **keywords)
    quantiles = result.quantiles
    assert plain.quantiles is None
    assert_array_equal(result.estimate, plain.estimate)
    assert result.iterations == plain.iterations
    assert quantiles.shape == (9, *shape)
    assert (quantiles[:, mask & ~land] == data[mask & ~land]).all()
    assert (np.isnan(quantiles) == land).all()
    assert (np.diff(quantiles[:, ~land], axis=0) >= 0).all()
    assert quantiles[:, ~land].min() >= 0
    assert np.median(widths(result)[~mask & ~land]) > 0


def test_there_is_one_more_solve_which_sees_nothing_hidden_and_none_without_gaps():
    data, mask, calls = np.random.default_rng(0).random((30, 30)) + 1, scattered((30, 30)), []

    def spy(data, mask):
        calls.append((data.copy(), mask.copy()))
        return data

    tnrec.complete(data, mask, method=spy, quantiles=np.arange(1, 20) / 20)
    (_, first), (shown, second) = calls
    assert (second <= first).all()
    assert second.sum() < first.sum()
    assert not shown[~second].any()
    whole = tnrec.complete(data, method=spy, quantiles=ENDS)
    assert len(calls) == 3
    assert_array_equal(whole.quantiles, [data, data])
    assert whole.details["quantiles_warning"] is None


def test_auto_keeps_its_estimate_and_does_not_choose_again(truth):
    noisy, steps = truth[..., 0] + np.random.default_rng(0).normal(0, 0.01, (20, 24)), []
    solve = partial(tnrec.complete, noisy, scattered((20, 24)), layout="row,column", tol=0.1)
    result = solve(quantiles=ENDS, progress=steps.append)
    assert_array_equal(result.estimate, solve().estimate)
    assert [step.number for step in steps] == list(range(1, len(steps) + 1))
    assert {step.stage for step in steps[result.iterations :]} == {"intervals"}
    assert len(steps) - result.iterations < 0.7 * result.iterations


def test_a_fill_that_ignores_the_other_series_is_corrected():
    random = np.random.default_rng(0)
    truth = random.normal(size=(1500, 1)) + random.normal(0, 0.3, (1500, 8))
    mask = scattered(truth.shape)
    result = tnrec.complete(truth, mask, method=column_means, layout="time,item", quantiles=0.5)
    assert mae(truth, result.quantiles[0]) < 0.7 * mae(truth, result.estimate)


def test_an_exact_method_has_intervals_of_no_width():
    result = tnrec.complete(np.zeros((20, 20)), scattered((20, 20)), method=zeros, quantiles=ENDS)
    assert not result.quantiles.any()


def test_clipped_peaks_and_too_little_data_are_not_trusted():
    spots = np.zeros((48, 48))
    spots[6::12, 6::12] = 1e4
    truth = gaussian_filter(spots, 2) + np.random.default_rng(0).normal(20, 1, spots.shape)
    with pytest.warns(UserWarning, match="intervals cannot be trusted: .*clipped peaks"):
        tnrec.complete(truth, truth < 250, method="tiled", layout="row,column", quantiles=ENDS)
    with pytest.warns(UserWarning, match="intervals cannot be trusted: too little"):
        result = tnrec.complete([[1, 5], [3, np.nan], [2, 9]], method=column_means, quantiles=ENDS)
    assert result.quantiles[0, 1, 1] < 5 < 9 < result.quantiles[1, 1, 1]
    assert "too little" in result.details["quantiles_warning"]


def test_a_function_keeps_its_own_option_named_quantiles(truth):
    got = []

    def named(data, mask, quantiles):
        got.append(quantiles)
        return data

    def any_option(data, mask, **options):
        got.append(options["quantiles"])
        return data

    mask = scattered(truth.shape)
    assert tnrec.complete(truth, mask, method=named, quantiles=ENDS).quantiles is None
    assert tnrec.complete(truth, mask, method=any_option, quantiles=4).quantiles is None
    assert len(tnrec.complete(truth, mask, method=any_option, quantiles=ENDS).quantiles) == 2
    assert got == [ENDS, 4, ENDS, ENDS]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantiles": (5, 95)}, "between 0 and 1, not 5; for 5% write 0.05"),
        ({"quantiles": (0, 0.5)}, "between 0 and 1, not 0"),
        ({"quantiles": [np.nan]}, "between 0 and 1, not nan"),
        ({"quantiles": "0.05"}, "takes levels"),
        ({"quantiles": ()}, "takes levels"),
        ({"quantiles": ENDS, "start": np.ones((4, 4))}, "name a method to start from"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(tnrec.InputError, match=message):
        tnrec.complete(np.ones((4, 4)), method="lrtc-mcp", **keywords)


def test_a_large_picture_is_tested_in_patches_that_stand_for_all_of_it():
    random, masks = np.random.default_rng(0), []
    deviations = np.linspace(1, 4, 480)[:, None, None]
    truth = deviations * random.normal(size=(480, 480, 1))

    def recorded(data, mask):
        masks.append(mask)
        return data

    mask = scattered(truth.shape, 0.5)
    result = tnrec.complete(truth, mask, method=recorded, layout="row,column,band", quantiles=ENDS)
    hidden = (masks[0] & ~masks[1]).reshape(10, 48, 10, 48)
    assert 0.2 < hidden.any(axis=(1, 3)).mean() < 0.5
    for half in np.s_[:240], np.s_[240:]:
        gaps = ~mask[half]
        assert 0.87 < coverage(truth[half][gaps], *result.quantiles[:, half][:, gaps]) < 0.93


def test_a_barely_observed_photo_is_tested_without_a_glimpse_of_what_is_hidden():
    photo = tnrec.datasets.open_dataset("bundled-photos").load("coffee").data[:256, :384]
    mask = scattered(photo.shape, 0.03)
    lower, upper = tnrec.complete(photo, mask, method="tiled", quantiles=ENDS).quantiles
    assert 0.85 < coverage(photo[~mask], lower[~mask], upper[~mask]) < 0.95
