"""Write a table: the one that was read, with only its new numbers changed, or else a plain one."""

import math
import re
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from ....support.arrays import Array
from ....support.rendering import marked_as_text
from ...raster import Raster, without_single_band
from .cells import Kind, content, quoted_for
from .document import Table, table_behind
from .new_rows import new_rows
from .splitting import ONE_COLUMN, SPACES, declares_separator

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
