"""What a restore does otherwise for a table: it speaks of times and names, not of indices."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.axes import Axes
from ..io.formats import TABLE
from ..io.table.wording import counted, quote, some, time_text
from ..support.arrays import Array


def is_table(raster: Raster) -> bool:
    return raster.origin.format == TABLE.name


def is_series_table(raster: Raster, axes: Axes) -> bool:
    return is_table(raster) and axes.roles == ("time", "item")


def describe_empty_steps(raster: Raster, steps: list[int]) -> str:
    """Name the time steps with no reading."""
    first = f"row {steps[0] + 1}" if raster.times is None else time_text(raster.times[steps[0]])
    return f"nothing is observed at {counted(len(steps), 'time step')} (the first is {first})"


def in_order_of(table: Raster, other: Raster) -> Raster:
    """A mask, a start or an estimate, with its rows and columns where `table` has them.

    Where both have names or times, those decide. Else rows count as the table's file has them.
    """
    from ..io.table.document import table_behind  # pandas is slow to import

    document, data = table_behind(table), other.data
    if document is None or data.ndim != 2:
        return other
    if table.times is not None and other.times is not None:
        data = _at_times(table.times, other.times, data)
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
    rows = {time: row for row, time in enumerate(given.astype(wanted.dtype).tolist())}
    places = np.array([rows.get(time, -1) for time in wanted.tolist()])
    if (places < 0).all():
        raise InputError(
            f"the tables have no time in common: one begins at {time_text(wanted[0])} and the "
            f"other at {time_text(given[0])}; check that they belong together"
        )
    return np.where(places[:, None] < 0, np.nan, data[places])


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
