"""Seeded random choices, which the masks and the kinds of noise share."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..support.arrays import Mask

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator


def generator(seed: Seed) -> np.random.Generator:
    """A new generator, or `seed` itself if it is one."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}") from error


def choose(shape: tuple[int, ...], share: float, random: np.random.Generator) -> Mask:
    """True at exactly this share of the entries, rounded."""
    size = math.prod(shape)
    chosen = np.zeros(size, dtype=bool)
    chosen[random.permutation(size)[: round(share * size)]] = True
    return chosen.reshape(shape)
