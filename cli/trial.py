"""The experiment mode of `tnrec complete` and `tnrec rpca`: damage clean data, recover, score."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from tnrec import InputError
from tnrec.solvers.registry import Task
from tnrec.support.atomic import check_writable

from .running import INTERRUPTED, echo_results, note, perform_missing, raise_if_failed

if TYPE_CHECKING:
    from tnrec.datasets import Dataset
    from tnrec.suite.planning.plan import Plan

_BUNDLED_PHOTO = "chelsea"  # the smallest, and so the quickest


def run_trial(
    task: Task,
    *,
    inputs: tuple[Path, ...],
    levels: tuple[float, ...],
    noise: str | None,
    methods: tuple[str, ...],
    options: dict[str, Any],
    dataset: str | None,
    data_dir: Path | None,
    limit: int | None,
    seed: int,
    jobs: int | None,
    output: Path | None,
    force: bool,
    output_format: str,
    variable: str | None,
    channel_axis: int | None,
) -> None:
    """Compare methods on files, on a data set, or on a bundled photo."""
    from tnrec.suite.planning.plan import Plan, select_samples
    from tnrec.suite.planning.trial import improvise
    from tnrec.support.ranges import check_data_range

    options = dict(options)
    if (data_range := options.pop("data_range", None)) is not None:
        data_range = check_data_range(data_range)
    data = _open(inputs, dataset, data_dir, variable, channel_axis)
    experiment = improvise(
        task,
        kind=data.kind,
        levels=levels,
        noise=noise,
        methods=methods,
        options=options,
        seed=seed,
    )
    if inputs:
        samples = data.names[:limit]
    elif dataset or limit:
        samples = select_samples(experiment, data, limit)
    else:
        samples = [_BUNDLED_PHOTO]
    plan = Plan(experiment, data, samples, experiment.contenders(), data_range)
    if output is not None:
        _prepare_folder(plan, output, force=force)
    _run(plan, jobs, output, output_format)


def _open(
    inputs: tuple[Path, ...],
    dataset: str | None,
    data_dir: Path | None,
    variable: str | None,
    channel_axis: int | None,
) -> "Dataset":
    from tnrec.datasets import from_files, open_dataset

    if inputs and dataset:
        raise InputError("both files and --dataset were given; give one or the other")
    if data_dir and not dataset:
        raise InputError("--data-dir says where a data set is; name the data set with --dataset")
    if inputs:
        return from_files(inputs, variable=variable, channel_axis=channel_axis)
    if variable is not None or channel_axis is not None:
        raise InputError("--variable and --channel-axis say how to read a file; name the file")
    return open_dataset(dataset or "bundled-photos", data_dir=data_dir)


def _prepare_folder(plan: "Plan", folder: Path, *, force: bool) -> None:
    """Find out before the work, not after it, if a picture cannot be written."""
    from tnrec.io.formats import format_named
    from tnrec.suite.reporting.pictures import picture_paths

    if folder.is_file() or (format_named(folder) and not folder.is_dir()):
        level = plan.conditions[0].level_name
        raise InputError(
            f"with --{level}, -o takes a folder for the pictures, but {folder} names a file; "
            f"give a folder, or leave out --{level} to repair a file that is already damaged"
        )
    cases = picture_paths(plan, folder)
    folder.mkdir(parents=True, exist_ok=True)
    for paths in cases.values():
        for path in paths.values():
            check_writable(path, force=force)


def _run(plan: "Plan", jobs: int | None, output: Path | None, output_format: str) -> None:
    from tnrec.suite.reporting.pictures import save_pictures
    from tnrec.suite.running.records import Store
    from tnrec.suite.running.runner import Runner

    with TemporaryDirectory(prefix=".tnrec-", dir=output, ignore_cleanup_errors=True) as scratch:
        runner = Runner(plan, Store(Path(scratch)), keep_estimates=output is not None)
        if not perform_missing(runner, jobs=jobs):
            note("Interrupted.")
            raise click.exceptions.Exit(INTERRUPTED)
        results = runner.results()
        if output_format in ("csv", "json"):
            note(results.caption())
        echo_results(results, output_format)
        if output is not None:
            note(f"Wrote {save_pictures(results, runner.store, output)} files in {output}")
    raise_if_failed([results])
