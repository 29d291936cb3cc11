import json
import subprocess
import sys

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
