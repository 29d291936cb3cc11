"""Take the labels off the data of pandas and xarray, and put them back on the estimate.

Neither library is imported unless the caller has done so.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..axes import Layout, roles_of
from ..errors import InputError
from ..support.arrays import Array

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")  # as pandas calls objects


@dataclass(frozen=True)
class Labels:
    """What data says about itself, beside its numbers. A bare array says nothing.

    Attributes
    ----------
    layout
        The roles of its axes, if they are known.
    times
        The time of each step along the axis of time, if that is known.
    """

    layout: Layout | None = None
    times: Array | None = None

    def strip(self, data: Any) -> Any:
        """The numbers of the data."""
        return data

    def align(self, mask: Any) -> Any:
        """A mask, lined up with those numbers."""
        return mask

    def attach(self, estimate: Array) -> Any:
        """The estimate as the data's own kind of object."""
        return estimate


def labels_of(data: Any) -> Labels:
    """The labels of a DataFrame, a Series or a DataArray, or else none."""
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series):
        return _TableLabels.of(data)
    if xarray and isinstance(data, xarray.Dataset):
        names = ", ".join(map(str, data.data_vars))
        raise InputError(f"the data is a Dataset; pass one of its variables ({names})")
    if xarray and isinstance(data, xarray.DataArray):
        layout = roles_of({str(name): data[name].attrs for name in data.dims})
        axis = dict(zip(layout or (), data.dims, strict=False)).get("time")
        times = None if axis is None else data[axis].values
        # A shallow copy whose numbers take no memory.
        blank = data.copy(deep=False, data=np.broadcast_to(np.zeros((), data.dtype), data.shape))
        return _ArrayLabels(layout, times, blank)
    return Labels()


@dataclass(frozen=True)
class _ArrayLabels(Labels):
    blank: Any = None

    def align(self, mask: Any) -> Any:
        if not isinstance(mask, type(self.blank)) or not set(mask.dims) <= set(self.blank.dims):
            return mask
        try:
            aligned = sys.modules["xarray"].align(mask, self.blank, join="exact")[0]
        except ValueError as error:
            raise InputError("the mask has other coordinates than the data; align them") from error
        return aligned.broadcast_like(self.blank).transpose(*self.blank.dims)

    def attach(self, estimate: Array) -> Any:
        return self.blank.copy(data=estimate.copy())


@dataclass(frozen=True)
class _TableLabels(Labels):
    """Only the `columns` at these positions are data. Text, dates and flags pass through."""

    table: Any = None
    columns: tuple[int, ...] = ()

    @classmethod
    def of(cls, data: Any) -> "_TableLabels":
        from pandas.api.types import infer_dtype

        frame = _as_frame(data)
        kinds = [dtype.kind for dtype in frame.dtypes]
        columns = [
            place
            for place, kind in enumerate(kinds)
            if kind in "iufc" or (kind == "O" and infer_dtype(frame.iloc[:, place]) in _NUMBERS)
        ]
        if set(kinds) <= {"b"}:
            columns = list(range(len(kinds)))
        elif not columns:
            raise InputError("the table has no column of numbers; convert some with to_numeric")
        times = _times_of(frame)
        layout = None if times is None else ("time", "item")[: data.ndim]
        return cls(layout, times, data.copy(), tuple(columns))

    def strip(self, data: Any) -> Any:
        numbers = _as_frame(data).iloc[:, list(self.columns)]
        if any(dtype.kind == "c" for dtype in numbers.dtypes):
            return numbers  # to be refused, with the reason
        values = numbers.astype("Float64").to_numpy(float, na_value=np.nan)
        return values if data.ndim == 2 else values[:, 0]

    def align(self, mask: Any) -> Any:
        if isinstance(mask, type(self.table)):
            for axis, (own, wanted) in enumerate(zip(mask.axes, self.table.axes, strict=True)):
                if own.is_unique and len(own) == len(wanted) and wanted.isin(own).all():
                    mask = mask.reindex(wanted, axis=axis)
            mask = mask.astype("Float64").to_numpy(float, na_value=np.nan)
        if self.table.ndim == 2 and getattr(mask, "shape", None) == self.table.shape:
            return np.asarray(mask)[:, self.columns]
        return mask

    def attach(self, estimate: Array) -> Any:
        frame = _as_frame(self.table).copy()
        for place, values in zip(self.columns, estimate.reshape(len(frame), -1).T, strict=True):
            frame.isetitem(place, _typed_like(frame.iloc[:, place], values))
        return frame if self.table.ndim == 2 else frame.iloc[:, 0].rename(self.table.name)


def _as_frame(data: Any) -> Any:
    return data if data.ndim == 2 else data.to_frame()


def _times_of(frame: Any) -> Array | None:
    """From the index, or else from the only column of dates."""
    import pandas as pd

    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index.total_seconds())
    if not isinstance(index, pd.DatetimeIndex):
        dates = frame.select_dtypes(["datetime", "datetimetz"])
        if dates.shape[1] != 1 or not dates.iloc[:, 0].is_unique:
            return None
        index = pd.DatetimeIndex(dates.iloc[:, 0])
    return np.asarray(index.tz_convert(None) if index.tz else index)


def _typed_like(column: Any, values: Array) -> Any:
    """Whole numbers stay whole, and those that are unchanged stay exact however large they are."""
    import pandas as pd

    filled = pd.Series(values, column.index)
    if column.dtype.kind == "f":
        return filled.astype(column.dtype)
    if column.dtype.kind not in "iu" or np.isnan(values).any():
        return filled
    limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
    changed, whole = column.to_numpy(float, na_value=np.nan) != values, column.copy()
    whole[changed] = np.rint(values[changed]).clip(limits.min, limits.max).astype(limits.dtype)
    return whole
