import numpy as np
import pytest

from tnrec.support.sentinels import find_sentinels

STEPS = np.arange(200)
AIR = np.round(18 + 5 * np.sin(STEPS / 23), 2)
RAIN = np.where(STEPS % 9, 0, np.round(STEPS / 50, 1))
BAROMETER = np.round(1003 + 4 * np.sin(STEPS / 31), 1)


def planted(series, values):
    series = series.copy()
    series[list(values)] = list(values.values())
    return series


def found(*series):
    table = np.column_stack(series)
    sentinels = find_sentinels(table, np.ones(table.shape, bool))
    return {value: np.flatnonzero(holds).tolist() for value, holds in sentinels.items()}


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("code", [-7999, 6999, 999.9, -99, 65535, 1e30, -3276.8, -8888, 9.97e36])
def test_a_typical_code_is_found_from_one_entry(code, dtype):
    series = [planted(each, {40: code}).astype(dtype) for each in (AIR, RAIN)]
    assert [found(each) for each in series] == [{code: [0]}] * 2


@pytest.mark.parametrize("code", [85, -127, 1234.5, -273.15])
def test_any_value_far_outside_is_found_if_it_recurs(code):
    assert found(planted(AIR, {40: code, 90: code})) == {code: [0]}


def test_one_run_of_a_usual_code_is_found():
    waves = np.round(1.5 + np.sin(STEPS / 9), 2)
    assert found(planted(waves, dict.fromkeys(range(40, 46), 99))) == {99: [0]}


def test_codes_do_not_hide_each_other():
    codes = {3: -7999, 4: -6999, 50: 6999, 60: 7999}
    assert found(planted(AIR, codes)).keys() == set(codes.values())


def test_a_code_counts_in_other_series_unless_it_is_among_their_readings():
    wide = planted(np.tan(STEPS) * 900, {7: -9999, 8: -9999})
    assert found(planted(AIR, {5: -9999}), wide, np.full(200, -9999.0)) == {-9999: [0, 1, 2]}
    assert found(planted(AIR, {5: 999.9}), planted(BAROMETER, {9: 999.9})) == {999.9: [0]}


@pytest.mark.parametrize(
    "series",
    [
        planted(RAIN, {50: 87.4}),
        planted(RAIN, {50: 60, 120: 60}),
        planted(0 * RAIN, {50: 120}),
        planted(AIR, {50: 900}),
        planted(AIR, {50: 400, 51: 400, 52: 400}),
        AIR + np.round(5000 * np.exp(-np.abs(STEPS - 90.0))),
        planted(BAROMETER + 5, {0: 999.9}),
        np.where(STEPS % 40 < 20, 0, 100 * AIR),
        255.0 * (STEPS % 40 < 20),
        np.full(200, 99.9),
        planted(np.round(np.tan(STEPS), 1), {50: -27140.7}),
    ],
)
def test_real_extremes_and_states_are_readings(series):
    assert found(series) == {}
