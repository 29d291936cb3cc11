"""The size of the data, which sets ADMM's first step, its floors and its precision."""

import math
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, Mask

# Both are shares of the data's magnitude.
_LEAST_SPREAD = 1e-9
_FINEST_IN_SINGLE_PRECISION = 5e-5


@dataclass(frozen=True)
class Scale:
    """The size of the data: the norm of its observed part, as it is and about its mean."""

    magnitude: float
    spread: float
    typical_singular_value: float

    @classmethod
    def of(cls, data: Array, mask: Mask, rank: float) -> "Scale":
        """Measure data whose energy can spread over `rank` singular values."""
        observed = data[mask]
        magnitude = norm(observed)
        observed -= observed.mean()
        spread = max(norm(observed), _LEAST_SPREAD * magnitude) or 1.0
        return cls(magnitude, spread, spread * math.sqrt(mask.size / observed.size / rank))

    def precision(self, tol: float) -> type[np.floating]:
        """Single precision, unless its rounding errors would come near the tolerance."""
        is_coarse = tol * self.spread >= _FINEST_IN_SINGLE_PRECISION * self.magnitude
        return np.float32 if is_coarse else np.float64


def norm(array: Array) -> float:
    """The Frobenius norm."""
    return math.sqrt(np.vdot(array, array))
