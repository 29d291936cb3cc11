import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from tnrec.cli.main import main

# Quick solvers that log their calls, and misbehave as files in the working folder tell them to.
SOLVERS = """
import os
import time
from pathlib import Path

import numpy as np


def mean(data, mask):
    with Path("calls.log").open("a") as log:
        log.write(f"{os.getpid()}\\n")
    return np.where(mask, data, data[mask].mean())


def zeros(data, mask):
    return data


def vandal(data, mask):
    data[:], mask[:] = 0, False
    return data


def picky(data, mask):
    if data.shape[0] == 13 and not Path("mended").exists():
        raise RuntimeError("unlucky")
    return mean(data, mask)


def crashing(data, mask):
    if data.shape[0] == 13 and mask.mean() < 0.5:
        os._exit(1)
    return data


def stalling(data, mask):
    if data.shape[0] == 13 and not Path("go").exists():
        Path(f"stalled-{os.getpid()}").touch()
        while not Path("go").exists():
            time.sleep(0.02)
    return np.where(mask, data, data[mask].mean())


def scaled(data, mask, *, data_range, share=0.5):
    return np.where(mask, data, share * data_range)


def untouched(data):
    return data


def transposed(data, mask):
    return data.T


def not_a_number(data, mask):
    return data * np.nan
"""

EXPERIMENT = """
format = 1
dataset = "photos"
methods = ["mine.py:zeros", "mine.py:mean"]
metrics = ["psnr", "ssim"]

[damage]
entries = [0.3, 0.6]
"""


def write_keys(*lines):
    """Write tiny.toml with these lines, each in place of the usual one for its key."""
    usual = ("format = 1", "dataset = 'photos'", "methods = ['mine.py:mean']")
    usual += ("metrics = ['psnr']", "damage = { entries = [0.3, 0.6] }")
    by_key = {line.split()[0]: line for line in (*usual, *lines)}
    Path("tiny.toml").write_text("\n".join(by_key.values()))


class Lab:
    """A working folder with three tiny photos, a file of solvers and an experiment."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        (folder / "photos").mkdir()
        random = np.random.default_rng(0)
        # Seed 0 runs them in the order a, c, b; so the one of 13 rows comes midway.
        for name, rows in {"a": 12, "c": 13, "b": 14}.items():
            factors = random.random((rows, 2)), random.random((16, 2)), random.random((3, 2))
            photo = 127 * np.einsum("ir,jr,kr->ijk", *factors)
            np.save(folder / "photos" / f"{name}.npy", photo.astype(np.uint8))
        (folder / "mine.py").write_text(SOLVERS)
        self.write_experiment()

    def write_experiment(self, old="", new="", extra=""):
        assert old in EXPERIMENT
        (self.folder / "tiny.toml").write_text(EXPERIMENT.replace(old, new, 1) + extra)

    def use(self, *methods, extra=""):
        names = ", ".join(f'"{method}"' for method in methods)
        self.write_experiment('"mine.py:zeros", "mine.py:mean"', names, extra)

    def tnrec(self, *arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def reproduce(self, *arguments, status=0):
        return self.tnrec("reproduce", "tiny.toml", "--jobs", 1, *arguments, status=status)

    def start(self, *arguments, cwd=None, module=None, stderr=None):
        program = ["-m", module] if module else ["-c", "from tnrec.cli.main import main; main()"]
        process = subprocess.Popen(
            [sys.executable, *program, *map(str, arguments)],
            cwd=cwd,
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            env=os.environ | {"DASK_LOGGING__DISTRIBUTED": "error"},
        )
        self.processes.append(process)
        return process

    def wait_for(self, condition):
        deadline = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)
        return found

    def rows(self, path="tnrec-out/tiny.runs.csv"):
        with (self.folder / path).open(newline="") as file:
            return list(csv.DictReader(file))

    def scores(self, out="tnrec-out"):
        rows = self.rows(f"{out}/tiny.runs.csv")
        return {(row["sample"], row["rate"], row["method"]): row["psnr"] for row in rows}

    def read(self, name):
        return (self.folder / "tnrec-out" / name).read_text(encoding="utf-8")

    def records(self):
        return sorted(self.folder.glob("tnrec-out/records/[!.]*.json"))

    def calls(self):
        """How often `mean` ran since this was last asked."""
        log = self.folder / "calls.log"
        count = len(log.read_text().split()) if log.exists() else 0
        log.unlink(missing_ok=True)
        return count


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    lab = Lab(tmp_path)
    yield lab
    for process in lab.processes:
        process.kill()
        process.wait()
