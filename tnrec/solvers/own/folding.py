"""Fold data of four or five axes into the three that tnrec's own models work on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Self

import numpy as np

from ...axes import SPATIAL, Layout, band_axis, is_picture, is_series, usual_layout
from ...support.arrays import Array
from ..loops.winsorising import Options, Solver
from ..problem import Problem, Stack
from ..result import Solution

_OUTERMOST_FIRST = ("row", "column", "time", "depth", "item", "band")


@dataclass(frozen=True)
class Folding:
    """Data of this `shape`, with its axes put in `order` and all but the first two merged.

    `layout` has the roles of the three axes that result, and `stack` says what the band axis holds.
    """

    shape: tuple[int, ...]
    order: tuple[int, ...]
    layout: Layout
    stack: Stack

    @classmethod
    def of(cls, shape: tuple[int, ...], roles: Layout) -> Self:
        """Three axes stay as they are."""
        axes = tuple(range(len(shape)))
        if len(shape) == 3:
            band = band_axis(shape, roles)
            stack = Stack((roles[band],), (shape[band],)) if is_picture(roles) else Stack()
            return cls(shape, axes, roles, stack)
        if is_series(roles):  # time, the longest of the others, and the rest as more items
            axes = tuple(sorted(axes, key=lambda axis: (roles[axis] != "time", -shape[axis])))
            return cls(shape, axes, ("time", "item", "item"), Stack())
        if sum(role in SPATIAL for role in roles) < 2:
            stack = Stack(("item",) * len(shape[2:]), shape[2:])
            return cls(shape, axes, (*roles[:2], "item"), stack)
        plane = [axis for axis in axes if roles[axis] in SPATIAL]
        plane = sorted(plane, key=lambda axis: SPATIAL.index(roles[axis]))[:2]
        rest = sorted(set(axes) - {*plane}, key=lambda axis: _OUTERMOST_FIRST.index(roles[axis]))
        stack = Stack(tuple(roles[axis] for axis in rest), tuple(shape[axis] for axis in rest))
        layout = ("row", "column", "band" if is_picture(roles) else "item")
        return cls(shape, (*plane, *rest), layout, stack)

    def fold(self, problem: Problem) -> Problem:
        """The problem on three axes. It has a layout only if it had one."""
        return replace(
            problem,
            data=self._merged(problem.data),
            mask=self._merged(problem.mask),
            outside=None if problem.outside is None else self._merged(problem.outside),
            layout=problem.layout and self.layout,
            stack=self.stack,
        )

    def unfold(self, estimate: Array) -> Array:
        """An estimate of the folded problem, with the data's own axes."""
        turned = estimate.reshape([self.shape[axis] for axis in self.order])
        return turned.transpose(np.argsort(self.order))

    def _merged(self, array: Array) -> Array:
        turned = array.transpose(self.order)
        return np.ascontiguousarray(turned.reshape(*turned.shape[:2], math.prod(turned.shape[2:])))


def as_pictures(solver: Solver[Options]) -> Solver[Options]:
    """Let a model of pictures take any axes. With no layout, more than three go by their shape."""

    @wraps(solver)
    def solve(problem: Problem, /, *args: Options.args, **options: Options.kwargs) -> Solution:
        shape, roles = problem.data.shape, problem.layout
        if roles is None and len(shape) == 3:
            return solver(problem, *args, **options)
        folding = Folding.of(shape, roles := roles or usual_layout(shape))
        fit = solver(folding.fold(replace(problem, layout=roles)), *args, **options)
        taken = None if problem.layout else roles
        return replace(fit, estimate=folding.unfold(fit.estimate), layout=taken)

    return solve


def on_all_axes(solver: Callable[..., Solution]) -> Callable[..., Solution]:
    """Let a model that takes any axes see those of a folded problem."""

    def solve(problem: Problem, *args: object, **options: object) -> Solution:
        if not (stack := problem.stack).is_folded:
            return solver(problem, *args, **options)
        data, mask = stack.unfold(problem.data), stack.unfold(problem.mask)
        whole = replace(problem, data=data, mask=mask, layout=None, stack=Stack())
        fit = solver(whole, *args, **options)
        return replace(fit, estimate=fit.estimate.reshape(problem.data.shape))

    return solve
