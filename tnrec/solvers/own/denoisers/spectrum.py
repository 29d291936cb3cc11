"""Measure and remove a picture's dense noise, whose power depends on frequency and brightness.

Demosaicing and compression correlate a camera's noise between neighbouring pixels, and photon noise
grows with brightness. So a coefficient of the lapped transform has the noise variance S(f) g(b),
at radial frequency f in a window of brightness b. Each principal component of the bands has its own
S and g. White noise is the case in which all have the same flat S.

Arrays are bands x rows x columns. The constants were tuned on five photos by Nam and others (CVPR
2016), the BSDS500 training photos, Kodak 1-6 and McMaster 1-4.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from ....support.arrays import Array, Mask
from ....support.threads import parallel_map
from ..filters import mix_bands
from .lapped import WindowGrid, analyse, energies, grid_shift, lowest_frequency, synthesise
from .shrinkage import principal_bands
from .windows import guided_threshold, shrink_coefficients

# Measuring. Frequencies are pooled in rings, and the ring that holds the mean is left out.
_GRID, _MIN_WINDOWS = WindowGrid(16, (0, 0)), 40
_RINGS = np.arange(1, 9)
_MIDDLE, _HIGHEST = 2, slice(-2, None)  # indices of rings
_FLOOR_QUANTILE = 0.1  # of the windows' power; twice that fraction count as free of texture
_MIN_NOISY_FRACTION = 0.8  # of a window's entries, relative to the median window
_IRLS_STEPS, _IRLS_EPSILON, _RIDGE = 25, 0.05, 0.01

# Telling correlated noise from texture
_MIN_COLOURING, _STEEP_COLOURING = 2, 18  # in the colours, and in luminance; see `_NoiseFloor`
_MIN_SIGMA = 0.015  # relative to the picture's range; weaker noise is left alone
_MAX_DISPERSION = 0.95
_MIN_KEPT = 0.9  # as a fraction of the entries; repairs correlate even white noise

# Shrinking: the squared level in noise variances, and the windows' sides. The smoothest windows
# understate correlated noise the most, above all in the colours, and it needs larger windows.
_WHITE, _CORRELATED = (4.4, (6, 12, 24)), (6.0, (12, 24, 48))
_COLOUR_BIAS = 2


@dataclass(frozen=True)
class NoiseSpectrum:
    """The noise of a picture, in lists that are fit for JSON.

    Attributes
    ----------
    basis
        The principal axes of the bands, in columns.
    powers
        For each component, S in each ring of frequencies.
    gains
        For each component, the coefficients of log g: a quadratic in the brightness, scaled to run
        from -1 to 1 between the `limits`.
    """

    basis: list[list[float]]
    powers: list[list[float]]
    gains: list[list[float]]
    limits: list[float]

    @classmethod
    def measure(
        cls, values: Array, brightness: Array, kept: Mask, clipped: Mask, has_white_noise: bool
    ) -> Self | None:
        """The noise, if there is any. Only entries that are `kept` and not `clipped` show it.

        The weakest component has little texture, and its floor is noise. Another's floor is noise
        only if the first component's is stationary, and either lacks the finest detail, as
        demosaiced noise does, or comes with noisy colours. If not, all get the weakest's noise.
        """
        basis, limits = principal_bands(values), np.quantile(brightness, [0.02, 0.98]).tolist()
        fractions = _window_means(np.mean(kept & ~clipped, axis=0), _GRID)
        usable = fractions > _MIN_NOISY_FRACTION * np.median(fractions)
        usable[:, [0, -1]] = usable[0, :, 0] = usable[:, :, -1] = False  # they reach the padding
        if np.count_nonzero(usable) < _MIN_WINDOWS:
            return None
        design = polyvander(_scaled_brightness(brightness, limits, _GRID)[usable], 2)

        def floor_of(axis: Array) -> _NoiseFloor:
            powers = _ring_powers(mix_bands(axis[None], values))[:, usable]
            return _NoiseFloor.fit(powers / fractions[usable], design)

        floors = parallel_map(floor_of, [*basis.T])
        first, weakest, min_sigma = floors[0], floors[-1], _MIN_SIGMA * np.ptp(values)
        in_colours = len(floors) > 1 and weakest.colouring > _MIN_COLOURING
        in_luminance = first.dispersion < _MAX_DISPERSION and (
            first.colouring > _STEEP_COLOURING or (in_colours and weakest.sigma > min_sigma / 2)
        )
        if not in_luminance:
            floors = [weakest] * len(floors)
        powers = np.array([floor.powers for floor in floors])
        if (in_luminance or in_colours) and floors[0].sigma > min_sigma and is_intact(kept):
            # No window is free of the scene's lowest frequencies, which rise faster than 1 / f.
            frequencies = _rings()[1]
            bound = powers[0, _MIDDLE] * frequencies[_MIDDLE] / frequencies[:_MIDDLE]
            powers[0, :_MIDDLE] = np.minimum(powers[0, :_MIDDLE], bound)
            powers[1:] *= _COLOUR_BIAS
        elif has_white_noise:
            floors, powers[:] = [weakest] * len(floors), weakest.powers[-1]
        else:
            return None
        return cls(basis.tolist(), powers.tolist(), [each.gain.tolist() for each in floors], limits)

    def remove(self, values: Array, brightness: Array) -> Array:
        """Fourier shrinkage as in `tiled`, with each coefficient's energy over its own variance."""
        basis = np.array(self.basis, np.float32)
        components, total = mix_bands(basis.T, values), np.zeros_like(values)
        strength, sizes = _CORRELATED if np.ptp(self.powers) else _WHITE
        shrunk = np.empty_like(values[:1])
        for step, size in enumerate(sizes):
            size = min(size, *(2 * side for side in brightness.shape))
            grid = WindowGrid(size, grid_shift(step, size // 2))
            scaled = _scaled_brightness(brightness, self.limits, grid)
            threshold: Array | float = 1.0
            for index, (powers, gain) in enumerate(zip(self.powers, self.gains, strict=True)):
                coefficients = analyse(components[index : index + 1], grid)
                energy = energies(coefficients)
                spectrum = np.exp(np.interp(_radii(size), _rings()[1], np.log(powers)))
                energy /= np.float32(strength * spectrum[:, :, None, None])
                energy /= np.exp(polyval(scaled, gain), dtype=np.float32)[:, None, None, None, None]
                guided = threshold if index else guided_threshold(energy, 1.0)
                shrink_coefficients(coefficients, energy, threshold, keep_means=True)
                synthesise(coefficients, grid, shrunk)
                total[index] += shrunk[0]
                threshold = guided
        return mix_bands(basis / len(sizes), total)


def is_intact(kept: Mask) -> bool:
    """Whether so few entries were repaired that correlated noise can be believed."""
    return bool(np.count_nonzero(kept) > _MIN_KEPT * kept.size)


class _NoiseFloor(NamedTuple):
    """The least power that one component has everywhere: S as `powers`, and log g as `gain`.

    `dispersion` is the range of the smoother windows' log power about that floor. It is small under
    noise, which is stationary, and large under texture.
    """

    powers: Array
    gain: Array
    dispersion: float

    @property
    def sigma(self) -> float:
        """The standard deviation, without the lowest frequency."""
        return float(np.sqrt(np.average(self.powers, weights=_rings()[0].sum(axis=1))))

    @property
    def colouring(self) -> float:
        """The power at middle frequencies over that at the highest: 1 for white noise."""
        return float(self.powers[_MIDDLE] / self.powers[_HIGHEST].mean())

    @classmethod
    def fit(cls, powers: Array, design: Array) -> Self:
        """Fit S and g in turn to rings x windows of `powers`, given the regressors of log g."""
        spectrum, counts = np.quantile(powers, 2 * _FLOOR_QUANTILE, axis=1), _rings()[0].sum(axis=1)
        for _ in range(2):
            whitened = np.log(np.average(powers / spectrum[:, None], axis=0, weights=counts))
            gain = _quantile_regression(design, whitened, _FLOOR_QUANTILE)
            excess = whitened - design @ gain
            gain[0] -= np.log(np.mean(np.exp(design @ gain)))
            smooth = excess <= np.quantile(excess, 2 * _FLOOR_QUANTILE)
            spectrum = np.mean(powers[:, smooth] / np.exp(design[smooth] @ gain), axis=1)
        return cls(spectrum, gain, float(np.ptp(np.quantile(excess, [0.03, 0.4]))))


def _quantile_regression(design: Array, values: Array, quantile: float) -> Array:
    """By iteratively reweighted least squares, with a ridge on all but the intercept."""
    weights, ridge = np.ones(len(values)), _RIDGE * np.diag(np.arange(design.shape[1]) > 0)
    for _ in range(_IRLS_STEPS):
        weighted = design.T * (weights / weights.sum())
        coefficients: Array = np.linalg.solve(weighted @ design + ridge, weighted @ values)
        residuals = values - design @ coefficients
        weights = np.abs(quantile - (residuals < 0)) / np.maximum(np.abs(residuals), _IRLS_EPSILON)
    return coefficients


def _ring_powers(image: Array) -> Array:
    """The mean energy in each ring (the first axis) of each window."""
    energy, members = energies(analyse(image, _GRID))[0, :, :, 0].sum(axis=1), _rings()[0]
    means = np.float32(members / (2 * members.sum(axis=1, keepdims=True)))
    by_ring = means @ energy.reshape(2, members.shape[1], -1)
    powers: Array = by_ring.swapaxes(0, 1).reshape(-1, 2, *energy.shape[-2:]) + 1e-12
    return powers


def _rings() -> tuple[Array, Array]:
    """Which of a window's frequencies are in each ring, and the ring's mean frequency."""
    radii = _radii(_GRID.size).ravel()
    members = np.minimum(radii * _GRID.size // 1, _RINGS[-1]) == _RINGS[:, None]
    return members, members @ radii / members.sum(axis=1)


def _radii(size: int) -> Array:
    """The radial frequencies of a window's coefficients, in cycles for each pixel."""
    frequencies = (np.arange(size // 2) + 0.5) / size
    return np.asarray(np.hypot(frequencies[:, None], frequencies))


def _scaled_brightness(brightness: Array, limits: list[float], grid: WindowGrid) -> Array:
    return np.asarray(2 * _window_means(np.interp(brightness, limits, [0, 1]), grid) - 1)


def _window_means(image: Array, grid: WindowGrid) -> Array:
    """The tapered mean of each window of an image that lies in [0, 1]."""
    lowest = lowest_frequency(analyse(image[None], grid))[0]
    means: Array = np.sqrt(np.square(lowest).sum(axis=2).mean(axis=1)) / (grid.size / 2)
    return means.clip(max=1)
