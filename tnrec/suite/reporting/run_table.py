"""The CSV with a row per run. It is also read back, so an experiment can go on from it."""

import csv
from pathlib import Path
from typing import Any

from ...support.rendering import render
from ..planning.measures import METRICS
from ..planning.plan import Run
from ..running.records import Record
from ..running.results import Results

FORMAT = 1


def render_runs(results: Results) -> str:
    """A row for each finished or failed run, with scores in full precision."""
    ended = results.records.keys() | results.errors.keys()
    return render([_row(results, run) for run in results.plan.runs if run.key in ended], "csv")


def _row(results: Results, run: Run) -> dict[str, Any]:
    plan, record = results.plan, results.records.get(run.key)
    return {
        "dataset": plan.dataset.name,
        "sample": run.sample,
        "damage": run.condition.damage,
        **results.level_columns(run.condition),
        "seed": plan.experiment.seed,
        "method": run.contender.name,
        **{metric: record and record.scores[metric] for metric in plan.experiment.metrics},
        "seconds": record and record.seconds,
        "cpu_seconds": record and record.cpu_seconds,
        "iterations": record and record.iterations,
        "converged": record and int(record.converged),
        "error": results.errors.get(run.key),
        "key": run.key,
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
        )
    except (KeyError, TypeError, ValueError):
        return None
