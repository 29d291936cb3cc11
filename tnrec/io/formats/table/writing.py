"""Write a table: the original with only its changed cells replaced, or else a new plain one."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ....support.arrays import Array
from ....support.rendering import marked_as_text
from ...raster import Raster, without_single_band
from .cells import CellKind, quoted_for, unquoted
from .numbers import NumberFormat
from .reading import ParsedTable
from .records import ONE_COLUMN, WHITESPACE, CellTable
from .timestamps import TimeIndex, format_like, precision_needed

# The raw cells of some rows, by the index of the record that they go next to.
_RowsByRecord: TypeAlias = dict[int, list[list[str]]]

_SEPARATOR_OF = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def write(raster: Raster, file: Path) -> None:
    """Write a matrix into the table that it was read from, if it still has that table's shape."""
    table = raster.origin.storage
    if isinstance(table, ParsedTable) and table.matrix.shape == raster.data.shape:
        separator = _separator_for(table, raster.origin.path, file)
        file.write_bytes(table.encoding.encode(_updated_text(table, raster.data, separator)))
    else:
        _write_new(raster, file)


# A new table


def _write_new(raster: Raster, file: Path) -> None:
    data = without_single_band(raster.data)
    frame = pd.DataFrame(data.astype(np.uint8) if data.dtype == bool else data)
    names = raster.item_names if len(raster.item_names or ()) == data.shape[1] else None
    times = raster.times if raster.times is not None and len(raster.times) == len(data) else None
    if times is not None:
        frame.index = pd.Index(times, name="time")
        if times.dtype.kind in "OSU":
            frame.index = frame.index.astype(str).map(_escape_formula)
    frame.to_csv(
        file,
        sep=_SEPARATOR_OF[file.suffix.lower()],
        na_rep="NaN",
        header=list(map(_escape_formula, names)) if names else times is not None,
        index=times is not None,
    )


def _escape_formula(name: str) -> str:
    """Stop a spreadsheet from evaluating a name. A negative number, such as a depth, is safe."""
    return name if _NEGATIVE_NUMBER.fullmatch(name) else marked_as_text(name)


# The original table


def _separator_for(table: ParsedTable, source: Path | None, file: Path) -> str:
    """The table's own separator, unless a new extension implies another."""
    own, suffix = table.cells.separator, file.suffix.lower()
    is_renamed = source is not None and source.suffix.lower() != suffix
    suits = own == ONE_COLUMN or suffix == ".txt" or (suffix == ".csv" and own in (",", ";"))
    return _SEPARATOR_OF[suffix] if is_renamed and not suits else own


def _updated_text(table: ParsedTable, data: Array, separator: str) -> str:
    source = table.cells.source
    changed = _changed_records(table, data)
    if table.header is not None and separator != source.separator and source.is_space_separated:
        # Between spaces, a comment marker takes a cell and a blank name takes none.
        changed[table.header] = table.cells.names or []
    above, below = _added_rows(table, data) if table.options.add_rows else ({}, {})
    tabular = {table.header, *table.cells.records.tolist()}
    usual_end = Counter(end.lstrip(" \t") for end in source.ends).most_common(1)[0][0] or "\n"
    parts = []
    for record, (cells, end) in enumerate(zip(source.records, source.ends, strict=True)):
        if record not in tabular:
            if separator == source.separator or not source.declares_separator(record):
                parts.append(source.text_of(record) + end)
            continue
        block = [*above.get(record, ()), changed.get(record, cells), *below.get(record, ())]
        lines = [_joined(each, source.separator, separator) for each in block]
        parts.append((end if end.strip(" \t") else usual_end).join(lines) + end)
    return "".join(parts)


def _changed_records(table: ParsedTable, data: Array) -> dict[int, list[str]]:
    """The new raw cells of each record in which a value changes."""
    body, columns = table.cells, table.roles.values
    before, after = table.matrix.flat[table.entries], data.flat[table.entries]
    kinds = body.kinds[:, columns]
    is_number = kinds == CellKind.NUMBER
    # Where a time is repeated, a missing value may share its entry with a reading.
    has_reading = np.zeros(table.matrix.size, bool)
    has_reading[table.entries[~table.lacks_reading]] = True
    shares_reading = is_number & table.lacks_reading & has_reading[table.entries]
    is_gap = (kinds <= CellKind.GAP) | shares_reading
    changes = (is_number & (before != after)) | (is_gap & ~np.isnan(after))
    changed: dict[int, list[str]] = {}
    gap, formats = _gap_cell(table), table.number_formats

    @cache  # rounded values recur
    def cell_for(series: int, value: float) -> str:
        return gap if math.isnan(value) else formats[series].cell(value)

    rows, positions = np.nonzero(changes)
    for record, column, series, value in zip(
        body.records[rows].tolist(),
        np.array(columns)[positions].tolist(),
        (table.entries[changes] % len(formats)).tolist(),
        after[changes].tolist(),
        strict=True,
    ):
        if record not in changed:
            changed[record] = list(body.source.records[record])
        cells = changed[record]
        cells += [""] * (column + 1 - len(cells))
        cells[column] = cell_for(series, value)
    return changed


def _gap_cell(table: ParsedTable) -> str:
    """The table's commonest cell for a gap, or NaN where a blank one would not be read back."""
    body, columns = table.cells, table.roles.values
    gaps = body.codes[:, columns][body.kinds[:, columns] <= CellKind.GAP]
    usual: str = body.distinct[np.bincount(gaps, minlength=1).argmax()]
    must_show = body.separator in (WHITESPACE, ONE_COLUMN) or table.row_steps is None
    return "NaN" if must_show and not usual.strip() else usual


def _joined(cells: list[str], own: str, separator: str) -> str:
    """Join raw cells that were split at the separator `own`."""
    if separator != own:
        cells = [quoted_for(separator, unquoted(cell)) for cell in cells]
    elif separator == WHITESPACE:  # a number wider than its column must not touch the one before
        cells = [cells[0], *(each if each[:1] in " \t" else f" {each}" for each in cells[1:])]
    return separator.join(cells)


# Rows for absent time steps


@dataclass(frozen=True)
class _AbsentRow:
    """A row's raw cells, with empty ones for its readings, and the record that it goes next to."""

    step: int
    item: int
    cells: list[str]
    neighbour: int
    goes_after: bool


def _added_rows(table: ParsedTable, data: Array) -> tuple[_RowsByRecord, _RowsByRecord]:
    """The new rows that go above each record, and those that go below."""
    above: _RowsByRecord = defaultdict(list)
    below: _RowsByRecord = defaultdict(list)
    gap, count = _gap_cell(table), table.item_count
    needs_gap_cells = table.cells.separator == WHITESPACE
    for row in _absent_rows(table):
        cells = [cell or gap for cell in row.cells] if needs_gap_cells else row.cells
        for position, column in enumerate(table.roles.values):
            series = position * count + row.item
            value = float(data[row.step, series])
            cells[column] = gap if np.isnan(value) else table.number_formats[series].cell(value)
        (below if row.goes_after else above)[row.neighbour].append(cells)
    return above, below


def _absent_rows(table: ParsedTable) -> Iterator[_AbsentRow]:
    """The absent rows in the order of writing, each modelled on a nearby row of its item."""
    assert table.row_steps
    body, times = table.cells, table.row_steps.steps.times
    steps, items = table.absent_rows()
    sort_key = _file_order(table)
    given, wanted = sort_key(table.row_steps.of_row, table.items), sort_key(steps, items)
    order = np.argsort(given, kind="stable")
    positions = np.searchsorted(given[order], wanted)
    models, format_time = _model_rows(table, steps, items), _time_formatter(table)
    copied = _copied_columns(table)
    for index in np.argsort(wanted):
        model = models[index]
        old = body.source.records[body.records[model]]
        old = old + [""] * (body.width - len(old))
        cells = [cell if column in copied else "" for column, cell in enumerate(old)]
        for column, cell in format_time(model, times[steps[index]]).items():
            cells[column] = cell
        neighbour = body.records[order[max(positions[index] - 1, 0)]]
        yield _AbsentRow(steps[index], items[index], cells, neighbour, bool(positions[index]))


def _file_order(table: ParsedTable) -> Callable[[Array, Array], Array]:
    """A sort key for steps and items that rises through the file, if the file is sorted at all."""
    assert table.row_steps
    of_row, length, count = table.row_steps.of_row, len(table.matrix), table.item_count
    changes, same_item = np.diff(of_row), np.diff(table.items) == 0
    direction = -1 if np.count_nonzero(changes < 0) > np.count_nonzero(changes > 0) else 1
    is_by_item = np.count_nonzero(same_item) > np.count_nonzero(changes == 0)
    # Rank items by mean position, not by first appearance: the first step may lack some of them.
    within_step = pd.Series(table.items).groupby(of_row).cumcount()
    positions = pd.Series(np.arange(len(table.items))) if is_by_item else within_step
    item_rank = np.argsort(np.argsort(positions.groupby(table.items).mean().to_numpy()))
    if is_by_item:
        return lambda steps, items: item_rank[items] * length + direction * steps
    return lambda steps, items: direction * steps * count + item_rank[items]


def _model_rows(table: ParsedTable, steps: Array, items: Array) -> Array:
    """For each absent row, the last earlier row of its item, or else the first later one."""
    assert table.row_steps
    rows = np.full((len(table.matrix), table.item_count), np.nan)
    rows[table.row_steps.of_row, table.items] = np.arange(len(table.items))
    return np.asarray(pd.DataFrame(rows).ffill().bfill().to_numpy(np.intp)[steps, items])


def _copied_columns(table: ParsedTable) -> set[int]:
    """The keys, and the columns that are constant for each item. Other cells cannot be known."""
    others = table.roles.others(table.cells.width)
    codes = pd.DataFrame(table.cells.codes[:, others], columns=others)
    distinct = codes.groupby(table.items).nunique()
    return {*table.roles.keys, *(column for column in others if (distinct[column] == 1).all())}


def _time_formatter(table: ParsedTable) -> Callable[[int, Any], dict[int, str]]:
    """A function from a model row and a time to the raw cell of each time column."""
    times, body = table.roles.times, table.cells
    assert times
    if times.timestamps:
        return _TimestampFormatter(body, times).cells
    (column,) = times.columns
    formats = body.count_formats(body.codes[:, column])
    number_format = NumberFormat.of(formats, table.marks[column], body.separator)
    return lambda _, time: {column: number_format.cell(float(time))}


class _TimestampFormatter:
    """Formats a time like the timestamp of a model row.

    Some programs omit trailing clock fields that are zero, as Excel does at midnight. If the model
    is too coarse for the new time, a nearby row with enough fields takes its place.
    """

    def __init__(self, body: CellTable, times: TimeIndex) -> None:
        self.body, self.times = body, times
        self.unpadded = [each.unpadded(times.order) for each in times.timestamps]
        shown = np.max([each.precisions(times.order) for each in times.timestamps], axis=0)
        self.rows_showing = [np.flatnonzero(shown >= each) for each in range(shown.max() + 1)]

    def cells(self, model: int, time: np.datetime64) -> dict[int, str]:
        needed = precision_needed(self._local_time(model, time))
        precise = self.rows_showing[min(needed, len(self.rows_showing) - 1)]
        row = precise[max(int(np.searchsorted(precise, model, "right")) - 1, 0)]
        times, local, cells = self.times, self._local_time(row, time), {}
        for column, timestamps, unpadded in zip(
            times.columns, times.timestamps, self.unpadded, strict=True
        ):
            old = timestamps.text(row)
            new = format_like(old, timestamps.pattern(old, times.order) or {}, local, unpadded)
            cells[column] = self.body.distinct[self.body.codes[row, column]].replace(old, new)
        return cells

    def _local_time(self, row: int, time: np.datetime64) -> pd.Timestamp:
        """`time` with the UTC offset of a row."""
        offsets = self.times.utc_offsets
        return pd.Timestamp(time if offsets is None else time + offsets[row])
