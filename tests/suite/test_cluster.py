import json
import pickle
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tnrec.suite.runner import _Dispatcher

pytest.importorskip("distributed", reason="needs the cluster extra")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def read_address(file):
    try:
        return json.loads(file.read_text())["address"]
    except (OSError, ValueError):
        return None


def start_cluster(lab, count):
    """The scheduler, its address, and the workers by their ids."""
    remote = Path("remote")  # the workers start where there is no data and no solver file
    remote.mkdir()
    file = Path("scheduler.json")
    options = (*LOOPBACK, "--port", 0, "--scheduler-file", file)
    scheduler = lab.start("scheduler", *options, module="dask")
    address = lab.wait_for(lambda: read_address(file))
    worker = ("worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny", "--local-directory", ".")
    workers = [lab.start(*worker, cwd=remote, module="dask") for _ in range(count)]
    return scheduler, address, {each.pid: each for each in workers}


def test_a_cluster_that_loses_a_worker_gives_the_local_scores(lab):
    lab.use("mine.py:stalling", "t-tnn")
    _, address, workers = start_cluster(lab, 2)
    remote = Path("remote")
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


def test_a_scheduler_that_stops_leaves_a_message_and_the_partial_tables(lab):
    lab.write_experiment(
        '"mine.py:zeros", "mine.py:mean"]\nmetrics = ["psnr", "ssim"]',
        '"mine.py:stalling"]\nmetrics = ["psnr"]',
    )
    np.save("photos/a.npy", np.ones((256, 256, 31)))  # too large to travel in a graph unremarked
    scheduler, address, _ = start_cluster(lab, 1)
    command = lab.start("reproduce", "tiny.toml", "--scheduler", address, stderr=subprocess.PIPE)
    lab.wait_for(lambda: next(Path("remote").glob("stalled-*"), None) and lab.records())
    scheduler.terminate()
    said = command.communicate(timeout=120)[1].decode()
    assert command.returncode == 1
    assert f"scheduler at {address} has gone away" in said
    assert "Traceback" not in said
    assert "large graph" not in said
    assert "Incomplete" in lab.read("tiny.md")
    assert len(lab.rows()) == len(lab.records())


class FragileCluster:
    """A client of one worker, which the job `deadly` kills, with all the jobs that it holds."""

    status, scheduler = "running", SimpleNamespace(address="here")

    def __init__(self):
        self.held = {}

    def nthreads(self):
        return {"worker": 2}

    def scatter(self, packed, hash):
        return pickle.loads(packed).runs[0].key

    def submit(self, function, key, release, pure):
        self.held[future := Future()] = key
        return future

    def wait(self, futures, timeout, return_when):
        for future, key in self.held.items():
            future.status = "cancelled" if "deadly" in self.held.values() else "finished"
            future.cancel() if future.status == "cancelled" else future.set_result([(key, None)])
        self.held.clear()


def test_a_job_that_kills_its_workers_fails_alone(monkeypatch):
    monkeypatch.setattr("distributed.wait", (client := FragileCluster()).wait)
    jobs = [SimpleNamespace(runs=[SimpleNamespace(key=key)]) for key in ("a", "deadly", "b", "c")]
    *finished, failure = (record for record, _ in _Dispatcher(client, jobs).outcomes())
    assert finished == ["a", "b", "c"]
    assert (failure.key, "worker was lost" in failure.error) == ("deadly", True)


def test_an_address_that_is_none_is_refused(lab):
    result = lab.tnrec("reproduce", "tiny.toml", "--scheduler", "nonsense://", status=2)
    assert "no Dask scheduler answers" in result.stderr


def test_a_failed_connection_leaves_dask_as_it_was_and_does_not_delay_the_exit():
    code = """
import dask.base, tnrec
from tnrec.support.cluster import session
try:
    session("nonsense://").__enter__()
except tnrec.InputError as error:
    kept = error
print(dask.base.get_scheduler(), kept)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=50)
    assert done.stdout.startswith("None no Dask scheduler answers")
    assert "Exception ignored" not in done.stderr
