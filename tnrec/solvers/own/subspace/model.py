"""The state of a fit to a cube, and one round of improving it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter, uniform_filter

from ....algebra import lapack
from ....support.arrays import Array, Mask, known_median
from ....support.threads import each
from ..denoisers.shrinkage import denoise_components, mix_bands
from ..filters import by_bands, local_median
from ..interpolation import median_guess
from .noise import LEAST_NOISE, Columns, End, Misfit, Readings, away_from

_STEPS = 2  # for each call, since the next call goes on from them
_REWEIGHTINGS = 8
_MOST_RANK = 40
# So much of what the other bands cannot predict is taken for noise. Without this bound, a band can
# become a component of its own, and keep its noise.
_UNPREDICTABLE = 0.7
_FEW_BANDS = 12  # so few cannot vouch for each other: the scene may have as many components
_CALMEST = 0.4  # the share of the picture that shows its noise then
_AREA = 11  # pixels a side, over which calm is judged
_PIXELS_A_BAND = 10
_MOST_PIXELS = 40_000
_CHUNK = 8192  # pixels


@dataclass(frozen=True)
class Spectra:
    """A cube is `mean + noise * (basis @ images)`, plus white noise of deviation `noise`.

    The `basis` is bands x rank, with orthonormal columns, so the images' noise has unit size.
    """

    mean: Array
    noise: Array
    basis: Array

    @classmethod
    def learn(cls, cube: Array, seen: Mask, boldness: float, start: Array, floor: float) -> Self:
        """Learn from the pixels that are `seen`. The noise goes from `start`, not under `floor`.

        A component is kept if it is stronger than any that noise would give: the edge of the
        Marchenko-Pastur law. As `boldness` goes from 0 to 1, the samples are first the lines, of
        which stripes have one each, and at last the pixels.
        """
        pixels = _some_of(seen)
        lines = min(*seen.shape, len(pixels)) / 2
        samples = lines * (len(pixels) / lines) ** boldness
        edge = (1 + np.sqrt(len(cube) / samples)) ** 2 * (1 + 3 * samples ** (-2 / 3))
        mean, covariance = _moments(cube, pixels)
        if len(cube) <= _FEW_BANDS and (calm := _noise_where_calm(cube, seen)) is not None:
            noise, edge, most = np.maximum(calm, floor), 0, len(cube)
        else:
            most = max(min(len(cube) // 2, len(pixels) // 4, _MOST_RANK), 1)
            least = np.maximum(floor, _UNPREDICTABLE * _unpredictable(covariance))
            noise = np.maximum(start, least)
            for _ in range(_STEPS):
                # A band's noise is what the other components hold of it, over its share in them.
                energies, vectors, rank = _components(covariance, noise, edge, most)
                shares = vectors[:, rank:] ** 2
                left = shares @ np.maximum(energies[rank:], 0) / (shares.sum(axis=1) + 1e-12)
                noise = np.maximum(noise * np.sqrt(left / (1 - rank / (len(pixels) + 1))), least)
        _, vectors, rank = _components(covariance, noise, edge, most)
        parts = mean[:, None, None], noise[:, None, None], vectors[:, :rank]
        return cls(*(part.astype(np.float32) for part in parts))

    def images_of(self, cube: Array) -> Array:
        """The least-squares images of a cube."""
        weighing = self.basis.T / self.noise.ravel()
        images: Array = mix_bands(weighing, cube) - mix_bands(weighing, self.mean)
        return images

    def nearest(self, spectra: Array) -> Array:
        """For each of pixels x bands, the spectrum that agrees with most of its known values."""
        scores = (spectra - self.mean.ravel()) / self.noise.ravel()
        known, scores = ~np.isnan(scores), np.nan_to_num(scores).astype(float)
        fit, ridge = np.zeros_like(scores), 1e-9 * np.eye(self.basis.shape[1])
        for _ in range(_REWEIGHTINGS):  # towards the least absolute deviations
            weighted = self.basis.T * (known / np.maximum(np.abs(scores - fit), 1))[:, None]
            images = lapack.solve(weighted @ self.basis + ridge, weighted @ scores[:, :, None])
            fit = images[:, :, 0] @ self.basis.T
        nearest: Array = self.mean.ravel() + self.noise.ravel() * fit
        return nearest

    def cube_of(self, images: Array) -> Array:
        """The cube that these images stand for."""
        cube = mix_bands(self.basis * self.noise[:, 0], images)
        cube += self.mean
        return cube


def _components(
    covariance: Array, noise: Array, edge: float, most: int
) -> tuple[Array, Array, int]:
    """Those of the bands over their noise, the strongest first, and how many pass the edge."""
    energies, vectors = lapack.eigh(covariance / np.outer(noise, noise))
    return energies[::-1], vectors[:, ::-1], int(np.clip(np.sum(energies > edge), 1, most))


def _unpredictable(covariance: Array) -> Array:
    """The RMS error of each band's regression on the others."""
    precision = lapack.inverse(covariance + LEAST_NOISE**2 * np.eye(len(covariance)))
    errors: Array = np.abs(np.diag(precision)) ** -0.5
    return errors


def _noise_where_calm(cube: Array, seen: Mask) -> Array | None:
    """The noise, from the finest detail of the calmest areas, where the scene has little of it."""
    whole = seen[1:, 1:] & seen[1:, :-1] & seen[:-1, 1:] & seen[:-1, :-1]
    if whole.sum() * _CALMEST < _PIXELS_A_BAND * len(cube):
        return None
    detail = np.diff(np.diff(cube, axis=1), axis=2) * whole / 2
    energy = np.einsum("brc,b->rc", detail**2, 1 / (np.mean(detail**2, axis=(1, 2)) + 1e-12))
    roughness = uniform_filter(energy, _AREA) / (uniform_filter(1.0 * whole, _AREA) + 1e-9)
    calm = whole & (roughness <= np.quantile(roughness[whole], _CALMEST))
    return _unpredictable(_moments(detail, _some_of(calm))[1])


def _some_of(pixels: Mask) -> Array:
    """The flat indices of as many of them as are worth learning from."""
    indices = np.flatnonzero(pixels)
    if len(indices) <= _MOST_PIXELS:
        return indices
    return np.sort(np.random.default_rng(0).choice(indices, _MOST_PIXELS, replace=False))


def _moments(cube: Array, pixels: Array) -> tuple[Array, Array]:
    """The mean and the covariance of some pixels, in float64 without a float64 copy."""
    spectra = cube.reshape(len(cube), -1)
    total, products = np.zeros(len(spectra)), np.zeros((len(spectra), len(spectra)))
    for first in range(0, len(pixels), _CHUNK):
        part = spectra.take(pixels[first : first + _CHUNK], axis=1).astype(float)
        total += part.sum(axis=1)
        products += part @ part.T
    mean = total / len(pixels)
    return mean, products / len(pixels) - np.outer(mean, mean)


_WILD = 8  # spreads; nothing further out has a say
_FEWEST_STEPS = 8  # from band to band, to judge a pixel by
_GARBLED = 0.15  # spreads; the least size of such a pixel's small steps


def first_guess(values: Array, trusted: Mask) -> Array:
    """The local median of the `trusted` readings."""
    return median_guess(values.clip(-_WILD, _WILD), trusted)


def garbled_pixels(values: Array, trusted: Mask, guess: Array) -> Mask:
    """Pixels that are noise in all their bands. A material would differ smoothly from the guess."""
    shape, known = values.shape[1:], np.where(trusted, values, np.nan).reshape(len(values), -1).T
    misfits = np.subtract(known, guess.reshape(len(values), -1).T, order="C")
    small, counts = _small_steps(misfits)
    around = median_filter(small.reshape(shape), 5).ravel()
    bound = np.maximum(around * (2 + 10 / np.sqrt(counts + 1)), _GARBLED)
    garbled: Mask = (counts >= _FEWEST_STEPS) & (small > bound)

    # The guess may be what is rough, and a large smooth misfit has large steps too.
    misfits = misfits[garbled]
    width = known_median(np.abs(misfits - known_median(misfits)[:, None]))
    garbled[garbled] = _small_steps(known[garbled])[0] > np.maximum(bound[garbled], width / 3)
    return garbled.reshape(shape)


def _small_steps(spectra: Array) -> tuple[Array, Array]:
    """The size under which scattered outliers leave a quarter of the steps, and their number."""
    steps = np.sort(np.abs(np.diff(spectra)))
    counts = np.count_nonzero(~np.isnan(steps), axis=1)
    return np.nan_to_num(steps[np.arange(len(steps)), counts // 4]), counts


_LEVEL, _SIZES = 2.0, (4, 8, 16)  # of the waves' denoiser, for noise of unit size
_LENIENCE = 1.5  # times the floor: the least noise by which outliers are judged
_BLUR = 0.15  # times the floor: how finely stripes are judged
_USUAL = 1.2  # times the bands' variance, which a pixel may show by chance
_CAUTIOUS_ROUNDS = 5  # in which stripes must not yet become components
_FITS = 1.2  # deviations: the largest median misfit of a pixel that is not garbled
_BATCH = 512  # pixels
_EMPTY = 0.1  # of a usual pixel's weight
_LEAST_WEIGHT = 0.02


def denoise_quickly(images: Array) -> Array:
    """Remove white noise of unit size from the images of a cube."""
    return denoise_components(images, _LEVEL, _SIZES)


class Model:
    """Each of the `values` is the `scene` plus stripes and noise, or else an outlier.

    Attributes
    ----------
    garbled
        The readings of the pixels that are noise in all their bands. The `mask` leaves them out.
    weights
        Each reading's say, from 0 to 1.
    calm
        For each pixel 1, or less where all the bands are noisier than usual, as in a highlight.
    target
        The scene plus white noise: the readings without their stripes, gaps and outliers.
    known_noise
        Each band's deviation, where it was measured elsewhere. Zero where it was not.
    """

    spectra: Spectra
    weights: Array
    shared_stripes: Array | None = None
    known_noise: Array | None = None

    def __init__(self, values: Array, mask: Mask, ends: list[list[End]]) -> None:
        trusted = np.array([*map(away_from, ends, mask)])
        self.scene = first_guess(values, trusted)
        self.garbled = garbled_pixels(values, trusted, self.scene) & mask
        if self.garbled.any():
            mask, pixels = mask & ~self.garbled, np.asarray(self.garbled.any(axis=0))
            ends = [[end.outside(pixels) for end in own] for own in ends]
            self.scene = first_guess(values, trusted & mask)
        self.values, self.mask, self.rounds = values, mask, 0
        self.target = self.scene.copy()
        self.readings = [
            Readings.start(band[seen] - guess[seen], float(np.ptp(guess)), seen, own)
            for band, guess, seen, own in zip(values, self.scene, mask, ends, strict=True)
        ]
        bands, height, width = values.shape
        self.calm = np.ones((height, width), np.float32)
        self.columns, self.rows = Columns.none(bands, width), Columns.none(bands, height)

    def improve(self, floor: float) -> None:
        """One round, in which no band's noise is taken to be under the `floor`."""
        self._aim(self._weigh(floor))
        start = self.spectra.noise.ravel() if self.rounds else self.deviations()
        boldness = min(self.rounds / _CAUTIOUS_ROUNDS, 1)
        self.spectra = Spectra.learn(self.target, self.informed(), boldness, start, floor)
        self.scene = self.spectra.cube_of(denoise_quickly(self.spectra.images_of(self.target)))
        self.rounds += 1
        if self.rounds == _CAUTIOUS_ROUNDS + 1:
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

    def deviations(self) -> Array:
        """The noise in each band."""
        return np.array([band.deviation for band in self.readings], np.float32)

    def informed(self) -> Mask:
        """The pixels that have readings to go by."""
        return self._pixel_weights() >= _EMPTY

    def _pixel_weights(self) -> Array:
        """Each pixel's say, over the usual say of the pixels that have any."""
        weights = self.weights.mean(axis=0) + 1e-9
        relative: Array = weights * (weights.sum() / np.vdot(weights, weights))
        return relative

    def _readmit(self) -> None:
        """A pixel that looked garbled is not, if the spectra explain most of its readings."""
        rows, columns = np.nonzero(self.garbled.any(axis=0))
        for first in range(0, len(rows), _BATCH):
            batch = np.s_[:, rows[first : first + _BATCH], columns[first : first + _BATCH]]
            readings = np.where(self.garbled[batch], self.values[batch], np.nan).T
            fit = self.spectra.nearest(readings)
            fits = known_median(np.abs(readings - fit) / self.spectra.noise.ravel()) < _FITS
            pixels = np.s_[:, batch[1][fits], batch[2][fits]]
            self.scene[pixels] = self.target[pixels] = fit[fits].T
            self.mask[pixels], self.garbled[pixels] = self.garbled[pixels], False

    def _weigh(self, floor: float) -> Array:
        """Weigh the readings and refit the stripes. Give each reading's pull on the scene."""
        residual, least_noise = self.residual(), _LENIENCE * floor
        self.weights, pulls = np.empty_like(residual), np.empty_like(residual)

        def weigh(band: int) -> None:
            readings = self.readings[band]
            readings.weigh(residual[band], least_noise, self.calm, self.weights[band], pulls[band])
            if self.known_noise is not None and self.known_noise[band]:
                readings.deviation = max(float(self.known_noise[band]), LEAST_NOISE)

        each(weigh, range(len(residual)))
        if self.rounds:  # the first guess has stripes of its own
            misfit = Misfit(residual, self.weights, pulls, self.mask, self.scene)
            for lines, seen_so in (self.columns, misfit), (self.rows, misfit.turned()):
                if lines.striped.any() or self.rounds % 2:  # looking for new ones is dear
                    lines.refit(seen_so, self.deviations(), _BLUR * floor)
        self.calm = _calm(pulls, self.weights, np.maximum(self.deviations(), least_noise))
        return pulls

    def _aim(self, pulls: Array) -> None:
        """Let the readings that count pull for those that do not, as if none were missing."""
        pixels = self._pixel_weights()
        usual = self.weights.reshape(len(pulls), -1) @ (pixels / pixels.sum()).ravel()
        usual = np.maximum(usual, _LEAST_WEIGHT)[:, None, None]
        by_bands(_step_towards, self.target, self.scene, pulls, self.weights, usual)


def _step_towards(target: Array, scene: Array, pulls: Array, weights: Array, usual: Array) -> None:
    step = pulls / usual
    step += scene
    step -= target
    # Where few readings pull for many, a full step would overshoot.
    pace = np.maximum(weights, usual)
    pace += usual
    step *= np.divide(2 * usual, pace, out=pace)
    target += step


def _calm(pulls: Array, weights: Array, deviations: Array) -> Array:
    """A pixel goes by its neighbours, or one that is wrong in every band would excuse itself."""
    squares = np.einsum("brc,brc,b->rc", pulls, pulls, deviations**-2) / (weights.sum(axis=0) + 1)
    calm: Array = np.maximum(local_median(squares[None])[0] / _USUAL, 1) ** -0.5
    return calm
