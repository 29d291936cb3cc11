"""Completion by shrinking the Fourier coefficients of small windows."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, islice
from math import exp
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter

from ....support.arrays import Array, Mask, where_true
from ...problem import Problem, Stack
from ...result import Solution
from ..atlas import Cutout
from ..bands import Bands, as_pictures
from ..denoisers.groups import Groups, Search
from ..denoisers.shrinkage import MovingWaves, denoise, mix_bands, principal_bands
from ..filters import RunningMean, by_strips
from ..interpolation import coarsen, enlarge, spline

TOL = 0.01
MAX_ITER = 500
SIZES = (6, 12, 24)  # pixels; the side of the windows, step by step
RELEARNING = 3  # steps after which the mixtures of the bands are learnt anew

_TOP = 2.0  # the first level, in spreads of the data
_PACE = 13  # steps in which the level falls to 1 / e of that, on a colour photo
_MEMORY = 0.3  # the newest step's share in the running mean

# On a lattice a wave and its alias fit equally well, and a large window holds on to the wrong one.
_LATTICE_SIZES = (4, 8, 16)
_LONGEST_PERIOD = 8  # pixels

# Edges grow into a wide gap only slowly, so coarse copies get larger windows, and longer at it.
_COARSE_SIZES = (8, 16, 32, 48)
_COARSE_TOP, _COARSE_PACE, _COARSE_TOL = 4.0, 30, 0.2
_WIDE = 3  # a gap is wide if it is still there after so many halvings

_STACK_PACE, _STACK_HASTE = 22, 2  # on frames or slices, where the lowest levels add little
_NEAR, _FEW = 5, 0.02  # a side of the box of nearby entries, and a share of it that says little

Denoiser: TypeAlias = Callable[[Array, Array, float, int], Array]

_first_guess = partial(spline, steps=5, tension=0.3, sharing=0.9)


@as_pictures
def complete(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Fill in the missing entries by ADMM, with `waves.denoise` as the proximal step.

    The level falls from above the spread of the data to `tol` times it. A wide gap is first filled
    at lower resolutions. Only the surroundings of the gaps are worked on. Along time and
    depth the windows reach over neighbouring frames or slices too.
    """
    return complete_around_gaps(problem, tol=tol, max_iter=max_iter)


def complete_around_gaps(
    problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """`complete`, on three axes."""
    estimate = problem.data.copy()
    if problem.mask.all():
        return Solution(estimate)
    gaps = where_true(~problem.mask)
    cutout = Cutout.around(problem, gaps)
    fit = complete_whole(cutout.problem, tol=tol, max_iter=max_iter)
    estimate[gaps] = fit.estimate[cutout.places]
    return Solution(estimate, fit.converged)


def complete_whole(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """The same, without cutting the gaps out."""
    bands = Bands.of(problem)
    if bands.mask.all():  # only whole bands are missing
        return Solution(bands.restore(bands.values, keep=True))
    values, mask, stack = bands.values, bands.mask, problem.stack
    start = _start_of_stack(values, mask, stack) if stack.neighbours else _start(values, mask)
    denoiser = denoiser_for(stack, mask, _LATTICE_SIZES if _is_lattice(mask) else SIZES)
    levels = list(islice(falling_levels(problem, len(start), tol), max_iter))
    fit = plug_and_play(values, mask, start, denoiser, problem.reporting("tiled", levels))
    return Solution(bands.restore(fit, keep=bands.mask), converged=levels[-1] <= tol)


def plug_and_play(
    values: Array,
    mask: Mask,
    start: Array,
    denoiser: Denoiser,
    levels: Iterable[float],
) -> Array:
    """ADMM with a denoiser D_s at each level s. With P the restriction to the observed entries::

        R = P(values - Z);  Z = D_s(Z + 2 R + U);  U = U + R

    The denoiser is called with its input, the cleaner Z + R to learn from, the level and the step.
    It changes at every step, so the answer is a running mean of Z.
    """
    observed = mask.astype(np.float32)
    fit, dual, noisy = start.copy(), np.zeros_like(start), np.empty_like(start)
    mean = RunningMean(start, _MEMORY)
    for step, level in enumerate(levels):
        by_strips(_pull_to_the_data, values, observed, fit, dual, noisy)
        fit = denoiser(noisy, fit, level, step)
        mean.add(fit)
    return mean.result()


def _pull_to_the_data(
    values: Array, observed: Array, fit: Array, dual: Array, noisy: Array
) -> None:
    """Add R to the `fit` and to the `dual`, and put their sum in `noisy`."""
    misfit = values - fit
    misfit *= observed
    fit += misfit
    dual += misfit
    np.add(fit, dual, out=noisy)


def denoiser_for(stack: Stack, mask: Mask, sizes: tuple[int, ...] = SIZES) -> Denoiser:
    """Waves in three dimensions if pictures follow each other, or else in two."""
    return MovingWaves(stack, mask) if stack.neighbours else _Waves(sizes)


def falling_levels(
    problem: Problem, band_count: int, tol: float, top: float = _TOP
) -> Iterator[float]:
    """Levels down to the first one within `tol`. They fall more slowly for many bands."""
    if problem.stack.neighbours:
        return _levels(top, _STACK_PACE, tol, _STACK_HASTE)
    return _levels(top, _PACE * np.clip(band_count / 3, 1, 10) ** (1 / 3), tol)


def _levels(top: float, pace: float, tol: float, haste: float = 1.5) -> Iterator[float]:
    """They fall slowly at first, while the large structures settle."""
    for step in count():
        level = top * exp(-((step / pace) ** haste))
        yield level
        if level <= tol:
            return


class _Waves:
    """`waves.denoise`, with mixtures of the bands that are learnt anew every few steps."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self._sizes = sizes

    def __call__(self, noisy: Array, guide: Array, level: float, step: int) -> Array:
        if step % RELEARNING == 0:
            self._basis = principal_bands(guide)
        return denoise(noisy, self._basis, level, step, self._sizes)


def has_structure(mask: Mask) -> bool:
    """Whether the gaps of these bands are wide or form a lattice, rather than being scattered."""
    return _has_gap_after(mask, _WIDE) or _is_lattice(mask)


def _is_lattice(mask: Mask) -> bool:
    """Whether the gaps change from one pixel to the next, but nearly repeat a few pixels on."""
    for lines in (mask, mask.swapaxes(1, 2)):
        shifts = range(1, min(_LONGEST_PERIOD + 1, lines.shape[1] // 2))
        changes = [np.count_nonzero(lines[:, shift:] != lines[:, :-shift]) for shift in shifts]
        if changes and min(changes) < changes[0] / 4:
            return True
    return False


def _start(values: Array, mask: Mask) -> Array:
    return np.asarray(_first_guess(values, mask) + _coarse_detail(values, mask))


def _start_of_stack(values: Array, mask: Mask, stack: Stack) -> Array:
    """The mean of the frames, filled as one picture, plus how the entries nearby differ from it."""
    frames, seen = stack.split(values), stack.split(mask)
    counts = seen.sum(stack.neighbours, np.float32, keepdims=True)
    mean = frames.sum(stack.neighbours, keepdims=True) / np.maximum(counts, 1)
    picture = (-1, *values.shape[1:])
    mean = _start(mean.reshape(picture), counts.reshape(picture) > 0).reshape(mean.shape)
    near = [_NEAR * (axis in stack.neighbours) or 1 for axis in range(len(stack.lengths))]
    changes, weights = (
        uniform_filter(each, (*near, _NEAR, _NEAR))
        for each in ((frames - mean) * seen, seen.astype(np.float32))
    )
    return np.asarray(mean + changes / (weights + _FEW)).reshape(values.shape)


def _coarse_detail(values: Array, mask: Mask, halvings: int = 0) -> Array | float:
    """What solving at half the resolution adds to the first guess, if there is a wide gap."""
    if not _has_gap_after(mask, max(_WIDE - halvings, 2)):
        return 0.0
    coarse, seen = coarsen(values, mask)
    guess = _first_guess(coarse, seen)
    fit = guess + _coarse_detail(coarse, seen, halvings + 1)
    if halvings:  # half the resolution costs the most, and adds nothing to a quarter
        levels = _levels(_COARSE_TOP, _COARSE_PACE, _COARSE_TOL)
        fit = plug_and_play(coarse, seen, fit, _Waves(_COARSE_SIZES), levels)
    return enlarge((fit - guess) * ~seen, values.shape)


def _has_gap_after(mask: Mask, halvings: int) -> bool:
    """Whether any whole block of that many halvings has no observation in any band."""
    side, seen = 2**halvings, np.asarray(mask.any(axis=0))
    down, across = seen.shape[0] // side, seen.shape[1] // side
    blocks = seen[: down * side, : across * side].reshape(down, side, across, side)
    return not blocks.any(axis=(1, 3)).all()


# Where whole pixels are missing, a patch must show shapes. Where a pixel keeps some of its bands,
# small patches do better: they learn how the colours go together just there.
_FOR_SHAPES = Search(side=6, stride=4, reach=9, members=20)
_FOR_COLOURS = Search(side=3, stride=3, reach=6, members=16)
_LEVELS = np.geomspace(0.5, 0.13, 12).tolist()  # in spreads of the data
# Among so many observations the start is good, and the first levels would only blur it.
_MOSTLY_OBSERVED, _SKIPPED = 0.8, 4
_STEPS_A_MATCH = 4
_WAVE_SIZES = (6, 12, 4)
_WAVE_LEVEL = 0.7  # of the groups' level


def refine(problem: Problem, start: Array) -> Solution:
    """Go on from a filled picture by ADMM, with `Groups.denoise` as the proximal step."""
    bands = Bands.of(problem)
    denoiser = _Denoiser(bands.mask)
    skipped = _SKIPPED if bands.mask.mean() > _MOSTLY_OBSERVED else 0
    levels = problem.reporting("groups", _LEVELS[skipped:])
    fit = plug_and_play(bands.values, bands.mask, bands.standardise(start), denoiser, levels)
    return Solution(bands.restore(fit, keep=bands.mask))


class _Denoiser:
    """Groups are matched on brightness. Waves hold the colours to it, which groups cannot do."""

    def __init__(self, mask: Mask) -> None:
        damaged, empty = np.asarray(~mask.all(axis=0)), ~mask.any(axis=0)
        search = _FOR_SHAPES if 2 * empty.sum() > damaged.sum() else _FOR_COLOURS
        self._match = partial(Groups.match, search=search, wanted=damaged)

    def __call__(self, noisy: Array, guide: Array, level: float, step: int) -> Array:
        if step % _STEPS_A_MATCH == 0:
            self._basis = principal_bands(guide)
            brightness = mix_bands(self._basis.T[:1], guide)
            self._groups = self._match(brightness, turn=step // _STEPS_A_MATCH)
        grouped = self._groups.denoise(noisy, level)
        return denoise(grouped, self._basis, _WAVE_LEVEL * level, step, _WAVE_SIZES)
