"""Observed entries to hide from the models, so that their errors there foretell those in the gaps.

A fold is made of pieces of the real gaps, each moved a little way on to observed entries. So it has
their shapes, and lies in the same sort of place. The same mask always gives the same folds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...support.arrays import Array, Index, Mask, pick
from ..problem import Problem
from .gaps import Gaps, surroundings
from .sites import SITE, in_sites

_SHARE = 0.05  # of the observed entries that a fold hides; more would make the test harder
_WIDE_SHARE = 0.15  # for large pieces, whose errors go together, so that more entries are needed
_MOST_AT_RANDOM = 4000
_MOST_FOLDS = 8
_ENOUGH_PIECES, _ENOUGH_ENTRIES = 20, 400  # in all the folds
_AS_GOOD = 0.03  # a difference in `surroundings` that chance accounts for
_TRIES = 12  # moves for each piece, of which the one that meets the fewest gaps is taken
_PROBES = 6000  # entries by which moves are compared
_CUTS = (24, 128)  # pixels; narrow gaps are cut into pieces along grids of these sides


@dataclass(frozen=True)
class Fold:
    """The `hidden` entries, those of them that are `scored`, and the piece of each scored one."""

    hidden: Index
    scored: Index
    pieces: Array


def fold_at_random(mask: Mask) -> Fold | None:
    """Up to a twentieth of the entries that are true in `mask`, if that is any."""
    observed = np.flatnonzero(mask)
    if not (count := min(int(_SHARE * len(observed)), _MOST_AT_RANDOM)):
        return None
    chosen = np.sort(np.random.default_rng(0).choice(observed, count, replace=False))
    hidden = np.unravel_index(chosen, mask.shape)
    return Fold(hidden, hidden, np.arange(count))


def fold_with_neighbours(mask: Mask, band: int) -> Fold | None:
    """Entries at random, hidden with their neighbours in the band, which may share their noise."""
    centres = mask & (np.random.default_rng(0).random(mask.shape) < _WIDE_SHARE / 9)
    if not (count := int(np.count_nonzero(centres))):
        return None
    hidden = ndimage.maximum_filter(centres, [1 if axis == band else 3 for axis in range(3)])
    return Fold(np.nonzero(hidden), np.nonzero(centres), np.arange(count))


def folds_like(gaps: Gaps, problem: Problem, band: int) -> tuple[list[Fold], float]:
    """Folds like these gaps, and by how much their `surroundings` differ from them."""
    mask, random = problem.mask, np.random.default_rng(0)
    real = surroundings(gaps.entries, mask)

    def around(fold: Fold) -> Array:
        training = mask.copy()
        training[fold.hidden] = False
        return surroundings(fold.scored, training)

    def mismatch(folds: list[Fold]) -> float:
        weights = [len(fold.pieces) for fold in folds]
        return float(np.abs(np.average([*map(around, folds)], 0, weights) - real).max())

    firsts = [(way, way.draw(random)) for way in _ways_to_cut(gaps, problem, band)]
    ranked = [(mismatch([fold]), way, fold) for way, fold in firsts if fold]
    if not ranked and gaps.kind == "holes":  # together they leave no room to move, but parts may
        return folds_like(replace(gaps, kind="narrow", pieces=None), problem, band)
    if not ranked:
        return [], np.inf
    best = min(difference for difference, _, _ in ranked)
    # The finer cuts come first. They give more pieces, and so more evidence.
    way, first = next(each[1:] for each in ranked if each[0] <= best + _AS_GOOD)
    folds = [first]
    for _ in range(_MOST_FOLDS - 1):
        if not _is_enough(folds) and (fold := way.draw(random)):
            folds.append(fold)
    if gaps.kind == "slices":  # all of a slice must be hidden, but a part of it tells enough
        folds = [_scored_in_sites(fold, problem, band) for fold in folds]
    return folds, mismatch(folds)


def _is_enough(folds: list[Fold]) -> bool:
    """Whether more folds would add little."""
    pieces = sum(len(np.unique(fold.pieces)) for fold in folds)
    return pieces >= _ENOUGH_PIECES and sum(len(f.pieces) for f in folds) >= _ENOUGH_ENTRIES


@dataclass(frozen=True)
class _Pieces:
    """Gaps cut into pieces, to be moved along the `free` axes to hide about `budget` entries.

    Pieces that stand `apart` avoid the edges of real gaps too, as they would merge with those.
    """

    mask: Mask
    entries: Index
    labels: Array
    free: tuple[int, ...]
    budget: float
    apart: bool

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
        reach = (2 * (high - low) + 6) * np.isin(range(3), self.free)[:, None]
        before, after = low, last - high
        if not self.apart:  # stay in the site, so that its surroundings are all there is to solve
            before, after = low % SITE, np.minimum(after, SITE - 1 - high % SITE)
        bounds = -np.minimum(reach, before), np.minimum(reach, after)
        moves = random.integers(*bounds, (_TRIES, 3, count), endpoint=True)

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


def _ways_to_cut(gaps: Gaps, problem: Problem, band: int) -> Iterator[_Pieces]:
    """Slices and holes move whole. Narrow gaps may be single entries, whole pixels or strokes."""
    mask, plane = problem.mask, tuple(axis for axis in range(3) if axis != band)
    observed = np.count_nonzero(mask)
    if gaps.pieces is not None:
        free = plane if gaps.axis is None else (gaps.axis,)
        yield _Pieces(mask, gaps.entries, gaps.pieces, free, _WIDE_SHARE * observed, apart=True)
        return

    members = in_sites(problem, gaps.entries, band)
    entries, nearby = pick(gaps.entries, members), observed * members.mean()
    cut = partial(_Pieces, mask, entries, free=plane)
    # A test on a part of the data needs more of that part, and is no harder for it.
    budget = min(_SHARE * observed, 2 * _SHARE * nearby)
    rows, columns = (entries[axis] for axis in plane)
    yield cut(labels=np.arange(len(rows)), budget=budget, apart=False)
    if mask.shape[band] > 1:
        pixels = np.unique(rows * mask.shape[plane[1]] + columns, return_inverse=True)[1]
        yield cut(labels=pixels, budget=budget, apart=False)
    if 2 * observed < mask.size:  # it is the data that forms strokes then, not the gaps
        return
    for side in _CUTS:
        labels = _strokes(rows, columns, entries[band], side)
        if np.bincount(labels)[1:].min() < _WIDE_SHARE * observed:
            yield cut(labels=labels, budget=budget, apart=True)


def _strokes(rows: Array, columns: Array, bands: Array, side: int) -> Array:
    """A label for each entry, shared by those that touch within one square of a grid."""
    width = int(columns.max()) // side + 1
    squares = np.unique(rows // side * width + columns // side, return_inverse=True)[1]
    # The squares are stacked, with an empty row between them.
    places = (squares * (side + 1) + rows % side, columns % side, bands)
    stack = np.zeros([int(index.max()) + 1 for index in places], bool)
    stack[places] = True
    labels: Array = ndimage.label(stack, np.ones((3, 3, 3)))[0][places]
    return labels


def _scored_in_sites(fold: Fold, problem: Problem, band: int) -> Fold:
    members = in_sites(problem, fold.scored, band)
    return Fold(fold.hidden, pick(fold.scored, members), fold.pieces[members])
