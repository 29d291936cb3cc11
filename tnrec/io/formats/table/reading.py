"""Read a table as a matrix of time steps x series."""

from pathlib import Path

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.memory import require_memory
from ....support.wording import counted
from ...options import TableOptions
from ...raster import Origin, Raster, TableOrigin
from .body import find_body
from .columns import Columns, assign, item_numbers, shared_times
from .document import Table
from .encoding import decoded
from .grid import Grid
from .notes import describe
from .numbers import read_numbers
from .rows import Placement, RepeatedTimeError, place
from .splitting import split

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
