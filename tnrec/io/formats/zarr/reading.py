"""Read one array of a Zarr store."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....axes import bands_last
from ....support.arrays import Array, real_array
from ....support.windows import Window
from ...raster import Origin, Raster, blank
from ...sizes import require_plausible, require_plausible_chunks
from ..cf.header import ATTRIBUTES, header_of
from ..cf.packing import Packing, is_packed
from ..cf.placement import Placement
from ..cf.values import Opened
from ..cf.variables import Stored, chosen
from .attribute import KEY, with_attribute
from .nodes import Nodes, ZarrArray, describing, is_coordinate, lies_in, nodes_in, variables_in
from .pyramids import Pyramid

OTHERS = "other variables"

_AMPLE_BYTES = 10**9  # a store of this size may declare any array within the limits


@dataclass(frozen=True)
class ZarrCodes:
    array: ZarrArray

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.array.chunks

    def read(self, window: Window) -> Array:
        return np.asarray(self.array[window])


def read(path: Path, variable: str | None, channel_axis: int | None) -> Raster:
    """Read an array. One with named dimensions is read as a NetCDF variable is."""
    return open_variable(path, variable, channel_axis).read()


def open_variable(path: Path, name: str | None, channel_axis: int | None) -> Opened:
    """Read all but the values."""
    nodes = nodes_in(path.absolute())
    variables = variables_in(nodes)
    stored = _chosen(variables, nodes, name)
    real_array(np.zeros(0, stored.array.dtype), "the array")
    length = _length_of(path)
    for each in (stored, *stored.coordinates.values()):
        require_plausible(length, each.array.shape, each.array.dtype, sparse=True)
        require_plausible_chunks(length, each.array.shape, each.array.chunks)
    attributes = {key: value for key, value in stored.attributes.items() if key != KEY}
    said, stored = stored.attributes.get(KEY), replace(stored, attributes=attributes)
    pyramid = Pyramid.around(stored.name, nodes)
    if pyramid and (axes := pyramid.dimensions(stored.name, stored.array.ndim)):
        # In OME-Zarr the fill value is the background, even beside xarray's dimension names.
        stored = replace(stored, dimensions=axes, attributes=dict(stored.array.attrs))
    packing = packing_of(stored)
    if stored.dimensions:
        header = header_of(stored, packing, channel_axis)
    else:
        header = _bare_header(stored, packing, channel_axis)
    if not stored.coordinates:  # steps that are only counted say nothing
        header = replace(header, times=None)

    levels = pyramid.other_levels(stored.name) if pyramid else []
    own = {stored.name, *describing(stored, variables)}
    others = [
        each
        for each in variables
        if each not in own and not any(lies_in(each, at) for at in levels)
    ]
    has_more = (
        attributes or nodes[""].attrs.keys() - {KEY} or stored.coordinates.keys() - {"time", "item"}
    )
    metadata = {ATTRIBUTES: attributes} if has_more else {}
    header = replace(header, metadata=metadata | ({OTHERS: others} if others else {}))
    return Opened(with_attribute(header, said), ZarrCodes(stored.array))


def packing_of(stored: Stored) -> Packing | None:
    """Zarr's own fill value is only what unwritten chunks hold, so most arrays have none."""
    is_coded = is_packed(stored.attributes) and stored.array.dtype.kind != "b"
    return Packing.of(stored.array.dtype, stored.attributes) if is_coded else None


def _length_of(store: Path) -> int:
    """The bytes in its files, counted only as far as could matter."""
    length = 0
    for folder, _, names in os.walk(store, followlinks=True):
        for name in names:
            with suppress(OSError):  # a broken link, which the library takes for an absent chunk
                length += Path(folder, name).stat().st_size
            if length > _AMPLE_BYTES:
                return length
    return length


def _chosen(variables: dict[str, Stored], nodes: Nodes, name: str | None) -> Stored:
    if name is None and "" in variables:
        return variables[""]
    data = [each for each in variables.values() if each.is_data and not is_coordinate(each)]
    if name is not None and name.strip("/") in variables:
        return chosen(data, name.strip("/"))
    pyramids = [(each, Pyramid.around(each.name, nodes)) for each in data]
    full = [(each, of) for each, of in pyramids if not of or of.is_full(each.name)]
    if name is not None:  # a group stands for the one evident array in it
        inside = [each for each, _ in full if lies_in(each.name, name.strip("/"))]
        images = [each for each, of in full if of and of.group == name.strip("/")]
        return chosen(images or inside, None) if inside else chosen(data, name)
    return chosen([each for each, of in full if not (of and of.is_labels())] or data, None)


def _bare_header(stored: Stored, packing: Packing | None, channel_axis: int | None) -> Raster:
    """An array without names for its dimensions is read as a .npy file is."""
    shape = stored.array.shape
    placement = Placement.unmoved(shape)
    if channel_axis is not None:
        placement = Placement(shape, bands_last(shape, channel_axis))
    layout = {"placement": placement}
    return Raster(
        blank(placement.shape, stored.array.dtype),
        notes=[f"took the variable {stored.name!r}"] if stored.name else [],
        origin=Origin(
            None, None, stored.name or None, channel_axis, layout, packing, placement.shape
        ),
    )
