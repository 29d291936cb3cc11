"""Keep outliers that dwarf the data, such as a stray -9999, from setting a solver's scale."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec, TypeAlias

import numpy as np

from ..problem import Problem
from ..result import Solution

Options = ParamSpec("Options")
Solver: TypeAlias = Callable[Concatenate[Problem, Options], Solution]

# In widths of the bulk of the data: how far out a giant lies, and where it is brought to.
_GIANT = 20
_CLIPPED = 3


def winsorised(solver: Solver[Options]) -> Solver[Options]:
    """Let a robust PCA solver work on clipped data, where that changes nothing.

    Under an l1 term only an outlier's sign counts, and `tiled` ignores outliers altogether. So if
    every clipped entry is still an outlier on its own side, the answer holds for the true data.
    If not, the true data is solved.
    """

    @wraps(solver)
    def solve(problem: Problem, /, *args: Options.args, **options: Options.kwargs) -> Solution:
        if (limits := _limits(problem)) is not None:
            clipped = problem.data.clip(*limits) * problem.mask
            solution = solver(replace(problem, data=clipped), *args, **options)
            giants = clipped != problem.data
            outliers, cut = (clipped - solution.estimate)[giants], (problem.data - clipped)[giants]
            if (np.sign(outliers) == np.sign(cut)).all():
                return solution
        return solver(problem, *args, **options)

    return solve


def _limits(problem: Problem) -> tuple[float, float] | None:
    """Where to clip, if there are giants."""
    observed = problem.data[problem.mask]
    low, high = np.quantile(observed, [0.15, 0.85], overwrite_input=True)
    width = high - low
    if not 0 < _GIANT * width < max(observed.max() - high, low - observed.min()):
        return None
    return low - _CLIPPED * width, high + _CLIPPED * width
