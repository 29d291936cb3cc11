"""Read the published sensor series. A reading that does not exist becomes NaN."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import io
from ..axes import BY_DAY
from ..errors import InputError
from ..support.arrays import Array
from ..support.wording import describe_shape
from .series import Series

if TYPE_CHECKING:
    from pandas import DataFrame

_AIR_QUALITY_FILES = ("pm25_ground.txt", "pm25_missing.txt")
_TEST_MONTHS = (3, 6, 9, 12)


def read_traffic(files: Sequence[Path]) -> Array:
    """Sensor x day x time of day. The files write a missing count as zero."""
    counts = io.read(files[0], variable="tensor").data
    if counts.ndim != len(BY_DAY):
        raise InputError(
            f"{files[0]} holds {describe_shape(counts.shape)} counts, "
            "not sensors x days x times of day; replace the file"
        )
    return np.where(counts == 0, np.nan, counts)


def read_air_quality(files: Sequence[Path]) -> Array:
    """Hours x stations: all that was measured."""
    return _air_quality_tables(files)[0].to_numpy()


def air_quality_series(files: Sequence[Path]) -> Series:
    """The gaps of the damaged table, and the four months that are scored."""
    _, damaged = _air_quality_tables(files)
    hours = damaged.index.to_numpy()
    months = hours.astype("datetime64[M]").astype(int) % 12 + 1
    tested = np.broadcast_to(np.isin(months, _TEST_MONTHS)[:, None], damaged.shape)
    return Series(("time", "item"), hours, given=damaged.notna().to_numpy(), test_period=tested)


def read_generated(files: Sequence[Path]) -> Array:
    """Sensor x day x hour."""
    return io.read(files[0], variable="counts").data


def generated_series(files: Sequence[Path]) -> Series:
    """The gaps that come with it. The second half of its days is scored."""
    given = io.read(files[0], variable="given").data.astype(bool)
    tested = np.zeros_like(given)
    tested[:, given.shape[1] // 2 :] = True
    return Series(BY_DAY, given=given, test_period=tested)


def _air_quality_tables(files: Sequence[Path]) -> tuple["DataFrame", "DataFrame"]:
    if tuple(file.name.lower() for file in files) != _AIR_QUALITY_FILES:
        raise InputError(
            f"{files[0].parent} must hold both {' and '.join(_AIR_QUALITY_FILES)}; "
            "`tnrec data fetch aqi36` gets them"
        )
    truth, damaged = map(_read_table, files)
    if not truth.where(damaged.notna()).equals(damaged):
        raise InputError(
            f"{files[1]} is not {files[0].name} with some readings removed; replace both files"
        )
    return truth, damaged


def _read_table(file: Path) -> "DataFrame":
    import pandas as pd  # slow to import

    try:
        table = pd.read_csv(file, index_col=0).astype(float)
        return table.set_axis(pd.to_datetime(table.index, format="%Y/%m/%d %H:%M:%S"))
    except ValueError as error:
        raise InputError(f"{file} is not the table that was published; replace it") from error
