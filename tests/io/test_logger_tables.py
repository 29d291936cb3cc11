"""Loggers' tables and event logs: which rows and columns are readings, and of which series."""

import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tnrec import InputError, io

TIMES = pd.date_range("1998-12-30 00:30", periods=96, freq="30min")
WAVE = np.round(5 + 3 * np.sin(np.arange(96) / 7), 2)
LOST = [5, 46, 47, 48]  # around midnight
TOA5 = (
    '"TOA5","Site","CR1000","1","CR1000.Std.32","CPU:site.CR1","1","Ten"\r\n'
    '"TIMESTAMP","RECORD","Rn"\r\n"TS","RN","W/m^2"\r\n"","","Avg"\r\n'
)


def read(table, name="a.csv", **options):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    Path(name).write_bytes(text.encode())
    return io.read(name, table=io.TableOptions(**options))


def written(raster, data, name="b.csv"):
    io.write(name, replace(raster, data=data), force=True)
    return Path(name).read_bytes().decode()


def noted(raster, text):
    return text in "\n".join(raster.notes)


# Files


def test_a_logger_s_dat_file_is_a_table_and_stays_one():
    def text(middle):
        rows = [
            f'"2024-06-01 0{n}:00:00",{n},{x}\r\n' for n, x in enumerate(("1.5", middle, "3.5"))
        ]
        return TOA5 + "".join(rows[:2]) + TOA5 + rows[2]  # a second download was appended

    raster = read(text('"NAN"'), "a.DAT")
    assert raster.attributes == ({"column": 3, "long_name": "Rn", "units": "W/m^2"},)
    assert written(raster, np.nan_to_num(raster.data, nan=2), "b.dat") == text("2.0")
    assert not Path("b.hdr").exists()


def test_any_other_dat_file_is_envi_s():
    cube = np.frombuffer(b"1,2\n3,4\n", np.uint8).reshape(2, 4)
    Path("a.dat").write_text("1,2\n3,4\n")
    io.write("a.dat", cube, force=True)
    np.testing.assert_array_equal(io.read("a.dat").data, cube)
    Path("b.dat").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="needs an ENVI header"):
        io.read("b.dat")


@pytest.mark.parametrize(
    ("top", "units"),
    [
        ("#YY MM DD hh mm WDIR WSPD\n#yr mo dy hr mn degT m/s", ["degT", "m/s"]),
        ("#YY MM DD hh mm WDIR WSPD\nyr mo dy hr mn deg kts", ["deg", "kts"]),
        ("YY MM DD hh mm WDIR WSPD\n# - - - - - [°] [m/s]", ["°", "m/s"]),
        ("YY MM DD hh mm WDIR WSPD\na b c d e degrees_true ms-1", ["degrees_true", "ms-1"]),
        ("- - - - - degrees -\nYY MM DD hh mm WDIR WSPD", ["degrees", None]),
        ("# a remark that has just seven words\nYY MM DD hh mm WDIR WSPD", [None, None]),
    ],
)
def test_a_line_of_units_is_not_the_header(top, units):
    raster = read(f"{top}\n2022 09 03 00 00 350 4.5\n2022 09 03 00 30 10 5.5\n", "a.txt")
    assert raster.item_names == ("WDIR", "WSPD")
    assert [each.get("units") for each in raster.attributes] == units


@pytest.mark.parametrize("units", ["Second,Ampere,N", "s,1,1", "local,lux,dB"])
def test_units_are_neither_names_nor_data(units):
    raster = read(f"time,force,force\n{units}\n0,1.5,2.5\n10,3.5,unavailable\n")
    assert (raster.item_names, raster.times.tolist()) == (("force", "force"), [0, 10])
    assert [each["units"] for each in raster.attributes] == units.split(",")[1:]
    assert not noted(raster, "text in place of a number")


def test_spaces_within_quoted_cells_are_no_separators():
    rows = [f'"01.01.2024 0{n}:00 - 01.01.2024 0{n + 1}:00","{n * n}.5"\n' for n in range(3)]
    assert read('"MTU","Price"\n' + "".join(rows)).data.tolist() == [[0.5], [1.5], [4.5]]


# Times


def ending_at_24(clock):
    """The columns of a logger that writes midnight as the end of the day."""
    days = (TIMES - pd.Timedelta("1min")).normalize()
    hours = (TIMES - days) / pd.Timedelta("1h")
    return {
        "Year": days.year,
        "Day": days.day_of_year,
        clock: (100 * hours - 20 * (hours % 1 > 0)).astype(int),
    }


HOURS = TIMES.hour + TIMES.minute / 60
DAYS = (TIMES - pd.Timestamp("1997-12-31")) / pd.Timedelta("1D")
DATES = TIMES.strftime("%Y%m%d")
STAMPS = {
    "decimal hours": {"Year": 1998, "DoY": DAYS.astype(int), "Hour": [f"{h:g}" for h in HOURS]},
    "decimal commas": {"Datum": DATES, "Stunde": [f"{h:.2f}".replace(".", ",") for h in HOURS]},
    "hour.minute": {"date": TIMES.date, "time": TIMES.strftime("%H.%M")},
    "with seconds": {"when": TIMES.strftime("%Y%m%d%H%M%S")},
    "HHMM": {"YYYYMMDD": DATES, "HHMM": TIMES.strftime("%H%M")},
    "HHMM by any name": {"LST_DATE": DATES, "klo": TIMES.strftime("%H%M")},
    "HHMMSS": {"date": DATES, "Time (UTC)": TIMES.strftime("%H%M%S")},
    "after a colon": {"time": TIMES.strftime("%Y%m%d:%H%M")},
    "YYMMDDHHMM": {"datetime": TIMES.strftime("%y%m%d%H%M")},
    "DDMMYY": {"date": TIMES.strftime("%d%m%y"), "time": TIMES.strftime("%H%M%S")},
    "YYYYDDD": {"date": TIMES.strftime("%Y%j"), "MST": TIMES.strftime("%H%M")},
    "a and p": {"date": TIMES.date, "time": TIMES.strftime("%I:%M %p").str.lower().str[:-1]},
    "2400": ending_at_24("Hour_Minute_RTM"),
}


@pytest.mark.parametrize("case", [*STAMPS, "no header"])
def test_loggers_timestamps_are_read_and_absent_ones_are_written_alike(case):
    frame = pd.DataFrame(STAMPS.get(case, {"table": 101} | STAMPS["2400"]) | {"x": WAVE})
    whole, damaged = (
        each.to_csv(index=False, header=case in STAMPS) for each in (frame, frame.drop(LOST))
    )
    raster = read(damaged, add_rows=True, value_columns=str(frame.shape[1]))
    np.testing.assert_array_equal(raster.times, TIMES)
    assert written(raster, WAVE[:, None]) == whole


def test_rounded_decimal_hours_are_whole_minutes():
    frame = pd.DataFrame({"y": 2024, "d": 3, "h": (np.arange(9) / 6).round(2), "x": WAVE[:9]})
    raster = read(frame.rename(columns={"d": "doy"}), time_column="y,doy,h")
    np.testing.assert_array_equal(
        raster.times, pd.date_range("2024-01-03", periods=9, freq="10min")
    )


def test_days_of_the_year_need_no_year():
    raster = read(pd.DataFrame(STAMPS["decimal hours"] | {"x": WAVE}).drop(columns="Year"))
    np.testing.assert_array_equal(raster.data[:, 0], WAVE)


@pytest.mark.parametrize(
    "labels",
    [
        {"year": np.arange(1900, 1996), "day": WAVE},
        {"date": TIMES[::48].date.repeat(48), "runner": np.arange(96) % 48, "time": WAVE},
    ],
)
def test_a_reading_that_is_named_like_a_part_of_the_time_stays_a_reading(labels):
    raster = read(pd.DataFrame(labels | {"x": WAVE}))
    assert raster.attributes[0]["long_name"] == list(labels)[-1]


def test_one_bad_compact_stamp_is_refused():
    text = pd.DataFrame({"TIMESTAMP": TIMES.strftime("%Y%m%d%H%M"), "x": WAVE}).to_csv(index=False)
    with pytest.raises(InputError, match="'199812300160' in line 5 is no time"):
        read(text.replace("199812300200", "199812300160"))


def test_a_mean_is_not_advised_for_the_readings_of_a_day():
    with pytest.raises(InputError, match="If a column has the time of day") as refusal:
        read(pd.DataFrame({"date": TIMES.date, "x": WAVE}))
    assert "mean" not in str(refusal.value)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("step", "lost"), [("1h", []), ("10min", [12])])
def test_the_repeated_autumn_hour_keeps_its_order(direction, step, lost):
    times = pd.date_range("2023-10-29 00:10", periods=30, freq=step, tz="Europe/Berlin")
    frame = pd.DataFrame({"time": times.tz_localize(None), "sensor": "a", "x": np.arange(30) + 0.5})
    long = pd.concat([frame.drop(lost), frame.assign(sensor="b")])
    data = read(long[::direction], repeated_times="separate").data
    np.testing.assert_array_equal(data.T, [frame.x.mask(frame.index.isin(lost)), frame.x])


# Columns that are no readings

ENDS = TIMES + pd.Timedelta("30min")
EPOCH = (ENDS - pd.Timestamp(0)) // pd.Timedelta("1s")


@pytest.mark.parametrize(
    ("name", "values", "is_known"),
    [
        ("TIMESTAMP_END", ENDS.strftime("%Y%m%d%H%M"), True),
        ("until", ENDS.strftime("%d.%m.%Y %H:%M"), True),
        ("until", ENDS.strftime("%H:%M"), True),
        ("end", EPOCH, True),
        ("RECORD", np.arange(96), True),
        ("lfd", np.arange(96) + 500, True),
        ("RECORD", np.cumsum(~np.isin(np.arange(96), LOST)), False),  # the logger was off
        ("end_time", 100 * ENDS.hour + ENDS.minute, False),
        ("Flag Code", "<0>", False),
        ("DoY", DAYS.to_numpy().round(3), False),
    ],
)
def test_an_added_row_has_the_right_end_time_and_record_number_or_none(name, values, is_known):
    frame = pd.DataFrame({"TIMESTAMP": TIMES.strftime("%Y%m%d%H%M"), name: values, "x": WAVE})
    frame = frame.astype(str)
    raster = read(frame.drop(LOST), add_rows=True)
    assert raster.item_names == ("x",)
    if not is_known:
        frame.loc[LOST, name] = ""
    assert written(raster, WAVE[:, None]) == frame.to_csv(index=False)


def test_readings_with_such_names_stay_readings():
    total = np.cumsum(np.arange(96) // 12)
    frame = pd.DataFrame(
        {"date": TIMES, "time": WAVE, "end": total, "NO": WAVE // 1, "record": WAVE}
    )
    frame["Rn"] = np.arange(96) * 37 % 96 * 5  # net radiation, not Campbell's record number
    assert read(frame).item_names == ("time", "end", "NO", "record", "Rn")


# Items

SECONDS = np.random.default_rng(0).exponential(900, 96).cumsum().round()
EVENTS = pd.Timestamp("2024-01-01") + pd.to_timedelta(SECONDS, "s")
WHO = np.random.default_rng(1).integers(0, 3, 96)
TURNS = np.arange(96) % 3


@pytest.mark.parametrize(
    ("times", "name", "who", "level"),
    [
        (EVENTS, "entity_id", WHO, 0),
        (EVENTS, "was", WHO, 100),
        (TIMES, "was", TURNS, 100),
        (TIMES, "room", TURNS, 0.1),
        (TIMES, "site", np.arange(96) // 32, 0),
        (SECONDS + 1.7e9, "patient", WHO, 100),
    ],
    ids=[
        "by name",
        "by values",
        "in rotation",
        "slightly apart",
        "one after another",
        "numbered",
    ],
)
def test_items_that_never_share_a_time_are_separate_series(times, name, who, level):
    labels = who + 7 if name == "patient" else np.array(["a", "b", "c"])[who]
    frame = pd.DataFrame({name: labels, "time": times, "x": WAVE + level * who})
    raster = read(frame.sort_values(name, kind="stable"))
    expected = np.where(who[:, None] == np.arange(3), frame[["x"]], np.nan)
    np.testing.assert_allclose(raster.data, expected)
    assert not noted(raster, "count as gaps")


def test_a_second_key_is_found_though_its_items_share_no_time():
    frame = pd.DataFrame({"time": EVENTS, "device": np.array(["a", "b", "c"])[WHO], "x": WAVE})
    raster = read(pd.concat([frame.assign(what="t"), frame.assign(what="rh")]))
    assert raster.item_names == ("rh a", "rh b", "rh c", "t a", "t b", "t c")


@pytest.mark.parametrize(
    ("times", "name", "labels", "level"),
    [
        (EVENTS, "weather", np.array(["sun", "rain", "fog"])[WHO], 0),
        (EVENTS, "status", np.array(["on", "off", "off"])[WHO], 100 * (WHO == 0)),
        (days := pd.date_range("2024", periods=96), "jour", days.day_name(), 99 * days.day_of_week),
    ],
    ids=["weather", "status", "weekday"],
)
def test_other_text_does_not_split_a_series(times, name, labels, level):
    assert read(pd.DataFrame({"time": times, name: labels, "x": WAVE + level})).item_names == ("x",)


def test_labels_that_may_be_items_are_pointed_out():
    frame = pd.DataFrame({"time": TIMES, "was": list("abc") * 32, "x": WAVE + 2 * TURNS})
    assert noted(read(frame), "`item_column='was'` separates them")


def test_groups_of_measurements_have_no_time():
    frame = pd.DataFrame({"length": WAVE.round(1), "width": WAVE + 100 * WHO})
    raster = read(frame.assign(species=np.array(["a", "b", "c"])[WHO]))
    np.testing.assert_array_equal(raster.data, frame)


def test_a_log_gets_only_the_rows_that_its_items_lack_on_their_own_steps():
    times = TIMES[0] + pd.to_timedelta(np.arange(96) // 3 * 60 + np.array([0, 7, 33])[TURNS], "min")
    frame = pd.DataFrame(
        {"time": times, "sensor": np.array(["a", "b", "c"])[TURNS], "x": TURNS + 0.5}
    )
    raster = read(frame.drop(LOST), add_rows=True)
    assert written(raster, np.tile([0.5, 1.5, 2.5], (96, 1))) == frame.to_csv(index=False)


def stations(first="Orléans", second="Brest"):
    names = np.array([first, second], object)[np.arange(24) % 2]
    return pd.DataFrame({"time": TIMES[:12].repeat(2), "station": names, "x": WAVE[:24]})


@pytest.mark.parametrize(
    "odd", [unicodedata.normalize("NFD", "Orléans"), "ORLÉANS", "Orléans\u200b"]
)
def test_two_spellings_are_one_item(odd):
    frame = stations()
    frame.loc[4, "station"] = odd
    raster = read(frame.drop(6), add_rows=True)
    assert raster.item_names == ("Brest", "Orléans")
    assert noted(raster, f"one item in two spellings: {odd!r} (line 6) and 'Orléans'")
    assert written(raster, WAVE[:24].reshape(12, 2)[:, ::-1]) == frame.to_csv(index=False)


def test_similar_names_that_may_be_two_items_are_pointed_out():
    frame = stations()
    frame.loc[4, "station"] = "Orleans"
    apart = stations("T", "t").assign(time=EVENTS[:24], x=WAVE[:24] + 100 * (np.arange(24) % 2))
    for table, count in ((frame, 3), (stations("mW", "MW"), 2), (apart, 2)):
        raster = read(table)
        assert raster.data.shape[1] == count
        assert noted(raster, "taken as two items, though their names are nearly the same")


def test_a_name_in_a_single_row_is_pointed_out():
    frame = stations()
    frame.loc[4, "station"] = "Orlaéns"
    assert noted(read(frame), "only one row has the name: 'Orlaéns' (line 6)")


def test_a_long_table_hands_on_its_column_s_name_and_each_item_s_units():
    raster = read(stations("wd", "ws").assign(unit=["deg", "m/s"] * 12))
    assert [(each["long_name"], each["units"]) for each in raster.attributes] == [
        ("x", "deg"),
        ("x", "m/s"),
    ]


# Values


def test_a_missing_code_can_hold_for_one_column():
    text = "time,a,b\n1,-1,-1\n1,5,5\n2,6,6\n"
    raster = read(text, repeated_times="mean", missing_values=(("b", -1),))
    assert raster.data[0].tolist() == [2, 5]


def test_rounding_keeps_a_total_rising_and_an_angle_within_its_turn():
    def text(*fills):
        cells = [f"{n}.5,{n},1.5" for n in range(20)] + ["20.54,5,6.2", *fills, "20.66,5,0.1"]
        return "total,degrees,radians\n" + "\n".join(cells)

    raster = read(text("NA,NA,NA", "NA,NA,NA"))
    data = raster.data.copy()
    data[21:23] = [[20.545, 359.7, 6.27], [20.655, 358.2, 6.12]]
    rounded = raster.origin.storage.nearest(data, ())
    assert written(raster, rounded) == text("20.54,359,6.2", "20.66,358,6.1")


@pytest.mark.parametrize(
    ("name", "shape", "first", "units"),
    [
        ("AMF_US-CRT_BASE_HH_2-5.csv", (96, 34), "CO2", None),
        ("Example_DETha98.txt", (17520, 9), "NEE", "umolm-2s-1"),
        ("TestLogger_Hourly_1.dat", (3, 5), "BattV", "Volts"),
    ],
)
def test_real_loggers_files(data_dir, name, shape, first, units):
    raster = io.read(data_dir / "tables" / name)
    assert (raster.data.shape, raster.item_names[0]) == (shape, first)
    assert raster.attributes[0].get("units") == units


@pytest.mark.parametrize("direction", [1, -1])
def test_the_rows_of_a_profile_are_placed_by_their_depths(direction):
    depths = np.arange(20) ** 2.5
    raster = read(pd.DataFrame({"Depth (m)": depths, "x": WAVE[:20]})[::direction])
    assert raster.item_names == ("x",)
    np.testing.assert_allclose(raster.times, depths)
