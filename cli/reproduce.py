"""`tnrec reproduce`: the paper's tables and figures, and experiments of the user's own."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any

import click

from tnrec import InputError
from tnrec.support.rendering import render

from .output import format_option
from .running import INTERRUPTED, echo_results, note, perform_missing, raise_if_failed

if TYPE_CHECKING:
    from tnrec.datasets import Dataset
    from tnrec.suite.planning.experiment import Experiment
    from tnrec.suite.planning.plan import Plan
    from tnrec.suite.running.results import Results

_FOLDER = click.Path(file_okay=False, path_type=Path)


def _words(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> list[str]:
    return [word.strip() for text in given for word in text.split(",") if word.strip()]


def _numbers(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> list[float]:
    try:
        return [float(word) for word in _words(context, option, given)]
    except ValueError:
        raise click.BadParameter("give shares between 0 and 1, such as 0.2,0.4") from None


@dataclass(frozen=True)
class _Choices:
    """The options that decide what is run, as opposed to where and how fast."""

    dataset: str | None
    data_dir: Path | None
    download: bool
    limit: int | None
    methods: list[str]
    beyond: bool
    rates: list[float]
    pns: list[float]
    seed: int | None


@click.command()
@click.argument("experiment")
@click.option("--dataset", metavar="NAME", help="Another data set, or a folder of your own.")
@click.option(
    "--data-dir",
    type=click.Path(exists=True, path_type=Path),
    help="Where the data set is: its archive, or a folder that holds it at any depth.",
)
@click.option("--download", is_flag=True, help="Download what is absent of the data set.")
@click.option("--limit", type=click.IntRange(min=1), metavar="N", help="Only the first N samples.")
@click.option(
    "--method",
    "methods",
    metavar="M,M",
    multiple=True,
    callback=_words,
    help="Only these rows; `all` stands for the experiment's own. "
    "FILE.py:FUNCTION or MODULE:FUNCTION adds a solver of yours.",
)
@click.option("--beyond", is_flag=True, help="Add t-ctv, tiled and auto under the paper's rows.")
@click.option(
    "--rate",
    "rates",
    metavar="R,R",
    multiple=True,
    callback=_numbers,
    help="Other shares observed.",
)
@click.option(
    "--pn", "pns", metavar="P,P", multiple=True, callback=_numbers, help="Other shares corrupted."
)
@click.option("--seed", type=int, help="Picks the samples and their damage.  [default: 0]")
@click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Processes.  [default: every core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--out", type=_FOLDER, default="tnrec-out", show_default=True, help="For tables and figures."
)
@click.option("--records", type=_FOLDER, help="For the finished runs.  [default: OUT/records]")
@click.option("--no-run", is_flag=True, help="Only write tables from the runs stored so far.")
@format_option
def reproduce(
    experiment: str,
    jobs: int | None,
    scheduler: str | None,
    out: Path,
    records: Path | None,
    no_run: bool,
    output_format: str,
    **choices: Any,
) -> None:
    """Run an experiment of the paper, or one of your own.

    \b
    EXPERIMENT is one of:
      table1     completion of 200 photos (BSDS500)
      table2     completion of hyperspectral cubes (NS2002)
      table3     robust PCA of hyperspectral cubes (NS2002)
      figure3    completion, on example photos
      figure4    robust PCA, on example photos
      figure5    robust PCA, the PSNR on 50 photos
      all        those six
      beyond     tnrec's own methods against the best of the rest
      FILE.toml  an experiment of your own

    Without its data set an experiment runs on bundled samples, and says so. Every finished run is
    stored, so after an interruption the same command goes on where it stopped.

    \b
    Examples:
      tnrec reproduce table2
      tnrec reproduce table1 --download --limit 10 --beyond
      tnrec reproduce table3 --dataset cave --method mine.py:denoise
    """
    from tnrec.suite.reporting.outputs import runs_file, write_outputs
    from tnrec.suite.reporting.run_table import read_runs
    from tnrec.suite.running.records import Store
    from tnrec.suite.running.runner import Runner

    if jobs and scheduler:
        raise InputError("--jobs is for this machine and --scheduler for a cluster; give only one")
    chosen = _Choices(**choices)
    plans = _plans(experiment, chosen)
    store = Store(records or out / "records")
    _prepare_folder(out)
    if not no_run:
        _prepare_folder(store.folder)
    ended: list[Results] = []
    finished = True
    for source, plan in plans.items():
        earlier = read_runs(runs_file(out, plan.experiment.name))
        runner = Runner(plan, store, plan.experiment.figure == "gallery", earlier)
        finished = no_run or perform_missing(runner, jobs=jobs, scheduler=scheduler)
        ended.append(runner.results())
        paths = write_outputs(ended[-1], store, out, _command(source, plan, chosen))
        if len(plans) == 1 or output_format not in ("csv", "json"):
            click.echo("\n" * (len(ended) > 1), nl=False)
            echo_results(ended[-1], output_format)
        note(f"Wrote {', '.join(path.name for path in paths)} in {out}")
        if not finished:
            note("Interrupted. The same command goes on from here.")
            break
    if len(plans) > 1 and output_format in ("csv", "json"):
        rows = [
            {"experiment": each.plan.experiment.name} | row
            for each in ended
            for row in each.summary()
        ]
        click.echo(render(rows, output_format), nl=False)
    if not finished:
        raise click.exceptions.Exit(INTERRUPTED)
    raise_if_failed(ended)


def _prepare_folder(folder: Path) -> None:
    """Find out before the work, not after it, if nothing can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another") from error


def _plans(name: str, chosen: _Choices) -> dict[str, "Plan"]:
    """Every experiment is checked, and its data found, before the first one starts."""
    from tnrec.suite.planning.experiment_file import OF_THE_PAPER, load_experiment
    from tnrec.suite.planning.plan import Plan, select_samples
    from tnrec.suite.running.results import describe_data

    experiments = {
        each: load_experiment(each) for each in (OF_THE_PAPER if name == "all" else [name])
    }
    tasks = {task for experiment in experiments.values() for task in experiment.tasks}
    if (chosen.rates and "complete" not in tasks) or (chosen.pns and "rpca" not in tasks):
        right, wrong = ("--pn", "--rate") if "rpca" in tasks else ("--rate", "--pn")
        raise InputError(f"{name} has no use for {wrong}; its levels are set with {right}")
    plans = {}
    for source, methods in _methods_of_each(experiments, chosen.methods).items():
        experiment = experiments[source].with_levels("complete", chosen.rates)
        experiment = experiment.with_levels("rpca", chosen.pns)
        if chosen.seed is not None:
            experiment = replace(experiment, seed=chosen.seed)
        contenders = experiment.contenders(methods, beyond=chosen.beyond)
        dataset = _open(source, experiment, chosen, data_dir_is_shared=name == "all")
        samples = select_samples(experiment, dataset, chosen.limit)
        plans[source] = Plan(experiment, dataset, samples, contenders)
        note(f"{experiment.title}. {describe_data(plans[source])}")
    return plans


def _methods_of_each(
    experiments: dict[str, "Experiment"], names: list[str]
) -> dict[str, list[str]]:
    """With several experiments, a method goes to those whose task it solves."""
    from tnrec.suite.planning.contenders import contenders_for

    if len(experiments) == 1 or not names:
        return dict.fromkeys(experiments, names)
    solves = {
        name: {each.task for each in contenders_for([name], ["complete", "rpca"], {})}
        for name in names
        if name != "all"
    }
    fitting = {
        source: [name for name in names if name == "all" or solves[name] & set(experiment.tasks)]
        for source, experiment in experiments.items()
    }
    only_own = all(":" in name for name in names)
    return {source: methods for source, methods in fitting.items() if methods or only_own}


def _open(
    source: str, experiment: "Experiment", chosen: _Choices, *, data_dir_is_shared: bool
) -> "Dataset":
    from tnrec.datasets import MissingDatasetError, fetch, open_dataset

    name = chosen.dataset or experiment.dataset
    if chosen.download and _is_incomplete(name, chosen.data_dir):
        note(f"Downloading {name}.")
        fetch(name.lower(), data_dir=chosen.data_dir)
    try:
        return open_dataset(name, data_dir=chosen.data_dir)
    except MissingDatasetError as error:
        if chosen.dataset or not experiment.stand_in:
            raise
        if chosen.data_dir and not data_dir_is_shared:
            raise InputError(f"{error} If the data there is another set, add --dataset.") from error
    note(
        f"{name} is not here, so {source} runs on {experiment.stand_in} as a stand-in. "
        f"For the real data: tnrec reproduce {shlex.quote(source)} --download"
    )
    return open_dataset(experiment.stand_in)


def _is_incomplete(name: str, data_dir: Path | None) -> bool:
    from tnrec.datasets import MissingDatasetError, open_dataset

    try:
        dataset = open_dataset(name, data_dir=data_dir)
    except MissingDatasetError:
        return True
    return len(dataset.names) < (dataset.full_size or 0)


def _command(source: str, plan: "Plan", chosen: _Choices) -> str:
    """The command that gives the same results anywhere: without the options that name places."""
    stand_in = plan.experiment.stand_in if plan.dataset.name == plan.experiment.stand_in else None
    options = {
        "--dataset": chosen.dataset or stand_in,
        "--limit": chosen.limit,
        "--method": ",".join(chosen.methods) or None,
        "--rate": ",".join(map(str, chosen.rates)) or None,
        "--pn": ",".join(map(str, chosen.pns)) or None,
        "--seed": chosen.seed,
    }
    words = ["tnrec", "reproduce", source, *["--beyond"] * chosen.beyond]
    words += [str(word) for pair in options.items() if pair[1] is not None for word in pair]
    return shlex.join(words)
