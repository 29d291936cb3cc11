"""Make a row for each time step that a table lacks, in the manner of its neighbours."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Array
from .cells import content
from .document import Table
from .spelling import Style
from .stamps import Stamps, respelt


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
        for column, text in spell(model, times[steps[index]]).items():
            cells[column] = old[column].replace(content(old[column]), text)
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
    kinds = pd.DataFrame(table.grid.codes[:, others], columns=others).groupby(table.items).nunique()
    return {*table.columns.keys, *(column for column in others if (kinds[column] == 1).all())}


def _time_speller(table: Table) -> Callable[[int, Any], dict[int, str]]:
    """A function that writes a time into the time columns, as a given row has its own."""
    times, grid = table.columns.times, table.grid
    assert times
    if not times.stamps:
        (column,) = times.columns
        forms = grid.forms_in(grid.codes[:, column])
        style = Style.of(forms, table.marks[column], grid.sheet.separator)
        return lambda _, time: {column: style.text(float(time))}
    unpadded = [
        {
            name
            for each in stamps.patterns(times.order)
            for name, (a, b) in each.items()
            if b - a == 1
        }
        for stamps in times.stamps
    ]

    def text_like(row: int, stamps: Stamps, time: pd.Timestamp, unpadded: set[str]) -> str:
        text = stamps.distinct[stamps.places[row]]
        pattern = stamps.pattern(text, times.order) or {}
        if "hour" not in pattern and time != time.normalize():  # Excel leaves midnight out
            text = max(stamps.distinct, key=len)
            pattern = stamps.pattern(text, times.order) or {}
        return respelt(text, pattern, time, unpadded)

    def spell(row: int, time: Any) -> dict[int, str]:
        wall = pd.Timestamp(time if times.ahead is None else time + times.ahead[row])
        return {
            column: text_like(row, stamps, wall, short)
            for column, stamps, short in zip(times.columns, times.stamps, unpadded, strict=True)
        }

    return spell
