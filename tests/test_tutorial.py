"""The tutorial's own files and commands give the table and the figures that it shows."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from tnrec.cli.main import main

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_tutorial.py"))
blocks = SCRIPT["blocks"]
FIGURES = ["levels", "sweep", "convergence", "closeup"]
DECIBELS = 0.02  # another BLAS rounds otherwise


def scores(table):
    """Each row's means and deviations, from a table as the command prints it."""
    rows = re.findall(r"^(\S.*?)  +(\d.* ± \S+)", table, re.MULTILINE)
    return {label: [*map(float, cells.replace("±", "").split())] for label, cells in rows}


SHOWN = scores(blocks("text")[0])


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder of a reader who has run the command, and what it printed."""
    folder = tmp_path_factory.mktemp("tutorial")
    SCRIPT["write_inputs"](folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        result = CliRunner().invoke(main, SCRIPT["command"]()[1:], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder, result.stdout


def test_the_penalty_has_at_most_ten_lines():
    assert "(Penalty):" in blocks("python")[0]
    assert len(blocks("python")[0].splitlines()) <= 10


def test_the_command_prints_the_table_that_is_shown(followed):
    printed = scores(followed[1])
    assert len(SHOWN) == 5
    assert list(printed) == list(SHOWN)
    np.testing.assert_allclose([*printed.values()], [*SHOWN.values()], atol=DECIBELS)


def test_the_latex_has_those_scores_and_the_four_figures(followed):
    folder, printed = followed
    inputs = re.findall(r"\\input\{(.*?)\}", blocks("latex")[0])
    table, floats = ((folder / name).read_text("utf-8") for name in inputs)
    cells = [cell for row in scores(printed).values() for cell in row]
    typeset = re.findall(r"([\d.]+)\}?\\,\$\\pm\$\\,([\d.]+)", table)
    assert [float(value) for pair in typeset for value in pair] == cells
    assert r"\label{tab:paper}" in table
    assert r"Arctan ($\gamma$ = 5)" in table
    assert re.findall(r"\\label\{fig:paper\.(\w+)\}", floats) == FIGURES
    assert re.findall(r"\{paper\.(\w+)\.pdf\}", floats) == FIGURES


@pytest.mark.parametrize("figure", FIGURES)
def test_each_figure_is_drawn_and_shown(followed, figure):
    drawn = followed[0] / "tnrec-out" / f"paper.{figure}.png"
    shown = SCRIPT["PICTURES"] / drawn.name
    assert drawn.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert f"(tutorial/{drawn.name})" in SCRIPT["PAGE"].read_text("utf-8")
    assert shown.stat().st_size <= SCRIPT["MOST_BYTES"]
    with Image.open(drawn) as new, Image.open(shown) as old:
        assert new.width == old.width * SCRIPT["REDUCTION"]
        ink = [255 - np.mean(each.convert("L")) for each in (new, old)]
    assert ink[0] == pytest.approx(ink[1], rel=0.25), "run python docs/make_tutorial.py"


def test_python_returns_the_commands_runs(followed, monkeypatch):
    monkeypatch.chdir(followed[0])
    # Drawing takes most of the time, and the command has done it with the same code.
    monkeypatch.setattr("tnrec.suite.reproducing.write_outputs", lambda *_: [])
    records = {path: path.stat().st_mtime_ns for path in Path("tnrec-out/records").rglob("*.json")}
    names = {}
    exec(blocks("python")[1], names)
    assert len(names["runs"]) == len(records) == 40
    assert records == {path: path.stat().st_mtime_ns for path in records}
    gain = np.subtract(SHOWN["Arctan (gamma=5)"], SHOWN["lrtc-mcp"])[::2]
    np.testing.assert_allclose(names["gain"].groupby("level").mean(), gain, atol=2 * DECIBELS)
