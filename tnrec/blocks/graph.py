"""Express a solve in blocks as Dask tasks, and run them on threads or on a cluster.

Each task reads its own window of the source, so that no data waits in memory between tasks.
"""

import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

from dask.base import compute
from dask.delayed import Delayed, delayed

from .. import __version__
from ..axes import Layout, usual_layout
from ..errors import InputError
from ..solvers.options import check_options
from ..solvers.registry import Method
from ..support.cluster import POLL_SECONDS, session, worker_threads
from .coarse import coarser_window, factors
from .grid import Block, BlockGrid, BlockSource, assumed_roles, blocks_at_once, grid_for
from .kinds import BlockCall, Meaning
from .solving import BlockProblem, Calibration, Consumer
from .survey import BlockSurvey

_FAN_IN = 16  # results that one task of a reduction merges


class StopEvent(threading.Event):
    """Once it is set, this process's solves end at their next iteration. It unpickles as unset."""

    def __reduce__(self) -> tuple[type["StopEvent"], tuple[()]]:
        return StopEvent, ()

    def check(self, _: object = None) -> None:
        if self.is_set():
            raise InterruptedError("the work was stopped")


@dataclass(frozen=True)
class TaskGraph:
    """Makes the tasks of one problem. Its grid, and so its result, depends only on `memory`.

    `order` lists the source's axes from the slowest to the fastest to read. `prepare` gives the
    source that the tasks read. It runs once, as a task before them.
    """

    problem: BlockProblem
    memory: float | None
    order: Sequence[int]
    stop: StopEvent
    prepare: Callable[[Any], BlockSource] | None = None
    _token: str = field(default_factory=lambda: uuid.uuid4().hex)
    _fills: dict[tuple[int, int], Delayed] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        source: BlockSource,
        method: Method,
        options: Mapping[str, Any],
        layout: Layout | None,
        memory: float | None,
        order: Sequence[int] | None = None,
        quantiles: tuple[float, ...] = (),
        meaning: Meaning | None = None,
    ) -> Self:
        """Check the options, and cut the data so that two blocks fit in `memory` at once."""
        shape, stop = source.shape, StopEvent()
        layout = layout or (usual_layout(shape) if len(shape) > 3 else None)
        check_options(method, options, len(shape))
        method.check_axes(shape)
        if not isinstance(options.get("start", ""), str):
            raise InputError("an estimate to start from cannot be used in blocks; name a method")
        own = {name: value for name, value in options.items() if name != "data_range"}
        meaning = meaning or Meaning()
        call = BlockCall(method, own, layout, options.get("data_range"), stop.check)
        call = replace(call, coordinates=meaning.labels.coordinates, threaded=False)
        meaning.items(shape, call)
        grid = grid_for(shape, layout or assumed_roles(shape), method, memory)
        problem = BlockProblem(source, call, grid, quantiles, meaning)
        return cls(problem, memory, order or range(len(shape)), stop)

    @property
    def grid(self) -> BlockGrid:
        return self.problem.grid

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks, in the order in which they are cheapest to read."""
        return sorted(self.grid.blocks, key=self._read_rank)

    def with_source(self, source: BlockSource) -> "TaskGraph":
        """The same problem, on another source of the same shape."""
        return TaskGraph(replace(self.problem, source=source), self.memory, self.order, self.stop)

    def call(self, name: str, function: Callable[..., object], *arguments: object) -> Delayed:
        """Make a task. Dask starts tasks of equal priority in the order of their names."""
        key = f"{name}-{self._token}"
        given = (each if isinstance(each, Delayed) else _Opaque(each) for each in arguments)
        task: Delayed = delayed(_call_unwrapped, name=f"call-{key}")(
            function, *given, dask_key_name=key
        )
        return task

    def constant(self, name: str, value: object) -> Delayed:
        """A task that gives `value` to many others, so that it is sent to each worker only once."""
        return self.call(name, _identity, value)

    def map(self, name: str, function: Callable[[BlockProblem, Block], object]) -> list[Delayed]:
        """A task for each of `blocks`."""
        return [
            self.call(f"{name}-{self._read_rank(block)}", function, self._shared_problem, block)
            for block in self.blocks
        ]

    def reduce(self, merge: Callable[..., object], parts: list[Delayed]) -> Delayed:
        """The root of a tree of tasks, each of which merges several results."""
        while (count := len(parts)) > 1:
            parts = [
                self.call(f"merge-{count}-{first:09}", merge, *parts[first : first + _FAN_IN])
                for first in range(0, count, _FAN_IN)
            ]
        return parts[0]

    def calibrate(self, survey: BlockSurvey | Delayed) -> Delayed:
        """The task that gives the `Calibration`."""
        return self.call("calibrate", BlockProblem.calibrate, self._shared_problem, survey)

    def solve(
        self,
        block: Block,
        calibration: Calibration | Delayed,
        survey: BlockSurvey | Delayed,
        consume: Consumer,
    ) -> Delayed:
        """The task that solves a block, and gives what `consume` makes of it."""
        fills = self._fills_over(0, block, calibration, survey)
        arguments = (self._shared_problem, block, consume, calibration, *fills)
        return self.call(f"block-{self._read_rank(block)}", BlockProblem.solve, *arguments)

    @cached_property
    def _shared_problem(self) -> Delayed:
        return self.call("problem", _prepared, self.problem, self.prepare)

    def _read_rank(self, block: Block) -> str:
        return ".".join(f"{block.position[axis]:06}" for axis in self.order)

    def _fills_over(
        self,
        level: int,
        block: Block,
        calibration: Calibration | Delayed,
        survey: BlockSurvey | Delayed,
    ) -> list[Delayed]:
        """The tasks of the next coarser level that a block needs.

        If the survey is not computed yet, those are all that overlap the block.
        """
        known, up = survey if isinstance(survey, BlockSurvey) else None, level + 1
        if up == len(self.problem.levels) or (known and not known.has_holes(block, level, up)):
            return []
        over = self.problem.levels[up].touching(coarser_window(block.padded, factors(self.grid)))
        over = [each for each in over if not known or known.has_holes(each, up, up)]
        for each in over:
            if (up, each.number) not in self._fills:
                arguments = (self._shared_problem, up, each, None if known else survey, calibration)
                fills = self._fills_over(up, each, calibration, survey)
                self._fills[up, each.number] = self.call(
                    f"coarse-{up}-{each.number}", BlockProblem.fill, *arguments, *fills
                )
        return [self._fills[up, each.number] for each in over]


class _Opaque:
    """Hides an argument from Dask, which would search a dataclass or a tuple for tasks."""

    def __init__(self, value: object) -> None:
        self.value = value


def _call_unwrapped(function: Callable[..., object], *arguments: object) -> object:
    return function(*(each.value if isinstance(each, _Opaque) else each for each in arguments))


def _prepared(problem: BlockProblem, prepare: Callable[[Any], BlockSource] | None) -> BlockProblem:
    return replace(problem, source=prepare(problem.source)) if prepare else problem


def _identity(value: object) -> object:
    return value


# Running the tasks


class TaskExecutor(Protocol):
    """This machine's threads, or a cluster."""

    def compute(self, tasks: Sequence[Delayed], tick: Callable[[], object]) -> list[Any]:
        """The results of the tasks. `tick` is called as each one ends."""

    def require_visible(self, paths: Collection[Path]) -> None:
        """Raise `InputError` unless all workers see these files."""

    def stop(self) -> None:
        """End the tasks that are running."""


@contextmanager
def executor_for(
    graph: TaskGraph, jobs: int | None, scheduler: str | None, note: Callable[[str], object]
) -> Iterator[TaskExecutor]:
    """Start an executor, and `note` which. No task of this process outlives the context."""
    if scheduler:
        with session(scheduler) as client:
            cluster = _ClusterExecutor(client, scheduler, note)
            cluster.await_workers()
            note(f"working in {graph.grid.describe()}, on the cluster at {scheduler}")
            yield cluster
        return

    from joblib import cpu_count

    fitting = blocks_at_once(graph.grid, graph.problem.call.method, graph.memory)
    count = min(jobs or cpu_count(), fitting)
    limit = ", which is as many as fit in memory" if count < (jobs or 0) else ""
    note(f"working in {graph.grid.describe()}, {count} at a time{limit}")
    threads = _ThreadExecutor(ThreadPoolExecutor(count), graph.stop)
    try:
        yield threads
    finally:
        threads.stop()


@dataclass(frozen=True)
class _ThreadExecutor:
    pool: ThreadPoolExecutor
    stop_event: StopEvent

    def compute(self, tasks: Sequence[Delayed], tick: Callable[[], object]) -> list[Any]:
        keys = {task.key for task in tasks}

        def after(key: str, *_: object) -> None:
            if key in keys:
                tick()

        callbacks = [(None, None, None, after, None)]
        return list(compute(*tasks, scheduler=self.pool, callbacks=callbacks, optimize_graph=False))

    def require_visible(self, paths: Collection[Path]) -> None:
        pass

    def stop(self) -> None:
        self.stop_event.set()
        self.pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class _ClusterExecutor:
    """Dask itself retries the tasks of a lost worker."""

    client: Any
    address: str
    note: Callable[[str], object]

    def await_workers(self) -> None:
        """Wait until there is a worker, and check that all have this release."""
        if not worker_threads(self.client, self.address):
            self.note(f"waiting for a worker to join {self.address}")
        while not worker_threads(self.client, self.address):
            time.sleep(POLL_SECONDS)
        for worker, release in self.client.run(_release, on_error="return").items():
            if release != __version__:
                found = f"tnrec {release}" if isinstance(release, str) else "no tnrec"
                raise InputError(
                    f"the worker {worker} has {found}; install {__version__} on every machine"
                )

    def compute(self, tasks: Sequence[Delayed], tick: Callable[[], object]) -> list[Any]:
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

    def require_visible(self, paths: Collection[Path]) -> None:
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
            while True:  # the worker may be lost before the result is fetched
                try:
                    return future.result(POLL_SECONDS)
                except TimeoutError:
                    if future.status == "error":  # the task itself timed out, as on a network drive
                        raise
                worker_threads(self.client, self.address)  # raises if the scheduler is lost
        except KilledWorker as error:
            raise ChildProcessError(
                "the same block has ended several workers, perhaps for lack of memory; give each "
                "of their threads half of `memory`, or lower that"
            ) from error
        except CancelledError as error:
            worker_threads(self.client, self.address)
            raise ConnectionError(f"the scheduler at {self.address} cancelled the work") from error


def _release() -> str:
    return __version__
