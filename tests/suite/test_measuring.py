"""What the runs of an experiment measure, through `tnrec.reproduce`."""

import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tnrec
from tnrec.suite import processes, scoring
from tnrec.suite.claims import holm
from tnrec.suite.planner import ExperimentRequest, plans_for
from tnrec.suite.records import RecordStore
from tnrec.suite.runner import ExperimentRunner

from .conftest import write_keys

OTHERS = """
import numpy as np
from tnrec.penalties import Penalty


def worst(reference, estimate):
    return abs(reference - estimate).max()


def closeness(reference, estimate, data_range):
    return data_range - worst(reference, estimate)


def spy(data, mask=None):
    np.savez("seen.npz", data=data, mask=mask)
    return data


def weighted(data, gamma=1, shift=0):
    return data * gamma + shift


class Concave(Penalty):
    gamma = 3

    def value(self, t):
        t = np.minimum(t, self.gamma)
        return t - t**2 / (2 * self.gamma)

    def derivative(self, t):
        return np.maximum(1 - t / self.gamma, 0)
"""
ONE_CASE = ("samples = ['a']", "damage = { entries = [0.6] }")


@pytest.fixture(autouse=True)
def _others(lab):
    Path("others.py").write_text(OTHERS)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is slow, and has its own tests."""
    monkeypatch.setattr("tnrec.suite.figures.write_figures", lambda *_: [])


def reproduce(*lines, **keywords):
    write_keys(*lines)
    return tnrec.reproduce("tiny.toml", jobs=1, **keywords)


def record_of(key):
    return RecordStore(Path("tnrec-out/records")).load(key)


def test_repeats_give_the_mean_and_deviation_over_the_draws(lab):
    single, runs = reproduce(out="single"), reproduce("repeats = 3")
    assert list(runs[runs.repeat == 1].psnr) == list(single.psnr)
    assert runs.psnr.nunique() == len(runs) == 18
    means = runs[runs.level == 0.3].groupby("repeat").psnr.mean()
    row = lab.rows("tnrec-out/tiny.csv")[0]
    assert [float(row["psnr"]), float(row["psnr_std"])] == pytest.approx(
        [means.mean(), means.std()]
    )
    assert f"{means.mean():.2f} ± {means.std():.2f}" in lab.read("tiny.md")


def test_a_peak_changes_the_psnr_and_not_the_solve():
    lines = (*ONE_CASE, "methods = ['mine.py:scaled']", "metrics = ['psnr', 'rse']")
    usual, stated, own = (
        reproduce(*lines, *peak) for peak in ([], ["peak = 510"], ["peak = 'max'"])
    )
    assert usual.rse[0] == stated.rse[0]
    assert stated.psnr[0] - usual.psnr[0] == pytest.approx(20 * np.log10(2))
    largest = np.load("photos/a.npy").max()
    assert own.psnr[0] - usual.psnr[0] == pytest.approx(20 * np.log10(largest / 255))


def test_gaps_and_outliers_come_together_and_hide_the_truth():
    runs = reproduce(
        "samples = ['a']",
        "damage = { salt-pepper = [0.25] }",
        "gaps.entries = [0.5]",
        "methods = ['others.py:spy']",
        "metrics = ['rse', 'others.py:worst']",
    )
    clean = np.load("photos/a.npy").astype(float)
    with np.load("seen.npz") as seen:
        data, mask = seen["data"], seen["mask"]
    assert mask.mean() == 0.5
    assert not data[~mask].any()
    assert (data != clean)[mask].mean() == pytest.approx(0.25, abs=0.07)
    assert runs.rse[0] == pytest.approx(np.linalg.norm(data - clean) / np.linalg.norm(clean))
    assert runs["others:worst"][0] == abs(data - clean).max()


def test_the_per_run_csv_is_enough_to_resume_until_a_metric_is_edited(lab):
    lines = ("repeats = 2", "metrics = ['success', 'others.py:worst', 'others.py:closeness']")
    first = reproduce(*lines)
    assert lab.calls() == 12
    assert re.search("Lower worst is better.*Higher closeness is", lab.read("tiny.md"), re.DOTALL)
    shutil.rmtree("tnrec-out/records")
    again = reproduce(*lines, "methods = [{ method = 'mine.py:mean', label = 'Ours' }]")
    assert lab.calls() == 0
    assert again.drop(columns="label").equals(first.drop(columns="label"))
    Path("others.py").write_text(OTHERS.replace(".max()", ".max() / 2"))
    assert list(reproduce(*lines)["others:worst"]) == list(first["others:worst"] / 2)


def test_a_record_without_the_curves_that_are_wanted_is_redone_once(lab, no_figures):
    reproduce(*ONE_CASE)
    for figure in ("bands", "convergence"):
        lab.calls()
        for _ in range(2):
            (key,) = reproduce(*ONE_CASE, f"figures = ['{figure}']", "metrics = ['mpsnr']").key
        assert lab.calls() == 1
    record = record_of(key)
    assert len(record.trace) == 1
    assert np.mean(record.bands["mpsnr"]) == pytest.approx(record.scores["mpsnr"])
    assert "psnr" in record.scores


def test_a_trace_goes_on_from_the_shared_start(no_figures):
    rows = "methods = ['t-tnn', 'lrtc-mcp', { method = 'lrtc-mcp', tube_axis = 1 }]"
    runs = reproduce(*ONE_CASE, rows, "figures = ['convergence']", "metrics = ['rse']")
    start, shared, alone = (np.array(record_of(key).trace) for key in runs.key)
    assert list(shared[:, 0]) == list(range(1, runs.iterations[1] + 1))
    assert np.array_equal(shared[: len(start)], start)
    assert (np.diff(shared[:, 1]) >= 0).all()
    assert shared[:, 2] == pytest.approx(alone[:, 2], rel=0.05)
    assert shared[-1, 2] == runs.rse[1]


def test_scoring_is_in_neither_time(monkeypatch, no_figures):
    hours = [0]

    def slow_rse(*arrays):
        hours[0] += 1
        return tnrec.metrics.rse(*arrays)

    monkeypatch.setattr(scoring, "rse", slow_rse)
    for clock in (f"{processes.__name__}._own_time", "time.perf_counter"):
        monkeypatch.setattr(clock, lambda: 3600.0 * hours[0])
    runs = reproduce(*ONE_CASE, "methods = ['t-tnn', 'lrtc-mcp']", "figures = ['convergence']")
    assert hours[0] > 10
    assert runs[["seconds", "cpu_seconds"]].to_numpy().max() < 3600


def test_a_users_penalty_and_metric_reach_a_worker_that_lacks_their_file():
    row = "methods = [{ method = 'lrtc-mm', penalty = ['mcp', 'others.py:Concave'], gamma = 5 }]"
    write_keys(*ONE_CASE, row, "metrics = ['others.py:worst']")
    (plan,) = plans_for(ExperimentRequest("tiny.toml"), print)["tiny.toml"]
    (job,) = ExperimentRunner(plan, RecordStore(Path("records")))._jobs(plan.runs)
    Path("others.py").unlink()
    built_in, own = (outcome.record for outcome in pickle.loads(pickle.dumps(job)).perform())
    assert own.scores == pytest.approx(built_in.scores, rel=1e-3)


def test_a_wrong_derivative_gives_one_warning():
    Path("others.py").write_text(OTHERS.replace("return np.maximum(1", "return np.maximum(2"))
    row = "methods = [{ method = 'lrtc-mm', penalty = 'others.py:Concave', gamma = [2, 5] }]"
    with pytest.warns(UserWarning, match="not its slope") as caught:
        reproduce(*ONE_CASE, row)
    assert len(caught) == 1


def test_synthetic_tensors_are_recovered_only_at_a_low_rank():
    runs = reproduce(
        "dataset = { shape = [12, 12, 3], rank = [1, 9] }",
        "damage = { entries = [0.8] }",
        "methods = [{ method = 't-svd', tol = 1e-5 }]",
        "metrics = ['success']",
    )
    assert dict(zip(runs["rank"], runs.success, strict=True)) == {1: 100, 9: 0}


def test_holms_correction_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.005, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.025, 0.6])
    assert holm([0.7, 0.02, 0.02, 0.6]) == pytest.approx([1, 0.08, 0.08, 1])


def test_claims_name_rows_by_label_and_have_scipys_p_values_corrected(lab):
    runs = reproduce(
        "repeats = 2",
        "methods = ['mine.py:zeros', { method = 'mine.py:mean', label = 'Ours' }]",
        "claims = [{says = 'x', kind = 'better', methods = ['Ours'], rivals = ['mine.py:zeros']}]",
    )
    means = runs.groupby(["level", "label", "sample"]).psnr.mean()
    plain = [
        stats.ttest_rel(means[level, "Ours"], means[level, "mine:zeros"], alternative="greater")[1]
        for level in (0.3, 0.6)
    ]
    expected = [max(2 * min(plain), p) for p in plain]
    lines = [line for line in lab.read("tiny.md").splitlines() if "Ours - mine:zeros" in line]
    assert [float(line.split("|")[-3]) for line in lines] == pytest.approx(expected, rel=0.06)


def test_a_script_needs_no_guard_and_prints_only_its_own_output():
    write_keys("methods = ['mine.py:zeros']")
    script = "import tnrec\nprint(len(tnrec.reproduce('tiny.toml', out='o', jobs=2)))"
    Path("script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert done.stdout == "6\n"
    assert Path("o/tiny.tex").exists()


def test_reproduce_takes_a_built_in_name_and_warns_of_failures():
    keywords = {"dataset": "photos", "rate": 0.5, "jobs": 1}
    with pytest.warns(UserWarning, match="1 run failed.*unlucky"):
        runs = tnrec.reproduce("table1", method=["halrtc", "mine.py:picky"], **keywords)
    assert len(runs) == 6
    assert list(runs.psnr.isna()) == list(runs.error.notna())
    with pytest.raises(tnrec.InputError, match="name a penalty by its file"):
        tnrec.reproduce("table1", options={"penalty": tnrec.penalties.Penalty}, **keywords)


def test_flags_reach_a_function_in_a_quick_comparison(lab):
    def psnr(*flags):
        command = ("rpca", "photos/a.npy", "--noise", "dead-lines", "--level", 0.4, "--jobs", 1)
        said = lab.tnrec(*command, "--format", "json", "--method", "others.py:weighted", *flags)
        return json.loads(said.stdout)[0]["psnr"]

    error = np.mean((np.load("photos/a.npy") - 7.0) ** 2)
    flags = ("--gamma", 0, "--option", "shift=7")
    assert psnr(*flags) == pytest.approx(10 * np.log10(255**2 / error))
    assert psnr(*flags, "--data-range", 500) == pytest.approx(10 * np.log10(500**2 / error))
    command = ("rpca", "--pn", 0.1, "--method", "others.py:weighted", "--option", "shfit=7")
    assert "did you mean 'shift'" in lab.tnrec(*command, status=2).output
