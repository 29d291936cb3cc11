"""Give each column its job: to say when, to say of what, to hold readings, or to pass through."""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import on_common_steps, steps_of
from ...options import NO_COLUMN, DateOrder, TableOptions
from .cells import POINT, Kind
from .dates import YEARS, pattern_of
from .numbers import Numbers
from .records import Grid
from .timestamps import HOUR_AND_MINUTE, Stamps, Times, read_times

TIME_PARTS = {
    "year": ("year", "yr", "yyyy", "yy", "jahr", "année", "annee", "año", "ano", "anno"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mese"),
    "day": ("day", "dd", "dy", "tag", "jour", "día", "dia", "giorno"),
    "day of year": ("doy", "day of year", "dayofyear", "yday", "jday"),
    "hour": ("hour", "hr", "hh", "time", "stunde", "heure", "hora", "ora", "hour ending"),
    HOUR_AND_MINUTE: ("hhmm", "time", "hour", "hrmn", "zeit", "uhrzeit"),
    "minute": ("minute", "min", "mn", "mi", "mm"),
    "second": ("second", "sec", "ss"),
}

_TIME = re.compile(
    r"((unix|epoch|elapsed|utc|local|decimal|mess) ?)?"
    r"(time ?(stamp|step)?|date ?(time)?|epoch|unix|zeit(stempel|punkt)?|datum|fecha"
    r"|yyyymm(dd)?(hh)?)"
    r"( (s|ms|us|ns|sec|seconds|min|h|hours|d|days|utc|unix|epoch|start|end))?|decimal year"
)
_COUNT_OF_TIME = re.compile(
    r"t|t (s|ms|min|h)|ts( .*)?|step|tick|period|year|yr|jahr|month|week|day|doy|hour|minute|second"
    r"|seconds|millis|elapsed( s)?|frame|m?jd|.*time ?stamp.*|.*epoch.*|time .*|.* time"
)
_IDENTIFIER = re.compile(
    r"(.* )?(id|ids|uid|uuid|code)|id .*|(station|sensor|site|device|record|row)(id| no| nr)"
    r"|(station|sensor|site) number|index|idx|unnamed 0|zip|zipcode|postcode|plz"
    r"|serial( number| no| nr)?"
)
_PLACE = re.compile(
    r"station|sensor|site|device|item|location|channel|node|meter|logger"
    r"|(.* )?(nr|number)|row|record|year|month|day|hour|minute|weekday|week|quarter"
)


def plain(name: str) -> str:
    """Lower-case words with single spaces: `StationID (-)` becomes `station id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=I[Dd]\b)", " ", name).lower()))


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(plain(name)))


def may_count_time(name: str) -> bool:
    """Whether it names a time in some tables and a reading in others, as `t` does."""
    return bool(_COUNT_OF_TIME.fullmatch(plain(name))) and name != "T"


def is_identifier_name(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(plain(name)))


def is_position_name(name: str) -> bool:
    return plain(name) in ("lat", "latitude", "lon", "long", "lng", "longitude")


def may_identify(name: str) -> bool:
    """Whether it names a label, provided that the column has few values, all whole."""
    return bool(_PLACE.fullmatch(plain(name)))


_SHARED_TIMES = 0.25  # of the rows repeat a time in a long table, at least
_FEW_CLASHES = 0.05  # of the rows may repeat their time and item, which is reported later
_DENSE = 0.5  # of all pairs of a time and an item have a row
_MOST_KEYS_TRIED = 8
_FEWEST_COUNTED = 10  # rows, for even steps without a name to be no accident
_LEAST_EPOCH = 1e8  # seconds since 1970
_EXACT_DIGITS = 15  # a longer whole number is no measurement


@dataclass(frozen=True)
class Columns:
    """The jobs of the columns.

    Attributes
    ----------
    keys
        Those that name the item of each row. There are none in a wide table.
    is_across
        The times are in the header, and each row is an item.
    """

    times: Times | None
    keys: tuple[int, ...]
    values: list[int]
    is_across: bool = False

    def others(self, width: int) -> list[int]:
        used = {*(self.times.columns if self.times else ()), *self.keys, *self.values}
        return [column for column in range(width) if column not in used]


def assign(grid: Grid, numbers: Numbers, options: TableOptions) -> Columns:
    """Follow the user's options, and infer the rest."""
    named = options.value_columns
    chosen = None if named is None else grid.called(named, "value_columns")
    readable = grid.columns_of(Kind.NUMBER, Kind.EMPTY)
    times = find_times(grid, numbers, options)
    may_be_across = times is None and options.time_column is None and options.item_column is None
    if may_be_across and (across := times_in_header(grid, chosen or readable, options.date_order)):
        keys = tuple(grid.columns_of(Kind.WORD)[:1])
        return Columns(across, keys, list(across.columns), is_across=True)
    if times is None and options.time_column is None:
        times = _counted_times(grid, numbers, options, chosen or [])
    keys = _keys(grid, numbers, times, options, chosen or [])
    taken = {*(times.columns if times else ()), *keys}
    if clash := [column for column in chosen or () if column in taken]:
        raise InputError(
            f"`value_columns` names {grid.labels(clash)}, which says when or of what a row is; "
            "leave it out, or set `time_column` or `item_column`"
        )
    items = item_numbers(grid, keys)
    free = [each for each in readable if each not in taken]
    free = [each for each in free if not is_identifier_name(grid.name(each))]
    values = chosen or [
        column
        for column in free
        if not _identifies(grid, numbers, column)
        and not _describes_items(grid, numbers, column, items)
    ]
    values = values or free  # the only numbers are the readings, however like labels they look
    if not (grid.kinds[:, values] == Kind.NUMBER).any():
        raise InputError(
            "it has no column of readings, only times, text and identifiers; name the columns of "
            "numbers with `value_columns`"
        )
    return Columns(times, keys, sorted(values))


def item_numbers(grid: Grid, keys: tuple[int, ...]) -> Array:
    """Number the item of each row. They go by name, so that the order of rows does not matter."""
    items = np.zeros(grid.height, np.intp)
    for column in keys:
        places, names = pd.factorize(grid.texts(column), sort=True)
        items = np.unique(items * len(names) + places, return_inverse=True)[1]
    return items


def _counted_times(
    grid: Grid, numbers: Numbers, options: TableOptions, readings: list[int]
) -> Times | None:
    """Numbers that may be times, by their name or place, and that behave so."""
    numeric = grid.columns_of(Kind.NUMBER)
    for column in numeric if len(numeric) > 1 else ():
        name, values = grid.name(column), numbers.values[:, column]
        is_named = may_count_time(name)
        is_first = column == numeric[0] and not is_identifier_name(name)
        if column in readings or not (is_named or is_first) or not np.isfinite(values).all():
            continue
        times, distinct = in_numbers(grid, numbers, column), np.unique(values)
        share = steps_of(distinct).filled_share
        if len(distinct) == grid.height:
            is_sorted = len(np.unique(np.sign(np.diff(values)))) == 1
            is_rising = is_sorted and values[0] < values[-1]
            is_even = share >= _DENSE and grid.height >= _FEWEST_COUNTED
            is_even &= is_sorted or distinct[0] >= _LEAST_EPOCH
            is_index = grid.names is not None and not name
            if (is_named and (is_rising or share >= _DENSE)) or (is_even and not is_index):
                return times
        elif share >= _DENSE:
            keys = _keys(grid, numbers, times, options, readings)
            if keys and (is_named or _density(values, item_numbers(grid, keys)) >= _DENSE):
                return times
    return None


def _keys(
    grid: Grid, numbers: Numbers, times: Times | None, options: TableOptions, readings: list[int]
) -> tuple[int, ...]:
    """The columns that tell apart the rows which share a time."""
    if options.item_column is not None:
        if options.item_column.casefold() == NO_COLUMN:
            return ()
        if times is None:
            raise InputError(
                "`item_column` is for a table with times; name them with `time_column`"
            )
        return tuple(grid.called(options.item_column, "item_column"))
    if times is None:
        return ()
    free = [each for each in range(grid.width) if each not in (*times.columns, *readings)]
    labels = [each for each in free if _is_label(grid, numbers, each)]
    labels.sort(key=lambda each: not _is_named_label(grid, each))
    whole = [each for each in free if each not in labels and numbers.is_whole(each)]
    labels, whole = labels[:_MOST_KEYS_TRIED], whole[:_MOST_KEYS_TRIED]
    if not readings and len(set(free) & set(grid.columns_of(Kind.NUMBER))) == 1:
        whole = []  # the only numbers are the readings
    is_shared = pd.Index(times.values).duplicated().mean() >= _SHARED_TIMES
    singles: list[tuple[int, ...]] = [(each,) for each in labels]
    candidates = [*singles, *combinations(labels, 2), *((each,) for each in whole)]
    if not is_shared:
        is_even = steps_of(np.unique(times.values)).filled_share >= _DENSE
        candidates = [] if is_even else singles
    best: tuple[int, ...] = ()
    best_density = 0.0
    for keys in candidates:
        items = item_numbers(grid, keys)
        if not 1 < items.max() + 1 <= grid.height / 2:
            continue
        shared = shared_times(times.values, items)
        clashes = pd.MultiIndex.from_arrays([shared, items]).duplicated().sum()
        density = _density(shared, items)
        needs_density = keys[0] in whole or not is_shared
        if clashes > max(_FEW_CLASHES * grid.height, 1) or (needs_density and density < _DENSE):
            continue
        if density > best_density and not (best and keys[0] in whole):
            best, best_density = keys, density
    return best


def shared_times(times: Array, items: Array) -> Array:
    """The times of a long table, rounded to common steps if its items' clocks differ."""
    if not items.any() or _density(times, items) > 1 - _SHARED_TIMES:
        return times
    rounded = on_common_steps(times, items)
    is_better = rounded is not None and len(np.unique(rounded)) < len(np.unique(times))
    return rounded if rounded is not None and is_better else times


def _density(times: Array, items: Array) -> float:
    return float(min(len(times) / (len(np.unique(times)) * (items.max() + 1)), 1))


def _is_named_label(grid: Grid, column: int) -> bool:
    return is_identifier_name(grid.name(column)) or may_identify(grid.name(column))


def _is_label(grid: Grid, numbers: Numbers, column: int) -> bool:
    kind = grid.column_kinds[column]
    return kind == Kind.WORD or (kind == Kind.NUMBER and _identifies(grid, numbers, column))


def _identifies(grid: Grid, numbers: Numbers, column: int) -> bool:
    """Whether a column of numbers holds labels, and no readings."""
    name, values = grid.name(column), numbers.values[:, column]
    if is_identifier_name(name):
        return True
    if not grid.is_full(column):
        return False
    if is_position_name(name):
        return True
    if not numbers.is_whole(column):
        return False
    forms = grid.forms_in(grid.codes[:, column])
    numerals = [form.numeral(POINT) for form, _ in forms]
    if any(each.is_zero_padded or each.digits > _EXACT_DIGITS for each in numerals):
        return True
    if grid.names is None:
        return False
    if may_identify(name) and 2 * len(np.unique(values)) <= grid.height:
        return True
    is_counter = grid.height >= _FEWEST_COUNTED and (np.diff(np.sort(values)) == 1).all()
    return bool(is_counter) or (column == 0 and not name)


def _describes_items(grid: Grid, numbers: Numbers, column: int, items: Array) -> bool:
    """Whether a column of a long table has one value for each item, such as its altitude."""
    if not items.any() or not grid.is_full(column):
        return False
    values = pd.Series(numbers.values[:, column])
    return bool((values.groupby(items).nunique() == 1).all())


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
