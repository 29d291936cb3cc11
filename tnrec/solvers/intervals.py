"""Prediction intervals around any completion method.

Observed entries are hidden in the shape of the gaps, and the method solves once more. A gamma
regression predicts the size of its errors there from each entry's surroundings, and in a table a
ridge regression their bias. The empirical quantiles of the errors so standardised then apply in
the real gaps. This is split conformal prediction with normalised errors, but without its
guarantee, since the hidden entries are only roughly exchangeable with the gaps.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self, TypeAlias

import numpy as np

from ..axes import Layout, is_picture, three_way
from ..support.arrays import Array, Index, Mask, pick
from ..support.chunks import gather, scatter, where_true
from .error_features import FLOOR, ErrorFeatures, slice_means
from .folds import (
    CENSORED,
    SHARE_OF_SAMPLE,
    UNLIKE,
    GapAxes,
    GapGroup,
    ValidationFold,
    censored,
    draw_folds,
    draw_in_patches,
    group_gaps,
    tile_labels,
    why_unlike,
)
from .layout import infer_layout
from .own.atlas import CELL, Atlas
from .own.bands import Folding
from .own.filters import opening
from .problem import Problem
from .result import Result

# From the observed entries, and those that need no estimate, to the method's estimate.
Solve: TypeAlias = Callable[[Mask, Mask], Array]

# The test
_TOO_LITTLE = "too little is observed to test the method on"
_FEWEST, _ENOUGH, _MOST = 20, 4000, 60_000  # hidden entries that are scored
_IN_A_FOLD, _MOST_HIDDEN = 0.15, 0.22  # of the observed entries: in a full fold, and in all
_MOST_FOLDS = 12
_AMPLE = 200_000  # observed entries, of which one fold of scattered gaps hides enough
_CLOUD_TILE = (32, 32)  # pixels
_PATCH = 48  # pixels
_CLOSING = 5  # cells; a narrower space between hidden entries is solved too
_PATCHES, _PATCH_SHARE = 28, 1 / 8  # a large picture is tested on so many, or on this share of all

# The regressions
_RIDGE, _RIDGE_PER_ERROR = 10, 0.02  # errors come in clusters, so it grows with their number
_STEPS, _PARTS = 5, 4  # of Fisher scoring, and of cross-validation
_RUN = (24, 1)  # steps and cycles, in a cell of a table
_WINSORISED = 3  # times the predicted size, at which an error is clipped for both regressions
_BIAS_SCALES = (0.5, 2, 8)  # times the predicted size, at which a feature saturates
_BIAS_RIDGE = 100
_MARGIN = 1.03  # in a picture's connected gaps, real errors run so much above those of the test
_BIN, _MOST_BINS = 1000, 6  # errors of a similar predicted size, which have their own quantiles


@dataclass(frozen=True)
class Completion:
    """Completed data on three axes, in time order. `filled` is NaN where there is no estimate.

    The input has this `shape` and these `roles`. `folding` and the order of `steps` rearrange it.
    """

    filled: Array
    observed: Mask
    shape: tuple[int, ...]
    roles: Layout
    folding: Folding
    axes: GapAxes
    steps: Array | None = None

    @classmethod
    def of(
        cls,
        values: Array,
        observed: Mask,
        estimate: Array,
        roles: Sequence[str] | None,
        times: Array | None = None,
        whole: tuple[int, ...] | None = None,
    ) -> Self:
        """Without `roles` the layout is inferred. A block gives the shape of the `whole` data."""
        padding = (1,) * (3 - values.ndim)
        padded, whole = values.shape + padding, (whole or values.shape) + padding
        filled = values if values is estimate else np.where(observed, values, estimate)
        filled = filled.reshape(padded)
        observed = observed.reshape(padded)
        if roles is None:
            roles = infer_layout(Problem(np.where(observed, filled, 0), observed))
        roles = three_way(tuple(roles)) if len(roles) < 3 else tuple(roles)
        steps = None if times is None else np.argsort(times, kind="stable")
        folding = Folding.of(padded, roles)
        axes = GapAxes.of(folding.axes.shape_for(whole), folding.layout, None, folding.stack.stride)
        given = cls(filled, observed, values.shape, roles, folding, axes, steps)
        return replace(given, filled=given.arrange(filled), observed=given.arrange(observed))

    @cached_property
    def gaps(self) -> Mask:
        return np.asarray(~self.observed & ~np.isnan(self.filled))

    @cached_property
    def gap_entries(self) -> Index:
        return where_true(self.gaps)

    @cached_property
    def groups(self) -> list[GapGroup]:
        entries = self.gap_entries
        return group_gaps(entries, self.observed, self.axes) if len(entries[0]) else []

    @property
    def has_items(self) -> bool:
        """Whether each slice across the data may have a unit of its own."""
        return self.axes.is_table or self.folding.layout[self.axes.across] == "item"

    @cached_property
    def units(self) -> Array:
        """The unit of each slice across the data: an item's mean absolute deviation, or else 1."""
        across = self.axes.across
        if not self.has_items:
            return np.ones(self.filled.shape[across])
        rows, seen = (np.moveaxis(each, across, 0) for each in (self.filled, self.observed))
        own, with_fills = (
            slice_means(np.abs(rows - slice_means(rows, counted)), counted).ravel()
            for counted in (seen, ~np.isnan(rows))
        )
        own = np.where(own > 0, own, with_fills)
        pooled = np.abs(rows[seen] - rows[seen].mean()).mean() if seen.any() else with_fills
        return np.where(seen.sum(axis=(1, 2)) > 1, own, pooled)

    def arrange(self, array: Array) -> Array:
        """Put an array like the input on the three axes."""
        array = array.reshape(self.folding.axes.source)
        if self.steps is not None:
            array = array.take(self.steps, self.roles.index("time"))
        return self.folding.axes.apply(array)

    def restore(self, array: Array) -> Array:
        """The inverse of `arrange`."""
        array = self.folding.axes.undo(array)
        if self.steps is not None:
            array = array.take(np.argsort(self.steps), self.roles.index("time"))
        return array.reshape(self.shape)


@dataclass(frozen=True)
class ErrorModel:
    """How a method's errors are distributed. An unfinished restore stores these fields by name.

    Attributes
    ----------
    roles
        The layout of the data that it was fitted to.
    distrust
        Why the errors in the test say little of those in the gaps, if so.
    unit
        The mean size of the errors, in the `Completion.units`.
    ratios, knots
        For each level, the quantile of an error over its predicted size, less its bias, where the
        logarithm of that size is at each of the `knots`.
    size, bias
        The coefficients of the two regressions. Those of the size begin with a constant.
    """

    roles: Sequence[str]
    never_negative: bool
    distrust: str | None
    unit: float
    ratios: Sequence[Sequence[float]]
    knots: Sequence[float] = (0,)
    size: Sequence[float] = ()
    bias: Sequence[float] = ()

    @classmethod
    def fit(
        cls, completion: Completion, solve: Solve, levels: Sequence[float], details: dict[str, Any]
    ) -> Self:
        """Test the method that made the `completion` and gave these `details`, by one solve."""
        filled, observed = completion.filled, completion.observed
        never_negative = not (observed & (filled < 0)).any()
        hidden, is_scored = _hidden_entries(completion)
        if len((scored := where_true(is_scored))[0]) < _FEWEST:
            deviation = 1.0 if completion.has_items else float(filled[observed].std())
            return cls.untested(completion.roles, levels, deviation, never_negative)

        test = _solve_without(hidden, scored, completion, solve)
        if (distrust := details.get("holdout_withheld")) not in (UNLIKE, CENSORED):
            distrust = _why_distrusted(completion, test, scored)
        units = test.units[scored[test.axes.across]]
        sample = np.random.default_rng(0).permutation(np.flatnonzero(units))[:_MOST]
        entries = pick(scored, sample)  # without constant items, whose intervals have no width
        errors = (filled[entries] - test.filled[entries]) / units[sample]
        if not errors.any():
            return cls(completion.roles, never_negative, distrust, 0, [[0]] * len(levels))

        unit = float(np.abs(errors).mean())
        cells = tile_labels(entries, test.axes, _RUN if test.axes.is_table else (CELL, CELL))
        is_fair = test.axes.is_table or all(each.is_scattered for each in completion.groups)
        errors *= (1 if is_fair else _MARGIN) / unit
        fitted = _fit_errors(*_features_at(entries, test, unit), errors, cells, levels)
        size, bias, knots, ratios = (each.tolist() for each in fitted)
        return cls(completion.roles, never_negative, distrust, unit, ratios, knots, size, bias)

    @classmethod
    def untested(
        cls, roles: Layout, levels: Sequence[float], deviation: float, never_negative: bool
    ) -> Self:
        """Normal errors with the `deviation` of the data, for want of a test."""
        ratios = [[NormalDist().inv_cdf(level)] for level in levels]
        return cls(roles, never_negative, _TOO_LITTLE, deviation, ratios)

    @property
    def warning(self) -> str | None:
        return self.distrust and f"the intervals cannot be trusted: {self.distrust}"

    def quantiles(self, completion: Completion) -> Array:
        """The quantiles of each entry of the input, along a first axis."""
        entries = completion.gap_entries
        logs, bias = self._predict(entries, completion)
        sizes = np.exp(logs) * self.unit * completion.units[entries[completion.axes.across]]
        centres = gather(completion.filled, entries) + sizes * bias
        result, quantile = np.empty((len(self.ratios), *completion.shape)), completion.filled.copy()
        for layer, ratios in zip(result, self.ratios, strict=True):
            values = centres + sizes * np.interp(logs, self.knots, ratios)
            scatter(quantile, entries, values.clip(0, None) if self.never_negative else values)
            layer[...] = completion.restore(quantile)
        return result

    def _predict(self, entries: Index, completion: Completion) -> tuple[Array, Array | float]:
        """The logarithm of each error's size, and its bias relative to that size."""
        if not (self.size and len(entries[0])):
            return np.zeros(len(entries[0])), 0
        features, places = _features_at(entries, completion, self.unit)
        total = np.full(features.shape, self.size[0], np.float32)
        for weight, feature in zip(self.size[1:], features.of_size(), strict=True):
            total += weight * feature
        logs = gather(total, places).astype(float)
        terms = zip(self.bias, _bias_design(features, places, np.exp(logs)), strict=True)
        return logs, sum(weight * feature for weight, feature in terms)


def layout_of(result: Result, roles: Layout | None) -> Sequence[str] | None:
    """The `roles` that a method was given, or else those that it inferred."""
    inferred: str | None = result.details.get("layout")
    return roles or (inferred.split(",") if inferred else None)


# The test


def _hidden_entries(completion: Completion) -> tuple[Mask, Mask]:
    """Observed entries to hide, with each kind of gap in proportion, and those of them to score."""
    observed, gaps = completion.observed, completion.gap_entries
    hidden, scored = np.zeros((2, *observed.shape), bool)
    total = min(max(len(gaps[0]), _ENOUGH), _MOST_HIDDEN * np.count_nonzero(observed))
    for group in completion.groups:
        left = total * len(group.entries[0]) / len(gaps[0])
        for fold in _folds(group, completion, left):
            sizes = np.bincount(fold.pieces)
            taken = pick(fold.scored, (np.cumsum(sizes) - sizes < left)[fold.pieces])
            # Of a slice, more is hidden than is scored.
            hidden[taken if fold.hidden is fold.scored else fold.hidden] = scored[taken] = True
            left -= len(taken[0])
    return hidden, scored


def _folds(gaps: GapGroup, completion: Completion, wanted: float) -> list[ValidationFold]:
    """Enough to hide the `wanted` number of entries, or else one in patches of a large picture."""
    axes, available = gaps.axes, np.count_nonzero(gaps.mask)
    needed = wanted / min(len(gaps.entries[0]), _IN_A_FOLD * available)
    most = min(math.ceil(max(needed, _ENOUGH // len(completion.gap_entries[0]))), _MOST_FOLDS)
    if gaps.pieces is None and not (axes.is_table or gaps.is_scattered or gaps.through_bands):
        # Clouds return to the same places, so all frames of a tile must move together.
        tiles = tile_labels(gaps.entries, axes, _CLOUD_TILE)
        if folds := draw_folds(replace(gaps, pieces=tiles), most)[0]:
            return folds
    # Beside other kinds of gap, a sample would have too little weight.
    is_ample = len(completion.groups) == 1 and len(gaps.entries[0]) > _ENOUGH / _PATCH_SHARE
    if is_picture(axes.layout) and gaps.kind != "holes" and is_ample:
        total = math.prod(gaps.mask.shape[axis] / _PATCH for axis in axes.along)
        share = max(_PATCH_SHARE, _ENOUGH / (SHARE_OF_SAMPLE * available))
        if 2 * (count := max(_PATCHES, int(share * total))) < total:
            return draw_in_patches(gaps, completion.filled, _PATCH, count)[0]
    return draw_folds(gaps, 1 if gaps.is_scattered and available > _AMPLE else most)[0]


def _solve_without(hidden: Mask, scored: Index, completion: Completion, solve: Solve) -> Completion:
    """The method's completion without the `hidden` entries.

    In a picture it is asked only for the cells of the `scored` ones, since `auto` solves no more.
    """
    shown, outside = completion.observed & ~hidden, np.isnan(completion.filled)
    if is_picture(completion.folding.layout):
        along, across = completion.axes.along, completion.axes.across
        height, width = (shown.shape[axis] for axis in along)
        is_far = np.ones((height // CELL + 1, width // CELL + 1), bool)
        is_far[scored[along[0]] // CELL, scored[along[1]] // CELL] = False
        if any(each.is_scattered for each in completion.groups):
            # Between those cells the first estimate would stay, and it has seen what is hidden.
            is_far = opening(is_far, _CLOSING)
        is_far = np.expand_dims(is_far.repeat(CELL, 0).repeat(CELL, 1)[:height, :width], across)
        outside |= ~shown & is_far.repeat(shown.shape[across], across)
    estimate = completion.arrange(solve(*map(completion.restore, (shown, outside))))
    filled = np.where(shown | outside, completion.filled, estimate)
    return replace(completion, filled=filled, observed=shown)


def _why_distrusted(completion: Completion, test: Completion, scored: Index) -> str | None:
    """If a method fills the hidden entries with extremes too, that is no sign of censoring."""
    hidden, layout = completion.observed & ~test.observed, completion.folding.layout
    gaps = completion.gap_entries
    reason = why_unlike(completion.filled, completion.observed, gaps, hidden, layout)
    across = test.axes.across
    is_extreme = censored(test.filled, test.observed, scored, across)[scored[across]]
    return None if reason == CENSORED and is_extreme.mean() > 1 / 2 else reason


# The regressions


def _fit_errors(
    features: ErrorFeatures, places: Index, errors: Array, cells: Array, levels: Sequence[float]
) -> tuple[Array, ...]:
    """The `size`, `bias`, `knots` and `ratios` of an `ErrorModel`.

    The errors in one of the `cells` are correlated. So each counts less in a full cell, lest one
    unlucky piece set the tails, and its size is predicted without its own cell.
    """
    columns = (np.broadcast_to(each, features.shape)[places] for each in features.of_size())
    design = np.column_stack([np.ones(len(errors)), *columns])
    counts = np.bincount(cells)[cells]
    sizes, weights, parts = np.abs(errors), 1 / np.sqrt(counts), cells % _PARTS
    size = _gamma_regression(design, sizes, weights)
    logs = design @ size
    for part in np.unique(parts) if parts.any() else ():
        rest = parts != part
        logs[~rest] = design[~rest] @ _gamma_regression(design[rest], sizes[rest], weights[rest])

    ratios = errors / np.exp(logs)
    signed = np.reshape([*_bias_design(features, places, np.exp(logs))], (-1, len(errors)))
    centred, ridge = signed - signed.mean(axis=1, keepdims=True), _BIAS_RIDGE * np.eye(len(signed))
    clipped = ratios.clip(-_WINSORISED, _WINSORISED)
    bias = np.linalg.solve(centred @ centred.T + ridge, centred @ clipped)
    ratios -= bias @ signed

    bins = np.array_split(np.argsort(logs), np.clip(len(logs) // _BIN, 1, _MOST_BINS))
    knots = [np.median(logs[each]) for each in bins]
    table = [_weighted_quantiles(ratios[each], weights[each], levels) for each in bins]
    return size, bias, np.array(knots), np.transpose(table)


def _gamma_regression(design: Array, sizes: Array, weights: Array) -> Array:
    """Fit log E[size] by Fisher scoring, with a ridge on all but the first column, of ones."""
    means = np.append(0, weights @ design[:, 1:] / weights.sum())
    centred = design - means
    weighted = centred.T * weights / weights.mean()
    ridge = (_RIDGE + _RIDGE_PER_ERROR * len(sizes)) * (np.arange(len(means)) > 0)
    inverse = np.linalg.inv(weighted @ centred + np.diag(ridge))
    coefficients = inverse @ (weighted @ np.log(sizes + FLOOR))
    for _ in range(_STEPS):
        residuals = np.minimum(sizes / np.exp(centred @ coefficients), _WINSORISED) - 1
        coefficients += inverse @ (weighted @ residuals - ridge * coefficients)
    coefficients[0] -= means @ coefficients
    return np.asarray(coefficients)


def _weighted_quantiles(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """The i-th of n equal weights is at level i / (n + 1), which leaves a new value its share."""
    order = np.argsort(values)
    positions = np.cumsum(weights[order]) / (weights.sum() + weights.mean())
    return np.asarray(np.interp(levels, positions, values[order]))


def _features_at(
    entries: Index, completion: Completion, unit: float
) -> tuple[ErrorFeatures, Index]:
    """The features, and the places of the `entries` in them. A picture is cropped around those."""
    layout, axes = completion.folding.layout, completion.axes
    problem = Problem(completion.filled, completion.observed, layout=layout)
    atlas = Atlas.around(problem, entries) if is_picture(layout) else Atlas(problem, entries)
    order = (axes.across, *(axes.along[::-1] if axes.is_table else axes.along))
    values, observed = (
        np.ascontiguousarray(each.transpose(order))
        for each in (atlas.problem.data, atlas.problem.mask)
    )
    units = np.where(completion.units > 0, completion.units, 1)
    features = ErrorFeatures(values, observed, axes, units, unit)
    return features, tuple(atlas.places[axis] for axis in order)


def _bias_design(features: ErrorFeatures, places: Index, sizes: Array) -> Iterator[Array]:
    """Bounded functions of the signed features, relative to the predicted `sizes` of the errors."""
    for feature in features.of_bias:
        yield from (np.tanh(feature[places] / sizes / scale) for scale in _BIAS_SCALES)
