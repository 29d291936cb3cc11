"""Write Zarr: a copy of the source store with new values in one array, or else a new store."""

import json
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import LocalStore

from ....axes import Rearrangement, inverse
from ....errors import InputError
from ....support.arrays import Array
from ....support.windows import Window, shape_of, tiling
from ...arranging import band_axis_of, stored_order
from ...backend import Destination, Writer
from ...georeference import place_of
from ...raster import Raster
from ...registry import ZARR, is_store
from ..cf import ATTRIBUTES, CFVariable, ancestors, attributes_on_grid, auxiliaries, dimensions_for
from ..chunked import batches_of, chunked_writer, entries_in
from ..packing import Packing, is_statistic, packing_of, renewed_statistics
from ..variables import OTHER_VARIABLES, standalone_name
from .reading import (
    DIMENSIONS_ATTRIBUTE,
    GEOTIFF_TAGS_KEY,
    METADATA_ATTRIBUTE,
    NO_DATA_KEY,
    WORLD_FILE_KEY,
    Nodes,
    Pyramid,
    ZarrArray,
    ZarrRecord,
    declared_packing,
    nodes_in,
    variables_in,
    without_warnings,
)

_LARGEST_CHUNK = 2**19  # entries, in a new store
# Parts of the names of codecs that round, wrap or spread NaN. `delta` is exact only on integers.
_LOSSY_CODECS = ("scale", "astype", "cast_value", "quantize", "bitround", "delta", "zfp", "jpeg")
_ARRAY_METADATA_FILES = ("zarr.json", ".zarray", ".zattrs")


def check_store(raster: Raster, destination: Destination) -> list[str]:
    """Refuse an output that lies inside its input or contains it, and list what will be lost."""
    origin, source = raster.origin, _SourceStore.of(raster)
    if origin.path:
        old, new = origin.path.resolve(), destination.path.resolve()
        if new in old.parents or (source and old in new.parents):
            raise InputError("it and the input lie one inside the other; choose another place")
    if source is None:
        lost = [name for name in (ATTRIBUTES, OTHER_VARIABLES) if name in raster.metadata]
        if lost and origin.record(ZarrRecord) is not None:
            return [f"not kept, since the shape or the source has changed: {', '.join(lost)}"]
        return []
    losses = []
    if source.other_levels:
        losses.append("its other resolutions are left out, since they show the old values")
    if source.can_hold(raster) and (lossy := ", ".join(source.lossy_codecs)):
        losses.append(f"it is stored without {lossy}, which cannot hold every new value")
    if source.shards_within(entries_in(destination.room)) != source.array.shards:
        losses.append("its shards are made smaller, since each must be put together in memory")
    return losses


@contextmanager
def create_store(raster: Raster, destination: Destination) -> Iterator[Writer]:
    folder, room = destination.file, destination.room
    most_entries = entries_in(room)
    source = _SourceStore.of(raster)
    with without_warnings():
        if source is None:
            array, rearrangement = _create_plain(raster, folder, min(most_entries, _LARGEST_CHUNK))
        else:
            array, rearrangement = source.copy(raster, folder, most_entries), source.rearrangement
    write = partial(_write_values, array)
    if source and (packing := packing_of(raster)):
        if raster.data.dtype.kind == "f":
            packing = packing.with_gap_code(batches_of(source.array, array.chunks, room))
        write = partial(_write_packed, array, source.array, packing)
    chunks = array.shards or array.chunks
    with chunked_writer(raster, rearrangement, chunks, write, destination, is_parallel=True) as out:
        yield out
    with without_warnings():
        if source:
            _renew_statistics(folder, array.path, packing_of(raster), room)
            source.consolidate(folder)
        elif array.path:
            zarr.consolidate_metadata(LocalStore(folder))


def _write_values(array: ZarrArray, window: Window, values: Array) -> None:
    array[window] = values


def _write_packed(
    array: ZarrArray, source: ZarrArray, packing: Packing, window: Window, values: Array
) -> None:
    """Unchanged values keep the codes that they have in `source`."""
    codes, marker = packing.repack(np.array(source[window]), values)
    if marker is not None:
        array.attrs["missing_value"] = marker.item()
    array[window] = codes


def _renew_statistics(folder: Path, name: str, packing: Packing | None, room: float | None) -> None:
    """Those of the groups above the array go, since they do not name their variable."""
    array = zarr.open_array(store := LocalStore(folder), path=name, mode="r+")
    batches = batches_of(array, array.chunks, room)
    _update(array, renewed_statistics(dict(array.attrs), batches, packing))
    for path in ancestors(name):
        group = zarr.open_group(store, path=path, mode="r+", use_consolidated=False)
        _update(group, dict.fromkeys(filter(is_statistic, group.attrs)))


def _update(node: "ZarrArray | zarr.Group", attributes: dict[str, Array | None]) -> None:
    """Set these attributes, and remove those that are `None`."""
    for key, values in attributes.items():
        if values is None:
            del node.attrs[key]
        else:
            node.attrs[key] = values.squeeze().tolist()


def _metadata_attribute(raster: Raster) -> dict[str, Any]:
    """The attribute that holds the raster's metadata, if it has any that a store keeps."""
    metadata = {name: value for name, value in raster.metadata.items() if name in ZARR.holds}
    if raster.no_data is not None:
        metadata[NO_DATA_KEY] = raster.no_data
    for key in metadata.keys() & {GEOTIFF_TAGS_KEY, WORLD_FILE_KEY}:
        if place := place_of(replace(raster, metadata={key: metadata.pop(key)})):
            crs, transform = place.crs and place.crs.to_wkt(), place.transform
            coefficients = transform and list(transform)[:6]
            metadata[key] = vars(place) | {"crs": crs, "transform": coefficients}
    text = json.dumps(metadata, sort_keys=True, default=_json_value)
    return {METADATA_ATTRIBUTE: text} if metadata else {}


def _json_value(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else float(value)


# A new store


def _create_plain(
    raster: Raster, folder: Path, chunk_entries: float
) -> tuple[ZarrArray, Rearrangement]:
    """A bare array or, if the data has a name or labels, a group that xarray can open."""
    store, data = LocalStore(folder), raster.data
    dimensions, coordinates = dimensions_for(raster)
    is_named = bool(coordinates) or dimensions == list(raster.roles or ())
    order = tuple(range(data.ndim)) if is_named else stored_order(raster)
    is_group = bool(coordinates or raster.origin.variable)
    name = standalone_name(raster).rpartition("/")[2]
    chunks = _chunk_shape(raster, chunk_entries)
    array = zarr.create_array(
        store,
        name=("data" if name in dimensions else name) if is_group else None,
        shape=[data.shape[axis] for axis in order],
        chunks=tuple(chunks[axis] for axis in order),
        dtype=data.dtype,
        dimension_names=dimensions if is_named or is_group else None,
        attributes=_metadata_attribute(raster),
    )
    for dimension, labels in coordinates.items():
        values, attributes = _encode_coordinate(labels)
        zarr.create_array(
            store, name=dimension, data=values, dimension_names=[dimension], attributes=attributes
        )
    return array, Rearrangement.transposing(array.shape, inverse(order))


def _chunk_shape(raster: Raster, most_entries: float) -> list[int]:
    """Like a block, a chunk has all the bands, and other sides of similar lengths."""
    sides, bands = list(raster.data.shape), band_axis_of(raster)
    others = [axis for axis in range(len(sides)) if axis != bands]
    while math.prod(sides) > most_entries:
        longest = max(others, key=sides.__getitem__)
        if sides[longest] == 1:
            break
        sides[longest] = math.ceil(sides[longest] / 2)
    return sides


def _encode_coordinate(labels: Array) -> tuple[Array, dict[str, Any]]:
    """The values and attributes: dates by the CF conventions, and names as strings."""
    if labels.dtype.kind in "UO":
        return labels.astype(np.dtypes.StringDType()), {}
    if labels.dtype.kind != "M":
        return labels, {}
    in_seconds = (labels == labels.astype("M8[s]")).all()
    dtype, unit = ("M8[s]", "seconds") if in_seconds else ("M8[ns]", "nanoseconds")
    attributes = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return labels.astype(dtype).astype(np.int64), attributes


# A copy of the source


@dataclass(frozen=True)
class _SourceStore:
    """The store and the array that a raster was read from."""

    path: Path
    nodes: Nodes
    variable: CFVariable
    rearrangement: Rearrangement

    @classmethod
    def of(cls, raster: Raster) -> Self | None:
        """`None` unless the array still exists, and neither it nor the raster has changed shape."""
        path, record = raster.origin.path, raster.origin.record(ZarrRecord)
        if not record or raster.origin.shape != raster.data.shape or not (path and is_store(path)):
            return None
        nodes = nodes_in(path)
        variable = variables_in(nodes).get(record.name)
        if not variable or variable.array.shape != record.rearrangement.source:
            return None
        return cls(path, nodes, variable, record.rearrangement)

    @property
    def array(self) -> ZarrArray:
        array: ZarrArray = self.variable.array
        return array

    @property
    def pyramid(self) -> Pyramid | None:
        return Pyramid.containing(self.variable.name, self.nodes)

    @property
    def other_levels(self) -> list[str]:
        return self.pyramid.other_levels(self.variable.name) if self.pyramid else []

    @property
    def lossy_codecs(self) -> list[str]:
        """The names of the array's codecs that may not give back what they were given."""
        array, names = self.array, []
        codecs: list[Any] = [*array.filters, array.serializer, *array.compressors]
        for codec in filter(None, codecs):
            codecs += getattr(codec, "codecs", ())  # those within a shard
            fields: Any = codec.get_config() if hasattr(codec, "get_config") else codec.to_dict()
            name = (fields.get("id") or fields["name"]).removeprefix("numcodecs.")
            options = fields.get("configuration", fields)
            types = {np.dtype(options[key]) for key in ("dtype", "astype") if options.get(key)}
            is_exact = name == "delta" and types == {array.dtype} and array.dtype.kind in "iu"
            if not is_exact and any(part in name for part in _LOSSY_CODECS):
                names.append(name)
        return names

    def shards_within(self, most_entries: float) -> tuple[int, ...] | None:
        """The array's shards, reduced if need be to so many entries or to one chunk."""
        shards = self.array.shards
        if not shards or math.prod(shards) <= most_entries:
            return shards
        return shape_of(tiling(shards, self.array.chunks, range(len(shards)), most_entries)[0])

    def copy(self, raster: Raster, folder: Path, most_entries: float) -> ZarrArray:
        """Copy the store without the array's chunks, and return the copy's empty array."""
        name, store, pyramid = self.variable.name, LocalStore(folder), self.pyramid
        left_out, earlier = set(self.other_levels), raster.origin.earlier_output
        if earlier or OTHER_VARIABLES not in raster.metadata:
            kept = {name, *auxiliaries(self.variable, variables_in(self.nodes))}
            kept |= {group for each in kept for group in ancestors(each)}
            left_out |= self.nodes.keys() - kept
        if earlier:
            _copy_tree(earlier, folder, set(), earlier / name)
            left_out |= variables_in(nodes_in(earlier)).keys()
        _copy_tree(self.path, folder, {self.path / each for each in left_out}, self.path / name)
        if pyramid:
            group = zarr.open_group(store, path=pyramid.group, mode="r+", use_consolidated=False)
            group.attrs.put(pyramid.attributes_with_only(name))

        array = zarr.open_array(store, path=name, mode="r+")
        shards = self.shards_within(most_entries)
        if not self.can_hold(raster):
            array = self._recreate(store, shards, dtype=raster.data.dtype, fill_value=None)
        elif self.lossy_codecs or shards != self.array.shards:
            codecs = () if self.lossy_codecs else ("filters", "serializer", "compressors")
            encoding = {key: getattr(self.array, key) for key in ("dtype", "fill_value", *codecs)}
            array = self._recreate(store, shards, **encoding)
        array.attrs.put(self._attributes_for(raster) | _metadata_attribute(raster))
        # Without a fill value, a chunk that is omitted for being all zeros would be undefined.
        config: Any = {"write_empty_chunks": array.metadata.fill_value is None}
        return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))

    def consolidate(self, folder: Path) -> None:
        """Update the copy's consolidated metadata, in each group where the source has some."""
        store, version = LocalStore(folder), self.array.metadata.zarr_format
        for name in ancestors(self.variable.name):
            group = zarr.open_group(LocalStore(self.path), path=name, mode="r")
            if group.metadata.consolidated_metadata is not None:
                zarr.consolidate_metadata(store, path=name, zarr_format=version)

    def _attributes_for(self, raster: Raster) -> dict[str, Any]:
        """The array's own if its packing is kept, and otherwise the raster's."""
        attributes: dict[str, Any] = dict(self.array.attrs)
        if raster.origin.storage is None:
            names = {key: attributes[key] for key in attributes.keys() & {DIMENSIONS_ATTRIBUTE}}
            text = json.dumps(attributes_on_grid(raster, self.variable), default=_json_value)
            attributes = json.loads(text) | names
        attributes.pop(METADATA_ATTRIBUTE, None)
        return attributes

    def can_hold(self, raster: Raster) -> bool:
        """Whether the array's type and packing suit the raster. They do not suit outliers."""
        if raster.origin.storage is not None:
            return True
        is_ome = self.pyramid and self.pyramid.dimensions(self.variable.name, self.array.ndim)
        is_plain = bool(is_ome) or declared_packing(self.variable) is None
        return is_plain and raster.data.dtype == self.array.dtype.newbyteorder("=")

    def _recreate(
        self, store: LocalStore, shards: tuple[int, ...] | None, **encoding: Any
    ) -> ZarrArray:
        """Replace the array in `store` by one with the same chunks and this encoding."""
        like = self.array
        if separator := getattr(like.metadata, "dimension_separator", None):  # OME's is "/"
            encoding["chunk_key_encoding"] = {"name": "v2", "separator": separator}
        return zarr.create_array(
            store,
            name=self.variable.name or None,
            shape=like.shape,
            chunks=like.chunks,
            shards=shards,
            dimension_names=getattr(like.metadata, "dimension_names", None),
            zarr_format=like.metadata.zarr_format,
            overwrite=True,
            **encoding,
        )


def _copy_tree(source: Path, target: Path, left_out: set[Path], emptied: Path) -> None:
    """Copy the files that `target` lacks, but of the array `emptied` only the metadata.

    `copytree` would keep files read-only.
    """
    target.mkdir(exist_ok=True)
    entries = list(source.iterdir())
    if source == emptied:
        entries = [each for each in entries if each.name in _ARRAY_METADATA_FILES and each.exists()]
    for entry in entries:
        if entry in left_out:
            continue
        if entry.is_dir():
            _copy_tree(entry, target / entry.name, left_out, emptied)
        elif not (target / entry.name).exists():
            shutil.copyfile(entry, target / entry.name)
