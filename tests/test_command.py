import json
import subprocess
import sys

import numpy as np
from click.testing import CliRunner

import tnrec
from tnrec.cli.main import main
from tnrec.solvers.registry import METHODS


def test_version():
    assert CliRunner().invoke(main, ["--version"]).stdout == f"tnrec, version {tnrec.__version__}\n"


def test_methods_lists_every_method_and_its_options():
    rows = json.loads(CliRunner().invoke(main, ["methods", "--options", "--format=json"]).stdout)
    assert [row["method"] for row in rows] == [method.name for method in METHODS]
    assert "gamma=25" in next(row["options"] for row in rows if row["method"] == "lrtc-mcp")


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
