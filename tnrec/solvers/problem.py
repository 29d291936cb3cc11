"""The input of every solver, and how the caller's data is checked and scaled to make it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..axes import COLOURS, MOST_AXES, Layout, Rearrangement
from ..errors import InputError
from ..support.arrays import Array, Index, Mask, real_array
from ..support.chunks import by_slices, elementwise
from ..support.masks import check_mask
from ..support.wording import describe_shape
from .result import Recorder

Value = TypeVar("Value")


@dataclass(frozen=True)
class MergedAxes:
    """The `roles` and `lengths` of the axes that are merged into the band axis, slowest first."""

    roles: Layout = ()
    lengths: tuple[int, ...] = ()

    @property
    def is_folded(self) -> bool:
        """Whether the band axis merges several axes of the data. If so, it is the last axis."""
        return len(self.lengths) > 1

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The time and depth axes that are long enough to show correlation between slices."""
        pairs = enumerate(zip(self.roles, self.lengths, strict=True))
        return tuple(axis for axis, (role, n) in pairs if role in ("time", "depth") and n > COLOURS)

    @property
    def stride(self) -> int:
        """The number of bands in one step of the slowest axis, such as a frame's colours."""
        return math.prod(self.lengths[1:])

    def unfold(self, array: Array) -> Array:
        """Split the merged axes of an array that is shaped like `Problem.data`."""
        return array.reshape(*array.shape[:2], *self.lengths) if self.is_folded else array

    def split(self, bands: Array) -> Array:
        """Split the merged axes of an array of bands x rows x columns."""
        return bands.reshape(*self.lengths, *bands.shape[1:])


@dataclass(frozen=True)
class SharedParameters:
    """Estimated parameters that all blocks of a large job share, by name and fit for JSON.

    A solve records its own estimates in `values`. If `binding`, it reads them from there instead.
    """

    values: dict[str, Any] = field(default_factory=dict)
    binding: bool = False

    def take(self, name: str, measure: Callable[[], Value]) -> Value:
        """The binding value if there is one. Otherwise call `measure`, and record its result."""
        if (value := self.get(name)) is None:
            value = measure()
            self.note(name, value)
        settled: Value = value
        return settled

    def get(self, name: str) -> Any:
        """The binding value, or `None`."""
        return self.values.get(name) if self.binding else None

    def note(self, name: str, value: object) -> None:
        """Record an estimate, unless the values are binding."""
        if not self.binding:
            self.values[name] = value


@dataclass(frozen=True)
class Problem:
    """Damaged data. A solver reads it and never writes to it.

    Attributes
    ----------
    data
        Three- to five-way and float64, divided by `data_range`, with zeros at the missing entries.
    mask
        True where observed, in the shape of `data`.
    layout
        The role of each axis, if the caller gave a layout.
    outside
        The missing entries that need no estimate (`keep_missing`), if any.
    positions
        By role, where the slices lie along each ordered axis that is unevenly spaced.
    stack
        The frames or slices that a model has found along the band axis, or merged into it.
    settled
        The parameters shared with the other blocks, if the data is one block of a large job.
    """

    data: Array
    mask: Mask
    data_range: float = 1.0
    layout: Layout | None = None
    recorder: Recorder = field(default_factory=Recorder)
    outside: Mask | None = None
    stack: MergedAxes = field(default_factory=MergedAxes)
    settled: SharedParameters = field(default_factory=SharedParameters)
    positions: Mapping[str, Array] = field(default_factory=dict)
    # Maps an estimate to the caller's. `replace` drops it, since a subproblem's may mean nothing.
    _to_caller: Callable[[Array], Array] | None = field(default=None, init=False)

    def report(
        self,
        stage: str,
        residual: float,
        objective: float | None = None,
        estimate: Callable[[], Array] | None = None,
    ) -> None:
        """Record one iteration. `estimate` is called only if `progress` asks for it."""
        to_caller = self._to_caller
        offer = (lambda: to_caller(estimate())) if estimate and to_caller else None
        self.recorder.record(stage, residual, objective, offer)

    def offering(self, to_caller: Callable[[Array], Array] | None) -> Self:
        """The same problem, whose estimates reach `progress` through `to_caller`."""
        problem = replace(self)
        object.__setattr__(problem, "_to_caller", to_caller)
        return problem

    def derived_from(self, parent: "Problem", undo: Callable[[Array], Array] = np.asarray) -> Self:
        """The same problem, whose estimates `undo` maps to those of `parent`, for `progress`."""
        to_caller = parent._to_caller
        return self.offering((lambda estimate: to_caller(undo(estimate))) if to_caller else None)

    def observed_values(self) -> Array:
        """The observed entries, which are not copied if they are all."""
        return self.data.ravel() if self.mask.all() else self.data[self.mask]

    def without(self, hidden: Mask | Index) -> Self:
        """The same problem, with the `hidden` entries missing as well."""
        data, mask = self.data.copy(), self.mask.copy()
        data[hidden], mask[hidden] = 0, False
        return replace(self, data=data, mask=mask)


def check_data(data: ArrayLike, single_series: bool = False) -> Array:
    """Return `data` as a real, non-empty matrix or tensor. `single_series` allows one axis."""
    array = real_array(data, "the data")
    if not 2 - single_series <= array.ndim <= MOST_AXES:
        cure = "reshape it, or recover one part at a time"
        raise InputError(
            f"the data has {array.ndim} axes ({describe_shape(array.shape)}), "
            f"but it must have {2 - single_series} to {MOST_AXES}; "
            + (cure if array.ndim > MOST_AXES else "reshape it into a matrix")
        )
    if array.size == 0:
        raise InputError(
            f"the data is empty ({describe_shape(array.shape)}); check how it was read"
        )
    return array


def observed_entries(
    data: ArrayLike,
    mask: ArrayLike | None,
    outside: Mask | None = None,
    layout: Layout | None = None,
) -> Mask:
    """Find what is observed: not NaN, not masked in a masked array, and non-zero in `mask`."""
    array = check_data(data, single_series=True)
    observed: Mask = ~np.isnan(array)
    if isinstance(data, np.ma.MaskedArray):
        observed &= ~np.ma.getmaskarray(data)
    if mask is not None:
        observed &= check_mask(mask, array.shape, layout=layout)
    if outside is not None and observed.any():
        observed &= ~outside
        if not observed.any():
            raise InputError("keep_missing covers every observed entry; it marks what is no data")
    if not observed.any():
        raise InputError(
            "nothing is observed: every entry is NaN or masked. "
            "The mask must be true (non-zero) at the entries that are known."
        )
    if infinite := np.count_nonzero(np.isinf(array) & observed):
        raise InputError(
            f"the data is infinite at {infinite} of its observed entries; "
            "set them to NaN, or mask them, to have them filled in"
        )
    return observed


def solver_axes(shape: tuple[int, ...]) -> Rearrangement:
    """The axes that a solver sees: at least three, and beyond three none of length 1.

    Missing axes are appended, and surplus axes of length 1 are dropped from the last backwards.
    """
    if len(shape) <= 3:
        return Rearrangement.transposing(shape, [*range(len(shape)), None, None][:3])
    dropped = [axis for axis in reversed(range(len(shape))) if shape[axis] == 1][: len(shape) - 3]
    return Rearrangement.transposing(shape, [at for at in range(len(shape)) if at not in dropped])


def scaled_problem(values: Array, observed: Mask, data_range: float | None = None) -> Problem:
    """Put the data on the solver's axes, scale it, and set its missing entries to zero."""
    values, observed = map(solver_axes(values.shape).apply, (values, observed))
    data = elementwise(lambda part, known: np.where(known, part, 0), values, observed)
    scale = float(data_range or max(by_slices(lambda part: np.abs(part).max(), data)) or 1)
    by_slices(lambda part: np.divide(part, scale, out=part), data)
    return Problem(data, np.ascontiguousarray(observed), scale)
