"""A first fill of series. EM would take many rounds to find what this sees at once."""

import numpy as np

from ....support.arrays import Array, Mask
from ...problem import Problem
from ..plain import linear
from .form import in_time_order

_POWER_STEPS = 8
_DOUBT = 0.1  # made-up items, which say that the crowd is at its mean
_ROUGHER = 1.5  # times an item's roughness, which following the crowd may leave


def first_guess(scores: Array, mask: Mask) -> tuple[Array, Array]:
    """Fill steps x cycles x items, and say how rough each item is.

    A gap gets the item's usual cycle, its share in what the others do, and a straight line through
    what is left.
    """
    guess = np.zeros(scores.shape)
    if scores.shape[1] > 1:
        counts = mask.sum(axis=1, keepdims=True)
        sums = (scores * mask).sum(axis=1, keepdims=True)
        guess += _lines(sums / np.maximum(counts, 1), counts > 0)
    crowd = _crowd((scores - guess) * mask, mask)
    alone, along = _roughness(scores - guess, mask), _roughness(scores - guess - crowd, mask)
    guess += crowd * (along <= _ROUGHER * alone)
    guess += _lines(scores - guess, mask)
    roughness = np.minimum(alone, along)
    return np.where(mask, scores, guess).astype(np.float32), roughness.astype(np.float32)


def _lines(values: Array, mask: Mask) -> Array:
    """The values, with straight lines through their gaps along the steps."""
    return linear(Problem(values * mask, mask), axis=0).estimate if mask.any() else 0 * values


def _crowd(values: Array, mask: Mask) -> Array:
    """What the other items say of each, by their first principal component."""
    table = values.reshape(-1, values.shape[2])
    loadings = np.ones(table.shape[1])
    for _ in range(_POWER_STEPS):
        loadings = table.T @ (table @ loadings)
        loadings /= np.sqrt(np.mean(loadings**2)) + 1e-30
    signal = _lines(*_component_from_others(values, mask, loadings))
    slopes = (signal * values).sum(axis=(0, 1)) / ((signal**2 * mask).sum(axis=(0, 1)) + 1e-30)
    return np.asarray(slopes * signal)


def _component_from_others(values: Array, mask: Mask, loadings: Array) -> tuple[Array, Mask]:
    """For each item, the component's value as the other items show it, and where enough do."""

    def over_others(terms: Array) -> Array:
        return np.asarray(terms.sum(axis=2, keepdims=True) - terms)

    weights = over_others(mask * loadings**2)
    return over_others(values * loadings) / (weights + _DOUBT), weights > _DOUBT


def _roughness(values: Array, mask: Mask) -> Array:
    """How far each item's readings usually are from the mean of the last one and the next."""
    items = zip(in_time_order(values).T, in_time_order(mask).T, strict=True)
    bends = (np.abs(np.diff(item[seen], 2)) / 2 for item, seen in items)
    return np.array([each.mean() if len(each) else 1.0 for each in bends])
