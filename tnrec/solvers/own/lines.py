"""The faulty lines of a picture or a cube, in both directions, and how they are reported."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import binary_propagation, grey_opening, median_filter
from scipy.special import expit

from ...support.arrays import Array, Mask, known_median
from ..problem import Problem
from ..result import Solution
from .bands import Bands

Listing: TypeAlias = dict[str, list[dict[str, int | list[int]]]]

SEVERAL = 3  # places; a sensor's stripes come in numbers, and a pole or a road may be alone


@dataclass(frozen=True)
class Lines:
    """Marked lines: bands x rows, and bands x columns."""

    rows: Mask
    columns: Mask

    @classmethod
    def dead(cls, values: Array, mask: Mask) -> Self:
        return cls(
            dead_columns(values.swapaxes(1, 2), mask.swapaxes(1, 2)), dead_columns(values, mask)
        )

    def __bool__(self) -> bool:
        return bool(self.rows.any() or self.columns.any())

    def __or__(self, other: "Lines") -> "Lines":
        return Lines(self.rows | other.rows, self.columns | other.columns)

    def entries(self) -> Mask:
        return self.rows[:, :, None] | self.columns[:, None]

    def listed(self, bands: Bands) -> list[dict[str, int | list[int]]]:
        """For each band that has any, the indices of its marked rows and columns."""
        return [
            {
                "band": band,
                "rows": np.flatnonzero(rows).tolist(),
                "columns": np.flatnonzero(columns).tolist(),
            }
            for band, rows, columns in zip(
                np.flatnonzero(bands.live).tolist(), self.rows, self.columns, strict=True
            )
            if rows.any() or columns.any()
        ]


def stripes_in(images: Array, mask: Mask, fewest: int) -> tuple[Array, Lines]:
    """`column_stripes`, and then the same for the rows."""
    down, columns = column_stripes(images, mask, fewest)
    across, rows = column_stripes((images - down).swapaxes(1, 2), mask.swapaxes(1, 2), fewest)
    return down + across.swapaxes(1, 2), Lines(rows, columns)


def without_faulty_lines(problem: Problem, fewest: int) -> tuple[Problem, Listing]:
    """A picture with its stripes subtracted and its dead lines missing, and where those were.

    Each kind must turn up in at least the `fewest` places.
    """
    bands = Bands.of(problem)
    dead = Lines.dead(bands.values, bands.mask)
    dead = Lines(*(lines & (count_places(lines) >= fewest) for lines in (dead.rows, dead.columns)))
    data, observed = bands.arrange(problem.data), problem.data[problem.mask]
    # Readings at an end of the range are clipped or impulses, and say nothing of a line's error.
    telling = bands.mask & ~dead.entries() & (observed.min() < data) & (data < observed.max())
    stripes, striped = stripes_in(bands.values, telling, fewest)
    found = {"stripes": striped.listed(bands), "dead_lines": dead.listed(bands)}
    if not striped and not dead:
        return problem, found

    mended, missing = problem.data.copy(), np.zeros_like(problem.mask)
    np.moveaxis(mended, bands.axis, 0)[bands.live] -= stripes * telling * bands.spread
    np.moveaxis(missing, bands.axis, 0)[bands.live] = dead.entries()
    return replace(problem, data=mended).without(missing), found


def with_lines(fit: Solution, lines: Listing) -> Solution:
    """Add what `without_faulty_lines` found to the details of a later fit."""
    if not (kinds := [kind.replace("_", " ") for kind in lines if lines[kind]]):
        return fit
    return replace(
        fit, details=fit.details | lines | {"noise": fit.details.get("noise", []) + kinds}
    )


_SHORTEST = 8  # observed steps along a line, for it to be judged
_DEAD, _LIVE = 0.9, 0.5  # the share of steps that change nothing, in a dead line and a live one
_WIDEST = 7  # lines side by side; more that are flat in every band are a margin, and no fault


def dead_columns(values: Array, mask: Mask) -> Mask:
    """Bands x columns: which are dead. For the rows, swap the last two axes."""
    pairs = mask[:, 1:] & mask[:, :-1]
    counts = pairs.sum(axis=1)
    flat = (pairs & (values[:, 1:] == values[:, :-1])).sum(axis=1) / np.maximum(counts, 1)
    dead = (flat >= _DEAD) & (counts >= _SHORTEST)
    dead &= np.median(flat, axis=1, keepdims=True) < _LIVE
    # Beside a line that is half flat, a flat one is only further into a clipped area.
    dead &= ~binary_propagation(
        (flat >= _LIVE) & ~dead, np.outer([0, 1, 0], [1, 1, 1]), flat >= _LIVE
    )
    margins = grey_opening((dead | ~mask.any(axis=1)).all(axis=0), (_WIDEST + 1,))
    faults: Mask = dead & ~margins
    return faults


_SPATIAL_SHORTEST = 20  # pixels along the lines, and lines side by side
_SCENE = 9  # lines; what fills half of so many is taken for the scene, at first
_SUSPECT = 2.0  # standard errors, in each quarter of a line
_ROUNDS = 12
_LEAST_GAIN = 0.25
_GAIN_DOUBT = 0.1  # of a step in gain; an edge that runs along the lines mimics a large one
_FRAME = 8  # lines at each side, where many a picture has a border
_SPREAD_PER_MEDIAN = 1.5  # a Gaussian's deviation over its median size
_SECOND_LARGEST = 1.5  # about that of the segments' squared deviations, in variances
_TINY = 1e-8
_UNKNOWN = 1e6  # times the usual variance, for a step that nobody saw


def column_stripes(images: Array, mask: Mask, fewest: int) -> tuple[Array, Mask]:
    """What stripes of offset and of gain add to each image, and which columns they are in.

    Stripes in under `fewest` places are taken for the scene.
    """
    if min(images.shape[1:]) < _SPATIAL_SHORTEST or count_places(_suspects(images, mask)) < fewest:
        return np.zeros_like(images), np.zeros(images.shape[::2], bool)
    known = np.where(mask, images, np.nan)
    centred = known - known_median(known.reshape(len(known), -1, 1))[:, None]
    gains = _errors_of_lines(*_steps_in_gain(centred))
    levelled = centred / np.maximum(np.exp(gains.mean), _LEAST_GAIN)[:, None].astype(np.float32)
    offsets = _errors_of_lines(*_steps_in_offset(levelled))
    stripes = np.nan_to_num(centred - levelled) + offsets.mean[:, None].astype(np.float32)
    found = np.maximum(gains.chance, offsets.chance) > 0.5
    striped = np.array([count_places(lines[None]) >= fewest for lines in found])
    return stripes * striped[:, None, None], found * striped[:, None]


def count_places(lines: Mask) -> int:
    """In how many separate places any image has a marked line, away from its sides."""
    inner = np.flatnonzero(lines[:, _FRAME:-_FRAME].any(axis=0))
    places = 0
    while len(inner):
        places, inner = places + 1, inner[inner >= inner[0] + _SCENE]
    return places


def _suspects(images: Array, mask: Mask) -> Mask:
    """A quick look: the columns that are above both neighbours, or below, in every part."""
    bends = np.sign(np.diff(images, 2)) * (mask[:, :, 2:] & mask[:, :, 1:-1] & mask[:, :, :-2])
    parts = np.array_split(bends, SEGMENTS // 2, axis=1)
    scores = np.array([part.sum(axis=1) / np.sqrt(np.abs(part).sum(axis=1) + 1) for part in parts])
    suspects: Mask = np.maximum(scores.min(axis=0), -scores.max(axis=0)) > _SUSPECT
    return suspects


def _steps_in_offset(images: Array) -> tuple[Array, Array]:
    """The median step from each column to the next, and its variance."""
    steps = np.diff(images)
    whole = known_median(steps)
    spreads = _SPREAD_PER_MEDIAN * known_median(np.abs(images).reshape(len(images), -1, 1))
    return whole, _variance(_by_segment(steps) - whole[:, None]) + (FINEST * spreads) ** 2 + _TINY


def _steps_in_gain(images: Array) -> tuple[Array, Array]:
    """The slope of the step against the brightness, and its variance."""
    levels = (images[:, :, 1:] + images[:, :, :-1]) / 2
    # Unknown pixels sort last, so each segment is picked from the known ones by its quantiles.
    counts = np.count_nonzero(~np.isnan(levels), axis=1, keepdims=True)
    ranks = np.arange(levels.shape[1])[:, None] * counts // levels.shape[1]
    order = np.take_along_axis(np.argsort(levels, axis=1), ranks, axis=1)
    levels, steps = (
        _by_segment(np.take_along_axis(each, order, axis=1)) for each in (levels, np.diff(images))
    )
    half = SEGMENTS // 2
    spans = levels[:, half:] - levels[:, :half]
    spans[spans == 0] = np.nan
    slopes = known_median((steps[:, half:] - steps[:, :half]) / spans)
    misfit = steps - slopes[:, None] * levels
    variance = _variance(misfit - known_median(misfit)[:, None]) / (known_median(spans) / 2) ** 2
    return slopes, 2 * variance + (_GAIN_DOUBT * slopes) ** 2 + FINEST**2


def _variance(deviations: Array) -> Array:
    """The variance of a line's estimate. Its worst segment is left out, as it may be texture."""
    second_largest = np.sort(np.nan_to_num(deviations) ** 2, axis=1)[:, -2]
    seen = np.count_nonzero(~np.isnan(deviations), axis=1) >= SEGMENTS // 2
    return np.where(seen, variance_from(second_largest.astype(float) / _SECOND_LARGEST), np.nan)


def _errors_of_lines(steps: Array, variances: Array) -> "Belief":
    """Find the errors e from steps[j] = e[j + 1] - e[j] + scene[j].

    Each round solves this for Gaussian e and scene, and learns each one's variance anew.
    """
    unknown = np.isnan(steps + variances)
    steps = np.where(unknown, 0.0, steps).astype(float)
    usual = np.nan_to_num(known_median(variances[:, :, None]), nan=1.0)
    variances = np.where(unknown, _UNKNOWN * usual, variances)

    profile = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])
    errors = profile - median_filter(profile, (1, _SCENE), mode="nearest")
    # The scene has an edge across the whole image here and there, but not at every other line.
    scene = (steps - np.diff(errors)) ** 2
    everywhere = np.median(scene, axis=1, keepdims=True)
    scene, squares = np.maximum(scene - 4 * everywhere, 0), errors**2 + everywhere + usual
    for _ in range(_ROUNDS):
        priors = squares + usual / 100
        errors, doubts = _solve_chain(steps, 1 / (variances + scene / 2), 1 / priors)
        # Take each line's own prior out again, which leaves what the steps and the others say.
        outside = np.maximum(1 - doubts / priors, 1e-9)
        belief = weigh(errors / outside, doubts / outside)
        scene, squares = (steps - np.diff(errors)) ** 2, belief.square
        if not squares.any():
            break
    return belief


def _solve_chain(steps: Array, weights: Array, ridge: Array) -> tuple[Array, Array]:
    """Minimise sum(weights (diff(e) - steps)^2) + sum(ridge e^2). Give e and its variances."""
    before, after = (np.pad(weights, [(0, 0), ends]) for ends in ((1, 0), (0, 1)))
    diagonal = (ridge + before + after).ravel()
    forwards = cholesky_banded([-before.ravel(), diagonal])
    backwards = cholesky_banded([-after.ravel()[::-1], diagonal[::-1]])
    pulls = -np.diff(weights * steps, prepend=0, append=0)
    errors = cho_solve_banded((forwards, False), pulls.ravel())
    precisions = forwards[1] ** 2 + backwards[1, ::-1] ** 2 - diagonal
    return errors.reshape(ridge.shape), 1 / np.maximum(precisions.reshape(ridge.shape), ridge)


def _by_segment(values: Array) -> Array:
    """Images x segments x columns: the median of each part of each column."""
    return np.stack(
        [known_median(part) for part in np.array_split(values, SEGMENTS, axis=1)], axis=1
    )


SEGMENTS = 8  # parts of a line that must agree, since a feature of the scene seldom spans them all
FINEST = 0.003  # of an image's spread; no line is judged more finely, so faint ones are left alone

_EM_STEPS = 8
_EVIDENCE = 12.0  # the log of the odds by which stripes must explain a band better than none do
_ORDINARY = 2.5  # times the usual scatter between segments that chance explains
_BELIEF_TINY = 1e-20


class Belief(NamedTuple):
    """Bands x lines: each line's expected error, its expected square, and the chance of any."""

    mean: Array
    square: Array
    chance: Array


def weigh(estimates: Array, variances: Array) -> Belief:
    """Combine the lines' `estimates` with what the other lines of their band say is usual."""
    belief = np.zeros((3, *estimates.shape))
    # No share and size can explain a band better than each line's own best size would.
    ratios = np.maximum(estimates**2 / variances, 1)
    possible = (ratios - 1 - np.log(ratios)).sum(axis=1) / 2 > _EVIDENCE
    if possible.any():
        belief[:, possible] = _by_em(estimates[possible], variances[possible])
    return Belief._make(belief)


def _by_em(estimates: Array, variances: Array) -> Belief:
    squares = estimates**2
    share = np.full((len(estimates), 1), 0.3)
    excess = np.maximum(squares - variances, 0)
    size = (excess**2).sum(axis=1, keepdims=True) / (
        excess.sum(axis=1, keepdims=True) + _BELIEF_TINY
    )
    for _ in range(_EM_STEPS):
        trust = size / (size + variances)
        log_odds = (trust * squares / variances - np.log1p(size / variances)) / 2
        chance = expit(log_odds + np.log(share / (1 - share)))
        square = chance * trust * (trust * squares + variances)
        share = chance.mean(axis=1, keepdims=True).clip(1e-3, 0.99)
        size = square.mean(axis=1, keepdims=True) / share
    evidence = np.logaddexp(np.log1p(-share), np.log(share) + log_odds).sum(axis=1, keepdims=True)
    striped = evidence > _EVIDENCE
    return Belief(striped * chance * trust * estimates, striped * square, striped * chance)


def variance_from(scatter: Array) -> Array:
    """The variance of each line's estimate, from the variance between its segments' estimates.

    The usual scatter is noise, which averages out. What a line has beyond that is the scene.
    """
    usual = np.median(scatter, axis=1, keepdims=True)
    variance: Array = usual / SEGMENTS + np.maximum(scatter - _ORDINARY * usual, 0) / 2
    return variance
