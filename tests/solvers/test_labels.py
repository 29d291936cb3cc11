"""DataFrames, Series and DataArrays in and out, and entries that are outside the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tnrec
from tnrec.solvers.labels import labels_of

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


def test_a_mask_is_matched_by_position_only_if_its_labels_say_nothing(frame):
    whole, damaged = frame
    labels, marks = labels_of(damaged), damaged.notna()
    expected = marks[["level", "count", "flow"]].to_numpy()
    for mask in marks[["flow", "level", "count"]], marks.tz_convert("UTC")[::-1], expected:
        assert_array_equal(labels.align(mask), expected)
    assert_array_equal(labels.align(marks["flow"][::-1]), expected[:, [2, 2, 2]])
    assert_array_equal(labels_of(whole["flow"]).align(marks), expected[:, 2])
    for mask in pd.DataFrame(expected), marks.reset_index(drop=True), xr.DataArray(expected):
        assert_array_equal(labels.align(mask), expected)
    with pytest.warns(UserWarning, match="other columns than the data, so .* by position"):
        assert_array_equal(labels.align(marks.rename(columns=str.upper)), expected)
    for mask in marks.shift(1, freq="h"), marks.rename(columns={"flow": "Q"}):
        with pytest.raises(tnrec.InputError, match="the mask has other"):
            labels.align(mask)


def test_the_mask_of_a_data_array_is_matched_by_its_labels(sea):
    whole, land = sea
    labels, expected = labels_of(whole), np.broadcast_to(land.T, whole.shape)
    for mask in land, land.sortby("lat", ascending=False), land.to_pandas():
        assert_array_equal(labels.align(mask), expected)
    assert_array_equal(labels.align(xr.DataArray(expected)), expected)
    with pytest.raises(tnrec.InputError, match="the mask has the dimensions"):
        labels.align(land.rename(lon="x"))


def test_numeric_times_and_record_numbers_are_no_readings():
    table = pd.DataFrame({"RECORD": [7, 8, 9], "time (s)": [0, 1, 5], "n": [1, 2, 3], "depth": 4})
    labels = labels_of(table)
    assert (labels.layout, labels.names) == (("time", "item"), ("n", "depth"))
    assert_array_equal(labels.times, [0, 1, 5])
    assert labels_of(table.iloc[[1, 0, 2]]).names == ("time (s)", "n", "depth")
    assert labels_of(table.set_index("depth")[["n"]]).layout == ("depth", "item")


def test_dates_along_a_dimension_make_it_time():
    dates = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-09"])
    labels = labels_of(xr.DataArray(np.ones((2, 3)), {"when": ("obs", dates)}, ("site", "obs")))
    assert labels.layout == ("item", "time")
    assert_array_equal(labels.times, dates)


@pytest.mark.filterwarnings("ignore:the intervals cannot be trusted")
def test_the_estimate_has_every_numeric_column():
    table = pd.DataFrame({"RECORD": range(30), "a": np.arange(30.0), "b": 2 * np.arange(30.0)})
    table.loc[7, "a"] = np.nan
    first = tnrec.complete(table, quantiles=(0.1, 0.9), method="t-svd")
    assert first.details["items"] == ["a", "b"]
    assert_array_equal(first.quantiles[:, :, 0], [table.RECORD] * 2)
    again = tnrec.complete(table, np.ones((30, 3), bool), method="lrtc-mcp", start=first)
    assert_array_equal(again.estimate[:, [0, 2]], table[["RECORD", "b"]])
    assert_array_equal(tnrec.rpca(table, method="trpca").sparse[:, 0], 0)


def test_each_series_of_a_long_table_is_filled_from_its_own_readings():
    hours, steps = pd.date_range("2024", periods=40, freq="h"), np.arange(40)
    truth = steps % 2 * 100 + steps // 2 / 10
    gaps = np.isin(steps, [9, 22])
    shared = pd.DataFrame({"at": hours[steps // 2], "who": ["a", "b"] * 20, "v": truth})
    apart = shared.assign(at=hours)
    for data in (
        shared,
        shared.assign(w=-truth),
        shared.set_index(["at", "who"]),
        shared.set_index(["at", "who"]).v,
        shared.drop(columns="at"),
        apart.set_index("at"),
        apart.assign(station=steps % 2 + 7).drop(columns="who"),
    ):
        observed = data.notna()
        observed[gaps] = False
        result = tnrec.complete(data, observed)
        filled = pd.DataFrame(result.restored)
        assert filled.index.equals(data.index)
        assert_allclose(filled.v, truth, atol=0.3)
        assert len(result.estimate) == len(data)
    assert result.details["items"] == ["7", "8"]
    weather = apart.assign(who=np.repeat(["dry", "wet", "dry", "wet"], 10), v=np.sin(steps))
    assert labels_of(weather).names == ("v",)


HOURS = pd.date_range("2024", periods=60, freq="h")
DRAWS = np.random.default_rng(0).integers(0, 5, (4, 60))
SMOOTH = pd.DataFrame({"v": np.sin(np.arange(60) / 9)}, HOURS)
PANEL = pd.DataFrame({"at": HOURS[:20].repeat(3), "v": np.arange(60.0)})


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (SMOOTH.assign(operator_name=DRAWS[0].astype(str)), ["v"]),
        (SMOOTH.assign(day_name=HOURS.day_name()), ["v"]),
        (SMOOTH.assign(site=["A", "A", None] * 20), ["v"]),
        (SMOOTH.assign(v=SMOOTH.v + [0, 0.4] * 30, probe_id=[1, 2] * 30), ["1", "2"]),
        (PANEL.assign(depth=[0.5, 2, 9] * 20), ["0.5", "2.0", "9.0"]),
        (PANEL.assign(site=["a", "b", "c"] * 19 + ["A ", "b", "c"]), ["a", "b", "c"]),
        (
            pd.Series(1.0, pd.MultiIndex.from_product([HOURS[:9], [*"ab"], [*"xy"]])),
            ["a x", "a y", "b x", "b y"],
        ),
        (PANEL.assign(unit=["m", "M", "k"] * 20), ["m", "M", "k"]),
        (
            pd.concat(PANEL.assign(site=site, k=["a", "b", "c"] * 20) for site in "xy"),
            ["x a", "x b", "x c", "y a", "y b", "y c"],
        ),
        (
            pd.DataFrame(DRAWS.T, columns=["year", "a", "b", "c"]).assign(city=["x", "y"] * 30),
            ["year", "a", "b", "c"],
        ),
    ],
)
def test_rows_are_split_only_by_what_names_their_series(table, names):
    assert list(labels_of(table).names) == names


def test_many_subjects_with_times_of_their_own_share_their_steps():
    times = pd.to_datetime(np.random.default_rng(0).permutation(3000), unit="h")
    visits = pd.DataFrame({"patient": np.arange(3000) // 3, "at": times, "v": times.astype(int)})
    values = labels_of(visits).strip(visits)
    assert_array_equal(values.T, np.sort(visits.v.to_numpy().reshape(-1, 3)))


def test_sparse_columns_come_back():
    table = pd.DataFrame({"a": np.arange(4), "b": [1, np.nan, 3, 4]})
    sparse = table.astype({"a": "Sparse[int64]", "b": "Sparse[float64]"})
    labels = labels_of(sparse)
    assert_array_equal(labels.strip(sparse), table)
    restored = labels.attach(table.fillna(2).to_numpy())
    pd.testing.assert_frame_equal(restored, table.fillna(2).astype(sparse.dtypes))


@pytest.mark.parametrize("peak", [2.0, 900.0])
def test_a_restored_array_is_saved_as_it_is(tmp_path, peak):
    netcdf4 = pytest.importorskip("netCDF4")
    attributes = {"valid_range": np.int16([-500, 500]), "actual_range": [1.0, 3.0], "units": "K"}
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 2.0, "_FillValue": -999}
    array = xr.DataArray([1, np.nan, 3], dims="x", name="v", attrs=attributes)
    array.to_netcdf(tmp_path / "a.nc", encoding={"v": packing})
    labels = labels_of(xr.load_dataarray(tmp_path / "a.nc"))
    assert_allclose(labels.attributes[0]["valid_range"], [-3, 7])
    labels.attach(np.array([1, peak, 3])).to_netcdf(tmp_path / "b.nc")
    with netcdf4.Dataset(tmp_path / "b.nc") as saved:
        assert saved["v"][:].tolist() == [1, peak, 3]
        assert saved["v"].actual_range.tolist() == [1, max(peak, 3)]
        assert ("valid_range" in saved["v"].ncattrs()) == (peak < 7)


def test_categoricals_pass_through():
    frame = pd.DataFrame(
        {"gear": pd.Categorical([1, None, 7]), "v": [3, np.nan, 3], "s": [[1]] * 3}
    )
    result = tnrec.complete(frame, method=lambda data, mask: data)
    assert result.estimate.shape == (3, 1)
    assert result.restored.gear.equals(frame.gear)


def test_stacked_variables_are_named():
    stacked = xr.Dataset({"wd": ("time", [1.0]), "speed": ("time", [2.0])}).to_dataarray()
    assert labels_of(stacked).names == ("wd", "speed")


TIMES = pd.Timestamp("2024-02-28") + pd.to_timedelta(np.r_[0:20, 30:70], "h")
STAMPS = TIMES.strftime("%Y%m%d%H%M").astype("int64")


@pytest.mark.parametrize(
    "columns",
    [
        {"TIMESTAMP_START": STAMPS, "TIMESTAMP_END": STAMPS + 30},
        {"Year": TIMES.year, "Month": TIMES.month, "Day": TIMES.day, "Hour": TIMES.hour},
        {"date": TIMES.normalize(), "hour": TIMES.hour},
    ],
    ids=["stamps", "parts", "date and hour"],
)
def test_a_logger_s_times_count_as_read_csv_leaves_them(columns):
    labels = labels_of(pd.DataFrame({**columns, "T": np.arange(60.0)}))
    assert labels.names == ("T",)
    assert_array_equal(labels.times, TIMES)


def test_dates_that_cannot_be_read_are_pointed_out():
    with pytest.warns(UserWarning, match="'28.02.2024 00:00' are not read"):
        labels_of(pd.Series(1.0, TIMES.strftime("%d.%m.%Y %H:%M")))


def test_numbered_visits_are_times_and_reaction_times_are_not():
    times = np.random.default_rng(0).permutation(900)[:60].reshape(-1, 4)
    table = pd.DataFrame({"subject": np.arange(60) // 4, "v": np.arange(60.0)})
    assert len(labels_of(table.assign(time=np.sort(times).ravel())).names) == 15
    assert "time" in labels_of(table.assign(time=times.ravel())).names


def test_the_fill_value_of_a_netcdf4_variable_is_a_gap(tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    truth = np.full((12, 15), 19.0)
    with netcdf.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("y", 12), file.createDimension("x", 15)
        variable = file.createVariable("v", "f4", ("y", "x"), fill_value=-10)
        variable[:] = np.ma.array(truth, mask=np.eye(12, 15))
        assert_allclose(tnrec.complete(variable, method="tiled").estimate, truth, atol=1e-3)
        with pytest.raises(tnrec.InputError, match="NaN"):
            tnrec.metrics.rse(variable, truth)


def test_dates_with_the_year_first_may_have_slashes():
    frame = pd.DataFrame({"date": ["2012/01/31", "2012/02/01", "2012/02/03"], "x": [1, 2, 4]})
    assert_array_equal(np.diff(labels_of(frame).times), np.array([1, 2], "m8[D]"))
