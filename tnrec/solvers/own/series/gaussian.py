"""A Gaussian distribution of series, and what it says of the entries that are missing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....support.arrays import Array
from .factor import Factor, Operator
from .waves import Waves

_ITEMS, _CYCLES = -1, -2
_OVERLAP = 1.0  # of a band's width, by which its samples reach into each neighbour
_PINNED = 0.01  # of the mean precision: how firmly the data around a gap holds the slow waves
_SETTLED = 1e-4  # the squared error left at a gap, over its variance


@dataclass(frozen=True)
class Gaussian:
    """Series of steps x cycles x items, as independent waves along the steps.

    Each of the `bands` of waves has one covariance between the cycles, and one between the items.
    With none, the lines are independent.
    """

    waves: Waves
    bands: list[tuple[slice, Factor, Factor]]

    @classmethod
    def learn(cls, series: Array, seen: float, together: bool) -> Self:
        """From series of which a share was `seen`. Unless `together`, each item stands alone."""
        waves = Waves.learn(series, seen, alike=together)
        if not together:
            return cls(waves, [])
        _, cycles, items = series.shape
        coefficients, bands = waves.analyse(series) / waves.strengths, []
        for band in waves.bands(max(cycles, items), cycles * items):
            reach = int(_OVERLAP * (band.stop - band.start))
            samples = coefficients[max(band.start - reach, 0) : band.stop + reach]
            bands.append((band, *_factors(samples, seen)))
        return cls(waves, bands)

    def operator(self, exponent: float, before: float, after: float) -> Operator:
        """Applies S^after R^exponent S^before, for the covariance S R S: see `Factor`."""
        gains = self.waves.strengths ** np.float32(before + after)
        parts = [
            (
                band,
                cycles.power(exponent, _CYCLES, before, after),
                items.power(exponent, _ITEMS, before, after),
            )
            for band, cycles, items in self.bands
        ]

        def apply(series: Array) -> Array:
            coefficients = self.waves.analyse(series)
            for band, across_cycles, across_items in parts:
                coefficients[band] = across_cycles(across_items(coefficients[band]))
            coefficients *= gains
            return self.waves.compose(coefficients)

        return apply

    def whitening(self, *, transposed: bool = False) -> Operator:
        """Turns such series into white noise."""
        return self.operator(-0.5, 0, -1) if transposed else self.operator(-0.5, -1, 0)

    def curvature(self, trust: Array | None) -> Operator:
        """W^T W, where W whitens and then multiplies by any `trust`."""
        if trust is None:
            return self.operator(-1, -1, -1)
        whiten, transposed = self.whitening(), self.whitening(transposed=True)
        return lambda series: transposed(trust**2 * whiten(series))

    def precisions(self, shape: tuple[int, ...]) -> Array:
        """The inverse of each coefficient's variance, given all the others."""
        of_waves = np.broadcast_to(self.waves.strengths**-2, shape).copy()
        for band, cycles, items in self.bands:
            of_waves[band] *= np.outer(cycles.precisions(), items.precisions())
        return of_waves

    def preconditioner(self, shape: tuple[int, ...]) -> Operator:
        """A quick guess at the covariance of the gaps, given the data."""
        waves, precisions = self.waves, self.precisions(shape)
        if waves.basis is None:  # a gap in a long series has the other items beside it
            precisions += np.float32(_PINNED) * precisions.mean(axis=0)
            return lambda series: waves.compose(waves.analyse(series) / precisions)
        # Each entry's own variance suits single gaps, and the whole covariance suits lost days.
        # Their geometric mean serves both.
        balance = np.tensordot(waves.basis**2, precisions, 1) ** np.float32(-0.25)
        root = self.operator(0.5, 0.5, 0.5)
        return lambda series: balance * root(balance * series)


class Conditional:
    """The `gaps` (1 there, else 0) given the rest, under a density of exp(-|W x|^2 / 2).

    W whitens, and then multiplies by `trust`: under 1 where the series is wilder than usual.
    """

    def __init__(self, model: Gaussian, gaps: Array, trust: Array | None) -> None:
        self._model, self._gaps, self._trust = model, gaps, trust
        self._curvature = model.curvature(trust)
        self._preconditioner = model.preconditioner(gaps.shape)

    def mean(self, start: Array, steps: int) -> Array:
        """Move the gaps of `start` towards their expected values."""
        return self._descend(start, 0, steps)

    def draw(self, start: Array, steps: int, random: np.random.Generator) -> Array:
        """Move them towards a random draw, which is the minimum of |W x - white noise|."""
        return self._descend(start, self._random_pull(random), steps)

    def _random_pull(self, random: np.random.Generator) -> Array:
        """W^T times white noise."""
        noise = random.standard_normal(self._gaps.shape, np.float32)
        if self._trust is not None:
            noise *= self._trust
        return self._model.whitening(transposed=True)(noise)

    def _descend(self, start: Array, pull: Array | float, steps: int) -> Array:
        """Conjugate gradients on the gaps."""
        x, residual = start.copy(), (pull - self._curvature(start)) * self._gaps
        direction, last, enough = np.zeros_like(x), np.inf, _SETTLED * float(self._gaps.sum())
        for _ in range(steps):
            guess = self._preconditioner(residual) * self._gaps
            size = float(np.vdot(residual, guess))
            if size <= enough:
                break
            direction *= size / last
            direction += guess
            change, last = self._curvature(direction) * self._gaps, size
            if (bend := float(np.vdot(direction, change))) <= 0:  # only by rounding
                break
            x += size / bend * direction
            residual -= size / bend * change
        return x


def _factors(samples: Array, seen: float) -> tuple[Factor, Factor]:
    """The covariances of the cycles and of the items, each learnt with the other taken out."""
    _, cycles, items = samples.shape

    def of_cycles(across_items: Factor) -> Factor:
        white = across_items.power(-0.5, _ITEMS, -1)(samples)
        return Factor.learn(white.swapaxes(1, 2).reshape(-1, cycles), seen)

    across_items = Factor.learn(samples.reshape(-1, items), seen)
    across_cycles = of_cycles(across_items)
    if cycles > 1:
        white = across_cycles.power(-0.5, _CYCLES, -1)(samples)
        across_items = Factor.learn(white.reshape(-1, items), seen)
        across_cycles = of_cycles(across_items)
    return across_cycles, across_items
