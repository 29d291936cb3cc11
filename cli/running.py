"""Run a plan with a progress bar, and print the results. Shared by experiments and trials."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import click

from .output import note, table_width, with_flags
from .progress import progress_bar

if TYPE_CHECKING:
    from tnrec.suite.results import ExperimentResults
    from tnrec.suite.runner import ExperimentRunner

_INTERRUPTED = 130
_FAILURES_SHOWN = 10


class EarlyStop(NamedTuple):
    """Why the work ended early, and the exit status for that."""

    reason: str
    status: int


def perform_missing(
    runner: "ExperimentRunner", *, jobs: int | None, scheduler: str | None = None
) -> EarlyStop | None:
    """Perform the runs that are not stored yet. If that is cut short, return the reason."""
    from tnrec.suite.records import RunFailure
    from tnrec.support.cluster import SchedulerLostError

    missing = {run.key: run for run in runner.results().missing}
    total = len({run.key for run in runner.plan.runs})
    if len(missing) < total:
        note(f"{total - len(missing)} of {total} runs are already stored.")
    if not missing:
        return None
    failures = 0
    try:
        with progress_bar("run", total=len(missing)) as bar, _sigterm_interrupts():
            for outcome in runner.perform([*missing.values()], processes=jobs, scheduler=scheduler):
                bar.update()
                if (
                    isinstance(outcome, RunFailure)
                    and (failures := failures + 1) <= _FAILURES_SHOWN
                ):
                    if sys.stderr.isatty():
                        bar.clear()
                    note(f"Failed: {missing[outcome.key]}: {outcome.error}")
    except KeyboardInterrupt:
        return EarlyStop("Interrupted.", _INTERRUPTED)
    except SchedulerLostError as error:
        return EarlyStop(f"Error: {error}.", 1)
    return None


def echo_results(results: "ExperimentResults", output_format: str) -> None:
    """Print the table. Tidy rows have no place for the notes, so those go to stderr."""
    from tnrec.suite.outputs import render_table

    click.echo(render_table(results, output_format, table_width(), with_flags), nl=False)
    if output_format in ("csv", "json"):
        for text in results.notes(with_flags):
            note(text)


def raise_if_failed(ended: list["ExperimentResults"]) -> None:
    """End with status 1 if any run failed."""
    if failed := sum(len(results.errors) for results in ended):
        total = sum(len(results.plan.runs) for results in ended)
        raise click.ClickException(f"{failed} of {total} runs failed")


@contextmanager
def _sigterm_interrupts() -> Iterator[None]:
    """Batch systems end a job with SIGTERM; treat it like Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
