"""Run a method on input that has been checked: scale it, solve, and undo the scaling."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..axes import Layout
from ..support.arrays import Array, Mask
from ..support.memory import reuse_freed_memory
from ..support.threads import slice_threads
from .problem import Problem, Settled
from .registry import Method
from .result import Progress, Result, Solution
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
        scaled_problem(values, observed, task.data_range),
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

    start = options.get("start")
    parameters = method.defaults() | options | shaping.given_parameters(solution.parameters)
    return Result(
        estimate=estimate,
        sparse=sparse,
        method=method.name,
        converged=solution.converged,
        history=tuple(problem.history),
        parameters=parameters | {"data_range": problem.data_range},
        details=_details_as_given(solution, values.shape, task.roles, timeline),
        seconds=time.perf_counter() - began + (start.seconds if isinstance(start, Result) else 0),
    )


def scaled_problem(values: Array, observed: Mask, data_range: float | None = None) -> Problem:
    """The data as a solver gets it: on its axes, scaled, and with zeros in the gaps."""
    values, observed = map(Shaping.of(values.shape).apply, (values, observed))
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


def _details_as_given(
    solution: Solution, shape: tuple[int, ...], hint: Layout | None, timeline: Timeline | None
) -> dict[str, Any]:
    """The details, with their layout and arrays on the input's axes and steps of time."""
    details = dict(solution.details)
    if "variance" in details and len(shape) != 3:  # rows x columns x 1 gives a matrix, as released
        details["variance"] = details["variance"].reshape(shape)
    if not solution.layout:
        return details
    roles = Shaping.of(shape).given_layout(solution.layout, hint)[: len(shape)]
    details["layout"] = ",".join(roles)
    if (foreground := details.get("foreground")) is not None:
        if timeline:  # it counts the axes with the band among them
            band = [axis for axis, role in enumerate(solution.layout) if role == "band"]
            foreground = timeline.gather(np.expand_dims(foreground, band))
        pixels = [length for length, role in zip(shape, roles, strict=True) if role != "band"]
        details["foreground"] = foreground.reshape(pixels)
    return details
