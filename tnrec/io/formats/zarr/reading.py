"""Read one array of a Zarr store.

An array with named dimensions is read as a NetCDF variable is, and any other as a .npy file is.
"""

import base64
import json
import math
import os
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import zarr
from zarr.storage import LocalStore

from ....axes import Rearrangement, bands_last
from ....errors import InputError
from ....support.arrays import Array, real_array
from ....support.limits import NESTING
from ....support.windows import Window
from ...backend import Reader
from ...options import ReadOptions
from ...raster import Origin, Raster, blank
from ...sizes import require_plausible, require_plausible_chunks
from ..cf import (
    ATTRIBUTES,
    CFVariable,
    ancestors,
    attributes_of,
    auxiliaries,
    choose_cf_variable,
    header_of,
    with_auxiliary_coordinates,
    with_coordinates,
)
from ..chunked import ChunkedReader
from ..packing import Packing, is_packed
from ..variables import OTHER_VARIABLES

ZarrArray: TypeAlias = "zarr.Array[Any]"
# The arrays and groups of a store, by their paths. The root's path is empty.
Nodes: TypeAlias = "dict[str, ZarrArray | zarr.Group]"

# The attribute that holds a raster's metadata. It is JSON in a string, since xarray cannot carry a
# nested attribute on to NetCDF.
METADATA_ATTRIBUTE = "tnrec"
NO_DATA_KEY, GEOTIFF_TAGS_KEY, WORLD_FILE_KEY = "no-data value", "GeoTIFF tags", "world file"

DIMENSIONS_ATTRIBUTE = "_ARRAY_DIMENSIONS"  # xarray's, since version 2 does not name dimensions
_OME_ROLES = {"t": "time", "c": "band", "z": "depth", "y": "row", "x": "column"}
_OME_AXIS_TYPES = {"time": "t", "channel": "c"}
_LEVEL_LISTS, _LEVEL_PATHS = ("datasets", "layout"), ("path", "asset")  # OME's key, and GeoZarr's
# How the libraries' messages begin for a store that is sound.
_UNSUPPORTED = (
    "An implementation for codec",
    "Unknown codec",
    "codec not available",
    "No Zarr data type",
)
_AMPLE_BYTES = 10**9  # a store of this size may declare any array within the limits


@dataclass(frozen=True)
class ZarrRecord:
    """The path of the array that was read, and the way from its axes to the raster's."""

    name: str
    rearrangement: Rearrangement


@contextmanager
def _reporting_missing_codec() -> Iterator[None]:
    """In version 3, the library looks for a codec of numcodecs only when it decodes a chunk."""
    try:
        yield
    except ValueError as error:
        if not str(error).startswith(_UNSUPPORTED):
            raise
        raise InputError(
            f"it needs a codec or a type that is not installed ({error}); "
            "install that, or save the store without it"
        ) from error


@_reporting_missing_codec()
def open_store(path: Path, options: ReadOptions) -> Reader:
    nodes = nodes_in(path.absolute())
    variables = variables_in(nodes)
    variable = _choose(variables, nodes, options.variable)
    _check_array(path, variable)
    name, array, attributes = variable.name, variable.array, dict(variable.attributes)
    encoded_metadata = attributes.pop(METADATA_ATTRIBUTE, None)
    variable = with_auxiliary_coordinates(replace(variable, attributes=attributes), variables)
    pyramid = Pyramid.containing(name, nodes)
    if pyramid and (dimensions := pyramid.dimensions(name, array.ndim)):
        # In OME-Zarr the fill value is the background, even beside xarray's dimension names.
        variable = replace(variable, dimensions=dimensions, attributes=dict(array.attrs))
    describe = header_of if variable.dimensions else _bare_header
    header, rearrangement = describe(variable, declared_packing(variable), options.channel_axis)

    metadata: dict[str, Any] = {}
    has_root_attributes = nodes[""].attrs.keys() - {METADATA_ATTRIBUTE}
    if attributes or has_root_attributes or variable.coordinates.keys() - {"time", "item"}:
        metadata[ATTRIBUTES] = attributes
    if others := _other_variables(variable, variables, pyramid):
        metadata[OTHER_VARIABLES] = others
    metadata |= _decode_metadata(encoded_metadata)
    if variable.attributes.get("_FillValue") == 0:  # the default of version 2, so perhaps unmeant
        header.notes.append("its fill value is 0, so zeros count as missing, as in xarray")
    header = replace(
        header,
        no_data=metadata.pop(NO_DATA_KEY, None),
        metadata=metadata,
        times=header.times if variable.coordinates else None,  # mere step numbers are not times
        origin=replace(header.origin, private=ZarrRecord(name, rearrangement)),
    )
    read = partial(_read_codes, array)
    return ChunkedReader(header, rearrangement, array.chunks, read, options.room)


def declared_packing(variable: CFVariable) -> Packing | None:
    """Zarr's own fill value is only what unwritten chunks hold, so most arrays have no packing."""
    is_coded = is_packed(variable.attributes) and variable.array.dtype.kind != "b"
    return Packing.of(variable.array.dtype, variable.attributes) if is_coded else None


@_reporting_missing_codec()
def _read_codes(array: ZarrArray, window: Window) -> Array:
    return np.asarray(array[window])


def _choose(variables: dict[str, CFVariable], nodes: Nodes, name: str | None) -> CFVariable:
    """A pyramid stands for its full resolution, and a named group for the evident array in it.

    A variable that each level of a pyramid has may be named without its level.
    """
    if name is None and "" in variables:
        return variables[""]
    data = [each for each in variables.values() if each.is_data]
    if name is not None and name.strip("/") in variables:
        return choose_cf_variable(data, name.strip("/"))
    pyramids = [(each, Pyramid.containing(each.name, nodes)) for each in data]
    full = [(each, of) for each, of in pyramids if not of or of.is_full_resolution(each.name)]
    if name is None:
        images = [each for each, of in full if not (of and of.is_label_image)]
        return choose_cf_variable(images or data, None)
    group = name.strip("/")
    if inside := [each for each, _ in full if _lies_in(each.name, group)]:
        images = [each for each, of in full if of and of.group == group]
        return choose_cf_variable(images or inside, None)
    if named := [each for each, of in full if of and each.base_name == name]:
        return choose_cf_variable(named, None)
    return choose_cf_variable(data, name)


def _check_array(store: Path, variable: CFVariable) -> None:
    """Refuse an array that is not of real numbers, or is implausibly large for its store."""
    length = _bytes_in(store)
    for each in (variable, *variable.coordinates.values()):
        require_plausible(length, each.array.shape, each.array.dtype, sparse=True)
        require_plausible_chunks(length, each.array.shape, each.array.chunks)
    real_array(np.zeros(0, variable.array.dtype), "the array")


def _bytes_in(store: Path) -> int:
    """The total size of the store's files. Counting stops once that is ample."""
    length = 0
    for folder, _, names in os.walk(store, followlinks=True):
        for name in names:
            with suppress(OSError):  # a broken link, which the library takes for an absent chunk
                length += Path(folder, name).stat().st_size
            if length > _AMPLE_BYTES:
                return length
    return length


def _bare_header(
    variable: CFVariable, packing: Packing | None, channel_axis: int | None
) -> tuple[Raster, Rearrangement]:
    """`header_of`, for an array whose dimensions have no names."""
    shape = variable.array.shape
    order = range(len(shape)) if channel_axis is None else bands_last(shape, channel_axis)
    rearrangement = Rearrangement.transposing(shape, order)
    header = Raster(
        blank(rearrangement.shape, variable.array.dtype),
        attributes=attributes_of(variable, packing),
        notes=[f"took the variable {variable.name!r}"] if variable.name else [],
        origin=Origin(
            variable=variable.name or None,
            channel_axis=channel_axis,
            storage=packing,
            shape=rearrangement.shape,
        ),
    )
    return header, rearrangement


def _other_variables(
    variable: CFVariable, variables: dict[str, CFVariable], pyramid: "Pyramid | None"
) -> list[str]:
    """The arrays that are neither this one, its auxiliaries, nor its other resolutions."""
    own = {variable.name, *auxiliaries(variable, variables)}
    levels = pyramid.other_levels(variable.name) if pyramid else []
    return [
        name
        for name in variables
        if name not in own and not any(_lies_in(name, level) for level in levels)
    ]


def _decode_metadata(text: str | None) -> dict[str, Any]:
    metadata: dict[str, Any] = json.loads(text or "{}")
    for key in metadata.keys() & {GEOTIFF_TAGS_KEY, WORLD_FILE_KEY}:
        metadata[key] = _decode_place(key, metadata[key])
    return metadata


def _decode_place(key: str, fields: dict[str, Any]) -> Any:
    from rasterio import Affine
    from rasterio.crs import CRS

    from ...maps.place import Georeference, GeoTags

    crs, transform = fields["crs"], fields["transform"]
    place = Georeference(
        CRS.from_wkt(crs) if crs else None,
        Affine(*transform) if transform else None,
        tuple(map(tuple, fields["control_points"])),
        fields["rpcs"],
        fields["is_point"],
    )
    return GeoTags.of(place) if key == GEOTIFF_TAGS_KEY else place


# The hierarchy of a store, with xarray's conventions


def without_warnings() -> "warnings.catch_warnings[None]":
    """The library warns of stray files, and of every feature that its specification lacks."""
    return warnings.catch_warnings(action="ignore")


def nodes_in(path: Path) -> Nodes:
    """List the store itself, since its consolidated metadata may be out of date."""
    store = LocalStore(path, read_only=True)
    with without_warnings():
        root = zarr.open(store, mode="r")
        if isinstance(root, zarr.Array):
            return {"": root}
        root = zarr.open_group(store, mode="r", use_consolidated=False)
        members = root.members(max_depth=NESTING.most, use_consolidated_for_children=False)
    NESTING.check(max((name.count("/") + 1 for name, _ in members), default=0))
    return {"": root} | dict(sorted(members, key=lambda member: member[0]))


def variables_in(nodes: Nodes) -> dict[str, CFVariable]:
    """The arrays, each with the coordinates that lie in its group or in one above."""
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    return with_coordinates(_described(name, array) for name, array in arrays.items())


def _joined(group: str, name: str) -> str:
    return f"{group}/{name}".strip("/")


def _lies_in(name: str, other: str) -> bool:
    return f"{name}/".startswith(f"{other}/")


def _described(name: str, array: ZarrArray) -> CFVariable:
    attributes: dict[str, Any] = dict(array.attrs)
    named = attributes.pop(DIMENSIONS_ATTRIBUTE, None)
    if named is not None and array.metadata.zarr_format == 2 and array.fill_value is not None:
        attributes["_FillValue"] = array.fill_value
    elif isinstance(fill := attributes.get("_FillValue"), str) and array.dtype.kind == "f":
        attributes["_FillValue"] = _decode_float(fill)
    named = getattr(array.metadata, "dimension_names", None) or named
    is_named = named and len(named) == array.ndim and all(named)
    return CFVariable(name, array, tuple(named) if named and is_named else None, attributes)


def _decode_float(text: str) -> float:
    """JSON has no NaN, so xarray writes a float's bytes in base 64. Other programs spell it out."""
    try:
        return float(text)
    except ValueError:
        return float(struct.unpack("<d", base64.standard_b64decode(text))[0])


# Pyramids


@dataclass(frozen=True)
class Pyramid:
    """A group that lists the resolutions of an image, as OME-Zarr, ndpyramid and GeoZarr do.

    A level is an array or a group. The `name` that the methods take is the path of an array at one.
    """

    group: str
    attributes: dict[str, Any]
    nodes: Nodes

    @classmethod
    def containing(cls, name: str, nodes: Nodes) -> Self | None:
        for group in ancestors(name):
            pyramid = cls(group, dict(nodes[group].attrs), nodes)
            if pyramid._multiscales(name):
                return pyramid
        return None

    @property
    def is_label_image(self) -> bool:
        return "image-label" in self._ome_attributes

    def is_full_resolution(self, name: str) -> bool:
        """Whether it lies at the largest level, which OME lists first and ndpyramid last."""
        return _lies_in(name, max(self._levels(self._multiscales(name)[0]), key=self._size))

    def other_levels(self, name: str) -> list[str]:
        levels = [level for each in self._multiscales(name) for level in self._levels(each)]
        return [level for level in levels if not _lies_in(name, level)]

    def dimensions(self, name: str, count: int) -> tuple[str, ...] | None:
        """The `count` axes, named by their roles. Versions 0.1 and 0.2 have five implicit axes."""
        multiscale = self._multiscales(name)[0]
        is_early = multiscale.get("version") in ("0.1", "0.2")
        letters = [
            each if isinstance(each, str) else _OME_AXIS_TYPES.get(each.get("type"), each["name"])
            for each in multiscale.get("axes", list(_OME_ROLES) if is_early else [])
        ]
        if len(letters) != count:
            return None
        return tuple(_OME_ROLES.get(each.lower(), each) for each in letters)

    def attributes_with_only(self, name: str) -> dict[str, Any]:
        """The group's attributes, with the other levels removed from their lists."""
        pruned = replace(self, attributes=deepcopy(self.attributes))
        for multiscale in pruned._multiscales(name):
            listed = _first_of(multiscale, _LEVEL_LISTS)
            pairs = zip(listed, self._levels(multiscale), strict=True)
            listed[:] = [entry for entry, level in pairs if _lies_in(name, level)]
        return pruned.attributes

    @property
    def _ome_attributes(self) -> dict[str, Any]:
        """Since version 0.5, OME's attributes lie under one key."""
        inner = self.attributes.get("ome")
        return inner if isinstance(inner, dict) else self.attributes

    def _multiscales(self, name: str) -> list[dict[str, Any]]:
        """The entries of `multiscales` that list this array."""
        listed: Any = self._ome_attributes.get("multiscales")
        return [
            multiscale
            for multiscale in (listed if isinstance(listed, list) else [listed])
            if any(_lies_in(name, level) for level in self._levels(multiscale))
        ]

    def _levels(self, multiscale: Any) -> list[str]:
        listed = _first_of(multiscale, _LEVEL_LISTS) or []
        return [_joined(self.group, str(_first_of(each, _LEVEL_PATHS))) for each in listed]

    def _size(self, level: str) -> int:
        """The number of entries in the level's largest array."""
        inside = (node for name, node in self.nodes.items() if _lies_in(name, level))
        return max((math.prod(getattr(node, "shape", ())) for node in inside), default=0)


def _first_of(fields: Any, keys: tuple[str, ...]) -> Any:
    """The value of the first of these keys that a JSON object has, if it is an object."""
    return next((fields[key] for key in keys if isinstance(fields, dict) and key in fields), None)
