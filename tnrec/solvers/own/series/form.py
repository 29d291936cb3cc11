"""The standard form in which the models of series work, and the way back from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....axes import SPATIAL, Layout
from ....support.arrays import Array, Mask
from ...problem import Problem


@dataclass(frozen=True)
class Form:
    """Steps x cycles x items: the data's axes in this `order`, with its time cut at each `period`.

    A cycle is a day, say. Where the data has three axes of its own, it is the third of those.
    `whole` is the shape before any cut.
    """

    order: tuple[int, ...]
    whole: tuple[int, int, int]
    period: int | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """With time whole. The items are along the axis whose slices differ most in size."""
        shape = problem.data.shape
        time = _time_axis(shape, problem.layout)
        others = [axis for axis in range(3) if axis != time]
        others.sort(key=lambda axis: (shape[axis] > 1, _variety(problem, axis), -axis))
        steps, cycles, items = (shape[axis] for axis in (time, *others))
        return cls((time, *others), (steps, cycles, items))

    def cut_at(self, period: int | None) -> Self:
        """Only a matrix is cut, and only if it is longer than the period."""
        is_cut = period is not None and 1 < period < self.whole[0] and self.whole[1] == 1
        return replace(self, period=period if is_cut else None)

    @property
    def shape(self) -> tuple[int, int, int]:
        steps, _, items = self.whole
        return self.whole if self.period is None else (self.period, -(-steps // self.period), items)

    def arrange(self, array: Array) -> Array:
        """Put an array like the data into this form. Zeros fill the last cycle up."""
        turned = array.transpose(self.order)
        if self.period is not None:
            whole = np.pad(turned[:, 0], [(0, -len(turned) % self.period), (0, 0)])
            turned = whole.reshape(-1, self.period, whole.shape[1]).swapaxes(0, 1)
        return np.ascontiguousarray(turned)

    def known(self, problem: Problem) -> Array:
        """The problem's data in this form, with NaN at the gaps."""
        return np.where(self.arrange(problem.mask), self.arrange(problem.data), np.nan)

    def restore(self, array: Array) -> Array:
        """Undo `arrange`."""
        if self.period is not None:
            array = array.swapaxes(0, 1).reshape(-1, 1, array.shape[2])[: self.whole[0]]
        return np.ascontiguousarray(array.transpose(np.argsort(self.order)))


def _time_axis(shape: tuple[int, ...], layout: Layout | None) -> int:
    """The axis of time, or else one with an order, or else the longest."""
    for roles in (("time",), SPATIAL):
        if axes := [axis for axis, role in enumerate(layout or ()) if role in roles]:
            return max(axes, key=shape.__getitem__)
    return int(np.argmax(shape))


def in_time_order(series: Array | Mask) -> Array:
    """Steps x cycles x items as time x items."""
    return series.swapaxes(0, 1).reshape(-1, series.shape[2])


def _variety(problem: Problem, axis: int) -> float:
    """How unlike the spreads of the slices are."""
    others = tuple(each for each in range(3) if each != axis)
    counts = problem.mask.sum(others, keepdims=True)
    means = problem.data.sum(others, keepdims=True) / np.maximum(counts, 1)
    squares = np.sum(np.square(problem.data - means), others, keepdims=True, where=problem.mask)
    varied = squares > 0
    return float(np.log(squares[varied] / counts[varied]).std()) if varied.any() else 0.0
