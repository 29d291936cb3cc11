"""Perform jobs on this machine, storing each run the moment it ends."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from functools import cache
from itertools import chain

import psutil
from joblib import Parallel, delayed, parallel_config

from .jobs import Job
from .records import Failure, Record, Store

WORKER_DIED = "its process died, by a crash or for lack of memory; try fewer --jobs"


def in_this_process(jobs: Iterable[Job], store: Store) -> Iterator[Record | Failure]:
    """Perform the jobs one after another."""
    for job in jobs:
        for record, estimate in job.perform():
            if isinstance(record, Record):
                store.save(record, estimate)
            yield record


def in_processes(jobs: Iterable[Job], store: Store, count: int) -> Iterator[Record | Failure]:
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
            yield Failure(run.key, WORKER_DIED)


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
    return number, list(in_this_process([job], store))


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
