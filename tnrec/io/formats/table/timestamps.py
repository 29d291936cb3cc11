"""Read the time that the cells of a row state together, and write another time like them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias, get_args

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import steps_of
from ....support.wording import argument
from ...options import DateOrder
from .dates import (
    ABBREVIATED,
    MONTHS,
    WEEKDAYS,
    ZONES,
    Pattern,
    month_called,
    pattern_of,
    with_nines,
)

Fields: TypeAlias = dict[str, Array]

HOUR_AND_MINUTE = "hhmm"  # a part: 930 is half past nine

_CLOCK = {"hour": (24, 3600), "minute": (59, 60), "second": (60, 1)}  # the largest, and seconds
_PADDED_DIGITS = {HOUR_AND_MINUTE: 4, "day of year": 3}  # other fields have two
_FIRST_YEAR_OF_TWO_DIGITS = 1969  # as in POSIX
_EARLIEST_YEAR = 1000
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?")
_ORDINAL_ENDINGS = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}


@dataclass(frozen=True)
class Stamps:
    """The distinct texts of a column of times, and the one that each row has.

    `part` is the one field that the column holds, such as the year, if it has no dates or clocks.
    """

    distinct: Array
    places: Array
    part: str | None = None

    @classmethod
    def of(cls, texts: Array, part: str | None = None) -> "Stamps":
        places, distinct = pd.factorize(texts)
        return cls(np.asarray(distinct, object), places, part)

    def pattern(self, text: str, order: DateOrder) -> Pattern | None:
        if self.part is None:
            return pattern_of(text, order)
        number = text.removesuffix(".0")
        if not (number.isdecimal() or (self.part == "month" and month_called(text))):
            return None
        return {self.part: (0, len(number))}

    def fields(self, order: DateOrder) -> Fields:
        """Each field of each row: NaN where it is not stated, and `unread` if none is."""
        found: Fields = {"unread": np.full(len(self.distinct), np.nan)}
        for members in self._alike():
            texts = self.distinct[members]
            pattern = self.pattern(texts[0], order)
            if pattern is None:
                found["unread"][members] = 1
            for name, (start, stop) in (pattern or {}).items():
                values = found.setdefault(name, np.full(len(self.distinct), np.nan))
                values[members] = [_number(name, text[start:stop]) for text in texts]
        return {name: values[self.places] for name, values in found.items()}

    def patterns(self, order: DateOrder) -> list[Pattern]:
        """The pattern of each way in which the cells are written."""
        return [self.pattern(self.distinct[each[0]], order) or {} for each in self._alike()]

    def unpadded(self, order: DateOrder) -> set[str]:
        """The fields that some cell writes without zeros in front."""
        return {
            name
            for pattern in self.patterns(order)
            for name, (start, stop) in pattern.items()
            if stop - start < _PADDED_DIGITS.get(name, 2)
        }

    def precisions(self, order: DateOrder) -> Array:
        """For each row, how many fields of a clock and decimals of a second it shows."""
        found = np.zeros(len(self.distinct), int)
        for members in self._alike():
            pattern = self.pattern(self.distinct[members[0]], order) or {}
            start, stop = pattern.get("fraction", (0, 0))
            found[members] = len(pattern.keys() & _CLOCK.keys()) + stop - start
        return np.asarray(found[self.places])

    def _alike(self) -> list[Array]:
        shapes = pd.Series([with_nines(text) for text in self.distinct])
        return [np.asarray(members) for members in shapes.groupby(shapes).indices.values()]


def assemble(columns: list[Fields]) -> tuple[Array, Array]:
    """The times on the wall clock, NaT where there is none, and how far each is ahead of UTC."""
    count = len(columns[0]["unread"])

    def field(name: str, default: float | Array) -> Array:
        values = np.full(count, np.nan)
        for fields in columns:  # a column of clocks overrules the midnight of one of dates
            values = np.where(np.isnan(fields.get(name, values)), values, fields.get(name, values))
        return np.where(np.isnan(values), default, values)

    is_dated = any("year" in fields for fields in columns)
    parts = {
        "year": field("year", 0 if is_dated else 1970),
        "month": field("month", 3 * field("quarter", 1) - 2),
        "day": field("day", 1),
    }
    days = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("datetime64[us]")
    weeks = field("week", np.nan)
    has_week = ~np.isnan(weeks)
    # The first week of a year is the one with its fourth day.
    to_monday = 3 - (pd.DatetimeIndex(days).day_of_week.fillna(0).to_numpy() + 3) % 7
    days_on = np.where(has_week, to_monday + 7 * (weeks - 1), field("day of year", 1) - 1)
    deciding = days + _duration(86400 * (days_on + 3 * has_week))  # a week goes by its Thursday
    is_wrong = deciding.astype("datetime64[Y]") != days.astype("datetime64[Y]")
    hours, minutes = np.divmod(field(HOUR_AND_MINUTE, 0), 100)
    clock = {"hour": field("hour", hours), "minute": field("minute", minutes)}
    clock["second"] = field("second", 0)
    half = field("half", np.nan)
    # 13:00 PM only says it twice, but 13:00 AM is no time.
    is_wrong |= ~np.isnan(half) & (clock["hour"] > np.where(half == 0, 12, 23))
    clock["hour"] = np.where(np.isnan(half), clock["hour"], clock["hour"] % 12 + half)
    seconds = 86400 * days_on + field("fraction", 0)
    is_wrong |= (field("unread", 0) > 0) | (parts["year"] < _EARLIEST_YEAR)
    for name, (largest, length) in _CLOCK.items():
        seconds += length * clock[name]
        is_wrong |= clock[name] > largest
    times = days + _duration(seconds)
    times[is_wrong] = np.datetime64("NaT", "s")
    return times, _duration(3600 * field("offset", field("zone", 0)))


def precision_needed(time: pd.Timestamp) -> int:
    """How many fields of a clock and decimals of a second it takes to state `time`."""
    parts = [time.hour, time.minute, time.second, *map(int, f"{time.microsecond:06}")]
    return max((count for count, part in enumerate(parts, 1) if part), default=0)


def respelt(text: str, pattern: Pattern, time: pd.Timestamp, unpadded: set[str]) -> str:
    """`text` with the fields of `time` in it. Those in `unpadded` get no zero in front."""
    for name, (start, stop) in sorted(pattern.items(), key=lambda each: each[1], reverse=True):
        old = text[start:stop]
        new = _field_text(name, old, time, pattern)
        if new.isdecimal() and name not in unpadded:
            new = new.zfill(len(old))
        text = text[:start] + new + text[stop:]
    return text


def _duration(seconds: Array) -> Array:
    return np.asarray(np.rint(seconds * 1e6).astype(np.int64).astype("timedelta64[us]"))


def _number(name: str, text: str) -> float:
    match name:
        case "year" if len(text) == 2:
            return _FIRST_YEAR_OF_TWO_DIGITS + (int(text) - _FIRST_YEAR_OF_TWO_DIGITS) % 100
        case "month" if not text.isdecimal():
            return month_called(text) or np.nan
        case "fraction":
            return float(f"0.{text}")
        case "half":
            return 12 * (text[0] in "Pp")
        case "zone":
            return ZONES.get(text, 0)
        case "offset" if match := _OFFSET.fullmatch(text):
            return int(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60)
        case "weekday" | "ordinal":
            return 0
    return int(text)


def _field_text(name: str, old: str, time: pd.Timestamp, pattern: Pattern) -> str:
    match name:
        case "year":
            return str(time.isocalendar().year if "week" in pattern else time.year)[-len(old) :]
        case "month" if not old.isdecimal():
            return old if month_called(old) == time.month else _like(old, MONTHS[time.month - 1])
        case "weekday":
            return _like(old, WEEKDAYS[time.day_of_week])
        case "hour" if "half" in pattern:
            return str(time.hour % 12 or 12)
        case "half":
            return _like(old[0], "ap"[time.hour >= 12]) + old[1:]
        case "fraction":
            return f"{time.microsecond:06}".ljust(len(old), "0")[: len(old)]
        case "ordinal":
            return _ORDINAL_ENDINGS.get(time.day, "th")
        case "day of year":
            return str(time.day_of_year)
        case "zone" | "offset":
            return old
    return str(100 * time.hour + time.minute if name == HOUR_AND_MINUTE else getattr(time, name))


def _like(old: str, word: str) -> str:
    """`word`, as short as `old` and in its letter case."""
    word = word[: len(old)] if len(old) <= ABBREVIATED else word
    return word.upper() if old.isupper() else word.lower() if old.islower() else word


_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EVEN_SHARE = 0.5  # of the steps have a row, under the right order
_HALF_A_DAY = np.timedelta64(12, "h")


@dataclass(frozen=True)
class Times:
    """The time of each row.

    Attributes
    ----------
    values
        Numbers, or `datetime64`: in UTC if the clock was put forward or back.
    stamps
        For each of the `columns`, unless the times are plain numbers.
    ahead
        How far each row's own clock is ahead of its value.
    """

    columns: tuple[int, ...]
    values: Array
    stamps: tuple[Stamps, ...] = ()
    order: DateOrder = "dmy"
    ahead: Array | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def is_dated(self) -> bool:
        """False for clocks alone, which count from the first day of 1970."""
        return not self.stamps or _has_dates(self.stamps)


def read_times(
    columns: tuple[int, ...],
    stamps: tuple[Stamps, ...],
    order: DateOrder | None,
    cite: Callable[[int], str],
) -> Times:
    """Read dates, clocks and their parts. `cite` names the time of a row in a message."""
    readings = _readings(stamps, order)
    valid = {each: reading for each, reading in readings.items() if not np.isnat(reading[0]).any()}
    if not valid:
        raise InputError(_fault(readings, order, cite))
    notes = []
    chosen = next(iter(valid))
    if len(valid) > 1:
        row = int(np.ptp([wall for wall, _ in valid.values()], axis=0).argmax())
        chosen = _likeliest({each: wall for each, (wall, _) in valid.items()}, stamps, cite(row))
        notes.append(
            f"dates such as {cite(row)} are read {_IN_WORDS[chosen]}; `date_order` overrides that"
        )
    elif len(readings) > 1:
        notes.append(f"the dates have the {_IN_WORDS[chosen]}")
    wall, ahead = valid[chosen]
    if not _has_dates(stamps):
        wall = _over_midnight(wall)
    if len(np.unique(ahead)) > 1 and _runs_in_utc(wall, wall - ahead):
        notes.append("the clock changes, so the times are compared in UTC")
        return Times(columns, wall - ahead, stamps, chosen, ahead, notes)
    return Times(columns, wall, stamps, chosen, None, notes)


def _has_dates(stamps: tuple[Stamps, ...]) -> bool:
    return any("year" in pattern for each in stamps for pattern in each.patterns("dmy"))


def _readings(
    stamps: tuple[Stamps, ...], order: DateOrder | None
) -> dict[DateOrder, tuple[Array, Array]]:
    """What each order makes of the cells, but for orders that make the same as an earlier one."""
    readings: dict[DateOrder, tuple[Array, Array]] = {}
    tried = []
    for each in [order] if order else get_args(DateOrder):
        patterns = [column.patterns(each) for column in stamps]
        if patterns in tried:
            continue
        tried.append(patterns)
        wall, ahead = assemble([column.fields(each) for column in stamps])
        if not any(np.array_equal(wall, other) for other, _ in readings.values()):
            readings[each] = wall, ahead
    return readings


def _fault(
    readings: dict[DateOrder, tuple[Array, Array]],
    order: DateOrder | None,
    cite: Callable[[int], str],
) -> str:
    unread = {each: np.isnat(wall) for each, (wall, _) in readings.items()}
    best = min(unread, key=lambda each: unread[each].sum())
    row = int(unread[best].argmax())
    if order:
        return f"{cite(row)} is no time with the {_IN_WORDS[order]}; check it, and `date_order`"
    if not all(failed[row] for failed in unread.values()):
        return (
            f"{cite(row)} is no date with the {_IN_WORDS[best]}, as others are; write all dates "
            "in one order, or pass `time_column='none'` to take the rows as they come"
        )
    return (
        f"{cite(row)} is no time; correct it or remove the line, or pass `time_column='none'` to "
        "take the rows as they come"
    )


def _likeliest(
    walls: dict[DateOrder, Array], stamps: tuple[Stamps, ...], example: str
) -> DateOrder:
    """The one order that custom or even steps speak for."""
    first = stamps[0].distinct[0]
    if "ymd" in walls and first[:8].isdecimal():
        return "ymd"
    even = [each for each, wall in walls.items() if _filled_share(wall) >= _EVEN_SHARE]
    candidates = even or list(walls)
    # Days read as years are even steps too.
    candidates = [each for each in candidates if each != "ymd"] or candidates
    is_one_day = all(len(np.unique(wall.astype("datetime64[D]"))) == 1 for wall in walls.values())
    is_dotted = first.split()[0].count(".") > 1  # no country writes month.day.year
    if len(candidates) == 1 or is_one_day or is_dotted:
        return candidates[0]
    raise InputError(
        f"the dates, such as {example}, can be read "
        f"{' or '.join(_IN_WORDS[each] for each in candidates)}; say which with "
        f"{' or '.join(argument('date_order', each) for each in candidates)}"
    )


def _filled_share(times: Array) -> float:
    return steps_of(np.unique(times)).filled_share


def _runs_in_utc(wall: Array, utc: Array) -> bool:
    """Hourly readings do. Daily ones keep to the wall clock, and have days of 23 or 25 hours."""
    return len(np.unique(utc)) > len(np.unique(wall)) or _evenness(utc) >= _evenness(wall)


def _evenness(times: Array) -> float:
    """The share of the intervals that have the commonest length."""
    intervals = pd.Series(np.diff(np.unique(times)))
    return float(intervals.value_counts(normalize=True).max()) if len(intervals) else 0


def _over_midnight(clock: Array) -> Array:
    """Times of day without dates begin a new day where they fall far back, if they else rise."""
    changes = np.diff(clock, prepend=clock[:1])
    is_new_day = changes < -_HALF_A_DAY
    if (changes[~is_new_day] < np.timedelta64(0, "s")).any():
        return clock
    return np.asarray(clock + np.cumsum(is_new_day) * np.timedelta64(1, "D"))
