"""Give each column its job: to say when, to say of what, to hold readings, or to pass through."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import on_common_steps, steps_of
from ...options import NO_COLUMN, TableOptions
from .cells import POINT, Kind
from .grid import Grid
from .names import is_identifier_name, is_position_name, may_count_time, may_identify
from .numbers import Numbers
from .time_columns import find_times, in_numbers, times_in_header
from .times import Times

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
