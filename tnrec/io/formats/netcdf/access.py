"""The codes of one variable. The file is open only while a window of them is read or written."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import netCDF4
import numpy as np

from ....support.arrays import Array
from ....support.windows import Window

LOCK = threading.RLock()  # the library is not safe from two threads, even on two files

_CACHE = 2**20  # no chunk is used twice while the file is open
_PRECISION = "least_significant_digit"


@dataclass(frozen=True)
class Variable:
    """`chunks` are single entries where the file has none."""

    path: Path
    name: str
    chunks: tuple[int, ...]

    @classmethod
    def of(cls, path: Path, name: str) -> Self:
        with opened(path, name) as variable:
            chunks = variable.chunking()
            return cls(
                path, name, tuple(chunks if isinstance(chunks, list) else [1] * variable.ndim)
            )

    def read(self, window: Window) -> Array:
        with opened(self.path, self.name) as variable:
            return np.asarray(variable[window])


@contextmanager
def opened(path: Path, name: str, mode: Literal["r", "r+"] = "r") -> Iterator[Any]:
    """The library's variable, which gives and takes the codes as they are stored."""
    with LOCK, netCDF4.Dataset(path, mode) as dataset:
        variable = dataset[name]
        variable.set_auto_maskandscale(False)
        if dataset.data_model.startswith("NETCDF4"):
            variable.set_var_chunk_cache(size=_CACHE)
        yield variable


@contextmanager
def for_writing(path: Path, name: str) -> Iterator[Any]:
    """As `opened`. The library would round all values to a precision that it finds declared."""
    with opened(path, name, "r+") as variable:
        if _PRECISION not in variable.ncattrs():
            yield variable
            return
        variable.renameAttribute(_PRECISION, _PRECISION.upper())
    with opened(path, name, "r+") as variable:
        yield variable
        variable.renameAttribute(_PRECISION.upper(), _PRECISION)
