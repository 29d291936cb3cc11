"""Read a table as a matrix of time steps x series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.memory import require_memory
from ....support.steps import Steps, steps_of, time_text
from ....support.wording import argument, counted
from ...options import Repeats, TableOptions
from ...raster import Origin, Raster, TableOrigin
from .cells import Kind
from .columns import Columns, assign, item_numbers, shared_times
from .encoding import Encoding, decoded
from .header import find_body
from .numbers import Style, read_numbers
from .records import SEPARATOR_NAMES, Grid, split

_CLOCK_CHANGE = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Placement:
    """The time steps, and the one that each row belongs to."""

    steps: Steps
    of_row: Array


class RepeatedTimeError(InputError):
    """Two rows have one time and one item. The reader words the message."""

    def __init__(self, first: int, second: int, count: int) -> None:
        super().__init__("a time is repeated")
        self.rows, self.count = (first, second), count


def place(times: Array, items: Array, repeats: Repeats | None) -> Placement:
    """Sort the rows in time. Rows of different items share their steps."""
    frame = pd.DataFrame({"time": times, "item": items})
    turns = frame.groupby(["time", "item"]).cumcount().to_numpy()
    if turns.any() and repeats is None:
        second = int(np.flatnonzero(turns)[0])
        first = int(((times == times[second]) & (items == items[second])).argmax())
        raise RepeatedTimeError(first, second, int(np.count_nonzero(turns)))
    if repeats != "separate":
        turns = np.zeros_like(turns)
    slots = pd.DataFrame({"time": times, "turn": turns})
    of_row = (
        slots.groupby(["time", "turn"], sort=not _clock_was_put_back(slots)).ngroup().to_numpy()
    )
    in_order = np.empty(of_row.max() + 1, times.dtype)
    in_order[of_row] = times
    steps = steps_of(np.maximum.accumulate(in_order))
    steps.times[steps.places] = in_order
    return Placement(steps, steps.places[of_row])


def _clock_was_put_back(slots: pd.DataFrame) -> bool:
    """Whether the times rise, but for an hour that comes twice. Then the file's order is right."""
    distinct = slots.drop_duplicates()
    times = distinct["time"].to_numpy()
    if times.dtype.kind != "M":
        return False
    behind = np.maximum.accumulate(times) - times
    is_first = distinct["turn"].to_numpy() == 0
    return bool(not behind[is_first].any() and (behind <= _CLOCK_CHANGE).all())


@dataclass(frozen=True)
class Table:
    """A table, and how its cells make a matrix of time steps x series.

    Attributes
    ----------
    grid
        The rows of data.
    header
        The record with the names.
    items
        The number of each row's item. It is 0 throughout a wide table.
    entries
        For each row and value column, the flat index of its entry in `matrix`.
    lacks_reading
        For each of those cells, whether it is a gap.
    marks
        The decimal mark of each column.
    options
        What it was read with.
    """

    grid: Grid
    header: int | None
    encoding: Encoding
    columns: Columns
    placement: Placement | None
    items: Array
    entries: Array
    lacks_reading: Mask
    marks: list[str]
    matrix: Array
    options: TableOptions

    @property
    def adds_rows(self) -> bool:
        return self.options.add_rows

    @cached_property
    def styles(self) -> list[Style]:
        """The style of each series. In a long table the items may differ in units and decimals."""
        grid, columns = self.grid, self.columns.values
        is_reading = (grid.kinds[:, columns] == Kind.NUMBER) & ~self.lacks_reading
        series = (self.entries % self.matrix.shape[1]).ravel()
        order = np.argsort(series, kind="stable")
        codes, styles = grid.codes[:, columns].ravel(), []
        for cells in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
            mark = self.marks[columns[cells[0] % len(columns)]]
            forms = grid.forms_in(codes[cells[is_reading.flat[cells]]])
            styles.append(Style.of(forms, mark, grid.sheet.separator))
        return styles

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """`values` as they will read once written, but never as a marker. Kept ones stay exact."""
        rounded = np.array(values, float)
        for series, style in enumerate(self.styles):
            column, before = rounded[:, series], self.matrix[:, series]
            differs = np.isfinite(column) & (column != before)
            wanted = column[differs]
            near = style.nearest(wanted)
            for marker in markers:
                landed = near == marker
                away = np.where(wanted[landed] < marker, -1, 1) * style.step_at(marker)
                near[landed] = style.nearest(marker + away)
            column[differs] = near
        return rounded

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf


def table_behind(raster: Raster) -> Table | None:
    """The table that a raster was read from, if it still has that table's shape."""
    table = raster.origin.storage
    return table if isinstance(table, Table) and table.matrix.shape == raster.data.shape else None


_BYTES_PER_BYTE = 40  # each cell is a string of its own for a while
_BYTES_PER_ENTRY = 40


def read(path: Path, options: TableOptions | None) -> Raster:
    """Read a table. The steps are in time order, with NaN for gaps and absent rows."""
    options = options or TableOptions()
    require_memory(_BYTES_PER_BYTE * path.stat().st_size, "the table", "Split it into parts.")
    text, encoding = decoded(path.read_bytes())
    if not text.strip():
        raise InputError("the file is empty; copy or export it again")
    body = find_body(Grid.of(split(text), options.missing_words), options.header)
    grid = body.grid
    numbers = read_numbers(grid, options.decimal)
    columns = assign(grid, numbers, options)
    items = np.arange(grid.height) if columns.is_across else item_numbers(grid, columns.keys)
    placement = _placement(grid, columns, items, options)
    entries, shape = _entries(columns, placement, items)
    require_memory(_BYTES_PER_ENTRY * shape[0] * shape[1], "a matrix of its times and items")
    values = numbers.values[:, columns.values]
    lacks_reading = np.isnan(values) | np.isin(values, options.missing_values)
    table = Table(
        grid,
        body.header,
        encoding,
        columns,
        placement,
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
        item_names=_series_names(grid, columns, items),
        times=placement.steps.times if placement else None,
        notes=describe(table, [*body.notes, *numbers.notes]),
        origin=Origin(
            shape=shape, storage=table, table=TableOrigin(options, _labels(grid, columns), entries)
        ),
    )


def _placement(
    grid: Grid, columns: Columns, items: Array, options: TableOptions
) -> Placement | None:
    if columns.times is None:
        return None
    times = columns.times.values
    if columns.is_across:
        items = np.zeros(len(times), np.intp)
    try:
        return place(shared_times(times, items), items, options.repeated_times)
    except RepeatedTimeError as error:
        raise InputError(_describe_repeat(grid, columns, error)) from None


def _describe_repeat(grid: Grid, columns: Columns, error: RepeatedTimeError) -> str:
    assert columns.times
    if columns.is_across:
        found = f"the time {grid.label(columns.values[error.rows[0]])} is repeated in the header"
    else:
        texts = grid.row_texts(error.rows[0])
        time = " ".join(texts[column] for column in columns.times.columns)
        item = " ".join(texts[column] for column in columns.keys)
        found = (
            f"the time {time!r} is repeated{f' for {item!r}' if item else ''}, in lines "
            f"{grid.line(error.rows[0])} and {grid.line(error.rows[1])} "
            f"({counted(error.count, 'repeat')} in all)"
        )
    return (
        f"{found}. Pass `repeated_times='mean'` if they are readings of one moment, or "
        "`repeated_times='separate'` if one follows the other, as when the clock is put back. "
        "If a column tells them apart, name it with `item_column` or `time_column`"
    )


def _entries(
    columns: Columns, placement: Placement | None, items: Array
) -> tuple[Array, tuple[int, int]]:
    """The flat index of each value cell's entry, and the shape of the matrix."""
    steps = placement.of_row if placement else np.arange(len(items))
    length = len(placement.steps.times) if placement else len(items)
    count = int(items.max()) + 1
    if columns.is_across:
        return steps * count + items[:, None], (length, count)
    series = np.arange(len(columns.values)) * count + items[:, None]
    width = len(columns.values) * count
    return steps[:, None] * width + series, (length, width)


def _matrix(values: Array, lacks_reading: Mask, entries: Array, shape: tuple[int, int]) -> Array:
    """Each entry is the mean of its cells' readings. A marker stays where there is none."""
    matrix = np.full(shape, np.nan)
    matrix.flat[entries] = values
    read = entries[~lacks_reading]
    counts = np.bincount(read, minlength=matrix.size)
    sums = np.bincount(read, values[~lacks_reading], minlength=matrix.size)
    np.divide(sums, counts, out=matrix.reshape(-1), where=counts > 0)
    return matrix


def _series_names(grid: Grid, columns: Columns, items: Array) -> tuple[str, ...] | None:
    names = [grid.name(column) or f"column {column + 1}" for column in columns.values]
    if not columns.keys:
        return None if grid.names is None or columns.is_across else tuple(names)
    rows = np.unique(items, return_index=True)[1]
    keys = [grid.texts(column)[rows] for column in columns.keys]
    labels = [" ".join(parts) for parts in zip(*keys, strict=True)]
    if len(names) == 1 or columns.is_across:
        return tuple(labels)
    return tuple(f"{label} {name}" for name in names for label in labels)


def _labels(grid: Grid, columns: Columns) -> tuple[frozenset[str], ...]:
    """The labels of the columns of times, of items and of readings."""
    roles = (columns.times.columns if columns.times else (), columns.keys, columns.values)
    return tuple(frozenset(grid.name(column) or str(column) for column in role) for role in roles)


def _check_can_add_rows(table: Table) -> None:
    if table.placement is None or table.columns.is_across:
        raise InputError(
            "`add_rows=True` needs a column of times, and there is none; name it with "
            "`time_column`, or leave the flag out"
        )
    if table.placement.steps.interval is None and not table.columns.keys:
        raise InputError(
            "`add_rows=True` needs times on even steps, and these are not; check them for a "
            "slip, or leave the flag out"
        )


_COMMON_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 9999, 99999)


def absent_rows(table: Table) -> tuple[Array, Array]:
    """The step and the item of each row that is not there."""
    assert table.placement
    is_absent = np.ones((len(table.placement.steps.times), table.items.max() + 1), bool)
    is_absent[table.placement.of_row, table.items] = False
    steps, items = np.nonzero(is_absent)
    return steps, items


def describe(table: Table, assumed: list[str]) -> list[str]:
    """A line on the table's form, and then one for each thing that was assumed or left out."""
    times = table.columns.times
    return [
        _form(table),
        *_time_notes(table),
        *(times.notes if times else ()),
        *_other_columns(table),
        *assumed,
        *_stray_words(table),
        *_markers(table),
    ]


def _form(table: Table) -> str:
    grid, columns = table.grid, table.columns
    values = f"{counted(len(columns.values), 'column')} of readings ({grid.labels(columns.values)})"
    if columns.keys and not columns.is_across:
        items = counted(int(table.items.max()) + 1, "item")
        values = f"{items} in {grid.labels(columns.keys)}, and {values}"
    traits = [f"a {'long' if columns.keys and not columns.is_across else 'wide'} table"]
    traits[0] += f" of {counted(grid.height, 'row')}"
    if separators := SEPARATOR_NAMES.get(grid.sheet.separator):
        traits.append(f"separated by {separators}")
    if table.encoding.codec != "utf-8":
        traits.append(f"in {table.encoding}")
    if table.header is None:
        traits.append("with no header")
    else:
        traits.append(f"with its header in line {grid.sheet.line_of(table.header)}")
    return f"{', '.join(traits)}: {values}"


def _time_notes(table: Table) -> Iterator[str]:
    times, placement = table.columns.times, table.placement
    if times is None or placement is None:
        yield "no time column, so the rows are taken as even steps in the file's order"
        return
    steps = placement.steps
    source = "the header" if table.columns.is_across else table.grid.labels(times.columns)
    span = f"times from {source}"
    if times.is_dated:
        span += f": {time_text(steps.times[0])} to {time_text(steps.times[-1])}"
    if steps.interval:
        yield f"{span}, in steps of {steps.interval}"
    elif len(steps.times) > 1:
        longest = int(np.diff(steps.times).argmax())
        yield (
            f"{span}, on no even steps, so each is taken to follow the last; the longest break is "
            f"from {_step_text(table, longest)} to {_step_text(table, longest + 1)}"
        )
    if table.columns.is_across:
        return
    by_item = np.argsort(table.items, kind="stable")
    falls = (np.diff(placement.of_row[by_item]) < 0) & (np.diff(table.items[by_item]) == 0)
    if falls.any():
        yield "the rows are not in time order: they are sorted for the solve, and keep their places"
    if (absent := absent_rows(table)[0]).size:
        fate = "are added" if table.adds_rows else "`add_rows=True` adds them to the output"
        if not (table.adds_rows or table.lacks_reading.any()):
            fate += "; no other cell is a gap"
        yield (
            f"{counted(absent.size, 'absent row')}, the first for "
            f"{_step_text(table, absent.min())}: such rows count as gaps, and {fate}"
        )


def _step_text(table: Table, step: int) -> str:
    """The time of a step, without the made-up date that clocks alone are given."""
    assert table.columns.times
    assert table.placement
    text = time_text(table.placement.steps.times[step])
    return text if table.columns.times.is_dated else text.partition(" ")[2] or "00:00"


def _other_columns(table: Table) -> Iterator[str]:
    grid = table.grid
    others = table.columns.others(grid.width)
    if text := [each for each in others if grid.column_kinds[each] != Kind.NUMBER]:
        yield f"passed through as text: {grid.labels(text)}"
    if labels := [each for each in others if each not in text]:
        yield (
            f"passed through, though they hold numbers: {grid.labels(labels)}; `value_columns` "
            "names the columns of readings"
        )


def _stray_words(table: Table) -> Iterator[str]:
    grid, columns = table.grid, table.columns.values
    kinds = grid.kinds[:, columns]
    if (places := np.argwhere((kinds > Kind.GAP) & (kinds != Kind.NUMBER))).size:
        row, column = places[0]
        yield (
            f"text in place of a number in {counted(len(places), 'cell')}, such as "
            f"{grid.cite(row, columns[column])}: it takes no part and stays as it is; to have it "
            "filled, name it with `missing_words`"
        )


def _markers(table: Table) -> Iterator[str]:
    """Numbers that loggers write for no reading, if they lie far from all others."""
    readings = np.where(table.lacks_reading, np.nan, table.matrix.flat[table.entries])
    for marker in _COMMON_MARKERS:
        found = readings == marker
        others = np.abs(readings[:, found.any(axis=0)][~found[:, found.any(axis=0)]])
        if found.any() and not ((others > abs(marker) / 2) & (others < 2 * abs(marker))).any():
            yield (
                f"{marker} is taken as a reading, in {counted(int(found.sum()), 'cell')}; if it "
                f"marks a gap, pass {argument('missing_values', (marker,))}"
            )
