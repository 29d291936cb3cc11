"""What a restore does otherwise for a table: it speaks of times and names, not of indices."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ..axes import Axes
from ..errors import InputError
from ..io import Raster, read
from ..io.registry import format_of
from ..support.arrays import Array
from ..support.steps import time_text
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


def describe_empty_steps(raster: Raster, steps: list[int]) -> str:
    """Name the time steps with no reading."""
    first = f"row {steps[0] + 1}" if raster.times is None else time_text(raster.times[steps[0]])
    return f"nothing is observed at {counted(len(steps), 'time step')} (the first is {first})"


def read_like(table: Raster, path: Path, variable: str | None) -> Raster:
    """Read a file with the flags of `table`. Those about columns count if it has the same ones."""
    from ..io.formats.table.document import table_behind  # pandas is slow to import

    document = table_behind(table)
    if document is None or not format_of(path).table:
        return read(path, variable=variable)
    options = replace(document.options, add_rows=False, missing_values=())
    if options != options.for_any_columns():
        with suppress(InputError):  # it may lack the columns that they name
            other = read(path, variable=variable, table=options)
            if (found := table_behind(other)) and found.jobs == document.jobs:
                return other
    return read(path, variable=variable, table=options.for_any_columns())


def fits_two_orders(table: Raster, other: Raster) -> bool:
    """Whether `other` has no times, and fits both the table's file and its differing matrix."""
    if not is_table(table) or other.times is not None:
        return False
    from ..io.formats.table.document import table_behind

    document = table_behind(table)
    if document is None or not other.data.shape == document.entries.shape == table.data.shape:
        return False
    return not np.array_equal(document.entries.ravel(), np.arange(table.data.size))


def is_in_time_order(table: Raster, estimate: Raster) -> bool:
    """Whether an estimate that fits two orders is an array, which -o writes in time order."""
    return not is_table(estimate) and fits_two_orders(table, estimate)


def in_order_of(table: Raster, other: Raster) -> Raster:
    """A mask, a start or an estimate, with its rows and columns where `table` has them.

    Where both have names or times, those decide. Else rows count as the table's file has them.
    """
    from ..io.formats.table.document import table_behind

    if fits_two_orders(table, other):
        other = replace(other, notes=[*other.notes, _IN_FILE_ORDER])
    document, own, data = table_behind(table), table_behind(other), other.data
    if document is None or data.ndim != 2:
        return other
    if table.times is not None and other.times is not None:
        data = _at_times(table.times, other.times, data)
    elif table.times is None and own and own.entries.shape == table.data.shape:
        data = data.flat[own.entries]
        if own.columns.keys:
            return replace(other, data=data)
    elif data.shape == document.entries.shape:
        data = np.full(table.data.shape, np.nan)
        data.flat[document.entries] = other.data
        if document.columns.keys:
            return replace(other, data=data)
    if table.item_names and other.item_names and table.item_names != other.item_names:
        data = _by_name(table.item_names, other.item_names, data)
    return replace(other, data=data)


def _at_times(wanted: Array, given: Array, data: Array) -> Array:
    if wanted.dtype.kind == given.dtype.kind and np.array_equal(wanted, given):
        return data
    rows = {slot: row for row, slot in enumerate(_with_turns(given.astype(wanted.dtype)))}
    places = np.array(
        [rows.get((time, turn), rows.get((time, 0), -1)) for time, turn in _with_turns(wanted)]
    )
    if (places < 0).all():
        raise InputError(
            f"the tables have no time in common: one begins at {time_text(wanted[0])} and the "
            f"other at {time_text(given[0])}; check that they belong together"
        )
    return np.where(places[:, None] < 0, np.nan, data[places])


def _with_turns(times: Array) -> list[tuple[object, int]]:
    """Each time, and how often it came before, as it may with --repeated-times separate."""
    turns: dict[object, count[int]] = defaultdict(count)
    return [(time, next(turns[time])) for time in times.tolist()]


def _by_name(wanted: tuple[str, ...], given: tuple[str, ...], data: Array) -> Array:
    lacking = [name for name in wanted if name not in given]
    if len(lacking) == len(wanted) or len(set(given)) < len(given):
        return data  # the names say nothing, so the places must
    if lacking:
        raise InputError(
            f"only one of the tables has {some(list(map(quote, lacking)))}; give both the same "
            "columns"
        )
    return data[:, [given.index(name) for name in wanted]]
