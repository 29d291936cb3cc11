"""Give each row of a table its time step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Array
from ....support.steps import Steps, steps_of
from ...options import Repeats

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
