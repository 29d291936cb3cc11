"""Run any method on angles, totals and classes, by an invertible encoding of each such item.

=======  ==========================  ==========================================
angle    its cosine and sine         their direction
total    its increments              their sum, scaled to meet the next reading
class    an indicator of each class  the likeliest class
=======  ==========================  ==========================================

The first part of an encoding takes the item's place. A table gets further columns for the other
parts. Any other data keeps its shape, and is solved once for each part. Limits are a projection of
the decoded estimate. Arrays here have NaN where nothing is known.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..support.angles import nearest_angles
from ..support.arrays import Array, Mask
from ..support.memory import require_memory
from .items import index_of
from .kinds import Quantities, Quantity
from .registry import Task
from .result import Iteration, Progress, Recorder, Result
from .totals import Totals

# From the values, the observed entries, those outside the data, the options and `progress`.
Solver: TypeAlias = Callable[[Array, Mask, Mask | None, dict[str, Any], Progress | None], Result]

_FAULTY_ANGLE = 0.25  # of a turn beyond the range, as 999 is
_NOISE_IN_STEPS = 4  # times the median step, which is about that many standard deviations
_NOISE_IN_TURNS = (1e-6, 1 / 8)  # at least and at most
_ALMOST_HALF = 0.499  # of a turn; the ends of an interval must not meet
_MOST_INDICATORS = 10
_COPIES, _COPIES_PER_LAYER = 16, 2  # of the data; decoding a total takes the most
_NEGLIGIBLE = 0.05  # a share of the gaps too small to withhold the error for
_OTHER_UNITS = "the test measured the errors of the encoded values, such as increments"


class Angles:
    """Points on a circle whose arcs are as long as the angles, so that the units stay the same."""

    parts = 2

    def __init__(self, readings: Array, start: float, turn: float, axis: int) -> None:
        self._readings, self._start, self._turn, self._axis = readings, start, turn, axis
        self._radius = turn / math.tau
        self.faults: Mask = np.abs(readings - start - turn / 2) > (1 / 2 + _FAULTY_ANGLE) * turn

    def encode(self, values: Array) -> list[Array]:
        return [self._radius * part(values / self._radius) for part in (np.cos, np.sin)]

    def decode(self, parts: list[Array]) -> Array:
        """A reading that would turn by no more than its noise is kept.

        Robust PCA judges each part alone, and a part's noise varies with the direction.
        """
        angles = self._wrapped(self._radius * np.arctan2(parts[1], parts[0]))
        steps = np.abs(self.nearest(np.diff(self._readings, axis=self._axis), 0))
        usual = np.median(known) if len(known := steps[~np.isnan(steps)]) else 0
        noise = np.clip(_NOISE_IN_STEPS * usual, *np.multiply(_NOISE_IN_TURNS, self._turn))
        is_kept = (np.abs(self.nearest(angles - self._readings, 0)) <= noise) & ~self.faults
        return np.where(is_kept, self._readings, angles)

    def confine(self, quantile: Array, estimate: Array) -> Array:
        """Wrap a quantile that was taken around the `centred` estimate."""
        centre, reach = self.centred(estimate), _ALMOST_HALF * self._turn
        return self._wrapped(quantile.clip(centre - reach, centre + reach))

    def centred(self, angles: Array) -> Array:
        """The same angles, with the cut opposite the mean direction of the readings."""
        cosine, sine = map(np.nansum, self.encode(self._readings))
        return self.nearest(angles, self._radius * np.arctan2(sine, cosine))

    def nearest(self, angles: Array, others: Array | float) -> Array:
        """The same angles, each within half a turn of the other."""
        return nearest_angles(angles, others, self._turn)

    def rmse(self, errors: list[float]) -> float:
        """The circular standard deviation that gives the parts these errors."""
        resultant = max(1 - (math.hypot(*errors) / self._radius) ** 2, math.exp(-(math.pi**2) / 3))
        return self._radius * math.sqrt(-math.log(resultant))

    def _wrapped(self, angles: Array) -> Array:
        return (angles - self._start) % self._turn + self._start


class Classes:
    """An indicator of each class.

    If the classes are many, several share an indicator, and the nearest reading among them decides.
    """

    def __init__(self, readings: Array, listed: tuple[float, ...]) -> None:
        known = ~np.isnan(readings)
        self.faults: Mask = known & ~np.isin(readings, listed) & bool(listed)
        self._readings = np.where(self.faults, np.nan, readings)
        codes = np.unique(readings[known & ~self.faults])
        self._codes = codes if len(codes) else np.array(listed[:1])
        self.parts = min(len(self._codes), _MOST_INDICATORS)
        self._groups = [self._codes[first :: self.parts] for first in range(self.parts)]
        self._height = float(np.ptp(self._codes)) or 1.0  # so that the data's range stays apt

    def encode(self, values: Array) -> list[Array]:
        return [self._height * np.isin(values, group) + 0 * values for group in self._groups]

    def decode(self, parts: list[Array]) -> Array:
        """A reading gives way only to a class that is likelier, and more likely than not.

        It must also be isolated, since robust PCA of an indicator would round off every region.
        """
        best, own, classes = np.full((3, *parts[0].shape), -np.inf)
        for group, score in zip(self._groups, parts, strict=True):
            classes = np.where(score > best, self._member(group), classes)
            best, own = np.fmax(best, score), np.where(np.isin(self._readings, group), score, own)
        is_kept = (best <= np.maximum(own, self._height / 2)) & ~np.isnan(self._readings)
        for axis in range(is_kept.ndim):
            readings, kept = (np.moveaxis(each, axis, 0) for each in (self._readings, is_kept))
            repeats = readings[1:] == readings[:-1]
            kept[1:] |= repeats
            kept[:-1] |= repeats
        return np.where(is_kept, self._readings, classes)

    def confine(self, quantile: Array, estimate: Array) -> Array:
        """The nearest class."""
        midpoints = (self._codes[1:] + self._codes[:-1]) / 2
        return np.asarray(self._codes[np.searchsorted(midpoints, quantile)])

    def _member(self, group: Array) -> Array:
        if len(group) == 1:
            return group
        from scipy.ndimage import distance_transform_edt

        others = ~np.isin(self._readings, group)
        nearest = distance_transform_edt(others, return_distances=False, return_indices=True)
        return np.asarray(self._readings[tuple(nearest)])


Encoding: TypeAlias = Angles | Totals | Classes
_EncodedItem: TypeAlias = tuple[Quantity, tuple[slice, ...], Encoding]  # with its index


class EncodedData:
    """The `values` as a method is to see them, given their `quantities` and `times`."""

    def __init__(
        self, quantities: Quantities, values: Array, observed: Mask, times: Array | None = None
    ) -> None:
        self._quantities, self._values, self._observed = quantities, values, observed
        self._items: list[_EncodedItem] = []
        for each in quantities.items:
            index = index_of(quantities.axis, each.item)
            if each.kind != "plain" and observed[index].any():
                readings = np.where(observed[index], values[index].astype(float), np.nan)
                self._items.append((each, index, _encoding(each, readings, quantities.time, times)))

    def solve(
        self,
        task: Task,
        solver: Solver,
        outside: Mask | None,
        options: dict[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """The `solver`'s result, decoded and within the limits. The details say what was taken."""
        values, observed, options = self._values, self._observed, options or {}
        if self._items and (task == "rpca" or self._gaps(outside).any()):
            result = self._solve_parts(task, solver, outside, options, progress)
        else:
            result = solver(values, observed, outside, options, progress)
        if not self._quantities:
            return result
        estimate, clipped = result.estimate, self._clip(result.estimate, task)
        if outside is not None:
            estimate[outside] = np.nan
        sparse = np.where(observed, values, estimate) - estimate if task == "rpca" else None
        return replace(result, sparse=sparse, details=result.details | self._report(clipped))

    # Quantiles are found in the data's own units, with the angles laid out on a line.

    def unwrapped(self, array: Array, near: Array | None = None) -> Array:
        """A copy with each angle within half a turn of `near`, or else of its item's mean."""
        array = array.astype(float)
        for _, index, angles in self._items:
            if isinstance(angles, Angles):
                own = array[index]
                own[...] = angles.centred(own) if near is None else angles.nearest(own, near[index])
        return array

    def confine(self, quantiles: Array, estimate: Array) -> None:
        """Make each quantile of the `unwrapped` estimate a value that it can take, in place."""
        for layer in quantiles if self._quantities else ():
            for _, index, encoding in self._items:
                layer[index] = encoding.confine(layer[index], estimate[index])
            np.copyto(layer, self._values, where=self._observed)
            layer[np.isnan(estimate)] = np.nan
            self._clip(layer, "complete")

    def _solve_parts(
        self,
        task: Task,
        solver: Solver,
        outside: Mask | None,
        options: dict[str, Any],
        progress: Progress | None,
    ) -> Result:
        readings = np.where(self._observed, self._values.astype(float), np.nan)
        for _, index, encoding in self._items:
            readings[index][encoding.faults] = np.nan
        layout = _PartLayout(self._items, readings.shape, self._quantities.axis)
        copies = _COPIES + _COPIES_PER_LAYER * layout.count
        require_memory(copies * readings.nbytes, "encoding the angles, totals or classes")
        layers, recorder, fits = layout.layers(readings), Recorder(progress), []
        unwanted = None if outside is None else layout.widened(outside)

        def report(step: Iteration) -> None:
            def estimate() -> Any:
                current = step.estimate if len(layers) == 1 else None
                return None if current is None else self._decoded(task, layout, [current])

            recorder.record(step.stage, step.residual, step.objective, estimate)

        for layer, own in zip(layers, _options_of(layout, options, readings.shape), strict=True):
            fits.append(solver(np.nan_to_num(layer), ~np.isnan(layer), unwanted, own, report))
        first = fits[0]
        return replace(
            first,
            estimate=self._decoded(task, layout, [fit.estimate for fit in fits]),
            converged=all(fit.converged for fit in fits),
            history=tuple(recorder.history) if len(fits) > 1 else first.history,
            parameters=first.parameters | {name: options[name] for name in {"start"} & {*options}},
            details=self._details(layout, [fit.details for fit in fits], layers[0], outside),
            seconds=max(recorder.seconds, first.seconds),
            quantiles=None,
        )

    def _gaps(self, outside: Mask | None) -> Mask:
        return ~self._observed if outside is None else ~(self._observed | outside)

    def _decoded(self, task: Task, layout: "_PartLayout", layers: list[Array]) -> Array:
        estimate = layout.narrowed(layers[0]).copy()
        for (_, index, encoding), places in zip(self._items, layout.places, strict=True):
            estimate[index] = encoding.decode([layers[layer][at] for layer, at in places])
            if task == "complete":
                np.copyto(estimate[index], self._values[index], where=self._observed[index])
        return estimate

    def _details(
        self, layout: "_PartLayout", found: list[dict[str, Any]], first: Array, outside: Mask | None
    ) -> dict[str, Any]:
        """The first solve's details, with the expected errors in the data's items and units."""
        details, axis = dict(found[0]), self._quantities.axis
        details.pop("variance", None)
        if "holdout_rmse" not in details:
            return details
        gaps = self._gaps(outside)
        by_item = details.pop("holdout_rmse_by_item", None)
        if axis is None:
            errors = [_rmse(self._items[0][2], [each.get("holdout_rmse") for each in found])]
            counts = np.array([np.count_nonzero(gaps)])
            if by_item:
                lists = zip(*(each.get("holdout_rmse_by_item", ()) for each in found), strict=False)
                details["holdout_rmse_by_item"] = [_rmse(self._items[0][2], [*e]) for e in lists]
        else:
            counts = np.moveaxis(gaps, axis, 0).reshape(gaps.shape[axis], -1).sum(axis=1)
            errors = [None] * len(counts)
            if len(found) == 1 and len(by_item or ()) == first.shape[axis]:
                errors = details["holdout_rmse_by_item"] = by_item[: len(counts)]
                for (each, _, encoding), places in zip(self._items, layout.places, strict=True):
                    parts = [by_item[at[axis].start] for _, at in places]
                    errors[each.item or 0] = _rmse(encoding, parts)
        if details["holdout_rmse"] is None or not any(gaps[at].any() for _, at, _ in self._items):
            return details
        known = np.array([error is not None for error in errors])
        if counts[~known].sum() > _NEGLIGIBLE * counts.sum():
            return details | {"holdout_rmse": None, "holdout_withheld": _OTHER_UNITS}
        squares = np.square(np.array(errors, float)[known])
        return details | {"holdout_rmse": math.sqrt(np.average(squares, weights=counts[known]))}

    def _clip(self, estimate: Array, task: Task) -> list[int]:
        """Project on to the limits, in place. Returns how many entries of each item that moved."""
        counts = []
        for each in self._quantities.items:
            index = index_of(self._quantities.axis, each.item)
            own = estimate[index]
            beyond = (own < each.low) | (own > each.high)
            if task == "complete":
                beyond &= ~self._observed[index] | (own != self._values[index])
            own[beyond] = own[beyond].clip(each.low, each.high)
            counts.append(int(np.count_nonzero(beyond)))
        return counts

    def _report(self, clipped: list[int]) -> dict[str, list[dict[str, Any]]]:
        kinds, limits = [], []
        for each, count in zip(self._quantities.items, clipped, strict=True):
            which = {"item": each.item, "name": each.name}
            if each.why:
                turn = {"turn": each.turn} if each.kind == "angle" else {}
                kinds.append(which | {"kind": each.kind, "why": each.why} | turn)
            if each.why_limited:
                ends = {"low": each.low, "high": each.high}
                limits.append(which | ends | {"why": each.why_limited, "clipped": count})
        return {name: found for name, found in (("kinds", kinds), ("limits", limits)) if found}


class _PartLayout:
    """The `places` of each item's parts: which of `count` arrays to solve, and where in it."""

    def __init__(self, items: list[_EncodedItem], shape: tuple[int, ...], axis: int | None) -> None:
        self._items, self._axis = items, axis if len(shape) == 2 else None
        self._width = shape[self._axis or 0]
        self._columns = list(range(self._width))  # of a table: the item that each one stands for
        self.places: list[list[tuple[int, tuple[slice, ...]]]] = []
        for each, index, encoding in items:
            places = [(part, index) for part in range(encoding.parts)]
            for part in range(1, encoding.parts) if self._axis is not None else ():
                places[part] = (0, index_of(axis, len(self._columns)))
                self._columns.append(each.item or 0)
            self.places.append(places)
        self.count = 1 + max(layer for places in self.places for layer, _ in places)

    def layers(self, values: Array) -> list[Array]:
        """The arrays to solve. In a layer for which an item has no part, it keeps its first."""
        layers = [self.widened(values).copy() for _ in range(self.count)]
        for (_, index, encoding), places in zip(self._items, self.places, strict=True):
            parts = encoding.encode(values[index])
            for layer in layers:
                layer[index] = parts[0]
            for (number, at), part in zip(places, parts, strict=True):
                layers[number][at] = part
        return layers

    def widened(self, array: Array) -> Array:
        return array if self._axis is None else array.take(self._columns, self._axis)

    def narrowed(self, array: Array) -> Array:
        return array if self._axis is None else array.take(range(self._width), self._axis)


def _encoding(quantity: Quantity, readings: Array, time: int, times: Array | None) -> Encoding:
    if quantity.kind == "angle":
        return Angles(readings, quantity.start, quantity.turn, time)
    if quantity.kind == "total":
        return Totals(readings, time, times)
    return Classes(readings, quantity.classes)


def _options_of(
    layout: _PartLayout, options: dict[str, Any], shape: tuple[int, ...]
) -> list[dict[str, Any]]:
    """The options for each layer. An estimate to `start` from is encoded like the data."""
    start = options.get("start")
    estimate = start.estimate if isinstance(start, Result) else start
    if getattr(estimate, "shape", None) != shape:
        return [options] * layout.count
    layers = map(np.nan_to_num, layout.layers(np.asarray(estimate, float)))
    return [options | {"start": layer} for layer in layers]


def _rmse(encoding: Encoding, errors: list[float | None]) -> float | None:
    """An item's error in its own units, if those of its parts tell it."""
    known = [error for error in errors if error is not None]
    return encoding.rmse(known) if isinstance(encoding, Angles) and known == errors else None
