"""Structural and feature similarity, as their authors' programs compute them.

SSIM is from Wang et al. 2004. FSIM and FSIMc are from Zhang, Zhang, Mou and Zhang 2011.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage
from skimage.metrics import structural_similarity

from ..support.arrays import Array
from ..support.ranges import check_data_range
from .pair import UndefinedMetricError, finite_pair, require_sides

_SSIM_WINDOW = 11

# FSIM
_LUMA = np.array([0.299, 0.587, 0.114])
_CHROMA = np.array([[0.596, -0.274, -0.322], [0.211, -0.523, 0.312]])
_SCHARR = np.outer([3, 10, 3], [1, 0, -1]) / 16
# The authors' constants, for values from 0 to 255.
_CONGRUENCY_STABILISER, _GRADIENT_STABILISER, _CHROMA_STABILISER = 0.85, 160, 200
_CHROMA_POWER = 0.03

# Phase congruency
_WAVELENGTHS = np.array([6, 12, 24, 48])
_ORIENTATIONS = np.arange(4) * np.pi / 4
_ANGULAR_SIGMA = np.pi / 4.8
_RADIAL_SIGMA = math.log(0.55)
_CUTOFF, _STEEPNESS = 0.45, 30  # of the Butterworth filter that removes the highest frequencies
# The mean of a Rayleigh variable plus two standard deviations, over the authors' empirical 1.7.
_NOISE_MARGIN = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7


def ssim(reference: ArrayLike, estimate: ArrayLike, *, data_range: float) -> float:
    """Structural similarity (Wang et al. 2004), averaged over the bands.

    The window is an 11 x 11 Gaussian with sigma 1.5, used only where it fits. There is no
    sample-size correction and no downsampling.

    Parameters
    ----------
    reference, estimate
        Rows x columns, or rows x columns x bands; at least 11 x 11.
    data_range
        The peak, such as 255 for 8-bit images.

    Examples
    --------
    >>> image = np.arange(256).reshape(16, 16)
    >>> ssim(image, image, data_range=255)
    1.0
    """
    x, y = finite_pair(reference, estimate)
    peak = check_data_range(data_range)
    require_sides(x, _SSIM_WINDOW, "SSIM")
    bands = [
        structural_similarity(
            x[..., band] / peak,
            y[..., band] / peak,
            data_range=1,
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
        for band in range(x.shape[2])
    ]
    return float(np.mean(bands))


def fsim(
    reference: ArrayLike, estimate: ArrayLike, *, data_range: float, band_mean: bool = False
) -> float:
    """Feature similarity: agreement in phase congruency and in gradient magnitude.

    Three bands are taken as RGB and compared by their luma. Any other number of bands is compared
    band by band, and averaged; a band with no feature in either array is left out.

    Parameters
    ----------
    reference, estimate
        Rows x columns, or rows x columns x bands.
    data_range
        The peak, such as 255 for 8-bit images.
    band_mean
        Average over three bands too.

    Examples
    --------
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> fsim(image, image, data_range=1)
    1.0
    """
    x, y = _prepare(reference, estimate, data_range)
    if x.shape[2] == 3 and not band_mean:
        return _pool([_compare(x @ _LUMA, y @ _LUMA)])
    return _pool([_compare(x[..., band], y[..., band]) for band in range(x.shape[2])])


def fsimc(reference: ArrayLike, estimate: ArrayLike, *, data_range: float) -> float:
    """FSIM of two RGB images, with a factor for the agreement of their chroma.

    Examples
    --------
    >>> image = np.random.default_rng(0).random((32, 32, 3))
    >>> fsimc(image, image, data_range=1)
    1.0
    """
    x, y = _prepare(reference, estimate, data_range)
    if x.shape[2] != 3:
        raise UndefinedMetricError(f"FSIMc needs the 3 bands of an RGB image, not {x.shape[2]}")
    chroma = _similarity(x @ _CHROMA.T, y @ _CHROMA.T, _CHROMA_STABILISER).prod(axis=2)
    # The real part of the principal power, which is what the original takes of a negative base.
    factor = np.abs(chroma) ** _CHROMA_POWER * np.where(
        chroma < 0, np.cos(_CHROMA_POWER * np.pi), 1
    )
    return _pool([_compare(x @ _LUMA, y @ _LUMA, factor)])


def _prepare(reference: ArrayLike, estimate: ArrayLike, data_range: float) -> tuple[Array, Array]:
    x, y = finite_pair(reference, estimate)
    scale = 255 / check_data_range(data_range)
    require_sides(x, 2, "FSIM")
    return _downsample(x) * scale, _downsample(y) * scale


def _downsample(image: Array) -> Array:
    """Average square blocks, so that the short side comes near 256; outside the image is zero."""
    rows, columns, bands = image.shape
    step = (min(rows, columns) + 128) // 256
    if step <= 1:
        return image
    lead = (step - 1) // 2
    height, width = -(-rows // step), -(-columns // step)
    padded = np.pad(image, ((lead, step), (lead, step), (0, 0)))[: height * step, : width * step]
    means: Array = padded.reshape(height, step, width, step, bands).mean(axis=(1, 3))
    return means


def _compare(x: Array, y: Array, factor: Array | float = 1.0) -> float | None:
    """The weighted mean similarity of two planes, or None if neither has a feature."""
    congruency_x, gradient_x = _features(x.tobytes(), x.shape)
    congruency_y, gradient_y = _features(y.tobytes(), y.shape)
    weight = np.maximum(congruency_x, congruency_y)
    if not weight.any():
        return None
    local = _similarity(congruency_x, congruency_y, _CONGRUENCY_STABILISER)
    local *= _similarity(gradient_x, gradient_y, _GRADIENT_STABILISER)
    return float(np.sum(weight * local * factor) / np.sum(weight))


def _pool(values: list[float | None]) -> float:
    """The mean over the planes that have features."""
    defined = [value for value in values if value is not None]
    if not defined:
        raise UndefinedMetricError(
            "FSIM weighs pixels by their features, and neither image has any"
        )
    return float(np.mean(defined))


def _similarity(p: Array, q: Array, stabiliser: float) -> Array:
    similarity: Array = (2 * p * q + stabiliser) / (p**2 + q**2 + stabiliser)
    return similarity


@lru_cache(maxsize=2)  # keeps the reference while one estimate after another is scored
def _features(content: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    plane = np.frombuffer(content).reshape(shape)
    across = ndimage.correlate(plane, _SCHARR, mode="constant")
    down = ndimage.correlate(plane, _SCHARR.T, mode="constant")
    return _phase_congruency(plane), np.sqrt(across**2 + down**2)


def _phase_congruency(image: Array) -> Array:
    """Kovesi's phase congruency of a 0-255 image, without frequency-spread weighting, in [0, 1]."""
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
    """The sum over scales of the response along the mean phase, less the response across it."""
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
