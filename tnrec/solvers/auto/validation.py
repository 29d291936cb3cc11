"""Fit candidate models on validation folds, by successive halving. No model is known by name."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ...axes import picture_layout
from ...support.arrays import Array, Index
from ...support.chunks import gather
from ..folds import TILES, GapGroup, ValidationFold, draw_folds, draw_in_patches
from ..own.atlas import CELL, Atlas
from ..problem import Problem
from ..result import Solution

FREE, SLOW = 0.12, 1.5  # seconds that nobody minds waiting, and that anybody does
HOPELESS = 2.5  # times the least error
EXACT = 1e-3  # of the data's spread; so small an error is only where a solver stopped
_PRICE = 50  # times the favourite's cost, that a candidate with as high a prior may take
_FINALISTS = 4  # candidates that no halving goes below
_WORTH_REFINING = 1.1  # times the least error
_MOST_FOLDS = 8
_ENOUGH_PIECES = (30, 120)  # in all the folds; and in a table, for each item
_LARGE = 400_000  # entries; under this, gaps that have shapes are worth several folds
# A large picture is validated on so many patches: on this share of it, or on this many entries.
_PATCHES, _PATCH_SHARE, _PATCH_ENTRIES = (2, 6), 0.1, 30_000
_MANY_BANDS = 16  # with which a patch of one tile holds enough scattered entries
_HOLES_PER_TEST = 4  # a large picture validates one of this many holes


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, as it offers itself for one job.

    Attributes
    ----------
    fit
        Solves a problem. If there is a `start`, its estimate is the second argument.
    seconds
        About how long that takes on one core. It is a formula, so that choices are repeatable.
    prior
        Its weight before any validation, relative to the others'. A slow candidate with a low
        prior is validated only if its `misfit` leaves it a chance.
    band
        If it looks only at neighbouring pixels, the axis of its bands. It is then given only the
        surroundings of the entries that are wanted.
    start
        The candidate whose estimate it refines.
    misfit
        The RMS distance from an estimate to the nearest array that the model could give.
    rough
        A quicker `fit` that is good enough for validation.
    may_stall
        Whether its fit can end in a poor local optimum, though it did not on a fold. It is then
        left out if an earlier candidate is exact.
    """

    name: str
    fit: Callable[..., Solution]
    seconds: Callable[[Problem], float]
    prior: float = 0.0
    band: int | None = None
    start: "Candidate | None" = None
    misfit: Callable[[Array], float] | None = None
    rough: Callable[[Problem], Solution] | None = None
    may_stall: bool = False


Errors: TypeAlias = dict[Candidate, Array]


@dataclass
class FitCache:
    """The candidates' values at the `wanted` entries of a problem, or of a `fold` of it.

    Each candidate is fitted once, on as much of the data as it needs.
    """

    problem: Problem
    wanted: Index
    fold: ValidationFold | None = None
    values: dict[str, Array] = field(default_factory=dict)
    converged: dict[str, bool] = field(default_factory=dict)
    _atlases: dict[int | None, Atlas] = field(default_factory=dict)
    _starts: dict[str, Array] = field(default_factory=dict)

    def predict(self, candidate: Candidate, others: Collection[Candidate] = ()) -> Array:
        """Its whole estimate is kept only if one of the `others` starts from it."""
        if candidate.name not in self.values:
            estimate = self._fit(candidate)
            if any(each.start is candidate for each in others):
                self._starts[candidate.name] = estimate
        return self.values[candidate.name]

    def seconds(self, candidate: Candidate) -> float:
        return candidate.seconds(self._atlas(candidate).problem)

    def release(self) -> None:
        """Free the copies of the data. The predictions stay."""
        self._atlases.clear()
        self._starts.clear()

    def _fit(self, candidate: Candidate) -> Array:
        atlas, first = self._atlas(candidate), candidate.start
        if first is None:
            fit = ((self.fold and candidate.rough) or candidate.fit)(atlas.problem)
        else:
            start = self._starts.pop(first.name, None)
            fit = candidate.fit(atlas.problem, self._fit(first) if start is None else start)
        self.converged[candidate.name] = fit.converged and (not first or self.converged[first.name])
        self.values[candidate.name] = gather(fit.estimate, atlas.places)
        return fit.estimate

    def _atlas(self, candidate: Candidate) -> Atlas:
        if (band := candidate.band) not in self._atlases:
            mask = self.fold.training(self.problem.mask) if self.fold else self.problem.mask
            atlas = Atlas(replace(self.problem, mask=mask), self.wanted)
            if band is not None:
                picture = replace(atlas.problem, layout=picture_layout(band))
                atlas = Atlas.around(picture, self.wanted)
            if self.fold:  # only after cropping, to spare a copy of all the data
                shown = atlas.problem
                atlas = Atlas(replace(shown, data=shown.data * shown.mask), atlas.places)
            self._atlases[band] = atlas
        return self._atlases[band]


def affordable(candidates: list[Candidate], final: FitCache) -> list[Candidate]:
    """Those whose prior justifies their cost, relative to the favourite's."""
    favourite = max(candidates, key=lambda each: each.prior)
    budget = _PRICE * max(final.seconds(favourite), 3 * FREE) / favourite.prior
    return [each for each in candidates if final.seconds(each) <= max(each.prior * budget, FREE)]


def spare_the_favourite(candidates: list[Candidate], fold: FitCache, axis: int) -> None:
    """Take the favourite to tie with its best rival, unless that one all but explains the fold.

    No smaller lead on one or two holes could outweigh the prior. The bands are along `axis`.
    """
    favourite, *rivals = sorted(candidates, key=lambda each: -each.prior)
    answers, bands = fold.problem.data[fold.wanted], fold.wanted[axis]
    means = np.bincount(bands, answers)[bands] / np.bincount(bands)[bands]
    best = min(map(fold.predict, rivals), key=lambda values: rms(values - answers))
    if HOPELESS * rms(best - answers) > rms(means - answers):
        fold.values[favourite.name] = best


def successive_halving(candidates: Sequence[Candidate], folds: Sequence[FitCache]) -> Errors:
    """The errors of the candidates that are left, on as many of the folds as were affordable.

    After each fold the worse half is dropped, except for those that cost next to nothing.
    """
    errors: Errors = {}

    def relative(candidate: Candidate) -> float:
        return rms(errors[candidate]) / (min(map(rms, errors.values())) or np.finfo(float).eps)

    def is_promising(first: Candidate) -> bool:
        return first in errors and relative(first) <= _WORTH_REFINING

    def is_exact(answers: Array) -> bool:
        return any(rms(each) <= EXACT * answers.std() for each in errors.values())

    spent = 0.0
    for fold in folds:
        costs, answers = {}, fold.problem.data[fold.wanted]
        for each in candidates:
            if each.may_stall and each not in errors and is_exact(answers):
                continue
            if each in errors or not each.start or is_promising(each.start):
                new = fold.predict(each, candidates) - answers
                errors[each], costs[each] = np.append(errors.get(each, []), new), fold.seconds(each)
        fold.release()
        spent += sum(costs.values())
        if spent > SLOW or is_exact(answers) or fold is folds[-1]:
            break
        better = sorted(errors, key=relative)[: max(len(errors) // 2, _FINALISTS)]
        better.append(max(errors, key=lambda each: each.prior))
        candidates = [
            each
            for each in errors
            if (each in better and relative(each) <= HOPELESS) or costs[each] < FREE / 10
        ]
        errors = {each: errors[each] for each in candidates}
    return errors


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


# Where to validate


def folds_for(gaps: GapGroup, problem: Problem) -> tuple[list[ValidationFold], bool]:
    """The folds, and whether they are fair. A large picture has one, in a few patches or holes."""
    axes, shape = gaps.axes, problem.data.shape
    bands, pixels = shape[axes.across], shape[axes.along[0]] * shape[axes.along[1]]
    side = TILES[0] * (1 if bands >= _MANY_BANDS and gaps.is_scattered else 2)
    area = (side + 2 * CELL) ** 2  # with the context that a model is given
    count = max(_PATCH_SHARE * pixels // area, -(-_PATCH_ENTRIES // (side**2 * bands)))
    count = int(np.clip(count, *_PATCHES))
    is_large = gaps.is_scattered or problem.data.size > _LARGE
    if axes.is_table or not is_large or 2 * count * area > pixels:
        enough = _ENOUGH_PIECES[1] * bands if axes.is_table else _ENOUGH_PIECES[0]
        return draw_folds(gaps, _MOST_FOLDS, enough)
    if gaps.kind == "holes" and gaps.pieces is not None:
        sizes = np.bincount(gaps.pieces)
        by_size = np.argsort(sizes, kind="stable")[-np.count_nonzero(sizes) :]
        return draw_folds(gaps, sample=np.isin(gaps.pieces, by_size[::_HOLES_PER_TEST]))
    return draw_in_patches(gaps, problem.data, side, count)
