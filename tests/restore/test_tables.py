"""A restored table is the user's own file, but for the cells that were filled or changed."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tnrec import Result, io
from tnrec.solvers import api

TABLE = "time,a,b\n2024-01-01,1.5,10\n2024-01-02,,20\n2024-01-03,3.5,NA\n"


@pytest.fixture
def solver(monkeypatch):
    """Stands in for the methods: puts `value` in the gaps, and in place of anything over `top`."""
    fake = SimpleNamespace(value=1234.5678, top=np.inf)

    def solve(data, mask, **keywords):
        data = np.asarray(data)
        fake.data, fake.mask, fake.keywords = data, mask, keywords
        estimate = np.where(mask & (data <= fake.top), data, fake.value)
        estimate[keywords.get("keep_missing", False)] = np.nan
        return Result(estimate, None, keywords["method"], True, (), {}, {}, 0.0)

    for task in ("complete", "rpca"):
        monkeypatch.setattr(api, task, solve)
    return fake


@pytest.fixture
def restore(tnrec, solver):
    def run(text, flags="", task="complete", output="out.csv"):
        Path("in.csv").write_bytes(text.encode())
        run.said = tnrec(f"{task} in.csv -o {output} --force {flags}").stderr
        return Path(output).read_bytes().decode()

    return run


@pytest.mark.parametrize(
    ("separator", "first", "gap", "last", "filled"),
    [
        (",", "12", "", "7", "1235"),
        (",", "1.50", "NA", "2.25", "1234.57"),
        (",", "1.5", "-", "0.125", "1234.568"),
        (";", "1,5", "", "2,0", "1234,6"),
        (";", "1.001,50", "n/a", "2,00", "1.234,57"),
        (";", "1 001", "", "20", "1 235"),
        (",", '"1,001.5"', "", "2.5", '"1,234.6"'),
        (",", '"1,5"', "", '"2,5"', '"1234,6"'),
        (",", '"1.5"', '""', '"2.5"', '"1234.6"'),
        (",", " 1.5 ", " ", " 22.5 ", " 1234.6 "),
        (",", "     1.5", "     NaN", "    22.5", "  1234.6"),
        (",", "1.5     ", "        ", "22.5    ", "1234.6  "),
        ("\t", "1.50E+00", "", "2.00E-01", "1.23E+03"),
        (",", "$1.50", "", "$2.00", "$1234.57"),
        (";", "1,5 %", "", "2,0 %", "1234,6 %"),
        (",", "00090", "", "00180", "01235"),
    ],
)
def test_a_new_cell_is_formatted_like_its_column(restore, separator, first, gap, last, filled):
    def table(middle):
        rows = [
            ("day", "x"),
            *zip(("2024-01-01", "2024-01-02", "2024-01-03"), (first, middle, last), strict=True),
        ]
        return "".join(separator.join(row) + "\r\n" for row in rows)

    assert restore(table(gap)) == table(filled)


def test_all_else_comes_back_byte_for_byte(tnrec, solver):
    text = (
        'sep=;\r\nMeßwerte;;;;\r\n\r\nZeit;Ort;°C;leer;Druck\r\n03.01.2024;"a\nb";1,50;;{}\r\n'
        "01.01.2024; x ;{};;+1013\r\n02.01.2024;;Err;;998\r\n04.01.2024;y;2,25{}\r\nSumme;;3,75"
    )
    for codec in ("cp1252", "utf-16", "utf-8-sig"):
        Path("in.csv").write_bytes(text.format("", "-", "").encode(codec))
        said = tnrec("complete in.csv -o out.csv --force").stderr
        assert Path("out.csv").read_bytes() == text.format(1235, "1234,57", ";;1235").encode(codec)
    assert "no reading at all, and so left as it is: 'leer'" in said
    assert "'Err' in line 8" in said
    assert solver.keywords["layout"] == ("time", "item")
    assert solver.keywords["keep_missing"].all(axis=0).tolist() == [False, True, False]
    np.testing.assert_array_equal(solver.data[:, 2], [1013, 998, np.nan, np.nan])


def test_aligned_columns_stay_aligned(restore):
    text = "      a       b\n   1.50    20.0\n{:>7}   300.5\n  11.25{:>8}\n"
    for gap in ("NaN", ""):
        assert restore(text.format(gap, gap)) == text.format("1234.57", "1234.6")


def test_words_and_numbers_can_be_named_as_gaps(restore):
    text = "a,b\n1.5,{}\n{},20\n2.5,30\n"
    flags = "--missing-word err --missing-value -999"
    assert restore(text.format("ERR", -999), flags) == text.format(1235, 1234.6)


def test_a_fill_is_never_rounded_onto_a_marker_or_to_minus_zero(restore, solver):
    solver.value = 0.2
    assert restore("n\n3\n0\n5\n", "--missing-value 0") == "n\n3\n1\n5\n"
    solver.value = -0.01
    assert restore("n\n3.5\nNA\n5.0\n") == "n\n3.5\n0.0\n5.0\n"


@pytest.mark.parametrize("minus", ["-{}", "\u2212{}", "({})", "{}-"])
def test_a_negative_fill_has_its_column_s_sign(restore, solver, minus):
    solver.value = -2
    text = f"n\n{minus.format(3)}\n{{}}\n5\n"
    assert restore(text.format("NA")) == text.format(minus.format(2))


def test_absent_steps_are_gaps_for_the_solver_and_rows_only_on_request(restore, solver):
    text = "site,day,x,note\nA,5/1/2024,5,late\n{}A,3/1/2024,3,\nA,2/1/2024,2,\nA,1/1/2024,1,ok"
    assert restore(text.format(""), "--date-order dmy") == text.format("")
    assert solver.mask[:, 0].tolist() == [True, True, True, False, True]
    assert "1 absent row, the first for 2024-01-04" in restore.said
    added = restore(text.format(""), "--date-order dmy --add-rows")
    assert added == text.format("A,4/1/2024,1235,\n")


@pytest.mark.parametrize("order", [["time", "sensor"], ["sensor", "time"]])
def test_a_long_table_gets_its_rows_in_their_places(restore, solver, order):
    solver.value = 7
    pairs = [(f"2024-01-0{day}", name) for day in range(1, 6) for name in "ABC"]
    frame = pd.DataFrame(pairs, columns=["time", "sensor"]).sort_values(order, ignore_index=True)
    frame["value"] = frame.sensor.map({"A": "7", "B": "7.0", "C": "7.00"})
    frame.loc[[1, 2, 3], "value"] = frame.value.str.replace("7", "8")
    whole, damaged = (each.to_csv(index=False) for each in (frame, frame.drop([0, 7, 8, 14])))
    assert restore(damaged, "--add-rows") == whole


def test_a_log_is_filled_only_at_each_sensor_s_own_times(restore, solver):
    text = "time,sensor,x\n1,a,1\n8,b,500\n19,a,{}\n23,b,600\n47,a,3\n61,b,700\n"
    assert restore(text.format("")) == text.format(1235)
    assert np.count_nonzero(~solver.mask & ~solver.keywords["keep_missing"]) == 1


def test_rows_with_one_time_share_their_mean(restore, solver):
    text = "time,a,b\n1,1.0,4\n2,2.0,{}\n2,3.0,6\n3,{},8\n"
    assert restore(text.format("", ""), "--repeated-times mean") == text.format(6, 1234.6)
    assert solver.data[1].tolist() == [2.5, 6]


def test_rpca_rewrites_only_what_it_changes(restore, solver):
    solver.top, solver.value = 100, 2.04
    text = "time,a,b\n1,1.50,1e0\n2,{},2.\n3,3.25,{}\n4,4,+4\n"
    assert restore(text.format("900.10", ""), "--sparse-output s.csv", "rpca") == text.format(
        "2.04", "2"
    )
    np.testing.assert_array_equal(io.read("s.csv").data, [[0, 0], [898.06, 0], [0, 0], [0, 0]])
    assert "changed 14.3% of the observed entries (1 of 7)" in restore.said


@pytest.mark.parametrize("mask", ["time,b,a\n1,1,1\n2,1,1\n4,1,0\n", "0,1\n1,1\n1,1\n"])
def test_a_mask_goes_by_its_labels_or_else_by_the_rows_of_the_file(restore, mask):
    Path("mask.csv").write_text(mask)
    text = "time,a,b\n4,{},4\n1,1,1\n2,2,2\n"
    assert restore(text.format(4), "--mask mask.csv") == text.format(1235)


@pytest.mark.parametrize(
    ("header", "times", "flags"),
    [
        ("time", ("01/01/2024", "01/02/2024", "01/03/2024"), "--date-order dmy"),
        ("time", (1, 1, 2), "--repeated-times separate"),
        ("n", (30, 10, 20), "--time-column n"),
    ],
)
def test_a_mask_and_a_start_are_read_with_the_table_s_flags(restore, solver, header, times, flags):
    def table(*cells):
        rows = [f"{time},{cell},1\n" for time, cell in zip(times, cells, strict=True)]
        return f"{header},a,b\n{''.join(rows)}"

    for mask in (table(1, 0, 1), "1,1\n0,1\n1,1\n"):
        Path("mask.csv").write_text(mask)
        line = f"{flags} --mask mask.csv --method lrtc-mcp --start in.csv"
        assert restore(table(5, 9, 7), line) == table(5, 1235, 7)
        np.testing.assert_array_equal(solver.keywords["start"], solver.data)


def test_a_repeated_time_is_matched_by_occurrence(restore):
    Path("mask.csv").write_text("time,a\n1,0\n1,1\n2,1\n3,1\n")
    text, flags = "time,a\n1,{}\n1,9\n2,7\n", "--repeated-times separate --mask mask.csv"
    assert restore(text.format(5), flags) == text.format(1235)


UNSORTED = "time,a,b\n3,30,31\n1,10,{}\n2,20,21\n"
ACROSS = "land,2001,2002,2003\nA,1,{},3\nB,4,5,6\nC,7,8,9\n"


@pytest.mark.parametrize("text", [UNSORTED, ACROSS])
def test_an_array_that_was_written_lines_up_as_a_start_and_in_a_score(tnrec, restore, solver, text):
    restore(text.format(""))
    tnrec("complete in.csv -o out.npy")
    restore(text.format(""), "--method lrtc-mcp --start out.npy")
    np.testing.assert_array_equal(solver.keywords["start"], np.load("out.npy"))
    assert "the start out.npy: with no times of its own, it is taken in time order" in restore.said
    for pair in ("out.csv out.npy", "out.npy out.csv"):
        done = tnrec(f"score {pair} --format json")
        assert json.loads(done.stdout)[0]["mae"] == 0
        assert "taken in time order" in done.stderr


def test_an_array_as_a_mask_goes_by_the_rows_of_the_file_and_says_so(restore):
    np.save("mask.npy", [[1, 1], [1, 0], [1, 1]])
    assert restore(UNSORTED.format(11), "--mask mask.npy") == UNSORTED.format(1235)
    assert "taken in the order of the table's file" in restore.said


@pytest.mark.parametrize("pair", ["timed.csv bare.csv", "bare.csv timed.csv"])
def test_a_table_without_times_is_scored_row_by_row(tnrec, pair):
    Path("timed.csv").write_text(UNSORTED.format(11))
    Path("bare.csv").write_text("30,31\n10,11\n20,21\n")
    assert json.loads(tnrec(f"score {pair} --format json").stdout)[0]["mae"] == 0


def test_a_new_extension_changes_the_separator(restore):
    expected = "time\ta\tb\n2024-01-01\t1.5\t10\n2024-01-02\t1234.6\t20\n2024-01-03\t3.5\t1235\n"
    assert restore(TABLE, output="out.tsv") == expected
    assert restore(TABLE, output="out.txt") == expected.replace("\t", ",")


@pytest.mark.parametrize("name", ["out.npy", "out.mat", "out.nc"])
def test_tables_convert_to_arrays_and_back(tnrec, solver, name):
    Path("in.csv").write_text(TABLE)
    said = tnrec(f"complete in.csv -o {name}").stderr
    assert ("item names, times" in said) == (name != "out.nc")
    expected = [[1.5, 10], [1234.6, 20], [3.5, 1235]]
    np.testing.assert_array_equal(io.read(name).data, expected)
    tnrec(f"rpca {name} -o back.csv")
    np.testing.assert_array_equal(io.read("back.csv").data, expected)


def test_a_batch_keeps_each_name_and_survives_a_bad_file(tnrec, solver):
    for name, text in {"a.csv": TABLE, "b.txt": "no table", "c.tsv": "1\t\n2\t3\n"}.items():
        Path(name).write_text(text)
    assert "Failed: b.txt" in tnrec("complete a.csv b.txt c.tsv -o out", status=2).stderr
    assert Path("out/c.tsv").read_text() == "1\t1235\n2\t3\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cube.npy -o out.csv", "a table holds a matrix, not 2 x 3 x 4"),
        ("cube.npy -o out.npy --add-rows", "--add-rows is for a table"),
        ("bare.csv -o out.csv --add-rows", "--add-rows needs a column of times"),
        ("bare.csv -o bare.csv", "already exists"),
        ("bare.csv -o out.csv --variable a", "--variable picks from"),
        ("bare.csv -o out.csv --layout time,item,band", "has 2 axes"),
        ("full.csv -o out.csv", "no column of readings has a gap"),
        ("book.xlsx -o out.csv", "save the sheet as CSV"),
    ],
)
def test_refusals(tnrec, no_solve, line, message):
    np.save("cube.npy", np.where(np.arange(24).reshape(2, 3, 4), 1.0, np.nan))
    Path("bare.csv").write_text("1,2\n,4\n")
    Path("full.csv").write_text("1,2\n3,4\n")
    Path("book.xlsx").write_bytes(b"PK\x03\x04")
    assert message in tnrec(f"complete {line}", status=2).stderr


@pytest.mark.parametrize(
    ("text", "status", "advice"),
    [
        (
            "d,x\n01/01/2024,1\n01/02/2024,\n01/03/2024,3\n",
            2,
            "dmy or --date-order mdy",
        ),
        ("a;b\n1,234;5\n2,345;\n", 2, "with --decimal point or --decimal comma"),
        ("time,x\n1,4\n1,5\n2,\n", 2, "Pass --repeated-times mean if"),
        ("d,x\n2024-01-31,1\n2024-01-32,\n", 2, "pass --time-column none to"),
        ("0,1,2,3\n5,3,1,7\n8,2,,4\n", 0, "; --no-header makes it data"),
        ("time,x\n1,4\n2,5\n4,6\n", 0, "and --add-rows adds them"),
        ("a,b\n1,-9999\n2,\n3,4\n", 0, "pass --missing-value -9999\n"),
        ("a,b\n1,2\n2,ERR\n3,\n4,5\n", 0, "name it with --missing-word\n"),
    ],
)
def test_the_command_words_the_readers_advice_as_flags(tnrec, solver, text, status, advice):
    Path("in.csv").write_text(text)
    assert advice in tnrec("complete in.csv -o out.csv", status=status).stderr


def test_a_real_solve_with_holdout_and_score(tnrec):
    truth = np.outer(2 + np.sin(np.arange(60) / 5), [10, 20, 30, 40, 50]).round(3)
    frame = pd.DataFrame(truth, pd.date_range("2024-01-01", periods=60), list("abcde"))
    frame[::-1][list("edcba")].to_csv("truth.csv")
    frame.mask(np.arange(300).reshape(60, 5) % 7 == 0).to_csv("in.csv")
    done = tnrec("complete in.csv -o out.csv --method tiled --holdout 0.05 --format json")
    assert json.loads(done.stdout)[0]["holdout_relative_error"] < 0.05
    scores = json.loads(tnrec("score truth.csv out.csv --format json").stdout)[0]
    assert scores["mae"] == pytest.approx(np.abs(io.read("out.csv").data - truth).mean())
    assert scores["mape"] < 1


def test_writing_from_python_says_when_it_rounds(tmp_path):
    (tmp_path / "in.csv").write_text(TABLE)
    raster = io.read(tmp_path / "in.csv")
    raster.data[0] = 1.26, np.nan
    assert "rounded" in io.write(tmp_path / "out.csv", raster)[0]
    assert (tmp_path / "out.csv").read_text() == TABLE.replace("1.5,10", "1.3,")


def test_the_air_quality_file_keeps_every_cell(tnrec, solver, data_dir):
    source = data_dir / "series/pm25_missing.txt"
    tnrec(f"complete {source} -o filled.txt")
    before, after = (pd.read_csv(each, dtype=str) for each in (source, "filled.txt"))
    pd.testing.assert_frame_equal(after, before.fillna("1235"))
