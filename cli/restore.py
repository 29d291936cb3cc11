"""Restore files for `tnrec complete` and `tnrec rpca`, one or a batch."""

from dataclasses import fields

import click

from tnrec import InputError
from tnrec.axes import count_roles, parse_layout
from tnrec.io import TableOptions
from tnrec.restore.pipeline import restore_file
from tnrec.restore.settings import (
    BACKGROUND,
    ItemSettings,
    Reporter,
    RestoreSettings,
    plan_targets,
    without_companions,
)
from tnrec.solvers.options import check_options
from tnrec.solvers.registry import DEFAULT_METHOD, METHOD_LISTS, find_method
from tnrec.support.atomic import WriteError
from tnrec.support.masks import parse_gap_length

from .output import echo_rows, note, warn
from .progress import block_progress, solver_progress
from .requests import RestoreRequest
from .solver_options import start_file

_TO_STDERR = Reporter(note, warn, solver_progress, block_progress)


def run_restore(request: RestoreRequest) -> None:
    """Restore each input. A summary goes to stdout only for --holdout or --format."""
    settings = _settings(request)
    work = plan_targets(without_companions(request.inputs), request.targets, settings)
    rows, failures = [], []
    for source, targets in work.items():
        try:
            rows += restore_file(source, targets, settings, _TO_STDERR)
        except Exception as error:  # a failure in one file must not stop the batch
            if len(work) == 1:
                raise
            named = error if isinstance(error, InputError | WriteError) else f"{source}: {error!r}"
            note(f"Error: {named}")
            failures.append((source, error))
    if rows and (request.output_format or request.holdout):
        echo_rows(rows, request.output_format or "table")
    if failures:
        names = ", ".join(str(source) for source, _ in failures)
        restored = len(work) - len(failures)
        click.echo(f"Restored {restored} of {len(work)} files. Failed: {names}", err=True)
        bad_input = all(isinstance(error, InputError) for _, error in failures)
        raise click.exceptions.Exit(2 if bad_input else 1)


def _settings(request: RestoreRequest) -> RestoreSettings:
    """Check the flags against each other, and turn them into the settings of all files."""
    if len(request.methods) > 1 or set(request.methods) & set(METHOD_LISTS):
        raise InputError("a restore uses one method; name one, or leave out --method")
    if len(request.holdout) > 1:
        raise InputError("--holdout takes one share, such as 0.05")
    method = find_method(request.task, next(iter(request.methods), DEFAULT_METHOD))
    if request.foreground_output and method.name != BACKGROUND:
        raise InputError(
            f"--foreground-output needs --method {BACKGROUND}: {method.name} finds no foreground, "
            "and --sparse-output writes its outliers"
        )
    if request.quantiles and not (request.output or request.preview):
        raise InputError("--quantiles writes its files beside the output; add -o OUT")
    if request.scheduler and request.jobs:
        raise InputError("a cluster decides itself how many blocks run at once; leave out --jobs")
    if request.scheduler and not (method.is_local or request.memory):
        raise InputError(
            f"{method.name} is a model of the whole data, and --scheduler works in blocks, which "
            "changes the model; ask for that with --memory SIZE"
        )
    options = dict(request.options)
    if request.seed is not None and "seed" in method.defaults():
        options.setdefault("seed", request.seed)
    elif request.seed is not None and not request.holdout:
        raise InputError(f"{method.name} draws nothing at random; leave out --seed")
    if request.mask is None and (request.invert_mask or request.mask_variable):
        raise InputError("--invert-mask and --mask-variable describe a mask; add --mask FILE")
    if request.layout is not None:  # report a misspelt role once, not for each file
        parse_layout(request.layout, axes=count_roles(request.layout))
    if request.max_gap is not None:
        parse_gap_length(request.max_gap)
    start = start_file(request.task, options)
    if start and (request.holdout or request.quantiles):
        flag = "--holdout" if request.holdout else "--quantiles"
        raise InputError(f"a --start file may hold the entries that {flag} hides; use only one")
    check_options(method, options)
    if start:
        del options["start"]
    by_item = ItemSettings(request.missing_values, request.kinds, request.limits)
    names = (each.name for each in fields(TableOptions) if each.name != "missing_values")
    table = {name: getattr(request, name) for name in names}
    return RestoreSettings(
        method,
        options,
        start_file=start,
        variables=request.variables,
        channel_axis=request.channel_axis,
        pixel_order=request.pixel_order,
        alpha=request.alpha,
        layout=request.layout,
        mask=request.mask,
        mask_variable=request.mask_variable,
        invert_mask=request.invert_mask,
        by_item=by_item,
        keep_missing=request.keep_missing,
        max_gap=request.max_gap,
        inner_only=request.inner_only,
        table=by_item.applied_to(TableOptions(**table)),
        quantiles=tuple(sorted(request.quantiles)),
        holdout=next(iter(request.holdout), None),
        seed=request.seed or 0,
        force=request.force,
        memory=request.memory,
        jobs=request.jobs,
        scheduler=request.scheduler,
    )
