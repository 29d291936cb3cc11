"""Read a table as a matrix of time steps x series, with notes on everything that was inferred."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array, Mask, time_text
from ....support.encoding import TextEncoding, decoded
from ....support.memory import require_memory
from ....support.names import items_named
from ....support.wording import counted
from ...options import ReadOptions, TableOptions
from ...raster import Origin, Raster, TableOrigin
from .cells import CellKind
from .columns import ColumnRoles, assign_roles
from .header import TableBody, find_body
from .numbers import NumberFormat, ParsedNumbers, parse_numbers
from .records import WHITESPACE, CellTable, split
from .row_steps import RowSteps, assign_steps, require_matrix

_MEMORY_PER_FILE_BYTE = 40  # each cell is a Python string while the text is split
_TURNS = (360, 2 * np.pi, np.pi)  # where the range of an angle may end
_UNITS_NAME = r"units?|unit of measure(ment)?|uom|einheit"
_SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "vertical bars",
    ",": "commas",
    WHITESPACE: "spaces",
    " ": "spaces",
}


@dataclass(frozen=True)
class ParsedTable:
    """All that it takes to write a table again with other values. It is the raster's `Storage`.

    Attributes
    ----------
    cells
        The rows of data.
    header
        The index of the header's record.
    row_steps
        `None` if the table has no times.
    entries
        For each row and value column, the flat index of its entry in `matrix`.
    lacks_reading
        For each of those cells, whether it holds no number or one of the `missing_values`.
    """

    cells: CellTable
    header: int | None
    encoding: TextEncoding
    roles: ColumnRoles
    row_steps: RowSteps | None
    entries: Array
    lacks_reading: Mask
    numbers: ParsedNumbers
    matrix: Array
    options: TableOptions

    @property
    def items(self) -> Array:
        """The index of each row's item. It is 0 throughout a wide table."""
        return self.roles.items.of_row

    @cached_property
    def number_formats(self) -> list[NumberFormat]:
        """The format of each series. The items of a long table may differ in units and decimals."""
        cells, columns = self.cells, self.roles.values
        is_reading = (cells.kinds[:, columns] == CellKind.NUMBER) & ~self.lacks_reading
        series = (self.entries % self.matrix.shape[1]).ravel()
        order = np.argsort(series, kind="stable")
        codes, found = cells.codes[:, columns].ravel(), []
        for members in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
            mark = self.numbers.marks[columns[members[0] % len(columns)]]
            formats = cells.count_formats(codes[members[is_reading.flat[members]]])
            found.append(NumberFormat.of(formats, mark, cells.separator))
        return found

    @cached_property
    def exact_cells(self) -> list[dict[float, str]]:
        """For each series, the cells of the readings that have more digits than its format."""
        columns, found = self.roles.values, []
        series = np.where(self.lacks_reading, -1, self.entries % self.matrix.shape[1]).ravel()
        values = self.numbers.values[:, columns].ravel()
        codes = self.cells.codes[:, columns].ravel()
        members = pd.Series(series).groupby(series).indices
        for index, number_format in enumerate(self.number_formats):
            own = np.asarray(members.get(index, []), np.intp)
            finer = own[number_format.nearest(values[own]) != values[own]]
            found.append(dict(zip(values[finer], self.cells.distinct[codes[finer]], strict=True)))
        return found

    def cell(self, series: int, value: float) -> str:
        """The raw cell for a number."""
        return self.exact_cells[series].get(value) or self.number_formats[series].cell(value)

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """Round the changed values as writing will, but never onto one of the `markers`.

        Rounding passes neither the reading before nor the one after, so that a total does not
        fall. Nor does it take an angle up to a full turn.
        """
        rounded = np.array(values, float)
        for series, number_format in enumerate(self.number_formats):
            column, before = rounded[:, series], self.matrix[:, series]
            differs = np.isfinite(column) & (column != before)
            wanted = column[differs]
            near = number_format.nearest(wanted)
            readings = pd.Series(before).mask(np.isin(before, markers))
            largest = readings.abs().max()
            for turn in _TURNS:
                hit = (np.maximum(np.abs(wanted), largest) < turn) & (np.abs(near) >= turn)
                inwards = np.sign(near[hit]) * number_format.resolution_at(turn)
                near[hit] = number_format.nearest(near[hit] - inwards)
            if exact := list(self.exact_cells[series]):  # rounding can pass no other reading
                for side in (readings.ffill(), readings.bfill()):
                    bound = side.to_numpy()[differs]
                    is_between = np.clip(bound, *np.sort([wanted, near], axis=0)) == bound
                    passes = is_between & np.isin(bound, exact)
                    near[passes] = bound[passes]
            for marker in markers:
                hit = near == marker
                away = np.where(wanted[hit] < marker, -1, 1) * number_format.resolution_at(marker)
                near[hit] = number_format.nearest(marker + away)
            column[differs] = near
        return rounded


def read(path: Path, read_options: ReadOptions) -> Raster:
    """Read a table. The steps are in time order, with NaN for gaps and absent rows."""
    options = read_options.table or TableOptions()
    require_memory(_MEMORY_PER_FILE_BYTE * path.stat().st_size, "the table", "Split it into parts.")
    text, encoding = decoded(path.read_bytes())
    if not text.strip():
        raise InputError("the file is empty; copy or export it again")
    body = find_body(CellTable.of(split(text), options.missing_words), options.header)
    cells = body.cells
    numbers = parse_numbers(cells, options.decimal)
    roles = assign_roles(cells, numbers, options)
    row_steps = assign_steps(cells, roles, options.repeated_times)
    entries, shape = _entries(roles, row_steps)
    require_matrix(shape)
    names, attributes = _series_names(cells, roles), _attributes(body, roles)
    values = numbers.values[:, roles.values]
    lacks_reading = np.isnan(values)
    for code in options.missing_values:
        if isinstance(code, tuple):
            series = items_named(code[0], names or (), attributes, "missing_values")
            lacks_reading |= (values == code[1]) & np.isin(entries % shape[1], series)
        else:
            lacks_reading |= values == code
    table = ParsedTable(
        cells,
        body.header,
        encoding,
        roles,
        row_steps,
        entries,
        lacks_reading,
        numbers,
        matrix=_matrix(values, lacks_reading, entries, shape),
        options=options,
    )
    if options.add_rows:
        _check_can_add_rows(table)
    return Raster(
        table.matrix.copy(),
        item_names=names,
        attributes=attributes,
        times=row_steps.steps.times if row_steps else None,
        notes=_notes(table, [*body.notes, *numbers.notes]),
        origin=Origin(shape=shape, storage=table, table=_table_origin(table)),
    )


# From rows to the matrix


def _entries(roles: ColumnRoles, row_steps: RowSteps | None) -> tuple[Array, tuple[int, int]]:
    """The flat index in the matrix of each cell of the value columns, and the matrix's shape."""
    items, count = roles.items.of_row, roles.items.count
    # Without times, the first rows of all items share a step, and so on.
    steps = row_steps.of_row if row_steps else pd.Series(items).groupby(items).cumcount().to_numpy()
    length = len(row_steps.steps.times) if row_steps else int(steps.max()) + 1
    if roles.is_transposed:
        return steps * count + items[:, None], (length, count)
    series = np.arange(len(roles.values)) * count + items[:, None]
    width = len(roles.values) * count
    return steps[:, None] * width + series, (length, width)


def _matrix(values: Array, lacks_reading: Mask, entries: Array, shape: tuple[int, int]) -> Array:
    """Each entry is the mean of its cells' readings. With none, it is NaN or the missing value."""
    matrix = np.full(shape, np.nan)
    matrix.flat[entries] = values
    observed = entries[~lacks_reading]
    counts = np.bincount(observed, minlength=matrix.size)
    sums = np.bincount(observed, values[~lacks_reading], minlength=matrix.size)
    np.divide(sums, counts, out=matrix.reshape(-1), where=counts > 0)
    return matrix


def _check_can_add_rows(table: ParsedTable) -> None:
    if table.row_steps is None or table.roles.is_transposed:
        raise InputError(
            "`add_rows=True` needs a column of times, and there is none; name it with "
            "`time_column`, or leave the flag out"
        )
    if table.row_steps.steps.interval is None and not table.roles.keys:
        raise InputError(
            "`add_rows=True` needs times on even steps, and these are not; check them for a "
            "slip, or leave the flag out"
        )


def _series_names(cells: CellTable, roles: ColumnRoles) -> tuple[str, ...] | None:
    names = [cells.name(column) or f"column {column + 1}" for column in roles.values]
    if not roles.keys:
        return None if cells.names is None or roles.is_transposed else tuple(names)
    labels = roles.items.names(cells)
    if len(names) == 1 or roles.is_transposed:
        return tuple(labels)
    return tuple(f"{label} {name}" for name in names for label in labels)


def _attributes(body: TableBody, roles: ColumnRoles) -> tuple[dict[str, Any], ...]:
    """The position, name and units of each series' column. A column may give each item's units."""
    cells, found = body.cells, []
    of_items = np.full(roles.items.count, "", object)
    for column in cells.columns_of(CellKind.TEXT):
        if cells.is_named(column, _UNITS_NAME) and (roles.is_transposed or len(roles.values) == 1):
            of_items = cells.texts(column)[roles.items.named_in]
    if roles.is_transposed:
        return tuple({"units": units} if units else {} for units in of_items)
    for column, own in product(roles.values, of_items):
        units = own or body.units.get(column)
        described = {"column": column + 1, "long_name": cells.name(column), "units": units}
        found.append({name: value for name, value in described.items() if value})
    return tuple(found)


def _table_origin(table: ParsedTable) -> TableOrigin:
    labels = tuple(
        frozenset(table.cells.name(column) or str(column) for column in columns)
        for columns in (table.roles.time_columns, table.roles.keys, table.roles.values)
    )
    unused, row_steps = None, table.row_steps
    if row_steps.are_per_item if row_steps else table.roles.keys:
        unused = np.ones(table.matrix.shape, bool)
        unused.flat[table.entries] = False
        if row_steps:
            steps, items = row_steps.absent
            unused.reshape(len(unused), -1, table.roles.items.count)[steps, :, items] = False
    return TableOrigin(table.options, labels, table.entries, unused)


# Notes, so that a wrong guess does not pass unseen


def _notes(table: ParsedTable, assumed: list[str]) -> list[str]:
    """A summary of the table, and then a note on each thing that was assumed or left out."""
    times = table.roles.times
    return [
        _summary(table),
        *_time_notes(table),
        *(times.notes if times else ()),
        *table.roles.items.notes,
        *_passed_through_notes(table),
        *assumed,
        *_stray_text_notes(table),
    ]


def _summary(table: ParsedTable) -> str:
    cells, roles = table.cells, table.roles
    is_long = bool(roles.keys) and not roles.is_transposed
    values = f"{counted(len(roles.values), 'column')} of readings ({cells.labels(roles.values)})"
    if is_long:
        values = f"{counted(roles.items.count, 'item')} in {cells.labels(roles.keys)}, and {values}"
    traits = [f"a {'long' if is_long else 'wide'} table of {counted(cells.height, 'row')}"]
    if separators := _SEPARATOR_NAMES.get(cells.separator):
        traits.append(f"separated by {separators}")
    if table.encoding.codec != "utf-8":
        traits.append(f"in {table.encoding}")
    if table.header is None:
        traits.append("with no header")
    else:
        traits.append(f"with its header in line {cells.source.line_of(table.header)}")
    return f"{', '.join(traits)}: {values}"


def _time_notes(table: ParsedTable) -> Iterator[str]:
    times, row_steps = table.roles.times, table.row_steps
    if times is None or row_steps is None:
        yield "no time column, so the rows are taken as even steps in the file's order"
        return
    steps, is_clock_only = row_steps.steps, times.is_clock_only

    def text_of(step: int) -> str:
        text = time_text(steps.times[step])
        return (text.partition(" ")[2] or "00:00") if is_clock_only else text  # no 1970-01-01

    source = "the header" if table.roles.is_transposed else table.cells.labels(times.columns)
    span = f"times from {source}"
    if not is_clock_only:
        span += f": {text_of(0)} to {text_of(-1)}"
    if steps.interval:
        yield f"{span}, in steps of {steps.interval}"
    elif len(steps.times) > 1:
        longest = int(np.diff(steps.times).argmax())
        yield (
            f"{span}, on no even steps; the longest break is from {text_of(longest)} to "
            f"{text_of(longest + 1)}"
        )
    if table.roles.is_transposed:
        return
    if row_steps.are_per_item:
        yield "each item has times of its own, and is not filled in at the times of the others"
    by_item = np.argsort(table.items, kind="stable")
    falls = (np.diff(row_steps.of_row[by_item]) < 0) & (np.diff(table.items[by_item]) == 0)
    if falls.any():
        yield "the rows are not in time order: they are sorted for the solve, and keep their places"
    if (absent := row_steps.absent[0]).size:
        adds_rows = table.options.add_rows
        outcome = "are added" if adds_rows else "`add_rows=True` adds them to the output"
        if not (adds_rows or table.lacks_reading.any()):
            outcome += "; no other cell is a gap"
        yield (
            f"{counted(absent.size, 'absent row')}, the first for {text_of(absent.min())}: such "
            f"rows count as gaps, and {outcome}"
        )


def _passed_through_notes(table: ParsedTable) -> Iterator[str]:
    cells = table.cells
    others = table.roles.others(cells.width)
    if text := [each for each in others if cells.column_kinds[each] != CellKind.NUMBER]:
        yield f"passed through as text: {cells.labels(text)}"
    if numeric := [each for each in others if each not in text]:
        yield (
            f"passed through, though they hold numbers: {cells.labels(numeric)}; `value_columns` "
            "names the columns of readings"
        )


def _stray_text_notes(table: ParsedTable) -> Iterator[str]:
    cells, columns = table.cells, table.roles.values
    kinds = cells.kinds[:, columns]
    if (stray := np.argwhere((kinds > CellKind.GAP) & (kinds != CellKind.NUMBER))).size:
        row, column = stray[0]
        yield (
            f"text in place of a number in {counted(len(stray), 'cell')}, such as "
            f"{cells.cite(row, columns[column])}: it takes no part and stays as it is; to have it "
            "filled, name it with `missing_words`"
        )
