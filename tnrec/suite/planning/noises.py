"""Noise at one level, fitted to a sample: to its peak, its bands and its layout."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ... import corruption
from ...axes import Axes
from ...datasets import Sample
from ...support.arrays import Array

_AtLevel: TypeAlias = Callable[[Sample, float, int], Array]


def evenly(corrupt: Callable[..., Array]) -> _AtLevel:
    """Every band gets the level."""

    def apply(sample: Sample, level: float, seed: int) -> Array:
        return corrupt(sample.data, level, data_range=sample.data_range, seed=seed)

    return apply


def by_band(corrupt: Callable[..., Array]) -> _AtLevel:
    """Each band gets its own level, uniform between 0 and the one given."""

    def apply(sample: Sample, largest: float, seed: int) -> Array:
        random, peak = np.random.default_rng(seed), sample.data_range
        levels = random.uniform(0, largest, _band_count(sample))
        return corrupt(sample.data, levels, data_range=peak, seed=random, layout=sample.layout)

    return apply


def dead_lines(sample: Sample, share: float, seed: int) -> Array:
    random = np.random.default_rng(seed)
    bands = _some_bands(sample, share, random)
    return corruption.dead_lines(sample.data, bands, seed=random, layout=sample.layout)


def stripes(sample: Sample, share: float, seed: int) -> Array:
    random, peak = np.random.default_rng(seed), sample.data_range
    bands = _some_bands(sample, share, random)
    return corruption.stripes(
        sample.data, bands, data_range=peak, seed=random, layout=sample.layout
    )


def mixed(sample: Sample, case: str, seed: int) -> Array:
    peak, levels = sample.data_range, sample.noise_by_band
    return corruption.mixed_noise(
        sample.data, case, data_range=peak, seed=seed, by_band=levels, layout=sample.layout
    )


def _some_bands(sample: Sample, share: float, random: np.random.Generator) -> Array:
    count = _band_count(sample)
    return random.permutation(count)[: max(round(share * count), 1)]


def _band_count(sample: Sample) -> int:
    return Axes.of(sample.data.shape, sample.layout).length("band")
