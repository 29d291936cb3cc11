"""Put readings at their places in time: in order, and with gaps for the steps that are absent."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..support.arrays import Array
from .problem import Problem


@dataclass(frozen=True)
class Timeline:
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
