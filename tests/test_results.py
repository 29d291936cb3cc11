"""The committed results must be what the code gives today."""

import csv
import os
from dataclasses import replace
from pathlib import Path

import pytest

from tnrec.datasets import MissingDatasetError, open_dataset
from tnrec.suite.planning.damage import DAMAGES, Condition
from tnrec.suite.planning.experiment_file import load_experiment
from tnrec.suite.planning.plan import Plan
from tnrec.suite.running.jobs import Job
from tnrec.suite.running.records import Record

RESULTS = Path(os.environ.get("TNREC_TEST_RESULTS") or Path(__file__).parents[1] / "results")
FILES = sorted(RESULTS.rglob("*.runs.csv"))

# Of each file: the quickest run, then the quickest of other methods while they fit in this time.
CPU_SECONDS = float(os.environ.get("TNREC_TEST_RESULTS_SECONDS") or 3)
# Another BLAS rounds otherwise, and may stop an iteration sooner or later.
TOLERANCES = {"psnr": {"abs": 0.02}, "ssim": {"abs": 1e-3}, "fsim": {"abs": 1e-3}}
TOLERANCES |= dict.fromkeys(["cpsnr", "psnr_gaps"], TOLERANCES["psnr"])
OTHER_METRICS = {"rel": 5e-3}


def finished_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if not row["error"]]
    assert rows, f"{path.name} holds no finished run"
    return rows


def quickest_of_each_method(rows):
    quickest = {}
    for row in sorted(rows, key=lambda row: float(row["cpu_seconds"])):
        quickest.setdefault(row["method"], row)
    return list(quickest.values())


def plan_of(path, row, request):
    """A plan whose only run is this row's."""
    bundled = row["dataset"].startswith("bundled")
    data_dir = None if bundled else request.getfixturevalue("data_dir")
    scale = DAMAGES[row["damage"]].scale
    condition = Condition(row["damage"], scale.type(row[scale.name]))
    name, _, part = path.name.removesuffix(".runs.csv").partition(".")
    experiment = load_experiment(name, part)
    experiment = replace(experiment, conditions=(condition,), seed=int(row["seed"]))
    try:
        dataset = open_dataset(row["dataset"], data_dir=data_dir)
    except MissingDatasetError:
        pytest.skip(f"{row['dataset']} is not in TNREC_TEST_DATA")
    return Plan(experiment, dataset, [row["sample"]], experiment.contenders([row["method"]]))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_no_method_or_protocol_has_changed_since(path, request):
    for row in quickest_of_each_method(finished_rows(path)):
        (run,) = plan_of(path, row, request).runs
        assert run.key == row["key"], f"{run} has other data, options or version; rerun {path.name}"


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_quick_runs_give_the_committed_scores(path, request):
    spent = 0
    for number, row in enumerate(quickest_of_each_method(finished_rows(path))):
        spent += float(row["cpu_seconds"])
        if number and spent > CPU_SECONDS:
            break
        plan = plan_of(path, row, request)
        job = Job(plan.load(row["sample"]), tuple(plan.runs), plan.experiment.metrics)
        ((record, _),) = job.perform()
        assert isinstance(record, Record), record
        for metric, value in record.scores.items():
            tolerance = TOLERANCES.get(metric, OTHER_METRICS)
            committed = pytest.approx(float(row[metric]), **tolerance) if row[metric] else None
            assert value == committed, f"{metric} of {plan.runs[0]} has drifted from {path.name}"
