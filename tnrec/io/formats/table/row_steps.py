"""Put a table's rows on time steps: in order, with room for absent rows and a repeated hour."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.keys import FEWEST_REGULAR_ROWS, LEAST_DENSITY
from ....support.memory import require_memory
from ....support.steps import Steps, steps_of
from ....support.wording import counted
from ...options import Repeats
from .columns import ColumnRoles
from .keys import synchronised
from .records import CellTable

_BYTES_PER_ENTRY = 40
_CLOCK_CHANGE = np.timedelta64(1, "h")
_NO_TIME = np.timedelta64(0, "s")
_MOST_STRAY_REPEATS = 0.1  # the share of dates that may repeat by accident


@dataclass(frozen=True)
class RowSteps:
    """The time steps, and the step of each row (of each value column, in a transposed table).

    `absent` has the step and the item of each row that the file lacks. If `are_per_item`, each
    item has rows at only some of the steps, and lacks none at the others.
    """

    steps: Steps
    of_row: Array
    absent: tuple[Array, ...]
    are_per_item: bool = False


def assign_steps(cells: CellTable, roles: ColumnRoles, repeats: Repeats | None) -> RowSteps | None:
    """Sort the rows in time. Rows of different items share their steps."""
    if roles.times is None:
        return None
    count = len(roles.times.values)
    items = np.zeros(count, np.intp) if roles.is_transposed else roles.items.of_row
    rows = pd.DataFrame({"time": synchronised(roles.times.values, items), "item": items})
    if repeats is None and rows.duplicated().any():
        raise InputError(_describe_repeat(cells, roles, rows))
    has_own_steps = roles.items.is_log and repeats != "separate"
    if has_own_steps:
        rows = pd.concat([rows, *_absent_from_own_steps(rows)], ignore_index=True)
    slots = _separate_slots(rows) if repeats == "separate" else rows[["time"]]
    slot_of_row = slots.groupby(list(slots)).ngroup().to_numpy()
    slot_times = np.empty(slot_of_row.max() + 1, roles.times.values.dtype)
    slot_times[slot_of_row] = rows["time"]
    steps = steps_of(np.maximum.accumulate(slot_times))
    steps.times[steps.places] = slot_times
    of_row = steps.places[slot_of_row]
    if has_own_steps:
        absent = of_row[count:], rows["item"].to_numpy()[count:]
        return RowSteps(steps, of_row[:count], absent, are_per_item=True)
    shape = len(steps.times), int(items.max()) + 1
    require_matrix(shape)
    is_absent = np.ones(shape, bool)
    is_absent[of_row, items] = False
    return RowSteps(steps, of_row, np.nonzero(is_absent))


def require_matrix(shape: tuple[int, int]) -> None:
    require_memory(_BYTES_PER_ENTRY * shape[0] * shape[1], "a matrix of its times and items")


def _absent_from_own_steps(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows that each item of a log lacks, if it reports at even steps."""
    for item, times in rows.groupby("item")["time"]:
        if len(times) >= FEWEST_REGULAR_ROWS:
            steps = steps_of(np.unique(times))
            if LEAST_DENSITY <= steps.filled_share < 1:
                yield pd.DataFrame({"time": np.delete(steps.times, steps.places), "item": item})


def _separate_slots(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort keys that give each repeat of a time its own step, in the order of measurement."""
    later = rows.groupby("item")["time"].shift(-1)
    if (later < rows["time"]).sum() > (later > rows["time"]).sum():  # the newest row is first
        rows = rows[::-1]
    if rows["time"].dtype.kind == "M":
        days = rows["time"].dt.floor("D")
        rows = rows.assign(day=days, is_after=_is_after_clock_change(rows, days))
        rows = rows[["day", "is_after", "time", "item"]]
    slots = rows.assign(occurrence=rows.groupby(list(rows)).cumcount())
    return slots.drop(columns="item").sort_index()


def _is_after_clock_change(rows: pd.DataFrame, days: "pd.Series[pd.Timestamp]") -> Mask:
    """Whether the clock was put back earlier on a row's day. Only sorted rows can show that."""
    before = rows.groupby("item")["time"].shift()
    falls = before - rows["time"]
    changes = (falls > _NO_TIME).groupby([rows["item"], days]).cumsum()
    if (falls > _CLOCK_CHANGE).any() or (changes > 1).any():
        return np.zeros(len(rows), bool)
    # An item may have no row in the repeated hour, so the others have to tell.
    last_repeated = before.where(falls > _NO_TIME).groupby(days).transform("max")
    return np.asarray((changes > 0) | (rows["time"] > last_repeated))


def _describe_repeat(cells: CellTable, roles: ColumnRoles, rows: pd.DataFrame) -> str:
    assert roles.times
    is_repeat = rows.duplicated().to_numpy()
    second, count = int(is_repeat.argmax()), int(is_repeat.sum())
    first = int((rows == rows.iloc[second]).all(axis=1).argmax())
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
    times = roles.times.values
    has_clock = times.dtype.kind == "M" and np.ptp(times - times.astype("datetime64[D]"))
    if not has_clock and count > max(_MOST_STRAY_REPEATS * len(rows), 1):
        return (  # their mean could turn a day's readings into one
            f"{found}. If a column has the time of day, list all the columns of the time in "
            "`time_column`; if one names the sensor, give it as `item_column`. Or pass "
            "`time_column='none'` to take the rows as even steps"
        )
    return (
        f"{found}. Pass `repeated_times='mean'` if they are readings of one moment, or "
        "`repeated_times='separate'` if one follows the other, as when the clock is put back. "
        "If a column tells them apart, name it with `item_column` or `time_column`"
    )
