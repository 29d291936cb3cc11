"""Angles, totals, classes and limits around any method, and how each is recognised."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tnrec
from tnrec.solvers.kinds import Quantities
from tnrec.solvers.labels import Labels

pytestmark = pytest.mark.filterwarnings("ignore::tnrec.UnobservedWarning")

STEPS = np.arange(240)
HOURS = pd.date_range("2024-01-01", periods=len(STEPS), freq="h")
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=len(STEPS))
USE = RANDOM.gamma(2, 1, len(STEPS))
RAIN = RANDOM.choice([0, 0.2, 0.6, 2.4], len(STEPS), p=[0.85, 0.08, 0.04, 0.03])
WIND = np.round(40 * np.sin(STEPS / 9) + 3 * NOISE) % 360
STATUS = np.repeat([0, 7, 0, 2, 7, 0], 40)
DAILY = pd.Series(USE, HOURS).groupby(HOURS.date).cumsum().to_numpy()
GAPS = STEPS % 23 > 18


def linear(data, mask):
    """Interpolation along the first axis, which knows nothing of kinds."""
    steps = np.arange(len(data))
    lines = zip(data.reshape(len(data), -1).T, mask.reshape(len(data), -1).T, strict=True)
    filled = [np.interp(steps, steps[known], line[known]) for line, known in lines]
    return np.transpose(filled).reshape(data.shape)


def damaged(gaps=GAPS, **columns):
    return pd.DataFrame(columns, HOURS).astype(float).mask(pd.Series(gaps, HOURS), axis=0)


def arc(first, second, turn=360):
    return np.abs((first - second + turn / 2) % turn - turn / 2)


def quantities(name, values, **attributes):
    labels = Labels(("time",), {}, (name,), (attributes,))
    values = np.asarray(values, float)
    return Quantities.of(values, ~np.isnan(values), labels, ("time",))


# What is taken


@pytest.mark.parametrize(
    ("name", "values", "attributes", "kind"),
    [
        ("WindDir_10m", WIND, {}, "angle"),
        ("WD_1_1_1", 90 + 20 * NOISE, {}, "angle"),
        ("Windrichtung", WIND, {"units": "°"}, "angle"),
        ("heading", np.radians(WIND), {}, "angle"),
        ("x", WIND, {"units": "degrees_true"}, "angle"),
        ("x", WIND, {"standard_name": "wind_from_direction"}, "angle"),
        ("Brest", WIND, {"long_name": "dd"}, "angle"),
        ("Windrichtung", WIND, {"units": "Grad"}, "angle"),
        ("Wind (°)", WIND, {}, "angle"),
        ("wd", np.where(STEPS % 9, WIND, 990), {}, "angle"),
        ("wd", np.where(STEPS % 9, WIND, 370), {}, "angle"),
        ("wd", np.where(STEPS % 50, 15 + 3 * NOISE, 357), {}, "angle"),
        ("DNI_dir", WIND, {}, "plain"),
        ("x", WIND, {}, "plain"),
        ("direction", STATUS > 0, {}, "plain"),
        ("direction", WIND // 22.5, {}, "plain"),
        ("SDWDir", WIND, {}, "plain"),
        ("wind_direction", WIND, {"units": "m s-1"}, "plain"),
        ("oven", WIND, {"units": "Deg C"}, "plain"),
        ("phase_a_current", STATUS * 0.8, {}, "plain"),
        ("SW_DIR", 365 * np.sin(STEPS / 4).clip(0) * (STEPS % 9 > 0), {}, "plain"),
        ("barometer", 990 + np.cumsum(USE)[:30], {}, "plain"),
        ("meter_kWh", np.cumsum(USE)[:30], {}, "total"),
        ("x", np.cumsum(RAIN), {}, "total"),
        ("rain", DAILY, {}, "total"),
        ("x", np.cumsum(USE)[:60], {}, "plain"),
        ("meter", 900 + np.cumsum(USE) - 200 * (STEPS > 99), {}, "total"),
        ("gas", np.cumsum(USE)[:30], {"units": "kWh"}, "total"),
        ("oven_temp", np.cumsum(USE), {}, "plain"),
        ("x", np.cumsum(USE), {"units": "degC"}, "plain"),
        ("energy_price", np.cumsum(USE)[:30], {}, "plain"),
        ("pump_on", STATUS > 0, {}, "class"),
        ("air quality", np.rint(20 + 8 * np.sin(STEPS / 9)), {}, "plain"),
        ("total", 50 + NOISE, {}, "plain"),
        ("total_load", STEPS + NOISE, {}, "plain"),
        ("TotPrcp", RAIN, {}, "plain"),
        ("pump_status", STATUS, {}, "class"),
        ("x", STATUS, {"flag_values": "0, 2, 7"}, "class"),
        ("ice", USE, {"flag_values": [251, 254]}, "plain"),
        ("state_of_charge", STATUS, {}, "plain"),
        ("status", USE, {}, "plain"),
        ("people", STATUS, {}, "plain"),
    ],
)
def test_a_kind_needs_metadata_or_a_name_that_the_values_bear_out(name, values, attributes, kind):
    found = quantities(name, values, **attributes)
    assert (found.items[0].kind if found else "plain") == kind
    assert Quantities.from_dict(json.loads(json.dumps(asdict(found)))) == found


SWITCHED = np.tile([1.0, 5, 2, 5], 10).repeat(6)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("dirección del viento", 100 + 20 * NOISE, "angle"),
        ("风向", 100 + 20 * NOISE, "angle"),
        ("Zählerstand", np.cumsum(USE)[:40], "total"),
        ("Gas kumuliert", np.cumsum(USE)[:40], "total"),
        ("état", STEPS // 20 % 3, "class"),
    ],
)
def test_a_kind_is_found_in_other_languages(name, values, kind):
    assert quantities(name, values).items[0].kind == kind


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (WIND, "angle"),
        ((STEPS / 9 + np.pi) % (2 * np.pi) - np.pi, "angle"),
        (SWITCHED, "class"),
        (np.random.default_rng(0).uniform(0, 360, 240), None),
        (np.where(STEPS % 40 < 20, 5.0, 320.0) + NOISE, None),
        (180 + 179 * np.sin(STEPS / 5), None),
        (SWITCHED * (STEPS % 7 == 0), None),
    ],
)
def test_a_kind_that_only_the_values_suggest_is_pointed_out(values, kind, recwarn):
    assert "kinds" not in tnrec.complete(damaged(ch3=values), method=linear).details
    advice = [str(each.message).partition("; ")[2] for each in recwarn]
    assert advice == [f"`kind={{'ch3': '{kind}'}}` changes that"] * bool(kind)
    tnrec.complete(damaged(ch3=values), method=linear, kind="plain")
    assert len(recwarn) == bool(kind)


def test_the_details_say_what_was_taken_and_arguments_overrule_it():
    frame = damaged(temp=NOISE, wind_dir=WIND, level=USE)
    (taken,) = tnrec.complete(frame, method=linear).details["kinds"]
    assert (taken["item"], taken["name"], taken["kind"]) == (1, "wind_dir", "angle")
    assert "name" in taken["why"]
    result = tnrec.complete(frame, method=linear, kind={"wind_dir": "plain"}, limits={2: (1, 2)})
    plain = tnrec.complete(frame.to_numpy(), method=linear)
    assert plain.details == {}
    assert_array_equal(result.estimate[:, :2], plain.estimate[:, :2])
    assert_array_equal(result.estimate[:, 2], np.where(GAPS, plain.estimate[:, 2].clip(1, 2), USE))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kind": "angel"}, "did you mean 'angle'"),
        ({"kind": {"tmp": "class"}}, "did you mean 'temp'"),
        ({"kind": {2: "class"}}, "position 2, but the data has 2 items"),
        ({"kind": "angle"}, "'pressure' runs from .* needs one turn"),
        ({"limits": (5, 1)}, "`limits` takes the lowest value"),
        ({"limits": 5}, "`limits` takes the lowest value"),
        ({"missing_value": "NA"}, "`missing_value` takes a number"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(tnrec.InputError, match=message):
        tnrec.complete(damaged(temp=NOISE, pressure=1000 + NOISE), method=linear, **keywords)


def test_a_function_keeps_its_own_options_of_these_names():
    got = []

    def named(data, mask, kind, limits):
        got.append((kind, limits))
        return linear(data, mask)

    def any_option(data, mask, **options):
        got.append(options)
        return linear(data, mask)

    wind = np.where(GAPS, np.nan, WIND)
    assert not tnrec.complete(wind, method=named, kind="angle", limits=(0, 1)).details
    assert not tnrec.complete(wind, method=any_option, kind="cubic", inner_only=False).details
    assert tnrec.complete(wind, method=any_option, limits=(0, 1)).estimate[GAPS].max() == 1
    assert got == [("angle", (0, 1)), {"kind": "cubic", "inner_only": False}, {"limits": (0, 1)}]


# Angles


@pytest.mark.parametrize(
    ("start", "turn"), [(0, 360), (-180, 360), (0, 2 * np.pi), (-np.pi, 2 * np.pi)]
)
def test_angles_go_the_short_way_and_keep_their_convention(start, turn):
    truth = (STEPS * turn / 41) % turn + start
    estimate = tnrec.complete(truth, ~GAPS, method=linear, kind="angle").estimate
    assert arc(estimate, truth, turn).max() < turn / 360
    assert start <= estimate.min() <= estimate.max() <= start + turn
    assert_array_equal(estimate[~GAPS], truth[~GAPS])


def test_a_method_can_be_watched_and_started_in_the_users_terms():
    frame, seen = damaged(STEPS % 7 == 3, temp=NOISE, wind_dir=WIND)[:60], []
    first = tnrec.complete(frame, method="t-tnn", progress=lambda step: seen.append(step.estimate))
    assert seen[-1].shape == frame.shape
    assert arc(seen[-1], first.estimate).max() < 1
    assert tnrec.complete(frame, method="lrtc-mcp", start=first).estimate.shape == frame.shape


def test_the_expected_error_of_an_angle_is_in_degrees():
    frame = damaged(wind_dir=WIND, meter=np.cumsum(USE))
    result = tnrec.complete(frame[:100], tol=0.2)
    error = np.sqrt(np.mean(arc(result.estimate[:, 0], WIND[:100])[GAPS[:100]] ** 2))
    assert result.details["holdout_rmse_by_item"] == [pytest.approx(error, rel=0.5), None]
    assert result.details["holdout_rmse"] is None


# Totals


def test_a_total_meets_the_next_reading_in_the_shape_that_the_method_predicts():
    def from_power(data, mask):
        return data[:, [1, 1]] / 3  # the wrong scale

    gaps = GAPS & (STEPS < 235)
    frame = damaged(gaps, meter=np.cumsum(USE)).assign(power=USE)
    meter = tnrec.complete(frame, method=from_power).estimate[:, 0]
    straight = frame.meter.interpolate().to_numpy()
    assert np.abs(meter - np.cumsum(USE)).sum() < 0.3 * np.abs(straight - np.cumsum(USE)).sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_total_never_falls_whatever_the_method_returns(seed):
    random = np.random.default_rng(seed)
    truth = np.cumsum(RAIN[:, None, None] * random.random((len(STEPS), 2, 2)), axis=0)
    mask = random.random(truth.shape) < 0.2 * (seed + 1)
    keywords = {"kind": "total", "layout": "time,row,column", "quantiles": (0.1, 0.9)}
    result = tnrec.complete(
        truth, mask, method=lambda data, mask: random.normal(size=data.shape), **keywords
    )
    for each in result.estimate, *result.quantiles:
        assert (np.diff(each, axis=0) >= 0).all()
        assert_array_equal(each[mask], truth[mask])
    assert (result.quantiles[0] <= result.quantiles[1]).all()


@pytest.mark.parametrize(
    "truth",
    [9900 + 2.0 * STEPS, (9800 + 3.0 * STEPS) % 10000, STEPS % 24 * 2.0, np.r_[700:789, 0:151]],
    ids=["steady", "rolled over", "reset daily", "replaced"],
)
def test_a_steady_total_is_recovered_at_its_ends_and_across_its_resets(truth):
    gaps = GAPS | (STEPS < 3) | (STEPS > 235) | ((STEPS > 110) & (STEPS < 139))
    frame = damaged(gaps, total=truth).drop(HOURS[60:62])[::-1]
    restored = tnrec.complete(frame, method=linear).restored.total
    assert_allclose(restored[::-1], np.delete(truth, [60, 61]), atol=1e-6)


# Classes


def test_a_total_is_reset_by_the_calendar():
    days = pd.date_range("2024", periods=200)
    truth = pd.Series(2.0 * days.day, days, name="energy")
    mask = (days < "2024-03-20") | (days > "2024-04-02")
    truth["2024-04"] *= 3  # so that the usual rate would put the reset elsewhere
    filled = tnrec.complete(truth, mask, method=linear).restored
    assert list(days[filled.diff() < 0].day) == [1] * 6


def test_classes_stay_classes_and_many_share_their_indicators():
    def counted(data, mask):
        shapes.append(data.shape)
        return linear(data, mask)

    shapes, truth = [], np.repeat(np.random.default_rng(0).permutation(500)[:40], 6)
    truth, mask = np.tile(truth[:, None], 3), np.tile(STEPS[:, None] % 6 != 5, 3)
    cover = xr.DataArray(truth, dims=("y", "x"), attrs={"flag_values": np.unique(truth)})
    estimate = tnrec.complete(cover, np.roll(mask, 3, 0), method=counted).estimate
    assert_array_equal(estimate, truth)
    assert shapes == [truth.shape] * 10
    status = tnrec.complete(damaged(status=STATUS), method=linear, quantiles=(0.05, 0.95))
    assert set(status.estimate.ravel()) == set(status.quantiles.ravel()) == {0, 2, 7}


# Limits and quantiles


def test_a_column_keeps_its_sign_and_a_variable_its_valid_range():
    def extreme(data, mask):
        return np.where(mask, data, -50)

    result = tnrec.complete(damaged(sun=USE, heat=NOISE), method=extreme, quantiles=0.05)
    assert_array_equal(result.estimate[GAPS], [[0, -50]] * GAPS.sum())
    assert result.quantiles[0, :, 0].min() >= 0
    assert result.details["limits"][0]["clipped"] == GAPS.sum()
    light = tnrec.complete(damaged(par=np.where(STEPS % 2, 800 * USE, -0.3)), method=extreme)
    assert light.estimate.min() == -0.3
    flux = tnrec.complete(damaged(flux=-USE), method=lambda data, mask: data + 9)
    assert flux.estimate[GAPS].max() == 0
    field = xr.DataArray(NOISE, dims="time", attrs={"valid_range": [-9, 9]})
    assert tnrec.complete(field, ~GAPS, method=extreme).estimate.min() == -9


def test_the_interval_of_an_angle_is_an_arc_across_north():
    gaps = STEPS % 5 == 2
    result = tnrec.complete(damaged(gaps, wd=WIND), method=linear, quantiles=(0.05, 0.95))
    low, high = result.quantiles[:, gaps, 0]
    assert 0 <= result.quantiles.min() <= result.quantiles.max() <= 360
    assert (low > high).any()
    assert ((high - low) % 360).max() < 40
    assert np.mean((WIND[gaps] - low) % 360 <= (high - low) % 360) > 0.8


# Robust PCA


def test_robust_pca_removes_faults_and_keeps_rain_directions_totals_and_codes():
    status = np.where(STEPS == 100, 2, STATUS)
    columns = {"temp": NOISE, "rain": RAIN, "wd": WIND, "meter": np.cumsum(USE), "status": status}
    truth = pd.DataFrame(columns, HOURS)
    frame = truth.copy()
    faults = {(30, 0): 85, (60, 1): 500, (90, 2): 170, (120, 3): 0, (150, 3): 700}
    for at, value in faults.items():
        frame.iloc[at] = value
    result = tnrec.rpca(frame, method="covariance")
    assert set(map(tuple, np.argwhere(result.sparse))) == set(faults)
    assert (arc(result.estimate, truth.to_numpy()).max(axis=0) < [3, 3, 15, 3, 1]).all()
    assert (np.diff(result.restored.meter) >= 0).all()


def test_auto_keeps_rare_counts_in_an_array_without_labels():
    data = np.c_[np.sin(STEPS / 9), np.ceil(RAIN)][:120]
    data[60, 1] = 999
    assert np.argwhere(tnrec.rpca(data, layout="time,item", tol=0.2).sparse).tolist() == [[60, 1]]


def test_a_function_without_a_mask_can_clean_a_total():
    meter = np.where(STEPS == 50, 0, np.cumsum(USE))
    estimate = tnrec.rpca(meter, method=lambda data: data, kind="total").estimate
    assert meter[49] <= estimate[50] <= meter[51]
    assert_array_equal(np.delete(estimate, 50), np.delete(meter, 50))


# What is missing, and what stays so


def test_missing_values_apply_to_their_own_columns():
    frame = pd.DataFrame({"a": [1, 0, 3, -1, 5], "b": np.float32([0, -99.9, 2, 3, 4])})
    result = tnrec.complete(frame, method=linear, missing_value={"a": [0, -1], None: -99.9})
    assert_allclose(result.estimate.T, [[1, 2, 3, 4, 5], [0, 1, 2, 3, 4]])


def test_a_number_is_a_columns_label_before_it_is_a_position():
    frame = pd.DataFrame({1: [1, 0, 3], 2: [1, 0, 3]})
    assert tnrec.complete(frame, method=linear, missing_value={1: 0}).estimate[1].tolist() == [2, 0]


def test_long_and_outer_gaps_stay_missing():
    gaps = np.isin(STEPS, [0, 10, 11, 20, 21, 22])
    frame = damaged(gaps, meter=np.cumsum(USE))
    for keywords, left in (
        ({"max_gap": "2h"}, [20, 21, 22]),
        ({"max_gap": 1, "inner_only": True}, [0, 10, 11, 20, 21, 22]),
    ):
        estimate = tnrec.complete(frame, method=linear, **keywords).estimate
        assert np.flatnonzero(np.isnan(estimate)).tolist() == left


def test_a_loggers_code_is_pointed_out_and_does_not_spread():
    frame = damaged(temp=np.where(STEPS == 18, -7999, NOISE))
    with pytest.warns(UserWarning, match="-7999 in 'temp' .*`missing_value=-7999`"):
        result = tnrec.complete(frame, method=linear, quantiles=0.05)
    assert result.estimate[18] == result.quantiles[0, 18] == -7999
    assert result.quantiles[0, GAPS].min() > -9
    with pytest.warns(UserWarning, match="-7999"):
        assert tnrec.rpca(frame, method=linear).sparse[18] < -7990
    assert tnrec.complete(frame, method=linear, limits=(-8000, 9)).estimate[19] < -1000


# A real weather station


def test_real_directions_beat_interpolation_and_real_rain_is_kept(data_dir):
    path, names = data_dir / "tables" / "GNDCRMET.csv", ["WSpd", "Wdir", "TotPrcp"]
    if not path.exists():
        pytest.skip("needs tables/GNDCRMET.csv")
    table = pd.read_csv(path, skiprows=2, usecols=names).dropna(ignore_index=True)
    hidden, truth = table.index % 120 >= 108, table.Wdir.to_numpy()
    shown = table.assign(Wdir=table.Wdir.mask(hidden))
    ours = tnrec.complete(shown[["WSpd", "Wdir"]], layout="time,item").restored.Wdir
    arcs = np.interp(table.index, table.index[~hidden], np.unwrap(truth[~hidden], period=360))
    assert arc(ours, truth).mean() < arc(arcs, truth).mean()
    rain = tnrec.rpca(table.TotPrcp, method="covariance").restored
    assert rain.sum() == table.TotPrcp.sum() > 100
