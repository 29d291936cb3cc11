import io
import os
import sys

import pytest

from tnrec import Iteration
from tnrec.cli.progress import progress_bar, solver_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_is_shown_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with solver_progress("t-svd") as progress:
        progress(Iteration("start", 1, 0.5))
    assert "t-svd: iteration" in sys.stderr.getvalue()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("total", "drawn"), [(None, b"work: run 0"), (7, b"0/7")])
def test_a_terminal_without_a_size_gets_a_bar(monkeypatch, total, drawn):
    screen, terminal = os.openpty()
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(terminal, "w") as stderr:
        assert tuple(os.get_terminal_size(terminal)) == (0, 0)
        monkeypatch.setattr(sys, "stderr", stderr)
        with progress_bar("run", total=total, label="work"):
            print("end", file=stderr, flush=True)
            assert drawn in shown.read(1000)


def test_a_log_gets_nothing_of_a_short_experiment(capsys):
    with progress_bar("run", total=2) as bar:
        bar.update()
    assert capsys.readouterr().err == ""


def test_a_pipe_gets_none(capsys):
    with solver_progress("t-svd") as progress:
        assert progress is None
    assert capsys.readouterr().err == ""
