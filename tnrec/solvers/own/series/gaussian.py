"""A Gaussian distribution of series, and what it says of the entries that are missing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ....algebra import lapack
from ....support.arrays import Array

Operator: TypeAlias = Callable[[Array], Array]

_MOST_RANK = 128  # beyond it the work would grow faster than the data
_MOST_SAMPLES = 384  # for a longer axis than that
_CAUTION = 0.7  # times the middle eigenvalue is added to all, with as many samples as members
_DOUBT = 1  # made-up samples, which say that all members vary alike
_LEAST = 1e-5  # of a variance; float32 could not resolve much less


@dataclass(frozen=True)
class Factor:
    """The covariance S R S, with S = diag(`scales`).

    The correlation R has these eigen-`vectors` and `values`, and the eigenvalue `rest` elsewhere.
    """

    scales: Array
    vectors: Array
    values: Array
    rest: float

    @classmethod
    def learn(cls, samples: Array, seen: float) -> Self:
        """From samples x members, of which a share was `seen` and the rest drawn.

        The less was seen, the less the correlations count.
        """
        count, size = samples.shape
        logs = np.log(np.mean(np.square(samples), axis=0, dtype=float) + _LEAST)
        scales = np.exp((count * logs + _DOUBT * logs.mean()) / (count + _DOUBT) / 2)
        if size > _MOST_RANK:
            samples = samples[:: -(-count // _MOST_SAMPLES)]
        values, vectors = _principal_axes(samples / scales)
        aspect = size / len(samples)
        added = _CAUTION * np.median(values) * min(aspect, 1 / aspect) / seen**0.5 + _LEAST
        rank = min(len(values), _MOST_RANK)
        rest = values[rank:].sum() / max(size - rank, 1)
        leading = np.copy(vectors[:, :rank])  # a view would keep them all in memory
        return cls(scales, leading, values[:rank] + added, float(rest + added))

    def power(self, exponent: float, axis: int, before: float = 0, after: float = 0) -> Operator:
        """Applies S^after R^exponent S^before along the last axis (-1) or the one before (-2)."""
        first, last, rest = self.scales**before, self.scales**after, self.rest**exponent
        left = last[:, None] * self.vectors * (self.values**exponent - rest)
        right, diagonal = self.vectors.T * first, rest * first * last
        if len(diagonal) <= _MOST_RANK:
            return _product(left @ right + np.diag(diagonal), axis)
        inwards, outwards = _product(right, axis), _product(left, axis)
        diagonal = np.expand_dims(diagonal, () if axis == -1 else 1).astype(np.float32)
        return lambda x: outwards(inwards(x)) + diagonal * x

    def precisions(self) -> Array:
        """The diagonal of the inverse."""
        correlated = self.vectors**2 @ (1 / self.values - 1 / self.rest) + 1 / self.rest
        return np.asarray(correlated / self.scales**2, np.float32)


def _principal_axes(samples: Array) -> tuple[Array, Array]:
    """The second moment's eigenvalues that need not be zero, largest first, and their vectors."""
    count, size = samples.shape
    wide = count < size
    values, vectors = lapack.eigh((samples @ samples.T if wide else samples.T @ samples) / count)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    if wide:
        vectors = samples.T @ vectors / np.sqrt(count * (values + _LEAST**2))
    return values, vectors


def _product(matrix: Array, axis: int) -> Operator:
    matrix = matrix.astype(np.float32)
    if matrix.size == 1:
        return lambda x: matrix[0] * x
    if axis == -2:
        return lambda x: matrix @ x
    return lambda x: (x.reshape(-1, x.shape[-1]) @ matrix.T).reshape(*x.shape[:-1], -1)


_LONGEST_LEARNT, _SAMPLES_A_STEP = 320, 2  # steps, and the lines needed for each of them
_WAVES_CAUTION = 2  # lines for each step, at which their shapes are half believed
_SMOOTHING, _NARROW = 17, 3  # frequencies that share a power, and that a spectral line covers
_LINE = 5  # times the power around it; chance seldom gives more
_WAVES_LEAST = 1e-8  # of the series' variance, which is 1; float32 could not resolve much less
_NARROWEST, _SAMPLES_A_MEMBER = 16, 6  # frequencies in the first band, and samples for its factors
_SLOW = 0.05  # the most that the first band takes: slow waves are shared far more than quick ones
_WIDENING, _LEARNT_WIDENING = 1.5, 2  # from each band to the next


@dataclass(frozen=True)
class Waves:
    """An orthonormal `basis` along the first axis, and the `strengths` of its members.

    Where there are many short lines, such as days, their own principal shapes are the basis.
    Otherwise it is `None`, for cosines.
    """

    basis: Array | None
    strengths: Array

    @classmethod
    def learn(cls, series: Array, seen: float, alike: bool) -> Self:
        """From steps x cycles x items, of which a share was `seen` and the rest drawn.

        Items that are not `alike` each get their own strengths.
        """
        if alike and can_learn_basis(series.shape):
            powers, basis = lapack.eigh(_covariance(series.reshape(len(series), -1), seen))
            return cls(basis[:, ::-1].astype(np.float32), _root(powers[::-1, None, None]))
        return cls(None, _root(_smoothed(_cosine_powers(series, alike))))

    def analyse(self, series: Array) -> Array:
        """The coefficient of each wave."""
        if self.basis is None:
            return np.asarray(scipy.fft.dct(series, axis=0, norm="ortho"))
        return np.tensordot(self.basis.T, series, 1)

    def compose(self, coefficients: Array) -> Array:
        """Undo `analyse`, perhaps in place."""
        if self.basis is None:
            return np.asarray(scipy.fft.idct(coefficients, axis=0, norm="ortho", overwrite_x=True))
        return np.tensordot(self.basis, coefficients, 1)

    def bands(self, members: int, lines: int) -> list[slice]:
        """Runs of waves, ever wider. The first has samples enough for so many `members`."""
        count = len(self.strengths)
        width = max(_NARROWEST, min(_SAMPLES_A_MEMBER * members**2 / lines, _SLOW * count))
        width, growth = (width, _WIDENING) if self.basis is None else (1, _LEARNT_WIDENING)
        edges = [0]
        while edges[-1] + 1.5 * width < count:
            edges.append(int(edges[-1] + width))
            width *= growth
        return [slice(*ends) for ends in zip(edges, [*edges[1:], count], strict=True)]


def can_learn_basis(shape: tuple[int, ...]) -> bool:
    """Whether steps x cycles x items has lines short and many enough to learn the basis from."""
    return shape[0] <= min(_LONGEST_LEARNT, shape[1] * shape[2] / _SAMPLES_A_STEP)


def _covariance(lines: Array, seen: float) -> Array:
    """That of the steps. The less was seen, the nearer it stays to one of independent cosines."""
    steps, count = lines.shape
    own = lines.astype(float) @ lines.T / count
    cosines = scipy.fft.dct(np.eye(steps), axis=0, norm="ortho")
    steady = cosines.T * np.sum(cosines @ own * cosines, axis=1) @ cosines
    doubt = (_WAVES_CAUTION * steps / (_WAVES_CAUTION * steps + count * seen)) ** 2
    return np.asarray((1 - doubt) * own + doubt * steady)


def _cosine_powers(series: Array, alike: bool) -> Array:
    """The mean square of each cosine's coefficient, in each item unless they are `alike`."""
    squares = np.square(scipy.fft.dct(series, axis=0, norm="ortho"), dtype=float)
    return (_root(squares.mean(axis=(1, 2) if alike else 1, keepdims=True)) ** 2).astype(float)


def _smoothed(powers: Array) -> Array:
    """A smooth spectrum, except for the lines that stand out of it."""
    narrow = _mean(powers, _NARROW)
    around = np.exp(_mean(np.log(narrow), 2 * _SMOOTHING + 1))
    lines = narrow > _LINE * around
    rest = np.where(lines, around, powers)
    return np.where(lines, narrow, np.exp(_mean(np.log(_mean(rest, _SMOOTHING)), _SMOOTHING)))


def _mean(values: Array, width: int) -> Array:
    """A running mean, which rounding cannot take under the least value."""
    return np.asarray(np.maximum(uniform_filter1d(values, width, axis=0), values.min(axis=0)))


def _root(powers: Array) -> Array:
    return np.sqrt(np.maximum(powers, _WAVES_LEAST)).astype(np.float32)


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
