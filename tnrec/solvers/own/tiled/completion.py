"""Completion by plug-and-play ADMM. Levels are in units of the standardised data."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from itertools import count, islice
from math import exp
from typing import Protocol

import numpy as np

from ....support.arrays import Array, Mask, mirrored
from ....support.chunks import gather, scatter, where_true
from ....support.threads import parallel_map
from ...problem import MergedAxes, Problem
from ...result import Solution
from ..atlas import Atlas, has_empty_block
from ..bands import StandardisedBands, on_folded_axes
from ..denoisers.groups import BlockMatching, PatchGroups
from ..denoisers.shrinkage import Guide, SpaceTimeDenoiser, denoise, principal_bands
from ..denoisers.windows import DataStep
from ..filters import box_mean, mix_bands
from ..interpolation import downsample, spline, upsample

TOL = 0.01
MAX_ITER = 500
PCA_INTERVAL = 3  # steps between updates of the bands' principal components

_SIZES = (6, 12, 24)  # pixels; the steps cycle through these sides of the windows
_FIRST_LEVEL = 2.0
_DECAY_STEPS = 13  # in which the level falls by a factor of e, on a colour photo
_STACK_DECAY_STEPS, _STACK_EXPONENT = 22, 2  # on frames or slices, the lowest levels add little
_AVERAGING_WEIGHT = 0.3  # of the newest iterate
_NEARLY_ALL = 0.9  # of the gaps

# On a lattice a frequency and its alias fit equally well, and a large window keeps the wrong one.
_LATTICE_SIZES = (4, 8, 16)
_MAX_LATTICE_PERIOD = 8  # pixels

# Edges grow into a wide gap only slowly, so coarse scales get larger windows and more steps.
_COARSE_SIZES = (8, 16, 32, 48)
_COARSE_FIRST_LEVEL, _COARSE_DECAY_STEPS, _COARSE_TOL = 4.0, 30, 0.2
_WIDE_HALVINGS = 3  # a gap is wide if it survives this many halvings of the resolution

# The start for a stack: the side of its averaging box, and the ridge on the box's observed fraction
_BOX_SIDE, _BOX_RIDGE = 5, 0.02

# Patch groups. Where whole pixels are missing, a patch must be large enough to show shapes. Where
# a pixel keeps some of its bands, small patches do better: they learn the local colour correlation.
_SHAPE_MATCHING = BlockMatching(side=6, stride=4, radius=9, members=20)
_COLOUR_MATCHING = BlockMatching(side=3, stride=3, radius=6, members=16)
_GROUP_LEVELS = np.geomspace(0.5, 0.13, 12).tolist()
# With this fraction observed the start is good, and the first levels would only blur it.
_MOSTLY_OBSERVED, _SKIPPED_LEVELS = 0.8, 4
_MATCHING_INTERVAL = 4  # steps
_FOURIER_SIZES, _FOURIER_LEVEL = (6, 12, 4), 0.7  # after the groups, and relative to their level

_spline_guess = partial(spline, steps=5, tension=0.3, coupling=0.9)


class Denoiser(Protocol):
    def __call__(
        self, noisy: Array, guide: Guide, level: float, step: int, update: DataStep | None = None
    ) -> Array:
        """The denoised input, or with an `update` the iterate that follows from it."""


@on_folded_axes
def complete(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Minimise f(Z) subject to Z = data where observed, with a denoiser as the prox of f.

    The prior f is that small windows have few Fourier coefficients: see `denoisers.shrinkage`, and
    `_plug_and_play` for the iteration. The denoiser's level is annealed from above the data's
    standard deviation to `tol` times it. A wide gap is first filled at lower resolutions, and only
    the surroundings of the gaps are solved. Windows extend along time and depth too.
    """
    return complete_around_gaps(problem, tol=tol, max_iter=max_iter)


def complete_around_gaps(
    problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """`complete`, for a problem that has three axes."""
    if problem.mask.all():
        return Solution(problem.data.copy())
    gaps = where_true(~problem.mask)
    atlas = Atlas.around(problem, gaps)

    def unpack(packed: Array) -> Array:
        estimate = problem.data.copy()
        scatter(estimate, gaps, gather(packed, atlas.places))
        return estimate

    fit = complete_whole(atlas.problem.derived_from(problem, unpack), tol=tol, max_iter=max_iter)
    return Solution(unpack(fit.estimate), fit.converged)


def complete_whole(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """`complete`, on three axes and without cropping to the gaps."""
    bands = StandardisedBands.of(problem)
    if bands.mask.all():  # only whole bands are missing
        return Solution(bands.restore(bands.values, keep=True))
    values, mask, stack = bands.values, bands.mask, problem.stack
    start = _start_of_stack(values, mask, stack) if stack.neighbours else _start(values, mask)
    sizes = _LATTICE_SIZES if _is_lattice(mask) else _SIZES
    denoiser = denoiser_for(stack, mask, sizes, _gains_from_low_rank(mask))
    levels = list(islice(annealed_levels(problem, len(start), tol), max_iter))
    fit = _plug_and_play(values, mask, start, denoiser, levels, partial(_report, bands, "tiled"))
    return Solution(bands.restore(fit, keep=bands.mask), converged=levels[-1] <= tol)


def refine_with_groups(problem: Problem, start: Array) -> Solution:
    """A second pass from a filled picture, with the nonlocal denoiser. It sharpens patterns."""
    bands = StandardisedBands.of(problem)
    denoiser = _GroupDenoiser(bands.mask)
    skipped = _SKIPPED_LEVELS if bands.mask.mean() > _MOSTLY_OBSERVED else 0
    levels, report = _GROUP_LEVELS[skipped:], partial(_report, bands, "groups")
    fit = _plug_and_play(
        bands.values, bands.mask, bands.standardise(start), denoiser, levels, report
    )
    return Solution(bands.restore(fit, keep=bands.mask))


# The iteration


def _plug_and_play(
    values: Array,
    mask: Mask,
    start: Array,
    denoiser: Denoiser,
    levels: Iterable[float],
    report: Callable[[float, Array], None] | None = None,
) -> Array:
    """ADMM with a denoiser D_s at each level s, in its Douglas-Rachford form::

        Z = D_s(X)
        X = X + values - Z where observed, and Z elsewhere

    At an observed entry X is the value plus the dual variable. The denoiser changes at every step,
    so the result is a moving average of Z. It takes the place of `start`.
    """
    noisy = Guide(start, values, mask).blend()
    noisy += noisy - start
    total = np.divide(start, _AVERAGING_WEIGHT, out=start)
    for step, level in enumerate(levels):
        update = DataStep(noisy, values, mask, total, 1 - _AVERAGING_WEIGHT)
        noisy = denoiser(noisy, Guide(noisy, values, mask), level, step, update)
        if report:
            report(level, total)
    total *= _AVERAGING_WEIGHT
    return total


def _report(bands: StandardisedBands, stage: str, level: float, total: Array) -> None:
    """Report the level as the residual."""
    bands.problem.report(
        stage, level, estimate=lambda: bands.restore(_AVERAGING_WEIGHT * total, keep=bands.mask)
    )


def annealed_levels(
    problem: Problem, band_count: int, tol: float, first: float = _FIRST_LEVEL
) -> Iterator[float]:
    """The level of each step, down to the first within `tol`. With more bands they fall slower."""
    if problem.stack.neighbours:
        return _levels(first, _STACK_DECAY_STEPS, tol, _STACK_EXPONENT)
    return _levels(first, _DECAY_STEPS * np.clip(band_count / 3, 1, 10) ** (1 / 3), tol)


def _levels(first: float, decay_steps: float, tol: float, exponent: float = 1.5) -> Iterator[float]:
    """A compressed exponential, which falls slowly at first while large structures converge."""
    for step in count():
        level = first * exp(-((step / decay_steps) ** exponent))
        yield level
        if level <= tol:
            return


# The denoisers


def denoiser_for(
    stack: MergedAxes, mask: Mask, sizes: tuple[int, ...] = _SIZES, low_rank: bool = True
) -> Denoiser:
    """Fourier shrinkage: in three dimensions for frames or slices, and otherwise in two."""
    return SpaceTimeDenoiser(stack, mask) if stack.neighbours else _FourierDenoiser(sizes, low_rank)


class _FourierDenoiser:
    """`denoise`, in principal components that are updated every few steps."""

    def __init__(self, sizes: tuple[int, ...], low_rank: bool) -> None:
        self._sizes, self._low_rank = sizes, low_rank

    def __call__(
        self, noisy: Array, guide: Guide, level: float, step: int, update: DataStep | None = None
    ) -> Array:
        if step % PCA_INTERVAL == 0:
            self._basis = principal_bands(guide)
        return denoise(noisy, self._basis, level, step, self._sizes, update, self._low_rank)


class _GroupDenoiser:
    """Patch groups, matched on luminance. Fourier shrinkage then ties the colours to luminance."""

    def __init__(self, mask: Mask) -> None:
        damaged, empty = np.asarray(~mask.all(axis=0)), ~mask.any(axis=0)
        search = _SHAPE_MATCHING if 2 * empty.sum() > damaged.sum() else _COLOUR_MATCHING
        self._match = partial(PatchGroups.match, search=search, wanted=damaged)

    def __call__(
        self, noisy: Array, guide: Guide, level: float, step: int, update: DataStep | None = None
    ) -> Array:
        if step % _MATCHING_INTERVAL == 0:
            self._basis = principal_bands(guide)
            luminance = mix_bands(self._basis.T[:1], guide.blend())
            self._groups = self._match(luminance, step=step // _MATCHING_INTERVAL)
        grouped = self._groups.denoise(noisy, level)
        return denoise(grouped, self._basis, _FOURIER_LEVEL * level, step, _FOURIER_SIZES, update)


# The start


def _start(values: Array, mask: Mask) -> Array:
    return np.asarray(_spline_guess(values, mask) + _coarse_correction(values, mask))


def _start_of_stack(values: Array, mask: Mask, stack: MergedAxes) -> Array:
    """The mean frame, filled as one image, plus the local mean of the deviations from it."""
    frames, observed = stack.split(values), stack.split(mask)
    counts = observed.sum(stack.neighbours, np.float32, keepdims=True)
    mean = frames.sum(stack.neighbours, keepdims=True) / np.maximum(counts, 1)
    image = (-1, *values.shape[1:])
    mean = _start(mean.reshape(image), counts.reshape(image) > 0).reshape(mean.shape)

    def box_mean_of_stack(array: Array) -> Array:
        means = stack.split(box_mean(array.reshape(values.shape), _BOX_SIDE))
        return reduce(_mean_along, stack.neighbours, means)

    deviations = box_mean_of_stack((frames - mean) * observed)
    weights = box_mean_of_stack(observed.astype(np.float32))
    return np.asarray(mean + deviations / (weights + _BOX_RIDGE)).reshape(values.shape)


def _mean_along(array: Array, axis: int) -> Array:
    """A running mean. SciPy's is slow along any axis but the last."""
    slices = np.moveaxis(array, axis, 0)
    near = np.arange(len(slices))[:, None] + np.arange(_BOX_SIDE) - _BOX_SIDE // 2
    means = parallel_map(lambda at: slices[at].mean(axis=0), [*mirrored(near, len(slices))])
    return np.stack(means, axis)


def _coarse_correction(values: Array, mask: Mask, halvings: int = 0) -> Array | float:
    """What solving at lower resolutions adds to the spline, if there is a wide gap."""
    if not _has_gap_after(mask, max(_WIDE_HALVINGS - halvings, 2)):
        return 0.0
    coarse, observed = downsample(values, mask)
    guess = _spline_guess(coarse, observed)
    fit = guess + _coarse_correction(coarse, observed, halvings + 1)
    if halvings:  # half resolution costs the most, and gains nothing over quarter resolution
        levels = _levels(_COARSE_FIRST_LEVEL, _COARSE_DECAY_STEPS, _COARSE_TOL)
        denoiser = _FourierDenoiser(_COARSE_SIZES, _gains_from_low_rank(observed))
        fit = _plug_and_play(coarse, observed, fit, denoiser, levels)
    return upsample((fit - guess) * ~observed, values.shape)


# The pattern of the gaps


def has_structured_gaps(mask: Mask) -> bool:
    """Whether the gaps of these bands are wide or form a lattice, rather than being scattered."""
    return _has_gap_after(mask, _WIDE_HALVINGS) or _is_lattice(mask)


def _is_lattice(mask: Mask) -> bool:
    """Whether the mask changes from pixel to pixel, but is nearly periodic with a short period."""
    for lines in (mask, mask.swapaxes(1, 2)):
        shifts = range(1, min(_MAX_LATTICE_PERIOD + 1, lines.shape[1] // 2))
        changes = [np.count_nonzero(lines[:, shift:] != lines[:, :-shift]) for shift in shifts]
        if changes and min(changes) < changes[0] / 4:
            return True
    return False


def _gains_from_low_rank(mask: Mask) -> bool:
    """Low rank predicts a band from the pixel's other bands. It only blurs a pixel with none."""
    in_empty_pixels = len(mask) * np.count_nonzero(~mask.any(axis=0))
    return bool(in_empty_pixels < _NEARLY_ALL * (mask.size - np.count_nonzero(mask)))


def _has_gap_after(mask: Mask, halvings: int) -> bool:
    """Whether some whole block of side 2^halvings has no observation in any band."""
    return has_empty_block(mask, (len(mask), 2**halvings, 2**halvings))
