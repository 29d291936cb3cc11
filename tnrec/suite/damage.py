"""The kinds of damage that an experiment applies to a sample, and the seeds that repeat them.

`DAMAGES`, at the end, lists every kind by its name in experiment files.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from typing import Any, TypeAlias

import numpy as np

from .. import corruption
from ..axes import BY_DAY, Axes, by_sensor
from ..datasets import Sample
from ..datasets.dataset import SeriesInfo
from ..errors import InputError
from ..solvers.registry import Task
from ..support.arrays import Array, Mask
from ..support.limits import SHAPES
from ..support.ranges import check_share
from .toml_reader import check_choice

Level: TypeAlias = float | str
Damaged: TypeAlias = tuple[Array, Mask | None]


_AtLevel: TypeAlias = Callable[[Sample, float, int], Array]


_PERIODS = {"test": "gaps in the test period", "tuning": "gaps outside the test period"}

_BLACKOUT_STEPS = 6
_SEEDS = range(2**32)


@dataclass(frozen=True)
class LevelScale:
    """What a level of damage measures. `name` heads its CSV column, and `check` validates it."""

    name: str
    type: type
    check: Callable[[Any], object]


@dataclass(frozen=True)
class DamageKind:
    """A kind of damage, at any level.

    Attributes
    ----------
    describe
        Gives the label for a level.
    apply
        Called as `apply(sample, level, seed)`.
    uses_experiment_seed
        Whether all samples and levels share the experiment's seed, as a published protocol needs.
    scored
        Given a sample and a level, the entries whose gaps are scored. By default all are.
    is_random
        Whether another seed gives other damage.
    """

    task: Task
    scale: LevelScale
    describe: Callable[[Any], str]
    apply: Callable[[Sample, Any, int], Damaged]
    uses_experiment_seed: bool = False
    scored: Callable[[Sample, Any], Mask] | None = None
    is_random: bool = True


@dataclass(frozen=True)
class Condition:
    """One of `DAMAGES`, at a level on its scale. Noise may come with `gaps`."""

    damage: str
    level: Level
    gaps: "Condition | None" = None

    def __post_init__(self) -> None:
        self.scale.check(self.level)

    @property
    def task(self) -> Task:
        return DAMAGES[self.damage].task

    @property
    def scale(self) -> LevelScale:
        return DAMAGES[self.damage].scale

    @property
    def level_name(self) -> str:
        return self.scale.name

    @property
    def hashed_level(self) -> Level:
        """The level as it enters seeds and keys, where 1 and 1.0 must be the same."""
        return self.level if isinstance(self.level, str) else float(self.level)

    @property
    def is_random(self) -> bool:
        return DAMAGES[self.damage].is_random

    def __str__(self) -> str:
        text = DAMAGES[self.damage].describe(self.level)
        return f"{text}, {self.gaps}" if self.gaps else text

    def seed_for(self, sample: str, seed: int, repeat: int = 0) -> int:
        """The seed of one draw of a sample's damage, which depends on nothing else in the run."""
        if DAMAGES[self.damage].uses_experiment_seed:
            return stable_hash(f"{seed}#{repeat}") % len(_SEEDS) if repeat else seed
        return stable_hash(f"{seed}:{sample}:{self.hashed_level!r}" + f"#{repeat}" * (repeat > 0))

    def apply(self, sample: Sample, seed: int) -> Damaged:
        """The damaged data, zero where it is missing, and the mask if there is one."""
        if self.task == "rpca" and np.isnan(sample.data).any():
            raise InputError("noise is added only to complete data, but this series has gaps")
        data, mask = DAMAGES[self.damage].apply(sample, self.level, seed)
        if self.gaps is None:
            return data, mask
        # With the noise's own seed, the gaps would fall on the very entries that it chose.
        return self.gaps.apply(replace(sample, data=data), stable_hash(f"{seed}") % len(_SEEDS))

    def unscored(self, sample: Sample, seed: int) -> Mask | None:
        """The entries that a score of the gaps omits: those observed or outside its period."""
        if self.task == "rpca":
            return None
        (_, observed), scored = self.apply(sample, seed), DAMAGES[self.damage].scored
        if observed is None or scored is None:
            return observed
        return observed | ~scored(sample, self.level)


def shuffled(names: Iterable[str], seed: int) -> list[str]:
    """A random order that is stable under added names and across NumPy's versions."""
    return sorted(names, key=lambda name: stable_hash(f"{seed}:{name}"))


def stable_hash(text: str) -> int:
    return int.from_bytes(sha256(text.encode(errors="surrogateescape")).digest()[:6])


# Scales


def _check_count(count: int) -> None:
    if count < 1:
        raise InputError(f"the number of holes, scratches or lines must be 1 or more, not {count}")
    SHAPES.check(count)


RATE = LevelScale(
    "rate", float, partial(check_share, meaning="rate is the share that is observed", ends=(1,))
)
PN = LevelScale("pn", float, partial(check_share, meaning="pn is the share that is corrupted"))
_COUNT = LevelScale("count", int, _check_count)
_PATTERN = LevelScale("pattern", str, partial(corruption.bayer_mask, (2, 2, 3)))
_DEVIATION = LevelScale(
    "deviation", float, partial(check_share, meaning="the deviation is a share of the peak")
)
_BANDS = LevelScale(
    "bands",
    float,
    partial(check_share, meaning="the level is the share of bands with lines", ends=(1,)),
)
_CASE = LevelScale(
    "case", str, partial(corruption.mixed_noise, np.zeros((2, 2)), data_range=1, seed=0)
)
MISSING = LevelScale(
    "share", float, partial(check_share, meaning="the level is the share that is missing", ends=())
)
PERIOD = LevelScale("period", str, partial(check_choice, known=_PERIODS, what="period"))
OBJECTS = LevelScale("objects", str, partial(check_choice, known=["marked"], what="foreground"))


# Gaps in series, as masks that are True where observed. The random ones are those of Chen's
# repository transdim: an entry is kept where its draw from `RandomState(seed).rand` exceeds the
# missing share, so seed 1000 gives the published masks.


def _missing_readings(sample: Sample, share: float, seed: int) -> Mask:
    """Single readings are missing at random."""
    order = _series(sample).draw_order or range(sample.data.ndim)
    draws = _draws(seed, *(sample.data.shape[axis] for axis in order))
    return draws.transpose(np.argsort(order)) > share


def _missing_days(sample: Sample, share: float, seed: int) -> Mask:
    """Whole days are missing, independently for each sensor."""
    day = _day_of_each_step(sample)
    kept = _draws(seed, sample.data.size // len(day), day.max() + 1) > share
    return _like_sample(kept[:, day], sample)


def _blackouts(sample: Sample, share: float, seed: int) -> Mask:
    """All sensors fail together, for a few steps at a time."""
    sensors, steps = by_sensor(sample.data.shape, _series(sample).layout).shape
    block = np.arange(steps) // _BLACKOUT_STEPS
    kept = _draws(seed, block[-1] + 1) > share
    return _like_sample(np.tile(kept[block], (sensors, 1)), sample)


def _given_mask(sample: Sample) -> Mask:
    """The gaps that were published with the data."""
    return _published_gaps(sample)[0]


def _period_mask(sample: Sample, period: str) -> Mask:
    """The entries in one of `_PERIODS`."""
    _, tested = _published_gaps(sample)
    return tested if period == "test" else ~tested


def _series(sample: Sample) -> SeriesInfo:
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
    """Rearrange a mask of sensors x time steps to the sample's shape."""
    return np.ascontiguousarray(by_sensor(sample.data.shape, _series(sample).layout).undo(rows))


# Noise, scaled to a sample's data range and placed by its layout


def _in_all_bands(corrupt: Callable[..., Array]) -> _AtLevel:
    """Noise with the same level in every band."""

    def apply(sample: Sample, level: float, seed: int) -> Array:
        return corrupt(sample.data, level, data_range=sample.data_range, seed=seed)

    return apply


def _by_band(corrupt: Callable[..., Array]) -> _AtLevel:
    """Noise with a level for each band, uniform between 0 and the given one."""

    def apply(sample: Sample, largest: float, seed: int) -> Array:
        random, peak = np.random.default_rng(seed), sample.data_range
        levels = random.uniform(0, largest, _band_count(sample))
        return corrupt(sample.data, levels, data_range=peak, seed=random, layout=sample.layout)

    return apply


def _dead_lines(sample: Sample, share: float, seed: int) -> Array:
    random = np.random.default_rng(seed)
    bands = _some_bands(sample, share, random)
    return corruption.dead_lines(sample.data, bands, seed=random, layout=sample.layout)


def _stripes(sample: Sample, share: float, seed: int) -> Array:
    random, peak = np.random.default_rng(seed), sample.data_range
    bands = _some_bands(sample, share, random)
    return corruption.stripes(
        sample.data, bands, data_range=peak, seed=random, layout=sample.layout
    )


def _mixed_noise(sample: Sample, case: str, seed: int) -> Array:
    peak, levels = sample.data_range, sample.noise_by_band
    return corruption.mixed_noise(
        sample.data, case, data_range=peak, seed=seed, by_band=levels, layout=sample.layout
    )


def _random_signs(sample: Sample, share: float, seed: int) -> Array:
    """Add the peak or its negative: the outliers of the theory of robust PCA."""
    random, shape = np.random.default_rng(seed), sample.data.shape
    signs = random.choice([-1.0, 1.0], shape) * (random.random(shape) < share)
    corrupted: Array = sample.data + sample.data_range * signs
    return corrupted


def _unchanged_clip(sample: Sample, level: str, seed: int) -> Array:
    if sample.foreground is None:
        raise InputError(
            "a foreground is scored on a clip whose moving objects are marked, "
            "as in airport and bundled-clip"
        )
    return sample.data.copy()


def _some_bands(sample: Sample, share: float, random: np.random.Generator) -> Array:
    count = _band_count(sample)
    return random.permutation(count)[: max(round(share * count), 1)]


def _band_count(sample: Sample) -> int:
    return Axes.of(sample.data.shape, sample.layout).length("band")


# The kinds of damage


def _masked(sample: Sample, mask: Mask) -> Damaged:
    """Apply a mask. Readings that a series lacks from the start count as missing too."""
    observed = mask & ~np.isnan(sample.data)
    return np.where(observed, sample.data, 0.0), observed


def _series_gaps(what: str, make_mask: Callable[[Sample, float, int], Mask]) -> DamageKind:
    return DamageKind(
        "complete",
        MISSING,
        lambda share: f"{share * 100:g}% {what}",
        lambda sample, share, seed: _masked(sample, make_mask(sample, share, seed)),
        uses_experiment_seed=True,
    )


def _gaps(
    scale: LevelScale, describe: Callable[[Any], str], make_mask: Callable[..., Mask]
) -> DamageKind:
    def apply(sample: Sample, level: Level, seed: int) -> Damaged:
        return _masked(sample, make_mask(sample.data.shape, level, seed=seed, layout=sample.layout))

    return DamageKind("complete", scale, describe, apply, is_random=scale is not _PATTERN)


def _sampling(name: str, *, whole_pixels: bool) -> DamageKind:
    make_mask = partial(corruption.sampling_mask, whole_pixels=whole_pixels)
    return _gaps(RATE, lambda rate: f"{rate * 100:g}% of {name} observed", make_mask)


def _shapes(one: str, several: str, make_mask: Callable[..., Mask]) -> DamageKind:
    return _gaps(_COUNT, lambda count: f"{count} {one if count == 1 else several}", make_mask)


def _noise(
    scale: LevelScale, describe: Callable[[Any], str], corrupt: Callable[[Sample, Any, int], Array]
) -> DamageKind:
    return DamageKind(
        "rpca",
        scale,
        describe,
        lambda *case: (corrupt(*case), None),
        is_random=scale is not OBJECTS,
    )


def _sparse_noise(name: str) -> DamageKind:
    return _noise(
        PN, lambda pn: f"{pn * 100:g}% {name} noise", _in_all_bands(corruption.NOISES[name])
    )


DAMAGES = {
    "entries": _sampling("entries", whole_pixels=False),
    "pixels": _sampling("pixels", whole_pixels=True),
    "bayer": _gaps(
        _PATTERN,
        "Bayer {}".format,
        lambda shape, pattern, seed, layout: corruption.bayer_mask(shape, pattern, layout=layout),
    ),
    "scratches": _shapes("scratch", "scratches", corruption.scratch_mask),
    "text": _shapes("line of text", "lines of text", corruption.text_mask),
    "holes": _shapes("hole", "holes", corruption.hole_mask),
    "missing-readings": _series_gaps("of readings missing", _missing_readings),
    "missing-days": _series_gaps("of days missing", _missing_days),
    "blackouts": _series_gaps("in blackouts", _blackouts),
    "given-gaps": DamageKind(
        "complete",
        PERIOD,
        _PERIODS.__getitem__,
        lambda sample, period, seed: _masked(sample, _given_mask(sample)),
        scored=_period_mask,
        is_random=False,
    ),
    **{name: _sparse_noise(name) for name in corruption.NOISES},
    "random-sign": _noise(PN, lambda pn: f"{pn * 100:g}% random-sign outliers", _random_signs),
    "salt-pepper-by-band": _noise(
        PN,
        lambda pn: f"up to {pn * 100:g}% salt-pepper noise by band",
        _by_band(corruption.salt_and_pepper),
    ),
    "gaussian": _noise(
        _DEVIATION, "deviation {:g}".format, _in_all_bands(corruption.gaussian_noise)
    ),
    "gaussian-by-band": _noise(
        _DEVIATION, "deviation up to {:g} by band".format, _by_band(corruption.gaussian_noise)
    ),
    "dead-lines": _noise(
        _BANDS, lambda share: f"dead lines in {share * 100:g}% of bands", _dead_lines
    ),
    "stripes": _noise(_BANDS, lambda share: f"stripes in {share * 100:g}% of bands", _stripes),
    "mixed": _noise(_CASE, "case {}".format, _mixed_noise),
    "foreground": _noise(OBJECTS, lambda _: "moving objects", _unchanged_clip),
}
