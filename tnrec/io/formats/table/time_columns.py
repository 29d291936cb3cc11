"""Find the columns that say when each row was measured."""

import re

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ...options import NO_COLUMN, DateOrder, TableOptions
from .calendar_words import YEARS
from .cells import Kind
from .dates import pattern_of
from .grid import Grid
from .names import TIME_PARTS, is_time_name, plain
from .numbers import Numbers
from .stamps import HOUR_AND_MINUTE, Stamps
from .times import Times, read_times

FEWEST_ACROSS = 3  # times in a header

_RANGES = {"year": YEARS, "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
_RANGES |= {"second": (0, 59), "day of year": (1, 366), HOUR_AND_MINUTE: (0, 2400)}
_AFTER = {
    "year": ("month", "day of year"),
    "month": ("day",),
    "day": ("hour", HOUR_AND_MINUTE),
    "day of year": ("hour", HOUR_AND_MINUTE),
    "hour": ("minute",),
    "minute": ("second",),
}
_DATE_AS_NUMBER = re.compile(r"\d{6}|\d{8}|\d{10}|\d{12}|\d{14}|\d\d\.\d{4}")
_MONTH_AND_TWO_DIGITS = re.compile(r"\D+\d\d|\d\d\D+")
_MOSTLY = 0.9  # of the cells are filled, in a column of numbers that is taken for times


def find_times(grid: Grid, numbers: Numbers, options: TableOptions) -> Times | None:
    """The times in the columns that the user names, or else in those that look the part."""
    if options.time_column is None:
        if (parts := _dates(grid, numbers)) and not _only_look_like_times(grid, parts):
            return _read(grid, parts, options.date_order)
        return _numeric(grid, numbers)
    if options.time_column.casefold() == NO_COLUMN:
        return None
    columns = grid.called(options.time_column, "time_column")
    if len(columns) == 1 and grid.column_kinds[columns[0]] == Kind.NUMBER:
        return _dates_as_numbers(grid, columns[0], options.date_order) or in_numbers(
            grid, numbers, columns[0]
        )
    return _read(grid, _parts_in_order(grid, numbers, columns), options.date_order)


def times_in_header(grid: Grid, columns: list[int], order: DateOrder | None) -> Times | None:
    """The times that name some of these columns, in a table that has a row for each item."""
    names = np.array([grid.name(column) for column in columns], object)
    is_date = np.array([_is_written_as_date(name) for name in names], bool)
    years = pd.to_numeric(pd.Series(names), errors="coerce").to_numpy(float)
    is_year = (years >= YEARS[0]) & (years <= YEARS[1]) & (years == np.floor(years))
    found = is_date if is_date.any() else is_year
    if found.sum() < max(FEWEST_ACROSS, len(columns) / 2):
        return None
    chosen, texts = tuple(np.array(columns)[found].tolist()), names[found]
    if found is is_year:
        return Times(chosen, years[found])
    return read_times(chosen, (Stamps.of(texts),), order, lambda at: repr(texts[at]))


def _is_written_as_date(name: str) -> bool:
    """Bare digits do not count, since they may as well number a station."""
    return not name.isdecimal() and "year" in (pattern_of(name, "dmy") or {})


def in_numbers(grid: Grid, numbers: Numbers, column: int) -> Times:
    """Times that are plain numbers: years, seconds or counts."""
    values = numbers.values[:, column]
    if (unread := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"{grid.cite(unread[0], column)} is no time; correct it or remove the line, or pass "
            "`time_column='none'` to take the rows as they come"
        )
    return Times((column,), values)


def _read(grid: Grid, parts: dict[int, str | None], order: DateOrder | None) -> Times:
    stamps = tuple(Stamps.of(grid.texts(column), part) for column, part in parts.items())

    def cite(row: int) -> str:
        text = " ".join(each.distinct[each.places[row]] for each in stamps).strip()
        return f"{text!r} in line {grid.line(row)}" if text else f"the gap in line {grid.line(row)}"

    return read_times(tuple(parts), stamps, order, cite)


def _dates(grid: Grid, numbers: Numbers) -> dict[int, str | None]:
    """The columns of dates, clocks and parts such as the year, with the part that each holds."""
    clocks = list(filter(grid.is_mostly_filled, grid.columns_of(Kind.CLOCK)))
    dates = list(filter(grid.is_mostly_filled, grid.columns_of(Kind.DATE)))
    # The day on which a sensor was installed is a date too.
    distinct = {column: len(np.unique(grid.codes[:, column])) for column in dates}
    dates = [column for column in dates if 2 * distinct[column] >= max(distinct.values())]
    dates = dates or [each for each in grid.columns_of(Kind.NUMBER) if _is_date_number(grid, each)]
    if not dates:
        found = _parts(grid, numbers, {}, "year")
        return (found if len(found) > 1 else {}) | dict.fromkeys(clocks[:1])
    parts: dict[int, str | None] = {dates[0]: None}
    stamps = Stamps.of(grid.texts(dates[0]))
    hours = stamps.fields("dmy").get("hour", np.zeros(1))
    if np.nan_to_num(hours).any():
        return parts
    is_repeated = len(stamps.distinct) < grid.height
    if clocks and (is_repeated or abs(clocks[0] - dates[0]) == 1):
        return parts | {clocks[0]: None}
    return _parts(grid, numbers, parts, *_AFTER["day"]) if is_repeated else parts


def _only_look_like_times(grid: Grid, parts: dict[int, str | None]) -> bool:
    """Durations such as 25:00 look like clocks, and days such as Jan-05 like months of a year."""
    if len(parts) > 1:
        return False
    stamps = Stamps.of(grid.texts(next(iter(parts))))
    fields = stamps.fields("dmy")
    if "year" not in fields:
        return bool((fields["hour"] > _RANGES["hour"][1]).any())
    if not all(map(_MONTH_AND_TWO_DIGITS.fullmatch, stamps.distinct)):
        return False
    months = pd.Index(12 * fields["year"] + fields["month"]).unique()
    return not (months.is_monotonic_increasing or months.is_monotonic_decreasing)


def _parts(
    grid: Grid, numbers: Numbers, found: dict[int, str | None], *wanted: str
) -> dict[int, str | None]:
    """Add columns such as year, month and day: by name, or from the left without a header."""
    for part in wanted:
        if grid.names is None:
            is_settled = found and not pd.DataFrame(grid.codes[:, list(found)]).duplicated().any()
            candidates = [] if is_settled else [max(found, default=-1) + 1]
        else:
            names = TIME_PARTS[part]
            candidates = [each for each in range(grid.width) if plain(grid.name(each)) in names]
        for column in candidates:
            if column < grid.width and column not in found and _holds(grid, numbers, column, part):
                return _parts(grid, numbers, found | {column: part}, *_AFTER.get(part, ()))
    return found


def _parts_in_order(grid: Grid, numbers: Numbers, columns: list[int]) -> dict[int, str | None]:
    """What each of the columns that the user lists, from the year down, holds."""
    parts: dict[int, str | None] = {}
    wanted: tuple[str, ...] = ("year",)
    for column in columns:
        parts[column] = next((each for each in wanted if _holds(grid, numbers, column, each)), None)
        wanted = _AFTER.get(parts[column] or "day", ())
    return parts


def _holds(grid: Grid, numbers: Numbers, column: int, part: str) -> bool:
    if part == "month" and grid.column_kinds[column] == Kind.WORD:
        return bool(np.isnan(Stamps.of(grid.texts(column), part).fields("dmy")["unread"]).all())
    low, high = _RANGES[part]
    values = numbers.values[:, column]
    is_short_year = part == "year" and plain(grid.name(column)) == "yy"
    return numbers.is_whole(column) and (
        is_short_year or low <= values.min() <= values.max() <= high
    )


def _is_date_number(grid: Grid, column: int) -> bool:
    """Whether a column of numbers such as 20240131 holds dates."""
    is_likely = is_time_name(grid.name(column)) or (column == 0 and not grid.name(column))
    return is_likely and _are_dates(grid.texts(column))


def _are_dates(texts: Array) -> bool:
    stamps = Stamps.of(texts)
    if not all(map(_DATE_AS_NUMBER.fullmatch, stamps.distinct)):
        return False
    orders: tuple[DateOrder, ...] = ("ymd", "dmy", "mdy")
    return any(
        all(
            ((values >= _RANGES[name][0]) & (values <= _RANGES[name][1])).all()
            for name, values in stamps.fields(order).items()
            if name in _RANGES
        )
        for order in orders
    )


def _dates_as_numbers(grid: Grid, column: int, order: DateOrder | None) -> Times | None:
    return _read(grid, {column: None}, order) if _are_dates(grid.texts(column)) else None


def _numeric(grid: Grid, numbers: Numbers) -> Times | None:
    """A column of numbers that is named like a time."""
    for column in grid.columns_of(Kind.NUMBER):
        is_filled = np.isfinite(numbers.values[:, column]).mean() >= _MOSTLY
        if is_time_name(grid.name(column)) and is_filled and len(grid.columns_of(Kind.NUMBER)) > 1:
            return in_numbers(grid, numbers, column)
    return None
