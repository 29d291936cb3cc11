"""Give each column its role: time, item key or readings. Any other column passes through.

A *wide* table has a column for each series. A *long* table has a row for each time and item, with
key columns that name the item. A *transposed* table has its times in the header.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.keys import FEWEST_REGULAR_ROWS, LEAST_DENSITY
from ....support.steps import steps_of
from ...options import TableOptions
from .cells import CellKind
from .keys import (
    IDENTIFIER_NAME,
    TableItems,
    density,
    find_items,
    holds_numeric_labels,
    tells_rows_apart,
)
from .numbers import ParsedNumbers
from .records import CellTable
from .time_columns import (
    POSSIBLE_TIME_NAME,
    find_times,
    numeric_times,
    restates_time,
    times_in_header,
)
from .timestamps import TimeIndex

_LEAST_UNIX_TIME = 1e8  # seconds
# The rows of a profile are placed by their depths, as those of a series are by their times.
_DEPTH_NAME = r"(depth|tiefe|profondeur|profundidad|altitude|distance)( (c?m|km|ft))?"


@dataclass(frozen=True)
class ColumnRoles:
    """The roles of a table's columns.

    Attributes
    ----------
    values
        The columns of readings.
    is_transposed
        Whether the times are in the header, so that each row is an item.
    """

    times: TimeIndex | None
    items: TableItems
    values: list[int]
    is_transposed: bool = False

    @property
    def keys(self) -> tuple[int, ...]:
        return self.items.keys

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
    times = find_times(table, numbers, options)
    if times is None and options.time_column is None:
        if options.item_column is None and (
            in_header := times_in_header(table, chosen or numeric, options.date_order)
        ):
            rows = np.arange(table.height)
            items = TableItems(tuple(table.columns_of(CellKind.TEXT)[:1]), rows, rows)
            return ColumnRoles(in_header, items, list(in_header.columns), is_transposed=True)
        times = _times_by_behaviour(table, numbers, options, chosen)
    items = find_items(table, numbers, times, options, chosen)
    taken = {*(times.columns if times else ()), *items.keys}
    if clash := [column for column in chosen if column in taken]:
        raise InputError(
            f"`value_columns` names {table.labels(clash)}, which says when or of what a row is; "
            "leave it out, or set `time_column` or `item_column`"
        )
    free = [each for each in numeric if each not in taken]
    free = [each for each in free if not table.is_named(each, IDENTIFIER_NAME)]
    values = chosen or [
        column
        for column in free
        if not holds_numeric_labels(table, numbers, column)
        and not _is_constant_per_item(table, numbers, column, items.of_row)
        and not (times and restates_time(table, numbers, times, column))
    ]
    values = values or free  # if all numbers look like labels, they are the readings after all
    if not (table.kinds[:, values] == CellKind.NUMBER).any():
        raise InputError(
            "it has no column of readings, only times, text and identifiers; name the columns of "
            "numbers with `value_columns`"
        )
    return ColumnRoles(times, items, sorted(values))


def _times_by_behaviour(
    table: CellTable, numbers: ParsedNumbers, options: TableOptions, readings: list[int]
) -> TimeIndex | None:
    """A numeric column that comes first or may be named for a time, and is sorted or regular."""
    numeric = table.columns_of(CellKind.NUMBER)
    for column in numeric if len(numeric) > 1 else ():
        name, values = table.name(column), numbers.values[:, column]
        is_named = table.is_named(column, POSSIBLE_TIME_NAME) and name != "T"  # a temperature
        is_first = column == numeric[0] and not table.is_named(column, IDENTIFIER_NAME)
        is_named |= is_first and table.is_named(column, _DEPTH_NAME) and _is_sorted(values)
        if column in readings or not (is_named or is_first) or not np.isfinite(values).all():
            continue
        times, distinct = numeric_times(table, numbers, column), np.unique(values)
        is_dense = steps_of(distinct).filled_share >= LEAST_DENSITY
        if len(distinct) == table.height:
            is_sorted = _is_sorted(values)
            is_rising = is_sorted and (
                values[0] < values[-1] or table.is_named(column, _DEPTH_NAME)
            )
            is_regular = is_dense and table.height >= FEWEST_REGULAR_ROWS
            is_regular &= is_sorted or distinct[0] >= _LEAST_UNIX_TIME
            is_index = table.names is not None and not name
            if (is_named and (is_rising or is_dense)) or (is_regular and not is_index):
                return times
        if is_named or (is_dense and len(distinct) < table.height):
            items = find_items(table, numbers, times, options, readings)
            rises = bool(pd.Series(values).groupby(items.of_row).diff().min() > 0)
            is_grid = is_dense and tells_rows_apart(values, items.of_row)
            is_grid &= is_named or density(values, items.of_row) >= LEAST_DENSITY
            if items.keys and (is_grid or (is_named and rises)):
                return times
    return None


def _is_sorted(values: Array) -> bool:
    return len(np.unique(np.sign(np.diff(values)))) == 1


def _is_constant_per_item(
    table: CellTable, numbers: ParsedNumbers, column: int, items: Array
) -> bool:
    """Whether a column of a long table has one value for each item, such as its altitude."""
    if not items.any() or not table.is_full(column):
        return False
    values = pd.Series(numbers.values[:, column])
    return bool((values.groupby(items).nunique() == 1).all())
