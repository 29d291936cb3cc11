import io
import sys

from tnrec import Iteration
from tnrec.cli.progress import solver_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_is_shown_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with solver_progress("t-svd") as progress:
        progress(Iteration("start", 1, 0.5))
    assert "t-svd: iteration" in sys.stderr.getvalue()


def test_a_pipe_gets_none(capsys):
    with solver_progress("t-svd") as progress:
        assert progress is None
    assert capsys.readouterr().err == ""
