"""From the candidates' validation errors to their weights in the answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from scipy import ndimage
from scipy.optimize import nnls

from ...support.arrays import Array, Mask
from ..folds import ValidationFold
from .validation import FREE, HOPELESS, SLOW, Candidate, Errors, rms

Weights: TypeAlias = dict[Candidate, float]
# In a table a weight may be an array, with a value for each item.
Blend: TypeAlias = Mapping[Candidate, float | Array]

RIDGE = 5.0  # pieces of validation that the priors are worth
_PEER = 1.3  # times the least error. A far worse candidate may seem to help in a few big pieces.
_LEAST_PRIOR = 0.01
_LEAST_WEIGHT = 0.1  # a smaller one is more often luck than gain
FEWEST_PIECES = 2.5  # for their errors to say anything


@dataclass(frozen=True)
class ValidationErrors:
    """The candidates' `errors` at the hidden entries, and the piece and the item of each entry.

    Errors within a piece are correlated, so it is the pieces that count as a sample.
    """

    errors: Errors
    pieces: Array
    items: Array
    folds: list[ValidationFold]

    @classmethod
    def of(cls, errors: Errors, folds: list[ValidationFold], axis: int) -> Self:
        """The `errors` are those on the first few `folds`. The items are along `axis`."""
        ends = np.cumsum([len(fold.pieces) for fold in folds])
        folds = folds[: np.count_nonzero(ends <= len(next(iter(errors.values()))))]
        pieces = np.concatenate([fold.pieces * len(folds) + n for n, fold in enumerate(folds)])
        return cls(errors, pieces, np.concatenate([fold.scored[axis] for fold in folds]), folds)

    def among(self, entries: Array, members: list[Candidate]) -> Self:
        errors = {each: self.errors[each][entries] for each in members}
        return replace(self, errors=errors, pieces=self.pieces[entries], items=self.items[entries])

    def of_blend(self, blend: Blend) -> Array:
        return np.asarray(sum(at(w, self.items) * self.errors[each] for each, w in blend.items()))

    def item_means(self, values: Array, count: int) -> tuple[Array, Mask]:
        """For each of `count` items, the mean of its `values`, and whether it has enough pieces."""
        pieces = np.bincount(np.unique(self.pieces * count + self.items) % count, minlength=count)
        sizes = np.bincount(self.items, minlength=count).clip(1)
        return np.bincount(self.items, values, count) / sizes, pieces >= FEWEST_PIECES

    def stacked(self, priors: Weights, ridge: float) -> Weights:
        """The weights w >= 0, of sum 1, that minimise |E w|^2 / |e|^2 + ridge / n |w - priors|^2.

        E has a column for each candidate of `priors`, e is the least, and n its effective size.
        Rows at which all candidates err count for less, or a few spikes would decide.
        """
        sizes = {each: rms(self.errors[each]) for each in priors}
        best = min(sizes, key=sizes.__getitem__)
        likely = _likely(priors)
        members = [
            each
            for each in priors
            if sizes[each] <= (HOPELESS if each in likely else _PEER) * sizes[best]
        ]
        if len(members) == 1 or not sizes[best]:
            return {best: 1.0}
        errors = np.column_stack([self.errors[each] for each in members]) / sizes[best]
        common = np.abs(errors).mean(axis=1, keepdims=True)
        errors /= np.sqrt(common + common.mean())
        least = errors[:, np.linalg.norm(errors, axis=0).argmin()]
        prior = np.array([priors[each] for each in members]) + _LEAST_PRIOR
        # As the weights sum to 1, the penalty is homogeneous too. So a row of ones fixes the scale.
        penalty = np.eye(len(members)) - prior[:, None] / prior.sum()
        penalty *= np.sqrt(ridge / effective_size(np.bincount(self.pieces, least**2)))
        system = np.vstack([errors / np.linalg.norm(least), penalty, np.ones(len(members))])
        weights = nnls(system, np.append(np.zeros(len(system) - 1), 1))[0]
        return normalised(dict(zip(members, weights.tolist(), strict=True)))

    def blend(self, seconds: Callable[[Candidate], float]) -> Weights:
        """The stacked weights, without the candidates that add too little for their cost.

        A candidate's gain goes as the square of its weight, so the least weight goes as the root
        of its cost. A slow one that is not likely must beat those that are: on large data the few
        patches of a fold can flatter it.
        """
        likely = _likely({each: each.prior for each in self.errors})
        bar = min(rms(self.errors[each]) for each in likely)
        priors = {
            each: each.prior
            for each, errors in self.errors.items()
            if each in likely or seconds(each) < SLOW or rms(errors) < bar
        }
        weights = self.stacked(priors, RIDGE)
        leader = max(weights, key=weights.__getitem__)
        usual = seconds(leader) + (seconds(leader.start) if leader.start else 0) + FREE
        least = {each: _LEAST_WEIGHT * max(seconds(each) / usual, 1) ** 0.5 for each in weights}
        return _pruned(weights, least.__getitem__)

    def by_item(self, common: Weights, members: list[Candidate], count: int) -> Blend:
        """Weights for each of `count` items, with the `common` ones as their priors.

        The ridge grows with the count: a few columns are often unlike, and many sensors alike.
        """
        blend = {each: np.full(count, common.get(each, 0.0)) for each in members}
        priors = {each: common.get(each, 0.0) for each in members}
        for item, (entries,) in ndimage.value_indices(self.items).items():
            if len(np.unique(self.pieces[entries])) >= FEWEST_PIECES:
                weights = _pruned(self.among(entries, members).stacked(priors, count / 2))
                for each in members:
                    blend[each][item] = weights.get(each, 0)
        return {each: weights for each, weights in blend.items() if weights.any()}


def effective_size(squares: Array) -> float:
    """Kish's effective sample size of the pieces, from the sum of the `squares` in each."""
    return float(squares.sum() ** 2 / np.sum(squares**2))


def at(weight: float | Array, items: Array) -> float | Array:
    """A weight of a blend, at entries of these items."""
    return weight[items] if isinstance(weight, np.ndarray) else weight


def normalised(weights: Weights) -> Weights:
    """Scaled to a sum of 1, without the zeros."""
    total = sum(weights.values())
    return {each: weight / total for each, weight in weights.items() if weight > 0}


def untested(candidates: list[Candidate]) -> Weights:
    """The priors, without the small ones."""
    return _pruned(normalised({each: each.prior for each in candidates}))


def _likely(priors: Weights) -> list[Candidate]:
    return [each for each, prior in priors.items() if 2 * prior >= max(priors.values())]


def _pruned(
    weights: Weights, least: Callable[[Candidate], float] = lambda _: _LEAST_WEIGHT
) -> Weights:
    most = max(weights.values())
    return normalised({each: w for each, w in weights.items() if w >= min(least(each), most)})


def describe(blend: Blend) -> str:
    """`tiled`, or `70% tiled + 30% smooth fill`. The weights of items are averaged."""
    percents = {each.name: round(100 * float(np.mean(weight))) for each, weight in blend.items()}
    ranked = sorted(filter(percents.get, percents), key=lambda name: -percents[name])
    return ranked[0] if len(ranked) == 1 else " + ".join(f"{percents[n]}% {n}" for n in ranked)
