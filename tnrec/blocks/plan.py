"""The model that all blocks share, and the solving of one piece by it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..solvers.problem import Settled, in_unobserved_slices
from ..solvers.registry import DEFAULT_METHOD, find_method
from ..solvers.result import Result
from ..solvers.task import Task, solve_checked
from ..support.arrays import Array
from .pieces import Piece
from .survey import Survey

_LOCAL = ("foreground", "stripes", "dead_lines", "rare_pixels")  # these name places in the sample
_ON_ALL_LEVELS = ("roles", "never negative", "blends")


class Solved(NamedTuple):
    """The estimate in the user's units, and any `details["foreground"]`.

    The estimate is NaN outside the data, and in slices that the method cannot recover.
    """

    estimate: Array
    foreground: Array | None = None
    converged: bool = True


@dataclass(frozen=True)
class Plan:
    """What a solve of the sample has settled, and the `details` that it reported."""

    data_range: float
    middle: float
    settled: dict[str, Any]
    details: dict[str, Any]

    @classmethod
    def of(cls, task: Task, survey: Survey) -> Self:
        """Solve the survey's sample, on the scale of all the data."""
        if not survey.observed:
            raise InputError(
                "nothing is observed: every entry is NaN or masked. "
                "The mask must be true (non-zero) at the entries that are known."
            )
        if np.isinf([survey.low, survey.high]).any():
            raise InputError(
                "the data is infinite at some of its observed entries; "
                "set them to NaN, or mask them, to have them filled in"
            )
        scale, sample = task.data_range or max(survey.high, -survey.low) or 1.0, survey.sample
        settled, details = Settled(), {}
        if task.method.is_local and sample.observed.any():
            result = _solved(replace(task, data_range=scale), sample, settled)
            details = {name: value for name, value in result.details.items() if name not in _LOCAL}
        values = settled.values | {"never negative": survey.low >= 0}
        # Through JSON, so that a plan that was stored is the same plan.
        return cls.from_json(cls(scale, (survey.low + survey.high) / 2, values, details).to_json())

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda number: number.tolist())

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def solve(self, task: Task, piece: Piece) -> Solved:
        """By the task's own method."""
        return self._solve(task, piece, self.settled)

    def fill(self, task: Task, piece: Piece) -> Solved:
        """Complete a coarser level, whose scale is its own."""
        filling = replace(task, method=find_method("complete", DEFAULT_METHOD), options={})
        shared = {name: self.settled[name] for name in _ON_ALL_LEVELS if name in self.settled}
        return self._solve(filling, piece, shared)

    def _solve(self, task: Task, piece: Piece, settled: Mapping[str, Any]) -> Solved:
        if not piece.observed.any():
            return Solved(np.where(piece.gaps & task.method.interpolates, self.middle, np.nan))
        task = replace(task, data_range=self.data_range)
        result = _solved(task, piece, Settled(dict(settled), binding=True))
        if not task.method.interpolates:
            result.estimate[in_unobserved_slices(piece.observed)] = np.nan
        return Solved(result.estimate, result.details.get("foreground"), result.converged)


def _solved(task: Task, piece: Piece, settled: Settled) -> Result:
    return solve_checked(task, piece.values, piece.observed, piece.outside, settled)
