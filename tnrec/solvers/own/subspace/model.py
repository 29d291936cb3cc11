"""The state of a fit to a cube, and one round of improving it."""

import numpy as np

from ....support.arrays import Array, Mask, known_median
from ....support.threads import each
from ..denoisers.waves import denoise_components
from ..filters import local_median
from ..strips import by_bands
from .ends import End, away_from
from .readings import Readings
from .spectra import LEAST_NOISE, Spectra
from .start import first_guess, garbled_pixels
from .stripes import Columns, Misfit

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
