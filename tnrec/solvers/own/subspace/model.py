"""The model of a cube: its spectral subspace, and one iteration of the fit."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from scipy.ndimage import median_filter, uniform_filter

from ....algebra import lapack
from ....support.arrays import Array, Mask, nan_median
from ....support.chunks import by_slices, by_strips
from ....support.threads import parallel_map
from ..denoisers.shrinkage import denoise_components
from ..filters import local_median, mix_bands
from ..interpolation import median_guess
from .noise import (
    MIN_SIGMA,
    BandNoise,
    ColumnStripes,
    SaturationLevel,
    WeightedResiduals,
    unsaturated,
)

# The iteration
_LEVEL, _SIZES = 2.0, (4, 8, 16)  # of the Fourier denoiser, for noise of unit variance
_OUTLIER_FLOOR = 1.5  # times the noise floor: the least sigma by which outliers are judged
_STRIPE_FLOOR = 0.15  # times the noise floor: the least standard error of a stripe
_VARIANCE_BY_CHANCE = 1.2  # times the bands' variance, which a pixel may show by chance
_WARM_UP = 5  # iterations in which stripes must not yet become components
_MIN_PIXEL_WEIGHT = 0.1  # relative to a typical pixel; one with less counts as unobserved
_MIN_BAND_WEIGHT = 0.02

# The first guess, and corrupt pixels
_CLIP = 8  # readings are winsorised at this size for the first guess
_MIN_DIFFERENCES = 8  # between adjacent bands, for a pixel to be tested
_MIN_ROUGHNESS = 0.15  # of a corrupt pixel
_READMISSION = 1.2  # sigmas: the largest median residual of a pixel that is not corrupt after all
_READMISSION_BATCH = 512  # pixels

# Factor analysis
_FACTOR_STEPS = 2  # for each call, since the next call is warm-started
_IRLS_STEPS = 8
_MAX_RANK = 40
# A band's noise is at least this fraction of its regression error on the other bands. Without the
# bound, a band can become a component of its own, and keep its noise (a Heywood case).
_MIN_UNIQUENESS = 0.7
_MANY_BANDS = 80  # with more, that bound suffices, and a tighter one would drop weak components
_TARGET_NOISE = 1.15  # times the readings' noise at most, since outliers and clipping add to it
_FEW_BANDS = 12  # with so few the scene may have full rank, so noise is measured spatially:
_FLAT_FRACTION = 0.4  # in this fraction of the image,
_FLAT_SIDE = 11  # which is the smoothest in squares of this side
_MIN_PIXELS_PER_BAND = 10
_MAX_SAMPLE, _CHUNK = 40_000, 8192  # pixels


class CubeModel:
    """Each of the `values` is the `scene` plus stripes and noise, or else an outlier.

    Attributes
    ----------
    corrupt
        The readings of the pixels that are noise in all their bands. The `mask` leaves them out.
    weights
        Each reading's weight, from 0 to 1.
    inverse_scale
        The reciprocal of each pixel's local noise scale: 1, or less where all the bands are noisier
        than usual, as in a highlight.
    target
        The scene plus white noise: the readings without their stripes, gaps and outliers.
    known_sigmas
        Each band's noise, where it was measured elsewhere. Zero where it was not.
    """

    subspace: "SpectralSubspace"
    weights: Array
    shared_stripes: Array | None = None
    known_sigmas: Array | None = None

    def __init__(
        self, values: Array, mask: Mask, saturation: list[list[SaturationLevel]], has_gaps: bool
    ) -> None:
        trusted = np.array([*map(unsaturated, saturation, mask)])
        self.scene = _first_guess(values, trusted)
        self.corrupt = _corrupt_pixels(values, trusted, self.scene) & mask
        if self.corrupt.any():
            mask, pixels = mask & ~self.corrupt, np.asarray(self.corrupt.any(axis=0))
            saturation = [[level.without(pixels) for level in levels] for levels in saturation]
            self.scene = _first_guess(values, trusted & mask)
        self.values, self.mask, self._has_gaps, self._iteration = values, mask, has_gaps, 0
        self.target = self.scene.copy()
        self.noise = [
            BandNoise.start(band[known] - guess[known], float(np.ptp(guess)), known, levels)
            for band, guess, known, levels in zip(values, self.scene, mask, saturation, strict=True)
        ]
        bands, height, width = values.shape
        self.inverse_scale = np.ones((height, width), np.float32)
        self.columns = ColumnStripes.none(bands, width)
        self.rows = ColumnStripes.none(bands, height)

    def iterate(self, floor: float) -> None:
        """One iteration, in which no band's noise is taken to be under the `floor`."""
        self._update_target(self._update_noise(floor))
        start = self.subspace.sigmas.ravel() if self._iteration else self.sigmas()
        warm_up = min(self._iteration / _WARM_UP, 1)
        ceilings = None if self._has_gaps else _TARGET_NOISE * self.sigmas()
        self.subspace = SpectralSubspace.fit(
            self.target, self.observed(), warm_up, start, floor, ceilings
        )
        self.scene = self.subspace.expand(denoise_quickly(self.subspace.project(self.target)))
        self._iteration += 1
        if self._iteration == _WARM_UP + 1:
            self._readmit()

    def residual(self) -> Array:
        """What neither the scene nor the stripes explain."""
        residual: Array = self.values - self.scene
        if self.shared_stripes is not None:
            residual -= self.shared_stripes
        for band, effect in self.columns.effects(self.scene):
            residual[band] -= effect
        for band, effect in self.rows.effects(self.scene.swapaxes(1, 2)):
            residual[band] -= effect.T
        return residual

    def sigmas(self) -> Array:
        """The standard deviation of each band's noise."""
        return np.array([band.sigma for band in self.noise], np.float32)

    def observed(self) -> Mask:
        """The pixels that have enough readings which are not outliers."""
        return self._pixel_weights() >= _MIN_PIXEL_WEIGHT

    def _pixel_weights(self) -> Array:
        """Each pixel's mean weight, relative to the typical one among pixels that have any."""
        weights = self.weights.mean(axis=0) + 1e-9
        relative: Array = weights * (weights.sum() / np.vdot(weights, weights))
        return relative

    def _update_noise(self, floor: float) -> Array:
        """Reweight the readings and refit the stripes. Returns the weighted residuals."""
        residual, min_sigma = self.residual(), _OUTLIER_FLOOR * floor
        self.weights, weighted = np.empty_like(residual), np.empty_like(residual)

        def em_step(band: int) -> None:
            noise = self.noise[band]
            noise.em_step(
                residual[band], min_sigma, self.inverse_scale, self.weights[band], weighted[band]
            )
            if self.known_sigmas is not None and self.known_sigmas[band]:
                noise.sigma = max(float(self.known_sigmas[band]), MIN_SIGMA)

        parallel_map(em_step, range(len(residual)))
        if self._iteration:  # the first guess has stripes of its own
            residuals = WeightedResiduals(residual, self.weights, weighted, self.mask, self.scene)
            for stripes, view in (self.columns, residuals), (self.rows, residuals.transposed()):
                if stripes.striped.any() or self._iteration % 2:  # searching for new ones is slow
                    stripes.refit(view, self.sigmas(), _STRIPE_FLOOR * floor)
        sigmas = np.maximum(self.sigmas(), min_sigma)
        self.inverse_scale = _inverse_noise_scale(weighted, self.weights, sigmas)
        return weighted

    def _update_target(self, weighted: Array) -> None:
        """Divide the residuals by each band's mean weight, to make up for the missing readings."""
        pixels = self._pixel_weights()
        means = self.weights.reshape(len(weighted), -1) @ (pixels / pixels.sum()).ravel()
        means = np.maximum(means, _MIN_BAND_WEIGHT)[:, None, None]
        by_slices(_damped_step, self.target, self.scene, weighted, self.weights, means)

    def _readmit(self) -> None:
        """Readmit the pixels that seemed corrupt, if the subspace explains most of their bands."""
        rows, columns = np.nonzero(self.corrupt.any(axis=0))
        for first in range(0, len(rows), _READMISSION_BATCH):
            part = slice(first, first + _READMISSION_BATCH)
            batch = np.s_[:, rows[part], columns[part]]
            readings = np.where(self.corrupt[batch], self.values[batch], np.nan).T
            fit = self.subspace.robust_fit(readings)
            scores = np.abs(readings - fit) / self.subspace.sigmas.ravel()
            fits = nan_median(scores) < _READMISSION
            pixels = np.s_[:, batch[1][fits], batch[2][fits]]
            self.scene[pixels] = self.target[pixels] = fit[fits].T
            self.mask[pixels], self.corrupt[pixels] = self.corrupt[pixels], False


def denoise_quickly(images: Array) -> Array:
    """Remove white noise of unit variance from eigenimages, by Fourier shrinkage."""
    return denoise_components(images, _LEVEL, _SIZES)


def _damped_step(
    target: Array, scene: Array, weighted: Array, weights: Array, mean_weights: Array
) -> None:
    """Move the `target` towards scene + weighted / mean_weights, in place."""
    step = weighted / mean_weights
    step += scene
    step -= target
    # Where few readings stand for many, a full step would overshoot.
    damping = np.maximum(weights, mean_weights)
    damping += mean_weights
    step *= np.divide(2 * mean_weights, damping, out=damping)
    target += step


def _inverse_noise_scale(weighted: Array, weights: Array, sigmas: Array) -> Array:
    """Estimate local noise by a 3 x 3 median, so that an outlier cannot inflate its own scale."""

    def mean_squares(weighted: Array, weights: Array) -> Array:
        total = np.einsum("brc,brc,b->rc", weighted, weighted, sigmas**-2)
        return np.asarray(total / (weights.sum(axis=0) + 1))

    squares = np.vstack(by_strips(mean_squares, weighted, weights))
    inverse: Array = np.maximum(local_median(squares[None])[0] / _VARIANCE_BY_CHANCE, 1) ** -0.5
    return inverse


# The first guess, from each band alone


def _first_guess(values: Array, trusted: Mask) -> Array:
    """The local median of the `trusted` readings."""
    return median_guess(values.clip(-_CLIP, _CLIP), trusted)


def _corrupt_pixels(values: Array, trusted: Mask, guess: Array) -> Mask:
    """Pixels that are noise in all their bands. A material would differ smoothly from the guess."""
    shape, known = values.shape[1:], np.where(trusted, values, np.nan).reshape(len(values), -1).T
    residuals = np.subtract(known, guess.reshape(len(values), -1).T, order="C")
    roughness, counts = _spectral_roughness(residuals)
    around = median_filter(roughness.reshape(shape), 5).ravel()
    bound = np.maximum(around * (2 + 10 / np.sqrt(counts + 1)), _MIN_ROUGHNESS)
    corrupt: Mask = (counts >= _MIN_DIFFERENCES) & (roughness > bound)

    # Check the readings too: the guess may be the rough one, or the residual large but smooth.
    residuals = residuals[corrupt]
    mad = nan_median(np.abs(residuals - nan_median(residuals)[:, None]))
    corrupt[corrupt] = _spectral_roughness(known[corrupt])[0] > np.maximum(bound[corrupt], mad / 3)
    return corrupt.reshape(shape)


def _spectral_roughness(spectra: Array) -> tuple[Array, Array]:
    """The lower quartile of the absolute differences between adjacent bands, and their number.

    Scattered outliers hardly move that quartile.
    """
    differences = np.sort(np.abs(np.diff(spectra)))
    counts = np.count_nonzero(~np.isnan(differences), axis=1)
    return np.nan_to_num(differences[np.arange(len(differences)), counts // 4]), counts


# Factor analysis


@dataclass(frozen=True)
class SpectralSubspace:
    """A cube is `mean + sigmas * (basis @ eigenimages + white noise of unit variance)`.

    The `basis` is bands x rank, with orthonormal columns, so the eigenimages' noise is white too.
    """

    mean: Array
    sigmas: Array
    basis: Array

    @classmethod
    def fit(
        cls,
        cube: Array,
        observed: Mask,
        warm_up: float,
        start: Array,
        floor: float,
        ceilings: Array | None,
    ) -> Self:
        """Fit to the `observed` pixels. The sigmas begin at `start`, and stay above the `floor`.

        A component is kept if its eigenvalue exceeds the Marchenko-Pastur edge. As `warm_up` goes
        from 0 to 1, the effective sample size grows from the number of lines (a stripe is one
        sample for each line) to the number of pixels.

        The differences between adjacent pixels hold all of the noise and little of the scene, so
        their regression errors bound the sigmas more tightly. They overstate a band that is far
        quieter than the rest, hence the `ceilings`. Those are `None` for a cube with gaps, whose
        differences are not all readings.
        """
        pixels = _sample_of(observed)
        lines = min(*observed.shape, len(pixels)) / 2
        samples = lines * (len(pixels) / lines) ** warm_up
        edge = (1 + np.sqrt(len(cube) / samples)) ** 2 * (1 + 3 * samples ** (-2 / 3))
        mean, covariance = _moments(cube, pixels)
        if len(cube) <= _FEW_BANDS and (flat := _noise_in_flat_areas(cube, observed)) is not None:
            sigmas, edge, max_rank = np.maximum(flat, floor), 0, len(cube)
        else:
            max_rank = max(min(len(cube) // 2, len(pixels) // 4, _MAX_RANK), 1)
            least = np.maximum(floor, _MIN_UNIQUENESS * _regression_errors(covariance))
            if ceilings is not None and len(cube) <= _MANY_BANDS:
                noise = _regression_errors(_moments(cube, pixels, differences=True)[1] / 2)
                least = noise.clip(floor, np.maximum(least, ceilings))
            sigmas = np.maximum(start, least)
            for _ in range(_FACTOR_STEPS):
                # A band's noise is its variance in the discarded components, over its leverage.
                energies, vectors, rank = _whitened_pca(covariance, sigmas, edge, max_rank)
                leverage = vectors[:, rank:] ** 2
                left = leverage @ np.maximum(energies[rank:], 0) / (leverage.sum(axis=1) + 1e-12)
                sigmas = np.maximum(sigmas * np.sqrt(left / (1 - rank / (len(pixels) + 1))), least)
        _, vectors, rank = _whitened_pca(covariance, sigmas, edge, max_rank)
        parts = mean[:, None, None], sigmas[:, None, None], vectors[:, :rank]
        return cls(*(part.astype(np.float32) for part in parts))

    def project(self, cube: Array) -> Array:
        """The least-squares eigenimages of a cube."""
        projection = self.basis.T / self.sigmas.ravel()
        images: Array = mix_bands(projection, cube) - mix_bands(projection, self.mean)
        return images

    def expand(self, images: Array) -> Array:
        """The cube that has these eigenimages."""
        cube = mix_bands(self.basis * self.sigmas[:, 0], images)
        cube += self.mean
        return cube

    def robust_fit(self, spectra: Array) -> Array:
        """Fit each row of pixels x bands under the Huber loss, by IRLS. NaN is a gap."""
        scores = (spectra - self.mean.ravel()) / self.sigmas.ravel()
        known, scores = ~np.isnan(scores), np.nan_to_num(scores).astype(float)
        fit, ridge = np.zeros_like(scores), 1e-9 * np.eye(self.basis.shape[1])
        for _ in range(_IRLS_STEPS):
            weighted = self.basis.T * (known / np.maximum(np.abs(scores - fit), 1))[:, None]
            images = lapack.solve(weighted @ self.basis + ridge, weighted @ scores[:, :, None])
            fit = images[:, :, 0] @ self.basis.T
        fitted: Array = self.mean.ravel() + self.sigmas.ravel() * fit
        return fitted


def _whitened_pca(
    covariance: Array, sigmas: Array, edge: float, max_rank: int
) -> tuple[Array, Array, int]:
    """The eigenpairs of the noise-whitened bands, largest first, and how many exceed the edge."""
    energies, vectors = lapack.eigh(covariance / np.outer(sigmas, sigmas))
    return energies[::-1], vectors[:, ::-1], int(np.clip(np.sum(energies > edge), 1, max_rank))


def _regression_errors(covariance: Array) -> Array:
    """The RMS error of each band's regression on the others."""
    precision = lapack.inverse(covariance + MIN_SIGMA**2 * np.eye(len(covariance)))
    errors: Array = np.abs(np.diag(precision)) ** -0.5
    return errors


def _noise_in_flat_areas(cube: Array, observed: Mask) -> Array | None:
    """Each band's sigma, from the diagonal Haar detail of the smoothest areas, if they suffice."""
    whole = observed[1:, 1:] & observed[1:, :-1] & observed[:-1, 1:] & observed[:-1, :-1]
    if whole.sum() * _FLAT_FRACTION < _MIN_PIXELS_PER_BAND * len(cube):
        return None
    detail = np.diff(np.diff(cube, axis=1), axis=2) * whole / 2
    energy = np.einsum("brc,b->rc", detail**2, 1 / (np.mean(detail**2, axis=(1, 2)) + 1e-12))
    local = uniform_filter(energy, _FLAT_SIDE) / (uniform_filter(1.0 * whole, _FLAT_SIDE) + 1e-9)
    flat = whole & (local <= np.quantile(local[whole], _FLAT_FRACTION))
    return _regression_errors(_moments(detail, _sample_of(flat))[1])


def _sample_of(pixels: Mask) -> Array:
    """The flat indices of these pixels, or of a seeded sample if they are many."""
    indices = np.flatnonzero(pixels)
    if len(indices) <= _MAX_SAMPLE:
        return indices
    return np.sort(np.random.default_rng(0).choice(indices, _MAX_SAMPLE, replace=False))


def _moments(cube: Array, pixels: Array, differences: bool = False) -> tuple[Array, Array]:
    """The mean and the covariance of some pixels, or of their `differences` from those before.

    They are in float64, without a float64 copy.
    """
    spectra = cube.reshape(len(cube), -1)

    def sums(first: int) -> tuple[Array, Array]:
        chunk = pixels[first : first + _CHUNK]
        part = spectra.take(chunk, axis=1).astype(float)
        if differences:
            part -= spectra.take(chunk - 1, axis=1)
        return part.sum(axis=1), part @ part.T

    chunks = parallel_map(sums, range(0, len(pixels), _CHUNK))
    total, products = (reduce(np.add, each) for each in zip(*chunks, strict=True))
    mean = total / len(pixels)
    return mean, products / len(pixels) - np.outer(mean, mean)
