"""Find the columns that state when each row was measured, and those that only restate it."""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ...options import NO_COLUMN, DateOrder, TableOptions
from .cells import CellKind
from .dates import YEARS, pattern_of
from .header import FEWEST_HEADER_TIMES
from .numbers import ParsedNumbers
from .records import CellTable
from .timestamps import (
    DECIMAL_FIELDS,
    HH_MM,
    HHMM,
    HHMMSS,
    INVALID,
    SHORT_DATE,
    TimeIndex,
    TimestampColumn,
    describe_bad_time,
    parse_times,
)

# The columns of a timestamp, each with the one field that it holds, or `None` for several.
_TimeFields: TypeAlias = dict[int, str | None]

# Column names, as patterns for `CellTable.is_named`.
_CLOCK_NAME = r"(start )?time|hour|(uhr)?zeit|heure|h?ora|utc|clock"
_DAY_OF_YEAR_NAME = r"doy|day ?of ?year|[yj]day|ddd|julian ?day"
_FIELD_NAMES = {
    "year": r"year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o|anno",
    "month": r"month|mon|mo|mm|monat|mois|mese?",
    "day": r"day|dd|dy|tag|jour|d[íi]a|giorno",
    "day of year": rf"{_DAY_OF_YEAR_NAME}|day|jd|julian",
    "hour": rf"{_CLOCK_NAME}|hr|hh|stunde|hour ending|dec(imal)? ?hour",
    HH_MM: rf"{_CLOCK_NAME}|hh mm",
    HHMM: rf"{_CLOCK_NAME}|gmt|[ecmp]st|hhmm|hr ?mi?n|hour ?min(ute)?",
    HHMMSS: rf"{_CLOCK_NAME}|hhmmss",
    "minute": r"minute|min|mn|mi|mm",
    "second": r"second|sec|ss",
}
_FIELD_SUFFIX = r"( (utc|gmt|local|[a-z]{1,2}[sd]t|rtm|start|h|hhmm(ss)?))?"
_TIME_NAME = (
    r"((unix|epoch|elapsed|utc|local|decimal|mess|start) ?)?"
    r"(time ?(stamp|step)?|date ?(time)?|epoch|unix|zeit(stempel|punkt)?|datum|fecha"
    r"|yyyymm(dd)?(hh)?(mm)?(ss)?)"
    r"( (s|ms|us|ns|sec|seconds|min|h|hours|d|days|utc|unix|epoch|start|end))?|decimal year"
)
_DATE_NAME = rf"{_TIME_NAME}|(.* )?(date|datum|time ?stamp)( .*)?"
_SHORT_DATE_NAME = r"(.* )?(date( ?time)?|datum|(time ?)?stamp|yymmdd\w*|ddmmyy|yyyyddd)( .*)?"
# These name a time in some tables and a reading in others.
POSSIBLE_TIME_NAME = (
    r"t|t (s|ms|min|h)|ts( .*)?|step|tick|period|year|yr|jahr|month|week|day|doy|hour|minute|second"
    r"|seconds|millis|elapsed( s)?|frame|m?jd|.*time ?stamp.*|.*epoch.*|time .*|.* time"
    r"|utc|gmt|days|weeks|(visit|study) (day|week|month)"
)
_BOUND = r"(start|begin|end|ende|stop|from|to|until|von|bis)"
_STAMP = r"(t|ts|time|date|date ?time|time ?stamp|epoch|hour|zeit|datum)"
# Beside the times, these are never readings.
_SECOND_TIME_NAME = (
    rf"{_BOUND} ?(?!t\b){_STAMP}( .*)?|(.* )?(?!t ){_STAMP} ?{_BOUND}( .*)?"
    r"|doy|day of year|hour|hhmm|time ?stamp"
)

_FIELD_RANGES = {
    "year": YEARS,
    "month": (1, 12),
    "day": (1, 31),
    "day of year": (1, 367),
    "hour": (0, 24),
    HH_MM: (0, 24),
    HHMM: (0, 2400),
    HHMMSS: (0, 240000),
    "minute": (0, 59),
    "second": (0, 59),
    INVALID: (0, 0),
}
_CLOCKS = (HH_MM, "hour", HHMM, HHMMSS)
_NEXT_FIELDS = {
    "year": ("month", "day of year"),
    "month": ("day",),
    "day": _CLOCKS,
    "day of year": _CLOCKS,
    "hour": ("minute",),
    HHMM: ("second",),
    "minute": ("second",),
}
# Leading zeros show that 0010 is no hour, and that 001000 is not 10:00.
_FIELD_SYNTAX = {
    "hour": r"\d\d?([.,]\d+)?",
    HH_MM: r"\d\d?[.,][0-5]\d",
    HHMM: r"\d{1,4}([.,]0+)?",
    HHMMSS: r"\d\d?([0-5]\d){0,2}",
}
_QUARTER_HOURS = ("00", "25", "50")
_COMPACT_DATE = re.compile(r"\d{6,8}|\d{10}|\d{12}|\d{14}|\d\d\.\d{4}")
_MONTH_AND_TWO_DIGITS = re.compile(r"\D+\d\d|\d\d\D+")

_NEARLY_ALL = 0.9  # the share of a numeric column's cells that must be times
_LEAST_FULL_DATE = 1e7  # as a number such as 20240131
_FEWEST_UNNAMED_TIMES = 4  # distinct ones, for numbers to be times by their values alone


def find_times(table: CellTable, numbers: ParsedNumbers, options: TableOptions) -> TimeIndex | None:
    """The times in the columns that the user names, or else in those that evidently hold times."""
    order = options.date_order
    if options.time_column is None:
        if (fields := _timestamp_fields(table, numbers)) and not _is_false_match(table, fields):
            return parse_timestamps(table, fields, order)
        return _times_by_name(table, numbers)
    if options.time_column.casefold() == NO_COLUMN:
        return None
    columns = table.find_columns(options.time_column, "time_column")
    if len(columns) > 1 or table.column_kinds[columns[0]] != CellKind.NUMBER:
        return parse_timestamps(table, _listed_fields(table, numbers, columns), order)
    if _are_compact_dates(table.texts(columns[0])):
        return parse_timestamps(table, {columns[0]: None}, order)
    if _holds_short_dates(table, columns[0]):
        return parse_timestamps(table, {columns[0]: SHORT_DATE}, order)
    return numeric_times(table, numbers, columns[0])


def parse_timestamps(table: CellTable, fields: _TimeFields, order: DateOrder | None) -> TimeIndex:
    timestamps = tuple(TimestampColumn.of(table.texts(at), field) for at, field in fields.items())

    def cite(row: int) -> str:
        text = " ".join(each.text(row) for each in timestamps).strip()
        return f"{repr(text) if text else 'the gap'} in line {table.line(row)}"

    return parse_times(tuple(fields), timestamps, order, cite)


def _timestamp_fields(table: CellTable, numbers: ParsedNumbers) -> _TimeFields:
    """Find the columns of dates, of clock times, and of single fields such as the year."""
    clocks = list(filter(table.is_mostly_filled, table.columns_of(CellKind.CLOCK)))
    dates = list(filter(table.is_mostly_filled, table.columns_of(CellKind.DATE)))
    # Skip dates that vary little, such as the day on which a sensor was installed.
    distinct = {column: len(np.unique(table.codes[:, column])) for column in dates}
    dates = [column for column in dates if 2 * distinct[column] >= max(distinct.values())]
    if not dates:
        dates = [at for at in table.columns_of(CellKind.NUMBER) if holds_dates(table, numbers, at)]
        dates.sort(key=lambda at: not table.is_named(at, _DATE_NAME))
    fields: _TimeFields = dict.fromkeys(dates[:1])
    if not dates:
        dates = [at for at in table.columns_of(CellKind.NUMBER) if _holds_short_dates(table, at)]
        fields = dict.fromkeys(dates[:1], SHORT_DATE)
    if not dates:
        # Without a year, a mere "day" may be that of the month.
        has_days = any(
            table.is_named(at, _DAY_OF_YEAR_NAME)
            or (table.is_named(at, "day") and not _holds_field(table, numbers, at, "day"))
            for at in range(table.width)
        )
        found = _with_finer_fields(table, numbers, {}, "year", *["day of year"] * has_days)
        return (found if len(found) > 1 else {}) | dict.fromkeys(clocks[:1])
    timestamps = TimestampColumn.of(table.texts(dates[0]), fields[dates[0]])
    hours = timestamps.fields("dmy").get("hour", np.zeros(1))
    if np.nan_to_num(hours).any():
        return fields
    is_repeated = len(timestamps.distinct) < table.height
    if clocks and (is_repeated or abs(clocks[0] - dates[0]) == 1):
        return fields | {clocks[0]: None}
    if is_repeated:
        return _with_finer_fields(table, numbers, fields, *_NEXT_FIELDS["day"])
    return fields


def _with_finer_fields(
    table: CellTable, numbers: ParsedNumbers, found: _TimeFields, *wanted: str
) -> _TimeFields:
    """Add a column that holds one of the `wanted` fields, and then columns of ever finer ones."""
    for field in wanted:
        for at in _candidates(table, numbers, found, field):
            if at < table.width and at not in found and _holds_field(table, numbers, at, field):
                has_fractions = field in DECIMAL_FIELDS and not numbers.are_integers(at)
                finer = () if has_fractions else _NEXT_FIELDS.get(field, ())
                return _with_finer_fields(table, numbers, found | {at: field}, *finer)
    return found


def _candidates(
    table: CellTable, numbers: ParsedNumbers, found: _TimeFields, field: str
) -> list[int]:
    """The columns that may hold a field: by their names, or else by following the last field."""
    following = max(found, default=-1) + 1
    if not found and table.names is None:  # older loggers start each row with a constant
        return [0, 1] if np.ptp(table.codes[:, 0]) == 0 else [0]
    named = [at for at in range(table.width) if _is_named_for(table, at, field)]
    if found and not pd.DataFrame(table.codes[:, list(found)]).duplicated().any():
        # The times are complete, so a "time" of 12.5 or 9000 is a reading.
        return list(filter(numbers.are_integers, named)) if field != HHMMSS else []
    if found and _divides_day(numbers, following, field):
        return [*named, following]
    if field == "hour":  # other fractions under the name "time" may be a runner's
        named = [at for at in named if numbers.are_integers(at) or not table.is_named(at, "time")]
    if table.names is not None:
        return named
    is_day_of_year = field == "month" and _divides_day(numbers, following + 1, HHMM)
    is_whole = following < table.width and (field == "month" or numbers.are_integers(following))
    return [following] if is_whole and not is_day_of_year and field != HHMMSS else []


def _listed_fields(table: CellTable, numbers: ParsedNumbers, columns: list[int]) -> _TimeFields:
    """The field in each of the columns that the user lists, from the year down."""
    fields: _TimeFields = {}
    wanted: tuple[str, ...] = ("year", "day of year")
    for at in columns:
        held = [each for each in wanted if _holds_field(table, numbers, at, each)]
        named = [each for each in held if _is_named_for(table, at, each)]
        fields[at] = next(iter(named or held), None)
        wanted = _NEXT_FIELDS.get(fields[at] or "day", ())
        if _holds_short_dates(table, at):
            fields[at] = SHORT_DATE
    return fields


def _is_named_for(table: CellTable, column: int, field: str) -> bool:
    return table.is_named(column, f"({_FIELD_NAMES[field]}){_FIELD_SUFFIX}")


def _holds_field(table: CellTable, numbers: ParsedNumbers, column: int, field: str) -> bool:
    texts = TimestampColumn.of(table.texts(column), field)
    if field == "month" and table.column_kinds[column] == CellKind.TEXT:
        return bool(np.isnan(texts.fields("dmy")[INVALID]).all())
    if not all(re.fullmatch(_FIELD_SYNTAX.get(field, ".*"), text) for text in texts.distinct):
        return False
    if field == HH_MM and all(text.endswith(_QUARTER_HOURS) for text in texts.distinct):
        return False  # 9.50 is then half past nine
    low, high = _FIELD_RANGES[field]
    values = numbers.values[:, column]
    is_short_year = field == "year" and table.is_named(column, "yy")
    return (field in (*DECIMAL_FIELDS, HH_MM) or numbers.are_integers(column)) and (
        is_short_year or low <= values.min() <= values.max() <= high
    )


def _divides_day(numbers: ParsedNumbers, column: int, field: str) -> bool:
    """Whether a column, as decimal hours or as HHMM, has times that divide the day evenly.

    Whole hours do not count, since they may as well number 24 sensors.
    """
    is_there = column < numbers.values.shape[1]
    if not is_there or field != (HHMM if numbers.are_integers(column) else "hour"):
        return False
    hours = numbers.values[:, column]
    if field == HHMM:
        hours = hours // 100 + hours % 100 / 60
    if not ((hours >= 0) & (hours <= 24)).all():
        return False
    distinct = np.unique(hours % 24)
    steps = np.diff(distinct, append=distinct[0] + 24)
    return len(distinct) >= _FEWEST_UNNAMED_TIMES and bool(np.ptp(steps) < steps.min() / 4)


def _is_false_match(table: CellTable, fields: _TimeFields) -> bool:
    """Detect durations such as 25:00, and days such as Jan-05 that parse as a month and year."""
    if len(fields) > 1:
        return False
    ((column, field),) = fields.items()
    timestamps = TimestampColumn.of(table.texts(column), field)
    values = timestamps.fields("dmy")
    if "year" not in values:
        return bool((values["hour"] > _FIELD_RANGES["hour"][1]).any())
    if not all(map(_MONTH_AND_TWO_DIGITS.fullmatch, timestamps.distinct)):
        return False
    months = pd.Index(12 * values["year"] + values["month"]).unique()
    return not (months.is_monotonic_increasing or months.is_monotonic_decreasing)


def holds_dates(table: CellTable, numbers: ParsedNumbers, column: int) -> bool:
    """Whether a column of numbers such as 20240131 holds dates. Six digits need a name for it."""
    values = numbers.values[:, column]
    is_likely = table.is_named(column, _DATE_NAME) or (column == 0 and not table.name(column))
    is_likely |= len(np.unique(values[values >= _LEAST_FULL_DATE])) >= _FEWEST_UNNAMED_TIMES
    return is_likely and _are_compact_dates(table.texts(column))


def _holds_short_dates(table: CellTable, column: int) -> bool:
    """Whether it holds dates such as 240131. Unix times may look alike, but not for long."""
    if not table.is_named(column, _SHORT_DATE_NAME) or _are_compact_dates(table.texts(column)):
        return False
    return _are_compact_dates(table.texts(column), SHORT_DATE, share=1)


def _are_compact_dates(texts: Array, field: str | None = None, share: float = _NEARLY_ALL) -> bool:
    """A few may be invalid, so that those are refused and the rest not taken for plain numbers."""
    timestamps = TimestampColumn.of(texts, field)
    is_compact = np.array([bool(_COMPACT_DATE.fullmatch(text)) for text in timestamps.distinct])
    if is_compact.mean() < share:
        return False
    for order in ("ymd", "dmy", "mdy"):
        is_valid = is_compact[timestamps.codes]
        for name, values in timestamps.fields(order).items():
            low, high = _FIELD_RANGES.get(name, (-np.inf, np.inf))
            is_valid &= ~((values < low) | (values > high))
        if is_valid.mean() >= share:
            return True
    return False


def times_in_header(
    table: CellTable, columns: list[int], order: DateOrder | None
) -> TimeIndex | None:
    """The dates or years that name most of these columns, if the table is transposed."""
    names = np.array([table.name(column) for column in columns], object)
    # Bare digits do not count as a date, since they may as well number a station.
    is_date = np.array(
        [not name.isdecimal() and "year" in (pattern_of(name, "dmy") or {}) for name in names], bool
    )
    years = pd.to_numeric(pd.Series(names), errors="coerce").to_numpy(float)
    is_year = (years >= YEARS[0]) & (years <= YEARS[1]) & (years == np.floor(years))
    found = is_date if is_date.any() else is_year
    if found.sum() < max(FEWEST_HEADER_TIMES, len(columns) / 2):
        return None
    chosen, texts = tuple(np.array(columns)[found].tolist()), names[found]
    if found is is_year:
        return TimeIndex(chosen, years[found])
    return parse_times(chosen, (TimestampColumn.of(texts),), order, lambda at: repr(texts[at]))


def _times_by_name(table: CellTable, numbers: ParsedNumbers) -> TimeIndex | None:
    """A numeric column whose name can only mean a time."""
    numeric = table.columns_of(CellKind.NUMBER)
    for column in numeric if len(numeric) > 1 else ():
        is_filled = np.isfinite(numbers.values[:, column]).mean() >= _NEARLY_ALL
        if table.is_named(column, _TIME_NAME) and is_filled:
            return numeric_times(table, numbers, column)
    return None


def numeric_times(table: CellTable, numbers: ParsedNumbers, column: int) -> TimeIndex:
    """Times that are plain numbers, such as years, seconds or counts."""
    values = numbers.values[:, column]
    if (invalid := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(describe_bad_time(table.cite(invalid[0], column)))
    return TimeIndex((column,), values)


def restates_time(table: CellTable, numbers: ParsedNumbers, times: TimeIndex, column: int) -> bool:
    """Whether a numeric column holds a further time, such as the end of each row's interval."""
    if table.is_named(column, _SECOND_TIME_NAME) or holds_dates(table, numbers, column):
        return True
    values = numbers.values[:, column]
    known = np.isfinite(values)
    names = rf"{_TIME_NAME}|{_BOUND}|t {_BOUND}|{_BOUND} t|(?!t$)({POSSIBLE_TIME_NAME})"
    if not table.is_named(column, names) or known.sum() < _FEWEST_UNNAMED_TIMES:
        return False
    # A running time or a meter's "end" may be a reading, so the values must keep step as well.
    ticks = (times.values - times.values[0]).astype(float)[known]
    if not np.ptp(ticks) or not np.ptp(values[known]):
        return False
    line = np.polynomial.Polynomial.fit(ticks, values[known], 1)(ticks)
    return bool(np.abs(values[known] - line).max() < np.ptp(line) / len(np.unique(ticks)) / 2)
