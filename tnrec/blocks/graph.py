"""A job in blocks, as tasks for Dask: survey, settle, and solve each block that needs it.

Each task reads its own piece of the source, so that none waits in memory.
"""

import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from dask.delayed import Delayed, delayed

from ..axes import Layout, usual_layout
from ..errors import InputError
from ..solvers.options import check_options
from ..solvers.registry import Method
from ..solvers.task import Task
from . import grid as sizing
from .coarse import coarser_window, factors
from .grid import Block, BlockGrid, BlockSource, assumed_roles
from .solving import BlockProblem, Calibration, Consumer
from .survey import BlockSurvey, merged

_FAN_IN = 16  # surveys that one task merges


class StopEvent(threading.Event):
    """Once it is set, the solves of this process end at their next iteration."""

    def __reduce__(self) -> tuple[type["StopEvent"], tuple[()]]:
        return StopEvent, ()

    def check(self, _: object = None) -> None:
        if self.is_set():
            raise InterruptedError("the work was stopped")


@dataclass(frozen=True)
class TaskGraph:
    """The grid depends on the `memory` but not on the workers, and so does the result."""

    job: BlockProblem
    memory: float | None
    order: Sequence[int]
    stop: StopEvent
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
    ) -> Self:
        """Check the options, and cut the data so that two blocks fit in `memory` at once.

        `order` lists the source's axes from the slowest to the fastest to read.
        """
        shape, stop = source.shape, StopEvent()
        layout = layout or (usual_layout(shape) if len(shape) > 3 else None)
        check_options(method, options, len(shape))
        method.check_axes(shape)
        if not isinstance(options.get("start", ""), str):
            raise InputError("an estimate to start from cannot be used in blocks; name a method")
        own = {name: value for name, value in options.items() if name != "data_range"}
        task = Task(method, own, layout, options.get("data_range"), stop.check, threaded=False)
        grid = sizing.grid_for(shape, layout or assumed_roles(shape), method, memory)
        return cls(BlockProblem(source, task, grid), memory, order or range(len(shape)), stop)

    @property
    def grid(self) -> BlockGrid:
        return self.job.grid

    @cached_property
    def blocks(self) -> list[Block]:
        """In the order in which they are cheapest to read."""
        return sorted(self.grid.blocks, key=self._turn)

    def on(self, source: BlockSource) -> "TaskGraph":
        """The same work on another source of the same shape."""
        return TaskGraph(replace(self.job, source=source), self.memory, self.order, self.stop)

    def workers(self, jobs: int) -> int:
        """How many blocks may be solved at once."""
        return min(jobs, sizing.blocks_at_once(self.grid, self.job.task.method, self.memory))

    def surveys(self) -> list[Delayed]:
        """A task for each block, which gives its `BlockSurvey`."""
        return [
            self.call(f"survey-{self._turn(block)}", BlockProblem.survey, self._job, block)
            for block in self.blocks
        ]

    def merge(self, parts: list[Delayed]) -> Delayed:
        """The task that gives the `BlockSurvey` of all."""
        while (count := len(parts)) > 1:
            parts = [
                self.call(f"merge-{count}-{first:09}", merged, *parts[first : first + _FAN_IN])
                for first in range(0, count, _FAN_IN)
            ]
        return parts[0]

    def settle(self, survey: BlockSurvey | Delayed) -> Delayed:
        """The task that gives the `Calibration`."""
        return self.call("settle", Calibration.of, self.job.task, survey)

    def to_solve(self, survey: BlockSurvey) -> list[Block]:
        """The blocks with gaps, and for robust PCA those with any data. The others are copied."""
        is_robust, findings = self.job.task.method.task == "rpca", survey.findings
        return [
            block
            for block in self.grid.blocks
            if findings[block.number].missing or (is_robust and findings[block.number].observed)
        ]

    def task(
        self,
        block: Block,
        plan: Calibration | Delayed,
        survey: BlockSurvey | Delayed,
        then: Consumer,
    ) -> Delayed:
        """Solve a block, and give what `then` makes of the answer."""
        name, fills = f"block-{self._turn(block)}", self._fills_over(0, block, plan, survey)
        return self.call(name, BlockProblem.solve, self._job, block, then, plan, *fills)

    def call(self, name: str, function: Callable[..., object], *arguments: object) -> Delayed:
        """A task of this work. Among equals, Dask takes them in the order of their names."""
        key = f"{name}-{self._token}"
        given = (each if isinstance(each, Delayed) else _Opaque(each) for each in arguments)
        task: Delayed = delayed(_unwrapping, name=f"call-{key}")(
            function, *given, dask_key_name=key
        )
        return task

    def held(self, name: str, value: object) -> Delayed:
        """A task that holds a value for many others, so that it travels to each worker once."""
        return self.call(name, _same, value)

    def _turn(self, block: Block) -> str:
        return ".".join(f"{block.place[axis]:06}" for axis in self.order)

    def _fills_over(
        self, level: int, block: Block, plan: Calibration | Delayed, survey: BlockSurvey | Delayed
    ) -> list[Delayed]:
        """The tasks of the next level up that a block needs. Before the survey: all over it."""
        is_known, up = isinstance(survey, BlockSurvey), level + 1
        if up == len(self.job.levels) or (is_known and not survey.has_holes(block, level, up)):
            return []
        over = self.job.levels[up].touching(coarser_window(block.padded, factors(self.grid)))
        over = [each for each in over if not is_known or survey.has_holes(each, up, up)]
        for each in over:
            if (up, each.number) not in self._fills:
                arguments = (self._job, up, each, None if is_known else survey, plan)
                fills = self._fills_over(up, each, plan, survey)
                name = f"coarse-{up}-{each.number}"
                self._fills[up, each.number] = self.call(
                    name, BlockProblem.fill, *arguments, *fills
                )
        return [self._fills[up, each.number] for each in over]

    @cached_property
    def _job(self) -> Delayed:
        return self.held("job", self.job)


class _Opaque:
    """Dask takes a dataclass or a tuple apart in search of tasks, and leaves this alone."""

    def __init__(self, value: object) -> None:
        self.value = value


def _unwrapping(function: Callable[..., object], *arguments: object) -> object:
    return function(*(each.value if isinstance(each, _Opaque) else each for each in arguments))


def _same(value: object) -> object:
    return value
