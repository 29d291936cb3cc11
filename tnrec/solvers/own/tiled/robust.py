"""Robust PCA by low rank in local tiles. This is tnrec's own method, and has no guarantee."""

from dataclasses import dataclass, replace
from itertools import dropwhile, islice

import numpy as np

from ....axes import band_axis
from ....support.arrays import Array, Mask
from ....support.threads import each
from ...loops.winsorising import winsorised
from ...problem import Problem
from ...result import Solution
from ..bands import Bands, as_pictures
from ..denoisers.shrinkage import LEAST_LEVEL, mix_bands, principal_bands
from ..filters import (
    RunningMean,
    box_mean,
    by_strips,
    in_squares,
    local_mean,
    local_median,
    strips_of,
    widened,
)
from ..interpolation import median_guess
from .completion import (
    MAX_ITER,
    RELEARNING,
    complete_around_gaps,
    denoiser_for,
    falling_levels,
    has_structure,
)

# Noise under this share of the spread is left alone. In one band it cannot be told from texture.
_FAINT, _FAINT_IN_ONE_BAND = 0.025, 0.08


@dataclass(frozen=True)
class Saturation:
    """The entries at one end of the range, and the `share` of all entries that noise put there."""

    entries: Mask
    share: float

    def doubtful(self) -> Mask:
        """Those that are not within a region of their like, such as a highlight or a shadow."""
        crowd = box_mean(self.entries.astype(np.float32), 5)
        outside: Mask = self.entries & (crowd < (1 + self.share) / 2)
        return outside


def ends_of(data: Array, mask: Mask) -> tuple[float, float]:
    """The least and the greatest observed value."""
    observed = data if mask.all() else data[mask]
    return observed.min(), observed.max()


def find_saturation(data: Array, mask: Mask, guess: Array) -> list[tuple[float, float]]:
    """The ends of the range that turn up all over the half of the data that is furthest from them.

    `data` is as it was given, so that equal entries are still equal. `guess` is in its units.
    Returns each such end, and the share of all entries that noise put there.
    """
    low, high = ends_of(data, mask)
    found = []
    for end in (low, high):
        distance = np.abs(guess - end)
        far = mask & (distance >= np.median(distance)) & (distance > 1e-5 * (high - low))
        entries = mask & (data == end)
        area = local_mean(far, 15)
        shares = local_mean(entries & far, 15)[area > 0.02] / area[area > 0.02]
        if shares.size and (share := float(np.median(shares))) > 0.002 and entries.sum() >= 20:
            found.append((float(end), share))
    return found


def find_strokes(data: Array, mask: Mask) -> Mask:
    """Scratches, text, stripes and whole bands at an end of the range. Bands come last here.

    They are thin and fall anywhere, while a real highlight lies among bright entries. In a drawing
    such strokes are the content, so the entries beside them must vary as those of a picture do.
    """
    low, high = ends_of(data, mask)
    strokes = np.zeros_like(mask)
    for end in (low, high):
        entries = mask & (data == end)
        dead_bands = (entries | ~mask).all(axis=0).all(axis=0)  # quicker than both at once
        if np.mean(dead_bands) <= 0.2:  # so never a channel of a photo
            strokes |= entries & dead_bands
        thin = entries & ~in_squares(entries | ~mask, 7)
        if np.count_nonzero(thin) > 0.001 * thin.size and _comes_in_runs(thin):
            beside = data[widened(thin, 3) & mask & ~entries]
            usual = max(np.median(np.abs(data[mask & ~entries] - end)), (high - low) / 4)
            if len(np.unique(beside)) > 32 and np.median(np.abs(beside - end)) > 0.65 * usual:
                strokes |= thin
    return strokes


def _comes_in_runs(marked: Mask) -> bool:
    """Whether marked entries follow each other, down or across, far more often than by chance."""
    count = np.count_nonzero(marked)
    down, across = marked[1:] & marked[:-1], marked[:, 1:] & marked[:, :-1]
    pairs = max(np.count_nonzero(down), np.count_nonzero(across))
    return bool(pairs > count * (1 + count / marked.size) / 2)


def find_one_sided(values: Array, mask: Mask) -> float:
    """The signed size of small one-sided errors, or 0 if there is no sign of them.

    They skew the fine detail that the bands do not share, which in clean data is symmetric.
    """
    detail = values - box_mean(values, 3)
    if len(values) > 1:
        shared = principal_bands(values)[:, : max(1, len(values) // 5)]
        detail -= mix_bands(shared, mix_bands(shared.T, detail))
    relative = (detail / np.sqrt(local_mean(detail**2, 7) + 1e-8))[mask]
    skew = np.mean(relative**2 * relative)
    # With one band, half of the detail is taken to be the picture's own.
    size = np.quantile(np.abs(detail[mask]), 0.99) / (2 if len(values) == 1 else 1)
    significant = abs(skew) > max(0.2, 10 / np.sqrt(relative.size))
    return float(np.copysign(size, skew)) if significant and size < 1 else 0.0


def dense_noise(values: Array, kept: Mask) -> float:
    """The deviation of white noise, or 0, from the calmest parts of the faintest band mixture."""
    if min(values.shape[1:]) < 8:
        return 0.0
    faintest = mix_bands(principal_bands(values)[:, -1:].T, values)
    # Second differences along both axes multiply white noise by 6, and leave little else.
    roughness = np.diff(np.diff(faintest, 2, axis=1), 2, axis=2) / 6
    calm = np.quantile(local_mean(roughness**2, 12), 0.1)
    # On pure noise that quantile is 0.72 of the variance. Repaired entries have no noise.
    deviation = float(np.sqrt(calm / 0.72 / max(kept.mean(), 0.1)))
    least = _FAINT if len(values) > 1 else _FAINT_IN_ONE_BAND
    return deviation if deviation > least * np.sqrt(values.var(axis=(1, 2)).mean()) else 0.0


WILD = "wild values"

# The span of natural data. The measured span would let one hot pixel widen every threshold.
_WILD_SPAN = 6
_LEAST_SHARE = 1e-4


class Mixture:
    """The current shares of the kinds of outlier, and each entry's probability of being clean."""

    def __init__(self, mask: Mask, saturation: list[Saturation], one_sided: float) -> None:
        self.saturation = saturation
        self.one_sided = one_sided
        self.one_sided_share = 0.3 if one_sided else 0.0
        explained = one_sided or sum(end.share for end in saturation) > 0.02
        self.wild_share = 0.01 if explained else 0.3
        self.clean: Array = np.float32(0.7) * mask
        # The entries that are observed, and not at a saturated end.
        self._plain = mask.astype(np.float32)
        for end in saturation:
            self.clean[end.doubtful()] = 0.01
            self._plain *= ~end.entries
        self._plain_count = max(int(np.count_nonzero(self._plain)), 1)
        self._ends = np.array([end.entries for end in saturation], np.float32)
        # Four times each inlier's variance, which is how Student's t with 4 degrees takes it.
        self._width = np.full(mask.shape, 0.4, np.float32)

    def update(self, residual: Array, level: float) -> Array:
        """Take one EM step on the residuals of a fit at this `level`, and return `clean`."""
        by_band, by_pixel = self._inlier_variance(residual)
        least = (max(level, LEAST_LEVEL) / 4) ** 2

        odds = self._odds_of_ends()

        def weigh(rows: slice) -> tuple[float, float]:
            width = np.multiply(4 * 0.6 * by_band, by_pixel[:, rows], out=self._width[:, rows])
            width += 4 * least
            return self._weigh(rows, residual[:, rows], odds[:, rows], level)

        wild, one_sided = np.sum(each(weigh, strips_of(residual)), axis=0) / self._plain_count
        self.wild_share = float(np.clip(wild, _LEAST_SHARE, 0.9))
        # While the fit is coarser than the errors, their share cannot be told.
        if level < 2 * abs(self.one_sided):
            self.one_sided_share = float(one_sided)
        return self.clean

    def kinds(self) -> list[str]:
        """The names of the kinds of outlier that are present."""
        shares = {
            "saturated impulses": sum(end.share for end in self.saturation),
            "one-sided errors": self.one_sided_share,
            WILD: self.wild_share,
        }
        return [kind for kind, share in shares.items() if share > 10 * _LEAST_SHARE]

    def _weigh(
        self, rows: slice, residual: Array, odds: Array, level: float
    ) -> tuple[float, float]:
        """Fill in these `rows` of `clean`. Return how many entries are wild, and one-sided."""
        width, clean = self._width[:, rows], self.clean[:, rows]
        # Densities are in units of the constant factor of the inliers' own.
        unit = 0.75 * (1 - self.wild_share)
        squared = np.square(residual)
        spread = squared + width
        closeness = width / spread
        inlier = np.square(closeness, out=closeness)
        inlier /= np.sqrt(spread, out=spread)
        wild = self.wild_share / _WILD_SPAN / unit
        total = inlier + wild
        if self.one_sided:
            one_sided = self._one_sided_density(residual, squared, width, level, unit)
            total += one_sided

        per_density = np.divide(self._plain[:, rows], total, out=total)
        np.multiply(inlier, per_density, out=clean)
        if self.saturation:
            real = np.einsum("ebrc,erc->brc", self._ends[:, :, rows], odds)
            real *= inlier
            real *= np.sqrt(width, out=spread)  # with that, closeness to the power of 2.5
            real /= np.add(real, 1, out=spread)
            clean += real
        one_sided_count = float(np.vdot(one_sided, per_density)) if self.one_sided else 0.0
        return wild * float(np.einsum("brc->", per_density)), one_sided_count

    def _odds_of_ends(self) -> Array:
        """Ends x rows x columns: the prior odds that a saturated entry is real.

        Real saturation comes in patches, so the odds grow with what was accepted close by.
        """
        odds = np.empty((len(self.saturation), *self.clean.shape[1:]), np.float32)

        def fill_in(end: int) -> None:
            accepted = box_mean(np.einsum("brc,brc->rc", self.clean, self._ends[end])[None], 3)[0]
            accepted *= (2 / self.saturation[end].share) ** 2 / len(self.clean)
            np.sqrt(accepted, out=odds[end])

        each(fill_in, range(len(odds)))
        return odds

    def _inlier_variance(self, residual: Array) -> tuple[Array, Array]:
        """A factor for each band, since some bands are noisier, and one for each pixel."""
        count = len(residual)
        sums = np.empty((2, *residual.shape[1:]), np.float32)
        by_band = sum(by_strips(_add_up_squares, residual, self._width, self.clean, sums))
        side = next(odd for odd in (1, 3, 5, 7) if odd**2 * count >= 30)
        squares, weights = each(lambda total: box_mean(total[None], side), list(sums))
        by_pixel = squares / (weights + 1e-3 * count)
        if side < 5:  # or a pixel that is wrong in every band would excuse itself
            by_pixel = np.minimum(by_pixel, 3 * local_median(by_pixel))
        expected = self.clean.reshape(count, -1) @ by_pixel.ravel()
        return (by_band / (expected + 1e-12))[:, None, None], by_pixel

    def _one_sided_density(
        self, residual: Array, squared: Array, width: Array, level: float, unit: float
    ) -> Array:
        """Nearly uniform from 0 to the errors' size, with the edge at 0 blurred by the fit's."""
        size = max(abs(self.one_sided), level)
        blur = 0.25 * width
        blur += squared
        density: Array = np.divide(residual, np.sqrt(blur, out=blur), out=blur)
        sign = 1 if self.one_sided > 0 else -1
        density += sign
        tail = np.square(squared)
        tail += size**4
        density /= tail
        density *= sign * self.one_sided_share * size**3 / (2 * unit)
        return density


def _add_up_squares(residual: Array, width: Array, clean: Array, by_pixel: Array) -> Array:
    """Sum the clean squares of each band. `by_pixel` gets those of each pixel, and their weight."""
    # Bounding each entry's say stops accepted outliers from making room for more of them.
    bounded = np.square(residual)
    bounded /= bounded + width
    bounded *= width
    bounded *= clean
    bounded.sum(axis=0, out=by_pixel[0])
    clean.sum(axis=0, out=by_pixel[1])
    by_band: Array = np.einsum("brc->b", bounded)
    return by_band


TOL = 0.02

_TOP, _SECOND_TOP = 1.5, 0.7  # the first level of each pass, in spreads of the data
_MEMORY = 0.5  # the newest step's share in the running means
# Against dense noise: the level in deviations, and the number of passes that are averaged.
_DENOISING, _DENOISING_STACKS = (1.7, 3), (2.7, 5)


@as_pictures
@winsorised
def rpca(problem: Problem, *, tol: float = TOL, max_iter: int = MAX_ITER) -> Solution:
    """Run `tiled` completion while learning which entries to treat as missing.

    With D_s the denoiser at level s, Y the data and W each entry's probability of being clean::

        R = Y - Z + U;  W = EM step on R;  Z = D_s(Z + 2 W R - U);  U = W R

    R stands in for the error of predicting an entry from the others: the dual U takes out the
    entry's pull on the fit. Entries judged clean come back as they are, unless there is dense noise
    too. The details name the kinds of `noise` that were found.
    """
    return rpca_from(problem, None, tol=tol, max_iter=max_iter)


def look_again(
    problem: Problem, fit: Solution, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """A second pass if there are wild values, some of which got into the first one's start."""
    if WILD not in fit.details["noise"]:
        return fit
    return rpca_from(problem, fit.estimate, tol=tol, max_iter=max_iter)


def rpca_from(
    problem: Problem, start: Array | None, *, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """`rpca`, from an earlier estimate if there is one. The highest levels would only blur that."""
    strokes = strokes_in(problem)
    bands, fit, mixture = _prepare(problem.without(strokes), start)
    dual, residual = np.zeros_like(fit), np.empty_like(fit)
    mean_fit, mean_weights = (RunningMean(each.copy(), _MEMORY) for each in (fit, mixture.clean))

    levels = falling_levels(problem, len(fit), tol, _TOP)
    if start is not None:
        levels = dropwhile(lambda level: level > max(_SECOND_TOP, tol), levels)
    denoiser, level = denoiser_for(problem.stack, bands.mask), np.inf
    for step, level in enumerate(islice(levels, max_iter)):
        by_strips(_predict, residual, bands.values, fit, dual)
        weights = mixture.update(residual, level)
        guide = _mended(fit, bands.values, weights) if step % RELEARNING == 0 else fit
        by_strips(_pull, residual, dual, fit, weights)
        fit = denoiser(dual, guide, level, step)
        dual, residual = residual, dual
        mean_fit.add(fit)
        mean_weights.add(weights)
        problem.report("tiled", level)

    mean, clean = mean_fit.result(), mean_weights.result()
    kept = clean > 0.5
    repaired = np.where(kept, bands.values, _mended(mean, bands.values, clean))
    found = mixture.kinds() if (bands.mask & ~kept).any() else []
    if strokes.any():
        found.append("saturated strokes")
    if deviation := problem.settled.take("dense noise", lambda: dense_noise(repaired, kept)):
        strength, passes = _DENOISING_STACKS if problem.stack.neighbours else _DENOISING
        versions = (denoiser(repaired, repaired, strength * deviation, n) for n in range(passes))
        repaired = np.mean([*versions], axis=0)
        kept[:] = False
        found.append("dense noise")
    estimate = bands.restore(repaired, kept)
    if has_structure(bands.arrange(problem.mask)):  # such gaps need the care that completion takes
        cleaned = replace(problem, data=estimate * problem.mask)
        estimate = complete_around_gaps(cleaned, max_iter=max_iter).estimate
    if mixture.saturation:  # the fit rings beside a highlight, but the sensor had a limit
        estimate.clip(*ends_of(problem.data, problem.mask), out=estimate)
    return Solution(estimate, level <= tol, details={"noise": found})


def _predict(residual: Array, values: Array, fit: Array, dual: Array) -> None:
    """R = Y - Z + U, in place."""
    np.subtract(values, fit, out=residual)
    residual += dual


def _pull(residual: Array, dual: Array, fit: Array, weights: Array) -> None:
    """Turn the `residual` into W R, and the `dual` into Z + 2 W R - U."""
    residual *= weights
    np.subtract(residual, dual, out=dual)
    dual += residual
    dual += fit


def _mended(fit: Array, values: Array, weights: Array) -> Array:
    """Z + W (Y - Z): the data where it is clean, and elsewhere the fit."""
    mended = np.empty_like(fit)
    by_strips(lambda out, z, y, w: np.add(z, w * (y - z), out=out), mended, fit, values, weights)
    return mended


def strokes_in(problem: Problem) -> Mask:
    """`find_strokes`, whichever axis holds the bands."""
    axis = band_axis(problem.data.shape, problem.layout)
    strokes = find_strokes(np.moveaxis(problem.data, axis, 2), np.moveaxis(problem.mask, axis, 2))
    return np.moveaxis(strokes, 2, axis)


def _prepare(problem: Problem, start: Array | None) -> tuple[Bands, Array, Mixture]:
    """Make a first guess, scale the data by it rather than by the outliers, and diagnose them."""
    bands = Bands.of(problem)
    guess = median_guess(bands.values, bands.mask)
    data, settled = bands.arrange(problem.data), problem.settled
    ends = settled.take(
        "saturation", lambda: find_saturation(data, bands.mask, bands.arrange(bands.restore(guess)))
    )
    saturation = [Saturation(bands.mask & (data == end), share) for end, share in ends]
    trusted = bands.mask.copy()
    for end in saturation:
        trusted &= ~end.doubtful()
    if start is None:
        start = bands.restore(median_guess(bands.values, trusted) if saturation else guess)

    bands = bands.scaled_like(bands.standardise(start))
    guess = bands.standardise(start)
    # Many saturated impulses would leave a skew of their own.
    impulsive = sum(end.share for end in saturation) > 0.02
    filled = np.where(trusted, bands.values, guess)
    one_sided = (
        0.0 if impulsive else settled.take("one-sided", lambda: find_one_sided(filled, trusted))
    )
    return bands, guess, Mixture(bands.mask, saturation, one_sided)
