import csv
import platform
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from benchmarks import public_blocks, runs
from benchmarks.comparison import MODELS, Benchmark, Transcription
from benchmarks.inputs import load_input

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it needs glibc")

PROBE = """
import time
import numpy as np
from benchmarks.sampler import KernelProfiler

x, end = np.ones((400, 400)), time.process_time() + 0.3
with KernelProfiler() as kernels:
    while time.process_time() < end:
        {work}
print(kernels.share)
"""


def python(*arguments):
    checkout = Path(__file__).parents[2]
    return subprocess.check_output([sys.executable, *arguments], cwd=checkout, text=True)


def test_the_kernel_share_tells_a_matrix_product_from_other_work():
    product, sine = (
        float(python("-c", PROBE.format(work=work))) for work in ("x @ x", "np.sin(x)")
    )
    assert product > 0.5 > sine


def test_the_command_sets_a_method_against_its_transcription(tmp_path):
    arguments = "-m benchmarks --input photo --crop 32 --method t-tnn --threads 1 --csv"
    printed = python(*arguments.split(), tmp_path / "rows.csv")
    assert "chelsea (bundled photos), cropped, 32 x 32 x 3" in printed
    ours, plain = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert (ours["code"], plain["code"], plain["to"]) == ("tnrec", "plain", "t-tnn")
    assert float(plain["ratio"]) == pytest.approx(float(plain["seconds"]) / float(ours["seconds"]))
    assert float(ours["objective"]) == pytest.approx(float(plain["objective"]), rel=0.01)
    converged = [float(row["psnr"]) - float(row["gap"]) for row in (ours, plain)]
    assert converged[0] == pytest.approx(converged[1])
    assert f"photo, 1 thread: geometric mean {float(plain['ratio']):.1f}" in printed


@pytest.mark.filterwarnings("ignore::tnrec.ConvergenceWarning")
@pytest.mark.parametrize("convex", [True, False])
def test_a_transcription_that_is_cut_short_is_carried_on_at_its_last_pace(monkeypatch, convex):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)

    def original(data, mask):
        for seconds in [1] * 6 + [2] * 94:
            clock.now += seconds
            yield data

    def measure(solver, data, mask, threads):
        clock.now = 0.0
        return runs.Measurement(solver(data, mask), clock.now or 4.0, 0, None, 0)

    monkeypatch.setattr(runs, "time", clock)
    monkeypatch.setattr(runs, "measure", measure)
    model = Transcription(original, (lambda x, data: 0.0) if convex else None)
    monkeypatch.setitem(MODELS["complete"], "t-tnn", model)
    options = {"max_iter": 30, "tol": 1e-12}
    benchmark = Benchmark(load_input("photo", None, 16), "complete", options, True, False, 15)
    _, plain = benchmark.rows("t-tnn", 1)
    iterations = 100 if convex else 30
    assert (plain["iterations"], plain["ratio"]) == (iterations, (2 * iterations - 6) / 4)
    assert plain["note"].startswith("estimated from the first 11 iterations")


def test_the_public_blocks_are_timed_beside_the_built_in_method():
    arguments = ["--input", "photo", "--method", "t-tnn", "--crop", "16", "--repeat", "1"]
    lines = CliRunner().invoke(public_blocks.main, arguments).output.splitlines()[1:]
    assert len(lines) == 3
    assert all("ratio" in line for line in lines)
