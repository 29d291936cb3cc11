"""The conditions that a sample is put under, and the seeds that make them repeatable."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from typing import Any, TypeAlias

import numpy as np

from ...corruption import (
    NOISES,
    bayer_mask,
    gaussian_noise,
    hole_mask,
    mixed_noise,
    salt_and_pepper,
    sampling_mask,
    scratch_mask,
    text_mask,
)
from ...datasets import Sample
from ...errors import InputError
from ...solvers.registry import Task
from ...support.arrays import Array, Mask
from ...support.limits import SHAPES
from ...support.ranges import check_share
from . import noises, series_gaps
from .toml_table import check_choice

Level: TypeAlias = float | str
Damaged: TypeAlias = tuple[Array, Mask | None]


@dataclass(frozen=True)
class Scale:
    """What a level measures. `name` heads its column in a CSV, and `check` refuses a bad one."""

    name: str
    type: type
    check: Callable[[Any], object]


@dataclass(frozen=True)
class Damage:
    """A kind of damage.

    Attributes
    ----------
    describe
        From a level to the words for it.
    apply
        Called as `apply(sample, level, seed)`.
    takes_seed_as_is
        Whether every sample and level gets the experiment's own seed, as in a published protocol.
    scored
        From a sample and a level to the entries whose gaps are scored, if not all are.
    """

    task: Task
    scale: Scale
    describe: Callable[[Any], str]
    apply: Callable[[Sample, Any, int], Damaged]
    takes_seed_as_is: bool = False
    scored: Callable[[Sample, Any], Mask] | None = None


def _check_count(count: int) -> None:
    if count < 1:
        raise InputError(f"the number of holes, scratches or lines must be 1 or more, not {count}")
    SHAPES.check(count)


RATE = Scale(
    "rate", float, partial(check_share, meaning="rate is the share that is observed", ends=(1,))
)
PN = Scale("pn", float, partial(check_share, meaning="pn is the share that is corrupted"))
_COUNT = Scale("count", int, _check_count)
_PATTERN = Scale("pattern", str, partial(bayer_mask, (2, 2, 3)))
_DEVIATION = Scale(
    "deviation", float, partial(check_share, meaning="the deviation is a share of the peak")
)
_BANDS = Scale(
    "bands",
    float,
    partial(check_share, meaning="the level is the share of bands with lines", ends=(1,)),
)
_CASE = Scale("case", str, partial(mixed_noise, np.zeros((2, 2)), data_range=1, seed=0))
MISSING = Scale(
    "share", float, partial(check_share, meaning="the level is the share that is missing", ends=())
)
PERIOD = Scale("period", str, partial(check_choice, known=series_gaps.PERIODS, what="period"))
OBJECTS = Scale("objects", str, partial(check_choice, known=["marked"], what="foreground"))


def _masked(sample: Sample, mask: Mask) -> Damaged:
    """What a series never had is missing too."""
    observed = mask & ~np.isnan(sample.data)
    return np.where(observed, sample.data, 0.0), observed


def _series_gaps(what: str, make_mask: Callable[[Sample, float, int], Mask]) -> Damage:
    return Damage(
        "complete",
        MISSING,
        lambda share: f"{share * 100:g}% {what}",
        lambda sample, share, seed: _masked(sample, make_mask(sample, share, seed)),
        takes_seed_as_is=True,
    )


def _gaps(scale: Scale, describe: Callable[[Any], str], make_mask: Callable[..., Mask]) -> Damage:
    def apply(sample: Sample, level: Level, seed: int) -> Damaged:
        return _masked(sample, make_mask(sample.data.shape, level, seed=seed, layout=sample.layout))

    return Damage("complete", scale, describe, apply)


def _sampling(name: str, *, whole_pixels: bool) -> Damage:
    make_mask = partial(sampling_mask, whole_pixels=whole_pixels)
    return _gaps(RATE, lambda rate: f"{rate * 100:g}% of {name} observed", make_mask)


def _shapes(one: str, several: str, make_mask: Callable[..., Mask]) -> Damage:
    return _gaps(_COUNT, lambda count: f"{count} {one if count == 1 else several}", make_mask)


def _noise(
    scale: Scale, describe: Callable[[Any], str], corrupt: Callable[[Sample, Any, int], Array]
) -> Damage:
    return Damage("rpca", scale, describe, lambda *case: (corrupt(*case), None))


def _sparse_noise(name: str) -> Damage:
    return _noise(PN, lambda pn: f"{pn * 100:g}% {name} noise", noises.evenly(NOISES[name]))


def _as_filmed(sample: Sample, level: str, seed: int) -> Array:
    if sample.foreground is None:
        raise InputError(
            "a foreground is scored on a clip whose moving objects are marked, "
            "as in airport and bundled-clip"
        )
    return sample.data.copy()


DAMAGES = {
    "entries": _sampling("entries", whole_pixels=False),
    "pixels": _sampling("pixels", whole_pixels=True),
    "bayer": _gaps(
        _PATTERN,
        "Bayer {}".format,
        lambda shape, pattern, seed, layout: bayer_mask(shape, pattern, layout=layout),
    ),
    "scratches": _shapes("scratch", "scratches", scratch_mask),
    "text": _shapes("line of text", "lines of text", text_mask),
    "holes": _shapes("hole", "holes", hole_mask),
    "missing-readings": _series_gaps("of readings missing", series_gaps.without_readings),
    "missing-days": _series_gaps("of days missing", series_gaps.without_days),
    "blackouts": _series_gaps("in blackouts", series_gaps.with_blackouts),
    "given-gaps": Damage(
        "complete",
        PERIOD,
        series_gaps.PERIODS.__getitem__,
        lambda sample, period, seed: _masked(sample, series_gaps.as_given(sample)),
        scored=series_gaps.in_period,
    ),
    **{name: _sparse_noise(name) for name in NOISES},
    "salt-pepper-by-band": _noise(
        PN,
        lambda pn: f"up to {pn * 100:g}% salt-pepper noise by band",
        noises.by_band(salt_and_pepper),
    ),
    "gaussian": _noise(_DEVIATION, "deviation {:g}".format, noises.evenly(gaussian_noise)),
    "gaussian-by-band": _noise(
        _DEVIATION, "deviation up to {:g} by band".format, noises.by_band(gaussian_noise)
    ),
    "dead-lines": _noise(
        _BANDS, lambda share: f"dead lines in {share * 100:g}% of bands", noises.dead_lines
    ),
    "stripes": _noise(
        _BANDS, lambda share: f"stripes in {share * 100:g}% of bands", noises.stripes
    ),
    "mixed": _noise(_CASE, "case {}".format, noises.mixed),
    "foreground": _noise(OBJECTS, lambda _: "moving objects", _as_filmed),
}


@dataclass(frozen=True)
class Condition:
    """One of `DAMAGES`, at a level on its scale."""

    damage: str
    level: Level

    def __post_init__(self) -> None:
        self.scale.check(self.level)

    @property
    def task(self) -> Task:
        return DAMAGES[self.damage].task

    @property
    def scale(self) -> Scale:
        return DAMAGES[self.damage].scale

    @property
    def level_name(self) -> str:
        return self.scale.name

    @property
    def hashed_level(self) -> Level:
        """The level as it enters seeds and keys, where 1 and 1.0 must be the same."""
        return self.level if isinstance(self.level, str) else float(self.level)

    def __str__(self) -> str:
        return DAMAGES[self.damage].describe(self.level)

    def seed_for(self, sample: str, seed: int) -> int:
        """The seed of one sample's damage, which depends on nothing else in the run."""
        if DAMAGES[self.damage].takes_seed_as_is:
            return seed
        return _number(f"{seed}:{sample}:{self.hashed_level!r}")

    def apply(self, sample: Sample, seed: int) -> Damaged:
        """The damaged data, zero where it is missing, and the mask if there is one."""
        if self.task == "rpca" and np.isnan(sample.data).any():
            raise InputError("noise is added only to complete data, but this series has gaps")
        return DAMAGES[self.damage].apply(sample, self.level, seed)

    def unscored(self, sample: Sample, seed: int) -> Mask | None:
        """What a score of the gaps leaves out: the observed entries, and any outside its period."""
        if self.task == "rpca":
            return None
        (_, observed), scored = self.apply(sample, seed), DAMAGES[self.damage].scored
        if observed is None or scored is None:
            return observed
        return observed | ~scored(sample, self.level)


def shuffled(names: Iterable[str], seed: int) -> list[str]:
    """A random order in which no name's place depends on the others, or on NumPy's version."""
    return sorted(names, key=lambda name: _number(f"{seed}:{name}"))


def _number(text: str) -> int:
    return int.from_bytes(sha256(text.encode(errors="surrogateescape")).digest()[:6])
