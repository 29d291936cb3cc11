"""The experiment mode of `tnrec complete` and `tnrec rpca`: damage clean data, recover, score."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from tnrec import InputError
from tnrec.support.atomic import check_writable

from .output import note, with_flags
from .requests import TrialRequest
from .running import command_session, echo_results, raise_if_failed, stopping_early

if TYPE_CHECKING:
    from tnrec.datasets import Dataset
    from tnrec.suite.plan import ExperimentPlan

_BUNDLED_PHOTO = "chelsea"  # the smallest, and so the quickest


def run_trial(request: TrialRequest) -> None:
    """Compare methods on files, on a data set, or on a bundled photo."""
    plan = _plan(request)
    if request.output is not None:
        flag = "level" if request.noise_levels else plan.conditions[0].level_name
        _prepare_folder(plan, request.output, flag, force=request.force)
    _run(plan, request)


def _plan(request: TrialRequest) -> "ExperimentPlan":
    from tnrec.suite.experiment import trial_experiment
    from tnrec.suite.plan import ExperimentPlan, select_samples
    from tnrec.support.ranges import check_data_range

    data, options = _open(request), dict(request.options)
    # A series is scored in its own units, so its range is only an option of the methods.
    given_range = None if data.kind == "series" else options.pop("data_range", None)
    data_range = None if given_range is None else check_data_range(given_range)
    experiment = trial_experiment(
        request.task,
        kind=data.kind,
        levels=request.levels or request.noise_levels,
        noise=request.noise,
        methods=request.methods,
        seed=request.seed,
    )
    specs = experiment.method_specs(options=options)
    if request.inputs:
        samples = data.names[: request.limit]
    elif request.dataset or request.limit:
        samples = select_samples(experiment, data, request.limit)
    else:
        samples = [_BUNDLED_PHOTO]
    if data.full_size is None:  # the user's own files, which may need assumptions to be read
        for name in samples:
            for text in data.load(name).notes:
                note(f"{name}: {text}")
    plan = ExperimentPlan(experiment, data, samples, specs, data_range)
    plan = plan.fitted_to_axes(required=[name.lower() for name in request.methods])
    for text in plan.notes:
        note(text)
    return plan


def _open(request: TrialRequest) -> "Dataset":
    from tnrec.datasets import from_files, open_dataset

    if len(request.variables) > 1:
        raise InputError("an experiment takes one --variable")
    variable = next(iter(request.variables), None)
    channel_axis, order = request.channel_axis, request.pixel_order
    if request.inputs and request.dataset:
        raise InputError("both files and --dataset were given; give one or the other")
    if request.data_dir and not request.dataset:
        raise InputError("--data-dir says where a data set is; name the data set with --dataset")
    if request.inputs:
        return from_files(
            request.inputs,
            variable=variable,
            channel_axis=channel_axis,
            pixel_order=order,
            layout=request.layout,
            alpha=request.alpha,
        )
    for flag, value in {"--pixel-order": order, "--alpha": request.alpha}.items():
        if value is not None:
            raise InputError(f"{flag} says how to read a file; name the file")
    if variable is not None or channel_axis is not None:
        raise InputError("--variable and --channel-axis say how to read a file; name the file")
    name = request.dataset or "bundled-photos"
    data = open_dataset(name, data_dir=request.data_dir, layout=request.layout)
    if request.layout and data.full_size:
        raise InputError(f"{name} knows its axes; --layout is for files of your own")
    return data


def _prepare_folder(plan: "ExperimentPlan", folder: Path, level: str, *, force: bool) -> None:
    """Check, before any run, that every picture can be written."""
    from tnrec.io.registry import NO_FORMAT, format_of
    from tnrec.suite.figures import picture_paths

    if folder.is_file() or (format_of(folder) is not NO_FORMAT and not folder.is_dir()):
        raise InputError(
            f"with --{level}, -o takes a folder for the pictures, but {folder} names a file; "
            f"give a folder, or leave out --{level} to repair a file that is already damaged"
        )
    cases = picture_paths(plan, folder)
    folder.mkdir(parents=True, exist_ok=True)
    for paths in cases.values():
        for path in paths.values():
            check_writable(path, force=force)


def _run(plan: "ExperimentPlan", request: TrialRequest) -> None:
    from tnrec.suite.records import RecordStore
    from tnrec.suite.runner import ExperimentRunner

    output, output_format = request.output, request.output_format
    with TemporaryDirectory(prefix=".tnrec-", dir=output, ignore_cleanup_errors=True) as scratch:
        runner = ExperimentRunner(
            plan, RecordStore(Path(scratch)), keep_estimates=output is not None
        )
        with stopping_early():
            command_session(request.jobs).perform_missing(runner)
        results = runner.results()
        if output_format in ("csv", "json"):
            note(results.caption())
        echo_results(results, output_format, with_flags)
        if output is not None:
            from tnrec.suite.figures import save_pictures  # Matplotlib is slow to import

            count = save_pictures(results, runner.store, output, force=request.force)
            note(f"Wrote {count} files in {output}")
    raise_if_failed([results])
