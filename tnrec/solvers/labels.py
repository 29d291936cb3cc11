"""Strip the labels from pandas and xarray input, and put them back on the estimate.

Neither library is imported unless the caller has imported it.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..axes import Coordinate, Layout, roles_of
from ..errors import InputError
from ..support.arrays import Array

_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal")  # from `infer_dtype`


@dataclass(frozen=True)
class Labels:
    """The metadata of the input. This base class is for a plain array.

    Attributes
    ----------
    layout
        The roles of the axes, if known.
    coordinates
        The coordinate of each axis that has one, by the axis's number.
    names, attributes
        A name, and CF attributes such as `units`, for each item along `item_axis`, or a single one
        for the whole array. Either may be empty.
    """

    layout: Layout | None = None
    coordinates: Mapping[int, Coordinate] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    attributes: tuple[Mapping[str, Any], ...] = ()

    @property
    def item_axis(self) -> int:
        """The axis along which several `names` or `attributes` run: that of items, or the last."""
        roles = self.layout or ()
        return next((roles.index(role) for role in ("item", "band") if role in roles), -1)

    @property
    def times(self) -> Array | None:
        """The time of each step along the time axis, if known: `datetime64`, or numbers."""
        roles = self.layout or ()
        found = self.coordinates.get(roles.index("time")) if "time" in roles else None
        return found and found.values

    def strip(self, data: Any) -> Any:
        """The numeric values of the data."""
        return data.values if isinstance(data, LabelledArray) else data

    def align(self, mask: Any) -> Any:
        """A mask, aligned with the values that `strip` gives."""
        return mask

    def attach(self, estimate: Array) -> Any:
        """The estimate as an object of the input's type."""
        return estimate


@dataclass(frozen=True)
class LabelledArray:
    """A plain array with the labels that its file gave it, as `data` for `complete` or `rpca`."""

    values: Array
    labels: Labels

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)


def labels_of(data: Any) -> Labels:
    """The labels of a DataFrame, a Series or a DataArray. Other data gets empty labels."""
    if isinstance(data, LabelledArray):
        return data.labels
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series):
        return _TableLabels.of(data)
    if xarray and isinstance(data, xarray.Dataset):
        names = ", ".join(map(str, data.data_vars))
        raise InputError(f"the data is a Dataset; pass one of its variables ({names})")
    if xarray and isinstance(data, xarray.DataArray):
        layout = roles_of({str(name): data[name].attrs for name in data.dims})
        coordinates = {
            axis: Coordinate(data[name].values, str(name), data[name].attrs)
            for axis, name in enumerate(data.dims)
            if name in data.coords
        }
        names = () if data.name is None else (str(data.name),)
        # Keep the labels without keeping the values in memory.
        template = data.copy(deep=False, data=np.broadcast_to(np.zeros((), data.dtype), data.shape))
        return _ArrayLabels(layout, coordinates, names, (data.attrs,), template)
    return Labels()


@dataclass(frozen=True)
class _ArrayLabels(Labels):
    template: Any = None

    def align(self, mask: Any) -> Any:
        template = self.template
        if not isinstance(mask, type(template)) or not set(mask.dims) <= set(template.dims):
            return mask
        try:
            aligned = sys.modules["xarray"].align(mask, template, join="exact")[0]
        except ValueError as error:
            raise InputError("the mask has other coordinates than the data; align them") from error
        return aligned.broadcast_like(template).transpose(*template.dims)

    def attach(self, estimate: Array) -> Any:
        return self.template.copy(data=estimate.copy())


@dataclass(frozen=True)
class _TableLabels(Labels):
    """`columns` holds the numeric columns' positions. Text, dates and booleans pass through."""

    table: Any = None
    columns: tuple[int, ...] = ()

    @classmethod
    def of(cls, data: Any) -> "_TableLabels":
        from pandas.api.types import infer_dtype

        frame = _as_frame(data)
        kinds = [dtype.kind for dtype in frame.dtypes]
        columns = [
            at
            for at, kind in enumerate(kinds)
            if kind in "iufc" or (kind == "O" and infer_dtype(frame.iloc[:, at]) in _NUMERIC_KINDS)
        ]
        if set(kinds) <= {"b"}:
            columns = list(range(len(kinds)))
        elif not columns:
            raise InputError("the table has no column of numbers; convert some with to_numeric")
        times = _times_of(frame)
        layout = None if times is None else ("time", "item")[: data.ndim]
        coordinates = {} if times is None else {0: Coordinate(times)}
        names = tuple(str(frame.columns[at]) for at in columns)
        return cls(layout, coordinates, names, (), data.copy(), tuple(columns))

    def strip(self, data: Any) -> Any:
        numbers = _as_frame(data).iloc[:, list(self.columns)]
        if any(dtype.kind == "c" for dtype in numbers.dtypes):
            return numbers  # `check_data` rejects complex values with a clear message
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
        for position, values in zip(self.columns, estimate.reshape(len(frame), -1).T, strict=True):
            frame.isetitem(position, _typed_like(frame.iloc[:, position], values))
        return frame if self.table.ndim == 2 else frame.iloc[:, 0].rename(self.table.name)


def _as_frame(data: Any) -> Any:
    return data if data.ndim == 2 else data.to_frame()


def _times_of(frame: Any) -> Array | None:
    """The time of each row: from the index, or else from the only column of distinct dates."""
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
    """Cast to the column's dtype. Unchanged integers stay exact, even beyond 2^53."""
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
