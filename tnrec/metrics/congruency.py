"""Phase congruency as FSIM defines it: Kovesi's measure, without frequency-spread weighting."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..support.arrays import Array

_WAVELENGTHS = np.array([6, 12, 24, 48])
_ORIENTATIONS = np.arange(4) * np.pi / 4
_ANGULAR_SIGMA = np.pi / 4.8
_RADIAL_SIGMA = math.log(0.55)
_CUTOFF, _STEEPNESS = 0.45, 30  # of the Butterworth filter that empties the spectrum's corners
# The mean of a Rayleigh variable plus two standard deviations, over the authors' empirical 1.7.
_NOISE_MARGIN = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7


def phase_congruency(image: Array) -> Array:
    """How far the local Fourier components of a 0-255 image agree in phase, from 0 to 1."""
    # Single precision halves the time, and moves FSIM by about 1e-8.
    spectrum = fft.fft2(image - image.mean()).astype(np.complex64)
    energy = np.zeros(image.shape, np.float32)
    amplitude = np.zeros(image.shape, np.float32)
    for filters, noise_gain in _filter_bank(image.shape):
        responses = fft.ifft2(filters * spectrum, overwrite_x=True)
        magnitudes = np.abs(responses)
        noise = noise_gain * math.sqrt(_median_square(magnitudes[0]))
        energy += np.maximum(_local_energy(responses) - noise, 0)
        amplitude += magnitudes.sum(axis=0)
    congruency: Array = np.divide(energy, amplitude, out=np.zeros(image.shape), where=amplitude > 0)
    return congruency


def _local_energy(responses: Array) -> Array:
    """Sum, over the scales, the response along the mean phase less that across it."""
    total = responses.sum(axis=0)
    length = np.abs(total)
    responses *= total.conj()
    energy: Array = (length**2 - np.abs(responses.imag).sum(axis=0)) / (length + 1e-4)
    return energy


def _median_square(magnitudes: Array) -> float:
    # One partition, where numpy.median makes several.
    half = magnitudes.size // 2
    ordered = np.partition(magnitudes, half, axis=None)
    below = ordered[half] if magnitudes.size % 2 else ordered[:half].max()
    return (float(below) ** 2 + float(ordered[half]) ** 2) / 2


@lru_cache(maxsize=2)  # a set of photos has a landscape and a portrait shape
def _filter_bank(shape: tuple[int, int]) -> list[tuple[Array, float]]:
    """For each orientation, its log-Gabor filters and the gain from noise level to threshold."""
    vertical, horizontal = _frequencies(shape[0])[:, None], _frequencies(shape[1])
    radius, angle = np.hypot(horizontal, vertical), np.arctan2(-vertical, horizontal)
    radius[0, 0] = 1  # keeps the logarithm finite
    detuning = np.log(np.multiply.outer(_WAVELENGTHS, radius))
    radial = np.exp(-(detuning**2) / (2 * _RADIAL_SIGMA**2))
    radial /= 1 + (radius / _CUTOFF) ** _STEEPNESS
    radial[:, 0, 0] = 0

    bank = []
    for orientation in _ORIENTATIONS:
        offset = (angle - orientation + np.pi) % (2 * np.pi) - np.pi
        filters = radial * np.exp(-(offset**2) / (2 * _ANGULAR_SIGMA**2))
        power = radius.size * np.sum(fft.ifft2(filters.sum(axis=0)).real ** 2)
        gain = _NOISE_MARGIN * math.sqrt(power / (math.log(2) * np.sum(filters[0] ** 2)))
        bank.append((filters.astype(np.float32), gain))
    return bank


def _frequencies(length: int) -> Array:
    # The original spreads an odd number of frequencies over [-0.5, 0.5], ends included.
    return fft.ifftshift(np.arange(length) - length // 2) / (length - length % 2)
