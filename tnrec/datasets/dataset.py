"""A named collection of clean samples, each loaded when it is asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.conversion import full_scale
from ..metrics.scoring import Kind
from ..support.arrays import Array, Mask
from .series import Series


@dataclass(frozen=True, eq=False)
class Sample:
    """Clean data for an experiment.

    Attributes
    ----------
    data
        Float64 and preprocessed, in the units of its file. A series is NaN where it has no reading.
    data_range
        The peak: white for a photo or a clip, else the largest magnitude, unless its set has one.
    layout
        The role of each axis of a clip or a volume: rows and columns, then depth, band and time.
    foreground
        Rows x columns x frames, True on the moving objects, if they were marked.
    noise_by_band
        The deviation and the share of impulses for each band, if they were published with it.
    series
        The axes and the published gaps of a sample whose kind is `series`.
    notes
        What the reader chose or assumed.
    """

    name: str
    data: Array = field(repr=False)
    data_range: float
    kind: Kind
    layout: tuple[str, ...] | None = field(default=None, kw_only=True)
    foreground: Mask | None = field(default=None, repr=False, kw_only=True)
    noise_by_band: tuple[Array, Array] | None = field(default=None, repr=False, kw_only=True)
    series: Series | None = field(default=None, repr=False, kw_only=True)
    notes: tuple[str, ...] = field(default=(), repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Dataset:
    """The samples of a data set that are present.

    Attributes
    ----------
    name, title
        For commands, and for captions.
    full_size
        How many samples the published set has. `None` for the user's own files.
    """

    name: str
    title: str
    kind: Kind
    full_size: int | None
    _loaders: Mapping[str, Callable[[], Sample]] = field(repr=False)

    @property
    def names(self) -> list[str]:
        """The samples' names, sorted."""
        return sorted(self._loaders)

    def load(self, name: str) -> Sample:
        """Read and preprocess one sample."""
        if name not in self._loaders:
            some = ", ".join(self.names[:5]) + ", ..." * (len(self._loaders) > 5)
            raise InputError(f"there is no sample {name!r} in {self.title}; it has {some}")
        return self._loaders[name]()


def make_series(
    name: str, stored: Array, series: Series, source: Path, missing: Mask | bool = False
) -> Sample:
    """Like `make_sample`, but gaps are allowed, since real series always lack readings."""
    known = np.isfinite(stored) & np.logical_not(missing)
    if not known.any():
        raise InputError(f"{source} holds no reading to score against")
    data = np.ascontiguousarray(np.where(known, stored, np.nan), dtype=np.float64)
    return Sample(name, data, float(np.abs(data[known]).max()) or 1.0, "series", series=series)


def make_sample(
    name: str, stored: Array, kind: Kind, source: Path, missing: Mask | bool = False
) -> Sample:
    """Check that `stored` can serve as a ground truth, and find its range."""
    data = np.ascontiguousarray(stored, dtype=np.float64)
    if unknown := np.count_nonzero(missing | ~np.isfinite(data)):
        raise InputError(
            f"{source} has no value at {unknown:,} entries, but an experiment needs complete data "
            "to score against. To fill them in, use `tnrec complete FILE -o OUT`."
        )
    white = full_scale(stored) if kind in ("photo", "clip") else None
    return Sample(name, data, white or float(np.abs(data).max()) or 1.0, kind)
