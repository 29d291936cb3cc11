"""Line a second file up with a table, by the table's times and names rather than by indices.

A table has two orders: that of the rows in its file, and the time order of its matrix.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ..axes import Axes
from ..errors import InputError
from ..io import Raster, read
from ..io.raster import TableOrigin
from ..io.registry import format_of
from ..support.arrays import Array, Mask, time_text
from ..support.wording import counted, quote, some

IN_TIME_ORDER = (
    "with no times of its own, it is taken in time order, a row for each step, as -o writes it; "
    "the table's file has another order"
)
_IN_FILE_ORDER = (
    "with no times of its own, it is taken in the order of the table's file, not in time order"
)


def is_table(raster: Raster) -> bool:
    return raster.origin.traits.table


def is_series_table(raster: Raster, axes: Axes) -> bool:
    return is_table(raster) and axes.roles == ("time", "item")


def unused_entries(raster: Raster) -> Mask | None:
    """The entries of a log's matrix that stand for no row, and so lie outside the data."""
    origin = _table_origin(raster)
    return origin.unused if origin else None


def describe_empty_steps(raster: Raster, steps: list[int]) -> str:
    """Name the time steps with no reading."""
    first = f"row {steps[0] + 1}" if raster.times is None else time_text(raster.times[steps[0]])
    return f"nothing is observed at {counted(len(steps), 'time step')} (the first is {first})"


def read_like(table: Raster, path: Path, variable: str | None) -> Raster:
    """Read a file with the options of `table`.

    The options that name columns apply only if they give the file's columns the same roles.
    """
    origin = _table_origin(table)
    if origin is None or not format_of(path).table:
        return read(path, variable=variable)
    options = replace(origin.options, add_rows=False, missing_values=())
    if options != options.for_any_columns():
        with suppress(InputError):  # the file may lack the named columns
            other = read(path, variable=variable, table=options)
            if (found := _table_origin(other)) and found.column_roles == origin.column_roles:
                return other
    return read(path, variable=variable, table=options.for_any_columns())


def is_in_time_order(table: Raster, estimate: Raster) -> bool:
    """Whether an estimate of ambiguous order is an array, and so was written in time order."""
    return not is_table(estimate) and _has_ambiguous_order(table, estimate)


def in_order_of(table: Raster, other: Raster) -> Raster:
    """A mask, a start or an estimate, with its rows and columns in the order of `table`'s matrix.

    They are matched by times and names where both have them, and otherwise in file order.
    """
    if _has_ambiguous_order(table, other):
        other = replace(other, notes=[*other.notes, _IN_FILE_ORDER])
    origin, other_origin, data = _table_origin(table), _table_origin(other), other.data
    if origin is None or data.ndim != 2:
        return other
    if table.times is not None and other.times is not None:
        data = _at_times(table.times, other.times, data)
    elif table.times is None and other_origin and other_origin.entries.shape == table.data.shape:
        data = data.flat[other_origin.entries]
        if _has_item_columns(other_origin):
            return replace(other, data=data)
    elif data.shape == origin.entries.shape:
        data = np.full(table.data.shape, np.nan)
        data.flat[origin.entries] = other.data
        if _has_item_columns(origin):
            return replace(other, data=data)
    if table.item_names and other.item_names and table.item_names != other.item_names:
        data = _by_name(table.item_names, other.item_names, data)
    return replace(other, data=data)


def _table_origin(raster: Raster) -> TableOrigin | None:
    """How the raster was read from a table, provided that it still has that table's shape."""
    return raster.origin.table if raster.origin.shape == raster.data.shape else None


def _has_item_columns(origin: TableOrigin) -> bool:
    """Whether the series are named by cells, so that their names are not those of the columns."""
    _, items, _ = origin.column_roles
    return bool(items)


def _has_ambiguous_order(table: Raster, other: Raster) -> bool:
    """Whether `other` has no times, and could be in file order or in a different time order."""
    origin = _table_origin(table)
    return (
        origin is not None
        and other.times is None
        and other.data.shape == origin.entries.shape == table.data.shape
        and not np.array_equal(origin.entries.ravel(), np.arange(table.data.size))
    )


def _at_times(wanted: Array, given: Array, data: Array) -> Array:
    """The rows of `data` at the `wanted` times, or NaN where no such time is `given`."""
    if wanted.dtype.kind == given.dtype.kind and np.array_equal(wanted, given):
        return data
    row_of = {key: row for row, key in enumerate(_with_occurrences(given.astype(wanted.dtype)))}
    rows = np.array(
        [row_of.get(key, row_of.get((key[0], 0), -1)) for key in _with_occurrences(wanted)]
    )
    if (rows < 0).all():
        raise InputError(
            f"the tables have no time in common: one begins at {time_text(wanted[0])} and the "
            f"other at {time_text(given[0])}; check that they belong together"
        )
    return np.where(rows[:, None] < 0, np.nan, data[rows])


def _with_occurrences(times: Array) -> list[tuple[object, int]]:
    """Each time and its number of earlier occurrences, for `repeated_times='separate'`."""
    occurrences: dict[object, count[int]] = defaultdict(count)
    return [(time, next(occurrences[time])) for time in times.tolist()]


def _by_name(wanted: tuple[str, ...], given: tuple[str, ...], data: Array) -> Array:
    lacking = [name for name in wanted if name not in given]
    if len(lacking) == len(wanted) or len(set(given)) < len(given):
        return data  # names that are unrelated or repeated cannot be matched: go by position
    if lacking:
        raise InputError(
            f"only one of the tables has {some(list(map(quote, lacking)))}; give both the same "
            "columns"
        )
    return data[:, [given.index(name) for name in wanted]]
