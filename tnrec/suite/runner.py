"""Find which runs of a plan are finished, and perform the others."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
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
from .jobs import Job, Outcome
from .methods import Contender
from .plan import Plan, Run
from .records import Failure, Record, Store
from .results import OldRun, Results

_WORKER_DIED = "its process died, by a crash or for lack of memory; try fewer --jobs"


_JOBS_PER_THREAD = 2  # enough to keep workers busy, without sending the whole data set at once
# A job that is lost this often may be what kills its workers, so it runs alone; then it fails.
_LOSSES_TO_SUSPECT = 2
_LOSSES_TO_FAIL = 4


@dataclass
class Runner:
    """Carries a plan out.

    Attributes
    ----------
    keep_estimates
        Whether a run is finished only with its recovered data, as pictures need it.
    listed
        The records in a per-run CSV, by key.
    """

    plan: Plan
    store: Store
    keep_estimates: bool = False
    listed: dict[str, Record] = field(default_factory=dict)
    _failures: dict[str, Failure] = field(default_factory=dict, init=False)

    def results(self) -> Results:
        """What is known now."""
        records = {run.key: record for run in self.plan.runs if (record := self._finished(run))}
        errors = {key: each.error for key, each in self._failures.items() if key not in records}
        return Results(self.plan, records, errors, self._old_runs)

    def perform(
        self, runs: list[Run], *, processes: int | None = None, scheduler: str | None = None
    ) -> Iterator[Record | Failure]:
        """Perform `runs`, giving each outcome as it comes."""
        for outcome in self._outcomes(runs, processes, scheduler):
            if isinstance(outcome, Failure):
                self._failures[outcome.key] = outcome
            yield outcome

    def _outcomes(
        self, runs: list[Run], processes: int | None, scheduler: str | None
    ) -> Iterator[Record | Failure]:
        jobs = self._jobs(runs)
        count = min(processes or cpu_count(), len({(run.sample, _job_of(run)) for run in runs}))
        if scheduler is not None and runs:
            yield from _on_cluster(jobs, self.store, scheduler)
        elif count > 1:
            yield from _in_processes(jobs, self.store, count)
        else:
            with thread_limit(processes):  # a lone job may have every core
                yield from _in_this_process(jobs, self.store)

    def _finished(self, run: Run) -> Record | None:
        for record in (self.store.load(run.key), self.listed.get(run.key)):
            if record is not None and record.has(self.plan.experiment.metrics):
                lacks_estimate = self.keep_estimates and self.store.estimate(run.key) is None
                return None if lacks_estimate else record
        return None

    @cached_property
    def _old_runs(self) -> dict[str, list[OldRun]]:
        """By a run's key, what other versions of its method gave for it. The latest is first."""
        versions = {
            (each.task, each.name): self._old_versions(each) for each in self.plan.contenders
        }
        found: dict[str, list[OldRun]] = {}
        for run in self.plan.runs:
            for old in map(run.in_version, versions[run.contender.task, run.contender.name]):
                if record := self.store.load(old.key) or self.listed.get(old.key):
                    found.setdefault(run.key, []).append(OldRun(old, record))
        return found

    def _old_versions(self, contender: Contender) -> tuple[str, ...]:
        """Those of a user's function are hashes of its file, so only its records can tell them."""
        if contender.plugin is None:
            return contender.old_versions
        runs = (record.run for record in chain(self.listed.values(), self.store.newest_first()))
        seen = dict.fromkeys(run["version"] for run in runs if run.get("method") == contender.name)
        return tuple(version for version in seen if version != contender.version)

    def _jobs(self, runs: list[Run]) -> Iterator[Job]:
        for name, of_sample in groupby(runs, lambda run: run.sample):
            sample = self.plan.load(name)
            sharing: dict[object, list[Run]] = {}
            for run in of_sample:
                sharing.setdefault(_job_of(run), []).append(run)
            for group in sharing.values():
                yield Job(sample, tuple(group), self._metrics(group), self.keep_estimates)

    def _metrics(self, runs: list[Run]) -> tuple[str, ...]:
        """The experiment's metrics, and the old records', which another experiment may need."""
        stored = [record for run in runs if (record := self.store.load(run.key))]
        held = [metric for record in stored for metric in record.scores]
        return tuple(dict.fromkeys([*self.plan.experiment.metrics, *held]))


def _job_of(run: Run) -> object:
    """Equal for those runs on a sample that share a start."""
    return run.condition, run.contender.shared_start or run.contender.name


def _in_this_process(jobs: Iterable[Job], store: Store) -> Iterator[Record | Failure]:
    """Perform the jobs one after another."""
    for job in jobs:
        for record, estimate in job.perform():
            if isinstance(record, Record):
                store.save(record, estimate)
            yield record


def _in_processes(jobs: Iterable[Job], store: Store, count: int) -> Iterator[Record | Failure]:
    """Perform the jobs in `count` processes, with one BLAS thread each."""
    numbered = enumerate(jobs)
    while True:
        under_way: dict[int, Job] = {}
        try:
            yield from _pool(numbered, under_way, store, count)
        except BrokenExecutor:
            # A dead worker takes the pool with it. Only a run that dies alone is to blame.
            yield from chain.from_iterable(_alone(job, store) for job in list(under_way.values()))
        else:
            return


def _alone(job: Job, store: Store) -> Iterator[Record | Failure]:
    for run in job.runs:
        single = Job(job.sample, (run,), job.metrics, job.keep_estimates)
        try:
            # With a count of 1, joblib would run it in this process.
            yield from _pool(enumerate([single]), {}, store, count=2)
        except BrokenExecutor:
            yield Failure(run.key, _WORKER_DIED)


def _pool(
    jobs: Iterator[tuple[int, Job]], under_way: dict[int, Job], store: Store, count: int
) -> Iterator[Record | Failure]:
    def calls() -> Iterator[object]:
        for number, job in jobs:
            under_way[number] = job
            yield delayed(_work)(number, job, store, os.getpid())

    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        for number, records in parallel(calls()):
            del under_way[number]
            yield from records


def _work(number: int, job: Job, store: Store, parent: int) -> tuple[int, list[Record | Failure]]:
    if parent != os.getpid():
        _tie_to_parent(parent)
    return number, list(_in_this_process([job], store))


@cache
def _tie_to_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == first_parent and psutil.pid_exists(parent):
            time.sleep(0.5)
        os._exit(1)

    first_parent = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


class _Try(NamedTuple):
    job: Job
    losses: int = 0

    @property
    def is_suspect(self) -> bool:
        return self.losses >= _LOSSES_TO_SUSPECT


def _on_cluster(jobs: Iterable[Job], store: Store, address: str) -> Iterator[Record | Failure]:
    """Perform the jobs on the scheduler at `address`. Those of a lost worker are sent again."""
    with session(address) as client:
        for record, estimate in _Dispatcher(client, jobs).outcomes():
            if isinstance(record, Record):
                store.save(record, estimate)
            yield record


class _Dispatcher:
    """Keeps the workers busy. Dask cannot restore scattered data, so lost jobs come back here."""

    def __init__(self, client: Any, jobs: Iterable[Job]) -> None:
        self._client = client
        self._address = client.scheduler.address
        self._fresh = map(_Try, jobs)
        self._waiting: deque[_Try] = deque()
        self._under_way: dict[Any, _Try] = {}

    def outcomes(self) -> Iterator[Outcome]:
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

    def _send(self, each: _Try) -> bool:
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

    def _collect(self, future: Any, each: _Try) -> list[Outcome]:
        try:
            outcomes: list[Outcome] = future.result()
        except Exception as error:
            if future.status != "error":
                return self._after_loss(each)
            return _failed(each.job, f"{type(error).__name__}: {error}")
        return outcomes

    def _after_loss(self, each: _Try) -> list[Outcome]:
        self._threads()  # if it was the scheduler that went, the job is not to blame
        if each.losses + 1 == _LOSSES_TO_FAIL:
            return _failed(each.job, f"its worker was lost {_LOSSES_TO_FAIL} times")
        self._waiting.append(_Try(each.job, each.losses + 1))
        return []


def _failed(job: Job, cause: str) -> list[Outcome]:
    return [Outcome(Failure(run.key, f"the cluster could not run it: {cause}")) for run in job.runs]


def _work_on_cluster(packed: bytes, release: str) -> list[Outcome]:
    if release != __version__:  # its results would be stored as those of another solver
        raise InputError(f"a worker has tnrec {__version__}; install {release} on every machine")
    # Never restored, since the worker's other threads may be in the middle of a job.
    threadpool_limits(1)
    with thread_limit(1):
        return list(pickle.loads(packed).perform())
