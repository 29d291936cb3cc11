"""A tensor's frontal slices in the transform domain, stored as the shrinkage kernel wants them.

Tensors here are *tube first*: `(n3, ..., m, n)`, contiguous, with `m <= n`. Of two conjugate
slices only one is ever formed.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..axes import Rearrangement
from ..support.arrays import Array
from ..support.threads import each
from .shrinkage import quick_singular_values, shrink
from .tracking import ORDERS, Tracker
from .transform import CACHE_ENTRIES, Transform, tube_transform


def tube_first(shape: tuple[int, ...], tube_axis: int) -> Rearrangement:
    """Put the tube axis first, with any axes after the third, and the slices' longer side last."""
    tube = (tube_axis % 3, *range(3, len(shape)))
    sides = sorted((axis for axis in range(3) if axis not in tube), key=lambda axis: shape[axis])
    return Rearrangement.transposing(shape, (*tube, *sides))


@dataclass(frozen=True)
class _Batch:
    """Neighbouring slices of one kind: their numbers, and the planes that store them."""

    slices: slice
    planes: slice
    paired: bool
    tracker: Tracker = field(default_factory=Tracker)

    def view(self, spectrum: Array) -> Array:
        m, n = spectrum.shape[-2:]
        return spectrum.reshape(-1, m, n)[self.planes].reshape(-1, 2 * m if self.paired else m, n)


class Spectrum:
    """Singular values, and their shrinkage, for tube-first tensors of one shape.

    Arrays of `shape` have a row for each stored slice, and its values from the largest down.
    """

    def __init__(self, shape: tuple[int, ...], transform: Transform = "dft") -> None:
        *lengths, m, n = shape
        self.transform = tube_transform(tuple(lengths), transform)
        tubes, pairs = math.prod(lengths), self.transform.pairs
        real = tubes - 2 * pairs
        # Complex slices come first: they take longest, so threads end closer together.
        self._batches = [
            *_batches(first_slice=1, first_plane=1, count=pairs, entries=m * n, paired=True),
            *_batches(0, 0, 1 if pairs else real, m * n, paired=False),
            *_batches(pairs + 1, 2 * pairs + 1, real - 1 if pairs else 0, m * n, paired=False),
        ]
        self.shape = (real + pairs, m)
        # A complex slice stands for its conjugate too.
        self._shares = np.full(real + pairs, 1.0 if transform == "none" else 1 / tubes)
        self._shares[1 : pairs + 1] *= 2

    def total(self, per_value: Array) -> float:
        """Sum a quantity over all singular values, as the tensor nuclear norm sums them."""
        return float(self._shares @ per_value.sum(axis=1))

    def singular_values(self, tensor: Array) -> Array:
        """One row for each slice, descending."""
        planes = tensor.copy()
        self.transform.apply(planes)
        values = np.empty(self.shape)

        def measure(batch: _Batch) -> None:
            values[batch.slices] = quick_singular_values(batch.view(planes), paired=batch.paired)

        each(measure, self._batches)
        return values

    def shrink(self, tensor: Array, thresholds: Array | float, *, accuracy: float) -> Array:
        """Soft-threshold the singular values of `tensor` in place, and return what is left."""
        self.transform.apply(tensor)
        limits = np.full(self.shape, thresholds, dtype=float)
        values = np.empty(self.shape)

        def shrink_batch(batch: _Batch) -> None:
            values[batch.slices] = shrink(
                batch.view(tensor),
                limits[batch.slices],
                accuracy=accuracy,
                paired=batch.paired,
                tracker=batch.tracker if self.shape[1] in ORDERS else None,
            )

        each(shrink_batch, self._batches)
        self.transform.apply(tensor, inverse=True)
        shrunk: Array = np.maximum(values - limits, 0)
        return shrunk


def _batches(
    first_slice: int, first_plane: int, count: int, entries: int, paired: bool
) -> list[_Batch]:
    planes = 2 if paired else 1
    size = max(1, CACHE_ENTRIES // (planes * entries))
    bounds = [(start, min(start + size, count)) for start in range(0, count, size)]
    return [
        _Batch(
            slice(first_slice + start, first_slice + stop),
            slice(first_plane + planes * start, first_plane + planes * stop),
            paired,
        )
        for start, stop in bounds
    ]
