"""Robust PCA by plug-and-play ADMM, with a mixture model of the residuals.

Unless a function says otherwise, arrays are standardised, and are bands x rows x columns.
"""

from dataclasses import asdict, replace
from functools import partial, reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ....axes import COLOURS, band_axis
from ....support.arrays import Array, Mask, quantile
from ....support.chunks import by_strips, elementwise
from ....support.threads import parallel_map
from ...loops.winsorising import winsorised
from ...problem import Problem
from ...result import Solution
from ..bands import StandardisedBands, on_folded_axes
from ..denoisers.shrinkage import Guide, principal_bands
from ..denoisers.spectrum import NoiseSpectrum, is_intact
from ..filters import box_mean, dilation, hairlines, local_mean, mix_bands, opening
from ..interpolation import median_guess
from .completion import (
    MAX_ITER,
    Denoiser,
    annealed_levels,
    complete_around_gaps,
    denoiser_for,
    has_structured_gaps,
)
from .mixture import MANY_SATURATED, OutlierMixture, Saturated

TOL = 0.02

_FIRST_LEVEL = 1.5
_RESTART_LEVEL, _RESTART_FRACTION = 0.17, 0.001  # the latter of random-valued outliers
_AVERAGED_STEPS = 7  # the last ones; each has twice the weight of the one before

# Against white noise: the level in standard deviations, and the number of passes that are averaged.
_DENOISING, _DENOISING_STACKS = (1.7, 3), (2.7, 5)
# Weaker noise, relative to the data, is left alone. In a single band it looks like texture.
_MIN_NOISE, _MIN_NOISE_IN_ONE_BAND = 0.025, 0.08

_STROKE_WIDTH = 7  # pixels; a stroke is narrower


@on_folded_axes
@winsorised
def rpca(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Run `tiled` completion while learning which entries to treat as missing.

    With Y the data, D_s the denoiser at level s, and W each entry's probability of being clean::

        R = Y - Z + U
        W = one EM step on R (see `OutlierMixture`)
        Z = D_s(Z + 2 W R - U)
        U = W R

    R approximates the leave-one-out residual: adding the dual U removes an entry's own influence on
    the fit. Entries judged clean are returned unchanged, unless there is dense noise too. The
    details name the kinds of `noise` that were found.
    """
    return rpca_whole(problem, tol=tol, max_iter=max_iter)


def rpca_whole(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """`rpca`, for a problem that has three axes.

    The first guess is a median, which erases fine detail. Among random-valued outliers that detail
    is rejected too, and it comes back only at high levels. So if there are any, the schedule is
    restarted from the rough fit, with the hairlines that it lost.
    """
    strokes = strokes_in(problem)
    visible = problem.without(strokes).derived_from(problem)
    admm = _RobustAdmm(_first_guess(visible))
    levels = list(islice(annealed_levels(problem, len(admm.fit), tol, _FIRST_LEVEL), max_iter))
    rough = [level for level in levels if level > _RESTART_LEVEL]
    admm.run(rough)
    if admm.mixture.random_fraction > _RESTART_FRACTION and len(rough + levels) <= max_iter:
        restart = admm.restart()
        del admm  # it would add to the peak memory
        admm = _RobustAdmm(restart)
        del restart
    admm.run(levels[admm.steps :])

    bands, mixture, (repaired, kept) = admm.bands, admm.mixture, admm.result()
    found = mixture.kinds() if (bands.mask & ~kept).any() else []
    if strokes.any():
        found.append("saturated strokes")
    is_saturated, denoiser = bool(mixture.saturation), admm.denoiser
    del admm, mixture
    if (denoised := _without_dense_noise(bands, repaired, kept, denoiser)) is not None:
        repaired, kept = denoised, np.zeros_like(kept)
        found.append("dense noise")
    estimate = bands.restore(repaired, kept)
    if has_structured_gaps(bands.arrange(problem.mask)):  # they need completion's start and windows
        cleaned = replace(problem, data=estimate * problem.mask)
        estimate = complete_around_gaps(cleaned, max_iter=max_iter).estimate
    if is_saturated:  # the fit rings beside a highlight, beyond the sensor's range
        estimate.clip(*_observed_range(problem.data, problem.mask), out=estimate)
    return Solution(estimate, levels[-1] <= tol, details={"noise": found})


class _Start(NamedTuple):
    """A `guess` of the `bands` in the problem's units, and what is known of their outliers."""

    bands: StandardisedBands
    guess: Array
    saturation: list[Saturated]
    may_be_one_sided: bool


class _RobustAdmm:
    """The iterates of `rpca`. The data is scaled by the guess, rather than by its outliers."""

    def __init__(self, start: _Start) -> None:
        self.bands = bands = start.bands.scaled_like(start.bands.standardise(start.guess))
        self.fit, one_sided = bands.standardise(start.guess), 0.0
        if start.may_be_one_sided:
            find = partial(_find_one_sided, bands, self.fit, _trusted(bands, start.saturation))
            one_sided = bands.problem.settled.take("one-sided", find)
        self.mixture = OutlierMixture(bands.mask, start.saturation, one_sided)
        self.denoiser, self.steps = denoiser_for(bands.problem.stack, bands.mask), 0
        self._dual = np.zeros_like(self.fit)
        self._mean_fit, self._mean_weights = self.fit, self.mixture.weights

    def run(self, levels: list[float]) -> None:
        values, weights = self.bands.values, self.mixture.weights
        for step, level in enumerate(levels, self.steps):
            is_averaged = self.steps + len(levels) - step <= _AVERAGED_STEPS
            if is_averaged and self._mean_weights is weights:
                self._mean_weights = weights.copy()
            noisy = self.mixture.update(values, self.fit, self._dual, level)
            self.fit = self.denoiser(noisy, Guide(self.fit, values, weights), level, step)
            if is_averaged:
                by_strips(_average, self._mean_fit, self.fit)
                by_strips(_average, self._mean_weights, weights)
            else:
                self._mean_fit, self._mean_weights = self.fit, weights
            self.bands.problem.report("tiled", level, estimate=self.current)
        self.steps += len(levels)

    def result(self) -> tuple[Array, Mask]:
        """The repaired bands, and the entries that are kept in them as clean."""
        values, clean = self.bands.values, self._mean_weights
        kept, repaired = clean > 0.5, Guide(self._mean_fit, values, clean).blend()
        return elementwise(np.where, kept, values, repaired, dtype=np.float32), kept

    def current(self) -> Array:
        """The estimate so far, in the problem's units."""
        return self.bands.restore(*self.result())

    def restart(self) -> _Start:
        """`current`, plus the lines among the outliers. A cube or a clip would gain little."""
        bands, (repaired, kept) = self.bands, self.result()
        if len(repaired) <= COLOURS and not bands.problem.stack.neighbours:
            repaired += hairlines((bands.values - repaired) * bands.mask)
        guess, mixture = bands.restore(repaired, kept), self.mixture
        return _Start(bands, guess, mixture.saturation, bool(mixture.one_sided))


def _average(mean: Array, newest: Array) -> None:
    mean += newest
    mean *= 0.5


def _without_dense_noise(
    bands: StandardisedBands, repaired: Array, kept: Mask, denoiser: Denoiser
) -> Array | None:
    """The `repaired` bands denoised, if they have dense noise.

    A picture's noise is described by its spectrum. In a cube, a stack or a picture that is too
    small for that, it is taken to be white, and described by its standard deviation.
    """
    problem = bands.problem
    brightness = repaired.mean(axis=0, dtype=float) * bands.scale + bands.means.mean()

    def measure() -> float | dict[str, Any]:
        sigma = estimate_noise(repaired, kept)
        if len(repaired) > COLOURS or problem.stack.neighbours or not (sigma or is_intact(kept)):
            return sigma
        data, (low, high) = bands.arrange(problem.data), _observed_range(problem.data, problem.mask)
        clipped = (data == low) | (data == high)
        spectrum = NoiseSpectrum.measure(repaired, brightness, kept, clipped, sigma > 0)
        return asdict(spectrum) if spectrum else sigma

    noise = problem.settled.take("dense noise", measure)
    if isinstance(noise, dict):
        # A block in which a band has no observation has other components.
        if len(noise["basis"]) == len(repaired):
            return NoiseSpectrum(**noise).remove(repaired, brightness)
        noise = estimate_noise(repaired, kept)
    if not noise:
        return None
    strength, passes = _DENOISING_STACKS if problem.stack.neighbours else _DENOISING
    guide = Guide(repaired, repaired, kept)
    versions = [denoiser(repaired, guide, strength * noise, step) for step in range(passes)]
    return np.asarray(np.mean(versions, axis=0))


def _first_guess(problem: Problem) -> _Start:
    """A median, without the saturated impulses if there are any."""
    bands = StandardisedBands.of(problem)
    guess, data = median_guess(bands.values, bands.mask), bands.arrange(problem.data)
    found = problem.settled.take("saturation", lambda: _find_saturation(bands, guess))
    saturation = [Saturated(bands.mask & (data == value), fraction) for value, fraction in found]
    if saturation:
        guess = median_guess(bands.values, _trusted(bands, saturation))
    # Many saturated impulses would leave a skew of their own.
    is_impulsive = sum(extreme.fraction for extreme in saturation) > MANY_SATURATED
    return _Start(bands, bands.restore(guess), saturation, not is_impulsive)


def _trusted(bands: StandardisedBands, saturation: list[Saturated]) -> Mask:
    return reduce(lambda mask, extreme: mask & ~extreme.isolated, saturation, bands.mask)


# Tests for the kinds of damage


def strokes_in(problem: Problem) -> Mask:
    """Scratches, text, stripes and whole bands at the data's minimum or maximum.

    Such strokes are thin and fall anywhere, while a real highlight lies among bright entries. In a
    drawing they are the content, so the entries beside them must vary as those of a photo do. A
    line along the border is a frame, and no sign of strokes.
    """
    axis = band_axis(problem.data.shape, problem.layout)
    data, mask = np.moveaxis(problem.data, axis, 2), np.moveaxis(problem.mask, axis, 2)
    low, high = _observed_range(data, mask)
    nothing, interior = np.zeros_like(mask), np.zeros_like(mask)
    top, left = (min(_STROKE_WIDTH - 1, side // 16) for side in mask.shape[:2])
    interior[top : len(mask) - top, left : mask.shape[1] - left] = True

    def strokes_at(extreme: float) -> Mask:
        entries = mask & (data == extreme)
        dead_bands = (entries | ~mask).all(axis=0).all(axis=0)  # faster than both axes at once
        # With so few, never a channel of a photo.
        strokes: Mask = entries & dead_bands if 0 < np.mean(dead_bands) <= 0.2 else nothing
        if np.count_nonzero(entries) <= 0.001 * entries.size:
            return strokes
        thin = entries & ~opening(entries | ~mask, _STROKE_WIDTH)
        inner = thin & interior
        if np.count_nonzero(inner) > 0.001 * inner.size and _comes_in_runs(inner):
            beside = data[dilation(inner, 3) & mask & ~entries]
            if len(np.unique(beside)) > 32:
                typical = quantile(np.abs(data[mask & ~entries] - extreme), 0.5)
                if np.median(np.abs(beside - extreme)) > 0.65 * max(typical, (high - low) / 4):
                    return np.asarray(strokes | thin)
        return strokes

    dark, bright = parallel_map(strokes_at, (low, high))
    return np.moveaxis(np.asarray(dark | bright), 2, axis)


def estimate_noise(values: Array, kept: Mask) -> float:
    """The standard deviation of dense white noise, or 0 if it is negligible.

    It is measured in the smoothest parts of the weakest principal component.
    """
    if min(values.shape[1:]) < 8:
        return 0.0
    weakest = mix_bands(principal_bands(values)[:, -1:].T, values)
    # Second differences along both axes multiply white noise by 6, and leave little else.
    detail = np.diff(np.diff(weakest, 2, axis=1), 2, axis=2) / 6
    low_variance = quantile(local_mean(detail**2, 12), 0.1)
    # On pure noise that quantile is 0.72 of the variance. Only the `kept` entries have noise.
    sigma = float(np.sqrt(low_variance / 0.72 / max(kept.mean(), 0.1)))
    minimum = _MIN_NOISE if len(values) > 1 else _MIN_NOISE_IN_ONE_BAND
    return sigma if sigma > minimum * np.sqrt(values.var(axis=(1, 2)).mean()) else 0.0


def _find_saturation(bands: StandardisedBands, guess: Array) -> list[tuple[float, float]]:
    """Each extreme value that is impulse noise, and the fraction of all entries that it hit.

    Impulses occur all over the half of the entries whose `guess` is furthest from that value.
    """
    data, mask = bands.arrange(bands.problem.data), bands.mask  # standardising would split ties
    low, high = _observed_range(data, mask)

    def fraction_at(extreme: float) -> float:
        entries = mask & np.equal(data, extreme, order="C")
        nearby = np.count_nonzero(dilation(np.asarray(entries.any(axis=0)), 15))
        if np.count_nonzero(entries) < 20 or 8 * nearby * len(mask) < np.count_nonzero(mask):
            return 0  # too few to be all over half of the picture
        distance = np.abs(guess * bands.scale + (bands.means - extreme))
        far = mask & (distance >= quantile(distance, 0.5)) & (distance > 1e-5 * (high - low))
        area = local_mean(far, 15)
        rates = local_mean(entries & far, 15)[area > 0.02] / area[area > 0.02]
        return quantile(rates, 0.5) if rates.size else 0

    fractions = zip((low, high), parallel_map(fraction_at, (low, high)), strict=True)
    return [(float(extreme), fraction) for extreme, fraction in fractions if fraction > 0.002]


def _find_one_sided(bands: StandardisedBands, guess: Array, mask: Mask) -> float:
    """The signed size of small one-sided errors, or 0 if there is no sign of them.

    They skew the fine detail that the bands do not share, which in clean data is symmetric.
    """
    values = elementwise(np.where, mask, bands.values, guess, dtype=np.float32)
    detail = values - box_mean(values, 3)
    if len(values) > 1:
        shared = principal_bands(values)[:, : max(1, len(values) // 5)]
        detail -= mix_bands(shared, mix_bands(shared.T, detail))

    def third_moment(detail: Array, variance: Array, mask: Mask) -> float:
        relative = detail * mask / np.sqrt(variance + 1e-8)
        return float(np.vdot(relative**2, relative))

    count = max(int(np.count_nonzero(mask)), 1)
    skew = sum(by_strips(third_moment, detail, local_mean(detail**2, 7), mask)) / count
    if abs(skew) <= max(0.2, 10 / np.sqrt(count)):
        return 0.0
    # With one band, half of the detail is taken to be the image's own.
    size = quantile(np.abs(detail[mask]), 0.99) / (2 if len(values) == 1 else 1)
    return float(np.copysign(size, skew)) if size < 1 else 0.0


def _comes_in_runs(marked: Mask) -> bool:
    """Whether marked entries are adjacent, down or across, far more often than by chance."""
    count = np.count_nonzero(marked)
    down, across = marked[1:] & marked[:-1], marked[:, 1:] & marked[:, :-1]
    pairs = max(np.count_nonzero(down), np.count_nonzero(across))
    return bool(pairs > count * (1 + count / marked.size) / 2)


def _observed_range(data: Array, mask: Mask) -> tuple[float, float]:
    observed = data if mask.all() else data[mask]
    return observed.min(), observed.max()
