"""DataFrames, Series and DataArrays in and out, and entries that are outside the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tnrec

pytestmark = pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")


@pytest.fixture
def frame():
    """Straight lines in time, with a gap in each."""
    steps, index = np.arange(30), pd.date_range("2024-03-30", periods=30, freq="h", tz="CET")
    columns = {
        "site": "north",
        "level": pd.array(steps / 4, "Float64"),
        "count": pd.array(3 * steps, "Int64"),
        "flow": np.float32(50 - steps),
        "checked": True,
    }
    whole = pd.DataFrame(columns, index)
    damaged = whole.copy()
    for column in 1, 2, 3:
        damaged.iloc[7 * column, column] = np.nan
    return whole, damaged


def test_a_frame_keeps_its_labels_types_and_text(frame):
    whole, damaged = frame
    before = damaged.copy()
    result = tnrec.complete(damaged)
    assert (result.estimate.shape, result.details["layout"]) == ((30, 3), "time,item")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).restored, whole, atol=1e-4)
    pd.testing.assert_frame_equal(damaged, before)


def test_rows_count_by_their_times_not_their_order(frame):
    rows = np.random.default_rng(0).permutation(np.delete(range(30), [8, 9, 10, 15, 20]))
    whole, damaged = (each.iloc[rows].reset_index() for each in frame)
    pd.testing.assert_frame_equal(tnrec.complete(damaged).restored, whole, atol=1e-4)


def test_a_series_stays_one(frame):
    whole, damaged = (each["flow"] for each in frame)
    pd.testing.assert_series_equal(tnrec.complete(damaged).restored, whole, atol=1e-4)


def test_a_labelled_mask_is_matched_by_its_labels(frame):
    whole, damaged = frame
    garbled, mask = damaged.fillna(99), damaged.notna().iloc[::-1, ::-1]
    pd.testing.assert_frame_equal(tnrec.complete(garbled, mask).restored, whole, atol=1e-4)


def test_an_array_is_restored_as_the_estimate():
    result = tnrec.complete(np.ones((3, 3)), method="t-svd")
    assert result.restored is result.estimate


@pytest.fixture
def sea():
    time, rows, columns = np.ogrid[:6, :12, :12]
    values = 15 + np.sin(rows / 5) + np.cos(columns / 7 + time / 9)
    labels = {"lat": np.arange(12) / 4, "lon": np.arange(12) / 4}
    array = xr.DataArray(values, labels, ("time", "lat", "lon"), "sst", {"units": "degC"})
    return array, (array.lon > 2) & (array.lat < 1)


def test_a_data_array_keeps_its_labels_and_its_land(sea):
    whole, land = sea
    clear = np.random.default_rng(0).random(whole.shape) > 0.2
    result = tnrec.complete(whole.where(clear).where(~land, 999), keep_missing=land)
    assert result.details["layout"] == "time,row,column"
    xr.testing.assert_allclose(result.restored, whole.where(~land), atol=0.05)
    assert (result.restored.name, result.restored.attrs) == ("sst", {"units": "degC"})


@pytest.mark.parametrize("solve", [tnrec.complete, tnrec.rpca])
def test_what_is_outside_has_no_effect(sea, solve):
    values, land = sea[0].values.T, sea[1].values
    first, second = (
        solve(np.where(land[:, :, None], fill, values), keep_missing=land, method="tiled")
        for fill in (0, 1e6)
    )
    assert_array_equal(first.estimate, second.estimate)
    assert np.isnan(first.estimate[land]).all()
    assert_allclose(first.estimate[~land], values[~land], atol=0.05)


def test_refusals_name_the_cause(sea):
    whole, land = sea
    for data, options, message in [
        (whole.to_dataset(), {}, r"one of its variables \(sst\)"),
        (whole, {"mask": land.assign_coords(lon=land.lon + 1)}, "other coordinates"),
        (whole, {"keep_missing": land | True}, "covers every observed entry"),
        (pd.DataFrame({"a": ["1,5", "2"]}), {}, "no column of numbers"),
    ]:
        with pytest.raises(tnrec.InputError, match=message):
            tnrec.complete(data, **options)
