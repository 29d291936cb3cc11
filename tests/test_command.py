import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import tnrec
from tnrec import kernel
from tnrec.cli.main import main
from tnrec.cli.output import with_flags
from tnrec.solvers.registry import METHODS
from tnrec.support.wording import argument


def test_version():
    lines = CliRunner().invoke(main, ["--version"]).stdout.splitlines()
    assert lines == [f"tnrec, version {tnrec.__version__}", f"kernel: {kernel.describe()}"]


def test_methods_lists_every_method_and_its_options():
    rows = json.loads(CliRunner().invoke(main, ["methods", "--options", "--format=json"]).stdout)
    assert [row["method"] for row in rows] == [method.name for method in METHODS]
    assert "gamma=25" in next(row["options"] for row in rows if row["method"] == "lrtc-mcp")


def test_methods_lists_each_method_under_its_family():
    sections = CliRunner().invoke(main, ["methods"], env={"COLUMNS": "200"}).stdout.split("\n\n")
    listed = [
        (heading, *row.split()[:2])
        for heading, *rows in map(str.splitlines, sections)
        for row in rows[2:]
    ]
    assert sorted(listed) == sorted((each.family, each.task, each.name) for each in METHODS)


@pytest.mark.parametrize("method", METHODS, ids=lambda one: f"{one.task}-{one.name}")
def test_a_method_is_described_with_its_options_and_its_paper(method):
    text = CliRunner().invoke(main, ["methods", method.name.upper()]).stdout
    assert "partial application" not in text
    assert all(f"\n{option} " in text for option in method.defaults())
    assert ("\n  author = {" in text) == method.solver.startswith("published.")


def test_bibtex_keeps_capitals_and_accents():
    rows = json.loads(CliRunner().invoke(main, "methods t-svd rpca --format json").stdout)
    assert rows[0]["bibtex"].startswith("@inproceedings{zhang2014novel,\n")
    assert "tensor-{SVD}},\n  booktitle = {Proceedings" in rows[0]["bibtex"]
    assert "pages = {3842--3849}" in rows[0]["bibtex"]
    assert r"author = {Cand\`{e}s, Emmanuel J. and Li, Xiaodong and" in rows[1]["bibtex"]


def test_an_unknown_method_is_not_described():
    result = CliRunner().invoke(main, ["methods", "halrtk"])
    assert (result.exit_code, result.stdout) == (2, "")
    assert "did you mean 'halrtc'" in result.stderr


def test_help_does_not_import_numpy():
    code = (
        "import sys; from tnrec.cli.main import main;"
        "main(['--help'], standalone_mode=False); sys.exit('numpy' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "reproduce" in done.stdout) == (0, True)


def test_a_letter_that_the_code_page_lacks_is_escaped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("\u6d77.npy", np.outer(np.arange(1, 13), np.arange(1, 11)))
    line = "complete \u6d77.npy --method t-svd --holdout 0.1"
    result = CliRunner(charset="cp1252").invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0
    assert r"\u6d77.npy" in result.stdout


@pytest.mark.parametrize(
    ("message", "printed"),
    [
        ("leave out `channel_axis`", "leave out --channel-axis"),
        ("`force=True` or `header=False`", "--force or --no-header"),
        ("a smaller `lam`, or `method='auto'`", "a smaller --lambda, or --method auto"),
        ("`memory=SIZE`", "--memory SIZE"),
        ("`missing_values=(-9999, 0)`", "--missing-value -9999 --missing-value 0"),
        (argument("time_column", "a `layout` b"), "--time-column 'a `layout` b'"),
        (argument("item_column", "$(it's)"), "--item-column " + shlex.quote("$(it's)")),
        ("the file's column '`layout`', or `layout`", "the file's column '`layout`', or --layout"),
        ("`layout`.png and a/`layout`: see `alpha`.", "`layout`.png and a/`layout`: see --alpha."),
        ("the header has no `samples`", "the header has no `samples`"),
    ],
)
def test_python_arguments_are_printed_as_flags(message, printed):
    assert with_flags(message, main.get_command(None, "rpca")) == printed


def test_the_library_names_the_argument_and_the_command_the_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.ones((4, 5)))
    with pytest.raises(tnrec.InputError, match="`channel_axis` needs 3 axes"):
        tnrec.io.read("a.npy", channel_axis=0)
    for line in ("complete a.npy -o b.npy", "score a.npy a.npy", "rpca a.npy --pn 0.1"):
        assert (
            "--channel-axis needs 3" in CliRunner().invoke(main, f"{line} --channel-axis 0").stderr
        )
