"""A raster's place on the map, in the terms of each format: GeoTIFF's, ENVI's or a world file's."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .raster import Raster
from .registry import Format
from .sidecars import describing

if TYPE_CHECKING:
    from .maps.place import Place

# They hold GeoTIFF's tags, a `Place`, and the fields of ENVI's header.
PLACE_KEYS = ("GeoTIFF tags", "world file", "map info")


def with_sidecars(kind: Format, raster: Raster, path: Path) -> Raster:
    """A picture, with what the files beside it say."""
    if not _has_world_files(kind) or not describing(path):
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
    if have is None or have in kind.holds or kind.holds.isdisjoint({"GeoTIFF tags", "map info"}):
        return raster
    if not (place := place_of(raster)):
        return raster
    metadata = {name: value for name, value in raster.metadata.items() if name != have}
    if "GeoTIFF tags" in kind.holds:
        return replace(raster, metadata=metadata | {"GeoTIFF tags": place})
    from .maps import envi

    if place.rpcs:
        metadata["RPC coefficients"] = True
    fields = envi.fields_of(place)
    return replace(raster, metadata=metadata | {"map info": fields}) if fields else raster


def world_files_for(kind: Format, raster: Raster, path: Path) -> dict[Path, bytes]:
    """The files that must stand beside a picture to place it, with their contents."""
    if not _has_world_files(kind) or "world file" not in raster.metadata:
        return {}
    from .maps import world

    return world.sidecars_for(raster.metadata["world file"], path)


def is_placed_by_sidecars(kind: Format) -> bool:
    """Whether a GIS reads sidecars with files of this format."""
    return not kind.store and not kind.holds.isdisjoint(PLACE_KEYS)


def _has_world_files(kind: Format) -> bool:
    return kind.picture and "world file" in kind.holds
