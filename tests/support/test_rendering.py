import csv
import io
import json
import re

import pytest

from tnrec import InputError
from tnrec.support.rendering import render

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


def test_the_terminal_table_does_not_read_a_name_as_a_number():
    assert render(ROWS, "table").splitlines()[3].split() == ["1e3", "1", "inf"]


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="choose from table, csv"):
        render(ROWS, "xml")
