"""Place the slices of each ordered axis on the solver's grid by their coordinates, and back.

Solvers take neighbouring slices to be one step apart. So the slices are sorted, absent steps are
inserted as gaps, and a longitude that goes round the globe is cut where no gap is near. What
remains of uneven spacing is passed on in `Problem.positions`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..axes import CIRCLE, SEAM, SPATIAL, Coordinate, has_plane, is_picture
from ..support.arrays import Array
from .problem import Problem
from .registry import Method

_EVEN = 1e-3  # steps; coordinates in single precision are no more even than this
_LEAST_INTERVAL = 1e-6  # steps, between repeated coordinates
_GROWTH, _FRAME_GROWTH = 10, 2  # of the time axis, by absent steps: in series, and in pictures
_ALWAYS_AFFORDABLE = 1000  # steps of a series
_REFINEMENT = 2  # steps in the mean interval of irregular times
_USUAL = 0.95  # longer intervals than this quantile are breaks, which that mean leaves out
_HALO = 4  # columns that a model may repeat; a wider span is not in degrees
_MARGIN, _MARGIN_SHARE = 16, 1 / 8  # at most so many columns, and this share of them, are repeated


@dataclass(frozen=True)
class Placement:
    """Where the slices along one of the solver's axes lie on its grid.

    Attributes
    ----------
    places
        The step of each slice. Only the columns of one meridian, such as 0° and 360°, share one.
    positions
        The coordinate of each step, in steps, unless they are evenly spaced.
    margin
        The number of steps at each end of a periodic axis that are repeated beyond the other.
    """

    axis: int
    places: Array
    positions: Array | None = None
    margin: int = 0

    @property
    def moves(self) -> bool:
        """Whether the grid is other than the slices as they are given."""
        return self.margin > 0 or not np.array_equal(self.places, range(len(self.places)))

    def spread(self, problem: Problem) -> Problem:
        """The problem on the grid. The inserted steps are missing, and need no estimate."""
        if self.positions is not None and problem.layout:
            positions = {**problem.positions, problem.layout[self.axis]: self.positions}
            problem = replace(problem, positions=positions)
        if not self.moves:
            return problem
        wanted = np.ones_like(problem.mask) if problem.outside is None else ~problem.outside
        counts = self._sums(problem.mask.astype(np.uint8))
        data = self._sums(problem.data) / np.maximum(counts, 1)
        return replace(
            problem,
            data=self._padded(data),
            mask=self._padded(counts > 0),
            outside=~self._padded(self._sums(wanted)),
        )

    def gather(self, array: Array) -> Array:
        """Take the input's slices from an array on the grid."""
        return array.take(self.places + self.margin, self.axis) if self.moves else array

    def renumbered(self, details: dict[str, Any], side: int) -> dict[str, Any]:
        """Robust PCA's lines and pixels by the input's numbers, for rows (`side` 0) or columns."""
        details, way = dict(details), ("rows", "columns")[side]
        given = {int(step) + self.margin: at for at, step in enumerate(self.places)}
        for kind in details.keys() & {"stripes", "dead_lines"}:
            bands = (
                each | {way: sorted(given[step] for step in each[way] if step in given)}
                for each in details[kind]
            )
            details[kind] = [each for each in bands if each["rows"] or each["columns"]]
        if pixels := details.get("rare_pixels"):
            inside = (each for each in pixels if each[side] in given)
            details["rare_pixels"] = sorted(
                [*each[:side], given[each[side]], *each[side + 1 :]] for each in inside
            )
        return details

    def _sums(self, array: Array) -> Array:
        """The sum of the slices at each step."""
        shape = list(array.shape)
        shape[self.axis] = self.places.max() + 1
        sums = np.zeros(shape, array.dtype)
        np.add.at(np.moveaxis(sums, self.axis, 0), self.places, np.moveaxis(array, self.axis, 0))
        return sums

    def _padded(self, array: Array) -> Array:
        steps = np.arange(-self.margin, array.shape[self.axis] + self.margin)
        return array.take(steps, self.axis, mode="wrap") if self.margin else array


def placements(
    problem: Problem, coordinates: Mapping[int, Coordinate], method: Method
) -> list[Placement]:
    """One for each ordered axis whose coordinate says more than the order of its slices does.

    A published method that interpolates only gets its times in order, with the absent steps as
    gaps. In space, robust PCA goes only by the longitude of a map.
    """
    if not (method.interpolates and problem.layout):
        return []
    found = []
    for axis, coordinate in coordinates.items():
        role, values = problem.layout[axis], coordinate.values
        if values.dtype.kind not in "Miuf" or not 1 < len(values) == problem.data.shape[axis]:
            continue
        if role == "time":
            found.append(_in_time(problem, axis, coordinate, method))
        elif role in SPATIAL and method.is_local and _are_positions(values):
            values, is_completion = values.astype(float), method.task == "complete"
            if coordinate.is_longitude and (is_completion or has_plane(problem.layout)):
                found.append(_in_longitude(axis, values, problem if is_completion else None))
            elif is_completion:
                found.append(_in_space(axis, values))
    return [each for each in found if each.moves or each.positions is not None]


def _are_positions(values: Array) -> bool:
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _in_time(problem: Problem, axis: int, coordinate: Coordinate, method: Method) -> Placement:
    """Sort the times, and insert absent steps. If they are too many, long breaks get fewer."""
    from ..support.steps import on_one_clock, steps_of

    times = on_one_clock(coordinate.values, coordinate.name)
    order = np.argsort(times, kind="stable")
    steps = steps_of(times[order])
    counts, most = np.diff(steps.places), max(_GROWTH * len(times), _ALWAYS_AFFORDABLE)
    if is_picture(problem.layout or ()):
        # Empty frames are dear, and `auto` does better without them, from the positions alone.
        most = len(times) * (1 if method.name == "auto" else _FRAME_GROWTH)
    elif not steps.interval and method.is_local:
        intervals = np.diff(steps.positions)
        usual = np.minimum(intervals, np.quantile(intervals, _USUAL, method="lower")).mean() or 1
        most = 2 * _REFINEMENT * len(times)
        counts = np.rint(_REFINEMENT * intervals / usual).clip(1, most).astype(int)
    while counts.sum() > most:
        counts = np.minimum(counts, counts.max() // 2)
    return _placed(axis, order, np.append(0, counts.cumsum()), steps.positions)


def _in_space(axis: int, values: Array) -> Placement:
    """Sort the slices. Space has no direction, so a descending coordinate stays as it is."""
    if (np.diff(values) < 0).all():
        values = -values
    order = np.argsort(values, kind="stable")
    intervals = np.diff(values[order])
    step = np.median(intervals[intervals > 0]) if intervals.any() else 1
    return _placed(axis, order, np.arange(len(values)), values[order] / step)


def _in_longitude(axis: int, longitudes: Array, problem: Problem | None) -> Placement:
    """Cut the circle outside a regional map, and in a global one far from the `problem`'s gaps.

    Without a `problem`, the damage may be anywhere, as outliers are: the ends then always overlap.
    """
    turns = (np.diff(longitudes) + CIRCLE / 2) % CIRCLE - CIRCLE / 2
    step = float(np.median(turns))
    if not step or np.ptp(longitudes) > CIRCLE + _HALO * abs(step):
        return _in_space(axis, longitudes)
    # Degrees from the first column, in the map's direction. 360 is 0, also after rounding.
    slack = abs(step) / 10
    degrees = (np.sign(step) * (longitudes - longitudes[0]) + slack) % CIRCLE
    order = np.argsort(degrees, kind="stable")
    intervals = np.diff(degrees[order], append=CIRCLE + slack)
    if intervals.max() > SEAM * np.median(intervals):
        start = degrees[order[(intervals.argmax() + 1) % len(order)]]
        return _in_space(axis, (degrees - start) % CIRCLE)

    places = np.empty_like(order)
    places[order] = np.append(0, np.cumsum(intervals[:-1] > slack))
    count = int(places.max()) + 1
    reach = int(np.clip(_MARGIN_SHARE * count, 1, _MARGIN))
    if problem is None:  # a repeated meridian stays two columns, whose readings may differ
        return Placement(axis, np.argsort(order), None, reach)
    gaps = ~problem.mask if problem.outside is None else ~(problem.mask | problem.outside)
    by_column = np.bincount(places, np.moveaxis(gaps, axis, 0).reshape(len(places), -1).sum(axis=1))
    near = sum((reach - abs(at + 0.5)) * np.roll(by_column, -at) for at in range(-reach, reach))
    # In series, a repeated column would give its twin away to the validation.
    margin = reach if np.min(near) and has_plane(problem.layout) else 0
    return Placement(axis, (places - np.argmin(near)) % count, None, margin)


def _placed(axis: int, order: Array, steps: Array, positions: Array) -> Placement:
    """The placement of slices that, once in this `order`, take these `steps` and `positions`."""
    places = np.empty_like(steps)
    places[order] = steps
    intervals = np.diff(np.interp(np.arange(steps[-1] + 1), steps, positions))
    if np.abs(intervals - 1).max() <= _EVEN:
        return Placement(axis, places)
    return Placement(axis, places, np.append(0, np.maximum(intervals, _LEAST_INTERVAL).cumsum()))
