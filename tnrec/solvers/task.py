"""Run a method on input that has been checked: scale it, solve, and undo the scaling."""

import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..axes import Layout, three_way
from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.memory import reuse_freed_memory
from ..support.threads import slice_threads
from .problem import Problem, Settled, scaled_problem, solver_axes
from .registry import Method
from .result import Progress, Result, Solution

_SPARE_ROLES = ("band", "time", "depth", "item", "item")  # for axes that the solver never saw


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
    began, shape = time.perf_counter(), values.shape
    problem = replace(
        scaled_problem(values, observed, task.data_range),
        layout=task.roles and _solver_layout(task.roles, shape),
        progress=task.progress,
        outside=None if outside is None else solver_axes(shape).apply(outside),
        settled=settled or Settled(),
    )
    grid = None
    if task.times is not None and problem.layout and "time" in problem.layout:
        grid = _TimeGrid.of(task.times, problem.layout.index("time"))
    with slice_threads(values.size if task.threaded else 0):
        posed = grid.spread(problem) if grid else problem
        solution = solver(posed, **_solver_options(options, shape))
    scaled = grid.gather(solution.estimate) if grid else solution.estimate
    estimate, sparse = _in_user_units(method, scaled, problem, values)
    if outside is not None:
        estimate[outside] = np.nan

    start = options.get("start")
    parameters = method.defaults() | options | _input_parameters(solution.parameters, shape)
    return Result(
        estimate=estimate,
        sparse=sparse,
        method=method.name,
        converged=solution.converged,
        history=tuple(problem.history),
        parameters=parameters | {"data_range": problem.data_range},
        details=_input_details(solution, shape, task.roles, grid),
        seconds=time.perf_counter() - began + (start.seconds if isinstance(start, Result) else 0),
    )


@dataclass(frozen=True)
class _TimeGrid:
    """The `places` that the slices of an `axis` have among evenly spaced steps."""

    axis: int
    places: Array

    @classmethod
    def of(cls, times: Array, axis: int) -> Self | None:
        """`None` if they are in their places already, or if the times do not say."""
        from ..support.steps import steps_of

        if times.dtype.kind not in "Miuf" or np.isnan(times).any() or len(times) < 2:
            return None
        order, places = np.argsort(times, kind="stable"), np.empty(len(times), int)
        places[order] = steps_of(times[order]).places
        return None if np.array_equal(places, range(len(times))) else cls(axis, places)

    def spread(self, problem: Problem) -> Problem:
        """The problem on those steps. Nobody wants values for the absent ones."""
        outside = np.zeros_like(problem.mask) if problem.outside is None else problem.outside
        return replace(
            problem,
            data=self._spread(problem.data, 0),
            mask=self._spread(problem.mask, False),
            outside=self._spread(outside, True),
        )

    def gather(self, estimate: Array) -> Array:
        """Undo `spread`."""
        return estimate.take(self.places, self.axis)

    def _spread(self, array: Array, absent: float) -> Array:
        shape = list(array.shape)
        shape[self.axis] = self.places.max() + 1
        spread = np.full(shape, absent, array.dtype)
        np.moveaxis(spread, self.axis, 0)[self.places] = np.moveaxis(array, self.axis, 0)
        return spread


def input_axes(shape: tuple[int, ...]) -> list[int]:
    """The input's number for each of the solver's axes. An appended axis keeps its own."""
    return [group[0] if group else axis for axis, group in enumerate(solver_axes(shape).groups)]


def _solver_layout(roles: Layout, shape: tuple[int, ...]) -> Layout:
    """The roles of the solver's axes."""
    return three_way(roles) if len(roles) <= 3 else tuple(roles[at] for at in input_axes(shape))


def _input_layout(solved: Layout, hint: Layout | None, shape: tuple[int, ...]) -> Layout:
    """The inverse of `_solver_layout`. A dropped axis gets its role in `hint`, or a spare one."""
    hinted = {axis: role for axis, role in enumerate(hint or ()) if role not in solved}
    roles = hinted | dict(zip(input_axes(shape), solved, strict=True))
    spare = (role for role in _SPARE_ROLES if role not in roles.values() or role == "item")
    return tuple(roles.get(axis) or next(spare) for axis in range(len(shape)))


def _solver_options(options: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Renumber the options that refer to axes, from the input's axes to the solver's."""
    options, kept, count = dict(options), input_axes(shape), max(len(shape), 3)
    if (tube := options.get("tube_axis")) is not None:
        options["tube_axis"] = min(sum(axis < tube % count for axis in kept), 2)
    if (weights := options.get("weights")) is not None:
        options["weights"] = [weights[axis] for axis in kept]
        if not any(options["weights"]):
            raise InputError("weights must give a weight to an axis that is longer than 1")
    if (axes := options.get("axes")) is not None:
        options["axes"] = [kept.index(axis) for axis in axes if axis in kept]
        if not options["axes"]:
            raise InputError("axes must name an axis that is longer than 1")
    return options


def _input_parameters(parameters: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """The inverse of `_solver_options`, for the values that the solver chose."""
    parameters, kept, count = dict(parameters), input_axes(shape), max(len(shape), 3)
    if "weights" in parameters:
        weights = dict(zip(kept, parameters["weights"], strict=True))
        parameters["weights"] = tuple(weights.get(axis, 0.0) for axis in range(count))
    if "axes" in parameters:
        parameters["axes"] = tuple(kept[axis] for axis in parameters["axes"])
    return parameters


def _input_details(
    solution: Solution, shape: tuple[int, ...], hint: Layout | None, grid: _TimeGrid | None
) -> dict[str, Any]:
    """The details, with their layout and arrays on the input's axes and steps of time."""
    details = dict(solution.details)
    if "variance" in details and len(shape) != 3:  # rows x columns x 1 gives a matrix, as released
        details["variance"] = details["variance"].reshape(shape)
    if not solution.layout:
        return details
    roles = _input_layout(solution.layout, hint, shape)
    details["layout"] = ",".join(roles)
    if (foreground := details.get("foreground")) is not None:
        if grid:  # it counts the axes with the band among them
            band = [axis for axis, role in enumerate(solution.layout) if role == "band"]
            foreground = grid.gather(np.expand_dims(foreground, band))
        pixels = [length for length, role in zip(shape, roles, strict=True) if role != "band"]
        details["foreground"] = foreground.reshape(pixels)
    return details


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
