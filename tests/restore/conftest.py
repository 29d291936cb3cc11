import shlex
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from tnrec import Result
from tnrec.cli.main import main
from tnrec.solvers import api


@pytest.fixture
def tnrec(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def no_solve(monkeypatch):
    for task in ("complete", "rpca"):
        monkeypatch.setattr(api, task, lambda *_, **__: pytest.fail("the solver was started"))


@pytest.fixture
def solver(monkeypatch):
    """Stands in for the methods: adds `shift`, reports `details`, and keeps its `keywords`."""
    fake = SimpleNamespace(shift=0.0, details={}, keywords={})

    def solve(data, _mask, **keywords):
        fake.keywords = keywords
        estimate = np.nan_to_num(data) + fake.shift
        return Result(estimate, None, keywords["method"], True, (), {}, fake.details, 0.0)

    for task in ("complete", "rpca"):
        monkeypatch.setattr(api, task, solve)
    return fake


@pytest.fixture
def known(truth):
    """Pixels."""
    return np.random.default_rng(0).random(truth.shape[:2]) < 0.8
