"""What a sample of sensor readings knows of its axes, its days and its own gaps."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Series:
    """The facts of a sample whose kind is `series`. Masks have the sample's shape.

    Attributes
    ----------
    layout
        The role of each axis. `item,item,time` stands for sensor x day x time of day.
    dates
        The date of each step of the time axis, if it is known.
    given
        What is observed in the damaged copy that is published with the data.
    test_period
        The entries on which published methods are scored, where that copy lacks them.
    draw_order
        The order of the axes in the program that drew the published masks, if it is another.
    """

    layout: tuple[str, ...]
    dates: Array | None = None
    given: Mask | None = None
    test_period: Mask | None = None
    draw_order: tuple[int, ...] | None = None

    def fingerprint(self) -> bytes:
        """Equal for two series that are damaged and scored alike."""
        masks = [np.packbits(each) for each in (self.given, self.test_period) if each is not None]
        dates = [] if self.dates is None else [self.dates.astype("datetime64[D]").astype("<i8")]
        words = f"{self.layout} {self.draw_order}".encode()
        return b"".join([words, *(each.tobytes() for each in (*masks, *dates))])
