"""The waves along time that series are made of, and how strong each is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ....algebra import lapack
from ....support.arrays import Array

_LONGEST_LEARNT, _SAMPLES_A_STEP = 320, 2  # steps, and the lines needed for each of them
_CAUTION = 2  # lines for each step, at which their shapes are half believed
_SMOOTHING, _NARROW = 17, 3  # frequencies that share a power, and that a spectral line covers
_LINE = 5  # times the power around it; chance seldom gives more
_LEAST = 1e-8  # of the series' variance, which is 1; float32 could not resolve much less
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
    doubt = (_CAUTION * steps / (_CAUTION * steps + count * seen)) ** 2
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
    return np.sqrt(np.maximum(powers, _LEAST)).astype(np.float32)
