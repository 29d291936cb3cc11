"""Experiments go on from what release ab05752 stored.

That release wrote `ab05752/experiments/out` with `tnrec reproduce parts.toml --out out`.
"""

import csv
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from tnrec.cli.main import main

STORED = Path(__file__).parent / "ab05752/experiments"
PARTS = ("photos", "series")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "work"))


def reproduce(flags):
    result = CliRunner().invoke(main, f"reproduce parts.toml --jobs 1 {flags}")
    assert result.exit_code == 0, result.output
    return result


def rows_of(folder, part):
    with Path(folder, f"parts.{part}.runs.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("lost", ["*.csv", "records/*"])
def test_nothing_is_recomputed(lost):
    for file in Path("out").glob(lost):
        file.unlink()
    result = reproduce("--out out --part photos,series")
    assert "16 of 16 runs are already stored" in result.stderr
    assert "2 of 2 runs are already stored" in result.stderr
    assert "Other [1]" in result.stdout
    for part in PARTS:
        for old, new in zip(rows_of(STORED / "out", part), rows_of("out", part), strict=True):
            assert old.items() <= new.items()


def test_the_experiment_file_gives_the_same_runs_and_scores():
    reproduce("--out new --part photos,series")
    for part in PARTS:
        for old, new in zip(rows_of(STORED / "out", part), rows_of("new", part), strict=True):
            assert new["key"] == old["key"]
            for metric in old.keys() & {"psnr", "psnr_gaps", "mae", "rmse", "mape"}:
                assert float(new[metric]) == pytest.approx(float(old[metric]), rel=1e-3)
