"""A table as users save it gives the same matrix as a clean one, or an error with a remedy."""

import codecs
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tnrec import InputError, io

NAN = np.nan
TIMES = pd.date_range("2024-01-30 20:00", periods=60, freq="h")
VALUES = np.round(np.random.default_rng(0).random((60, 3)) * [30, 2000, 5] - [10, 0, 0], 2)
VALUES[[0, 4, 9, 30, 59], [1, 0, 2, 1, 2]] = NAN
FRAME = pd.DataFrame(VALUES, TIMES.rename("time"), ["temp", "flow", "wind"])


def csv(frame=FRAME, **options):
    return frame.to_csv(lineterminator="\n", **options)


CLEAN = csv()
HEADER, *ROWS = CLEAN.splitlines()
BARE = csv(index=False, header=False)
LONG = FRAME.reset_index().melt("time", var_name="sensor")


def read(contents, name="a.csv", **options):
    Path(name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return io.read(name, table=io.TableOptions(**options))


def lines(*parts):
    return "\n".join(parts) + "\n"


def grouped(group, mark):
    swap = str.maketrans({",": group, ".": mark})
    return FRAME.map(lambda value: f"{value:,.2f}".translate(swap), na_action="ignore")


def with_times(*columns, **named):
    frame = FRAME.reset_index(drop=True)
    labels = pd.DataFrame({**{f"when{i}": each for i, each in enumerate(columns)}, **named})
    return csv(pd.concat([labels, frame], axis=1), index=False)


PARTS = {"Year": TIMES.year, "Month": TIMES.month, "Day": TIMES.day, "Hour": TIMES.hour}
WITH_TIMES = {
    "clean": CLEAN,
    "UTF-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": csv(sep="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.replace("temp", "Température °C").encode("cp1252"),
    "Shift JIS": CLEAN.replace("temp", "気温ソ").encode("cp932"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "declared separator": "sep=;\n" + csv(sep=";"),
    "bars": csv(sep="|"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands by commas": csv(grouped(",", ".")),
    "thousands by points": csv(grouped(".", ","), sep=";"),
    "thousands by spaces": csv(grouped("\u202f", ","), sep=";"),
    "thousands by apostrophes": csv(grouped("'", "."), sep=";"),
    "scientific": csv(float_format="%.6E"),
    "true minus": re.sub(r",-", ",\u2212", CLEAN),
    "brackets": re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
    "trailing minus": re.sub(r",-([\d.]+)", r",\1-", CLEAN),
    "undefined bytes": CLEAN.encode().replace(b"temp", b"t\x81 \x8d"),
    "percent": csv(float_format="%.2f%%"),
    "all quoted": csv(quoting=1),
    "spaces round cells": CLEAN.replace(",", " , "),
    "single spaces": csv(sep=" "),
    "aligned": FRAME.rename_axis(None).to_string(),
    "aligned with blanks": FRAME.reset_index().to_string(index=False, na_rep=""),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separator in rows": lines(HEADER, *(row + "," for row in ROWS)),
    "ragged": lines(HEADER, *(row.rstrip(",") for row in ROWS)),
    "empty rows": lines("", HEADER, "", *ROWS[:5], ",,,", "", *ROWS[5:], ",,,", ""),
    "title": lines('Rain of 5" and more, 2024', "", CLEAN),
    "padded title": lines("Station 7,,,", "Latitude,52.1,,", ",,,", CLEAN),
    "dated title": lines("2024-03-01,,,", CLEAN),
    "table above": lines("lat,lon,height,zone,code", "52.5,13.4,38,GMT,1", "", CLEAN),
    "units": lines(HEADER, "UTC,°C,m³/h,m/s", *ROWS),
    "comments": lines("# made, by, a, logger", HEADER, *ROWS[:9], "# 1,2,3,4", *ROWS[9:]),
    "remark": lines(HEADER, *ROWS[:9], "Sensor replaced,,,", *ROWS[9:]),
    "footer": lines(HEADER, *ROWS, "Total,1.5,2.5,3.5", "Source: us"),
    "header again": lines(HEADER, *ROWS[:20], HEADER, *ROWS[20:]),
    "no header": lines(*ROWS),
    "numbers as names": lines("time,101,102,103", *ROWS),
    "names alike": lines("time,x,x,x", *ROWS),
    "index": csv(FRAME.reset_index()),
    "R's row names": lines(HEADER, *(f'"{i + 1}",{row}' for i, row in enumerate(ROWS))),
    "text": csv(FRAME.assign(note=['a, "b"\nc', "", "ok"] * 20, site=["north", "south"] * 30)),
    "identifiers": csv(FRAME.assign(StationID=17, code=range(60), zone="007", lat=52.5)),
    "numbers in text": csv(FRAME.assign(place="Room 12 of 345 at 6789 10")),
    "numbers in text, by tabs": csv(FRAME.assign(place="Room 12 of 345"), sep="\t"),
    "zone's name": csv(date_format="%Y-%m-%d %H:%M Europe/Berlin"),
    "time last": csv(FRAME.assign(time=TIMES), index=False),
    "descending": lines(HEADER, *ROWS[::-1]),
    "shuffled": csv(FRAME.sample(frac=1, random_state=0)),
    "times across": csv(FRAME.T.rename_axis("sensor")),
    "date and clock": with_times(TIMES.strftime("%d.%m.%Y"), TIMES.strftime("%H:%M")),
    "date and hour": with_times(date=TIMES.date, hour=TIMES.hour),
    "date and hhmm": with_times(date=TIMES.strftime("%Y%m%d"), time=100 * TIMES.hour),
    "parts": with_times(No=range(1, 61), **PARTS),
    "parts without names": with_times(**PARTS).split("\n", 1)[1],
    "midnight left out": CLEAN.replace(" 00:00:00", ""),
    "24:00": CLEAN.replace("2024-01-31 00:00", "2024-01-30 24:00"),
    "unpadded": with_times([f"{t.month}/{t.day}/{t.year} {t.hour}:00" for t in TIMES]),
    **{
        f"gaps as {word}": csv(na_rep=word)
        for word in ("NA", "n/a", "-", "\u2014", "NaN", "null", "#N/A", "?", ".", "None", " ")
    },
    **{
        date_format: csv(date_format=date_format)
        for date_format in (
            *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S.%f+01:00", "%d/%m/%Y %H:%M", "%c"),
            *("%m/%d/%y %I:%M %p", "%d.%m.%y %H.%M", "%d-%b-%Y %H:%M", "%B %d, %Y %I %p"),
            *("%a, %d %b %Y %H:%M:%S GMT", "%Y%m%d%H", "%Y%m%dT%H%M%S", "%Y年%m月%d日 %H:%M"),
            *("%d%b%Y:%H:%M:%S", "%Y-%m-%d_%H:%M:%S", "%Y-%m-%d %H", "%y-%m-%d %H:%M"),
        )
    },
}
WITHOUT_TIMES = {
    "bare": BARE,
    "header": csv(index=False),
    "title and footer": lines("Readings of 2024", "", csv(index=False), "Mean,1.5,2.5", "The end"),
    "padded title": lines("Readings,,", ",,", csv(index=False) + ",,", ",,"),
    "units": lines("temp,flow,wind", "[C],[l],[m/s]", BARE),
    "days without a year": with_times(pd.date_range("2024", periods=60).strftime("%b-%d")),
    "durations": with_times([f"{hour}:00:00" for hour in range(60)]),
    "no units": lines("a,b,c", "-,-,-", BARE),
    "full-width digits": BARE.translate({ord(each): ord(each) + 0xFEE0 for each in "-.0123456789"}),
    "units alike": lines("a,b,c", "cm,cm,cm", BARE),
    "stray word first": BARE.replace(",,", ",ERR,", 1),
    "blank lines": BARE.replace("\n", "\n\n"),
    "pandas' own labels": csv(pd.DataFrame(VALUES)),
    "pandas' own header": csv(pd.DataFrame(VALUES), index=False),
    "NumPy's header": "# a b c\n" + csv(index=False, header=False, sep=" ", na_rep="nan"),
    "labels": csv(FRAME.set_axis([f"S{i}" for i in range(60)])),
    "decimal commas": csv(index=False, header=False, sep=";", decimal=","),
    "aligned with blanks": FRAME.to_string(index=False, header=False, na_rep=""),
    "like a bitmap": lines("BMI,b,c", BARE),
}


@pytest.mark.parametrize("case", WITH_TIMES)
def test_every_dialect_gives_the_same_series_and_is_written_back_as_it_was(case):
    raster = read(WITH_TIMES[case])
    np.testing.assert_array_equal(raster.data, VALUES)
    np.testing.assert_array_equal(raster.times, TIMES)
    assert io.write("b.csv", raster) == []
    assert Path("b.csv").read_bytes() == Path("a.csv").read_bytes()


@pytest.mark.parametrize("case", WITHOUT_TIMES)
def test_tables_without_times(case):
    raster = read(WITHOUT_TIMES[case], "a.txt")
    np.testing.assert_array_equal(raster.data, VALUES)
    assert raster.times is None
    io.write("b.txt", raster)
    assert Path("b.txt").read_bytes() == Path("a.txt").read_bytes()


@pytest.mark.parametrize(
    "case", ["units", "padded title", "table above", "comments", "R's row names", "aligned"]
)
def test_the_header_is_told_from_titles_and_units(case):
    assert read(WITH_TIMES[case]).item_names == ("temp", "flow", "wind")


def test_names_in_legacy_code_pages_are_legible():
    assert read(WITH_TIMES["cp1252"]).item_names[0] == "Température °C"
    russian = CLEAN.replace("temp,flow,wind", "температура,расход,скорость ветра")
    assert read(russian.encode("cp1251")).item_names[0] == "температура"


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.dropna().sample(frac=1, random_state=0),
        LONG[["sensor", "value", "time"]].assign(unit=LONG.sensor.str[0], height=LONG.index // 60),
        LONG.assign(sensor=LONG.sensor.map({"flow": 11, "temp": 12, "wind": 15})),
        LONG.assign(time=LONG.time + pd.to_timedelta(LONG.index * 7 % 50, "s")),
        LONG.assign(time=LONG.index % 60).rename(columns={"time": "k"}),
    ],
    ids=["full", "sparse", "described", "numbered", "own clocks", "counted"],
)
@pytest.mark.parametrize("header", [True, False])
def test_long_tables(frame, header):
    np.testing.assert_array_equal(
        read(csv(frame, index=False, header=header)).data, VALUES[:, [1, 0, 2]]
    )


def test_long_tables_with_several_value_or_item_columns():
    raster = read(csv(LONG.assign(twice=2 * LONG.value), index=False))
    assert raster.item_names[2:4] == ("wind value", "flow twice")
    np.testing.assert_array_equal(raster.data[:, 3:], 2 * raster.data[:, :3])
    two_sites = pd.concat([LONG.assign(site="A"), LONG.assign(site="B", value=-LONG.value)])
    raster = read(csv(two_sites, index=False))
    np.testing.assert_array_equal(raster.data[:, raster.item_names.index("temp B")], -VALUES[:, 0])


def seconds(values):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(values, "s")


DAYTIME = pd.date_range("2024-01-01", periods=120, freq="h")
STEPS = {
    "1 hour": TIMES,
    "1 month": pd.date_range("2020-01-31", periods=30, freq="ME"),
    "1 month,": pd.date_range("2020-01-01", periods=30, freq="MS").strftime("%b %Y"),
    "3 months": pd.period_range("2020", periods=30, freq="Q").astype(str),
    "1 year": pd.date_range("1990", periods=30, freq="YS"),
    "7 days": pd.date_range("2024-11-04", periods=30, freq="7D").strftime("%G-W%V"),
    "1 day, without weekends": pd.bdate_range("2024-01-01", periods=30),
    "1 hour, without nights": DAYTIME[(DAYTIME.hour >= 8) & (DAYTIME.hour < 18)],
    "1 minute": seconds(60 * np.arange(30) + np.random.default_rng(0).integers(-4, 5, 30)),
    "0.1 seconds": seconds(np.arange(30) / 10).round("ms"),
    "1 hour,": pd.date_range("2024-10-26 12:00", periods=30, freq="h", tz="Europe/Berlin"),
    "1 day": pd.date_range("2024-03-20", periods=30, freq="D", tz="Europe/Berlin"),
    "2 hours": pd.date_range("2024-01-01", periods=30, freq="2h").strftime("%H:%M"),
    "1": np.arange(1990, 2020),
    "600": 1_700_000_000 + 600 * np.arange(30),
    "0.25": np.arange(30) / 4,
}


@pytest.mark.parametrize("step", STEPS)
def test_absent_steps_are_gaps_and_are_added_as_the_others_are_written(step):
    frame = pd.DataFrame({"time": STEPS[step], "x": np.arange(len(STEPS[step])) + 0.5})
    header, *rows = csv(frame, index=False).splitlines()
    raster = read(lines(header, *rows[:3], *rows[5:22], *rows[23:]), add_rows=True)
    assert np.flatnonzero(np.isnan(raster.data)).tolist() == [3, 4, 22]
    assert raster.notes[1].endswith(f"in steps of {step.rstrip(',')}")
    raster.data[:, 0] = frame.x
    io.write("b.csv", raster)
    if step != "1 minute":  # its jitter cannot be known
        assert Path("b.csv").read_text() == lines(header, *rows)


@pytest.mark.parametrize(
    "times",
    [
        ["time", "0", '"0,5"', "1", '"1,5"', "2", '"2,5"'],
        ["time", "9:00", "9:00:30", "9:01", "9:01:30", "9:02", "9:02:30"],
        ["time", "0:00:00", "0:00:00.25", "0:00:00.5", "0:00:00.75", "0:00:01", "0:00:01.25"],
        ["time", "1/13/24 22:00", "1/13/24 23:00", "1/14/24", "1/14/24 1:00", "1/14/24 2:00"],
        [
            "date,time",
            *(f"20240113,{hour}00" for hour in (21, 22, 23)),
            "20240114,0",
            "20240114,100",
        ],
    ],
    ids=["decimal comma", "seconds", "fractions", "midnight", "hhmm"],
)
def test_an_added_row_states_its_time_in_full_though_the_row_before_omits_fields(times):
    header, rows = f"{times[0]},x", [f"{time},7" for time in times[1:]]
    raster = read(lines(header, *rows[:3], *rows[4:]), add_rows=True)
    raster.data[3] = 7
    io.write("b.csv", raster)
    assert Path("b.csv").read_text() == lines(header, *rows)


def test_uneven_times_are_kept():
    times = seconds(np.random.default_rng(0).exponential(1000, 60).cumsum().round())
    raster = read(with_times(times))
    np.testing.assert_array_equal(raster.data, VALUES)
    np.testing.assert_array_equal(raster.times, times)
    assert "no even steps" in raster.notes[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3\n2,,6\n3,6,9\n", [[1, 2, 3], [2, NAN, 6], [3, 6, 9]]),
        ("x\n1.5\n\n2.5\n", [[1.5], [NAN], [2.5]]),
        ('x\n""\n1.5\n2.5\n""\n', [[NAN], [1.5], [2.5], [NAN]]),
        ("1.5\nNA\n2.5", [[1.5], [NAN], [2.5]]),
        ("level\n1,5\n\n2,25\n", [[1.5], [NAN], [2.25]]),
        ("a,b\n1,5\n,\n2,7\nNA,NA\n", [[1, 5], [NAN, NAN], [2, 7], [NAN, NAN]]),
        ("a,b,c\n1,,5\n4,,\n2,,7\n", [[1, NAN, 5], [4, NAN, NAN], [2, NAN, 7]]),
        ("name,a\nx,1\ny,\nz,3\nw,\nTotal,4\n", [[1], [NAN], [3], [NAN]]),
        ("year,NO,b\n2003,1,4\n2001,,5\n2002,3,6\n", [[NAN, 5], [3, 6], [1, 4]]),
        ("land,2001,2002,2004\nA,1.5,,3\nB,4,5,6\n", [[1.5, 4], [NAN, 5], [NAN, NAN], [3, 6]]),
        ("land,2024-01,2024-02,2024-03\nA,1.5,,3\nB,4,5,6\n", [[1.5, 4], [NAN, 5], [3, 6]]),
        ("2024-01,2024-02,2024-03\n1.5,,3\n", [[1.5], [NAN], [3]]),
        ("week,x\n2020-W53,4\n2021-W02,7\n2021-W01,5\n", [[4], [5], [7]]),
        ("t,x\n11:00 AM,4\n12:00 PM,5\n13:00 PM,7\n", [[4], [5], [7]]),
        ("time,sensor\n1,4\n2,4\n3,9\n4,4\n", [[4], [4], [9], [4]]),
        ("a;b\n1.234;0,5\n987;1,5\n", [[1234, 0.5], [987, 1.5]]),
        ('a,b\n"1,234",7\n987,5\n', [[1234, 7], [987, 5]]),
        ("a\tb\n1.234\t2.345\n3.456\t\n", [[1.234, 2.345], [3.456, NAN]]),
    ],
)
def test_small_tables(text, expected):
    np.testing.assert_array_equal(read(text).data, expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("huge", ["inf", "-1.7e308"])
def test_huge_cells_raise_no_warning(huge):
    raster = read(lines("5,2", *(f"{n},{huge}" for n in (4, 7, 3, 6))))
    assert raster.data[:, 1].tolist() == [2, *[float(huge)] * 4]


@pytest.mark.parametrize(
    ("top", "name"),
    [("%RH,T", "%RH"), ("%RH,T\n[%],[C]", "%RH"), ("% a,T", "a"), ("%b,c\na,T", "a")],
)
def test_a_percent_sign_starts_a_name_or_a_comment(top, name):
    assert read(lines(top, "1.5,2", "3,4")).item_names == (name, "T")


def test_two_thousand_columns():
    values = np.random.default_rng(0).integers(0, 999, (5, 2000)) / 10
    np.testing.assert_array_equal(read(csv(pd.DataFrame(values, TIMES[:5]))).data, values)


MONTHS_OR_DAYS = lines("date,x", *(f"01/{n:02}/2024,{n}" for n in range(1, 7)))
TWICE = lines(HEADER, *ROWS[:3], ROWS[2], *ROWS[3:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MONTHS_OR_DAYS, "day first or month first; say which with `date_order='dmy'`"),
        ("d,x\n13/01/2024,1\n14/01/2024,2\n01/15/2024,3\n", "'01/15/2024' in line 4 .*one order"),
        (CLEAN.replace("2024-01-31 05", "2024-01-32 05"), "in line 11 is no time"),
        (CLEAN.replace("2024-01-31 05:00:00", ""), "the gap in line 11 is no time"),
        *(
            (f"t,x\n2023-W50,1\n2023-W{week},2\n", f"'2023-W{week}' in line 3 is no time")
            for week in ("00", "53", "99")
        ),
        ("year,doy,x\n2023,365,1\n2023,366,2\n", "'2023 366' in line 3 is no time"),
        ("t,x\n11:00 AM,1\n13:00 AM,2\n", "'13:00 AM' in line 3 is no time"),
        (TWICE, "'2024-01-30 22:00:00' is repeated, in lines 4 and 5.*`repeated_times='mean'`"),
        (csv(LONG.iloc[[*range(180), 70]], index=False), "repeated for 'flow', in lines 72 and"),
        (
            "a;b\n1,234;5\n2,345;\n",
            "'1,234' in line 2, 'a' .*`decimal='point'` or `decimal='comma'`",
        ),
        (CLEAN.replace(ROWS[7], ROWS[7] + ",5"), "line 9 has 5 cells where the table has 4"),
        ("1.5 22.5 3\n10.25 7\n4 5 6\n", "line 2 has 2 cells where most have 3"),
        ("Dear all,\nno numbers here.\n", "no table of numbers"),
        ("time,id\n2024-01-01,4\n2024-01-02,5\n", "no column of readings"),
        ("\n \n", "is empty"),
        (b"PK\x03\x04\x14\0", "workbook"),
        (b"1,2\n\x01\x02\x03", "not text"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_an_ambiguous_or_faulty_table_is_refused_with_a_remedy(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options_resolve_ambiguities():
    assert str(read(MONTHS_OR_DAYS, date_order="dmy").times[1])[:10] == "2024-02-01"
    assert str(read(MONTHS_OR_DAYS, date_order="mdy").times[1])[:10] == "2024-01-02"
    assert read("a;b\n1,234;5\n", decimal="comma").data[0, 0] == 1.234
    assert read("a;b\n1,234;5\n", decimal="point").data[0, 0] == 1234
    np.testing.assert_array_equal(read(TWICE, repeated_times="mean").data, VALUES)
    assert len(read(TWICE, repeated_times="separate").data) == 61
    assert len(read(TWICE, time_column="none").data) == 61
    assert read("7,8\n1,2\n3,5\n", header=True).item_names == ("7", "8")
    assert len(read(WITHOUT_TIMES["pandas' own header"], header=False).data) == 61
    assert read(CLEAN, value_columns="Wind,2").item_names == ("temp", "wind")
    assert read("x,n\n5,4\n6,1\n7,2\n", time_column="n").times.tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match="`time_column` names 'tim', but the columns are 'time'"):
        read(CLEAN, time_column="tim")


@pytest.mark.parametrize(
    ("text", "message"),
    [("2\n2\n", "repeats it.*`header=False`"), ("2\nx\ny\n3\n", "no column of readings")],
)
def test_a_header_that_leaves_no_readings_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text, header=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# a b\n1.5 2\n", "a,b\n1.5,2\n"),
        ("a b\n2024-01-01 10:00 1.5 2\n", ",,a,b\n2024-01-01,10:00,1.5,2\n"),
    ],
)
def test_names_stay_above_their_columns_when_commas_replace_spaces(text, expected):
    io.write("b.csv", read(text, "a.txt"))
    assert Path("b.csv").read_text() == expected


def test_an_hour_that_comes_twice_keeps_its_order():
    local = pd.date_range("2024-10-26 20:00", periods=60, freq="15min", tz="Europe/Berlin")
    raster = read(with_times(local.tz_localize(None)), repeated_times="separate")
    np.testing.assert_array_equal(raster.data, VALUES)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (WITH_TIMES["footer"], r"kept as they are: lines 62 \('Total"),
        (WITH_TIMES["identifiers"], "though they hold numbers: 'StationID', 'code', 'zone', 'lat'"),
        (WITH_TIMES["shuffled"], "not in time order"),
        (WITH_TIMES["ragged"], "2 short rows, the first in line 11"),
        (WITH_TIMES["decimal commas"], "the decimal mark is a comma"),
        (WITH_TIMES["%d/%m/%Y %H:%M"], "the day first"),
        (WITHOUT_TIMES["pandas' own header"], "taken as the header; `header=False`"),
        ("t,x\n9:00,1\n10:00,2\n12:00,3\n", "1 absent row, the first for 11:00:"),
        (csv(na_rep="ERR"), "in 5 cells, such as 'ERR' in line 2, 'flow'.*`missing_words`"),
        (with_times(DAYTIME[:60].strftime("%m/%d/%Y %H:%M")), "read month first; `date_order`"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_notes_say_what_was_assumed(text, note):
    assert re.search(note, "\n".join(read(text).notes))


def test_one_stray_comma_is_not_reported_as_the_decimal_mark():
    assert "the decimal mark is a comma" not in read("a;b\n1.5;2\n2,5;3\n3.5;4\n").notes


def test_options_for_tables_are_refused_for_other_files():
    np.save("a.npy", VALUES)
    with pytest.raises(InputError, match="`date_order` is for a table"):
        io.read("a.npy", table=io.TableOptions(date_order="dmy"))


def test_real_tables_agree_wide_and_long(data_dir):
    wide = io.read(data_dir / "series/pm25_missing.txt")
    long = io.read(data_dir / "series/aqi36_long_2weeks.csv")
    assert wide.data.shape == (8759, 36)
    assert long.item_names == wide.item_names
    np.testing.assert_array_equal(long.data, wide.data[: len(long.data)])


@pytest.mark.parametrize("row", range(4))
def test_a_labelled_row_without_readings_is_no_header(row):
    frame = FRAME.set_axis([f"plot {n}" for n in range(60)]).assign(soil="clay")
    frame.iloc[row, :3] = NAN
    np.testing.assert_array_equal(read(csv(frame)).data, frame.iloc[:, :3])
