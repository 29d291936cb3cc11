"""A raster's place on the map, in the terms of each format: GeoTIFF's, ENVI's or a world file's."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .formats import BMP, ENVI, JPEG, PNG, TIFF, Format
from .raster import Raster
from .sidecars import AUXILIARY, describing

if TYPE_CHECKING:
    from .maps.place import Place

# They hold GeoTIFF's tags, a `Place`, and the fields of ENVI's header.
PLACE_KEYS = ("GeoTIFF tags", "world file", "map info")
WITH_WORLD_FILES = (PNG, JPEG, BMP)


def with_sidecars(kind: Format, raster: Raster, path: Path) -> Raster:
    """A picture, with what the files beside it say."""
    if kind not in WITH_WORLD_FILES or not describing(path):
        return raster
    from .maps import world

    return world.with_sidecars(raster, path, driver=kind.name)


def place_of(raster: Raster) -> "Place | None":
    metadata = raster.metadata
    if "map info" in metadata:
        from .maps import envi

        return envi.place_of(metadata["map info"])
    if "GeoTIFF tags" in metadata:
        from .maps.tags import place_in

        return place_in(metadata["GeoTIFF tags"])
    return metadata.get("world file")


def georeferenced_for(kind: Format, raster: Raster) -> Raster:
    """The raster, with its place on the map in the terms of `kind` where that can be done."""
    have = next((key for key in PLACE_KEYS if key in raster.metadata), None)
    if have is None or have in kind.holds or kind not in (TIFF, ENVI):
        return raster
    if not (place := place_of(raster)):
        return raster
    metadata = {name: value for name, value in raster.metadata.items() if name != have}
    if kind is TIFF:
        return replace(raster, metadata=metadata | {"GeoTIFF tags": place})
    from .maps import envi

    if place.rpcs:
        metadata["RPC coefficients"] = True
    fields = envi.fields_of(place)
    return replace(raster, metadata=metadata | {"map info": fields}) if fields else raster


def sidecars_for(kind: Format, raster: Raster, path: Path) -> dict[Path, bytes]:
    """The files that must stand beside an output to place it, with their contents."""
    if kind is TIFF and (auxiliary := kind.load().auxiliary_xml(raster, path)):
        return {path.with_name(path.name + AUXILIARY): auxiliary}
    if kind in WITH_WORLD_FILES and "world file" in raster.metadata:
        from .maps import world

        return world.sidecars_for(raster.metadata["world file"], path)
    return {}
