"""Write Zarr: a copy of the store that was read, with new values in it, or else a plain store."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from ....axes import inverse
from ....errors import InputError
from ....support.arrays import Array
from ....support.windows import Window, whole
from ...arranging import band_axis_of, stored_order
from ...raster import Raster
from ...registry import ZARR
from ..cf.header import ATTRIBUTES, labelled
from ..cf.packing import Packing
from ..cf.placement import Placement
from ..cf.values import repacked
from ..variables import name_alone
from .attribute import attribute_for
from .copying import Source
from .nodes import ZarrArray, quietly
from .reading import OTHERS

_CHUNK_ENTRIES = 2**19


@dataclass(frozen=True)
class NewArray:
    """An array that awaits its values. With a `packing`, unchanged ones keep their old codes."""

    array: ZarrArray
    placement: Placement
    packing: Packing | None = None
    source: "ZarrArray | None" = None

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.array.shards or self.array.chunks

    def write(self, window: Window, values: Array) -> None:
        if self.packing and self.source is not None:
            values, marker = repacked(np.array(self.source[window]), values, self.packing)
            if marker is not None:
                self.array.attrs["missing_value"] = marker.item()
        self.array[window] = values


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse a store within its source or around it, and say what the copy leaves out."""
    origin, source = raster.origin, Source.of(raster)
    if origin.path:
        old, new = origin.path.resolve(), path.resolve()
        if new in old.parents or (source and old in new.parents):
            raise InputError("it and the input lie one inside the other; choose another place")
    if source and source.pyramid and source.pyramid.other_levels(source.variable.name):
        return ["its other resolutions are left out, since they show the old values"]
    lost = [name for name in (ATTRIBUTES, OTHERS) if name in raster.metadata]
    if lost and not source and origin.format == ZARR.name:
        return [f"not kept, since the shape or the source has changed: {', '.join(lost)}"]
    return []


def write(raster: Raster, folder: Path) -> None:
    """Write a store into an empty folder."""
    with new_store(raster, folder) as new:
        new.write(whole(new.placement.stored_shape), new.placement.to_stored(raster.data))


@contextmanager
def new_store(header: Raster, folder: Path, most_entries: float = math.inf) -> Iterator[NewArray]:
    """Write all but the values. No shard has more than `most_entries`, or one chunk."""
    source, storage = Source.of(header), header.origin.storage
    with quietly():
        if source is None:
            new = _plain(header, folder, min(most_entries, _CHUNK_ENTRIES))
        else:
            array = _with_every_chunk(source.copy(header, folder, min(most_entries, 2**62)))
            packing = storage if isinstance(storage, Packing) else None
            new = NewArray(array, header.origin.layout["placement"], packing, source.array)
    yield new
    with quietly():
        if source:
            source.consolidate(folder)
        elif new.array.path:
            zarr.consolidate_metadata(LocalStore(folder))


def _with_every_chunk(array: ZarrArray) -> ZarrArray:
    """Without a fill value, a chunk that is left out because it is all zeros has no meaning."""
    config: Any = {"write_empty_chunks": array.metadata.fill_value is None}
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))


def _plain(header: Raster, folder: Path, chunk_entries: float) -> NewArray:
    """A bare array, or a group that xarray opens if the data has a name or labels."""
    store, data = LocalStore(folder), header.data
    dimensions, coordinates = labelled(header)
    is_named = bool(coordinates) or dimensions == list(header.roles or ())
    order = tuple(range(data.ndim)) if is_named else stored_order(header)
    is_group = bool(coordinates or header.origin.variable)
    name = name_alone(header).rpartition("/")[2]
    chunks = _chunks(header, chunk_entries)
    array = zarr.create_array(
        store,
        name=("data" if name in dimensions else name) if is_group else None,
        shape=[data.shape[axis] for axis in order],
        chunks=tuple(chunks[axis] for axis in order),
        dtype=data.dtype,
        dimension_names=dimensions if is_named or is_group else None,
        attributes={**attribute_for(header)},
    )
    for dimension, labels in coordinates.items():
        values, attributes = _encoded(labels)
        zarr.create_array(
            store, name=dimension, data=values, dimension_names=[dimension], attributes=attributes
        )
    return NewArray(array, Placement(array.shape, inverse(order)))


def _chunks(header: Raster, most_entries: float) -> list[int]:
    """Boxes with all the bands, and otherwise of like sides, as blocks are."""
    sides, bands = list(header.data.shape), band_axis_of(header)
    others = [axis for axis in range(len(sides)) if axis != bands]
    while math.prod(sides) > most_entries:
        longest = max(others, key=sides.__getitem__)
        if sides[longest] == 1:
            break
        sides[longest] = math.ceil(sides[longest] / 2)
    return sides


def _encoded(labels: Array) -> tuple[Array, dict[str, Any]]:
    """Dates by the CF conventions, and names as strings of any length."""
    if labels.dtype.kind in "UO":
        return labels.astype(np.dtypes.StringDType()), {}
    if labels.dtype.kind != "M":
        return labels, {}
    is_whole = (labels == labels.astype("M8[s]")).all()
    dates, unit = (
        (labels.astype("M8[s]"), "seconds")
        if is_whole
        else (labels.astype("M8[ns]"), "nanoseconds")
    )
    return dates.astype(np.int64), {
        "units": f"{unit} since 1970-01-01",
        "calendar": "proleptic_gregorian",
    }
