"""Convert columns of timestamps to times, and format new times like them.

A timestamp may span several columns, such as a date and a clock time, or a year, a month and a day.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypeAlias, get_args

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import steps_of
from ....support.wording import argument
from ...options import DateOrder
from .dates import (
    ABBREVIATION_LETTERS,
    MONTHS,
    WEEKDAYS,
    Pattern,
    month_number,
    pattern_of,
    short_pattern_of,
    with_nines,
)

# The value of each field in every row, by the field's name.
_Fields: TypeAlias = dict[str, Array]
# The local times and their UTC offsets, under each order of day and month.
_Interpretations: TypeAlias = dict[DateOrder, tuple[Array, Array]]

# Fields that hold a whole clock time: 930, 93000 and 9.30 are 9:30.
HHMM, HHMMSS, HH_MM = "hhmm", "hhmmss", "hh.mm"
SHORT_DATE = "yymmdd"  # a field that holds a whole date: see `short_pattern_of`
DECIMAL_FIELDS = ("hour", "day of year")  # these may have a fraction
INVALID = "invalid"  # a pseudo-field that is 1 where a cell has no pattern

# In hours. The offsets matter only for the change between summer and winter time.
_UTC_OFFSETS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
# The largest value of each, and its unit in seconds.
_CLOCK_FIELDS = {"hour": (24, 3600), "minute": (59, 60), "second": (60, 1)}
PADDED_DIGITS = {HHMM: 4, HHMMSS: 6, "day of year": 3}  # other fields have two
_FIRST_TWO_DIGIT_YEAR = 1969  # as in POSIX
_EARLIEST_YEAR = 1000
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?")
_ORDINAL_SUFFIX_OF = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LEAST_FILLED_SHARE = 0.5  # of the regular steps have a row, under a plausible order
_NUMBER = re.compile(r"(\d+)(?:[.,](\d+))?")
_ROUNDING_SECONDS = 18  # the largest error of an hour with two decimals
_HALF_A_DAY = np.timedelta64(12, "h")


@dataclass(frozen=True)
class TimestampColumn:
    """The texts of one column of a timestamp.

    Attributes
    ----------
    distinct, codes
        The distinct texts, and the index in them of each row's text.
    only_field
        The one field that the column holds, such as the year. `None` for dates or clock times.
    """

    distinct: Array
    codes: Array
    only_field: str | None = None

    @classmethod
    def of(cls, texts: Array, only_field: str | None = None) -> Self:
        codes, distinct = pd.factorize(texts)
        return cls(np.asarray(distinct, object), codes, only_field)

    def text(self, row: int) -> str:
        text: str = self.distinct[self.codes[row]]
        return text

    def pattern(self, text: str, order: DateOrder) -> Pattern | None:
        if self.only_field is None:
            return pattern_of(text, order)
        if self.only_field == SHORT_DATE:
            return short_pattern_of(text, order)
        if not (number := _NUMBER.fullmatch(text)):
            is_month = self.only_field == "month" and month_number(text)
            return {"month": (0, len(text))} if is_month else None
        if self.only_field == HH_MM:
            return {"hour": number.span(1), "minute": number.span(2)}
        return {self.only_field: number.span(0 if self.is_decimal else 1)}

    @cached_property
    def is_decimal(self) -> bool:
        """Whether its one field has fractions, as the hour 13.5 has."""
        fractions = (re.search(r"[.,]0*[1-9]", text) for text in self.distinct)
        return self.only_field in DECIMAL_FIELDS and any(fractions)

    def patterns(self, order: DateOrder) -> list[Pattern]:
        """The pattern of each template that occurs."""
        return [self.pattern(self.distinct[each[0]], order) or {} for each in self._by_template()]

    def fields(self, order: DateOrder) -> _Fields:
        """The fields of every row, with NaN for those that a row does not state."""
        found: _Fields = {INVALID: np.full(len(self.distinct), np.nan)}
        for members in self._by_template():
            texts = self.distinct[members]
            pattern = self.pattern(texts[0], order)
            if pattern is None:
                found[INVALID][members] = 1
            for name, (start, stop) in (pattern or {}).items():
                values = found.setdefault(name, np.full(len(self.distinct), np.nan))
                values[members] = [_parse_field(name, text[start:stop]) for text in texts]
        return {name: values[self.codes] for name, values in found.items()}

    def unpadded(self, order: DateOrder) -> set[str]:
        """The fields that some cell writes without leading zeros."""
        return {
            name
            for pattern in self.patterns(order)
            for name, (start, stop) in pattern.items()
            if stop - start < PADDED_DIGITS.get(name, 2)
        }

    def precisions(self, order: DateOrder) -> Array:
        """For each row, how many clock fields and decimals of a second it shows."""
        found = np.zeros(len(self.distinct), int)
        for members in self._by_template():
            pattern = self.pattern(self.distinct[members[0]], order) or {}
            start, stop = pattern.get("fraction", (0, 0))
            found[members] = len(pattern.keys() & _CLOCK_FIELDS.keys()) + stop - start
        return np.asarray(found[self.codes])

    def _by_template(self) -> list[Array]:
        """Indices into `distinct`, in groups whose texts differ only in their digits."""
        templates = pd.Series([with_nines(text) for text in self.distinct])
        return [np.asarray(members) for members in templates.groupby(templates).indices.values()]


@dataclass(frozen=True)
class TimeIndex:
    """The time of each row of a table, or of each column if the times are in its header.

    Attributes
    ----------
    columns
        The columns that state the times.
    values
        Numbers, or `datetime64` in local time. They are in UTC if there are `utc_offsets`.
    timestamps
        The texts of those columns, unless the times are plain numbers.
    utc_offsets
        Each row's local time minus its value, if the rows are compared in UTC.
    """

    columns: tuple[int, ...]
    values: Array
    timestamps: tuple[TimestampColumn, ...] = ()
    order: DateOrder = "dmy"
    utc_offsets: Array | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def is_clock_only(self) -> bool:
        """Whether the times have no dates. Their values then count from 1970-01-01."""
        return bool(self.timestamps) and not _has_dates(self.timestamps)

    @cached_property
    def has_hour_24(self) -> bool:
        """Whether midnight is written as 24:00 of the day that it ends."""
        fields = [each.fields(self.order) for each in self.timestamps]
        late = {"hour": 24, HHMM: 2400, HHMMSS: 240000}
        return any(late[name] in each[name] for each in fields for name in late.keys() & each)


# Parsing


def parse_times(
    columns: tuple[int, ...],
    timestamps: tuple[TimestampColumn, ...],
    order: DateOrder | None,
    cite: Callable[[int], str],
) -> TimeIndex:
    """Parse all rows under one order of day and month. `cite` quotes a row's time in messages."""
    parsed = _interpretations(timestamps, order)
    valid = {each: local for each, (local, _) in parsed.items() if not np.isnat(local).any()}
    if not valid:
        raise InputError(_describe_invalid(parsed, order, cite))
    notes = []
    chosen = next(iter(valid))
    if len(valid) > 1:
        example = cite(int(np.ptp(list(valid.values()), axis=0).argmax()))
        chosen = _likeliest_order(valid, timestamps[0], example)
        notes.append(
            f"dates such as {example} are read {_ORDER_NAMES[chosen]}; `date_order` overrides that"
        )
    elif len(parsed) > 1:
        notes.append(f"the dates have the {_ORDER_NAMES[chosen]}")
    local, offsets = parsed[chosen]
    if not _has_dates(timestamps):
        local = _unwrap_midnight(local)
    if len(np.unique(offsets)) > 1 and _is_regular_in_utc(local, local - offsets):
        notes.append("the clock changes, so the times are compared in UTC")
        return TimeIndex(columns, local - offsets, timestamps, chosen, offsets, notes)
    return TimeIndex(columns, local, timestamps, chosen, None, notes)


def _interpretations(
    timestamps: tuple[TimestampColumn, ...], order: DateOrder | None
) -> _Interpretations:
    """Parse under `order`, or else under every order that gives different times."""
    parsed: _Interpretations = {}
    tried = []
    for each in [order] if order else get_args(DateOrder):
        patterns = [column.patterns(each) for column in timestamps]
        if patterns in tried:
            continue
        tried.append(patterns)
        local, offsets = _assemble([column.fields(each) for column in timestamps])
        if not any(np.array_equal(local, other) for other, _ in parsed.values()):
            parsed[each] = local, offsets
    return parsed


def _parse_field(name: str, text: str) -> float:
    match name:
        case "year" if len(text) == 2:
            return _FIRST_TWO_DIGIT_YEAR + (int(text) - _FIRST_TWO_DIGIT_YEAR) % 100
        case "month" if not text.isdecimal():
            return month_number(text) or np.nan
        case "fraction":
            return float(f"0.{text}")
        case "meridiem":
            return 12 * (text[0] in "Pp")
        case "zone":
            return _UTC_OFFSETS.get(text, 0)
        case "offset" if match := _OFFSET.fullmatch(text):
            return int(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60)
        case "weekday" | "ordinal":
            return 0
    return float(text.replace(",", "."))


def _assemble(columns: list[_Fields]) -> tuple[Array, Array]:
    """Combine the fields into local times, which are NaT where invalid, and their UTC offsets."""
    count = len(columns[0][INVALID])

    def get(name: str, default: float | Array) -> Array:
        values = np.full(count, np.nan)
        for fields in columns:  # a later column of clock times overrides a date's 00:00
            values = np.where(np.isnan(fields.get(name, values)), values, fields.get(name, values))
        return np.where(np.isnan(values), default, values)

    has_dates = any("year" in fields for fields in columns)
    date = {
        "year": get("year", 0 if has_dates else 1970),
        "month": get("month", 3 * get("quarter", 1) - 2),
        "day": get("day", 1),
    }
    days = pd.to_datetime(pd.DataFrame(date), errors="coerce").to_numpy("datetime64[us]")

    # In ISO 8601, week 1 contains 4 January, and a week belongs to the year of its Thursday.
    weeks = get("week", np.nan)
    has_week = ~np.isnan(weeks)
    to_monday = 3 - (pd.DatetimeIndex(days).day_of_week.fillna(0).to_numpy() + 3) % 7
    extra_days = np.where(has_week, to_monday + 7 * (weeks - 1), get("day of year", 1) - 1)
    day_in_year = days + _duration(86400 * (extra_days + 3 * has_week))
    years = days.astype("datetime64[Y]")
    is_invalid = (get(INVALID, 0) > 0) | (date["year"] < _EARLIEST_YEAR)

    packed = get(HHMMSS, 100 * get(HHMM, 0))
    clock = {
        "hour": get("hour", packed // 10000),
        "minute": get("minute", packed // 100 % 100),
        "second": get("second", packed % 100),
    }
    meridiem = get("meridiem", np.nan)
    # 13:00 PM is only redundant, but 13:00 AM is a contradiction.
    is_invalid |= ~np.isnan(meridiem) & (clock["hour"] > np.where(meridiem == 0, 12, 23))
    clock["hour"] = np.where(np.isnan(meridiem), clock["hour"], clock["hour"] % 12 + meridiem)
    seconds = 86400 * extra_days + get("fraction", 0)
    for name, (largest, unit) in _CLOCK_FIELDS.items():
        seconds += unit * clock[name]
        is_invalid |= clock[name] > largest

    if (clock["hour"] % 1).any() or (extra_days % 1).any():  # 0.17 hours stand for 10 minutes
        minutes = 60 * np.rint(seconds / 60)
        seconds = minutes if np.abs(seconds - minutes).max() <= _ROUNDING_SECONDS else seconds
    times = days + _duration(seconds)
    # A year of readings that are stamped with their ends stops at day 366, hour 0.
    ends_year = (times == years + np.timedelta64(1, "Y")) & (seconds % 86400).any()
    is_invalid |= (day_in_year.astype("datetime64[Y]") != years) & ~ends_year & has_dates
    times[is_invalid] = np.datetime64("NaT", "s")
    return times, _duration(3600 * get("offset", get("zone", 0)))


def _duration(seconds: Array) -> Array:
    return np.asarray(np.rint(seconds * 1e6).astype(np.int64).astype("timedelta64[us]"))


def _describe_invalid(
    parsed: _Interpretations, order: DateOrder | None, cite: Callable[[int], str]
) -> str:
    """Name the first invalid time, under the order that has the fewest."""
    invalid = {each: np.isnat(local) for each, (local, _) in parsed.items()}
    best = min(invalid, key=lambda each: invalid[each].sum())
    row = int(invalid[best].argmax())
    if order:
        return f"{cite(row)} is no time with the {_ORDER_NAMES[order]}; check it, and `date_order`"
    if not all(failed[row] for failed in invalid.values()):
        return (
            f"{cite(row)} is no date with the {_ORDER_NAMES[best]}, as others are; write all dates "
            "in one order, or pass `time_column='none'` to take the rows as they come"
        )
    return describe_bad_time(cite(row))


def describe_bad_time(cell: str) -> str:
    """The message for a cited cell that holds no time."""
    return (
        f"{cell} is no time; correct it or remove the line, or pass `time_column='none'` to take "
        "the rows as they come"
    )


def _likeliest_order(
    valid: dict[DateOrder, Array], dates: TimestampColumn, example: str
) -> DateOrder:
    """Choose among valid orders by convention and by regular steps, or refuse to guess."""
    if dates.only_field == SHORT_DATE:  # days that are misread as years lie far apart
        return min(valid, key=lambda each: (np.ptp(valid[each]), each != "ymd"))
    first_text = dates.distinct[0]
    if "ymd" in valid and first_text[:8].isdecimal():
        return "ymd"
    regular = [
        each
        for each, times in valid.items()
        if steps_of(np.unique(times)).filled_share >= _LEAST_FILLED_SHARE
    ]
    candidates = regular or list(valid)
    # Consecutive days are regular steps even when misread as years.
    candidates = [each for each in candidates if each != "ymd"] or candidates
    is_one_day = all(len(np.unique(times.astype("datetime64[D]"))) == 1 for times in valid.values())
    is_dotted = first_text.split()[0].count(".") > 1  # no country writes month.day.year
    if len(candidates) == 1 or is_one_day or is_dotted:
        return candidates[0]
    raise InputError(
        f"the dates, such as {example}, can be read "
        f"{' or '.join(_ORDER_NAMES[each] for each in candidates)}; say which with "
        f"{' or '.join(argument('date_order', each) for each in candidates)}"
    )


def _has_dates(timestamps: tuple[TimestampColumn, ...]) -> bool:
    return any("year" in pattern for each in timestamps for pattern in each.patterns("dmy"))


def _unwrap_midnight(clock: Array) -> Array:
    """Start a new day where clock times fall by over half a day, if they never fall otherwise."""
    changes = np.diff(clock, prepend=clock[:1])
    is_new_day = changes < -_HALF_A_DAY
    if (changes[~is_new_day] < np.timedelta64(0, "s")).any():
        return clock
    return np.asarray(clock + np.cumsum(is_new_day) * np.timedelta64(1, "D"))


def _is_regular_in_utc(local: Array, utc: Array) -> bool:
    """True of hourly readings. Daily ones follow local time, whose days may have 23 or 25 hours."""
    return len(np.unique(utc)) > len(np.unique(local)) or _regularity(utc) >= _regularity(local)


def _regularity(times: Array) -> float:
    """The share of the intervals that have the commonest length."""
    intervals = pd.Series(np.diff(np.unique(times)))
    return float(intervals.value_counts(normalize=True).max()) if len(intervals) else 0


# Formatting


def precision_needed(time: pd.Timestamp) -> int:
    """How many clock fields and decimals of a second it takes to state `time`."""
    parts = [time.hour, time.minute, time.second, *map(int, f"{time.microsecond:06}")]
    return max((count for count, part in enumerate(parts, 1) if part), default=0)


def format_like(
    text: str, pattern: Pattern, time: pd.Timestamp, unpadded: set[str], extra_hours: int = 0
) -> str:
    """Replace the fields in `text` by those of `time`. The `unpadded` get no leading zeros.

    `extra_hours` are added to the hour without changing the date, to write 24:00.
    """
    for name, (start, stop) in sorted(pattern.items(), key=lambda each: each[1], reverse=True):
        old = text[start:stop]
        new = _format_field(name, old, time, time.hour + extra_hours, pattern)
        if new.isdecimal() and name not in unpadded:
            new = new.zfill(len(old))
        text = text[:start] + new + text[stop:]
    return text


def _format_field(name: str, old: str, time: pd.Timestamp, hour: int, pattern: Pattern) -> str:
    match name:
        case "year":
            return str(time.isocalendar().year if "week" in pattern else time.year)[-len(old) :]
        case "month" if not old.isdecimal():
            is_same = month_number(old) == time.month
            return old if is_same else _word_like(old, MONTHS[time.month - 1])
        case "weekday":
            return _word_like(old, WEEKDAYS[time.day_of_week])
        case "hour" if "meridiem" in pattern:
            return str(time.hour % 12 or 12)
        case "meridiem":
            return _word_like(old[0], "ap"[time.hour >= 12]) + old[1:]
        case "fraction":
            return f"{time.microsecond:06}".ljust(len(old), "0")[: len(old)]
        case "ordinal":
            return _ORDINAL_SUFFIX_OF.get(time.day, "th")
        case "day of year":
            return str(time.day_of_year)
        case "zone" | "offset":
            return old
    hhmm = 100 * hour + time.minute
    clock = {"hour": hour, HHMM: hhmm, HHMMSS: 100 * hhmm + time.second}
    return str(clock[name] if name in clock else getattr(time, name))


def _word_like(old: str, word: str) -> str:
    """`word` in the letter case of `old`, and abbreviated if `old` is."""
    word = word[: len(old)] if len(old) <= ABBREVIATION_LETTERS else word
    return word.upper() if old.isupper() else word.lower() if old.islower() else word
