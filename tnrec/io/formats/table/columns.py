"""Give each column its role: time, item key or readings. Any other column passes through.

A *wide* table has a column for each series. A *long* table has a row for each time and item, with
key columns that name the item. A *transposed* table has its times in the header.
"""

import re
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import on_common_steps, steps_of
from ...options import NO_COLUMN, DateOrder, TableOptions
from .cells import EXACT_DIGITS, POINT, CellKind
from .dates import YEARS, pattern_of
from .header import FEWEST_HEADER_TIMES
from .numbers import ParsedNumbers
from .records import CellTable
from .timestamps import HHMM, INVALID, TimeIndex, TimestampColumn, describe_bad_time, parse_times

# The columns of a timestamp, each with the one field that it holds, or `None` for several.
_TimeFields: TypeAlias = dict[int, str | None]

# Column names, as `_normalised` gives them.
_FIELD_NAMES = {
    "year": ("year", "yr", "yyyy", "yy", "jahr", "année", "annee", "año", "ano", "anno"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mese"),
    "day": ("day", "dd", "dy", "tag", "jour", "día", "dia", "giorno"),
    "day of year": ("doy", "day of year", "dayofyear", "yday", "jday"),
    "hour": ("hour", "hr", "hh", "time", "stunde", "heure", "hora", "ora", "hour ending"),
    HHMM: ("hhmm", "time", "hour", "hrmn", "zeit", "uhrzeit"),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "second": ("second", "sec", "ss"),
}
_TIME_NAME = re.compile(
    r"((unix|epoch|elapsed|utc|local|decimal|mess) ?)?"
    r"(time ?(stamp|step)?|date ?(time)?|epoch|unix|zeit(stempel|punkt)?|datum|fecha"
    r"|yyyymm(dd)?(hh)?)"
    r"( (s|ms|us|ns|sec|seconds|min|h|hours|d|days|utc|unix|epoch|start|end))?|decimal year"
)
# These name a time in some tables and a reading in others.
_POSSIBLE_TIME_NAME = re.compile(
    r"t|t (s|ms|min|h)|ts( .*)?|step|tick|period|year|yr|jahr|month|week|day|doy|hour|minute|second"
    r"|seconds|millis|elapsed( s)?|frame|m?jd|.*time ?stamp.*|.*epoch.*|time .*|.* time"
)
_IDENTIFIER_NAME = re.compile(
    r"(.* )?(id|ids|uid|uuid|code)|id .*|(station|sensor|site|device|record|row)(id| no| nr)"
    r"|(station|sensor|site) number|index|idx|unnamed 0|zip|zipcode|postcode|plz"
    r"|serial( number| no| nr)?"
)
# These name labels, provided that the column holds few distinct values, all integers.
_POSSIBLE_LABEL_NAME = re.compile(
    r"station|sensor|site|device|item|location|channel|node|meter|logger"
    r"|(.* )?(nr|number)|row|record|year|month|day|hour|minute|weekday|week|quarter"
)
_POSITION_NAME = re.compile(r"lat|latitude|lon|long|lng|longitude")

_FIELD_RANGES = {
    "year": YEARS,
    "month": (1, 12),
    "day": (1, 31),
    "day of year": (1, 366),
    "hour": (0, 24),
    HHMM: (0, 2400),
    "minute": (0, 59),
    "second": (0, 59),
}
_NEXT_FIELDS = {
    "year": ("month", "day of year"),
    "month": ("day",),
    "day": ("hour", HHMM),
    "day of year": ("hour", HHMM),
    "hour": ("minute",),
    "minute": ("second",),
}
_COMPACT_DATE = re.compile(r"\d{6}|\d{8}|\d{10}|\d{12}|\d{14}|\d\d\.\d{4}")
_MONTH_AND_TWO_DIGITS = re.compile(r"\D+\d\d|\d\d\D+")

_LEAST_FILLED_TIMES = 0.9  # the share of filled cells in a numeric column that is taken for times
_LEAST_SHARED_TIMES = 0.25  # the share of a long table's rows that repeat an earlier time
_MOST_DUPLICATES = 0.05  # the share of rows that may repeat a time and item; reported later
_LEAST_DENSITY = 0.5  # the share of the steps, or of the pairs of time and item, that have a row
_MOST_KEYS_TRIED = 8
_FEWEST_REGULAR_ROWS = 10  # for regular steps in a column to be no coincidence
_LEAST_UNIX_TIME = 1e8  # seconds


@dataclass(frozen=True)
class ColumnRoles:
    """The roles of a table's columns.

    Attributes
    ----------
    keys
        The columns that name each row's item. A wide table has none.
    values
        The columns of readings.
    is_transposed
        Whether the times are in the header, so that each row is an item.
    """

    times: TimeIndex | None
    keys: tuple[int, ...]
    values: list[int]
    is_transposed: bool = False

    @property
    def time_columns(self) -> tuple[int, ...]:
        return self.times.columns if self.times else ()

    def others(self, width: int) -> list[int]:
        """The columns that pass through."""
        used = {*self.time_columns, *self.keys, *self.values}
        return [column for column in range(width) if column not in used]


def assign_roles(table: CellTable, numbers: ParsedNumbers, options: TableOptions) -> ColumnRoles:
    """Follow the options, and infer what they leave open."""
    named = options.value_columns
    chosen = [] if named is None else table.find_columns(named, "value_columns")
    numeric = table.columns_of(CellKind.NUMBER, CellKind.EMPTY)
    times = _find_times(table, numbers, options)
    if times is None and options.time_column is None:
        if options.item_column is None and (
            in_header := _times_in_header(table, chosen or numeric, options.date_order)
        ):
            keys = tuple(table.columns_of(CellKind.TEXT)[:1])
            return ColumnRoles(in_header, keys, list(in_header.columns), is_transposed=True)
        times = _times_by_behaviour(table, numbers, options, chosen)
    keys = _find_keys(table, numbers, times, options, chosen)
    taken = {*(times.columns if times else ()), *keys}
    if clash := [column for column in chosen if column in taken]:
        raise InputError(
            f"`value_columns` names {table.labels(clash)}, which says when or of what a row is; "
            "leave it out, or set `time_column` or `item_column`"
        )
    items = item_codes(table, keys)
    free = [each for each in numeric if each not in taken]
    free = [each for each in free if not _is_named(table, each, _IDENTIFIER_NAME)]
    values = chosen or [
        column
        for column in free
        if not _holds_numeric_labels(table, numbers, column)
        and not _is_constant_per_item(table, numbers, column, items)
    ]
    values = values or free  # if all numbers look like labels, they are the readings after all
    if not (table.kinds[:, values] == CellKind.NUMBER).any():
        raise InputError(
            "it has no column of readings, only times, text and identifiers; name the columns of "
            "numbers with `value_columns`"
        )
    return ColumnRoles(times, keys, sorted(values))


def item_codes(table: CellTable, keys: tuple[int, ...]) -> Array:
    """The index of each row's item. Items are sorted by name, whatever the order of the rows."""
    items = np.zeros(table.height, np.intp)
    for column in keys:
        codes, names = pd.factorize(table.texts(column), sort=True)
        items = np.unique(items * len(names) + codes, return_inverse=True)[1]
    return items


def synchronised(times: Array, items: Array) -> Array:
    """The times of a long table, rounded to common steps if its items' clocks differ."""
    if not items.any() or _density(times, items) > 1 - _LEAST_SHARED_TIMES:
        return times
    rounded = on_common_steps(times, items)
    is_better = rounded is not None and len(np.unique(rounded)) < len(np.unique(times))
    return rounded if rounded is not None and is_better else times


def _is_named(table: CellTable, column: int, names: re.Pattern[str]) -> bool:
    return bool(names.fullmatch(_normalised(table.name(column))))


def _normalised(name: str) -> str:
    """Lower-case words with single spaces: `StationID (-)` becomes `station id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=I[Dd]\b)", " ", name).lower()))


# Times


def _find_times(
    table: CellTable, numbers: ParsedNumbers, options: TableOptions
) -> TimeIndex | None:
    """The times in the columns that the user names, or else in those that evidently hold times."""
    order = options.date_order
    if options.time_column is None:
        if (fields := _timestamp_fields(table, numbers)) and not _is_false_match(table, fields):
            return _parse_timestamps(table, fields, order)
        return _times_by_name(table, numbers)
    if options.time_column.casefold() == NO_COLUMN:
        return None
    columns = table.find_columns(options.time_column, "time_column")
    if len(columns) > 1 or table.column_kinds[columns[0]] != CellKind.NUMBER:
        return _parse_timestamps(table, _listed_fields(table, numbers, columns), order)
    if _are_compact_dates(table.texts(columns[0])):
        return _parse_timestamps(table, {columns[0]: None}, order)
    return _numeric_times(table, numbers, columns[0])


def _parse_timestamps(table: CellTable, fields: _TimeFields, order: DateOrder | None) -> TimeIndex:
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
    dates = dates or [at for at in table.columns_of(CellKind.NUMBER) if _holds_dates(table, at)]
    if not dates:
        found = _with_finer_fields(table, numbers, {}, "year")
        return (found if len(found) > 1 else {}) | dict.fromkeys(clocks[:1])
    fields: _TimeFields = {dates[0]: None}
    timestamps = TimestampColumn.of(table.texts(dates[0]))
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
    """Add a column that holds one of the `wanted` fields, and then columns of ever finer ones.

    They are found by name. Without a header, the next column is tried until the times are unique.
    """
    for field in wanted:
        if table.names is None:
            are_unique = found and not pd.DataFrame(table.codes[:, list(found)]).duplicated().any()
            candidates = [] if are_unique else [max(found, default=-1) + 1]
        else:
            names = _FIELD_NAMES[field]
            candidates = [at for at in range(table.width) if _normalised(table.name(at)) in names]
        for at in candidates:
            if at < table.width and at not in found and _holds_field(table, numbers, at, field):
                finer = _NEXT_FIELDS.get(field, ())
                return _with_finer_fields(table, numbers, found | {at: field}, *finer)
    return found


def _listed_fields(table: CellTable, numbers: ParsedNumbers, columns: list[int]) -> _TimeFields:
    """The field in each of the columns that the user lists, from the year down."""
    fields: _TimeFields = {}
    wanted: tuple[str, ...] = ("year",)
    for at in columns:
        fields[at] = next((each for each in wanted if _holds_field(table, numbers, at, each)), None)
        wanted = _NEXT_FIELDS.get(fields[at] or "day", ())
    return fields


def _holds_field(table: CellTable, numbers: ParsedNumbers, column: int, field: str) -> bool:
    if field == "month" and table.column_kinds[column] == CellKind.TEXT:
        months = TimestampColumn.of(table.texts(column), field)
        return bool(np.isnan(months.fields("dmy")[INVALID]).all())
    low, high = _FIELD_RANGES[field]
    values = numbers.values[:, column]
    is_short_year = field == "year" and _normalised(table.name(column)) == "yy"
    return numbers.are_integers(column) and (
        is_short_year or low <= values.min() <= values.max() <= high
    )


def _is_false_match(table: CellTable, fields: _TimeFields) -> bool:
    """Detect durations such as 25:00, and days such as Jan-05 that parse as a month and year."""
    if len(fields) > 1:
        return False
    timestamps = TimestampColumn.of(table.texts(next(iter(fields))))
    values = timestamps.fields("dmy")
    if "year" not in values:
        return bool((values["hour"] > _FIELD_RANGES["hour"][1]).any())
    if not all(map(_MONTH_AND_TWO_DIGITS.fullmatch, timestamps.distinct)):
        return False
    months = pd.Index(12 * values["year"] + values["month"]).unique()
    return not (months.is_monotonic_increasing or months.is_monotonic_decreasing)


def _holds_dates(table: CellTable, column: int) -> bool:
    """Whether a column of numbers such as 20240131 holds dates."""
    is_likely = _is_named(table, column, _TIME_NAME) or (column == 0 and not table.name(column))
    return is_likely and _are_compact_dates(table.texts(column))


def _are_compact_dates(texts: Array) -> bool:
    timestamps = TimestampColumn.of(texts)
    if not all(map(_COMPACT_DATE.fullmatch, timestamps.distinct)):
        return False
    orders: tuple[DateOrder, ...] = ("ymd", "dmy", "mdy")
    return any(
        all(
            ((values >= _FIELD_RANGES[name][0]) & (values <= _FIELD_RANGES[name][1])).all()
            for name, values in timestamps.fields(order).items()
            if name in _FIELD_RANGES
        )
        for order in orders
    )


def _times_in_header(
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
        is_filled = np.isfinite(numbers.values[:, column]).mean() >= _LEAST_FILLED_TIMES
        if _is_named(table, column, _TIME_NAME) and is_filled:
            return _numeric_times(table, numbers, column)
    return None


def _times_by_behaviour(
    table: CellTable, numbers: ParsedNumbers, options: TableOptions, readings: list[int]
) -> TimeIndex | None:
    """A numeric column that comes first or may be named for a time, and is sorted or regular."""
    numeric = table.columns_of(CellKind.NUMBER)
    for column in numeric if len(numeric) > 1 else ():
        name, values = table.name(column), numbers.values[:, column]
        is_named = _is_named(table, column, _POSSIBLE_TIME_NAME) and name != "T"  # a temperature
        is_first = column == numeric[0] and not _is_named(table, column, _IDENTIFIER_NAME)
        if column in readings or not (is_named or is_first) or not np.isfinite(values).all():
            continue
        times, distinct = _numeric_times(table, numbers, column), np.unique(values)
        is_dense = steps_of(distinct).filled_share >= _LEAST_DENSITY
        if len(distinct) == table.height:
            is_sorted = len(np.unique(np.sign(np.diff(values)))) == 1
            is_rising = is_sorted and values[0] < values[-1]
            is_regular = is_dense and table.height >= _FEWEST_REGULAR_ROWS
            is_regular &= is_sorted or distinct[0] >= _LEAST_UNIX_TIME
            is_index = table.names is not None and not name
            if (is_named and (is_rising or is_dense)) or (is_regular and not is_index):
                return times
        elif is_dense:
            keys = _find_keys(table, numbers, times, options, readings)
            if keys and (is_named or _density(values, item_codes(table, keys)) >= _LEAST_DENSITY):
                return times
    return None


def _numeric_times(table: CellTable, numbers: ParsedNumbers, column: int) -> TimeIndex:
    """Times that are plain numbers, such as years, seconds or counts."""
    values = numbers.values[:, column]
    if (invalid := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(describe_bad_time(table.cite(invalid[0], column)))
    return TimeIndex((column,), values)


# Item keys and other labels


def _find_keys(
    table: CellTable,
    numbers: ParsedNumbers,
    times: TimeIndex | None,
    options: TableOptions,
    readings: list[int],
) -> tuple[int, ...]:
    """The columns that distinguish the rows which share a time. The densest candidate wins."""
    if options.item_column is not None:
        if options.item_column.casefold() == NO_COLUMN:
            return ()
        if times is None:
            raise InputError(
                "`item_column` is for a table with times; name them with `time_column`"
            )
        return tuple(table.find_columns(options.item_column, "item_column"))
    if times is None:
        return ()
    free = [each for each in range(table.width) if each not in (*times.columns, *readings)]
    labels = [each for each in free if _holds_labels(table, numbers, each)]
    labels.sort(key=lambda each: not _has_label_name(table, each))
    integers = [each for each in free if each not in labels and numbers.are_integers(each)]
    labels, integers = labels[:_MOST_KEYS_TRIED], integers[:_MOST_KEYS_TRIED]
    if not readings and len(set(free) & set(table.columns_of(CellKind.NUMBER))) == 1:
        integers = []  # the only numeric column must hold the readings
    is_shared = pd.Index(times.values).duplicated().mean() >= _LEAST_SHARED_TIMES
    singles: list[tuple[int, ...]] = [(each,) for each in labels]
    candidates = [*singles, *combinations(labels, 2), *((each,) for each in integers)]
    if not is_shared:  # still a long table if the times are irregular only because clocks differ
        is_regular = steps_of(np.unique(times.values)).filled_share >= _LEAST_DENSITY
        candidates = [] if is_regular else singles
    best: tuple[int, ...] = ()
    best_density = 0.0
    for keys in candidates:
        items = item_codes(table, keys)
        if not 1 < items.max() + 1 <= table.height / 2:
            continue
        common = synchronised(times.values, items)
        duplicates = pd.MultiIndex.from_arrays([common, items]).duplicated().sum()
        density = _density(common, items)
        is_too_sparse = (keys[0] in integers or not is_shared) and density < _LEAST_DENSITY
        if duplicates > max(_MOST_DUPLICATES * table.height, 1) or is_too_sparse:
            continue
        if density > best_density and not (best and keys[0] in integers):
            best, best_density = keys, density
    return best


def _density(times: Array, items: Array) -> float:
    """The number of rows, as a share of all pairs of a time and an item."""
    return float(min(len(times) / (len(np.unique(times)) * (items.max() + 1)), 1))


def _has_label_name(table: CellTable, column: int) -> bool:
    return any(_is_named(table, column, each) for each in (_IDENTIFIER_NAME, _POSSIBLE_LABEL_NAME))


def _holds_labels(table: CellTable, numbers: ParsedNumbers, column: int) -> bool:
    if (kind := table.column_kinds[column]) == CellKind.NUMBER:
        return _holds_numeric_labels(table, numbers, column)
    return kind == CellKind.TEXT


def _holds_numeric_labels(table: CellTable, numbers: ParsedNumbers, column: int) -> bool:
    """Whether a numeric column holds identifiers, positions or an index, and not readings."""
    if _is_named(table, column, _IDENTIFIER_NAME):
        return True
    if not table.is_full(column):
        return False
    if _is_named(table, column, _POSITION_NAME):
        return True
    if not numbers.are_integers(column):
        return False
    syntaxes = [cell.syntax(POINT) for cell, _ in table.count_formats(table.codes[:, column])]
    if any(each.is_zero_padded or each.digits > EXACT_DIGITS for each in syntaxes):
        return True
    if table.names is None:
        return False
    values = numbers.values[:, column]
    if _is_named(table, column, _POSSIBLE_LABEL_NAME) and 2 * len(np.unique(values)) <= len(values):
        return True
    is_counter = table.height >= _FEWEST_REGULAR_ROWS and (np.diff(np.sort(values)) == 1).all()
    return bool(is_counter) or (column == 0 and not table.name(column))


def _is_constant_per_item(
    table: CellTable, numbers: ParsedNumbers, column: int, items: Array
) -> bool:
    """Whether a column of a long table has one value for each item, such as its altitude."""
    if not items.any() or not table.is_full(column):
        return False
    values = pd.Series(numbers.values[:, column])
    return bool((values.groupby(items).nunique() == 1).all())
