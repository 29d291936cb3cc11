"""The penalties of the paper: l1, SCAD and MCP, each with its value and its derivative.

All are even, and concave in ``|t|``. Each starts with slope `lam`; SCAD and MCP level off at
``|t| = gamma * lam``, so they do not bias large values as l1 does.

Examples
--------
>>> MCP(gamma=2).value([0.0, 1.0, 5.0])
array([0.  , 0.75, 1.  ])
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .support.arrays import Array, real_array

__all__ = ["L1", "MCP", "SCAD", "Penalty"]


@dataclass(frozen=True, kw_only=True)
class Penalty(ABC):
    """A penalty with weight `lam`, applied entry by entry."""

    lam: float = 1.0

    def __post_init__(self) -> None:
        self._require_above("lam", 0)

    @abstractmethod
    def value(self, t: ArrayLike) -> Array:
        """The penalty of each entry of `t`."""

    @abstractmethod
    def derivative(self, t: ArrayLike) -> Array:
        """The slope with respect to ``|t|``, which is `lam` at zero and never negative."""

    def _require_above(self, name: str, bound: float) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and bound < float(value) < math.inf):
            raise InputError(
                f"{name} must be a finite number above {bound} for {type(self).__name__}, "
                f"not {value!r}"
            )


@dataclass(frozen=True, kw_only=True)
class L1(Penalty):
    """``lam * |t|``: the convex penalty, and the limit of the others as gamma grows."""

    def value(self, t: ArrayLike) -> Array:
        return self.lam * _magnitude(t)

    def derivative(self, t: ArrayLike) -> Array:
        return np.full_like(_magnitude(t), self.lam)


@dataclass(frozen=True, kw_only=True)
class MCP(Penalty):
    """The minimax concave penalty (Zhang 2010), for ``gamma > 1``.

    ``lam |t| - t^2 / (2 gamma)`` up to ``|t| = gamma lam``, and constant from there.
    """

    gamma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_above("gamma", 1)

    def value(self, t: ArrayLike) -> Array:
        capped: Array = np.minimum(_magnitude(t), self.gamma * self.lam)
        return capped * (self.lam - capped / (2 * self.gamma))

    def derivative(self, t: ArrayLike) -> Array:
        slope: Array = np.maximum(self.lam - _magnitude(t) / self.gamma, 0)
        return slope


@dataclass(frozen=True, kw_only=True)
class SCAD(Penalty):
    """The smoothly clipped absolute deviation (Fan and Li 2001), for ``gamma > 2``.

    ``lam |t|`` up to ``|t| = lam``, then a parabola up to ``gamma lam``, and constant from there.
    """

    gamma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_above("gamma", 2)

    def value(self, t: ArrayLike) -> Array:
        capped: Array = np.minimum(_magnitude(t), self.gamma * self.lam)
        bend: Array = np.maximum(capped - self.lam, 0)
        value: Array = self.lam * capped - bend**2 / (2 * (self.gamma - 1))
        return value

    def derivative(self, t: ArrayLike) -> Array:
        slope = (self.gamma * self.lam - _magnitude(t)) / (self.gamma - 1)
        return np.clip(slope, 0, self.lam)


def _magnitude(t: ArrayLike) -> Array:
    values = real_array(t, "a penalty's argument")
    magnitude: Array = np.abs(values if values.dtype.kind == "f" else values.astype(float))
    return magnitude
