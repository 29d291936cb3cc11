"""Tell from a DataFrame's names and values what its rows are, and which columns are readings."""

import re
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..axes import Coordinate, role_of
from ..errors import InputError
from ..support.arrays import Array
from ..support.keys import ITEM, KeyColumn, Verdict
from ..support.names import in_words
from ..support.steps import as_dates
from ..support.wording import quote

_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal")  # from `infer_dtype`
_CLOCK = re.compile(
    r"(?i:((elapsed|unix|start)[ _]?)?"
    r"(time|timestamp|date|datetime|year|day|seconds|epoch|zeit|datum)"
    r"([ _]?[(\[].*|_(m?s|sec|min|h|start))?)|ts?"
)
_END_TIME = re.compile(r"(?i)end[ _]?(time(stamp)?|date)|(time(stamp)?|date)[ _]?end")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_LOCAL_DATE = re.compile(r"\d{1,4}[./-]\d\d?[./-]\d{2,4}\b")
_UNIT = re.compile(r"(?i)[ _][(\[]?(c?m|ft|hpa|dbar)[)\]]?$")  # of a depth
_COUNTER = re.compile(
    r"(?i)(rec(ord)?|row|sample|obs|scan|seq(uence)?)[ _.]?(n[or]\.?|num(ber)?|id|#)?"
    r"|id|index|n[or]\.?|#|unnamed: 0"
)
# A column of numbers with such a name may say whose reading a row is.
_IDENTIFIER = re.compile(rf"(?i)(.*[ _])?id|u?subjid|pid|({ITEM}|room|zone|plot)(id|[ _]?n[or])?")
_CALENDAR = re.compile(
    r"(?i)(season|quarter|mon(th)?|week|(week)?day|hour|minute|time|clock)([ _]?name)?"
)
_MOSTLY = 0.9  # of the rows
_MOST_KEYS, _COMBINED = 3, 8  # so many of the first keys may name a series together
_MOST_STEPS_PER_READING, _ALWAYS_AFFORDABLE = 20, 10**6  # entries of the wide form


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
        if kind in "iufc" or (kind == "O" and infer_dtype(frame.iloc[:, at]) in _NUMERIC_KINDS)
    ]
    if not columns:
        raise InputError("the table has no column of numbers; convert some with to_numeric")
    return columns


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
        if assembled := _from_parts(frame, numeric, coordinate if column not in numeric else None):
            role, column, (coordinate, parts) = "time", None, assembled
            readings = [at for at in readings if at not in parts] or readings
        if role == "time":
            readings = [
                at for at in readings if not _END_TIME.fullmatch(str(frame.columns[at]))
            ] or readings
        else:
            _warn_of_unread_dates(frame, numeric)
        others = [at for at in readings if at != column] or readings
        if coordinate is None or role is None:
            return _long_form(frame, None, None, readings) or cls(None, coordinate, readings)

        is_steps, intervals = _are_steps(coordinate.values), np.diff(coordinate.values)
        # A number that is called a time, but is in no order, is a reading such as a duration.
        is_reading = column in numeric and intervals.min(initial=0) < 0 < intervals.max(initial=0)
        long = _long_form(frame, role, coordinate, others)
        if long and not (is_reading and is_steps and not long.rise_in_each_series):
            return long
        if column is None:  # one level of the index may be only a part of the time, such as a year
            return cls(role, coordinate if is_steps or frame.index.nlevels == 1 else None, others)
        # Dates that repeat all through a column belong to samples, and are no axis.
        if is_steps and not is_reading:
            return cls(role, coordinate, others)
        return cls(None, None, readings)

    @property
    def rise_in_each_series(self) -> bool:
        """Whether the rows of each series are in time order."""
        return not (pd.Series(self.steps).groupby(pd.Series(self.owners)).diff() < 0).any()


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
        role = (
            "time"
            if _CLOCK.fullmatch(name := str(values.name))
            else role_of(_UNIT.sub("", name), {})
        )
        if role in ("time", "depth") and values.dtype.kind in "iuf" and not values.hasnans:
            return role, Coordinate(floats(values), name), column
    # For a Series, or if the caller names the role. Sorting by a column shuffles row numbers.
    index = frame.index
    if index.dtype.kind == "f" or (index.dtype.kind in "iu" and index.is_monotonic_increasing):
        return None, Coordinate(floats(index)), None
    return None, None, None


def _from_parts(
    frame: Any, numeric: list[int], days: Coordinate | None
) -> tuple[Coordinate, list[int]] | None:
    """The times that a year, a month and so on make, or `days` and an hour; and those columns."""
    found = {str(frame.columns[at]).lower(): at for at in numeric}
    parts = {name: floats(frame.iloc[:, found[name]]) for name in _PARTS if name in found}
    if days is not None and days.values.dtype.kind == "M":
        if "hour" not in parts or _are_steps(days.values):
            return None
        parts |= {name: getattr(pd.DatetimeIndex(days.values), name) for name in _PARTS[:3]}
    if not {"year", "month"} <= parts.keys() or any(pd.isna(each).any() for each in parts.values()):
        return None
    dates = pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce")
    if dates.hasnans or not _are_steps(dates.to_numpy()):
        return None
    return Coordinate(dates.to_numpy()), [found[name] for name in _PARTS if name in found]


def _warn_of_unread_dates(frame: Any, numeric: list[int]) -> None:
    """Day and month could be in either order, which only the caller knows."""
    for _, values in _levels_and(frame, (at for at in range(frame.shape[1]) if at not in numeric)):
        if len(values) and _LOCAL_DATE.match(first := str(np.asarray(values, object)[0])):
            message = (
                f"dates such as {quote(first)} are not read, and the rows are taken as even steps; "
                "convert them with pandas.to_datetime"
            )
            warnings.warn(message, stacklevel=7)
            return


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
    """The rows as steps of several series, if columns or levels of the index say whose they are."""
    distinct, moments = np.unique(
        times.values if times else np.zeros(len(frame)), return_inverse=True
    )
    keys = _keys(frame, readings, times, moments)
    numbers = {name for name in frame.columns[readings] if not _IDENTIFIER.fullmatch(str(name))}
    is_shared = times and not _are_steps(times.values)
    names = _keys_of_shared_times(keys, numbers, moments) if is_shared else []
    if not names:
        # Several columns of readings that are in no order of time are samples, in any groups.
        is_log = times and (not is_shared or pd.Index(moments).is_monotonic_increasing)
        is_log = is_log or len(numbers) <= 1
        names = _keys_of_a_log(keys, numbers, frame.iloc[:, readings], times, bool(is_log))
    labels = {*names, *(keys.keys() - numbers)}
    readings = [at for at in readings if frame.columns[at] not in labels]
    if not (names and readings):
        return None
    owners, series = pd.MultiIndex.from_arrays([keys[name] for name in names]).factorize()
    if len(distinct) * len(series) > max(_MOST_STEPS_PER_READING * len(frame), _ALWAYS_AFFORDABLE):
        # Many subjects, each with times of its own: their first readings share a step, and so on.
        times, moments = None, pd.Series(moments).groupby(owners).rank("first").to_numpy(int)
    # A series that has a time twice gets two steps for it.
    repeats = pd.Series(owners).groupby([owners, moments]).cumcount().to_numpy()
    pairs, steps = np.unique(np.c_[moments, repeats], axis=0, return_inverse=True)
    coordinate = times and replace(times, values=distinct[pairs[:, 0]])
    titles = tuple(" ".join(map(str, each)) for each in series)
    return FrameRows(role, coordinate, readings, titles, steps.ravel(), owners)


def _keys(
    frame: Any, readings: list[int], times: Coordinate | None, moments: Array
) -> dict[Hashable, Any]:
    """By name, the texts of each level or column that sorts the rows into groups.

    Numbers must be whole, or make a grid with the times, as depths may.
    """
    keys: dict[Hashable, Any] = {}
    for level, (column, each) in enumerate(_levels_and(frame, range(frame.shape[1]))):
        key = f"level {level}" if each.name is None else each.name
        name, kind = str(key), each.dtype.kind
        is_time = kind in "Mm" or _CALENDAR.fullmatch(name) or (times and name == times.name)
        is_row_number = column is None and frame.index.names == [None] and kind in "iuf"
        if is_time or is_row_number or kind in "bc":
            continue
        is_reading = column in readings and not _IDENTIFIER.fullmatch(name)
        if is_reading and (not times or each.hasnans):
            continue
        if is_reading and (floats(each) % 1).any() and not _is_grid(moments, each.nunique()):
            continue
        texts = pd.Series(np.asarray(each, object)).map(str, na_action="ignore")
        if 1 < texts.nunique() < len(frame):
            # Two spellings are one name, unless they have readings at the same time.
            spelt = texts.groupby(texts.str.strip().str.casefold()).transform("first")
            is_same = not times or _distinct(moments, spelt) == _distinct(moments, texts)
            keys[key] = (spelt if is_same else texts).fillna("unnamed")
    return dict(sorted(keys.items(), key=lambda key: key[0] in frame.columns[readings]))


def _keys_of_shared_times(
    keys: dict[Hashable, Any], numbers: set[Hashable], moments: Array
) -> list[Hashable]:
    """The fewest `keys` that tell apart the rows of each time. `numbers` may do so by chance."""
    codes = {name: texts.factorize()[0] for name, texts in keys.items()}
    keys = {name: each for name, each in codes.items() if 2 * each.max() < len(moments)}
    for count in range(1, _MOST_KEYS + 1):
        for names in combinations(list(keys)[: _COMBINED if count > 1 else None], count):
            own = [codes[name] for name in names]
            is_distinct = _distinct(moments, *own) >= _MOSTLY * len(moments)
            if is_distinct and (numbers.isdisjoint(names) or _is_grid(moments, _distinct(*own))):
                return list(names)
    return []


def _keys_of_a_log(
    keys: dict[Hashable, Any],
    numbers: set[Hashable],
    table: Any,
    times: Coordinate | None,
    is_log: bool,
) -> list[Hashable]:
    """Those `keys` that split a `table` of readings, if it `is_log`. Warns of doubtful ones."""
    names: list[Hashable] = []
    when = times.values if times and not pd.isna(times.values).any() else np.arange(len(table))
    items, table = np.zeros(len(table), np.intp), table.select_dtypes(exclude="complex")
    for name, texts in list(keys.items())[: len(keys.keys() - numbers) + _COMBINED]:
        codes = (texts.astype(float) if name in numbers else texts).factorize(sort=True)[0]
        finer = np.unique(items * len(codes) + codes, return_inverse=True)[1]
        key = KeyColumn(in_words(str(name)), codes, name in numbers, trusts_name=True)
        others = table.drop(columns=[name, *names, *(keys.keys() - numbers)], errors="ignore")
        if times or is_log:
            verdict = key.judge(when, floats(others), items, finer)
        else:
            verdict = Verdict.KEY if key.groups_readings(floats(others)) else Verdict.NO_KEY
        if verdict is Verdict.KEY and is_log:
            names, items = [*names, name], finer
        elif verdict is not Verdict.NO_KEY:
            cure = "solve each by itself" if times else "give the table a column named 'time'"
            cure = cure if key.is_named else "rename the column to 'sensor'"
            found = f"rows with different values of {quote(str(name))} are taken as one series"
            warnings.warn(f"{found}; to separate them, {cure}", stacklevel=8)
    return names


def _distinct(*columns: Any) -> int:
    """The number of different rows."""
    return int(np.count_nonzero(~pd.DataFrame(dict(enumerate(columns))).duplicated()))


def _is_grid(moments: Array, series: int) -> bool:
    """Whether so many series have rows at over half of the times."""
    return bool((moments.max(initial=0) + 1) * series < 2 * len(moments))
