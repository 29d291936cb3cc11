"""Pieces of the real gaps, and moving them on to observed entries."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, Index, Mask, pick
from .sites import SITE

SHARE = 0.05  # of the observed entries that a fold hides; more would make the test harder
WIDE_SHARE = 0.15  # for large pieces, whose errors go together, so that more entries are needed
_TRIES = 12  # moves for each piece, of which the one that meets the fewest gaps is taken
_PROBES = 6000  # entries by which moves are compared


@dataclass(frozen=True)
class Fold:
    """The `hidden` entries, those of them that are `scored`, and the piece of each scored one."""

    hidden: Index
    scored: Index
    pieces: Array


@dataclass(frozen=True)
class Pieces:
    """Gaps cut into pieces, to be moved along the `free` axes to hide about `budget` entries.

    Pieces that stand `apart` avoid the edges of real gaps too, as they would merge with those.
    Unless they may go `far`, they stay near where they were, and small ones within their `site`.
    Along the last axis they move by multiples of `stride`.
    """

    mask: Mask
    entries: Index
    labels: Array
    free: tuple[int, ...]
    budget: float
    apart: bool
    far: bool = False
    site: int = SITE
    stride: int = 1

    def draw(self, random: np.random.Generator) -> Fold | None:
        """Some pieces, moved. `None` if they would hide nothing, or too much."""
        sizes = np.bincount(self.labels)
        order = random.permutation(np.flatnonzero(sizes))
        taken = order[: max(np.searchsorted(np.cumsum(sizes[order]), self.budget, "right"), 1)]
        numbers = np.full(len(sizes), -1)
        numbers[taken] = np.arange(len(taken))
        members = numbers[self.labels] >= 0
        entries, pieces = np.array(pick(self.entries, members)), numbers[self.labels[members]]

        moved = tuple(entries + self._moves(entries, pieces, random)[:, pieces])
        _, once = np.unique(np.ravel_multi_index(moved, self.mask.shape), return_index=True)
        once = once[self.mask[pick(moved, once)]]
        if not 0 < 2 * len(once) <= np.count_nonzero(self.mask):
            return None
        return Fold(pick(moved, once), pick(moved, once), pieces[once])

    def _moves(self, entries: Array, pieces: Array, random: np.random.Generator) -> Array:
        """Axes x pieces: for each piece, the best of a few moves by up to twice its extent."""
        count, last = int(pieces.max()) + 1, np.array(self.mask.shape)[:, None] - 1
        low, high = np.tile(last, count), np.zeros((3, count), int)
        for axis in range(3):
            np.minimum.at(low[axis], pieces, entries[axis])
            np.maximum.at(high[axis], pieces, entries[axis])
        reach = (last if self.far else 2 * (high - low) + 6) * np.isin(range(3), self.free)[:, None]
        before, after = low, last - high
        if not self.apart and not self.far:  # so that the site's surroundings are all to solve
            before, after = low % self.site, np.minimum(after, self.site - 1 - high % self.site)
        unit = np.array([[1], [1], [self.stride]])
        bounds = -(np.minimum(reach, before) // unit), np.minimum(reach, after) // unit
        moves = unit * random.integers(*bounds, (_TRIES, 3, count), endpoint=True)

        probes = random.permutation(len(pieces))[:_PROBES] if self.apart else slice(None)
        entries, pieces = entries[:, probes], pieces[probes]
        beside = [way * np.eye(3, 1, -axis, int) for axis in self.free for way in (-1, 1)]

        def clashes(move: Array) -> Array:
            places = entries + move[:, pieces]
            met = 1.0 * ~self.mask[tuple(places)]
            for step in beside if self.apart else ():
                met += ~self.mask[tuple((places + step).clip(0, last))] / (2 * len(beside))
            return np.bincount(pieces, met, count)

        best = np.argmin([clashes(move) for move in moves], axis=0)
        chosen: Array = moves[best, :, np.arange(count)].T
        return chosen
