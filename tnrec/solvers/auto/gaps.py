"""The kinds of gap in a mask, and a measure of what surrounds a gap."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from ...support.arrays import Array, Index, Mask, pick
from ...support.masks import unobserved_slices
from ..own.atlas import CELL, RIM

_BY_CHANCE = 0.1  # empty cells to expect from random sampling, beyond which none counts as a hole
_DISTANCES = np.array([1, 2, 4, 8, 16])
_SAMPLE = 2000  # entries that stand for all in `surroundings`


@dataclass(frozen=True)
class Gaps:
    """The missing entries of one kind. Each kind gets its own test, and its own choice of models.

    Attributes
    ----------
    kind
        Whole `slices` with no observation, wide `holes`, or the rest: `narrow` gaps. In series the
        rest is `runs`.
    members
        Which of all the missing entries these are.
    entries
        Where they are.
    pieces
        For slices and holes, a label for each entry that says which one it is in.
    axis
        For slices, the axis that they are slices of. For runs, that of time.
    """

    kind: Literal["slices", "holes", "narrow", "runs"]
    members: Mask
    entries: Index
    pieces: Array | None = None
    axis: int | None = None


def kinds_of_gap(missing: Index, mask: Mask, band: int, time: int | None = None) -> Iterator[Gaps]:
    """Part the `missing` entries by kind. `band` is the axis that a hole goes right through.

    In series, which have an axis of `time`, a blackout is one more run.
    """
    left, shape, slices = np.ones(len(missing[0]), bool), mask.shape, unobserved_slices(mask)
    for axis in sorted(slices.keys() - {time}, key=lambda axis: (axis != band, axis)):
        empty = np.isin(range(shape[axis]), slices[axis])
        if (members := left & empty[missing[axis]]).any():
            entries, (runs, _) = pick(missing, members), ndimage.label(empty)
            yield Gaps("slices", members, entries, runs[entries[axis]], axis)
            left = left & ~members
    if time is not None:
        if left.any():
            yield Gaps("runs", left, pick(missing, left), axis=time)
        return

    holes = _hole_labels(missing, left, shape, band)
    if holes is not None and (members := left & (holes > 0)).any():
        yield Gaps("holes", members, pick(missing, members), holes[members])
        left = left & ~members
    if left.any():
        yield Gaps("narrow", left, missing if left.all() else pick(missing, left))


def _hole_labels(missing: Index, left: Mask, shape: tuple[int, ...], band: int) -> Array | None:
    """For each entry the hole that it is in or beside, or 0. `None` if there are no holes.

    A hole has a cell with no observation, and with entries that are `left` by the empty slices.
    """
    grid = [-(-length // CELL) for axis, length in enumerate(shape) if axis != band]
    cell_count = grid[0] * grid[1]
    if (len(left) / np.prod(shape)) ** (CELL**2) * cell_count > _BY_CHANCE:
        return None
    rows, columns = (index // CELL for axis, index in enumerate(missing) if axis != band)
    cells = rows * grid[1] + columns
    empty = np.bincount(cells, minlength=cell_count) == CELL**2 * shape[band]
    if not empty.any():
        return None
    empty &= np.bincount(cells, left, cell_count) > 0
    labels: Array = ndimage.label(ndimage.maximum_filter(empty.reshape(grid), 2 * RIM + 1))[0]
    return np.asarray(labels.take(cells))


def surroundings(entries: Index, mask: Mask) -> Array:
    """For each axis and distance, how often the way from an entry has met no data by then."""
    count = len(entries[0])
    sample = pick(entries, np.random.default_rng(0).integers(count, size=min(2 * count, _SAMPLE)))
    shares = []
    for axis, length in enumerate(mask.shape):
        way = sample[axis] + np.multiply.outer([-1, 1], _DISTANCES)[:, :, None]
        places = (*sample[:axis], way.clip(0, length - 1), *sample[axis + 1 :])
        unseen = ~mask[places] | (way < 0) | (way >= length)
        shares.append(np.logical_and.accumulate(unseen, axis=1).mean(axis=(0, 2)))
    return np.array(shares)
