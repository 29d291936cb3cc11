"""The conditions that a sample is put under, and the seeds that make them repeatable."""

from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256

import numpy as np

from ...corruption import NOISES, sampling_mask
from ...solvers.registry import Task
from ...support.arrays import Array, Mask
from ...support.ranges import check_share

SAMPLINGS = ("entries", "pixels")
DAMAGES = (*SAMPLINGS, *NOISES)


@dataclass(frozen=True)
class Condition:
    """One of `DAMAGES`, and the share that is observed (a sampling) or corrupted (a noise)."""

    damage: str
    level: float

    def __post_init__(self) -> None:
        what, ends = ("observed", (1,)) if self.task == "complete" else ("corrupted", (0, 1))
        check_share(self.level, f"{self.level_name} is the share that is {what}", ends=ends)

    @property
    def task(self) -> Task:
        return "complete" if self.damage in SAMPLINGS else "rpca"

    @property
    def level_name(self) -> str:
        return "rate" if self.task == "complete" else "pn"

    def __str__(self) -> str:
        what = f"of {self.damage} observed" if self.task == "complete" else f"{self.damage} noise"
        return f"{self.level * 100:g}% {what}"

    def seed_for(self, sample: str, seed: int) -> int:
        """The seed of one sample's damage, which depends on nothing else in the run."""
        return _number(f"{seed}:{sample}:{float(self.level)!r}")

    def apply(self, data: Array, *, data_range: float, seed: int) -> tuple[Array, Mask | None]:
        """The damaged data, zero where it is missing, and the mask if there is one."""
        if self.task == "rpca":
            return NOISES[self.damage](data, self.level, data_range=data_range, seed=seed), None
        whole_pixels = self.damage == "pixels"
        mask = sampling_mask(data.shape, self.level, seed=seed, whole_pixels=whole_pixels)
        return np.where(mask, data, 0.0), mask


def shuffled(names: Iterable[str], seed: int) -> list[str]:
    """A random order in which no name's place depends on the others, or on NumPy's version."""
    return sorted(names, key=lambda name: _number(f"{seed}:{name}"))


def _number(text: str) -> int:
    return int.from_bytes(sha256(text.encode(errors="surrogateescape")).digest()[:6])
