"""The values on which a band's readings pile up: where the sensor clips, or impulses land."""

from dataclasses import dataclass, replace

import numpy as np

from ....support.arrays import Array, Mask
from ..filters import in_squares

_FEWEST = 5  # readings of one value
_PILE = 4  # times as many as any of the nearby values has
_NEARBY = 3  # distinct values on each side
_PLATEAU = 5  # pixels a side


@dataclass
class End:
    """The readings at one such `value`.

    Attributes
    ----------
    entries
        Their flat indices.
    side
        -1 at the low end, and 1 at the high one.
    clips
        Whether true readings beyond the value are cut to it. If not, only impulses land there.
    share
        The share of all the band's readings that impulses put there.
    """

    value: float
    entries: Array
    side: int
    clips: bool
    share: float

    def outside(self, pixels: Mask) -> "End":
        """The same end, without these pixels."""
        return replace(self, entries=self.entries[~pixels.take(self.entries)])


def find_ends(image: Array, mask: Mask) -> tuple[list[End], Mask]:
    """The ends of one band, and its plateaus: areas at an end, such as a cloud or a margin."""
    ends, plateaus = [], np.zeros_like(mask)
    values, counts = np.unique(image[mask], return_counts=True)
    for side in (-1, 1) if len(values) > 1 else ():
        outer = np.flatnonzero(side * values > 0)
        if not len(outer) or counts[place := outer[counts[outer].argmax()]] < _FEWEST:
            continue
        nearby = np.delete(counts, place)[max(place - _NEARBY, 0) : place + _NEARBY]
        if counts[place] < _PILE * nearby.max():
            continue
        at, beyond = mask & (image == values[place]), mask & (side * image > side * values[place])
        # Stripes may shift some lines after the clipping.
        clips = min(beyond.any(axis=0).mean(), beyond.any(axis=1).mean()) < 0.5
        areas = in_squares(at, _PLATEAU)
        if clips or not areas.any():  # otherwise it is the colour of a flat part of the scene
            plateaus |= areas
            entries = np.flatnonzero(at & ~areas)
            share = (len(entries) + 1) / (2 * counts.sum())
            ends.append(End(values[place], entries, side, clips, share))
    return ends, plateaus


def away_from(ends: list[End], mask: Mask) -> Mask:
    """A band's `mask`, without the readings at these ends."""
    plain = mask.copy()
    for end in ends:
        plain.flat[end.entries] = False
    return plain
