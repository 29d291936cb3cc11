"""Write a table: the one that was read, with only its new numbers changed, or else a plain one."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....support.arrays import Array
from ....support.rendering import marked_as_text
from ...raster import Raster, without_single_band
from .cells import Kind, content, quoted_for
from .numbers import Style
from .reading import Table, absent_rows, table_behind
from .records import ONE_COLUMN, SPACES, Grid, declares_separator
from .timestamps import Times, precision_needed, respelt

_SEPARATOR_OF = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_NEGATIVE = re.compile(r"-\d+(\.\d+)?")


def write(raster: Raster, file: Path) -> None:
    """Write a matrix as text."""
    if table := table_behind(raster):
        separator = _separator_for(table, raster.origin.path, file)
        file.write_bytes(table.encoding.encode(_text(table, raster.data, separator)))
        return
    data = without_single_band(raster.data)
    frame = pd.DataFrame(data.astype(np.uint8) if data.dtype == bool else data)
    names = raster.item_names if len(raster.item_names or ()) == data.shape[1] else None
    times = raster.times if raster.times is not None and len(raster.times) == len(data) else None
    if times is not None:
        frame.index = pd.Index(times, name="time")
        if times.dtype.kind in "OSU":
            frame.index = frame.index.astype(str).map(_as_text)
    frame.to_csv(
        file,
        sep=_SEPARATOR_OF[file.suffix.lower()],
        na_rep="NaN",
        header=list(map(_as_text, names)) if names else times is not None,
        index=times is not None,
    )


def _as_text(name: str) -> str:
    """A name such as the depth -5 is a number, and no formula."""
    return name if _NEGATIVE.fullmatch(name) else marked_as_text(name)


def _separator_for(table: Table, source: Path | None, file: Path) -> str:
    """The table's own, unless a new extension promises another."""
    own, suffix = table.grid.sheet.separator, file.suffix.lower()
    is_renamed = source is not None and source.suffix.lower() != suffix
    suits = own == ONE_COLUMN or suffix == ".txt" or (suffix == ".csv" and own in (",", ";"))
    return _SEPARATOR_OF[suffix] if is_renamed and not suits else own


def _text(table: Table, data: Array, separator: str) -> str:
    sheet = table.grid.sheet
    rows = _rewritten(table, data)
    if (
        table.header is not None
        and separator != sheet.separator
        and sheet.separator in (SPACES, " ")
    ):
        # Between spaces, a comment's mark is a cell of its own, and a blank name is none.
        rows[table.header] = table.grid.names or []
    above, below = _added(table, data) if table.adds_rows else ({}, {})
    tabular = {table.header, *table.grid.records.tolist()}
    usual_end = Counter(end.lstrip(" \t") for end in sheet.ends).most_common(1)[0][0] or "\n"
    parts = []
    for record, (cells, end) in enumerate(zip(sheet.records, sheet.ends, strict=True)):
        if record not in tabular:
            if separator == sheet.separator or not declares_separator(sheet.text_of(record)):
                parts.append(sheet.text_of(record) + end)
            continue
        block = [*above.get(record, ()), rows.get(record, cells), *below.get(record, ())]
        lines = [_joined(each, sheet.separator, separator) for each in block]
        parts.append((end if end.strip(" \t") else usual_end).join(lines) + end)
    return "".join(parts)


def _rewritten(table: Table, data: Array) -> dict[int, list[str]]:
    """The records in which a cell changes."""
    grid, columns = table.grid, table.columns.values
    before, after = table.matrix.flat[table.entries], data.flat[table.entries]
    kinds = grid.kinds[:, columns]
    is_number = kinds == Kind.NUMBER
    # A gap may share its entry with a reading, where a time is repeated.
    is_gap = (kinds <= Kind.GAP) | (is_number & table.lacks_reading & _has_reading(table))
    changes = (is_number & (before != after)) | (is_gap & ~np.isnan(after))
    rows: dict[int, list[str]] = {}
    gap, styles = _gap_cell(table), table.styles

    @cache  # rounded values recur
    def cell_for(series: int, value: float) -> str:
        return gap if math.isnan(value) else styles[series].cell(value)

    at_rows, at_places = np.nonzero(changes)
    for record, column, series, value in zip(
        grid.records[at_rows].tolist(),
        np.array(columns)[at_places].tolist(),
        (table.entries[changes] % len(styles)).tolist(),
        after[changes].tolist(),
        strict=True,
    ):
        if record not in rows:
            rows[record] = list(grid.sheet.records[record])
        cells = rows[record]
        cells += [""] * (column + 1 - len(cells))
        cells[column] = cell_for(series, value)
    return rows


def _has_reading(table: Table) -> Array:
    has_reading = np.zeros(table.matrix.size, bool)
    has_reading[table.entries[~table.lacks_reading]] = True
    return np.asarray(has_reading[table.entries])


def _added(table: Table, data: Array) -> tuple[dict[int, list[list[str]]], ...]:
    """The new rows that go above each record, and those that go below."""
    sides: tuple[dict[int, list[list[str]]], ...] = (defaultdict(list), defaultdict(list))
    gap, count = _gap_cell(table), table.items.max() + 1
    is_spaced = table.grid.sheet.separator == SPACES
    for row in new_rows(table):
        cells = [cell or gap for cell in row.cells] if is_spaced else row.cells
        for place, column in enumerate(table.columns.values):
            series = place * count + row.item
            value = float(data[row.step, series])
            cells[column] = gap if np.isnan(value) else table.styles[series].cell(value)
        sides[row.goes_after][row.neighbour].append(cells)
    return sides


def _gap_cell(table: Table) -> str:
    """A cell for no reading, as the table has them."""
    grid, columns = table.grid, table.columns.values
    gaps = grid.codes[:, columns][grid.kinds[:, columns] <= Kind.GAP]
    usual: str = grid.spellings[np.bincount(gaps, minlength=1).argmax()]
    must_show = grid.sheet.separator in (SPACES, ONE_COLUMN) or table.placement is None
    return "NaN" if must_show and not usual.strip() else usual


def _joined(cells: list[str], own: str, separator: str) -> str:
    if separator != own:
        cells = [quoted_for(separator, content(cell)) for cell in cells]
    elif separator == SPACES:  # a number that outgrew its column must not touch the one before
        cells = [cells[0], *(each if each[:1] in " \t" else f" {each}" for each in cells[1:])]
    return separator.join(cells)


@dataclass(frozen=True)
class NewRow:
    """A row's cells, with empty ones for its readings, and the record that it goes next to."""

    step: int
    item: int
    cells: list[str]
    neighbour: int
    goes_after: bool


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
