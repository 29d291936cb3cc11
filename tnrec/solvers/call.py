"""Run a method on checked input.

The data and the options are mapped to the solver's axes, units and time steps, and its solution
is mapped back to the caller's.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..axes import PLANE, Coordinate, Layout, has_plane, three_way
from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.chunks import elementwise
from ..support.memory import reuse_freed_memory
from ..support.threads import slice_threads
from .placement import Placement, placements
from .problem import Problem, SharedParameters, scaled_problem, solver_axes
from .registry import Method
from .result import Progress, Recorder, Result, Solution

_SPARE_ROLES = ("band", "time", "depth", "item", "item")  # for axes that the solver never saw


@dataclass(frozen=True)
class SolverCall:
    """The arguments of a solve, apart from its arrays.

    The `coordinates` are by the input's axes. If not `threaded`, the solve uses one thread.
    """

    method: Method
    options: dict[str, Any]
    roles: Layout | None = None
    data_range: float | None = None
    progress: Progress | None = None
    threaded: bool = True
    coordinates: Mapping[int, Coordinate] = field(default_factory=dict)


def solve_checked(
    call: SolverCall,
    values: Array,
    observed: Mask,
    outside: Mask | None,
    settled: SharedParameters | None = None,
) -> Result:
    """Run the method. Both masks must have the shape of `values`, and something be observed."""
    reuse_freed_memory()
    call.method.load()  # first, so that the limit on threads covers the libraries that it imports
    with slice_threads(values.size if call.threaded else 0):
        return _solve(call, values, observed, outside, settled or SharedParameters())


def _solve(
    call: SolverCall, values: Array, observed: Mask, outside: Mask | None, settled: SharedParameters
) -> Result:
    method, options, solver = call.method, call.options, call.method.load()
    start, shape = options.get("start"), values.shape
    recorder = Recorder(call.progress, start.seconds if isinstance(start, Result) else 0)
    problem = replace(
        scaled_problem(values, observed, call.data_range),
        layout=call.roles and _solver_layout(call.roles, shape),
        recorder=recorder,
        outside=None if outside is None else solver_axes(shape).apply(outside),
        settled=settled,
    )
    known, axes = call.coordinates, enumerate(input_axes(shape))
    coordinates = {axis: known[given] for axis, given in axes if given in known}
    grid, gridded = placements(problem, coordinates, method), problem
    for placement in grid:
        gridded = placement.spread(gridded)

    def to_caller(scaled: Array) -> tuple[Array, Array | None]:
        estimate, sparse = _in_user_units(method, _gather(grid, scaled), problem, values)
        if outside is not None:
            estimate[outside] = np.nan
        return estimate, sparse

    gridded = gridded.offering(lambda x: to_caller(x)[0])
    solution = solver(gridded, **_solver_options(method, options, shape))
    estimate, sparse = to_caller(solution.estimate)
    if problem.layout and has_plane(problem.layout):
        plane = [*map(problem.layout.index, PLANE)]
        plane = sorted(plane) if len(problem.layout) == 3 else plane  # as `Folding` has them
        for each in (each for each in grid if each.axis in plane):
            renumbered = each.renumbered(solution.details, plane.index(each.axis))
            solution = replace(solution, details=renumbered)

    chosen = _on_input_axes(method, solution.parameters, shape)
    return Result(
        estimate=estimate,
        sparse=sparse,
        method=method.name,
        converged=solution.converged,
        history=tuple(recorder.history),
        parameters=method.defaults() | options | chosen | {"data_range": problem.data_range},
        details=_on_input_axes(method, _input_details(solution, shape, call.roles, grid), shape),
        seconds=recorder.seconds,
    )


def _gather(grid: list[Placement], array: Array) -> Array:
    for placement in grid:
        array = placement.gather(array)
    return array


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


def _solver_options(
    method: Method, options: dict[str, Any], shape: tuple[int, ...]
) -> dict[str, Any]:
    """Renumber the options that refer to axes, from the input's axes to the solver's."""
    options, kept, count = dict(options), input_axes(shape), max(len(shape), 3)
    if (tube := options.get("tube_axis")) is not None:
        options["tube_axis"] = min(sum(axis < tube % count for axis in kept), 2)
    if (axes := options.get("axes")) is not None:
        options["axes"] = [kept.index(axis) for axis in axes if axis in kept]
        if not options["axes"]:
            raise InputError("axes must name an axis that is longer than 1")
    for name, size in method.axis_lists.items():
        if np.ndim(options.get(name, 0)):
            values = dict(zip(combinations(range(count), size), options[name], strict=True))
            options[name] = [values[group] for group in combinations(kept, size)]
            if not any(options[name]):
                needed = "an axis that is" if size == 1 else "two axes that are"
                raise InputError(f"{name} must give a weight to {needed} longer than 1")
    return options


def _on_input_axes(method: Method, found: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """The inverse of `_solver_options`, for the values that the solver chose or found."""
    found, kept, count = dict(found), input_axes(shape), max(len(shape), 3)
    if "axes" in found:
        found["axes"] = tuple(kept[axis] for axis in found["axes"])
    for name, size in method.axis_lists.items():
        if name in found:
            values = dict(zip(combinations(kept, size), found[name], strict=True))
            dropped = 1 if name.endswith("rank") else 0.0
            groups = combinations(range(count), size)
            found[name] = tuple(values.get(group, dropped) for group in groups)
    return found


def _input_details(
    solution: Solution, shape: tuple[int, ...], hint: Layout | None, grid: list[Placement]
) -> dict[str, Any]:
    """The details, with their layout and arrays on the input's axes and time steps."""
    details = dict(solution.details)
    if "variance" in details and len(shape) != 3:  # rows x columns x 1 is documented as a matrix
        details["variance"] = details["variance"].reshape(shape)
    if not solution.layout:
        return details
    roles = _input_layout(solution.layout, hint, shape)
    details["layout"] = ",".join(roles)
    if any(each.moves and solution.layout[each.axis] != "time" for each in grid):
        details.pop("holdout_rmse_by_item", None)  # it may list the slices of that axis
    if (foreground := details.get("foreground")) is not None:
        if grid:  # the grid's axis number counts the band axis
            band = [axis for axis, role in enumerate(solution.layout) if role == "band"]
            foreground = _gather(grid, np.expand_dims(foreground, band))
        pixels = [length for length, role in zip(shape, roles, strict=True) if role != "band"]
        details["foreground"] = foreground.reshape(pixels)
    return details


def _in_user_units(
    method: Method, scaled: Array, problem: Problem, values: Array
) -> tuple[Array, Array | None]:
    """The unscaled estimate and outliers. Entries that the solver kept are copied exactly."""
    scaled, data, observed = (
        each.reshape(values.shape) for each in (scaled, problem.data, problem.mask)
    )

    def unscale(scaled: Array, data: Array, observed: Mask, values: Array) -> Array:
        is_kept = observed & (
            method.keeps_observed if method.task == "complete" else scaled == data
        )
        return np.where(is_kept, values, np.multiply(scaled, problem.data_range, dtype=float))

    def outliers(estimate: Array, observed: Mask, values: Array) -> Array:
        return np.asarray(np.where(observed, values, estimate) - estimate)

    estimate = elementwise(unscale, scaled, data, observed, values)
    if method.task == "complete":
        return estimate, None
    return estimate, elementwise(outliers, estimate, observed, values)
