import json
from pathlib import Path

import pytest

pytest.importorskip("distributed", reason="needs the cluster extra")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def read_address(file):
    try:
        return json.loads(file.read_text())["address"]
    except (OSError, ValueError):
        return None


def test_a_cluster_that_loses_a_worker_gives_the_local_scores(lab):
    lab.use("mine.py:stalling", "t-tnn")
    remote = Path("remote")  # the workers start where there is no data and no solver file
    remote.mkdir()
    file = Path("scheduler.json")
    lab.start("scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, module="dask")
    address = lab.wait_for(lambda: read_address(file))
    worker = ("worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", ".")
    workers = {
        each.pid: each for each in (lab.start(*worker, cwd=remote, module="dask") for _ in "ab")
    }

    command = lab.start("reproduce", "tiny.toml", "--scheduler", address)
    busy = lab.wait_for(lambda: next(remote.glob("stalled-*"), None))
    victim = workers[int(busy.name.split("-")[1])]
    victim.kill()
    victim.wait()
    (remote / "go").touch()
    assert command.wait(120) == 0

    Path("go").touch()
    lab.reproduce("--out", "local")
    assert lab.scores() == lab.scores("local")
    assert len(lab.records()) == 12


def test_an_address_that_is_none_is_refused(lab):
    result = lab.tnrec("reproduce", "tiny.toml", "--scheduler", "nonsense://", status=2)
    assert "no Dask scheduler answers" in result.stderr
