"""Run a plan with a progress bar, and print the results. Shared by experiments and trials."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from .output import note, table_width
from .progress import progress_bar

if TYPE_CHECKING:
    from tnrec.suite.reproducing import ExperimentSession
    from tnrec.suite.results import ExperimentResults

_INTERRUPTED = 130

if hasattr(os, "register_at_fork"):  # a user's pool ends its forked workers with SIGTERM
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))


def command_session(jobs: int | None, scheduler: str | None = None) -> "ExperimentSession":
    """A session that reports on stderr, with the commands' progress bar."""
    from tnrec.suite.reproducing import ExperimentSession

    @contextmanager
    def bar(total: int) -> Iterator[object]:
        with progress_bar("run", total=total) as opened, _sigterm_interrupts():
            yield opened

    return ExperimentSession(note, bar, jobs, scheduler)


@contextmanager
def stopping_early(advice: str = "") -> Iterator[None]:
    """If the work is cut short, say why, and exit with the status for that."""
    from tnrec.support.cluster import SchedulerLostError

    try:
        yield
    except KeyboardInterrupt:
        note(f"Interrupted.{advice}")
        raise click.exceptions.Exit(_INTERRUPTED) from None
    except SchedulerLostError as error:
        note(f"Error: {error}.{advice}")
        raise click.exceptions.Exit(1) from None


def echo_results(
    results: "ExperimentResults", output_format: str, reword: Callable[[str], str] = str
) -> None:
    """Print the table. Tidy rows have no place for the notes, so those go to stderr.

    `reword` is for the arguments that a solver's advice names.
    """
    from tnrec.suite.outputs import render_table

    click.echo(render_table(results, output_format, table_width(), reword), nl=False)
    if output_format in ("csv", "json"):
        for text in results.notes(reword):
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
