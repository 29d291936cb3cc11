"""Masks of observed entries: check one, and find its unobserved slices and the gaps to leave."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..axes import (
    BY_DAY,
    CIRCLE,
    NOUNS,
    PLANE,
    SEAM,
    SPATIAL,
    Coordinate,
    Layout,
    colour_axis,
    has_plane,
)
from ..errors import InputError
from .arrays import Array, Mask, over_bands, real_array
from .wording import counted, describe_shape

GapLength: TypeAlias = int | str | timedelta | np.timedelta64

_MOST_SPANS = 12  # ranges of indices that a message lists for one axis
_SECONDS = {
    "ms|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86400,
    "w|weeks?": 7 * 86400,
}
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-zA-Z]+)\s*")
_CLOCK_DRIFT = 0.05  # of a step: a duration that falls short of a step by so much still holds it


def check_mask(
    mask: ArrayLike, shape: tuple[int, ...], name: str = "the mask", layout: Layout | None = None
) -> Mask:
    """Check a mask of entries or of pixels, and broadcast it to the data's `shape`."""
    array = real_array(mask, name)
    repeated = broadcast_shape(array.shape, shape, name, layout)
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN; use true (non-zero) and false (0)")
    return over_bands(array.astype(bool).reshape(repeated), shape)


def broadcast_shape(
    mask: tuple[int, ...], data: tuple[int, ...], name: str, layout: Layout | None
) -> tuple[int, ...]:
    """The shape to give a mask so that it broadcasts over the data. Raises if there is none."""
    shape = mask
    if len(mask) == 2 and len(data) > 3 and layout and has_plane(layout):
        sides = iter(mask)
        shape = tuple(next(sides) if role in PLANE else 1 for role in layout)
    elif len(mask) == 2:
        shape += (1,) * (len(data) - 2)
    elif len(mask) == len(data) - 1 > 2 and (band := colour_axis(data, layout)) is not None:
        shape = (*mask[:band], 1, *mask[band:])
    if len(data) <= 3:
        fits = shape in (data, (*data[:2], 1)[: len(data)])
        others = "or of its first two axes to cover all bands"
    else:
        fits = len(shape) == len(data) and all(
            a in (1, b) for a, b in zip(shape, data, strict=True)
        )
        others = "with length 1 along the axes over which it is to be repeated"
    if not fits:
        raise InputError(
            f"{name} is {describe_shape(mask)} but the data is {describe_shape(data)}; "
            f"give a mask of the data's shape, {others}"
        )
    return shape


def unobserved_slices(mask: Mask) -> dict[int, list[int]]:
    """For each axis that has any, the indices of the slices with no observed entry."""
    found, rest = {}, mask
    for axis in range(mask.ndim):  # one axis at a time, since NumPy is slow across short last axes
        if empty := np.flatnonzero(~rest.reshape(len(rest), -1).any(axis=1)).tolist():
            found[axis] = empty
        rest = np.asarray(rest.any(axis=0))
    return found


def slices_to_fill(mask: Mask, outside: Mask | None) -> dict[int, list[int]]:
    """The slices with no observed entry, except those that lie wholly `outside` the data."""
    unwanted = {} if outside is None else unobserved_slices(~outside)
    return {
        axis: wanted
        for axis, indices in unobserved_slices(mask).items()
        if (wanted := sorted(set(indices) - set(unwanted.get(axis, ()))))
    }


def in_unobserved_slices(mask: Mask) -> Mask:
    """The entries of the slices that have no observed entry."""
    entries = np.zeros(mask.shape, bool)
    for axis, indices in unobserved_slices(mask).items():
        np.moveaxis(entries, axis, 0)[indices] = True
    return entries


def describe_slices(slices: dict[int, list[int]], nouns: Sequence[str] = NOUNS) -> str:
    """Name slices in words, counting from 0: `row 4; bands 0-2, 7`."""
    parts = []
    for axis, indices in slices.items():
        runs = np.split(np.array(indices), np.flatnonzero(np.diff(indices) > 1) + 1)
        spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
        if len(spans) > _MOST_SPANS:
            spans[_MOST_SPANS:] = [f"... ({len(indices)} in all)"]
        noun = nouns[axis] + "s" * (len(indices) > 1)
        parts.append(f"{noun} {', '.join(spans)}")
    return "; ".join(parts)


# Gaps that are to stay missing


@dataclass(frozen=True)
class GapRule:
    """The gaps that `max_gap` and `inner_only` leave unfilled. A gap is left whole or not at all.

    With an axis of time, a gap is a run of steps in which one series or pixel is not observed.
    Otherwise it is a connected hole in one band, and as long as the side of the largest square
    that fits into it, so that a thin scratch is short.

    Attributes
    ----------
    axes
        Those along which a gap extends.
    longest
        The length of the longest gap to fill, in the unit of `positions`.
    positions
        Where each step lies in time, so that absent steps count. `None` if there are only holes.
    limit
        `max_gap` in words.
    periodic
        The axis of a longitude that goes round the globe, and so has no edge.
    """

    axes: tuple[int, ...]
    longest: float
    inner_only: bool
    positions: Array | None
    limit: str
    periodic: int | None = None

    @classmethod
    def of(
        cls,
        max_gap: GapLength | None,
        inner_only: bool,
        shape: tuple[int, ...],
        layout: Layout,
        coordinates: Mapping[int, Coordinate],
    ) -> Self:
        """The rule for data of this shape, with the `coordinates` of any of its axes."""
        length = np.inf if max_gap is None else parse_gap_length(max_gap)
        roles = {role: axis for axis, role in enumerate(layout) if shape[axis] > 1}
        axes = tuple(sorted(roles[role] for role in SPATIAL if role in roles))
        positions, step = None, None
        if "time" in roles:
            times = coordinates.get(roles["time"])
            axes = (1, 2) if layout == BY_DAY and times is None else (roles["time"],)
            positions = np.arange(np.prod([shape[axis] for axis in axes]))
            if times is not None and times.values.dtype.kind in "Miuf":
                positions, step = _positions(times, isinstance(length, timedelta))
        if not axes:
            raise InputError(
                f"`max_gap` and `inner_only` need an axis of time or space, and the axes are "
                f"taken as {','.join(layout)}; name one with `layout`"
            )
        if not isinstance(length, timedelta):
            noun = "pixel" if positions is None else "step"
            limit = "" if max_gap is None else counted(length, noun)
            rounds = (at for at in axes if at in coordinates and goes_round(coordinates[at]))
            return cls(axes, length, inner_only, positions, limit, next(rounds, None))
        if step is None:
            raise InputError(
                f"`max_gap` is a duration, {max_gap}, but the data has no dates or times with a "
                "unit; give a number of steps"
            )
        longest = length.total_seconds() / step + _CLOCK_DRIFT
        return cls(axes, longest, inner_only, positions, str(max_gap))

    def left(self, observed: Mask, outside: Mask | None = None) -> Mask:
        """The entries of the gaps to leave. The masks must span the whole of the `axes`."""
        gaps = ~observed if outside is None else ~(observed | outside)
        last = range(-len(self.axes), 0)
        left = np.zeros(gaps.shape, bool)
        if self.positions is None:
            holes, found = (np.moveaxis(each, self.axes, last) for each in (gaps, left))
            for band in np.ndindex(holes.shape[: last.start]):
                found[band] = self._holes_left(holes[band])
            return left
        series = np.moveaxis(observed, self.axes, last)
        runs = self._runs_left(series.reshape(-1, len(self.positions)), self.positions)
        np.moveaxis(left, self.axes, last)[...] = runs.reshape(series.shape)
        return left & gaps

    def describe(self) -> str:
        """Which gaps are left, in words."""
        words = ("gaps", "are longer than", "touch the first or last step")
        if self.positions is None:
            words = ("holes", "are wider than", "touch an edge")
        reasons = [f"{words[1]} {self.limit}"] * bool(self.limit) + [words[2]] * self.inner_only
        return f"{words[0]} that {' or '.join(reasons)}"

    def _runs_left(self, observed: Mask, positions: Array) -> Mask:
        """For series x steps. A gap lasts from one reading to the next, less one step."""
        order, count = np.argsort(positions, kind="stable"), len(positions)
        padded = np.pad(observed[:, order], ((0, 0), (1, 1)), constant_values=True)
        series, ends = np.nonzero(padded[:, 1:] != padded[:, :-1])
        series, starts, stops = series[::2], ends[::2], ends[1::2]
        at = np.concatenate([[positions.min() - 1], positions[order], [positions.max() + 1]])
        is_left = at[stops + 1] - at[starts] - 1 > self.longest
        if self.inner_only:
            is_left |= (starts == 0) | (stops == count)
        edges = np.zeros((len(observed), count + 1), bool)
        edges[series[is_left], starts[is_left]] = edges[series[is_left], stops[is_left]] = True
        left: Mask = np.logical_xor.accumulate(edges, axis=1)[:, np.argsort(order)]
        return left

    def _holes_left(self, holes: Mask) -> Mask:
        """Morphological reconstruction from where a larger square fits, and from the edges."""
        from scipy import ndimage

        turn = None if self.periodic is None else self.axes.index(self.periodic)
        if turn is not None:
            holes = np.concatenate([holes] * 3, turn)
        seeds = np.zeros_like(holes)
        if self.longest < min(holes.shape):
            seeds = ndimage.minimum_filter(holes, int(self.longest) + 1, mode="constant")
        for axis in {*range(holes.ndim)} - {turn} if self.inner_only else ():
            np.moveaxis(seeds, axis, 0)[[0, -1]] = True
        left: Mask = ndimage.binary_propagation(seeds & holes, mask=holes)
        return left if turn is None else np.split(left, 3, turn)[1]


def goes_round(coordinate: Coordinate) -> bool:
    """Whether this is a longitude whose last column is next to its first."""
    values = coordinate.values
    if not (coordinate.is_longitude and values.dtype.kind in "iuf" and len(values) > 2):
        return False
    span = np.ptp(np.unwrap(values.astype(float), period=CIRCLE))
    return bool(CIRCLE - span < SEAM * span / (len(values) - 1))


def parse_gap_length(given: GapLength) -> float | timedelta:
    """A number of steps, or a duration. Text may be either: `6`, `3h`, `1h30min`, `2 days`."""
    length: object = given
    if isinstance(given, np.timedelta64):
        is_of_calendar = np.datetime_data(given.dtype)[0] in ("Y", "M")
        length = None if is_of_calendar else given.astype("m8[us]").item()
    elif isinstance(given, str) and given.strip().isdecimal():
        length = int(given)
    elif isinstance(given, str) and given and not _AMOUNT.sub("", given):
        parts = [(float(amount), _seconds_in(unit)) for amount, unit in _AMOUNT.findall(given)]
        seconds = [amount * unit for amount, unit in parts if unit]
        if len(seconds) == len(parts):
            length = timedelta(seconds=min(sum(seconds), timedelta.max.total_seconds() / 2))
    if isinstance(length, timedelta) and length >= timedelta(0):
        return length
    is_number = isinstance(length, Real) and not isinstance(length, bool)
    if is_number and (steps := float(str(length))) >= 0 and steps.is_integer():
        return steps
    raise InputError(
        "`max_gap` takes a whole number of steps, or a duration in s, min, h, d or w, such as 3h; "
        f"not {given!r}"
    )


def _seconds_in(unit: str) -> float | None:
    """The length of a unit of time, if it is one. A capital M may mean months."""
    names = (each for each in _SECONDS if unit != "M" and re.fullmatch(each, unit.lower()))
    return _SECONDS.get(next(names, ""))


def _positions(times: Coordinate, by_duration: bool) -> tuple[Array, float | None]:
    """Where the times lie, counted in steps, and the seconds in a step if the unit is known.

    Uneven times count as a step each, or else `by_duration` in units of their median interval.
    """
    from .steps import on_one_clock, steps_of  # it imports pandas

    values = on_one_clock(times.values, times.name)
    unit = _seconds_in(str(times.attributes.get("units")).split(" ")[0])
    order, positions = np.argsort(values, kind="stable"), np.empty(len(values))
    steps = steps_of(values[order])
    ticks = steps.times - steps.times[0]
    if values.dtype.kind == "M":
        ticks, unit = ticks / np.timedelta64(1, "s"), 1
    intervals = np.diff(ticks)
    step = float(np.median(intervals[intervals > 0])) if intervals.any() else 1.0
    positions[order] = steps.places
    if by_duration:  # nights and weekends, which the grid may lack, take time too
        strides = np.rint(intervals / step).clip(1) if steps.interval else intervals / step
        positions[order] = np.concatenate([[0], np.cumsum(strides)])[steps.places]
    return positions, unit and unit * step
