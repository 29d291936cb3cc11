"""Find and remove faults of whole rows and columns: stripes and dead lines.

Arrays are bands x rows x columns. For rows, the functions for columns get transposed images.

A stripe is an error of offset or gain in one line. Within one image it is told from the scene by
the differences between adjacent columns: the part due to their errors is the same all along the
column, and the part due to the scene seldom is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import binary_propagation, grey_opening, median_filter
from scipy.special import expit

from ...support.arrays import Array, Mask, nan_median
from ...support.chunks import by_slices
from ...support.threads import parallel_map
from ..problem import Problem
from ..result import Solution
from .bands import StandardisedBands

LineDetails: TypeAlias = dict[str, list[dict[str, int | list[int]]]]

MIN_CLUSTERS = 3  # a sensor's stripes come in numbers, while a pole or a road may be alone
SEGMENTS = 8  # parts of a line that must agree, since a feature of the scene seldom spans them all
MIN_STANDARD_ERROR = 0.003  # of a line's error, relative to the image's scale; spares faint stripes

# Dead lines
_MIN_PAIRS = 8  # of adjacent observed pixels, for a line to be tested
_DEAD, _LIVE = 0.9, 0.5  # the fraction of equal pairs: at least in a dead line, at most in a live
_MAX_DEAD_WIDTH = 7  # lines; a wider block that is constant in every band is a margin

# Stripes
_MIN_SIDE = 20  # pixels, of an image in which to look for them
_SCENE_WIDTH = 9  # lines; what a running median of this width keeps is first taken for the scene
_BORDER = 8  # lines at each side, where many pictures have a frame
_SCREEN_THRESHOLD = 2.0  # standard errors, in each quarter of a line
_MIN_GAIN = 0.25
_GAIN_RELATIVE_ERROR = 0.1  # an edge that runs along the lines mimics a large difference in gain
_SIGMA_PER_MAD = 1.5
_SECOND_LARGEST_SQUARE = 1.5  # its approximate expectation over the segments, in variances
_UNOBSERVED_VARIANCE = 1e6  # of a difference with no data, relative to the typical variance
_REWEIGHTINGS = 12

# The spike-and-slab prior
_EM_STEPS = 8
_MIN_LOG_LIKELIHOOD_RATIO = 12.0  # of stripes against none, for a band to count as striped
_SCATTER_BY_CHANCE = 2.5  # times the median scatter between segments


@dataclass(frozen=True)
class LineMask:
    """Marked lines: bands x rows, and bands x columns."""

    rows: Mask
    columns: Mask

    def __bool__(self) -> bool:
        return bool(self.rows.any() or self.columns.any())

    def __or__(self, other: "LineMask") -> "LineMask":
        return LineMask(self.rows | other.rows, self.columns | other.columns)

    @classmethod
    def dead(cls, values: Array, mask: Mask) -> Self:
        """The lines that hold a single value, in a band whose other lines vary."""
        views = (values.mT, mask.mT), (values, mask)
        return cls(*parallel_map(lambda view: _dead_columns(*view), views))

    def entries(self) -> Mask:
        return self.rows[:, :, None] | self.columns[:, None]

    def listed(self, bands: StandardisedBands) -> list[dict[str, int | list[int]]]:
        """For each band that has any, the indices of its marked rows and columns."""
        return [
            {
                "band": band,
                "rows": np.flatnonzero(rows).tolist(),
                "columns": np.flatnonzero(columns).tolist(),
            }
            for band, rows, columns in zip(
                np.flatnonzero(bands.included).tolist(), self.rows, self.columns, strict=True
            )
            if rows.any() or columns.any()
        ]


def without_faulty_lines(problem: Problem, min_clusters: int) -> tuple[Problem, LineDetails]:
    """The picture with its stripes subtracted and its dead lines missing, and a list of both.

    Faults that form fewer than `min_clusters` separate clusters are taken for the scene.
    """
    bands = StandardisedBands.of(problem)
    dead = LineMask.dead(bands.values, bands.mask)
    dead = LineMask(
        *(lines & (_count_clusters(lines) >= min_clusters) for lines in (dead.rows, dead.columns))
    )
    observed = problem.observed_values()
    # The extreme values are clipped or are impulses, and say nothing of a line's error.
    inner = (observed.min() < problem.data) & (problem.data < observed.max())
    usable = np.logical_and(bands.mask & ~dead.entries(), bands.arrange(inner), order="C")
    stripes, striped = find_stripes(bands.values, usable, min_clusters)
    found = {"stripes": striped.listed(bands), "dead_lines": dead.listed(bands)}
    if not striped and not dead:
        return problem, found

    destriped, missing = problem.data.copy(), np.zeros_like(problem.mask)
    np.moveaxis(destriped, bands.axis, 0)[bands.included] -= stripes * usable * bands.scale
    np.moveaxis(missing, bands.axis, 0)[bands.included] = dead.entries()
    return replace(problem, data=destriped).without(missing), found


def with_lines(fit: Solution, lines: LineDetails) -> Solution:
    """Add what `without_faulty_lines` found to the details of a later fit."""
    if not (kinds := [kind.replace("_", " ") for kind in lines if lines[kind]]):
        return fit
    return replace(
        fit, details=fit.details | lines | {"noise": fit.details.get("noise", []) + kinds}
    )


def find_stripes(images: Array, mask: Mask, min_clusters: int) -> tuple[Array, LineMask]:
    """What stripes add to each image, and which lines they are in. Columns are corrected first."""
    down, columns = _column_stripes(images, mask, min_clusters)
    across, rows = _column_stripes(
        (images - down).swapaxes(1, 2), mask.swapaxes(1, 2), min_clusters
    )
    return down + across.swapaxes(1, 2), LineMask(rows, columns)


def _dead_columns(values: Array, mask: Mask) -> Mask:
    pairs = mask[:, 1:] & mask[:, :-1]
    counts = pairs.sum(axis=1)
    equal = (pairs & (values[:, 1:] == values[:, :-1])).sum(axis=1) / np.maximum(counts, 1)
    dead = (equal >= _DEAD) & (counts >= _MIN_PAIRS)
    dead &= np.median(equal, axis=1, keepdims=True) < _LIVE
    # A constant line next to a half-constant one is part of a clipped area.
    dead &= ~binary_propagation(
        (equal >= _LIVE) & ~dead, np.outer([0, 1, 0], [1, 1, 1]), equal >= _LIVE
    )
    margins = grey_opening((dead | ~mask.any(axis=1)).all(axis=0), (_MAX_DEAD_WIDTH + 1,))
    faults: Mask = dead & ~margins
    return faults


def _count_clusters(lines: Mask) -> int:
    """The number of separate clusters of lines marked in any band, away from the borders."""
    inner = np.flatnonzero(lines[:, _BORDER:-_BORDER].any(axis=0))
    clusters = 0
    while len(inner):
        clusters, inner = clusters + 1, inner[inner >= inner[0] + _SCENE_WIDTH]
    return clusters


# The posterior of each line's error


class StripePosterior(NamedTuple):
    """Bands x lines: the moments of each line's error, and the probability that it has one."""

    mean: Array
    second_moment: Array
    probability: Array


def stripe_posterior(estimates: Array, variances: Array) -> StripePosterior:
    """Shrink noisy `estimates` of the lines' errors, by empirical Bayes.

    The prior is spike-and-slab: in each band a fraction of the lines has a Gaussian error, and the
    rest none. EM learns that fraction and variance, so one model serves for a single stripe and for
    stripes everywhere.
    """
    posterior = np.zeros((3, *estimates.shape))
    # Giving each line its own best variance bounds the likelihood, and rules most bands out.
    ratios = np.maximum(estimates**2 / variances, 1)
    possible = (ratios - 1 - np.log(ratios)).sum(axis=1) / 2 > _MIN_LOG_LIKELIHOOD_RATIO
    if possible.any():
        posterior[:, possible] = _spike_and_slab_em(estimates[possible], variances[possible])
    return StripePosterior._make(posterior)


def variance_from_scatter(scatter: Array) -> Array:
    """The variance of each line's estimate, from the variance between its segments' estimates.

    The median scatter is noise, which averages out. A line's excess over that is due to the scene.
    """
    typical = np.median(scatter, axis=1, keepdims=True)
    variance: Array = typical / SEGMENTS + np.maximum(scatter - _SCATTER_BY_CHANCE * typical, 0) / 2
    return variance


def _spike_and_slab_em(estimates: Array, variances: Array) -> StripePosterior:
    squares = estimates**2
    fraction = np.full((len(estimates), 1), 0.3)
    excess = np.maximum(squares - variances, 0)
    slab = (excess**2).sum(axis=1, keepdims=True) / (excess.sum(axis=1, keepdims=True) + 1e-20)
    for _ in range(_EM_STEPS):
        gain = slab / (slab + variances)
        log_ratio = (gain * squares / variances - np.log1p(slab / variances)) / 2
        probability = expit(log_ratio + np.log(fraction / (1 - fraction)))
        moment = probability * gain * (gain * squares + variances)
        fraction = probability.mean(axis=1, keepdims=True).clip(1e-3, 0.99)
        slab = moment.mean(axis=1, keepdims=True) / fraction
    by_line = np.logaddexp(np.log1p(-fraction), np.log(fraction) + log_ratio)
    striped = by_line.sum(axis=1, keepdims=True) > _MIN_LOG_LIKELIHOOD_RATIO
    return StripePosterior(
        striped * probability * gain * estimates, striped * moment, striped * probability
    )


# Stripes from the differences between adjacent columns


def _column_stripes(images: Array, mask: Mask, min_clusters: int) -> tuple[Array, Mask]:
    """What errors of gain and offset add to each image, and which columns have them."""
    if min(images.shape[1:]) < _MIN_SIDE or _count_clusters(_screened(images, mask)) < min_clusters:
        return np.zeros_like(images), np.zeros(images.shape[::2], bool)
    known = np.where(mask, images, np.nan)
    centred = known - nan_median(known.reshape(len(known), -1, 1))[:, None]
    gains = _errors_from_differences(*np.hstack(by_slices(_gain_differences, centred)))
    equalised = centred / np.maximum(np.exp(gains.mean), _MIN_GAIN)[:, None].astype(np.float32)
    offsets = _errors_from_differences(*np.hstack(by_slices(_offset_differences, equalised)))
    stripes = np.nan_to_num(centred - equalised) + offsets.mean[:, None].astype(np.float32)
    found = np.maximum(gains.probability, offsets.probability) > 0.5
    striped = np.array([_count_clusters(lines[None]) >= min_clusters for lines in found])
    return stripes * striped[:, None, None], found * striped[:, None]


def _screened(images: Array, mask: Mask) -> Mask:
    return np.vstack(by_slices(_screen, images, mask))


def _screen(images: Array, mask: Mask) -> Mask:
    """A cheap sign test for columns that are above, or below, their neighbours in every quarter."""
    signs = np.sign(np.diff(images, 2)) * (mask[:, :, 2:] & mask[:, :, 1:-1] & mask[:, :, :-2])
    parts = np.array_split(signs, SEGMENTS // 2, axis=1)
    scores = np.array([part.sum(axis=1) / np.sqrt(np.abs(part).sum(axis=1) + 1) for part in parts])
    candidates: Mask = np.maximum(scores.min(axis=0), -scores.max(axis=0)) > _SCREEN_THRESHOLD
    return candidates


def _offset_differences(images: Array) -> tuple[Array, Array]:
    """The median difference between each column and the next, and its variance."""
    differences = np.diff(images)
    medians = nan_median(differences)
    scales = _SIGMA_PER_MAD * nan_median(np.abs(images).reshape(len(images), -1, 1))
    variance = _trimmed_variance(_segment_medians(differences) - medians[:, None])
    return medians, variance + (MIN_STANDARD_ERROR * scales) ** 2 + 1e-8


def _gain_differences(images: Array) -> tuple[Array, Array]:
    """The slope of the difference between adjacent columns against brightness, and its variance."""
    columns = np.ascontiguousarray(images.mT)  # NumPy sorts and gathers quicker along rows
    levels = (columns[:, 1:] + columns[:, :-1]) / 2
    length = levels.shape[2]
    starts = np.arange(0, levels.size, length).reshape(len(levels), -1, 1)
    # Gaps sort last, so each segment is a range of quantiles of the observed brightness.
    ranks = np.arange(length) * np.count_nonzero(~np.isnan(levels), axis=2, keepdims=True) // length
    order = np.argsort(np.fmin(levels, np.inf))  # NumPy sorts far slower with a NaN
    order = order.take(starts + ranks) + starts
    levels, differences = (
        _segment_medians(each.take(order).mT) for each in (levels, np.diff(columns, axis=1))
    )
    half = SEGMENTS // 2
    spans = levels[:, half:] - levels[:, :half]
    spans[spans == 0] = np.nan
    slopes = nan_median((differences[:, half:] - differences[:, :half]) / spans)
    residuals = differences - slopes[:, None] * levels
    variance = _trimmed_variance(residuals - nan_median(residuals)[:, None])
    variance = variance / (nan_median(spans) / 2) ** 2
    return slopes, 2 * variance + (_GAIN_RELATIVE_ERROR * slopes) ** 2 + MIN_STANDARD_ERROR**2


def _segment_medians(values: Array) -> Array:
    """Images x segments x columns: the median of each segment of each column."""
    return np.stack([nan_median(part) for part in np.array_split(values, SEGMENTS, axis=1)], axis=1)


def _trimmed_variance(deviations: Array) -> Array:
    """The variance of a line's estimate. Its worst segment is left out, as it may be texture."""
    second_largest = np.sort(np.nan_to_num(deviations) ** 2, axis=1)[:, -2]
    enough = np.count_nonzero(~np.isnan(deviations), axis=1) >= SEGMENTS // 2
    scatter = second_largest.astype(float) / _SECOND_LARGEST_SQUARE
    return np.where(enough, variance_from_scatter(scatter), np.nan)


def _errors_from_differences(differences: Array, variances: Array) -> StripePosterior:
    """Find the lines' errors e from differences[j] = e[j + 1] - e[j] + scene[j].

    Each iteration solves this with Gaussian priors on e and on the scene, and then re-estimates the
    prior variance of each of their entries.
    """
    unknown = np.isnan(differences + variances)
    differences = np.where(unknown, 0.0, differences).astype(float)
    typical = np.nan_to_num(nan_median(variances[:, :, None]), nan=1.0)
    variances = np.where(unknown, _UNOBSERVED_VARIANCE * typical, variances)

    profile = np.pad(np.cumsum(differences, axis=1), [(0, 0), (1, 0)])
    errors = profile - median_filter(profile, (1, _SCENE_WIDTH), mode="nearest")
    # Edges that span the whole image are rare, so a misfit common to most lines is due to stripes.
    scene = (differences - np.diff(errors)) ** 2
    common = np.median(scene, axis=1, keepdims=True)
    scene, moments = np.maximum(scene - 4 * common, 0), errors**2 + common + typical
    for _ in range(_REWEIGHTINGS):
        priors = moments + typical / 100
        errors, marginals = _solve_tridiagonal(differences, 1 / (variances + scene / 2), 1 / priors)
        # Divide out each line's own prior, which leaves its cavity distribution.
        cavity = np.maximum(1 - marginals / priors, 1e-9)
        posterior = stripe_posterior(errors / cavity, marginals / cavity)
        scene, moments = (differences - np.diff(errors)) ** 2, posterior.second_moment
        if not moments.any():
            break
    return posterior


def _solve_tridiagonal(differences: Array, weights: Array, ridge: Array) -> tuple[Array, Array]:
    """Minimise sum(weights (diff(e) - differences)^2) + sum(ridge e^2).

    Returns e, and its marginal variances: the diagonal of the inverse of the normal matrix.
    """
    before, after = (np.pad(weights, [(0, 0), padding]) for padding in ((1, 0), (0, 1)))
    diagonal = (ridge + before + after).ravel()
    forwards = cholesky_banded([-before.ravel(), diagonal])
    backwards = cholesky_banded([-after.ravel()[::-1], diagonal[::-1]])
    right_side = -np.diff(weights * differences, prepend=0, append=0)
    errors = cho_solve_banded((forwards, False), right_side.ravel())
    precisions = forwards[1] ** 2 + backwards[1, ::-1] ** 2 - diagonal
    return errors.reshape(ridge.shape), 1 / np.maximum(precisions.reshape(ridge.shape), ridge)
