"""Seeded damage for experiments: sampling masks and sparse noise.

Entries are drawn one by one, not pixel by pixel, and their number is exact: the given share of
all entries, rounded. The input is never modified.
"""

import math
from collections.abc import Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .support.arrays import Array, Mask, real_array
from .support.ranges import check_data_range, check_share

__all__ = ["NOISES", "random_valued", "salt_and_pepper", "sampling_mask", "uniform_noise"]

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator


class Noise(Protocol):
    """The signature that every kind of noise has."""

    def __call__(self, data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array: ...


def sampling_mask(
    shape: Sequence[int], rate: float, *, seed: Seed, whole_pixels: bool = False
) -> Mask:
    """Choose which entries are observed.

    Parameters
    ----------
    shape
        The data's shape.
    rate
        The share that is **observed**: above 0, and at most 1.
    seed
        Anything that `numpy.random.default_rng` takes.
    whole_pixels
        Observe all bands of a pixel or none.

    Returns
    -------
    numpy.ndarray
        Boolean, True where observed.

    Examples
    --------
    >>> int(sampling_mask((10, 10, 3), 0.2, seed=0).sum())
    60
    """
    check_share(rate, "the rate is the share that is observed", verb="give")
    shape = tuple(shape)
    drawn = shape[:2] + (1,) * (len(shape) - 2) if whole_pixels else shape
    mask = _choose(drawn, rate, _generator(seed))
    if not mask.any():
        raise InputError(f"a rate of {rate:g} observes none of {mask.size} entries; raise it")
    return np.broadcast_to(mask, shape).copy()


def salt_and_pepper(data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array:
    """Set a share `pn` of the entries to 0 or `data_range`, with equal probability.

    This is the paper's noise for photos. The result is float64.

    Examples
    --------
    >>> noisy = salt_and_pepper(np.full((10, 10), 100), 0.3, data_range=255, seed=0)
    >>> np.unique(noisy).tolist()
    [0.0, 100.0, 255.0]
    """
    noisy, hit, random = _prepare(data, pn, seed)
    noisy[hit] = check_data_range(data_range) * random.integers(0, 2, noisy.shape)[hit]
    return noisy


def uniform_noise(data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array:
    """Add a value uniform on [0, 0.1 `data_range`) to a share `pn` of the entries.

    This is the paper's noise for cubes. The result is float64, and is not clipped.

    Examples
    --------
    >>> noisy = uniform_noise(np.zeros((10, 10)), 0.3, data_range=1, seed=0)
    >>> int(np.count_nonzero(noisy)), bool(noisy.max() < 0.1)
    (30, True)
    """
    noisy, hit, random = _prepare(data, pn, seed)
    noisy[hit] += 0.1 * check_data_range(data_range) * random.random(np.count_nonzero(hit))
    return noisy


def random_valued(data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array:
    """Replace a share `pn` of the entries with values uniform on [0, `data_range`).

    The result is float64.

    Examples
    --------
    >>> int(np.count_nonzero(random_valued(np.zeros((10, 10)), 0.3, data_range=255, seed=0)))
    30
    """
    noisy, hit, random = _prepare(data, pn, seed)
    noisy[hit] = check_data_range(data_range) * random.random(np.count_nonzero(hit))
    return noisy


NOISES: dict[str, Noise] = {
    "salt-pepper": salt_and_pepper,
    "uniform": uniform_noise,
    "random-valued": random_valued,
}


def _prepare(data: ArrayLike, pn: float, seed: Seed) -> tuple[Array, Mask, np.random.Generator]:
    check_share(pn, "pn is the share that is corrupted", verb="give")
    copy = real_array(data, "the data").astype(np.float64)
    random = _generator(seed)
    return copy, _choose(copy.shape, pn, random), random


def _choose(shape: tuple[int, ...], share: float, random: np.random.Generator) -> Mask:
    size = math.prod(shape)
    chosen = np.zeros(size, dtype=bool)
    chosen[random.permutation(size)[: round(share * size)]] = True
    return chosen.reshape(shape)


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}") from error
