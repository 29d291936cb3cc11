"""Coordinates count: times of every type, uneven steps and depths, and longitudes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tnrec
from tnrec.axes import Coordinate
from tnrec.solvers.labels import labels_of
from tnrec.solvers.placement import placements
from tnrec.solvers.problem import Problem
from tnrec.solvers.registry import find_method

pytestmark = pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")

KEPT = np.r_[0:8, 11:30, 32:40]


def placed(coordinate, layout=("time", "item", "band"), mask=None, method="auto"):
    """The placement of the first axis, or `None` if it is taken as it is."""
    mask = np.ones((len(coordinate.values), 2, 1), bool) if mask is None else mask
    problem = Problem(mask * 1.0, mask, layout=layout)
    return next(iter(placements(problem, {0: coordinate}, find_method("complete", method))), None)


def placed_in_time(times, **options):
    index = times.rename("time") if isinstance(times, pd.Index) else pd.Index(times, name="time")
    return placed(labels_of(pd.Series(0.0, index)).coordinates[0], **options)


def dates(freq, start="2024-03-20", **options):
    return pd.date_range(start, periods=40, freq=freq, **options)


def model_dates(freq, calendar):
    return xr.date_range("0001-02-20", periods=40, freq=freq, calendar=calendar, use_cftime=True)


EVEN_STEPS = {
    "seconds": dates("D", "1500", unit="s"),
    "nanoseconds": dates("7ns"),
    "hours over a clock change": dates("h", "2024-10-26 12:00", tz="CET"),
    "days over a clock change": dates("D", tz="CET"),
    "months": dates("MS", tz="America/New_York"),
    "ends of quarters": dates("QE"),
    "years": dates("YS"),
    "business days": dates("B", tz="Asia/Tokyo"),
    "periods": pd.period_range("2024-01", periods=40, freq="M"),
    "durations": pd.timedelta_range("0h", periods=40, freq="90min"),
    "date objects": dates("D").date,
    "datetime objects": pd.Index(list(dates("h", tz="CET").to_pydatetime()), dtype=object),
    "bins": pd.interval_range(pd.Timestamp("2024"), periods=40),
    "days without leap years": model_dates("D", "noleap"),
    "days in months of thirty": model_dates("D", "360_day"),
    "months of a model": model_dates("MS", "julian"),
    "text": dates("D").astype(str),
    "decimal years": 1990 + np.arange(40) / 12,
    "compact dates": dates("D").strftime("%Y%m%d").astype(int),
}


@pytest.mark.parametrize("kind", EVEN_STEPS)
def test_times_of_every_type_are_sorted_and_have_their_absent_steps(kind):
    times = EVEN_STEPS[kind]
    assert placed_in_time(times) is None
    for rows in KEPT, KEPT[::-1], np.random.default_rng(0).permutation(KEPT):
        placement = placed_in_time(times[rows])
        assert_array_equal(placement.places, rows)
        assert placement.positions is None


@pytest.mark.parametrize("freq", ["h", "20min"])
def test_the_repeated_hour_of_local_times_keeps_its_order(freq):
    local = dates(freq, "2024-10-26 22:00", tz="CET").tz_localize(None)
    assert placed_in_time(local) is None
    assert_array_equal(placed_in_time(local[::-1]).places, np.arange(40)[::-1])


def test_a_row_without_a_time_stays_between_its_neighbours():
    times = dates("h").where(np.arange(40) != 20)
    assert_array_equal(placed_in_time(times[KEPT]).places, KEPT)


def test_the_grid_stays_small_when_the_finest_step_is_tiny():
    seconds = np.add.outer([0, 1e7, 5e7], np.arange(500) / 1000).ravel()
    placement = placed(Coordinate(seconds))
    assert placement.places.max() <= 4 * len(seconds)
    intervals = np.diff(placement.positions[placement.places])
    assert_allclose(intervals / intervals[0], np.diff(seconds) * 1000, rtol=1e-4)


@pytest.mark.parametrize(
    ("curve", "share"), [(lambda t: t / 9, 0), (lambda t: np.sin(t / 200), 0.6)]
)
def test_irregular_times_are_filled_at_least_as_well_as_pandas_does(curve, share):
    minutes = np.cumsum(np.random.default_rng(0).choice([1, 2, 7, 53, 131], 50))
    whole = pd.Series(curve(minutes), pd.to_datetime(minutes, unit="m"))
    damaged = whole.mask(np.arange(50) % 5 == 2)
    error = np.linalg.norm(tnrec.complete(damaged).restored - whole)
    assert error <= share * np.linalg.norm(damaged.interpolate("time") - whole) + 1e-9


@pytest.mark.parametrize("others", [{"time": 12}, {"lat": 6, "lon": 7}])
@pytest.mark.parametrize("name", ["pressure", "date"])
def test_a_lost_slice_is_filled_by_its_distance_from_the_others(name, others):
    levels = np.array([1000, 975, 950, 925, 850, 700, 500, 450, 300, 100, 70, 50])
    others = {"station": 3} if name == "date" and "time" in others else others
    rest = xr.DataArray(np.random.default_rng(0).random([*others.values()]), dims=[*others])
    whole = xr.DataArray(levels / 100, {name: levels}) + rest
    restored = tnrec.complete(whole.where(whole[name] != 850)).restored
    xr.testing.assert_allclose(restored, whole, atol=1e-3)


def test_a_published_method_gets_no_other_grid_for_irregular_times():
    times = np.cumsum(np.random.default_rng(0).exponential(size=30))
    assert not placed(Coordinate(times), method="t-ctv").moves
    assert placed(Coordinate(times[::-1]), method="t-svd") is None


def placed_in_longitude(degrees, gaps=(0,), name="lon", **options):
    mask = np.ones((len(degrees), 2, 1), bool)
    mask[list(gaps), 0] = False
    return placed(Coordinate(np.float32(degrees), name), ("column", "row", "band"), mask, **options)


@pytest.mark.parametrize(
    "degrees", [np.arange(0, 360, 7.2), np.arange(180, -180, -7.2), np.linspace(-180, 180, 51)]
)
def test_the_globe_is_cut_away_from_the_gaps(degrees):
    places = placed_in_longitude(degrees).places
    assert_array_equal(places, (places[0] + np.arange(len(degrees))) % 50)
    assert 6 <= places[0] < 44
    assert placed_in_longitude(degrees, method="t-ctv") is None


def test_a_regional_map_is_only_joined_where_its_file_cuts_it():
    assert placed_in_longitude(np.arange(0, 340, 10)) is None
    assert placed_in_longitude(np.arange(0, 360, 10), name="x") is None
    assert placed_in_longitude(np.arange(500)) is None
    assert placed_in_longitude([160, 170, -180, -170, -160]) is None
    assert_array_equal(placed_in_longitude([0, 10, 20, 340, 350]).places, [2, 3, 4, 0, 1])


def test_a_gap_right_round_the_globe_has_no_seam():
    lat, lon = np.arange(16.0), np.linspace(0, 360, 49)
    values = np.sin(np.radians(3 * lon)) + np.cos(lat / 5)[:, None]
    whole = xr.DataArray(values, {"lat": lat, "lon": lon})
    damaged = whole.where((whole.lat < 6) | (whole.lat > 9))
    restored = tnrec.complete(damaged, method="tiled").restored
    errors = abs(restored - whole).max("lat").values
    assert errors[[0, 1, -2]].max() < 1.5 * errors[8:-8].max()
    assert_array_equal(restored[6:10, 0], restored[6:10, -1])


def globe(lon, lat=24):
    x, y = np.radians(lon), np.arange(lat)[:, None]
    return xr.DataArray(np.sin(5 * x + y / 4) + np.cos(y / 5), {"lat": np.arange(lat), "lon": lon})


@pytest.mark.parametrize("lon", [np.arange(0, 360, 3.75), np.linspace(-180, 180, 97)])
def test_robust_pca_fills_across_the_seam_and_keeps_the_readings(lon):
    whole = globe(lon)
    damaged = whole.copy()
    damaged[4:20, :4] = np.nan
    joined, cut = (tnrec.rpca(each, method="tiled") for each in (damaged, damaged.values))
    assert np.mean(joined.sparse != 0) < 0.01
    errors = [np.linalg.norm(each.estimate - whole.values) for each in (joined, cut)]
    assert errors[0] < errors[1] / 3


@pytest.mark.parametrize("order", [("lat", "lon", "band"), ("band", "lon", "lat")])
def test_robust_pca_numbers_the_lines_of_a_globe_as_the_input_does(order):
    cube = globe(np.arange(0, 360, 7.5)) * xr.DataArray(np.linspace(1, 2, 10), dims="band")
    cube += np.random.default_rng(0).normal(0, 0.02, cube.shape)
    cube[:, [1, 30], 3] = 0
    way = "columns" if order[0] == "lat" else "rows"
    dead = tnrec.rpca(cube.transpose(*order), method="subspace").details["dead_lines"]
    assert [(each["band"], each[way]) for each in dead] == [(3, [1, 30])]
