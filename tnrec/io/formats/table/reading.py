"""Read a table as a matrix of time steps x series, with notes on everything that was inferred."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array, Mask, time_text
from ....support.encoding import TextEncoding, decoded
from ....support.memory import require_memory
from ....support.steps import Steps, steps_of
from ....support.wording import argument, counted
from ...options import ReadOptions, Repeats, TableOptions
from ...raster import Origin, Raster, TableOrigin
from .cells import CellKind
from .columns import ColumnRoles, assign_roles, item_codes, synchronised
from .header import find_body
from .numbers import NumberFormat, parse_numbers
from .records import WHITESPACE, CellTable, split

_MEMORY_PER_FILE_BYTE = 40  # each cell is a Python string while the text is split
_BYTES_PER_ENTRY = 40
_CLOCK_CHANGE = np.timedelta64(1, "h")
_COMMON_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 9999, 99999)
_SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "vertical bars",
    ",": "commas",
    WHITESPACE: "spaces",
    " ": "spaces",
}


@dataclass(frozen=True)
class RowSteps:
    """The time steps, and the step of each row (of each value column, in a transposed table)."""

    steps: Steps
    of_row: Array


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
    items
        The index of each row's item. It is 0 throughout a wide table.
    entries
        For each row and value column, the flat index of its entry in `matrix`.
    lacks_reading
        For each of those cells, whether it holds no number or one of the `missing_values`.
    marks
        The decimal mark of each column.
    """

    cells: CellTable
    header: int | None
    encoding: TextEncoding
    roles: ColumnRoles
    row_steps: RowSteps | None
    items: Array
    entries: Array
    lacks_reading: Mask
    marks: list[str]
    matrix: Array
    options: TableOptions

    @property
    def item_count(self) -> int:
        return int(self.items.max()) + 1

    @cached_property
    def number_formats(self) -> list[NumberFormat]:
        """The format of each series. The items of a long table may differ in units and decimals."""
        cells, columns = self.cells, self.roles.values
        is_reading = (cells.kinds[:, columns] == CellKind.NUMBER) & ~self.lacks_reading
        series = (self.entries % self.matrix.shape[1]).ravel()
        order = np.argsort(series, kind="stable")
        codes, found = cells.codes[:, columns].ravel(), []
        for members in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
            mark = self.marks[columns[members[0] % len(columns)]]
            formats = cells.count_formats(codes[members[is_reading.flat[members]]])
            found.append(NumberFormat.of(formats, mark, cells.separator))
        return found

    def absent_rows(self) -> tuple[Array, Array]:
        """The step and the item of each row that the file lacks."""
        assert self.row_steps
        is_absent = np.ones((len(self.row_steps.steps.times), self.item_count), bool)
        is_absent[self.row_steps.of_row, self.items] = False
        steps, items = np.nonzero(is_absent)
        return steps, items

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """Round the changed values as writing will, but never onto one of the `markers`."""
        rounded = np.array(values, float)
        for series, number_format in enumerate(self.number_formats):
            column, before = rounded[:, series], self.matrix[:, series]
            differs = np.isfinite(column) & (column != before)
            wanted = column[differs]
            near = number_format.nearest(wanted)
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
    items = np.arange(cells.height) if roles.is_transposed else item_codes(cells, roles.keys)
    row_steps = _assign_steps(cells, roles, items, options.repeated_times)
    entries, shape = _entries(roles, row_steps, items)
    require_memory(_BYTES_PER_ENTRY * shape[0] * shape[1], "a matrix of its times and items")
    values = numbers.values[:, roles.values]
    lacks_reading = np.isnan(values) | np.isin(values, options.missing_values)
    table = ParsedTable(
        cells,
        body.header,
        encoding,
        roles,
        row_steps,
        items,
        entries,
        lacks_reading,
        numbers.marks,
        matrix=_matrix(values, lacks_reading, entries, shape),
        options=options,
    )
    if options.add_rows:
        _check_can_add_rows(table)
    return Raster(
        table.matrix.copy(),
        item_names=_series_names(table),
        times=row_steps.steps.times if row_steps else None,
        notes=_notes(table, [*body.notes, *numbers.notes]),
        origin=Origin(shape=shape, storage=table, table=_table_origin(table)),
    )


# From rows to the matrix


def _assign_steps(
    cells: CellTable, roles: ColumnRoles, items: Array, repeats: Repeats | None
) -> RowSteps | None:
    """Sort the rows in time. Rows of different items share their steps."""
    if roles.times is None:
        return None
    if roles.is_transposed:
        items = np.zeros(len(roles.times.values), np.intp)
    times = synchronised(roles.times.values, items)
    frame = pd.DataFrame({"time": times, "item": items})
    occurrences = frame.groupby(["time", "item"]).cumcount().to_numpy()
    if occurrences.any() and repeats is None:
        second = int(np.flatnonzero(occurrences)[0])
        first = int(((times == times[second]) & (items == items[second])).argmax())
        count = int(np.count_nonzero(occurrences))
        raise InputError(_describe_repeat(cells, roles, first, second, count))
    if repeats != "separate":
        occurrences = np.zeros_like(occurrences)
    slots = pd.DataFrame({"time": times, "occurrence": occurrences})
    groups = slots.groupby(["time", "occurrence"], sort=not _clock_was_put_back(slots))
    slot_of_row = groups.ngroup().to_numpy()
    slot_times = np.empty(slot_of_row.max() + 1, times.dtype)
    slot_times[slot_of_row] = times
    steps = steps_of(np.maximum.accumulate(slot_times))
    steps.times[steps.places] = slot_times
    return RowSteps(steps, steps.places[slot_of_row])


def _clock_was_put_back(slots: pd.DataFrame) -> bool:
    """Whether the times rise, but for an hour that occurs twice. The file's order is then right."""
    distinct = slots.drop_duplicates()
    times = distinct["time"].to_numpy()
    if times.dtype.kind != "M":
        return False
    behind = np.maximum.accumulate(times) - times
    is_first = distinct["occurrence"].to_numpy() == 0
    return bool(not behind[is_first].any() and (behind <= _CLOCK_CHANGE).all())


def _describe_repeat(
    cells: CellTable, roles: ColumnRoles, first: int, second: int, count: int
) -> str:
    if roles.is_transposed:
        found = f"the time {cells.label(roles.values[first])} is repeated in the header"
    else:
        texts = cells.row_texts(first)
        time = " ".join(texts[column] for column in roles.time_columns)
        item = " ".join(texts[column] for column in roles.keys)
        found = (
            f"the time {time!r} is repeated{f' for {item!r}' if item else ''}, in lines "
            f"{cells.line(first)} and {cells.line(second)} ({counted(count, 'repeat')} in all)"
        )
    return (
        f"{found}. Pass `repeated_times='mean'` if they are readings of one moment, or "
        "`repeated_times='separate'` if one follows the other, as when the clock is put back. "
        "If a column tells them apart, name it with `item_column` or `time_column`"
    )


def _entries(
    roles: ColumnRoles, row_steps: RowSteps | None, items: Array
) -> tuple[Array, tuple[int, int]]:
    """The flat index in the matrix of each cell of the value columns, and the matrix's shape."""
    steps = row_steps.of_row if row_steps else np.arange(len(items))
    length = len(row_steps.steps.times) if row_steps else len(items)
    count = int(items.max()) + 1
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


def _series_names(table: ParsedTable) -> tuple[str, ...] | None:
    cells, roles = table.cells, table.roles
    names = [cells.name(column) or f"column {column + 1}" for column in roles.values]
    if not roles.keys:
        return None if cells.names is None or roles.is_transposed else tuple(names)
    rows = np.unique(table.items, return_index=True)[1]
    keys = [cells.texts(column)[rows] for column in roles.keys]
    labels = [" ".join(parts) for parts in zip(*keys, strict=True)]
    if len(names) == 1 or roles.is_transposed:
        return tuple(labels)
    return tuple(f"{label} {name}" for name in names for label in labels)


def _table_origin(table: ParsedTable) -> TableOrigin:
    labels = tuple(
        frozenset(table.cells.name(column) or str(column) for column in columns)
        for columns in (table.roles.time_columns, table.roles.keys, table.roles.values)
    )
    return TableOrigin(table.options, labels, table.entries)


# Notes, so that a wrong guess does not pass unseen


def _notes(table: ParsedTable, assumed: list[str]) -> list[str]:
    """A summary of the table, and then a note on each thing that was assumed or left out."""
    times = table.roles.times
    return [
        _summary(table),
        *_time_notes(table),
        *(times.notes if times else ()),
        *_passed_through_notes(table),
        *assumed,
        *_stray_text_notes(table),
        *_marker_notes(table),
    ]


def _summary(table: ParsedTable) -> str:
    cells, roles = table.cells, table.roles
    is_long = bool(roles.keys) and not roles.is_transposed
    values = f"{counted(len(roles.values), 'column')} of readings ({cells.labels(roles.values)})"
    if is_long:
        values = f"{counted(table.item_count, 'item')} in {cells.labels(roles.keys)}, and {values}"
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
            f"{span}, on no even steps, so each is taken to follow the last; the longest break is "
            f"from {text_of(longest)} to {text_of(longest + 1)}"
        )
    if table.roles.is_transposed:
        return
    by_item = np.argsort(table.items, kind="stable")
    falls = (np.diff(row_steps.of_row[by_item]) < 0) & (np.diff(table.items[by_item]) == 0)
    if falls.any():
        yield "the rows are not in time order: they are sorted for the solve, and keep their places"
    if (absent := table.absent_rows()[0]).size:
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


def _marker_notes(table: ParsedTable) -> Iterator[str]:
    """Point out numbers that loggers write for a gap, if they lie far from all other readings."""
    readings = np.where(table.lacks_reading, np.nan, table.matrix.flat[table.entries])
    for marker in _COMMON_MARKERS:
        found = readings == marker
        others = np.abs(readings[:, found.any(axis=0)][~found[:, found.any(axis=0)]])
        if found.any() and not ((others > abs(marker) / 2) & (others < 2 * abs(marker))).any():
            yield (
                f"{marker} is taken as a reading, in {counted(int(found.sum()), 'cell')}; if it "
                f"marks a gap, pass {argument('missing_values', (marker,))}"
            )
