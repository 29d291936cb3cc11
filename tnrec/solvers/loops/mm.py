"""Majorisation-minimisation: the outer loop of the paper's Algorithms 1 and 2."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from inspect import Signature, signature
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...penalties import Penalty
from ...support.arrays import Array, real_array
from ...support.wording import describe_shape
from ..problem import Problem, solver_axes
from ..result import Result, Solution
from .admm import COMPLETION, Prox, Schedule
from .penalty import evaluate
from .tubal import TubalProblem, nuclear_norm

Start: TypeAlias = str | Result | ArrayLike
# The data term at X: its value, and the prox of its tangent at X.
FitAt: TypeAlias = Callable[[Array], tuple[float, Prox]]

_TIGHTER = 10  # a step's second attempt divides the tolerance by this


@dataclass(frozen=True)
class _Tangent:
    """The objective at a point, and the proximal operators of its majoriser at that point."""

    objective: float
    low_rank: Prox
    fit: Prox


def majorise_minimise(
    tubal: TubalProblem,
    penalty: Penalty,
    fit_at: FitAt,
    x: Array,
    outer_steps: int,
    schedule: Schedule,
) -> tuple[Array, bool, list[float]]:
    """Lower |X|_gamma + fit(X) from `x`, by minimising its tangent at the last point each time.

    The tangent of the gamma-norm is the nuclear norm weighted by phi'(old singular values). An
    exact step cannot raise the objective. So a step that fails to lower it is solved again with a
    tighter tolerance; if it still fails, the loop ends.

    Returns X, whether every inner loop converged, and the objective at the start and after each
    step.
    """

    def tangent_at(point: Array) -> _Tangent:
        costs, weights = evaluate(penalty, tubal.slices.singular_values(point))
        misfit, fit = fit_at(point)
        objective = tubal.slices.total(costs) + misfit
        return _Tangent(objective, nuclear_norm(tubal.slices, weights), fit)

    tangent, converged = tangent_at(x), True
    objectives = [tangent.objective]
    for step in range(1, outer_steps + 1):
        for inner in (schedule, replace(schedule, tol=schedule.tol / _TIGHTER)):
            terms, stage = (tangent.low_rank, tangent.fit), f"step {step}"
            end, solved = tubal.solve(*terms, x.copy(), inner, COMPLETION, stage, warm=True)
            converged &= solved
            if (candidate := tangent_at(end)).objective < tangent.objective:
                break
        else:
            break  # even the tighter solve failed
        x, tangent = end, candidate
        objectives.append(tangent.objective)
    return x, converged, objectives


def starting_point(
    problem: Problem, start: Start, methods: Mapping[str, Callable[[Problem], Solution]]
) -> Solution:
    """Resolve `start`: one of `methods`, "observed", an earlier `Result`, or an array."""
    if isinstance(start, str):
        if start == "observed":
            return Solution(problem.data, parameters={"start": start})
        if start not in methods:
            raise InputError(
                f"unknown start {start!r}; give {', '.join(methods)}, observed, or an estimate"
            )
        solution = methods[start](problem)
        return Solution(solution.estimate, solution.converged, {"start": start})
    if isinstance(start, Result):
        problem.recorder.history.extend(start.history)
        return Solution(_scaled(problem, start.estimate), start.converged, {"start": start.method})
    return Solution(_scaled(problem, start), parameters={"start": "array"})


def _scaled(problem: Problem, start: ArrayLike) -> Array:
    values = real_array(start, "the start")
    if solver_axes(values.shape).shape != problem.data.shape:
        raise InputError(
            f"the start is {describe_shape(values.shape)}; "
            f"it must have the data's shape, {describe_shape(problem.data.shape)}"
        )
    if not np.isfinite(values).all():
        raise InputError("the start holds NaN or infinity; give it a value at every entry")
    scaled: Array = np.divide(values.reshape(problem.data.shape), problem.data_range, dtype=float)
    return scaled


def with_penalty(
    solver: Callable[..., Solution], name: str, gamma: float
) -> Callable[..., Solution]:
    """`solver` with its penalty fixed, so that `penalty` is not among its options."""
    fixed = partial(solver, penalty=name, gamma=gamma)
    options = signature(fixed).parameters.values()
    vars(fixed)["__signature__"] = Signature([each for each in options if each.name != "penalty"])
    return fixed
