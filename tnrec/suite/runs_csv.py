"""The per-run CSV. It is also read back, so that an experiment can resume without its records."""

import csv
import json
from pathlib import Path
from typing import Any

from ..support.rendering import render, unmarked
from .metrics import METRICS
from .plan import PlannedRun
from .records import RecordStore, RunRecord
from .results import ExperimentResults

_RUNS_FORMAT = 1
_FOR_RESUMING = ("metric_versions", "format")


def runs_file(folder: Path, stem: str) -> Path:
    """The path of an experiment's per-run CSV."""
    return folder / f"{stem}.runs.csv"


def old_runs_file(folder: Path, stem: str) -> Path:
    """The path of the CSV that keeps the rows of earlier versions once their runs are redone."""
    return folder / f"{stem}.runs.old.csv"


def render_runs_files(
    results: ExperimentResults, store: RecordStore, folder: Path
) -> dict[Path, str]:
    """The text of each per-run CSV, in the order in which they must be written to lose no run."""
    stem = results.plan.experiment.stem
    path, old_path = runs_file(folder, stem), old_runs_file(folder, stem)
    _store_csv_only_runs(path, results, store)
    old_rows = _render_old_runs(results, old_path)
    return ({old_path: old_rows} if old_rows else {}) | {path: render(run_rows(results), "csv")}


def _store_csv_only_runs(path: Path, results: ExperimentResults, store: RecordStore) -> None:
    """Store the runs that only the existing per-run CSV holds, and that its rewrite would drop."""
    metrics = set(results.plan.experiment.metrics)
    shown = {record.key for record in results.shown.values()}
    for key, record in read_runs(path).items():
        kept = key in shown and record.scores.keys() <= metrics
        if not kept and store.load(key) is None:
            store.save(record)


def run_rows(results: ExperimentResults, *, for_frame: bool = False) -> list[dict[str, Any]]:
    """A row for each run that is shown or has failed, with scores in full precision.

    `for_frame` gives every experiment the same first columns, and drops those for resuming.
    """
    rows = []
    for run in results.plan.runs:
        if run.key in results.shown or run.key in results.errors:
            old = results.outdated.get(run.key)
            shown = run.in_version(old.run.method.version) if old else run
            row = _row(results, shown, record := results.shown.get(run.key))
            if for_frame:
                first = {"label": run.method.label, **results.method_columns(run.method)}
                first |= {"sample": run.sample, "damage": run.condition.damage}
                first |= {"level": run.condition.level, "repeat": run.repeat + 1}
                row = first | {name: row[name] for name in row if name not in _FOR_RESUMING}
                row["converged"] = record and record.converged
            rows.append(row)
    return rows


def _render_old_runs(results: ExperimentResults, path: Path) -> str | None:
    """The text at `path`, plus a row for each old run that is neither in it nor shown.

    `None` if there is no such run. Existing rows are kept verbatim, even if they were edited.
    """
    known = {record.key for record in results.shown.values()} | read_runs(path).keys()
    old_runs = [each for runs in results.old_runs.values() for each in runs]
    rows = [_row(results, *each) for each in old_runs if each.record.key not in known]
    if not rows:
        return None
    text = path.read_text("utf-8-sig", "replace") if path.exists() else ""
    first_line, _, body = text.strip().partition("\n")
    header = [name for name in first_line.split(",") if name]
    columns = dict.fromkeys([*header, *(column for row in rows for column in row)])
    first_line, _, added = render([columns | row for row in rows], "csv").partition("\n")
    return "\n".join(filter(None, [first_line, body, added]))


def _row(results: ExperimentResults, run: PlannedRun, record: RunRecord | None) -> dict[str, Any]:
    plan = results.plan
    held = record.metric_versions if record else {}
    versions = {name: held.get(name) for name in plan.experiment.own_metrics}
    return {
        "dataset": plan.dataset.name,
        "sample": run.sample,
        **({"rank": plan.ranks[run.sample]} if plan.ranks else {}),
        "damage": run.condition.damage,
        **results.level_columns(run.condition),
        "seed": plan.experiment.seed,
        **({"repeat": run.repeat + 1} if plan.experiment.repeats > 1 else {}),
        **results.method_columns(run.method),
        **{metric: record and record.scores.get(metric) for metric in plan.experiment.metrics},
        "seconds": record and record.seconds,
        "cpu_seconds": record and record.cpu_seconds,
        "iterations": record and record.iterations,
        "converged": record and int(record.converged),
        "error": results.errors.get(run.key),
        "key": run.key,
        "version": run.method.version,
        **({"metric_versions": json.dumps(versions)} if versions else {}),
        "format": _RUNS_FORMAT,  # last, so that a truncated row is detected
    }


def read_runs(path: Path) -> dict[str, RunRecord]:
    """The finished runs in a per-run CSV, by key. Rows that cannot be read are skipped."""
    records = {}
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            for row in csv.DictReader(file):
                if record := _record(row):
                    records[record.key] = record
    except (FileNotFoundError, csv.Error):
        pass
    return records


def _record(row: dict[str, str]) -> RunRecord | None:
    try:
        well_formed = (
            int(row["format"]) == _RUNS_FORMAT and row["key"].isalnum() and None not in row
        )
        if row["error"] or not well_formed:
            return None
        versions = dict(json.loads(row.get("metric_versions") or "{}"))
        names = [name for name in (*METRICS, *versions) if name in row and name != "success"]
        return RunRecord(
            key=row["key"],
            scores={name: float(row[name]) if row[name] else None for name in names},
            metric_versions=versions,
            seconds=float(row["seconds"]),
            cpu_seconds=float(row["cpu_seconds"]),
            iterations=int(row["iterations"]) if row["iterations"] else None,
            converged=bool(int(row["converged"])),
            run={name: unmarked(row[name]) for name in ("method", "version") if "version" in row},
        )
    except (KeyError, TypeError, ValueError, RecursionError):
        return None
