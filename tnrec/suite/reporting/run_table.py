"""The CSV with a row per run. It is also read back, so an experiment can go on from it."""

import csv
from pathlib import Path
from typing import Any

from ...support.rendering import render, unmarked
from ..planning.measures import METRICS
from ..planning.plan import Run
from ..running.records import Record
from ..running.results import Results

FORMAT = 1


def render_runs(results: Results) -> str:
    """A row for each run that is shown or has failed, with scores in full precision."""
    rows = [
        _row(results, *results.outdated.get(run.key, (run, results.records.get(run.key))))
        for run in results.plan.runs
        if run.key in results.shown or run.key in results.errors
    ]
    return render(rows, "csv")


def render_old_runs(results: Results, path: Path) -> str | None:
    """The file at `path` with a row for each further old run that is not shown, if there is one.

    The file's own rows stay as they are, whatever has been done to them.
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


def _row(results: Results, run: Run, record: Record | None) -> dict[str, Any]:
    plan = results.plan
    return {
        "dataset": plan.dataset.name,
        "sample": run.sample,
        "damage": run.condition.damage,
        **results.level_columns(run.condition),
        "seed": plan.experiment.seed,
        "method": run.contender.name,
        **{metric: record and record.scores.get(metric) for metric in plan.experiment.metrics},
        "seconds": record and record.seconds,
        "cpu_seconds": record and record.cpu_seconds,
        "iterations": record and record.iterations,
        "converged": record and int(record.converged),
        "error": results.errors.get(run.key),
        "key": run.key,
        "version": run.contender.version,
        "format": FORMAT,  # last, so that a row that was cut short is seen to be
    }


def read_runs(path: Path) -> dict[str, Record]:
    """The finished runs in such a file, by key. Rows that cannot be read are left out."""
    records = {}
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            for row in csv.DictReader(file):
                if record := _record(row):
                    records[record.key] = record
    except (FileNotFoundError, csv.Error):
        pass
    return records


def _record(row: dict[str, str]) -> Record | None:
    try:
        well_formed = int(row["format"]) == FORMAT and row["key"].isalnum() and None not in row
        if row["error"] or not well_formed:
            return None
        return Record(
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
