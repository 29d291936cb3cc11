"""Judge whether a column is a key, which says whose reading a row is, where no rows share a time.

The evidence is the column's name, the order of the rows, and whether a reading is closer to the
last one with its label than to the row before. Files and DataFrames are judged alike.
"""

import re
import statistics
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pandas as pd

from .arrays import Array
from .steps import steps_of

# Patterns for names in lower-case words.
ITEM = (
    r"(station|stn|sensor|site|device|item|location|channel|node|logger|probe|entity|patient|subject"
    r"|participant|proband|person|individual|animal|buoy|mote|city|country|ticker)"
)
ITEM_NAME = (
    rf"(.* )?{ITEM}( ?(id|no|nr|num(ber)?|name|code))?|id|pid|u?subjid"
    r"|name|symbol|metric|topic"
    r"|(variable|parameter|room|zone|well|plot|meter|host|tag)( ?(id|name))?"
)
_LABEL_NAME = r".* (id|name|symbol)"  # of a sensor, or only of the weather
# These describe the state of one item, however much its readings differ between the states.
QUALITY_NAME = r"(.* )?(flags?|qc|qa|quality)( .*)?|f .*"
_STATE_NAME = (
    rf"{QUALITY_NAME}|(.* )?(status|state|mode|weather|conditions?|note|remark|comment)( .*)?"
)

LEAST_DENSITY = 0.5  # the share of the steps, or of the pairs of time and item, that have a row
LEAST_SHARED_TIMES = 0.25  # the share of a long table's rows that repeat an earlier time
FEWEST_REGULAR_ROWS = 10  # for regular steps in a column to be no coincidence
CLEAR_RATIO, _WEAK_RATIO = 0.25, 0.7  # of `change_ratio`
_BY_CHANCE = 4  # over the root of the number of rows: how far below 1 that ratio may fall
_CLEAR_OFFSET = 5  # standard errors
_MOST_ITEMS = 0.75  # as a share of the rows; a column with more values names the rows
_LARGEST_ITEM = 0.8  # as a share of the rows; a label with a commoner value is a flag
_LEAST_SWITCHES = 1 / 3  # of the rows; a number that changes less often may be a setting
# A number is a quantity if readings go with it, and its extreme values are rare. With many values
# and a nearly perfect rank correlation it may be one in any case.
_FEWEST_FOR_TAIL, _RARE, _CORRELATED = 5, 1 / 8, 0.6
_FEWEST_FOR_SCALE, _MONOTONE = 8, 0.9
_FEWEST_HOURS = 12  # fewer labels that follow the clock may be sensors in rotation


class Verdict(Enum):
    KEY = auto()
    DOUBT = auto()
    NO_KEY = auto()


class Doubt(str):
    """A reader's note that deserves a warning."""

    __slots__ = ()


@dataclass(frozen=True)
class KeyColumn:
    """A column that may be a key: its name in `words`, and a code for the cell of each row.

    The codes of numbers are their ranks.

    Attributes
    ----------
    may_be_reading
        Whether it holds numbers, under a name that is no identifier's.
    trusts_name
        Whether the name of an item is evidence enough, since the caller has no other way to say so.
    """

    words: str
    codes: Array
    may_be_reading: bool
    is_full: bool = True
    trusts_name: bool = False

    @property
    def is_named(self) -> bool:
        return not self.may_be_reading and bool(re.fullmatch(ITEM_NAME, self.words))

    @np.errstate(all="ignore")  # a constant has no correlation, and a gap may be infinite
    def judge(self, times: Array, values: Array, items: Array, finer: Array) -> Verdict:
        """Whether to split the rows' `items` into the `finer` ones, given their other `values`."""
        count, order = finer.max() + 1, np.lexsort((times, items))
        if not items.max() + 1 < count < len(finer):
            return Verdict.NO_KEY
        if self.is_named:
            is_key = count <= _MOST_ITEMS * len(finer) and (
                self.trusts_name
                or not are_regular(times)
                or (not items.any() and _look_separate(times, values, order, finer))
                or change_ratio(values, order, finer) < _WEAK_RATIO
            )
            return Verdict.KEY if is_key else Verdict.DOUBT
        if count > _MOST_ITEMS * len(finer) or not self._may_name_items(times):
            return Verdict.NO_KEY
        if _are_listed_in_turn(times, finer):
            return Verdict.KEY
        if self.may_be_reading:
            return self._judge_number(values, order, finer)
        ratio = change_ratio(values, order, finer)
        is_clear = ratio < (_WEAK_RATIO if re.fullmatch(_LABEL_NAME, self.words) else CLEAR_RATIO)
        if is_clear and 2 * count <= len(finer):
            return Verdict.KEY
        return Verdict.DOUBT if ratio < _WEAK_RATIO else Verdict.NO_KEY

    def groups_readings(self, values: Array) -> bool:
        """Whether it names items whose readings differ, in whatever order the rows are."""
        order = np.random.default_rng(0).permutation(len(values))
        sizes = np.bincount(self.codes)
        are_groups = 2 * len(sizes) <= len(order) and sizes.max() <= _LARGEST_ITEM * len(order)
        is_named = self.is_named and are_groups
        return bool(is_named and change_ratio(values, order, self.codes) < _WEAK_RATIO)

    def _judge_number(self, values: Array, order: Array, items: Array) -> Verdict:
        """A count or a setting predicts the other readings too, so more is asked of a number."""
        switches, sizes = np.count_nonzero(np.diff(items[order])), np.bincount(self.codes)
        if switches - items.max() < FEWEST_REGULAR_ROWS:
            return Verdict.NO_KEY
        by_chance = np.clip(1 - _BY_CHANCE / switches**0.5, CLEAR_RATIO, _WEAK_RATIO)
        if (ratio := change_ratio(values, order, items)) >= by_chance:
            return Verdict.NO_KEY
        correlation = pd.DataFrame(values).rank().corrwith(pd.Series(self.codes)).abs().max()
        has_tail = len(sizes) >= _FEWEST_FOR_TAIL and sizes[[0, -1]].min() <= max(
            _RARE * sizes.max(), 1
        )
        if has_tail and correlation > _CORRELATED:
            return Verdict.NO_KEY
        is_scale = len(sizes) >= _FEWEST_FOR_SCALE and correlation > _MONOTONE
        is_clear = ratio < CLEAR_RATIO and switches >= _LEAST_SWITCHES * len(items)
        return Verdict.KEY if is_clear and not is_scale else Verdict.DOUBT

    def _may_name_items(self, times: Array) -> bool:
        """Whether it holds no flags, states or seasons."""
        return (
            self.is_full
            and np.bincount(self.codes).max() <= _LARGEST_ITEM * len(self.codes)
            and not re.fullmatch(_STATE_NAME, self.words)
            and not _follows_calendar(times, self.codes)
        )


def share_times(times: Array) -> bool:
    """Whether many rows have the time of another."""
    return bool(pd.Index(times).duplicated().mean() >= LEAST_SHARED_TIMES)


def are_regular(times: Array) -> bool:
    return steps_of(np.unique(times)).filled_share >= LEAST_DENSITY


@np.errstate(all="ignore")  # some programs mark a gap with infinity or the largest float
def change_ratio(values: Array, order: Array, items: Array) -> float:
    """Where the item changes, the distance to its own last reading over that to the last row's.

    It is the median over those rows, and then over the columns. One series gives about 1 or more.
    """
    ratios = []
    for column in values[order].T:
        known = np.isfinite(column)
        readings, own = pd.Series(column[known]), items[order][known]
        changes = pd.concat([readings.groupby(own).diff(), readings.diff()], axis=1).abs()
        within, across = changes[np.diff(own, prepend=-1) != 0].dropna().median()
        if across > 0:
            ratios.append(within / across)
    return statistics.median_low(ratios) if ratios else np.inf


def _look_separate(times: Array, values: Array, order: Array, items: Array) -> bool:
    """Whether items on even steps follow one another, share times, or differ by an offset."""
    if np.count_nonzero(np.diff(items[order])) <= items.max() or share_times(times):
        return True
    curvature = pd.DataFrame(values[order]).diff().diff().shift(-1).groupby(items[order])
    is_clear = curvature.mean().abs() > _CLEAR_OFFSET * curvature.sem()
    return bool((is_clear & (curvature.count() >= FEWEST_REGULAR_ROWS)).any(axis=None))


def _are_listed_in_turn(times: Array, items: Array) -> bool:
    """Whether each item's rows stand together and in order, and the time then starts again."""
    is_next = np.diff(items) != 0
    if np.count_nonzero(is_next) > items.max() or np.count_nonzero(~is_next) < FEWEST_REGULAR_ROWS:
        return False
    rises = times[1:] > times[:-1]
    if (direction := rises[~is_next]).any() and not direction.all():
        return False
    return bool(np.mean(rises[is_next] != direction[0]) >= _LEAST_SWITCHES)


def _follows_calendar(times: Array, codes: Array) -> bool:
    """Whether the weekday, the month or the hour determines a label, as it does a season."""
    if times.dtype.kind != "M":
        return False
    dates = pd.DatetimeIndex(times)
    parts = [dates.day_of_week, dates.month, *[dates.hour] * int(codes.max() + 1 >= _FEWEST_HOURS)]
    return any(pd.Series(codes).groupby(part).nunique().max() == 1 for part in parts)
