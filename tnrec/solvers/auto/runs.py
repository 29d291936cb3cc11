"""Cut the gaps of series into pieces for a test."""

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Array, Index, Mask
from ..own.series.preprocessing import SeriesAxes
from .gaps import Gaps
from .pieces import SHARE, WIDE_SHARE, Pieces

_LONGEST_RUN = 0.1  # of a long series; a longer piece would have nowhere to go
TESTS_AN_ITEM = 40  # pieces in all the folds, for an item to have a blend of its own
_MOST_COPIES = 16  # of each run in a fold


def runs_of(entries: Index, form: SeriesAxes) -> Array:
    """A label for each entry, shared by those that follow each other in one item and cycle."""
    (time, cycles, items), (length, cycle_count, _) = form.order, form.uncut_shape
    longest = length if cycle_count > 1 else int(_LONGEST_RUN * length) + 1
    places = (entries[items] * cycle_count + entries[cycles]) * length + entries[time]
    distinct, back = np.unique(places, return_inverse=True)
    begins = (np.diff(distinct, prepend=-2) > 1) | (distinct % length % longest == 0)
    return np.asarray(np.cumsum(begins)[back] - 1)


def ways_to_cut_runs(gaps: Gaps, mask: Mask, form: SeriesAxes) -> Iterator[Pieces]:
    """Gaps in series may be single entries, runs in one item, or runs that begin together.

    They move along time, and from cycle to cycle, but stay with their item.
    """
    time, cycles, items = form.order
    steps, observed = gaps.entries[time], np.count_nonzero(mask)
    runs = runs_of(gaps.entries, form)
    starts = np.full(runs.max() + 1, mask.size)
    np.minimum.at(starts, runs, gaps.entries[cycles] * mask.shape[time] + steps)

    wanted = TESTS_AN_ITEM * mask.shape[items] * len(steps) / len(starts)
    # A piece hides only those of its entries that land on data, though it looks for a good place.
    budget = (
        np.clip(wanted, SHARE * observed, WIDE_SHARE * observed) * (mask.size / observed) ** 0.5
    )
    copies = int(np.clip(budget // len(steps), 1, _MOST_COPIES))
    entries = tuple(np.tile(index, copies) for index in gaps.entries)
    hideable = mask if mask.shape[cycles] > 1 else _inner(mask, time)
    for labels, apart in (np.arange(len(steps)), False), (runs, True), (starts[runs], True):
        labels = np.add.outer(np.arange(copies) * (labels.max() + 1), labels).ravel()
        yield Pieces(hideable, entries, labels, (time, cycles), budget, apart, far=True)


def _inner(mask: Mask, time: int) -> Mask:
    """Without each item's first and last reading. To hide those would test forecasts."""
    counts = np.cumsum(mask, axis=time)
    return np.asarray(mask & (counts > 1) & (counts < counts.max(axis=time, keepdims=True)))
