"""Read the times of a table's rows, with one order of day and month for all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import steps_of
from ....support.wording import argument
from ...options import DateOrder
from .stamps import Stamps, assemble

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
