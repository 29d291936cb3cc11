"""Make a row for each time step that a table lacks, in the manner of its neighbours."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....support.arrays import Array
from .document import Table
from .grid import Grid
from .spelling import Style
from .stamps import precision_needed, respelt
from .times import Times


@dataclass(frozen=True)
class NewRow:
    """A row's cells, with empty ones for its readings, and the record that it goes next to."""

    step: int
    item: int
    cells: list[str]
    neighbour: int
    goes_after: bool


def absent_rows(table: Table) -> tuple[Array, Array]:
    """The step and the item of each row that is not there."""
    assert table.placement
    is_absent = np.ones((len(table.placement.steps.times), table.items.max() + 1), bool)
    is_absent[table.placement.of_row, table.items] = False
    steps, items = np.nonzero(is_absent)
    return steps, items


def new_rows(table: Table) -> Iterator[NewRow]:
    """The absent rows, in the order in which they are to be written."""
    assert table.placement
    grid, times = table.grid, table.placement.steps.times
    steps, items = absent_rows(table)
    rank = _ranking(table)
    given, wanted = rank(table.placement.of_row, table.items), rank(steps, items)
    by_rank = np.argsort(given, kind="stable")
    places = np.searchsorted(given[by_rank], wanted)
    models, spell = _models(table, steps, items), _time_speller(table)
    repeated = _constant_for_each_item(table)
    for index in np.argsort(wanted):
        model = models[index]
        old = grid.sheet.records[grid.records[model]]
        old = old + [""] * (grid.width - len(old))
        cells = [cell if column in repeated else "" for column, cell in enumerate(old)]
        for column, cell in spell(model, times[steps[index]]).items():
            cells[column] = cell
        neighbour = grid.records[by_rank[max(places[index] - 1, 0)]]
        yield NewRow(steps[index], items[index], cells, neighbour, bool(places[index]))


def _ranking(table: Table) -> Callable[[Array, Array], Array]:
    """A number for any step and item that rises through the file, if the file has an order."""
    assert table.placement
    length, count = len(table.placement.steps.times), table.items.max() + 1
    changes, stays = np.diff(table.placement.of_row), np.diff(table.items) == 0
    way = -1 if np.count_nonzero(changes < 0) > np.count_nonzero(changes > 0) else 1
    is_by_item = np.count_nonzero(stays) > np.count_nonzero(changes == 0)
    # Where the first step lacks an item, its first row says little of the items' order.
    turns = pd.Series(table.items).groupby(table.placement.of_row).cumcount()
    positions = pd.Series(np.arange(len(table.items))) if is_by_item else turns
    item_rank = np.argsort(np.argsort(positions.groupby(table.items).mean().to_numpy()))
    if is_by_item:
        return lambda steps, items: item_rank[items] * length + way * steps
    return lambda steps, items: way * steps * count + item_rank[items]


def _models(table: Table, steps: Array, items: Array) -> Array:
    """For each absent row, the last earlier row of its item, or else the first later one."""
    assert table.placement
    rows = np.full((len(table.placement.steps.times), table.items.max() + 1), np.nan)
    rows[table.placement.of_row, table.items] = np.arange(len(table.items))
    return np.asarray(pd.DataFrame(rows).ffill().bfill().to_numpy(np.intp)[steps, items])


def _constant_for_each_item(table: Table) -> set[int]:
    """The columns that a new row copies. Other text and identifiers cannot be known."""
    others = table.columns.others(table.grid.width)
    cells = pd.DataFrame(table.grid.codes[:, others], columns=others)
    distinct = cells.groupby(table.items).nunique()
    return {*table.columns.keys, *(column for column in others if (distinct[column] == 1).all())}


def _time_speller(table: Table) -> Callable[[int, Any], dict[int, str]]:
    """A function that gives the cells of the time columns for a time, like those of a given row."""
    times, grid = table.columns.times, table.grid
    assert times
    if times.stamps:
        return _StampSpeller(grid, times).cells
    (column,) = times.columns
    forms = grid.forms_in(grid.codes[:, column])
    style = Style.of(forms, table.marks[column], grid.sheet.separator)
    return lambda _, time: {column: style.cell(float(time))}


class _StampSpeller:
    """Writes dates and clocks.

    Some programs leave out a clock's last fields if they are zero, as Excel does at midnight. A row
    written so cannot be the model for a finer time, and a row near it is taken instead.
    """

    def __init__(self, grid: Grid, times: Times) -> None:
        self.grid, self.times = grid, times
        self.unpadded = [stamps.unpadded(times.order) for stamps in times.stamps]
        shown = np.max([stamps.precisions(times.order) for stamps in times.stamps], axis=0)
        self.rows_showing = [np.flatnonzero(shown >= each) for each in range(shown.max() + 1)]

    def cells(self, model: int, time: np.datetime64) -> dict[int, str]:
        needed = precision_needed(self._on_clock_of(model, time))
        able = self.rows_showing[min(needed, len(self.rows_showing) - 1)]
        row = able[max(int(np.searchsorted(able, model, "right")) - 1, 0)]
        times, wall, cells = self.times, self._on_clock_of(row, time), {}
        for column, stamps, unpadded in zip(
            times.columns, times.stamps, self.unpadded, strict=True
        ):
            old = stamps.distinct[stamps.places[row]]
            new = respelt(old, stamps.pattern(old, times.order) or {}, wall, unpadded)
            cells[column] = self.grid.spellings[self.grid.codes[row, column]].replace(old, new)
        return cells

    def _on_clock_of(self, row: int, time: np.datetime64) -> pd.Timestamp:
        ahead = self.times.ahead
        return pd.Timestamp(time if ahead is None else time + ahead[row])
