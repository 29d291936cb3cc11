"""A raster's georeference in the terms of each format: GeoTIFF tags, ENVI fields or a world file.

This module imports `maps`, and with it rasterio, only for a raster that is georeferenced.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .raster import Raster
from .registry import Format
from .sidecars import describing

if TYPE_CHECKING:
    from .maps.place import Georeference

# The keys of the metadata that hold GeoTIFF tags, a `Georeference`, and an ENVI header's fields.
PLACE_KEYS = ("GeoTIFF tags", "world file", "map info")
# ModelPixelScale, ModelTiepoint, ModelTransformation, the three of GeoKeys, and RPCCoefficient.
GEOTIFF_TAGS = frozenset({33550, 33922, 34264, 34735, 34736, 34737, 50844})


def with_sidecars(kind: Format, raster: Raster, path: Path) -> Raster:
    """Add the georeference and the mask from a picture's sidecars."""
    if not _has_world_files(kind) or not describing(path):
        return raster
    from .maps.profile import read_sidecars

    return read_sidecars(raster, path, driver=kind.name)


def place_of(raster: Raster) -> "Georeference | None":
    """The georeference, from whichever format's metadata the raster has."""
    metadata = raster.metadata
    if "map info" in metadata:
        from .maps.place import from_envi

        return from_envi(metadata["map info"])
    if "GeoTIFF tags" in metadata:
        from .maps.place import place_in

        return place_in(metadata["GeoTIFF tags"])
    return metadata.get("world file")


def georeferenced_for(kind: Format, raster: Raster) -> Raster:
    """Translate the raster's georeference into the terms of this format, if that is possible."""
    have = next((key for key in PLACE_KEYS if key in raster.metadata), None)
    if have is None or have in kind.holds or kind.holds.isdisjoint({"GeoTIFF tags", "map info"}):
        return raster
    if not (place := place_of(raster)):
        return raster
    metadata = {name: value for name, value in raster.metadata.items() if name != have}
    if "GeoTIFF tags" in kind.holds:
        return replace(raster, metadata=metadata | {"GeoTIFF tags": place})
    from .maps.place import to_envi

    if place.rpcs:
        metadata["RPC coefficients"] = True
    fields = to_envi(place)
    return replace(raster, metadata=metadata | {"map info": fields}) if fields else raster


def world_files_for(kind: Format, raster: Raster, path: Path) -> dict[Path, bytes]:
    """The sidecars that georeference a new picture, with their contents."""
    if not _has_world_files(kind) or "world file" not in raster.metadata:
        return {}
    from .maps.profile import sidecars_for

    return sidecars_for(raster.metadata["world file"], path)


def is_placed_by_sidecars(kind: Format) -> bool:
    """Whether a GIS reads sidecars with files of this format."""
    return not kind.store and not kind.holds.isdisjoint(PLACE_KEYS)


def _has_world_files(kind: Format) -> bool:
    return kind.picture and "world file" in kind.holds
