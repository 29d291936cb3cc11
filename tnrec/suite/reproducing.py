"""Carry out a request from its plans to its files: `tnrec.reproduce`, and the command's core."""

import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any, TypeAlias

from ..datasets.store import expand_home
from ..errors import InputError
from ..penalties import Penalty
from ..support.cluster import SchedulerLostError
from ..support.wording import counted
from .outputs import write_outputs
from .plan import ExperimentPlan
from .planner import ExperimentRequest, plans_for
from .plugins import user_code
from .records import RecordStore, RunFailure
from .results import ExperimentResults, describe_data
from .runner import ExperimentRunner
from .runs_csv import old_runs_file, read_runs, run_rows, runs_file

if TYPE_CHECKING:
    import pandas as pd

_FilePath: TypeAlias = str | os.PathLike[str]

_FAILURES_SHOWN = 10


def reproduce(
    experiment: _FilePath,
    *,
    part: str | Sequence[str] = (),
    dataset: _FilePath | None = None,
    data_dir: _FilePath | None = None,
    download: bool = False,
    limit: int | None = None,
    method: str | Sequence[str] = (),
    beyond: bool = False,
    options: Mapping[str, Any] | None = None,
    rate: float | Sequence[float] = (),
    pn: float | Sequence[float] = (),
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: _FilePath = "tnrec-out",
    records: _FilePath | None = None,
    no_run: bool = False,
) -> "pd.DataFrame":
    """Run an experiment as `tnrec reproduce` does, and write its tables and figures in `out`.

    `experiment` is a file, a built-in name or `all`. The keywords are the command's options.
    `part`, `method`, `rate` and `pn` take one value or a list, and `options` a dictionary.
    Stored runs are not repeated. Messages go to stderr.

    Returns
    -------
    DataFrame
        A row for each run: its `label`, `method`, swept options, `sample`, `damage`, `level`,
        `repeat`, scores and times. A run that failed has an `error`, and causes a warning.

    Raises
    ------
    InputError
        If the file or an argument has a mistake. Nothing has been run then.
    """
    import pandas as pd
    from tqdm import tqdm

    if not isinstance(experiment, str | os.PathLike):
        raise InputError(f"`experiment` is a .toml file or a built-in name, not {experiment!r}")
    session = ExperimentSession(
        note=lambda text: print(text, file=sys.stderr),
        bar=lambda total: tqdm(total=total, unit="run", leave=False, disable=None),
        jobs=_whole(jobs, "jobs", least=1),
        scheduler=scheduler,
    )
    request = ExperimentRequest(
        experiment=os.fspath(experiment),
        parts=_listed(part, str, "`part` takes names"),
        dataset=None if dataset is None else os.fspath(dataset),
        data_dir=None if data_dir is None else expand_home(data_dir),
        download=download,
        limit=_whole(limit, "limit", least=1),
        methods=_listed(method, str, "`method` takes names, labels or 'file.py:function'"),
        beyond=beyond,
        options=_plain_options(options or {}),
        rates=[*map(float, _listed(rate, Real, "`rate` takes shares such as 0.2"))],
        pns=[*map(float, _listed(pn, Real, "`pn` takes shares such as 0.2"))],
        seed=_whole(seed, "seed"),
    )
    planned = plans_for(request, session.note)
    stored = None if records is None else expand_home(records)
    ended = list(chain(*session.carry_out(request, planned, expand_home(out), stored, no_run)))
    if errors := [error for results in ended for error in results.errors.values()]:
        warnings.warn(f"{counted(len(errors), 'run')} failed, such as: {errors[0]}", stacklevel=2)
    rows = [
        ({"experiment": each.plan.experiment.name} if len(planned) > 1 else {})
        | ({"part": each.plan.experiment.part} if each.plan.experiment.part else {})
        | row
        for each in ended
        for row in run_rows(each, for_frame=True)
    ]
    numbers = {name for each in ended for name in each.plan.experiment.metrics if rows}
    frame = pd.DataFrame(rows)
    return frame.astype(dict.fromkeys(numbers & {*frame.columns}, float))


def _plain_options(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise InputError(f"`options` takes a dictionary such as {{'gamma': 10}}, not {options!r}")

    for name, value in options.items():
        if callable(value) or isinstance(value, Penalty):
            raise InputError(
                f"the option {name} cannot be a Python object, since its edits would go unnoticed; "
                "name a penalty by its file, as 'file.py:Class'"
            )
    return dict(options)


def _listed(given: Any, kind: type, expected: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(value, kind) for value in values):
        raise InputError(f"{expected}, not {given!r}")
    return values


def _whole(value: Any, name: str, least: int | None = None) -> int | None:
    if value is None:
        return None
    if not isinstance(value, Integral) or (least is not None and int(value) < least):
        bound = "" if least is None else f" from {least} up"
        raise InputError(f"`{name}` must be a whole number{bound}, not {value!r}")
    return int(value)


@dataclass(frozen=True)
class ExperimentSession:
    """Where runs are performed, and how the user hears of them.

    Attributes
    ----------
    note
        Tells the user something that is not a result.
    bar
        Given the number of runs, opens a tqdm progress bar.
    """

    note: Callable[[str], None]
    bar: Callable[[int], AbstractContextManager[Any]]
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs and self.scheduler:
            raise InputError(
                "`jobs` is for this machine and `scheduler` for a cluster; give only one"
            )

    def carry_out(
        self,
        request: ExperimentRequest,
        planned: Mapping[str, Sequence[ExperimentPlan]],
        out: Path,
        records: Path | None,
        no_run: bool,
    ) -> Iterator[list[ExperimentResults]]:
        """Run each experiment, write its files, and yield the results of its parts.

        An interruption, or the loss of the scheduler, is raised only after that.
        """
        for plan in chain.from_iterable(planned.values()):
            self.note(f"{plan.experiment.heading}. {describe_data(plan)}")
        store = RecordStore(records or out / "records")
        _prepare_folder(out)
        if not no_run:
            _prepare_folder(store.folder)
        stop: BaseException | None = None
        for source, plans in planned.items():
            parts = []
            for plan in plans:
                stem = plan.experiment.stem
                listed = read_runs(runs_file(out, stem))
                runner = ExperimentRunner(plan, store, listed=listed, only_scores=no_run)
                if not (stop or no_run):
                    try:
                        self._note_replacements(runner.results(), old_runs_file(out, stem))
                        self.perform_missing(runner)
                    except (KeyboardInterrupt, SchedulerLostError) as error:
                        stop = error
                runner.only_scores = True  # a table needs no more, even if a run was cut short
                parts.append(runner.results())
            paths = write_outputs(parts, store, out, _command_for(request, source, plans))
            yield parts
            self.note(f"Wrote {', '.join(path.name for path in paths)} in {out}")
            if stop:
                raise stop

    def perform_missing(self, runner: ExperimentRunner) -> None:
        """Perform the runs that are not stored yet."""
        missing = {run.key: run for run in runner.results().missing}
        total = len({run.key for run in runner.plan.runs})
        if len(missing) < total:
            self.note(f"{total - len(missing)} of {total} runs are already stored.")
        if not missing:
            return
        _warn_of_penalties(runner.plan)
        failures = 0
        with self.bar(len(missing)) as bar:
            runs = list(missing.values())
            for outcome in runner.perform(runs, processes=self.jobs, scheduler=self.scheduler):
                bar.update()
                failures += isinstance(outcome, RunFailure)
                if isinstance(outcome, RunFailure) and failures <= _FAILURES_SHOWN:
                    if sys.stderr.isatty():
                        bar.clear()
                    self.note(f"Failed: {missing[outcome.key]}: {outcome.error}")

    def _note_replacements(self, results: ExperimentResults, path: Path) -> None:
        if count := len(results.outdated):
            self.note(
                f"Replacing {counted(count, 'run')} by an earlier version of the method "
                f"({results.count_outdated()}). The old rows are kept in {path}."
            )


def _warn_of_penalties(plan: ExperimentPlan) -> None:
    """Warn once of each user's penalty that is not concave, or has a wrong derivative."""
    faults: dict[str, Warning | str] = {}
    for spec in plan.methods:
        if spec.penalty is not None:
            from ..solvers.loops.penalty import make_penalty, warn_unless_concave
            from ..solvers.published.lrtc import GAMMA

            with warnings.catch_warnings(record=True) as caught, user_code():
                warnings.simplefilter("always")
                penalty = make_penalty(spec.penalty.load(), spec.options.get("gamma"), GAMMA)
                warn_unless_concave(penalty)
            if caught:
                faults.setdefault(spec.penalty.name, caught[-1].message)
    for fault in faults.values():
        warnings.warn(fault, stacklevel=1)


def _command_for(request: ExperimentRequest, source: str, plans: Sequence[ExperimentPlan]) -> str:
    """For the report: the command that gives these plans anywhere, so without local settings."""
    dataset, limit, first = request.dataset, request.limit, plans[0]
    stand_ins = {(plan.dataset.name, plan.experiment.stand_in) for plan in plans}
    if not dataset and stand_ins == {(first.dataset.name, first.dataset.name)}:
        dataset, limit = first.dataset.name, limit or first.experiment.stand_in_samples
    flags = [
        ("--part", ",".join(request.parts) or None),
        ("--dataset", dataset),
        ("--limit", limit),
        ("--method", ",".join(request.methods) or None),
        *(("--option", f"{name}={value}") for name, value in request.options.items()),
        ("--rate", ",".join(map(str, request.rates)) or None),
        ("--pn", ",".join(map(str, request.pns)) or None),
        ("--seed", request.seed),
    ]
    words = ["tnrec", "reproduce", source, *["--beyond"] * request.beyond]
    words += [str(word) for pair in flags if pair[1] is not None for word in pair]
    return shlex.join(words)


def _prepare_folder(folder: Path) -> None:
    """Create the folder, and check before any run that it is writable."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another") from error
