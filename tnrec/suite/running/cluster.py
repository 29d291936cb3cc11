"""Perform jobs on a Dask cluster. Data goes out with each job and records come back."""

from collections.abc import Iterable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from ... import __version__
from ...errors import InputError
from .jobs import Job, Outcome
from .records import Failure, Record, Store

_JOBS_PER_THREAD = 2  # enough to keep workers busy, without sending the whole data set at once


def on_cluster(jobs: Iterable[Job], store: Store, address: str) -> Iterator[Record | Failure]:
    """Perform the jobs on the scheduler at `address`, which reruns those of a lost worker."""
    with _connect(address) as client:
        from distributed import wait

        waiting = iter(jobs)
        under_way: dict[Any, Job] = {}
        while True:
            room = _JOBS_PER_THREAD * max(1, sum(client.nthreads().values()))
            while len(under_way) < room and (job := next(waiting, None)):
                under_way[client.submit(_work, job, __version__, pure=False)] = job
            if not under_way:
                return
            for future in wait(list(under_way), return_when="FIRST_COMPLETED").done:
                for record, estimate in _outcomes(future, under_way.pop(future)):
                    if isinstance(record, Record):
                        store.save(record, estimate)
                    yield record


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask; install tnrec with its `cluster` extra"
        ) from error
    try:
        return Client(address, set_as_default=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}; "
            "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from error


def _outcomes(future: Any, job: Job) -> list[Outcome]:
    try:
        outcomes: list[Outcome] = future.result()
    except Exception as error:  # the job killed its workers, or they cannot import tnrec
        cause = f"the cluster could not run it: {type(error).__name__}: {error}"
        return [Outcome(Failure(run.key, cause)) for run in job.runs]
    return outcomes


def _work(job: Job, release: str) -> list[Outcome]:
    if release != __version__:  # its results would be stored as those of another solver
        raise InputError(f"a worker has tnrec {__version__}; install {release} on every machine")
    threadpool_limits(1)  # for good: the worker's other threads may be in the middle of a job
    return list(job.perform())
