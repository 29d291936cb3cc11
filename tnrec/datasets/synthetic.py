"""Random tensors of low rank, singly or as a data set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ..axes import MOST_AXES
from ..errors import InputError
from ..support.arrays import Array
from ..support.memory import require_memory
from ..support.wording import describe_shape, suggest
from .dataset import Dataset, Sample

Rank: TypeAlias = int | tuple[int, ...]

RANK_NAMES = {"tubal": "tubal", "tucker": "Tucker", "cp": "CP"}
_BYTES_PER_ENTRY = 4 * 8  # the tensor, and the transforms or products that make it


def low_rank(
    shape: Sequence[int], rank: int | Sequence[int], *, kind: str = "tubal", seed: int = 0
) -> Array:
    """A product of independent Gaussian factors, scaled so that its mean square is 1.

    Parameters
    ----------
    shape
        Two to five lengths.
    rank
        For `tucker` it may also be a rank for each axis.
    kind
        `tubal`: the t-product of an n1 x rank and a rank x n2 tensor, with tubes along the later
        axes. `tucker`: a core times a matrix along each axis. `cp`: a sum of outer products.

    Examples
    --------
    >>> from tnrec.algebra import tubal_rank
    >>> tubal_rank(low_rank((40, 40, 12), 3, seed=5))
    3
    """
    lengths, ranks = _checked(shape, rank, kind)
    if not _is_whole(seed, 0):
        raise InputError(f"`seed` must be a whole number from 0 up, not {seed!r}")
    normal = np.random.default_rng(seed).standard_normal
    if kind == "tubal":
        from ..algebra import t_product

        rows, columns, *tubes = lengths
        tensor = t_product(normal((rows, ranks[0], *tubes)), normal((ranks[0], columns, *tubes)))
    elif kind == "tucker":
        tensor = normal(ranks)
        for length, each in zip(lengths, ranks, strict=True):  # each turn moves an axis to the end
            tensor = np.tensordot(tensor, normal((each, length)), axes=(0, 0))
    else:
        axes = "ijklm"[: len(lengths)]
        factors = [normal((length, ranks[0])) for length in lengths]
        tensor = np.einsum(f"{'r,'.join(axes)}r->{axes}", *factors)
    return np.ascontiguousarray(tensor.reshape(lengths) / math.sqrt(np.mean(tensor**2)))


def _checked(
    shape: Sequence[int], rank: int | Sequence[int], kind: str
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The lengths, and a rank for each axis."""
    if not isinstance(kind, str) or kind not in RANK_NAMES:
        raise InputError(
            f"unknown kind of rank {kind!r}{suggest(kind, RANK_NAMES)}; "
            f"choose from {', '.join(RANK_NAMES)}"
        )
    lengths = tuple(shape) if np.iterable(shape) else ()
    if not (2 <= len(lengths) <= MOST_AXES and all(map(_is_whole, lengths))):
        raise InputError(f"the shape must be 2 to {MOST_AXES} lengths from 1 up, not {shape!r}")
    lengths, tensor = tuple(map(int, lengths)), f"a tensor of {describe_shape(lengths)}"
    size = math.prod(lengths)
    require_memory(size * _BYTES_PER_ENTRY, tensor, "Choose a smaller shape.")
    by_axis = kind == "tucker" and np.iterable(rank)
    given: Any = rank
    ranks = tuple(given) if by_axis else (given,) * len(lengths)
    if len(ranks) != len(lengths) or not all(map(_is_whole, ranks)):
        others = ", or one for each axis" * (kind == "tucker")
        raise InputError(f"the rank must be a whole number from 1 up{others}, not {rank!r}")
    largest = {"tubal": min(lengths[:2]), "tucker": min(lengths), "cp": size // max(lengths)}[kind]
    if not by_axis and ranks[0] > largest:
        raise InputError(
            f"the {RANK_NAMES[kind]} rank of {tensor} is at most {largest}, not {rank}; "
            f"lower it{', or give a rank for each axis' * (kind == 'tucker')}"
        )
    if by_axis and (max(ranks) ** 2 > math.prod(ranks) or np.greater(ranks, lengths).any()):
        raise InputError(
            f"{tensor} cannot have the Tucker rank {list(ranks)}; keep each rank within the "
            "length of its axis, and within the product of the others"
        )
    return lengths, ranks


def _is_whole(value: object, least: int = 1) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


@dataclass(frozen=True)
class SyntheticData:
    """The recipe of a data set that has `count` tensors of each rank."""

    kind: str
    shape: tuple[int, ...]
    ranks: tuple[Rank, ...]
    count: int = 1

    def __post_init__(self) -> None:
        for rank in self.ranks:
            _checked(self.shape, rank, self.kind)

    @property
    def name(self) -> str:
        return f"random-{self.kind}"

    @property
    def rank_by_sample(self) -> dict[str, Rank]:
        """The first tensor of every rank, then the second of every rank, and so on."""
        return {
            f"rank{_as_text(rank)}-{number + 1}": rank
            for number in range(self.count)
            for rank in self.ranks
        }

    def dataset(self, seeds: Sequence[int]) -> Dataset:
        """The data set, given a seed for each of `rank_by_sample`."""
        loaders = {
            name: partial(self._sample, name, rank, seed)
            for (name, rank), seed in zip(self.rank_by_sample.items(), seeds, strict=True)
        }
        ranks = f"{RANK_NAMES[self.kind]} rank {', '.join(map(_as_text, self.ranks))}"
        title = f"random {describe_shape(self.shape)} tensors of {ranks}"
        return Dataset(self.name, title, "cube", None, loaders)

    def _sample(self, name: str, rank: Rank, seed: int) -> Sample:
        data = low_rank(self.shape, rank, kind=self.kind, seed=seed)
        return Sample(name, data, float(np.abs(data).max()), "cube")


def _as_text(rank: Rank) -> str:
    return "x".join(map(str, rank)) if isinstance(rank, tuple) else str(rank)
