"""Cut the gaps of series into pieces for a test."""

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Mask
from ..own.series.form import Form
from .gaps import Gaps
from .pieces import SHARE, WIDE_SHARE, Pieces

_LONGEST_RUN = 0.1  # of a long series; a longer piece would have nowhere to go
TESTS_AN_ITEM = 40  # pieces in all the folds, for an item to have a blend of its own
_MOST_COPIES = 16  # of each run in a fold


def ways_to_cut_runs(gaps: Gaps, mask: Mask, form: Form) -> Iterator[Pieces]:
    """Gaps in series may be single entries, runs in one item, or runs that begin together.

    They move along time, and from cycle to cycle, but stay with their item.
    """
    time, cycles, items = form.order
    steps, observed = gaps.entries[time], np.count_nonzero(mask)
    longest = mask.shape[time] if mask.shape[cycles] > 1 else _LONGEST_RUN * mask.shape[time] + 1
    before = tuple(index - (axis == time) for axis, index in enumerate(gaps.entries))
    order = np.lexsort((steps, gaps.entries[cycles], gaps.entries[items]))
    begins = ((steps % int(longest) == 0) | mask[before])[order]
    begins[0] = True
    runs = np.empty(len(steps), int)
    runs[order] = np.cumsum(begins) - 1
    starts = (gaps.entries[cycles] * mask.shape[time] + steps)[order][begins]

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
