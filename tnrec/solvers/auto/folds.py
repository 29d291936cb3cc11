"""Observed entries to hide from the models, so that their errors there foretell those in the gaps.

A fold is made of pieces of the real gaps, each moved a little way on to observed entries. So it has
their shapes, and lies in the same sort of place. The same mask always gives the same folds.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

from ...support.arrays import Array, Mask, pick
from ..own.series.preprocessing import SeriesAxes
from ..problem import Problem
from .gaps import Gaps, surroundings
from .pieces import SHARE, WIDE_SHARE, Fold, Pieces
from .runs import TESTS_AN_ITEM, ways_to_cut_runs
from .sites import in_sites, site_of

_MOST_AT_RANDOM = 4000
_MOST_FOLDS = 8
_ENOUGH_PIECES, _ENOUGH_ENTRIES = 20, 400  # in all the folds
_AS_GOOD = 0.03  # a difference in `surroundings` that chance accounts for
_FOLDED_ENTRIES = 100_000  # of a series, in all its folds, each of which is fitted whole
_CUTS = (24, 128)  # pixels; narrow gaps are cut into pieces along grids of these sides


def fold_at_random(problem: Problem, eligible: Mask, band: int | None) -> Fold | None:
    """Up to a twentieth of the `eligible` entries: in a few sites, if the `band` axis is given."""
    places = np.flatnonzero(eligible)
    if not (count := int(SHARE * len(places))):
        return None
    chosen = np.random.default_rng(0).choice(places, count, replace=False)
    if band is not None:
        entries = np.unravel_index(chosen, eligible.shape)
        chosen = chosen[in_sites(problem, entries, band, site_of(problem, band))]
    hidden = np.unravel_index(np.sort(chosen[:_MOST_AT_RANDOM]), eligible.shape)
    return Fold(hidden, hidden, np.arange(len(hidden[0])))


def fold_with_neighbours(mask: Mask, band: int) -> Fold | None:
    """Entries at random, hidden with their neighbours in the band, which may share their noise."""
    centres = mask & (np.random.default_rng(0).random(mask.shape) < WIDE_SHARE / 9)
    if not (count := int(np.count_nonzero(centres))):
        return None
    hidden = ndimage.maximum_filter(centres, [1 if axis == band else 3 for axis in range(3)])
    return Fold(np.nonzero(hidden), np.nonzero(centres), np.arange(count))


def folds_like(
    gaps: Gaps, problem: Problem, band: int, form: SeriesAxes | None = None
) -> tuple[list[Fold], float]:
    """Folds like these gaps, and by how much their `surroundings` differ from them.

    Series come with their `form`.
    """
    mask, random = problem.mask, np.random.default_rng(0)
    real = surroundings(gaps.entries, mask)

    def around(fold: Fold) -> Array:
        training = mask.copy()
        training[fold.hidden] = False
        return surroundings(fold.scored, training)

    def mismatch(folds: list[Fold]) -> float:
        weights = [len(fold.pieces) for fold in folds]
        return float(np.abs(np.average([*map(around, folds)], 0, weights) - real).max())

    ways = _ways_to_cut(gaps, problem, band)
    if form and gaps.kind == "runs":
        ways = ways_to_cut_runs(gaps, mask, form)
    firsts = [(way, way.draw(random)) for way in ways]
    ranked = [(mismatch([fold]), way, fold) for way, fold in firsts if fold]
    if not ranked and gaps.kind == "holes":  # together they leave no room to move, but parts may
        return folds_like(replace(gaps, kind="narrow", pieces=None), problem, band)
    if not ranked:
        return [], np.inf
    best = min(difference for difference, _, _ in ranked)
    # The finer cuts come first. They give more pieces, and so more evidence.
    way, first = next(each[1:] for each in ranked if each[0] <= best + _AS_GOOD)
    folds, most, pieces = [first], _MOST_FOLDS, _ENOUGH_PIECES
    if form:
        most = min(most, _FOLDED_ENTRIES // mask.size)
    if form and gaps.kind == "runs":
        pieces = TESTS_AN_ITEM * form.shape[2]
    for _ in range(most - 1):
        if not _is_enough(folds, pieces) and (fold := way.draw(random)):
            folds.append(fold)
    if gaps.kind == "slices":  # all of a slice must be hidden, but a part of it tells enough
        folds = [_scored_in_sites(fold, problem, band) for fold in folds]
    return folds, mismatch(folds)


def _is_enough(folds: list[Fold], wanted: int) -> bool:
    """Whether more folds would add little."""
    pieces = sum(len(np.unique(fold.pieces)) for fold in folds)
    return pieces >= wanted and sum(len(f.pieces) for f in folds) >= _ENOUGH_ENTRIES


def _ways_to_cut(gaps: Gaps, problem: Problem, band: int) -> Iterator[Pieces]:
    """Slices and holes move whole. Narrow gaps may be single entries, whole pixels or strokes."""
    mask, plane = problem.mask, tuple(axis for axis in range(3) if axis != band)
    observed = np.count_nonzero(mask)
    if gaps.pieces is not None:
        free = plane if gaps.axis is None else (gaps.axis,)
        budget, stride = WIDE_SHARE * observed, problem.stack.stride
        yield Pieces(mask, gaps.entries, gaps.pieces, free, budget, apart=True, stride=stride)
        return

    @cache
    def one_by_one(site: int) -> Pieces:
        members = in_sites(problem, gaps.entries, band, site)
        # A test on a part of the data needs more of that part, and is no harder for it.
        budget = SHARE * observed * min(2 * members.mean(), 1)
        labels = np.arange(np.count_nonzero(members))
        return Pieces(mask, pick(gaps.entries, members), labels, plane, budget, False, site=site)

    yield one_by_one(site_of(problem, band))
    singles = one_by_one(site_of(problem))
    rows, columns, bands = (singles.entries[axis] for axis in (*plane, band))
    if mask.shape[band] > 1:
        pixels = np.unique(rows * mask.shape[plane[1]] + columns, return_inverse=True)[1]
        yield replace(singles, labels=pixels)
    if 2 * observed < mask.size:  # it is the data that forms strokes then, not the gaps
        return
    for side in _CUTS:
        labels = _strokes(rows, columns, bands, side)
        if np.bincount(labels)[1:].min() < WIDE_SHARE * observed:
            yield replace(singles, labels=labels, apart=True)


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
    members = in_sites(problem, fold.scored, band, site_of(problem))
    return Fold(fold.hidden, pick(fold.scored, members), fold.pieces[members])
