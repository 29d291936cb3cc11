"""Which lines are stripes, and how strong, from a noisy estimate for each line.

In each band a share of the lines is off by a Gaussian amount, and the others not at all. EM learns
the share and the size, so one model serves for a single stripe and for stripes everywhere.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....support.arrays import Array

SEGMENTS = 8  # parts of a line that must agree, since a feature of the scene seldom spans them all
FINEST = 0.003  # of an image's spread; no line is judged more finely, so faint ones are left alone

_EM_STEPS = 8
_EVIDENCE = 12.0  # the log of the odds by which stripes must explain a band better than none do
_ORDINARY = 2.5  # times the usual scatter between segments that chance explains
_TINY = 1e-20


class Belief(NamedTuple):
    """Bands x lines: each line's expected error, its expected square, and the chance of any."""

    mean: Array
    square: Array
    chance: Array


def weigh(estimates: Array, variances: Array) -> Belief:
    """Combine the lines' `estimates` with what the other lines of their band say is usual."""
    belief = np.zeros((3, *estimates.shape))
    # No share and size can explain a band better than each line's own best size would.
    ratios = np.maximum(estimates**2 / variances, 1)
    possible = (ratios - 1 - np.log(ratios)).sum(axis=1) / 2 > _EVIDENCE
    if possible.any():
        belief[:, possible] = _by_em(estimates[possible], variances[possible])
    return Belief._make(belief)


def _by_em(estimates: Array, variances: Array) -> Belief:
    squares = estimates**2
    share = np.full((len(estimates), 1), 0.3)
    excess = np.maximum(squares - variances, 0)
    size = (excess**2).sum(axis=1, keepdims=True) / (excess.sum(axis=1, keepdims=True) + _TINY)
    for _ in range(_EM_STEPS):
        trust = size / (size + variances)
        log_odds = (trust * squares / variances - np.log1p(size / variances)) / 2
        chance = expit(log_odds + np.log(share / (1 - share)))
        square = chance * trust * (trust * squares + variances)
        share = chance.mean(axis=1, keepdims=True).clip(1e-3, 0.99)
        size = square.mean(axis=1, keepdims=True) / share
    evidence = np.logaddexp(np.log1p(-share), np.log(share) + log_odds).sum(axis=1, keepdims=True)
    striped = evidence > _EVIDENCE
    return Belief(striped * chance * trust * estimates, striped * square, striped * chance)


def variance_from(scatter: Array) -> Array:
    """The variance of each line's estimate, from the variance between its segments' estimates.

    The usual scatter is noise, which averages out. What a line has beyond that is the scene.
    """
    usual = np.median(scatter, axis=1, keepdims=True)
    variance: Array = usual / SEGMENTS + np.maximum(scatter - _ORDINARY * usual, 0) / 2
    return variance
