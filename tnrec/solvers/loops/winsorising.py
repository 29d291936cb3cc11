"""Winsorise extreme outliers, such as a stray -9999, so that they do not set a solver's scale."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Concatenate, ParamSpec, TypeAlias

import numpy as np

from ...support.arrays import quantile
from ...support.threads import parallel_map
from ..problem import Problem
from ..result import Solution

Options = ParamSpec("Options")
Solver: TypeAlias = Callable[Concatenate[Problem, Options], Solution]

_BULK = (0.15, 0.85)  # the quantiles that bound the bulk of the data
# Distances beyond the bulk, in units of its width.
_EXTREME = 20  # a value this far out triggers winsorising
_CLIPPED = 3  # values are then clipped to this distance


def winsorised(solver: Solver[Options]) -> Solver[Options]:
    """Run a robust PCA solver on winsorised data, if that leaves its solution unchanged.

    Under an l1 term only an outlier's sign matters, and `tiled` ignores outliers altogether. So if
    every clipped entry is still an outlier of the same sign, the solution holds for the original
    data. Otherwise the solver is run again on the original data.
    """

    @wraps(solver)
    def solve(problem: Problem, /, *args: Options.args, **options: Options.kwargs) -> Solution:
        if (limits := _limits(problem)) is not None:
            clipped = problem.data.clip(*limits) * problem.mask
            solution = solver(
                replace(problem, data=clipped).derived_from(problem), *args, **options
            )
            is_clipped = clipped != problem.data
            outliers = (clipped - solution.estimate)[is_clipped]
            excess = (problem.data - clipped)[is_clipped]
            if (np.sign(outliers) == np.sign(excess)).all():
                return solution
        return solver(problem, *args, **options)

    return solve


def _limits(problem: Problem) -> tuple[float, float] | None:
    """The limits to clip to, or `None` if no value is extreme."""
    observed = problem.observed_values()
    low, high = parallel_map(partial(quantile, observed), _BULK)
    width = high - low
    if not 0 < _EXTREME * width < max(observed.max() - high, low - observed.min()):
        return None
    return low - _CLIPPED * width, high + _CLIPPED * width
