"""The per-run CSV. It is also read back, so that an experiment can resume without its records."""

import csv
from pathlib import Path
from typing import Any

from ..support.rendering import render, unmarked
from .metrics import METRICS
from .plan import PlannedRun
from .records import RecordStore, RunRecord
from .results import ExperimentResults

_RUNS_FORMAT = 1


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
    return ({old_path: old_rows} if old_rows else {}) | {path: _render_runs(results)}


def _store_csv_only_runs(path: Path, results: ExperimentResults, store: RecordStore) -> None:
    """Store the runs that only the existing per-run CSV holds, and that its rewrite would drop."""
    metrics = set(results.plan.experiment.metrics)
    shown = {record.key for record in results.shown.values()}
    for key, record in read_runs(path).items():
        kept = key in shown and record.scores.keys() <= metrics
        if not kept and store.load(key) is None:
            store.save(record)


def _render_runs(results: ExperimentResults) -> str:
    """A row for each run that is shown or has failed, with scores in full precision."""
    rows = [
        _row(results, *results.outdated.get(run.key, (run, results.records.get(run.key))))
        for run in results.plan.runs
        if run.key in results.shown or run.key in results.errors
    ]
    return render(rows, "csv")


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
    return {
        "dataset": plan.dataset.name,
        "sample": run.sample,
        "damage": run.condition.damage,
        **results.level_columns(run.condition),
        "seed": plan.experiment.seed,
        "method": run.method.name,
        **{metric: record and record.scores.get(metric) for metric in plan.experiment.metrics},
        "seconds": record and record.seconds,
        "cpu_seconds": record and record.cpu_seconds,
        "iterations": record and record.iterations,
        "converged": record and int(record.converged),
        "error": results.errors.get(run.key),
        "key": run.key,
        "version": run.method.version,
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
        return RunRecord(
            key=row["key"],
            scores={
                name: float(row[name]) if row[name] else None for name in METRICS if name in row
            },
            seconds=float(row["seconds"]),
            cpu_seconds=float(row["cpu_seconds"]),
            iterations=int(row["iterations"]) if row["iterations"] else None,
            converged=bool(int(row["converged"])),
            run={name: unmarked(row[name]) for name in ("method", "version") if "version" in row},
        )
    except (KeyError, TypeError, ValueError):
        return None
