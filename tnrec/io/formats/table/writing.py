"""Write a table: the original with only its changed cells replaced, or else a new plain one."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.keys import QUALITY_NAME
from ....support.rendering import marked_as_text
from ...raster import Raster, without_single_band
from .cells import CellKind, quoted_for, unquoted
from .numbers import NumberFormat
from .reading import ParsedTable
from .records import ONE_COLUMN, WHITESPACE
from .time_columns import holds_dates, parse_timestamps
from .timestamps import TimeIndex, format_like, precision_needed

# The raw cells of some rows, by the index of the record that they go next to.
_RowsByRecord: TypeAlias = dict[int, list[list[str]]]

_SEPARATOR_OF = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".dat": ","}
_EVEN_SHARE = 0.9  # of a counter's changes, which must be equal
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
    gap = _gap_cell(table)

    @cache  # rounded values recur
    def cell_for(series: int, value: float) -> str:
        return gap if math.isnan(value) else table.cell(series, value)

    rows, positions = np.nonzero(changes)
    for record, column, series, value in zip(
        body.records[rows].tolist(),
        np.array(columns)[positions].tolist(),
        (table.entries[changes] % data.shape[1]).tolist(),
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
    gap, count = _gap_cell(table), table.roles.items.count
    needs_gap_cells = table.cells.separator == WHITESPACE
    for row in _absent_rows(table):
        cells = [cell or gap for cell in row.cells] if needs_gap_cells else row.cells
        for position, column in enumerate(table.roles.values):
            series = position * count + row.item
            value = float(data[row.step, series])
            cells[column] = gap if np.isnan(value) else table.cell(series, value)
        (below if row.goes_after else above)[row.neighbour].append(cells)
    return above, below


def _absent_rows(table: ParsedTable) -> Iterator[_AbsentRow]:
    """The absent rows in the order of writing, each modelled on a nearby row of its item."""
    assert table.row_steps
    body, (steps, items) = table.cells, table.row_steps.absent
    sort_key = _file_order(table)
    given, wanted = sort_key(table.row_steps.of_row, table.items), sort_key(steps, items)
    order = np.argsort(given, kind="stable")
    positions = np.searchsorted(given[order], wanted)
    before, after = _adjacent_rows(table, steps, items)
    models = np.where(before < 0, after, before)
    known = _time_cells(table, models, table.row_steps.steps.times[steps])
    known |= {at: body.raw(table.roles.items.named_in[items], at) for at in table.roles.keys}
    for column in table.roles.others(body.width):
        known[column] = _passed_through_cells(table, column, models, after)
    for index in np.argsort(wanted):
        length = max(body.lengths[models[index]], body.width)
        cells = [known[at][index] if at in known else "" for at in range(length)]
        neighbour = body.records[order[max(positions[index] - 1, 0)]]
        yield _AbsentRow(steps[index], items[index], cells, neighbour, bool(positions[index]))


def _file_order(table: ParsedTable) -> Callable[[Array, Array], Array]:
    """A sort key for steps and items that rises through the file, if the file is sorted at all."""
    assert table.row_steps
    of_row, length, count = table.row_steps.of_row, len(table.matrix), table.roles.items.count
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


def _adjacent_rows(table: ParsedTable, steps: Array, items: Array) -> tuple[Array, Array]:
    """For each absent row, the last earlier and the first later row of its item, or else -1."""
    assert table.row_steps
    rows = np.full((len(table.matrix), table.roles.items.count), np.nan)
    rows[table.row_steps.of_row, table.items] = np.arange(len(table.items))
    frame = pd.DataFrame(rows)
    before, after = (each.fillna(-1).to_numpy(np.intp) for each in (frame.ffill(), frame.bfill()))
    return before[steps, items], after[steps, items]


def _time_cells(table: ParsedTable, models: Array, wanted: Array) -> dict[int, list[str]]:
    """The raw cells of each time column for the `wanted` times, like those of the model rows."""
    times = table.roles.times
    assert times
    if times.timestamps:
        return _TimestampFormatter(table, times).columns(models, wanted)
    (column,) = times.columns
    return {column: list(map(_format_of(table, column).cell, wanted.tolist()))}


def _passed_through_cells(
    table: ParsedTable, column: int, models: Array, after: Array
) -> list[str]:
    """A column's cells in the absent rows. They are empty where they cannot be known."""
    assert table.row_steps
    body, steps = table.cells, table.row_steps.absent[0]
    is_constant = (pd.Series(body.codes[:, column]).groupby(table.items).nunique() == 1).all()
    if is_constant and not body.is_named(column, QUALITY_NAME):  # a flag vouches for a reading
        return body.raw(models, column)
    is_numeric = body.column_kinds[column] == CellKind.NUMBER
    if is_numeric and not holds_dates(body, table.numbers, column):
        counts = _counted_on(table, table.numbers.values[:, column], models, after)
        number_format = _format_of(table, column)
        return ["" if np.isnan(count) else number_format.cell(count) for count in counts]
    if shifted := _shifted_times(table, column):
        times, shift = shifted
        wanted = table.row_steps.steps.times[steps] + shift
        return _TimestampFormatter(table, times).columns(models, wanted)[column]
    return [""] * len(steps)


def _counted_on(table: ParsedTable, values: Array, models: Array, after: Array) -> Array:
    """Continue a column that grows evenly, if it skips just the numbers of the absent rows."""
    assert table.row_steps
    of_row, steps = table.row_steps.of_row, table.row_steps.absent[0]
    order = np.lexsort((of_row, table.items))
    follows = (np.diff(table.items[order]) == 0) & (np.diff(of_row[order]) == 1)
    changes = pd.Series(np.diff(values[order])[follows])
    slope = changes.median()
    if not slope or not (changes == slope).mean() >= _EVEN_SHARE:
        return np.full(len(steps), np.nan)
    first, second = (values[rows] + slope * (steps - of_row[rows]) for rows in (models, after))
    return np.where((first == second) & (after >= 0) & (after != models), first, np.nan)


def _shifted_times(table: ParsedTable, column: int) -> tuple[TimeIndex, np.timedelta64] | None:
    """A column's times and their shift from the rows' own, if that is constant, as for an end."""
    own = table.roles.times
    if own is None or not own.timestamps or table.cells.column_kinds[column] == CellKind.TEXT:
        return None
    try:
        is_numeric = table.cells.column_kinds[column] == CellKind.NUMBER
        times = parse_timestamps(table.cells, {column: None}, None if is_numeric else own.order)
    except InputError:
        return None
    shifts = times.values - own.values
    distinct = np.unique(shifts % np.timedelta64(1, "D") if times.is_clock_only else shifts)
    return (times, distinct[0]) if len(distinct) == 1 else None


def _format_of(table: ParsedTable, column: int) -> NumberFormat:
    body = table.cells
    codes = body.codes[body.kinds[:, column] == CellKind.NUMBER, column]
    return NumberFormat.of(body.count_formats(codes), table.numbers.marks[column], body.separator)


class _TimestampFormatter:
    """Formats a time like the timestamp of a model row.

    Some programs omit trailing clock fields that are zero, as Excel does at midnight. If the model
    is too coarse for the new time, a nearby row with enough fields takes its place.
    """

    def __init__(self, table: ParsedTable, times: TimeIndex) -> None:
        self.body, self.times = table.cells, times
        self.decimal = {
            column: _format_of(table, column)
            for column, timestamps in zip(times.columns, times.timestamps, strict=True)
            if timestamps.is_decimal
        }
        self.unpadded = [each.unpadded(times.order) for each in times.timestamps]
        shown = np.max([each.precisions(times.order) for each in times.timestamps], axis=0)
        self.rows_showing = [np.flatnonzero(shown >= each) for each in range(shown.max() + 1)]

    def columns(self, models: Array, wanted: Array) -> dict[int, list[str]]:
        """The raw cells of each column of the timestamp, for the `wanted` times."""
        rows = list(map(self._cells, models, wanted))
        return {column: [row[column] for row in rows] for column in self.times.columns}

    def _cells(self, model: int, time: np.datetime64) -> dict[int, str]:
        needed = precision_needed(self._local_time(model, time))
        precise = self.rows_showing[min(needed, len(self.rows_showing) - 1)]
        row = precise[max(int(np.searchsorted(precise, model, "right")) - 1, 0)]
        times, local, cells = self.times, self._local_time(row, time), {}
        extra_hours = 24 if times.has_hour_24 and local == local.normalize() else 0
        local -= pd.Timedelta(hours=extra_hours)
        for column, timestamps, unpadded in zip(
            times.columns, times.timestamps, self.unpadded, strict=True
        ):
            if column in self.decimal:
                hours = (local - local.normalize()) / pd.Timedelta(hours=1) + extra_hours
                value = hours if timestamps.only_field == "hour" else local.day_of_year + hours / 24
                cells[column] = self.decimal[column].cell(value)
                continue
            old = timestamps.text(row)
            pattern = timestamps.pattern(old, times.order) or {}
            new = format_like(old, pattern, local, unpadded, extra_hours)
            cells[column] = self.body.distinct[self.body.codes[row, column]].replace(old, new)
        return cells

    def _local_time(self, row: int, time: np.datetime64) -> pd.Timestamp:
        """`time` with the UTC offset of a row."""
        offsets = self.times.utc_offsets
        return pd.Timestamp(time if offsets is None else time + offsets[row])
