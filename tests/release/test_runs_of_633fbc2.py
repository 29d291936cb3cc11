"""Experiments go on from what release 633fbc2 stored.

That release wrote `633fbc2/out` with `tnrec reproduce small.toml --beyond --out out`.
"""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from tnrec.cli.main import main
from tnrec.solvers import registry

STORED = Path(__file__).parent / "633fbc2"
RUNS = Path("out/small.runs.csv")
RECORDS = Path("out/records")


@pytest.fixture(params=["records", "per-run CSV"], autouse=True)
def only_one_kind_of_file(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "work"))
    if request.param == "records":
        RUNS.unlink()
    else:
        shutil.rmtree(RECORDS)


def reproduce(*flags):
    line = ["reproduce", "small.toml", "--out", "out", "--jobs", "1", *flags]
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def rows_of(path, *, auto):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if (row["method"] == "auto") == auto]


def assert_published_rows_are_the_stored_ones():
    """Their times too, which no second solve would repeat."""
    stored, written = (rows_of(path, auto=False) for path in (STORED / RUNS, RUNS))
    assert len(stored) == 6
    for old, new in zip(stored, written, strict=True):
        assert old.items() <= new.items()


def test_nothing_is_recomputed():
    result = reproduce("--format", "json")
    assert "6 of 6 runs are already stored" in result.stderr
    assert_published_rows_are_the_stored_ones()
    stored = [row for row in rows_of(STORED / RUNS, auto=False) if row["method"] == "t-tnn"]
    [printed] = [row for row in json.loads(result.stdout) if row["method"] == "t-tnn"]
    assert printed["psnr"] == pytest.approx(sum(float(row["psnr"]) for row in stored) / 2)


def test_only_the_runs_of_an_earlier_auto_are_recomputed(monkeypatch):
    later = [
        replace(method, version=method.version + (method.name == "auto"))
        for method in registry.METHODS
    ]
    monkeypatch.setattr(registry, "METHODS", later)
    assert "6 of 10 runs are already stored" in reproduce("--beyond").stderr
    assert_published_rows_are_the_stored_ones()
    old, new = ({row["key"] for row in rows_of(path, auto=True)} for path in (STORED / RUNS, RUNS))
    assert (len(old), len(new), old & new) == (4, 4, set())
