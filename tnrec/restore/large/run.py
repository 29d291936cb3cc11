"""What every stage of a restore in blocks has at hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dask.delayed import Delayed

from ...blocks.graph import TaskGraph
from ..settings import Reporter
from .runners import Runner
from .scene import Scene


@dataclass(frozen=True)
class Run:
    scene: Scene
    work: TaskGraph
    runner: Runner
    to: Reporter

    def compute(self, label: str, tasks: Sequence[Delayed]) -> list[Any]:
        """The results of the tasks, with their progress shown under the label."""
        with self.to.counting(label, len(tasks)) as tick:
            return self.runner.compute(tasks, tick)

    def on(self, scene: Scene) -> "Run":
        """The same, for a scene with other masks."""
        return replace(self, scene=scene, work=self.work.on(scene))
