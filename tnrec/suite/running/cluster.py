"""Perform jobs on a Dask cluster. Each is scattered with its data, and records come back."""

import pickle
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ... import __version__
from ...errors import InputError
from ...support.cluster import POLL_SECONDS, session, worker_threads
from ...support.threads import thread_limit
from .jobs import Job, Outcome
from .records import Failure, Record, Store

_JOBS_PER_THREAD = 2  # enough to keep workers busy, without sending the whole data set at once
# A job that is lost this often may be what kills its workers, so it runs alone; then it fails.
_LOSSES_TO_SUSPECT = 2
_LOSSES_TO_FAIL = 4


class _Try(NamedTuple):
    job: Job
    losses: int = 0

    @property
    def is_suspect(self) -> bool:
        return self.losses >= _LOSSES_TO_SUSPECT


def on_cluster(jobs: Iterable[Job], store: Store, address: str) -> Iterator[Record | Failure]:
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
            self._under_way[self._client.submit(_work, packed, __version__, pure=False)] = each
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


def _work(packed: bytes, release: str) -> list[Outcome]:
    if release != __version__:  # its results would be stored as those of another solver
        raise InputError(f"a worker has tnrec {__version__}; install {release} on every machine")
    # Never restored, since the worker's other threads may be in the middle of a job.
    threadpool_limits(1)
    with thread_limit(1):
        return list(pickle.loads(packed).perform())
