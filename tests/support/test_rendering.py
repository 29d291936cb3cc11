import csv
import io
import json
import re

import pytest
from click.testing import CliRunner

from tnrec import InputError
from tnrec.cli.main import main
from tnrec.support.rendering import escape_latex, render

ROWS = [
    {"name": "=a_b & 5%|_", "n": 3, "psnr": -1 / 3},
    {"name": "1e3", "n": 1, "psnr": float("inf")},
    {"name": 'two\nlines, "quoted"', "n": 0, "psnr": None},
]


def test_csv_keeps_full_precision_and_disarms_formulas():
    rows = list(csv.DictReader(io.StringIO(render(ROWS, "csv"))))
    assert [row["name"] for row in rows] == ["'=a_b & 5%|_", "1e3", ROWS[2]["name"]]
    assert [row["psnr"] for row in rows] == [repr(-1 / 3), "inf", ""]


def test_json_is_strict():
    rows = json.loads(render(ROWS, "json"), parse_constant=pytest.fail)
    assert rows == [ROWS[0], ROWS[1] | {"psnr": "inf"}, ROWS[2]]


def test_markdown_keeps_its_columns():
    lines = render(ROWS, "markdown").splitlines()
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in lines] == [4] * 5
    assert r"=a_b \& 5%\|\_" in lines[2]


def test_latex_escapes_text():
    assert r"=a\_b \& 5\%\textbar{}\_ & 3 & -0.33 \\" in render(ROWS, "latex").splitlines()


def test_latex_spells_greek_accents_and_indices_as_commands():
    assert escape_latex("λ±Δ é x₁") == r"$\lambda$$\pm$$\Delta$ \'{e} x\textsubscript{1}"


def test_the_terminal_table_does_not_read_a_name_as_a_number():
    assert render(ROWS, "table").splitlines()[3].split() == ["1e3", "1", "inf"]


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="choose from table, csv"):
        render(ROWS, "xml")


def test_a_wide_table_goes_on_in_panels_that_name_their_rows():
    rows = [{"file": name} | {f"column_{n}": n + 0.5 for n in range(12)} for name in ("a", "b")]
    panels = [panel.splitlines() for panel in render(rows, "table", 60).split("\n\n")]
    assert max(len(line) for panel in panels for line in panel) <= 60
    assert all([line.split()[0] for line in panel[2:]] == ["a", "b"] for panel in panels)
    shown = [pair for p in panels for pair in zip(p[0].split()[1:], p[2].split()[1:], strict=True)]
    assert shown == [(f"column_{n}", f"{n}.5") for n in range(12)]


def test_long_text_is_folded_within_its_column():
    words = [f"word{n}" for n in range(30)]
    lines = render([{"name": "a", "summary": " ".join(words)}], "table", 40).splitlines()
    assert max(map(len, lines)) <= 40
    assert [word for line in lines[2:] for word in line[lines[0].index("s") :].split()] == words


@pytest.mark.parametrize("output_format", ["csv", "json", "markdown", "latex"])
def test_the_width_changes_no_other_format(output_format):
    assert render(ROWS, output_format, 10) == render(ROWS, output_format)


@pytest.mark.parametrize("command", ["methods", "methods --options", "data list"])
@pytest.mark.parametrize("columns", [70, 80, 120])
def test_the_commands_lists_fit_the_terminal(command, columns):
    result = CliRunner().invoke(main, command, env={"COLUMNS": str(columns)})
    assert 50 < max(map(len, result.stdout.splitlines())) <= columns
