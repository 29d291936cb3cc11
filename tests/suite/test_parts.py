"""Experiments in several parts, and published rows."""

import json
import re
import shutil

import pytest

PARTS = r"""
format = 1
title = "Two parts"
remarks = ["Said once."]
dataset = "photos"
methods = ["mine.py:zeros", "mine.py:mean"]

[[parts]]
name = "random"
damage.entries = [0.3, 0.6]
metrics = ["psnr"]
published = [{ source = "Smith & Jones_2", psnr = { "A|50%" = [91.25, 92.5] } }]

[[parts]]
name = "shapes"
dataset = "others"
damage = { holes = [1], bayer = ["GRBG"] }
metrics = ["psnr_gaps"]
figure = "bars"
"""


@pytest.fixture
def lab(lab):
    (lab.folder / "others").mkdir()
    shutil.copy("photos/a.npy", "others")
    (lab.folder / "tiny.toml").write_text(PARTS)
    return lab


def test_parts_share_one_summary_and_one_report(lab):
    rows = json.loads(lab.reproduce("--format", "json").stdout)
    columns = ["part", "dataset", "damage", "rate", "count", "pattern", "method", "n"]
    assert list(rows[0]) == [*columns, "psnr", "psnr_gaps", "seconds", "cpu_seconds"]
    assert [[row[name] for name in columns] for row in rows[::2]] == [
        ["random", "photos", "entries", 0.3, None, None, "mine:zeros", 3],
        ["random", "photos", "entries", 0.6, None, None, "mine:zeros", 3],
        ["shapes", "others", "holes", None, 1, None, "mine:zeros", 1],
        ["shapes", "others", "bayer", None, None, "GRBG", "mine:zeros", 1],
    ]
    assert len(lab.rows("tnrec-out/tiny.csv")) == 8
    report = lab.read("tiny.md")
    assert re.findall(r"^## (\w+)", report, re.MULTILINE) == ["random", "shapes", "How"]
    assert report.count("Said once.") == 1
    assert "(tiny.shapes.png)" in report
    assert (lab.folder / "tnrec-out/tiny.shapes.png").exists()
    assert lab.read("tiny.tex").count(r"\label{tab:") == 2


def test_parts_go_on_from_their_per_run_files(lab):
    first = lab.reproduce().stdout
    assert lab.calls() == 8
    shutil.rmtree("tnrec-out/records")
    assert lab.reproduce().stdout == first
    assert lab.calls() == 0


def test_an_interrupted_part_starts_no_other(lab):
    (lab.folder / "stop.py").write_text("def now(data, mask):\n    raise KeyboardInterrupt\n")
    lab.reproduce("--method", "stop.py:now", status=130)
    assert lab.calls() == 1
    assert "Incomplete: 0 of 6" in lab.read("tiny.md")


def test_a_rate_changes_only_the_levels_that_are_rates(lab):
    rows = json.loads(lab.reproduce("--rate", 0.5, "--format", "json").stdout)
    assert [row["rate"] or row["count"] or row["pattern"] for row in rows[::2]] == [0.5, 1, "GRBG"]
    assert "in its file" in lab.reproduce("--part", "shapes", "--rate", 0.5, status=2).stderr


def test_a_part_can_be_chosen(lab):
    assert "observed" not in lab.reproduce("--part", "shapes").stdout
    assert "tnrec reproduce tiny.toml --part shapes" in lab.read("tiny.md")
    assert "did you mean 'shapes'" in lab.reproduce("--part", "shape", status=2).stderr
    assert "has no parts" in lab.tnrec("reproduce", "table2", "--part", "a", status=2).stderr


def test_published_rows_cite_their_source_and_stay_text(lab):
    text = lab.reproduce("--part", "random").stdout
    assert re.search(r"A\|50% \[1\] +91.25 +92.50", text)
    assert "[1] Smith & Jones_2." in text
    assert r"A\textbar{}50\% {[}1{]} & 91.25 & 92.50" in re.sub(" +", " ", lab.read("tiny.tex"))
    assert r"Smith \& Jones\_2" in lab.read("tiny.tex")
    assert r"A\|50%" in lab.read("tiny.md")


def test_published_rows_are_columns_of_a_tall_table(lab):
    (lab.folder / "tiny.toml").write_text('table = "tall"' + PARTS)
    assert re.search(r"60% observed +PSNR .* 92.50\n", lab.reproduce("--part", "random").stdout)


@pytest.mark.parametrize("change", [("--limit", 2), ("--dataset", "others"), ("--rate", 0.5)])
def test_published_rows_are_withheld_from_another_protocol(lab, change):
    text = lab.reproduce("--part", "random", *change).stdout
    assert "so they are not shown" in text
    assert "Smith" not in text + lab.read("tiny.md")
