"""Strip the labels from pandas and xarray input, and put them back on the estimate.

Neither library is imported unless the caller has imported it.
"""

import math
import re
import sys
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import product, starmap
from typing import Any, Self

import numpy as np

from ..axes import Coordinate, Layout, role_of, roles_of
from ..errors import InputError
from ..support.arrays import Array, Mask, keeping_mask
from ..support.memory import require_memory

_ALIGN = "align them, or pass its values as a NumPy array to match it by position"
_LONG_BYTES = 32  # for each entry of the wide form of a long table, before any solve

# In a DataArray's encoding and attributes. Each valid bound has its name under a negative scale.
_PACKING = (
    "dtype",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "_FillValue",
    "missing_value",
    "fill_value",
)
_FILTERS = ("filters", "serializer")  # Zarr's may pack as well
_VALID = {"valid_range": "valid_range", "valid_min": "valid_max", "valid_max": "valid_min"}
_SUMMARY = re.compile(r"(actual|data)_(range|min|max)|STATISTICS_")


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
        """Sortable times of the steps along the time axis, if known: `datetime64`, or numbers."""
        roles = self.layout or ()
        found = self.coordinates.get(roles.index("time")) if "time" in roles else None
        if found is None or found.values.dtype.kind not in "Miuf":
            return None
        from ..support.steps import on_one_clock

        return on_one_clock(found.values, found.name)

    def strip(self, data: Any) -> Any:
        """The numeric values of the data."""
        return data.values if isinstance(data, LabelledArray) else keeping_mask(data)

    def align(self, mask: Any) -> Any:
        """A mask, aligned with the values that `strip` gives."""
        return mask

    @property
    def rearranges(self) -> bool:
        """Whether those values are other than all the input's numbers, in their places."""
        return False

    @property
    def absent(self) -> Mask | None:
        """The entries of those values that stand for nothing in the input, if there are any."""
        return None

    def to_input(self, array: Array, others: float | None = None) -> Array:
        """An array like those values, laid out as the input's numbers are.

        Numbers that `strip` left out keep their own values, or else get that of the `others`.
        """
        return array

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
    if _is_table(data):
        return _TableLabels.of(data)
    if (xarray := sys.modules.get("xarray")) and isinstance(data, xarray.Dataset):
        names = ", ".join(map(str, data.data_vars))
        raise InputError(f"the data is a Dataset; pass one of its variables ({names})")
    return _ArrayLabels.of(data) if is_data_array(data) else Labels()


# xarray


def is_data_array(data: Any) -> bool:
    """Whether this is an xarray DataArray. Other arrays, such as h5py's, have `dims` too."""
    xarray = sys.modules.get("xarray")
    return bool(xarray and isinstance(data, xarray.DataArray))


def labelled_like(data: Any, estimate: Any) -> Any:
    """A DataArray with the labels of `data`, but nothing that holds only for its stored values.

    xarray would pack the estimate as the file was packed, and wrap what lies beyond that range.
    """
    result, encoding = data.copy(deep=False, data=estimate), data.encoding
    stale = _FILTERS + _PACKING if _is_packed(encoding) else _FILTERS
    result.encoding = {key: value for key, value in encoding.items() if key not in stale}
    attributes = _unpacked_attributes(data)
    result.attrs = {key: value for key, value in attributes.items() if not _SUMMARY.match(str(key))}
    low, high = -np.inf, np.inf  # of a lazy estimate
    if isinstance(estimate, np.ndarray):
        low, high = np.fmin.reduce(estimate, None), np.fmax.reduce(estimate, None)
        if "actual_range" in attributes:
            result.attrs["actual_range"] = np.array([low, high], result.encoding.get("dtype"))
    # Readers hide what is outside the valid range.
    for key in _VALID.keys() & attributes.keys():
        valid = np.sort(np.ravel(attributes[key]))
        if (key != "valid_max" and low < valid[0]) or (key != "valid_min" and high > valid[-1]):
            del result.attrs[key]
    return result


def _is_packed(encoding: Mapping[str, Any]) -> bool:
    is_scaled = "scale_factor" in encoding or "add_offset" in encoding
    return is_scaled or np.dtype(encoding.get("dtype", float)).kind != "f"


def _unpacked_attributes(data: Any) -> dict[str, Any]:
    """The attributes, with the valid range in the values' units. xarray leaves it packed."""
    attributes, encoding = dict(data.attrs), data.encoding
    stored = np.dtype(encoding.get("dtype", float))
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    for key in _VALID.keys() & attributes.keys():
        codes = np.asarray(attributes.pop(key))
        if codes.dtype.kind not in "iuf":
            continue
        if not _is_packed(encoding) or (codes.dtype.kind == "f" and stored.kind != "f"):
            attributes[key] = data.attrs[key]
            continue
        if str(encoding.get("_Unsigned")).lower() == "true":
            codes = codes.astype(f"u{stored.itemsize}")
        # In the values' own precision, or one at the limit could fall just outside it.
        values = codes.astype(data.dtype if data.dtype.kind == "f" else float)
        values *= scale
        values += offset
        unpacked = np.sort(values.astype(float), None) if values.ndim else float(values)
        attributes[_VALID[key] if scale < 0 else key] = unpacked
    return attributes


@dataclass(frozen=True)
class _ArrayLabels(Labels):
    template: Any = None

    @classmethod
    def of(cls, data: Any) -> Self:
        found = [_coordinate_of(data, dimension) for dimension in data.dims]
        clues = {str(name): data[name].attrs for name in data.dims}
        if "time" not in starmap(role_of, clues.items()):  # then dates tell, whatever their name
            dated = (
                name
                for name, each in zip(clues, found, strict=True)
                if each and each.values.dtype.kind == "M"
            )
            clues |= {name: {"axis": "T"} for name in dated if not role_of(name, clues[name])}
        coordinates = {axis: each for axis, each in enumerate(found) if each}
        names: tuple[str, ...] = () if data.name is None else (str(data.name),)
        if not names and data.ndim == 2 and (layout := roles_of(clues)) and "item" in layout:
            items = data[data.dims[layout.index("item")]].values  # as `Dataset.to_dataarray` gives
            names = tuple(map(str, items)) if items.dtype.kind in "OU" else ()
        # Keep the labels without keeping the values in memory.
        template = data.copy(deep=False, data=np.broadcast_to(np.zeros((), data.dtype), data.shape))
        return cls(roles_of(clues), coordinates, names, (_unpacked_attributes(data),), template)

    def align(self, mask: Any) -> Any:
        template = self.template
        if _is_table(mask):
            mask = sys.modules["xarray"].DataArray(mask)
        if not is_data_array(mask):
            return mask
        if is_foreign := set(mask.dims).isdisjoint(template.dims):
            names = dict(zip(mask.dims, template.dims, strict=False))
            mask = mask.reset_coords(drop=True).rename(names)
        if not set(mask.dims) <= set(template.dims):
            raise InputError(
                f"the mask has the dimensions {mask.dims}, but the data {template.dims}; {_ALIGN}"
            )
        for name in mask.dims:
            if name in mask.indexes and name in template.indexes:
                indexes = mask.indexes[name], template.indexes[name]
                if not (is_foreign and _are_unrelated(*indexes, f"coordinates in {name}")):
                    mask = mask.isel({name: _matched(*indexes, f"coordinates in {name}")})
            elif mask.sizes[name] != template.sizes[name]:
                raise InputError(f"the mask has another length along {name} than the data")
        return template.copy(deep=False, data=mask.variable.set_dims(dict(template.sizes)).data)

    def attach(self, estimate: Array) -> Any:
        return labelled_like(self.template, estimate.copy())


def _coordinate_of(data: Any, dimension: Hashable) -> Coordinate | None:
    """Its own coordinate, or else an auxiliary one along it: of dates, or with the same role."""
    from ..support.steps import as_dates

    role = role_of(str(dimension), data[dimension].attrs)
    along = [each for each in data.coords.values() if each.dims == (dimension,)]
    for each in sorted(along, key=lambda each: each.name != dimension):
        name, values = str(each.name), each.variable.to_index_variable().to_index()
        if (dates := as_dates(values)) is not None:
            return Coordinate(dates, name, each.attrs)
        is_its_own = each.name == dimension or (role and role_of(name, each.attrs) == role)
        if is_its_own and each.dtype.kind in "iuf":
            return Coordinate(each.values, name, each.attrs)
    return None


def _matched(given: Any, wanted: Any, what: str) -> Array | slice:
    """Where the mask's index has each label of the data's."""
    if given.equals(wanted):
        return slice(None)
    if not given.is_unique or ((at := np.asarray(given.get_indexer(wanted))) < 0).any():
        raise InputError(f"the mask has other {what} than the data; {_ALIGN}")
    return at


def _are_unrelated(given: Any, wanted: Any, what: str) -> bool:
    """Whether labels cannot match two indexes of one length, so that positions must.

    That is so if one only counts from 0, or if they have no label in common.
    """
    if len(given) != len(wanted) or (shared := wanted.isin(given)).all():
        return False
    if any(each.equals(sys.modules["pandas"].RangeIndex(len(each))) for each in (given, wanted)):
        return True
    if not shared.any():
        message = f"the mask has other {what} than the data, so they are matched by position"
        warnings.warn(message, stacklevel=5)
    return not shared.any()


# pandas


def _is_table(data: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return bool(pandas and isinstance(data, pandas.DataFrame | pandas.Series))


@dataclass(frozen=True)
class _TableLabels(Labels):
    """The positions of the `numeric` columns, and of those `columns` among them that are readings.

    All other columns pass through: text, dates, booleans, numeric times and record numbers. The
    values have this `shape`, with a column for each series. Each cell of readings has its flat
    index in them in `places`, unless the table is wide already.
    """

    table: Any = None
    numeric: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()
    places: Array | None = None

    @classmethod
    def of(cls, data: Any) -> Self:
        from .frames import FrameRows, numeric_columns

        frame = _as_frame(data)
        rows = FrameRows.of(frame, numeric := numeric_columns(frame))
        names = tuple(str(frame.columns[at]) for at in rows.readings)
        attributes = tuple({"long_name": name} for name in names)
        shape, places, count = (len(frame), len(names))[: data.ndim], None, len(names)
        if rows.steps is not None and rows.owners is not None:
            shape = (int(rows.steps.max()) + 1, len(rows.series) * count)
            require_memory(_LONG_BYTES * math.prod(shape), "a column for each series of the table")
            places = (rows.steps * shape[1] + rows.owners * count)[:, None] + np.arange(count)
            names = tuple(map(" ".join, product(rows.series, names))) if count > 1 else rows.series
            attributes *= len(rows.series)
        layout = (rows.role, "item")[: len(shape)] if rows.role else None
        coordinates = {0: rows.coordinate} if rows.coordinate else {}
        own = data.copy(), tuple(numeric), tuple(rows.readings), shape, places
        return cls(layout, coordinates, names, attributes, *own)

    def strip(self, data: Any) -> Any:
        from .frames import floats

        numbers = _as_frame(data).iloc[:, list(self.columns)]
        if any(dtype.kind == "c" for dtype in numbers.dtypes):
            return numbers  # `check_data` rejects complex values with a clear message
        return self._from_cells(floats(numbers), np.nan)

    def align(self, mask: Any) -> Any:
        from .frames import floats

        table, columns = self.table, list(self.columns)
        if is_data_array(mask) and mask.ndim <= 2:
            mask = mask.to_pandas()
        if _is_table(mask):
            if not _are_unrelated(mask.index, table.index, "rows"):
                mask = mask.iloc[_matched(mask.index, table.index, "rows")]
            if mask.ndim == 1:
                return self._from_cells(floats(mask.to_frame()).repeat(len(columns), axis=1), 0)
            own, given = _as_frame(table).columns, mask.columns
            like = own if len(given) == len(own) else own[list(self.numeric)]
            if given.equals(own) or _are_unrelated(given, like, "columns"):
                return self.align(floats(mask))
            at = _matched(given, own[columns], "columns")
            return self._from_cells(floats(mask.iloc[:, at]), 0)
        if mask is None:
            return None
        # By position: with all the table's columns, or with its numeric ones.
        cells = np.asanyarray(mask)
        cells = cells[:, None] if cells.ndim == 1 else cells
        for given in (range(_as_frame(table).shape[1]), self.numeric, columns):
            if cells.shape == (len(table), len(given)):
                return self._from_cells(cells[:, np.isin(given, columns)], 0)
        return mask

    @property
    def rearranges(self) -> bool:
        return self.places is not None or self.numeric != self.columns

    @property
    def absent(self) -> Mask | None:
        if self.places is None or self.places.size == math.prod(self.shape):
            return None
        return self._from_cells(np.zeros(self.places.shape, bool), True)

    def to_input(self, array: Array, others: float | None = None) -> Array:
        from .frames import floats

        if not self.rearranges:
            return array
        numbers = floats(_as_frame(self.table).iloc[:, list(self.numeric)]).copy()
        numbers[:] = numbers if others is None else others
        cells = array if self.places is None else array.take(self.places)
        numbers[:, np.isin(self.numeric, self.columns)] = cells
        return numbers if self.table.ndim == 2 else numbers[:, 0]

    def attach(self, estimate: Array) -> Any:
        frame = _as_frame(self.table).copy()
        for position, values in zip(self.numeric, estimate.reshape(len(frame), -1).T, strict=True):
            if position in self.columns:
                frame.isetitem(position, _typed_like(frame.iloc[:, position], values))
        return frame if self.table.ndim == 2 else frame.iloc[:, 0].rename(self.table.name)

    def _from_cells(self, cells: Array, absent: float) -> Array:
        if self.places is None:
            return cells.reshape(self.shape)
        values = np.full(self.shape, absent, cells.dtype)
        values.flat[self.places] = cells
        return values


def _as_frame(data: Any) -> Any:
    return data if data.ndim == 2 else data.to_frame()


def _typed_like(column: Any, values: Array) -> Any:
    """Cast to the column's dtype. Unchanged integers stay exact, even beyond 2^53."""
    import pandas as pd

    if isinstance(column.dtype, pd.SparseDtype):
        dense = _typed_like(column.sparse.to_dense(), values)
        return dense.astype(column.dtype) if dense.dtype == column.dtype.subtype else dense
    filled = pd.Series(values, column.index)
    if column.dtype.kind == "f":
        return filled.astype(column.dtype)
    if column.dtype.kind not in "iu" or np.isnan(values).any():
        return filled
    limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
    changed, whole = column.to_numpy(float, na_value=np.nan) != values, column.copy()
    whole[changed] = np.rint(values[changed]).clip(limits.min, limits.max).astype(limits.dtype)
    return whole
