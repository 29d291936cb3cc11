"""Copy the store that a raster came from, but for the values of its array."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import zarr
from zarr.storage import LocalStore

from ....support.windows import shape_of, tiling
from ...raster import Raster
from ...registry import ZARR, is_store
from ..cf.packing import without_packing
from ..cf.variables import Stored
from .attribute import KEY, attribute_for
from .nodes import Nodes, ZarrArray, describing, groups_above, nodes_in, variables_in
from .pyramids import Pyramid
from .reading import OTHERS, packing_of

_DESCRIPTIONS = ("zarr.json", ".zarray", ".zattrs")


@dataclass(frozen=True)
class Source:
    """The store and the array that a raster was read from."""

    path: Path
    nodes: Nodes
    variable: Stored

    @classmethod
    def of(cls, raster: Raster) -> Self | None:
        """None, unless it is still there and has the raster's shape."""
        origin = raster.origin
        if origin.format != ZARR.name or origin.shape != raster.data.shape:
            return None
        if not (origin.path and is_store(origin.path)):
            return None
        nodes = nodes_in(origin.path)
        found = variables_in(nodes).get(origin.variable or "")
        if not found or found.array.shape != origin.layout["placement"].stored_shape:
            return None
        return cls(origin.path, nodes, found)

    @property
    def array(self) -> ZarrArray:
        array: ZarrArray = self.variable.array
        return array

    @property
    def pyramid(self) -> Pyramid | None:
        return Pyramid.around(self.variable.name, self.nodes)

    def shards(self, most_entries: float) -> tuple[int, ...] | None:
        """Its own, or as many chunks as have so many entries."""
        if not (shards := self.array.shards):
            return None
        return shape_of(tiling(shards, self.array.chunks, range(len(shards)), most_entries)[0])

    def copy(self, header: Raster, folder: Path, most_entries: float) -> ZarrArray:
        """Make the copy, and give its array, which is empty."""
        name, store, pyramid = self.variable.name, LocalStore(folder), self.pyramid
        left_out = pyramid.other_levels(name) if pyramid else []
        if OTHERS not in header.metadata:
            kept = {name, *describing(self.variable, variables_in(self.nodes))}
            kept |= {group for each in kept for group in groups_above(each)}
            left_out += self.nodes.keys() - kept
        _copy(self.path, folder, {self.path / each for each in left_out}, self.path / name)
        if pyramid:
            group = zarr.open_group(store, path=pyramid.group, mode="r+", use_consolidated=False)
            group.attrs.put(pyramid.attributes_with_only(name))
        attributes: dict[str, Any] = {k: v for k, v in self.array.attrs.items() if k != KEY}
        array = zarr.open_array(store, path=name, mode="r+")
        if not self._holds(header):
            array = self._remade(store, header, most_entries)
            attributes = without_packing(attributes)
        elif self.shards(most_entries) != self.array.shards:
            array = self._remade(store, None, most_entries)
        array.attrs.put(attributes | attribute_for(header))
        return array

    def consolidate(self, folder: Path) -> None:
        """Bring the copy's summaries of its metadata up to date, where the source had any."""
        store, version = LocalStore(folder), self.array.metadata.zarr_format
        for name in groups_above(self.variable.name):
            group = zarr.open_group(LocalStore(self.path), path=name, mode="r")
            if group.metadata.consolidated_metadata is not None:
                zarr.consolidate_metadata(store, path=name, zarr_format=version)

    def _holds(self, header: Raster) -> bool:
        """Whether the array's type and packing suit the values, which outliers do not."""
        if header.origin.storage is not None:
            return True
        is_ome = self.pyramid and self.pyramid.dimensions(self.variable.name, self.array.ndim)
        is_plain = bool(is_ome) or packing_of(self.variable) is None
        return is_plain and header.data.dtype == self.array.dtype.newbyteorder("=")

    def _remade(self, store: LocalStore, header: Raster | None, most_entries: float) -> ZarrArray:
        """An array like it, in shards that fit, and with a header, in the type of that."""
        like = self.array
        coding: dict[str, Any] = {"dtype": like.dtype, "fill_value": like.fill_value}
        if header:
            coding = {"dtype": header.data.dtype, "fill_value": None}
        else:  # only version 3 has shards
            coding |= {
                "filters": like.filters,
                "serializer": like.serializer,
                "compressors": like.compressors,
            }
        if separator := getattr(like.metadata, "dimension_separator", None):  # OME's is "/"
            coding["chunk_key_encoding"] = {"name": "v2", "separator": separator}
        return zarr.create_array(
            store,
            name=self.variable.name or None,
            shape=like.shape,
            chunks=like.chunks,
            shards=self.shards(most_entries),
            dimension_names=getattr(like.metadata, "dimension_names", None),
            zarr_format=like.metadata.zarr_format,
            overwrite=True,
            **coding,
        )


def _copy(source: Path, target: Path, left_out: set[Path], emptied: Path) -> None:
    """Not `copytree`, which would make a read-only copy of a read-only store."""
    target.mkdir(exist_ok=True)
    entries = [source / name for name in _DESCRIPTIONS] if source == emptied else source.iterdir()
    for entry in entries:
        if entry in left_out or (source == emptied and not entry.exists()):
            continue
        if entry.is_dir():
            _copy(entry, target / entry.name, left_out, emptied)
        else:
            shutil.copyfile(entry, target / entry.name)
