"""Restore files for `tnrec complete` and `tnrec rpca`, one or a batch."""

from pathlib import Path
from typing import Any

import click

from tnrec import InputError
from tnrec.restore.job import restore_file
from tnrec.restore.request import Listener, Request
from tnrec.restore.targets import targets_for, without_partners
from tnrec.solvers.options import check_options
from tnrec.solvers.registry import DEFAULT_METHOD, Task, find_method

from .output import echo_rows
from .progress import solver_progress

_TO_STDERR = Listener(
    note=lambda text: click.echo(text, err=True),
    warn=lambda text: click.echo(f"Warning: {text}", err=True),
    solving=solver_progress,
)


def run_restore(
    task: Task,
    *,
    inputs: tuple[Path, ...],
    output: Path | None,
    output_format: str | None,
    sparse_output: Path | None = None,
    **flags: Any,
) -> None:
    """Restore each input. A summary goes to stdout only for --holdout or --format."""
    request = _request(task, **flags)
    inputs = without_partners(inputs)
    work = list(
        zip(inputs, targets_for(inputs, output), targets_for(inputs, sparse_output), strict=True)
    )
    rows, failures = [], []
    for source, target, sparse_target in work:
        try:
            rows.append(restore_file(source, target, sparse_target, request, _TO_STDERR))
        except Exception as error:  # whatever befalls one file, the others are still restored
            if len(work) == 1:
                raise
            named = error if isinstance(error, InputError) else f"{source}: {error!r}"
            click.echo(f"Error: {named}", err=True)
            failures.append((source, error))
    if rows and (output_format or request.holdout):
        echo_rows(rows, output_format or "table")
    if failures:
        names = ", ".join(str(source) for source, _ in failures)
        click.echo(f"Restored {len(rows)} of {len(work)} files. Failed: {names}", err=True)
        bad_input = all(isinstance(error, InputError) for _, error in failures)
        raise click.exceptions.Exit(2 if bad_input else 1)


def _request(
    task: Task,
    *,
    methods: tuple[str, ...],
    options: dict[str, Any],
    holdout: tuple[float, ...],
    seed: int | None,
    **flags: Any,
) -> Request:
    if len(methods) > 1 or "all" in methods:
        raise InputError("a restore uses one method; name one, or leave out --method")
    if len(holdout) > 1:
        raise InputError("--holdout takes one share, such as 0.05")
    method = find_method(task, methods[0] if methods else DEFAULT_METHOD)
    if seed is not None and "seed" in method.defaults():
        options = {"seed": seed} | options
    elif seed is not None and not holdout:
        raise InputError(f"{method.name} draws nothing at random; leave out --seed")
    if flags["mask"] is None and (flags["invert_mask"] or flags["mask_variable"]):
        raise InputError("--invert-mask and --mask-variable describe a mask; add --mask FILE")
    if flags["start_file"] and holdout:
        raise InputError("a --start file may hold the entries that --holdout hides; use only one")
    check_options(method, options | ({"start": "observed"} if flags["start_file"] else {}))
    return Request(method, options, holdout=next(iter(holdout), None), seed=seed or 0, **flags)
