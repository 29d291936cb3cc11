"""Run a method on input that has been checked: scale it, solve, and undo the scaling."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Array, Mask
from ..support.memory import reuse_freed_memory
from ..support.threads import slice_threads
from .layout import Layout
from .problem import Problem
from .registry import Method
from .result import Progress, Result
from .settled import Settled
from .shaping import Shaping
from .timeline import Timeline


@dataclass(frozen=True)
class Task:
    """All of a call but its arrays. `times` are those of the steps along the axis of time."""

    method: Method
    options: dict[str, Any]
    roles: Layout | None = None
    data_range: float | None = None
    progress: Progress | None = None
    times: Array | None = None
    threaded: bool = True


def solve_checked(
    task: Task, values: Array, observed: Mask, outside: Mask | None, settled: Settled | None = None
) -> Result:
    """The masks have the shape of the values, and something is observed."""
    reuse_freed_memory()
    method, options, solver = task.method, task.options, task.method.load()
    began, shaping = time.perf_counter(), Shaping.of(values.shape)
    problem = replace(
        _scaled(shaping.apply(values), shaping.apply(observed), task.data_range),
        layout=task.roles and shaping.layout(task.roles),
        progress=task.progress,
        outside=None if outside is None else shaping.apply(outside),
        settled=settled or Settled(),
    )
    timeline = None
    if task.times is not None and problem.layout and "time" in problem.layout:
        timeline = Timeline.of(task.times, problem.layout.index("time"))
    with slice_threads(values.size if task.threaded else 0):
        posed = timeline.spread(problem) if timeline else problem
        solution = solver(posed, **shaping.options(options))
    scaled = timeline.gather(solution.estimate) if timeline else solution.estimate
    estimate, sparse = _in_user_units(method, scaled, problem, values)
    if outside is not None:
        estimate[outside] = np.nan

    start, details = options.get("start"), dict(solution.details)
    parameters = method.defaults() | options | shaping.given_parameters(solution.parameters)
    if solution.layout:
        taken = shaping.given_layout(solution.layout, task.roles)
        details["layout"] = ",".join(taken[: values.ndim])
    return Result(
        estimate=estimate,
        sparse=sparse,
        method=method.name,
        converged=solution.converged,
        history=tuple(problem.history),
        parameters=parameters | {"data_range": problem.data_range},
        details=details,
        seconds=time.perf_counter() - began + (start.seconds if isinstance(start, Result) else 0),
    )


def _scaled(values: Array, observed: Mask, data_range: float | None) -> Problem:
    data = np.ascontiguousarray(np.where(observed, values, 0), dtype=float)
    scale = float(data_range or max(data.max(), -data.min()) or 1)
    data /= scale
    return Problem(data, np.ascontiguousarray(observed), scale)


def _in_user_units(
    method: Method, scaled: Array, problem: Problem, values: Array
) -> tuple[Array, Array | None]:
    """The estimate and the outliers, with every entry that was kept exactly as it came."""
    observed = problem.mask.reshape(values.shape)
    estimate = np.multiply(scaled, problem.data_range, dtype=float, order="C").reshape(values.shape)
    if method.task == "complete":
        if method.keeps_observed:
            np.copyto(estimate, values, where=observed)
        return estimate, None
    untouched = observed & (scaled == problem.data).reshape(values.shape)
    estimate = np.where(untouched, values, estimate)
    return estimate, np.where(observed, values, estimate) - estimate
