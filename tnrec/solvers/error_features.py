"""What the error of a filled entry may depend on, whatever method filled it.

Arrays are bands x rows x columns, or in a table items x cycles x steps, where a window spans only
steps.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..support.arrays import Array, Mask
from .folds import GapAxes
from .own.filters import box_mean

FLOOR = 0.02  # of the mean error, added to a size before its logarithm is taken

_NEAR, _AROUND, _FAR = _SIDES = 3, 7, 21  # of the windows
_SEASON = 567  # steps
_LARGEST = 1e12  # times the mean error; sums of its square still fit in float32
_GROUP, _SHRINKAGE = 128, 1e-3  # slices that are regressed on each other, and their ridge
_LINEAR = 0.25  # of an item's deviation; larger values are compared by their ratios


class ErrorFeatures:
    """The features of completed `values`, which are NaN where there is no estimate.

    Each slice has one of the `units`, and the mean error is `unit` times that.
    """

    def __init__(
        self, values: Array, observed: Mask, axes: GapAxes, units: Array, unit: float
    ) -> None:
        self._observed, self._axes, self._unit = observed, axes, unit
        self._weights, self._scales = observed.astype(np.float32), unit * units[:, None, None]
        self._densities: dict[int, Array] = {}
        centres = slice_means(values, ~(is_unknown := np.isnan(values)))
        x, self._offsets = (
            np.clip(each / self._scales, -_LARGEST, _LARGEST).astype(np.float32)
            for each in (values - centres, centres)
        )
        x[is_unknown] = 0
        self._interpolated = self._observed_mean(x, *_SIDES)
        np.copyto(x, self._interpolated, where=is_unknown)
        self._x, self.shape = x, x.shape

    def of_size(self) -> Iterator[Array]:
        """Those for a linear model of the logarithm of an error's size. They broadcast to all."""
        x, weights, mean, observed_mean = self._x, self._weights, self._mean, self._observed_mean

        def log(size: Array) -> Array:
            logs: Array = np.abs(size)
            logs += FLOOR
            return np.log(logs, out=logs)

        # How much is observed: in the entry's own slice, at its place, and in the next slices.
        yield from (np.log(self._density(side) + self._entry(side) / 2) for side in _SIDES)
        yield np.log(_across(weights) + 1 / len(weights) / 2)
        beside = np.pad(weights, [(self._axes.stride,) * 2, (0, 0), (0, 0)])
        yield beside[: len(weights)] + beside[-len(weights) :]

        # The units, the value, its distance from the slice's mean, and the spread of the slices.
        yield np.log(self._scales).astype(np.float32)
        yield from map(log, (x + self._offsets, x, mean(_across(abs(x - _across(x))), _NEAR)))

        # Roughness, and the distance from plain interpolation.
        detail = x - mean(x, _NEAR)
        roughness = abs(detail)
        yield from map(log, (mean(roughness, _NEAR), mean(_across(roughness), _AROUND)))
        yield log(observed_mean(roughness, _AROUND, _FAR))
        for smooth in mean(x, _AROUND), self._interpolated:
            yield log(mean(abs(x - smooth), _AROUND))

        # What the other slices do not explain: in the entry's own slice, and in all at its place.
        unexplained = abs(_residuals(x))
        by_slice = log(observed_mean(abs(_residuals(detail))))
        yield by_slice - by_slice.mean()  # their common level depends on where a picture is cropped
        yield log(observed_mean(unexplained, _AROUND))
        yield log(observed_mean(abs(detail - _across(detail)), _NEAR, _FAR, pooled=True))
        yield log(observed_mean(unexplained, _FAR, pooled=True))
        yield from map(log, self.of_bias)

    @cached_property
    def of_bias(self) -> list[Array]:
        """Those with a sign, for the median of an error. In pictures they gain too little."""
        if not self._axes.is_table:
            return []
        x, knee = self._x, _LINEAR / self._unit
        slope = np.gradient(x, axis=2) if x.shape[2] > 1 else 0 * x
        smooth = [self._mean(x, _NEAR), self._mean(x, _AROUND), self._interpolated]
        # How an item usually departs from the others, less how its fill does.
        logs = np.arcsinh((x + self._offsets) / knee)
        own = _residuals(logs - logs.mean(axis=(1, 2), keepdims=True))
        usual = [self._observed_mean(own, side) for side in (_AROUND, _FAR, _SEASON)]
        derivative = np.hypot(x + self._offsets, knee)
        return [slope, *(each - x for each in smooth), *((u - own) * derivative for u in usual)]

    def _mean(self, array: Array, side: int) -> Array:
        is_table = self._axes.is_table
        return ndimage.uniform_filter1d(array, side) if is_table else box_mean(array, side)

    def _entry(self, side: int) -> float:
        """The weight of one entry in a window."""
        return 1 / side if self._axes.is_table else 1 / side**2

    def _density(self, side: int) -> Array:
        if side not in self._densities:
            self._densities[side] = self._mean(self._weights, side)
        return self._densities[side]

    def _observed_mean(self, array: Array, *sides: int, pooled: bool = False) -> Array:
        """Over the observed entries in a window, and if `pooled` in all slices.

        The mean in the next wider window, or in the whole slice, counts as one more entry.
        """
        array, pool = array * self._weights, _across if pooled else np.asarray
        means, array = pool(_means_of_totals(array, self._observed)), pool(array)
        for side in sorted(sides, reverse=True):
            prior = self._entry(side) / (self._weights.shape[0] if pooled else 1)
            totals = self._mean(array, side)
            totals += np.multiply(means, prior, out=means)
            means = np.divide(totals, pool(self._density(side)) + prior, out=totals)
        return means


def slice_means(array: Array, counted: Mask) -> Array:
    """The mean of the `counted` entries in each slice of the first axis; or else in all, or 1."""
    return _means_of_totals(array if counted.all() else np.where(counted, array, 0), counted)


def _means_of_totals(array: Array, counted: Mask) -> Array:
    """The same, for an array that is zero at all other entries."""
    totals = array.sum(axis=(1, 2), keepdims=True)
    counts = np.reshape([np.count_nonzero(each) for each in counted], (-1, 1, 1))
    overall = totals.sum() / counts.sum() if counts.any() else 1
    return np.where(counts, totals / np.maximum(counts, 1), overall).astype(array.dtype)


def _residuals(slices: Array) -> Array:
    """Of the regression of each slice on the others of its group, from their precision matrix."""
    parts = []
    for group in np.array_split(slices.reshape(len(slices), -1), -(-len(slices) // _GROUP)):
        gram = (group @ group.T).astype(float)
        precision = np.linalg.inv(gram + np.diag(_SHRINKAGE * gram.diagonal() + FLOOR))
        parts.append((precision / precision.diagonal()[:, None]).astype(np.float32) @ group)
    return np.concatenate(parts).reshape(slices.shape)


def _across(array: Array) -> Array:
    return np.asarray(array.mean(axis=0, keepdims=True))
