"""The variational posterior of the Bayesian CP model, and its updates."""

import math

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import digamma, gammaln

from ....support.arrays import Array, Mask
from .packed import Packing
from .sums import SliceSums

# Shape and rate of the Gamma priors on the components' precisions and on the noise precision.
_PRIOR = 1e-6
_LOG_HUGE = math.log(1e300)
# Signal power over noise power, up to which single precision moves a PSNR by about 1e-4 dB.
_SINGLE_PRECISION_SNR = 1e3


class Posterior:
    """Gaussian factor rows, and Gamma precisions for the components and the noise.

    Attributes
    ----------
    means, moments
        For each axis, every row's mean a and (packed) second moment B = V + a a^T.
    relevance, noise_precision
        The expected precisions: lambda of each component, and tau.
    """

    def __init__(
        self, data: Array, mask: Mask, means: list[Array], noise_precision: float, smooth: bool
    ) -> None:
        self._smooth, self._rate = smooth, float(mask.mean())
        self.means = [self._smoothed(axis, factor) for axis, factor in enumerate(means)]
        self.packing = Packing(self.rank)
        self.moments = [self.packing.identities(length) for length in data.shape]
        self.relevance: Array = np.ones(self.rank)
        self.noise_precision = noise_precision
        self._data_sums, self._mask_sums = SliceSums(data), SliceSums(mask)
        self._energy = float(np.vdot(data, data))
        self._observed = int(np.count_nonzero(mask))
        self._rows = sum(data.shape)
        self._log_dets = [np.zeros(length) for length in data.shape]
        self._power: Array = np.zeros(self.rank)
        self._error = self._energy

    @property
    def rank(self) -> int:
        """The number of components that are left."""
        return int(self.means[0].shape[1])

    def update(self) -> None:
        """Update each factor in turn, then the precisions."""
        grams = self._mask_sums.sweep(self.moments, self._precision())
        projections = self._data_sums.sweep(self.means, np.dtype(float))
        for axis, (gram, projection) in enumerate(zip(grams, projections, strict=True)):
            # The matrices go from the precision to V to B in place; only the last G is used again.
            matrices = np.multiply(gram, self.noise_precision, out=None if axis == 2 else gram)
            matrices[:, self.packing.diagonal] += self.relevance
            means, self._log_dets[axis] = self.packing.solve_and_invert(
                matrices, self.noise_precision * projection
            )
            self.means[axis] = self._smoothed(axis, means)
            self.packing.add_outer_products(matrices, self.means[axis])
            self.moments[axis] = matrices

        diagonals = np.vstack([moments[:, self.packing.diagonal] for moments in self.moments])
        self._power = diagonals.sum(axis=0, dtype=float)
        self.relevance = (_PRIOR + self._rows / 2) / (_PRIOR + self._power / 2)

        square = np.einsum("ip,ip,p->", gram, self.moments[2], self.packing.multiplicity)
        error = self._energy - 2 * np.vdot(projection, self.means[2]) + square
        self._error = max(float(error), math.ulp(self._energy))
        self.noise_precision = (_PRIOR + self._observed / 2) / (_PRIOR + self._error / 2)

    def lower_bound(self, *, as_original: bool = False) -> float:
        """The lower bound on the log evidence.

        The authors' program caps huge and tiny arguments of logarithms. That is no longer a bound,
        but it decides when they stop, so `as_original` does the same.
        """
        log_dets = np.concatenate(self._log_dets)
        cap = _LOG_HUGE if as_original else math.inf
        log_dets = np.where(log_dets < -cap, math.log(1e-200), np.minimum(log_dets, cap))
        return float(
            _gamma_terms(self._observed, np.array([self._error]), cap)
            - self._observed / 2 * math.log(2 * math.pi)
            + _gamma_terms(self._rows, self._power, cap)
            + (self.rank * self._rows + log_dets.sum()) / 2
        )

    def prune(self) -> None:
        """Drop the components whose means have vanished."""
        weights = np.square(np.vstack(self.means)).sum(axis=0)
        kept = np.flatnonzero(weights > self._rows * math.ulp(math.sqrt(weights.sum())))
        if kept.size == self.rank:
            return
        self.means = [means[:, kept] for means in self.means]
        self.relevance = self.relevance[kept]
        self.packing, positions = self.packing.restrict(kept)
        self.moments = [moments.take(positions, axis=1) for moments in self.moments]

    def mean(self) -> Array:
        """The CP tensor of the means."""
        return _compose(self.means)

    def variance(self) -> Array:
        """The variance of a new measurement of each entry: that of the CP tensor, plus noise."""
        first, second, third = (moments.astype(float) for moments in self.moments)
        spread = _compose([first, second, third * self.packing.multiplicity]) - self.mean() ** 2
        variance: Array = np.maximum(spread, 0) + 1 / self.noise_precision
        return variance

    def _precision(self) -> np.dtype:
        """Single precision, at twice the speed, while the noise is far above its rounding."""
        power = self._energy / self._observed
        is_noisy = self.noise_precision * power < _SINGLE_PRECISION_SNR
        # Smoothing multiplies a factor by about 6 in each iteration, until it would overflow.
        is_in_range = not self._smooth and 1e-6 < power < 1e6
        return np.dtype(np.float32 if is_noisy and is_in_range else np.float64)

    def _smoothed(self, axis: int, factor: Array) -> Array:
        """Add to each row five times a Gaussian average of the others; wider for sparser data."""
        if not self._smooth or axis == 2 or len(factor) == 1:
            return factor
        reach = min(len(factor), math.ceil(math.sqrt(20 / self._rate)))  # further is below 1e-17
        window = np.exp(-2 * self._rate * np.arange(-reach, reach + 1) ** 2)
        window[reach] = 0
        totals = convolve1d(np.ones((len(factor), 1)), window, axis=0, mode="constant")
        smoothed: Array = factor + 5 * convolve1d(factor, window, axis=0, mode="constant") / totals
        return smoothed


def _gamma_terms(count: int, squares: Array, cap: float) -> float:
    """What Gamma precisions add to the bound, each governing `count` values with these squares."""
    shape, rate = _PRIOR + count / 2, _PRIOR + squares / 2
    mean, mean_log = shape / rate, digamma(shape) - np.log(rate)
    likelihood = (count * mean_log - mean * squares) / 2
    prior = _PRIOR * math.log(_PRIOR) - gammaln(_PRIOR) + (_PRIOR - 1) * mean_log - _PRIOR * mean
    entropy = min(gammaln(shape), cap) - (shape - 1) * digamma(shape) - np.log(rate) + shape
    return float(np.sum(likelihood + prior + entropy))


def _compose(factors: list[Array]) -> Array:
    """The CP tensor of three factors, built one slice at a time along its shortest axis."""
    shortest = min(range(3), key=lambda axis: len(factors[axis]))
    left, right = (factors[axis] for axis in range(3) if axis != shortest)
    return np.stack([(left * row) @ right.T for row in factors[shortest]], axis=shortest)
