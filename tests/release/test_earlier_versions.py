"""Runs by an earlier version of their method are shown, marked and kept.

Release 633fbc2 wrote `633fbc2/earlier`, with version 1 of halrtc.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from tnrec.cli.main import main

HERE = Path(__file__).parent
RUNS, OLD_RUNS = Path("earlier/earlier.runs.csv"), Path("earlier/earlier.runs.old.csv")
OLD_MEAN = "31.03"


def rows_of(path, method):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["method"] == method]


def reproduce(flags="", line="earlier.toml --out earlier"):
    result = CliRunner().invoke(main, f"reproduce {line} --jobs 1 {flags}", catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def assert_holds_the_released_rows(path):
    released = rows_of(HERE / "633fbc2" / RUNS, "halrtc")
    by_key = {row["key"]: row for row in rows_of(path, "halrtc")}
    assert len(by_key) == len(released) == 2
    for row in released:
        assert by_key[row["key"]] == row | {"version": "1"}


@pytest.fixture(params=["*.csv", "records/*"], ids=["records", "per-run CSV"])
def first_release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "633fbc2", tmp_path / "work"))
    for file in Path("earlier").glob(request.param):
        file.unlink()


@pytest.fixture
def second_release(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "ab05752/experiments", tmp_path / "work"))


def test_without_running_they_are_shown_marked_and_stay(first_release):
    for _ in range(2):
        shown = reproduce("--no-run").stdout
        assert f"{OLD_MEAN} (old)" in shown
        assert "29.47 (old)" not in shown
        assert "not run" not in shown
        assert_holds_the_released_rows(RUNS)
    assert not OLD_RUNS.exists()
    for name in ("earlier.md", "earlier.tex"):
        lines = [
            line for line in Path("earlier", name).read_text().splitlines() if OLD_MEAN in line
        ]
        assert lines
        assert all("(old)" in line and "**" not in line and "textbf" not in line for line in lines)
    tidy = json.loads(reproduce("--no-run --format json").stdout)
    assert {row["method"]: row["old"] for row in tidy} == {"halrtc": 2, "t-tnn": 0}


def test_a_rerun_counts_them_and_keeps_their_rows(first_release):
    result = reproduce()
    assert "Replacing 2 runs" in result.stderr
    assert "(old)" not in result.stdout
    assert [row["version"] for row in rows_of(RUNS, "halrtc")] == ["2", "2"]
    assert "Replacing" not in reproduce().stderr
    assert_holds_the_released_rows(OLD_RUNS)


def test_a_mean_over_two_versions_is_marked(first_release):
    assert "Replacing 1 run " in reproduce("--limit 1").stderr
    assert len(rows_of(OLD_RUNS, "halrtc")) == 1
    [line] = [line for line in reproduce("--no-run").stdout.splitlines() if line[:7] == "halrtc "]
    assert line.count("(old)") == 2
    assert sorted(row["version"] for row in rows_of(RUNS, "halrtc")) == ["1", "2"]
    reproduce()
    assert_holds_the_released_rows(OLD_RUNS)


def test_they_outlast_a_command_that_leaves_their_method_out(first_release):
    reproduce("--method t-tnn")
    assert f"{OLD_MEAN} (old)" in reproduce("--no-run").stdout


def test_no_claim_is_tested_on_them(first_release):
    with Path("earlier.toml").open("a") as file:
        file.write(
            'claims = [{says = "S", kind = "better", methods = ["halrtc"], rivals = ["t-tnn"]}]'
        )
    reproduce("--no-run")
    assert "not tested: 1" in Path("earlier/earlier.md").read_text()
    reproduce()
    assert "not tested" not in Path("earlier/earlier.md").read_text()


def test_runs_of_a_withdrawn_version_are_redone(second_release):
    line = "parts.toml --out out --part steps"
    assert "31.91 (old)" in reproduce("--no-run", line).stdout
    assert "1 of lrtc-mcp" in reproduce(line=line).stderr
    [old] = rows_of(Path("out/parts.steps.runs.old.csv"), "lrtc-mcp")
    [new] = rows_of(Path("out/parts.steps.runs.csv"), "lrtc-mcp")
    assert (old["version"], new["version"]) == ("2.1", "1.1")


def test_each_edit_of_a_users_function_is_a_version(second_release):
    line, source = "parts.toml --out out --part photos", Path("mine.py").read_text()
    Path("mine.py").write_text(source.replace("mean() + shift", "max()"))
    assert "14.36 (old)" in reproduce("--no-run", line).stdout
    assert "Replacing 4 runs" in reproduce(line=line).stderr
    second = rows_of(Path("out/parts.photos.runs.csv"), "mine:mean")

    shutil.rmtree("out/records")  # the per-run CSV names the version too
    Path("mine.py").write_text(source.replace("mean() + shift", "min()"))
    assert "Replacing 4 runs" in reproduce(line=line).stderr
    old = rows_of(Path("out/parts.photos.runs.old.csv"), "mine:mean")
    assert (len(old), old[4:]) == (8, second)


def test_a_gallery_keeps_its_rows_without_its_pictures(first_release):
    with Path("earlier.toml").open("a") as file:
        file.write('figure = "gallery"')
    reproduce("--no-run")
    assert len(rows_of(RUNS, "t-tnn")) == len(rows_of(RUNS, "halrtc")) == 2
