"""Have Dask compute tasks: on this machine's threads, or on a cluster."""

import time
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from dask.base import compute
from dask.delayed import Delayed

from ... import __version__
from ...blocks.graph import StopEvent, TaskGraph
from ...errors import InputError
from ...support.cluster import POLL_SECONDS, session, worker_threads
from ..settings import Reporter, RestoreSettings, Tick


class Runner(Protocol):
    def compute(self, tasks: Sequence[Delayed], tick: Tick) -> list[Any]:
        """The results of the tasks. `tick` is called as each one ends."""

    def check_reach(self, paths: Collection[Path]) -> None:
        """Refuse unless all workers see these files."""

    def stop(self) -> None:
        """End the tasks that are under way."""


@contextmanager
def runner_for(work: TaskGraph, request: RestoreSettings, to: Reporter) -> Iterator[Runner]:
    """Say who does the work. No task of this process outlives the block."""
    if request.scheduler:
        with session(request.scheduler) as client:
            cluster = _Cluster(client, request.scheduler, to)
            cluster.await_workers()
            to.note(f"working in {work.grid.describe()}, on the cluster at {request.scheduler}")
            yield cluster
        return

    from joblib import cpu_count

    count = work.workers(request.jobs or cpu_count())
    limit = ", which is as many as fit in memory" if count < (request.jobs or 0) else ""
    to.note(f"working in {work.grid.describe()}, {count} at a time{limit}")
    threads = _Threads(ThreadPoolExecutor(count), work.stop)
    try:
        yield threads
    finally:
        threads.stop()


@dataclass(frozen=True)
class _Threads:
    pool: ThreadPoolExecutor
    flag: StopEvent

    def compute(self, tasks: Sequence[Delayed], tick: Tick) -> list[Any]:
        keys = {task.key for task in tasks}

        def after(key: str, *_: object) -> None:
            if key in keys:
                tick()

        callbacks = [(None, None, None, after, None)]
        return list(compute(*tasks, scheduler=self.pool, callbacks=callbacks, optimize_graph=False))

    def check_reach(self, paths: Collection[Path]) -> None:
        pass

    def stop(self) -> None:
        self.flag.set()
        self.pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class _Cluster:
    """Dask itself repeats the tasks of a worker that is lost."""

    client: Any
    address: str
    to: Reporter

    def await_workers(self) -> None:
        if not worker_threads(self.client, self.address):
            self.to.note(f"waiting for a worker to join {self.address}")
        while not worker_threads(self.client, self.address):
            time.sleep(POLL_SECONDS)
        for worker, release in self.client.run(_release, on_error="return").items():
            if release != __version__:
                found = f"tnrec {release}" if isinstance(release, str) else "no tnrec"
                raise InputError(
                    f"the worker {worker} has {found}; install {__version__} on every machine"
                )

    def compute(self, tasks: Sequence[Delayed], tick: Tick) -> list[Any]:
        from distributed import as_completed

        futures = self.client.compute(list(tasks), optimize_graph=False)
        ended = as_completed(futures)
        results: dict[str, Any] = {}
        while len(results) < len(futures):
            asked = time.monotonic()
            while not ended.has_ready() and time.monotonic() - asked < POLL_SECONDS:
                time.sleep(POLL_SECONDS / 20)
            if not worker_threads(self.client, self.address):
                self.await_workers()
            for future in ended.next_batch(block=False):
                results[future.key] = self._result(future)
                tick()
        return [results[future.key] for future in futures]

    def check_reach(self, paths: Collection[Path]) -> None:
        for path in paths:
            for worker, is_there in self.client.run(path.absolute().exists).items():
                if not is_there:
                    raise InputError(
                        f"the worker {worker} does not see {path.absolute()}; keep the inputs and "
                        "the output on a file system that all machines share, under the same path"
                    )

    def stop(self) -> None:
        self.client.close()

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            while True:  # its worker may be lost before the result is fetched
                try:
                    return future.result(POLL_SECONDS)
                except TimeoutError:
                    if future.status == "error":  # the task's own, as from a network drive
                        raise
                worker_threads(self.client, self.address)
        except KilledWorker as error:
            raise ChildProcessError(
                "the same block has ended several workers, perhaps for lack of memory; give each "
                "of their threads half of --memory, or lower that"
            ) from error
        except CancelledError as error:
            worker_threads(self.client, self.address)
            raise ConnectionError(f"the scheduler at {self.address} cancelled the work") from error


def _release() -> str:
    return __version__
