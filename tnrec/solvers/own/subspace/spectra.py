"""The spectra that a cube is made of, and the noise in each band, by factor analysis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter

from ....algebra import lapack
from ....support.arrays import Array, Mask
from ..denoisers.waves import mix_bands

LEAST_NOISE = 2e-4  # in spreads of a band; float32 could not resolve much less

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
