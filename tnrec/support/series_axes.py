"""See an array whose axes have roles as sensors x time steps."""

import numpy as np

from .arrays import Array

# Sensor x day x time of day, as the literature on traffic arranges its data.
BY_DAY = ("item", "item", "time")


def has_time_but_no_frames(layout: tuple[str, ...] | None) -> bool:
    """Whether to show and score the data as series. A frame needs both rows and columns."""
    return layout is not None and "time" in layout and not {"row", "column"} <= set(layout)


def by_sensor(array: Array, layout: tuple[str, ...], *, join_days: bool = True) -> Array:
    """A row for each sensor. Under `BY_DAY` its days follow each other, or else are rows too."""
    if join_days and layout == BY_DAY:
        return array.reshape(len(array), -1)
    time = layout.index("time")
    return np.moveaxis(array, time, -1).reshape(-1, array.shape[time])


def as_stored(rows: Array, shape: tuple[int, ...], layout: tuple[str, ...]) -> Array:
    """Undo `by_sensor`."""
    time = layout.index("time")
    turned = rows.reshape(*shape[:time], *shape[time + 1 :], shape[time])
    return np.ascontiguousarray(np.moveaxis(turned, -1, time))
