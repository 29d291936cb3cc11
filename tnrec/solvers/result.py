"""The output of a solver, and the result that the caller gets."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from ..support.arrays import Array
from .labels import Labels


class _HasEstimate:
    """A slot that is no dataclass field, so that it is never compared, printed or pickled."""

    __slots__ = ("_estimate",)


@dataclass(frozen=True, slots=True)
class Iteration(_HasEstimate):
    """One step of a solver: an entry of `Result.history`, and what `progress` is called with.

    Attributes
    ----------
    stage
        The part of the solve, such as `t-tnn` or `step 2`.
    number
        Counts from 1 over the whole solve.
    residual
        The relative quantity that is compared with `tol`.
    objective
        The model's objective on the scaled data, if the solver computes it.
    seconds
        Wall time since the solve began, without the time spent in `progress`. Equality ignores it.
    """

    stage: str
    number: int
    residual: float
    objective: float | None = None
    seconds: float = field(default=0.0, compare=False)

    @property
    def estimate(self) -> Array | None:
        """The current estimate, as `Result.estimate` would be. Each access computes a new array.

        It is `None` once `progress` has returned, and if the solver offers none.
        """
        compute: Callable[[], Array] | None = getattr(self, "_estimate", None)
        return compute() if compute else None


Progress: TypeAlias = Callable[[Iteration], object]


class Recorder:
    """The `history` and the clock of one solve. The clock stands still during `progress`."""

    def __init__(self, progress: Progress | None = None, seconds: float = 0.0) -> None:
        self.history: list[Iteration] = []
        self._progress, self._origin = progress, time.perf_counter() - seconds

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    def record(
        self,
        stage: str,
        residual: float,
        objective: float | None,
        estimate: Callable[[], Array] | None,
    ) -> None:
        """Add an iteration to the history, and pass it to `progress`."""
        step = Iteration(stage, len(self.history) + 1, float(residual), objective, self.seconds)
        self.history.append(step)
        if self._progress is None:
            return
        object.__setattr__(step, "_estimate", estimate)
        try:
            self._progress(step)
        finally:
            object.__setattr__(step, "_estimate", None)  # the history must keep no array alive
            self._origin = time.perf_counter() - step.seconds


@dataclass(frozen=True)
class Solution:
    """What a solver returns: in the shape and the units of `Problem.data`.

    `parameters` holds the values that the solver chose for options left at `None`. `details` is
    passed on unchanged, so it must be in the user's units. `layout` is set by a solver that infers
    one.
    """

    estimate: Array
    converged: bool = True
    parameters: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    layout: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `tnrec.complete` or `tnrec.rpca`.

    Attributes
    ----------
    estimate
        The recovered data: float64, in the input's shape and units, not clipped.
    sparse
        The outliers that robust PCA removed, zero at missing entries. `None` after completion.
    method
        The method's name.
    converged
        False if `max_iter` cut the solve short. For `fctn`, `tmac` and `trlrf`, the end of the
        authors' schedule is a normal end.
    history
        Every iteration, including those of the starting method.
    parameters
        Every option, as it was used.
    details
        Method-specific output, such as FBCP's `rank` or the `choice` that `auto` made.
    seconds
        Wall time, including that of the starting method, but not the time spent in `progress`.
    quantiles
        The quantiles of each entry, along a new first axis, if `quantiles` were asked for. An
        observed entry has its own value.
    """

    estimate: Array = field(repr=False)
    sparse: Array | None = field(repr=False)
    method: str
    converged: bool
    history: tuple[Iteration, ...] = field(repr=False)
    parameters: dict[str, Any]
    details: dict[str, Any] = field(repr=False)
    seconds: float
    quantiles: Array | None = field(default=None, repr=False)
    _labels: Labels = field(default=Labels(), init=False, repr=False)

    @property
    def restored(self) -> Any:
        """The estimate with the input's labels, such as a DataFrame; for an array, `estimate`."""
        return self._labels.attach(self.estimate)

    @property
    def iterations(self) -> int:
        """The total number of iterations."""
        return len(self.history)


def labelled(result: Result, labels: Labels) -> Result:
    """Lay a new result out as the input is, and attach the labels. No constructor takes those."""
    if labels.rearranges:
        sparse, quantiles = result.sparse, result.quantiles
        result = replace(
            result,
            estimate=labels.to_input(result.estimate),
            sparse=None if sparse is None else labels.to_input(sparse, 0),
            quantiles=None if quantiles is None else np.array([*map(labels.to_input, quantiles)]),
            details=result.details | {"items": list(labels.names)},
        )
    object.__setattr__(result, "_labels", labels)
    return result


def describe_nonconvergence(name: str, max_iter: int) -> str:
    """The warning for a solver that reached its iteration limit."""
    return f"{name} stopped at max_iter = {max_iter} before it converged; raise max_iter or tol"
