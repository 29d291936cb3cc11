"""Perform the unfinished runs of a plan: in this process, in a pool, or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain, groupby
from typing import Any, NamedTuple

import psutil
from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import threadpool_limits

from .. import __version__
from ..errors import InputError
from ..support.cluster import POLL_SECONDS, session, worker_threads
from ..support.threads import thread_limit
from .jobs import ExperimentJob, RunOutcome
from .methods import MethodSpec
from .plan import ExperimentPlan, PlannedRun
from .records import RecordStore, RunFailure, RunRecord
from .results import ExperimentResults, OldRun

# This is written into reports and per-run CSVs, so it names the flag itself.
_WORKER_DIED = "its process died, by a crash or for lack of memory; try fewer --jobs"


_JOBS_PER_THREAD = 2  # enough to keep workers busy, without sending the whole data set at once
# A job that is lost repeatedly may be killing its workers. It is then run alone, and finally fails.
_LOSSES_TO_SUSPECT = 2
_LOSSES_TO_FAIL = 4


@dataclass
class ExperimentRunner:
    """Performs a plan's runs, and stores each as it ends.

    Attributes
    ----------
    keep_estimates
        Whether to store every estimate, and not only those that a figure shows.
    listed
        The records in a per-run CSV, by key.
    only_scores
        Whether a run counts as finished without the estimate, trace or bands that a figure needs.
    """

    plan: ExperimentPlan
    store: RecordStore
    keep_estimates: bool = False
    listed: dict[str, RunRecord] = field(default_factory=dict)
    only_scores: bool = False
    _failures: dict[str, RunFailure] = field(default_factory=dict, init=False)

    def results(self) -> ExperimentResults:
        """The results so far."""
        records = {run.key: record for run in self.plan.runs if (record := self._finished(run))}
        errors = {key: each.error for key, each in self._failures.items() if key not in records}
        return ExperimentResults(self.plan, records, errors, self._old_runs)

    def perform(
        self, runs: list[PlannedRun], *, processes: int | None = None, scheduler: str | None = None
    ) -> Iterator[RunRecord | RunFailure]:
        """Perform `runs`, and yield each outcome as it arrives."""
        for outcome in self._outcomes(runs, processes, scheduler):
            if isinstance(outcome, RunFailure):
                self._failures[outcome.key] = outcome
            yield outcome

    def _outcomes(
        self, runs: list[PlannedRun], processes: int | None, scheduler: str | None
    ) -> Iterator[RunRecord | RunFailure]:
        jobs = self._jobs(runs)
        count = min(processes or cpu_count(), len({(run.sample, _job_key(run)) for run in runs}))
        if scheduler is not None and runs:
            yield from _on_cluster(jobs, self.store, scheduler)
        elif count > 1:
            yield from _in_processes(jobs, self.store, count)
        else:
            with thread_limit(processes):  # a single job may use every core
                yield from _in_this_process(jobs, self.store)

    def _finished(self, run: PlannedRun) -> RunRecord | None:
        wanted = self.plan.experiment.measurements
        for record in (self.store.load(run.key), self.listed.get(run.key)):
            if record is not None and wanted.scores_are_in(record):
                is_enough = self.only_scores or (
                    wanted.curves_are_in(record)
                    and not (self._keeps(run) and self.store.estimate(run.key) is None)
                )
                return self._with_success(record) if is_enough else None
        return None

    def _keeps(self, run: PlannedRun) -> bool:
        return self.keep_estimates or self.plan.shows_estimate(run)

    def _with_success(self, record: RunRecord) -> RunRecord:
        experiment, error = self.plan.experiment, record.scores.get("rse")
        if "success" not in experiment.metrics:
            return record
        success = None if error is None else 100.0 * (error <= experiment.success)
        return replace(record, scores=record.scores | {"success": success})

    @cached_property
    def _old_runs(self) -> dict[str, list[OldRun]]:
        """For each run's key, the stored runs by other versions of its method, the latest first."""
        versions = {(each.task, each.label): self._old_versions(each) for each in self.plan.methods}
        found: dict[str, list[OldRun]] = {}
        for run in {run.key: run for run in self.plan.runs}.values():
            for old in map(run.in_version, versions[run.method.task, run.method.label]):
                if record := self.store.load(old.key) or self.listed.get(old.key):
                    found.setdefault(run.key, []).append(OldRun(old, self._with_success(record)))
        return found

    def _old_versions(self, spec: MethodSpec) -> tuple[str, ...]:
        """The versions of a user's code are hashes of its file, so the records must name them."""
        if spec.plugin is None and spec.penalty is None:
            return spec.old_versions
        seen = (version for method, version in self._stored_versions if method == spec.name)
        return tuple(version for version in seen if version != spec.version)

    @cached_property
    def _stored_versions(self) -> list[tuple[str, str]]:
        runs = (record.run for record in chain(self.listed.values(), self.store.newest_first()))
        return list(
            dict.fromkeys((run["method"], run["version"]) for run in runs if "method" in run)
        )

    def _jobs(self, runs: list[PlannedRun]) -> Iterator[ExperimentJob]:
        wanted = self.plan.experiment.measurements
        for name, of_sample in groupby(runs, lambda run: run.sample):
            sample = self.plan.load(name)
            sharing: dict[object, list[PlannedRun]] = {}
            for run in of_sample:
                sharing.setdefault(_job_key(run), []).append(run)
            for group in sharing.values():
                earlier = {run.key: record for run in group if (record := self.store.load(run.key))}
                yield ExperimentJob(sample, tuple(group), wanted, self._keeps(group[0]), earlier)


def _job_key(run: PlannedRun) -> object:
    """A value that is equal for the runs on a sample that share a start."""
    spec = run.method
    return (
        run.condition,
        run.repeat,
        spec.shared_start or (spec.label if spec.options else spec.name),
    )


def _stored(outcomes: Iterable[RunOutcome], store: RecordStore) -> Iterator[RunRecord | RunFailure]:
    """Store each finished run as it arrives, and yield its record or failure."""
    for record, estimate in outcomes:
        if isinstance(record, RunRecord):
            store.save(record, estimate)
        yield record


# On this machine


def _in_this_process(
    jobs: Iterable[ExperimentJob], store: RecordStore
) -> Iterator[RunRecord | RunFailure]:
    """Perform the jobs one after another."""
    for job in jobs:
        yield from _stored(job.perform(), store)


def _in_processes(
    jobs: Iterable[ExperimentJob], store: RecordStore, count: int
) -> Iterator[RunRecord | RunFailure]:
    """Perform the jobs in `count` processes, with one BLAS thread each."""
    numbered = enumerate(jobs)
    while True:
        under_way: dict[int, ExperimentJob] = {}
        try:
            yield from _pool(numbered, under_way, store, count)
        except BrokenExecutor:
            # One dead worker breaks the whole pool, so it is not known which job killed it.
            yield from chain.from_iterable(
                _run_by_run(job, store) for job in list(under_way.values())
            )
        else:
            return


def _run_by_run(job: ExperimentJob, store: RecordStore) -> Iterator[RunRecord | RunFailure]:
    """Repeat a job with a pool for each run, to find the runs that kill their process."""
    for run in job.runs:
        single = replace(job, runs=(run,))
        try:
            # With a count of 1, joblib would run it in this process.
            yield from _pool(enumerate([single]), {}, store, count=2)
        except BrokenExecutor:
            yield RunFailure(run.key, _WORKER_DIED)


def _pool(
    jobs: Iterator[tuple[int, ExperimentJob]],
    under_way: dict[int, ExperimentJob],
    store: RecordStore,
    count: int,
) -> Iterator[RunRecord | RunFailure]:
    def calls() -> Iterator[object]:
        for number, job in jobs:
            under_way[number] = job
            yield delayed(_work)(number, job, store, os.getpid())

    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        for number, records in parallel(calls()):
            del under_way[number]
            yield from records


def _work(
    number: int, job: ExperimentJob, store: RecordStore, parent: int
) -> tuple[int, list[RunRecord | RunFailure]]:
    if parent != os.getpid():
        _exit_with_parent(parent)
    return number, list(_in_this_process([job], store))


@cache
def _exit_with_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and exit when it ends, even by SIGKILL."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == first_parent and psutil.pid_exists(parent):
            time.sleep(0.5)
        os._exit(1)

    first_parent = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


# On a Dask cluster. A job is scattered with its data, and its records come back.


class _Attempt(NamedTuple):
    job: ExperimentJob
    losses: int = 0

    @property
    def is_suspect(self) -> bool:
        return self.losses >= _LOSSES_TO_SUSPECT


def _on_cluster(
    jobs: Iterable[ExperimentJob], store: RecordStore, address: str
) -> Iterator[RunRecord | RunFailure]:
    """Perform the jobs on the scheduler at `address`. Those of a lost worker are sent again."""
    with session(address) as client:
        yield from _stored(_Dispatcher(client, jobs).outcomes(), store)


class _Dispatcher:
    """Keeps the workers busy, and resubmits lost jobs, since Dask cannot restore scattered data."""

    def __init__(self, client: Any, jobs: Iterable[ExperimentJob]) -> None:
        self._client = client
        self._address = client.scheduler.address
        self._fresh = map(_Attempt, jobs)
        self._waiting: deque[_Attempt] = deque()
        self._under_way: dict[Any, _Attempt] = {}

    def outcomes(self) -> Iterator[RunOutcome]:
        while self._has_waiting() or self._under_way:
            room = _JOBS_PER_THREAD * self._threads()
            while len(self._under_way) < room and self._has_waiting() and self._may_send():
                if not self._send(each := self._waiting.popleft()):
                    yield from self._after_loss(each)
                    break
            for future in self._finished():
                yield from self._collect(future, self._under_way.pop(future))

    def _has_waiting(self) -> bool:
        if not self._waiting and (fresh := next(self._fresh, None)):
            self._waiting.append(fresh)
        return bool(self._waiting)

    def _may_send(self) -> bool:
        together = [self._waiting[0], *self._under_way.values()]
        return len(together) == 1 or not any(each.is_suspect for each in together)

    def _threads(self) -> int:
        return worker_threads(self._client, self._address)

    def _send(self, each: _Attempt) -> bool:
        try:
            # As bytes, so that a worker can check its release before it unpacks them.
            packed = self._client.scatter(pickle.dumps(each.job), hash=False)
            self._under_way[
                self._client.submit(_work_on_cluster, packed, __version__, pure=False)
            ] = each
        except (OSError, RuntimeError, CancelledError):
            return False
        return True

    def _finished(self) -> list[Any]:
        from distributed import wait

        if not self._under_way:
            time.sleep(POLL_SECONDS)  # there is no worker yet
            return []
        with suppress(TimeoutError, CancelledError):
            wait(list(self._under_way), POLL_SECONDS, return_when="FIRST_COMPLETED")
        return [future for future in self._under_way if future.done()]

    def _collect(self, future: Any, each: _Attempt) -> list[RunOutcome]:
        try:
            outcomes: list[RunOutcome] = future.result()
        except Exception as error:
            if future.status != "error":
                return self._after_loss(each)
            return _failed(each.job, f"{type(error).__name__}: {error}")
        return outcomes

    def _after_loss(self, each: _Attempt) -> list[RunOutcome]:
        self._threads()  # raises if the scheduler was lost, which is not the fault of the job
        if each.losses + 1 == _LOSSES_TO_FAIL:
            return _failed(each.job, f"its worker was lost {_LOSSES_TO_FAIL} times")
        self._waiting.append(_Attempt(each.job, each.losses + 1))
        return []


def _failed(job: ExperimentJob, cause: str) -> list[RunOutcome]:
    return [
        RunOutcome(RunFailure(run.key, f"the cluster could not run it: {cause}"))
        for run in job.runs
    ]


def _work_on_cluster(packed: bytes, release: str) -> list[RunOutcome]:
    if release != __version__:  # its results would be stored as those of another solver
        raise InputError(f"a worker has tnrec {__version__}; install {release} on every machine")
    # Never restored, since the worker's other threads may be in the middle of a job.
    threadpool_limits(1)
    with thread_limit(1):
        return list(pickle.loads(packed).perform())
