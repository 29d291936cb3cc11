"""Tell from a DataFrame's names and values what its rows are, and which columns are readings."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..axes import Coordinate, role_of
from ..errors import InputError
from ..support.arrays import Array, nan_median
from ..support.steps import as_dates

_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal")  # from `infer_dtype`
_CLOCK = re.compile(r"(?i)(elapsed[ _]?)?(time|timestamp|date|year)([ _]?[(\[].*|_(m?s|min|h))?")
_COUNTER = re.compile(
    r"(?i)(rec(ord)?|row|sample|obs|scan|seq(uence)?)[ _.]?(n[or]\.?|num(ber)?|id|#)?"
    r"|id|index|n[or]\.?|#|unnamed: 0"
)
_SENSOR = re.compile(
    r"(?i)(.*[ _])?(sensor|station|site|device|logger|node|meter|well|location|city|country"
    r"|subject|patient|participant|animal|channel|variable|parameter|ticker|symbol|id|name)"
    r"([ _]?(id|name|code|n[or]))?"
)
# A column of numbers with such a name may say whose reading a row is.
_IDENTIFIER = re.compile(r"(?i)(.*[ _])?id|(sensor|station|site|device|subject)(id|[ _]?n[or])?")
_CALENDAR = re.compile(r"(?i)season|quarter|month|week|(week)?day|hour|minute|time")
_MOSTLY = 0.9  # of the rows
_JUMP = 3  # times the usual change within one sensor's series


def floats(table: Any) -> Array:
    """The numbers of a DataFrame, a Series or an index, with NaN for every kind of null."""
    return np.asarray(table.astype("Float64").to_numpy(float, na_value=np.nan))


def numeric_columns(frame: Any) -> list[int]:
    """Their positions. Booleans count only if there is nothing else."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    if set(kinds) <= {"b"}:
        return list(range(len(kinds)))
    columns = [
        at
        for at, kind in enumerate(kinds)
        if kind in "iufc" or (kind == "O" and _holds_numbers(frame.iloc[:, at]))
    ]
    if not columns:
        raise InputError("the table has no column of numbers; convert some with to_numeric")
    return columns


def _holds_numbers(column: Any) -> bool:
    """A categorical of numbers counts only if it has gaps, since it may well name the rows."""
    if column.dtype == "category":
        return bool(column.cat.categories.dtype.kind in "iuf" and column.hasnans)
    return infer_dtype(column) in _NUMERIC_KINDS


@dataclass(frozen=True)
class FrameRows:
    """The `role` and the `coordinate` of a table's steps, if known, and its columns of `readings`.

    In long form, the rows belong to several `series`: row r is step `steps[r]` of `owners[r]`.
    """

    role: str | None
    coordinate: Coordinate | None
    readings: list[int]
    series: tuple[str, ...] = ()
    steps: Array | None = None
    owners: Array | None = None

    @classmethod
    def of(cls, frame: Any, numeric: list[int]) -> "FrameRows":
        role, coordinate, column = _dated_rows(frame, numeric) or _numbered_rows(frame, numeric)
        readings = [at for at in numeric if not _is_counter(frame.iloc[:, at])] or numeric
        others = [at for at in readings if at != column] or readings
        if coordinate is None or role is None:
            return _long_form(frame, None, None, readings) or cls(None, coordinate, readings)

        is_steps, intervals = _are_steps(coordinate.values), np.diff(coordinate.values)
        # A number that is called a time, but is in no order, is a reading such as a duration.
        is_reading = column in numeric and intervals.min(initial=0) < 0 < intervals.max(initial=0)
        if not (is_reading and is_steps) and (long := _long_form(frame, role, coordinate, others)):
            return long
        if column is None:  # one level of the index may be only a part of the time, such as a year
            return cls(role, coordinate if is_steps or frame.index.nlevels == 1 else None, others)
        # Dates that repeat all through a column belong to samples, and are no axis.
        if is_steps and not is_reading:
            return cls(role, coordinate, others)
        return cls(None, None, readings)


def _levels_and(frame: Any, columns: Iterable[int]) -> list[tuple[int | None, Any]]:
    """The levels of the index, and these columns, each column with its position."""
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    return [*((None, level) for level in levels), *((at, frame.iloc[:, at]) for at in columns)]


def _dated_rows(frame: Any, numeric: list[int]) -> tuple[str, Coordinate, int | None] | None:
    """The rows' dates and their column: the first that tells the rows apart, or else the first."""
    sources = _levels_and(frame, (at for at in range(frame.shape[1]) if at not in numeric))
    found = [
        (Coordinate(dates, str(values.name)), column)
        for column, values in sources
        if (dates := as_dates(values)) is not None
    ]
    if not found:
        return None
    first, column = found[0]
    if len(found) > 1 and (first.values == first.values.astype("datetime64[D]")).all():
        second = found[1][0].values  # perhaps the time of day
        with_clock = first.values + (second - second.astype("datetime64[D]"))
        if not _are_steps(first.values) and _are_steps(with_clock) and np.ptp(first.values):
            return "time", replace(first, values=with_clock), column
    return "time", *next((each for each in found if _are_steps(each[0].values)), found[0])


def _numbered_rows(
    frame: Any, numeric: list[int]
) -> tuple[str | None, Coordinate | None, int | None]:
    """The role, the coordinate and its column, where the index or a column has a time's name."""
    named = [at for at in numeric if _CLOCK.fullmatch(str(frame.columns[at])) and len(numeric) > 1]
    for column, values in _levels_and(frame, named):
        role = "time" if _CLOCK.fullmatch(name := str(values.name)) else role_of(name, {})
        if role in ("time", "depth") and values.dtype.kind in "iuf" and not values.hasnans:
            return role, Coordinate(floats(values), name), column
    # For a Series, or if the caller names the role. Sorting by a column shuffles row numbers.
    index = frame.index
    if index.dtype.kind == "f" or (index.dtype.kind in "iu" and index.is_monotonic_increasing):
        return None, Coordinate(floats(index)), None
    return None, None, None


def _are_steps(times: Array) -> bool:
    known = times[np.isfinite(times)]
    return len(np.unique(known)) >= _MOSTLY * len(known)


def _is_counter(column: Any) -> bool:
    """Whether it holds record numbers, by its name and its values."""
    if not _COUNTER.fullmatch(str(column.name)) or column.hasnans or column.dtype.kind == "c":
        return False
    return bool(column.is_unique and (floats(column) % 1 == 0).all())


# Long form


def _long_form(
    frame: Any, role: str | None, times: Coordinate | None, readings: list[int]
) -> FrameRows | None:
    """The rows as steps of several series, if columns or levels of the index say whose they are.

    Without `times`, several columns of readings are a table of samples, whatever their groups.
    """
    keys = _keys(frame, readings, times.name if times else None)
    readings = [at for at in readings if frame.columns[at] not in keys]
    if not keys or not readings or not (times or len(readings) == 1):
        return None
    if not (names := _series_keys(frame, keys, times, readings)):
        return None
    owners, series = pd.MultiIndex.from_arrays([keys[name] for name in names]).factorize()
    distinct, moments = np.unique(
        times.values if times else np.zeros(len(frame)), return_inverse=True
    )
    # A series that has a time twice gets two steps for it.
    repeats = pd.Series(owners).groupby([owners, moments]).cumcount().to_numpy()
    pairs, steps = np.unique(np.c_[moments, repeats], axis=0, return_inverse=True)
    coordinate = times and replace(times, values=distinct[pairs[:, 0]])
    titles = tuple(map(" ".join, series))
    return FrameRows(role, coordinate, readings, titles, steps.ravel(), owners)


def _series_keys(
    frame: Any, keys: dict[Hashable, Array], times: Coordinate | None, readings: list[int]
) -> list[Hashable]:
    """Those `keys` that name the series: by making the times distinct, by name, or by values."""
    if times and not _are_steps(times.values):
        for names in [*([name] for name in keys), list(keys)]:
            rows = pd.MultiIndex.from_arrays([times.values, *(keys[name] for name in names)])
            if rows.nunique() >= _MOSTLY * len(frame):
                return names
    order = np.argsort(times.values, kind="stable") if times else np.arange(len(frame))
    values = floats(frame.iloc[order, readings].select_dtypes(exclude="complex"))
    return [
        name
        for name, sensors in keys.items()
        if _SENSOR.fullmatch(str(name)) or _jumps_between(sensors[order], values)
    ]


def _keys(frame: Any, readings: list[int], time: str | None) -> dict[Hashable, Array]:
    """By name, the texts of each level or column that sorts the rows into groups."""
    names = enumerate(map(str, frame.columns))
    columns = (at for at, name in names if at not in readings or _IDENTIFIER.fullmatch(name))
    texts = {
        each.name: np.asarray(each, object).astype(str)
        for _, each in _levels_and(frame, columns)
        if each.dtype.kind not in "bfMm"
        and str(each.name) != time
        and not _CALENDAR.fullmatch(str(each.name))
    }
    return {name: each for name, each in texts.items() if 0 < 2 * len(set(each)) - 2 < len(frame)}


def _jumps_between(sensors: Array, values: Array) -> bool:
    """Whether rows that follow each other in time differ far more than those of one sensor do."""
    grouped = values[np.argsort(sensors, kind="stable")]
    mixed, apart = (nan_median(np.abs(np.diff(each, axis=0)).T) for each in (values, grouped))
    return bool(mixed.size and (mixed > _JUMP * apart).all())
