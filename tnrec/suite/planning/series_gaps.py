"""The gaps of the protocols for sensor series, as masks that are True where observed.

The random ones are those of Chen's repository transdim: an entry is kept where its draw from
`RandomState(seed).rand` exceeds the missing share. So seed 1000 gives the published masks.
"""

import numpy as np

from ...axes import BY_DAY, by_sensor
from ...datasets import Sample
from ...datasets.series import Series
from ...errors import InputError
from ...support.arrays import Array, Mask

PERIODS = {"test": "gaps in the test period", "tuning": "gaps outside the test period"}

_BLACKOUT_STEPS = 6
_SEEDS = range(2**32)


def without_readings(sample: Sample, share: float, seed: int) -> Mask:
    """Single readings are missing, at random."""
    order = _series(sample).draw_order or range(sample.data.ndim)
    draws = _draws(seed, *(sample.data.shape[axis] for axis in order))
    return draws.transpose(np.argsort(order)) > share


def without_days(sample: Sample, share: float, seed: int) -> Mask:
    """Each sensor lacks whole days of its own."""
    day = _day_of_each_step(sample)
    kept = _draws(seed, sample.data.size // len(day), day.max() + 1) > share
    return _like_sample(kept[:, day], sample)


def with_blackouts(sample: Sample, share: float, seed: int) -> Mask:
    """All sensors fail together, for a few steps at a time."""
    sensors, steps = by_sensor(sample.data.shape, _series(sample).layout).shape
    block = np.arange(steps) // _BLACKOUT_STEPS
    kept = _draws(seed, block[-1] + 1) > share
    return _like_sample(np.tile(kept[block], (sensors, 1)), sample)


def as_given(sample: Sample) -> Mask:
    """The gaps that were published with the data."""
    return _published_gaps(sample)[0]


def in_period(sample: Sample, period: str) -> Mask:
    """The entries of one of `PERIODS`."""
    _, tested = _published_gaps(sample)
    return tested if period == "test" else ~tested


def _series(sample: Sample) -> Series:
    if sample.series is None:
        raise InputError(
            f"these gaps are for series, but the data is taken for a {sample.kind} "
            '(for arrays of your own, the experiment file can say layout = "time,item")'
        )
    return sample.series


def _published_gaps(sample: Sample) -> tuple[Mask, Mask]:
    series = _series(sample)
    if series.given is None or series.test_period is None:
        raise InputError(
            "given-gaps needs data that comes with a damaged copy, as aqi36 and bundled-series do"
        )
    return series.given, series.test_period


def _day_of_each_step(sample: Sample) -> Array:
    series = _series(sample)
    if series.layout == BY_DAY:
        _, days, steps_a_day = sample.data.shape
        return np.arange(days).repeat(steps_a_day)
    if series.dates is None:
        raise InputError(
            "missing-days needs a table with dates, or sensors x days x times of day "
            'with layout = "item,item,time"'
        )
    return np.unique(series.dates.astype("datetime64[D]"), return_inverse=True)[1]


def _draws(seed: int, *shape: int) -> Array:
    if seed not in _SEEDS:
        raise InputError(f"the seed of gaps in a series must be from 0 to {_SEEDS[-1]}, not {seed}")
    return np.random.RandomState(seed).random_sample(shape)


def _like_sample(rows: Mask, sample: Sample) -> Mask:
    """Give a mask of sensors x time steps the sample's axes."""
    return np.ascontiguousarray(by_sensor(sample.data.shape, _series(sample).layout).undo(rows))
