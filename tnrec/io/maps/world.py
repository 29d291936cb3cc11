"""A PNG, JPEG or BMP that its sidecars place on the map."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio

from ..raster import Raster
from ..sidecars import AUXILIARY, world_suffixes
from .gdal import contents_of, in_memory, opened, quietly, session
from .geotiff import masked_bands, read_masked
from .place import Place
from .profile import Profile


def with_sidecars(picture: Raster, path: Path, driver: str) -> Raster:
    """Add what the sidecars say. They count pixels as stored, so they fit no turned picture."""
    if picture.origin.orientation != 1:
        return replace(picture, metadata=picture.metadata | {"what its sidecar files say": True})
    with opened(path, driver) as dataset:
        profile = Profile.read(dataset, path, implied_colours=dataset.count)
        bands = masked_bands(dataset, path, replace(profile, no_data=None))
        masked = read_masked(dataset, path, bands)
        if picture.alpha is not None and masked is not None:  # GDAL sees a transparent colour too
            masked &= np.atleast_3d(picture.alpha != 0)
    metadata = dict.fromkeys(profile.unkept, True) | {"world file": profile.place}
    metadata["the scales in its .aux.xml"] = set(profile.scales) != {1} or any(profile.offsets)
    return replace(
        picture,
        masked=None if masked is None else np.asarray(masked.all(axis=2)),
        metadata=picture.metadata | {name: value for name, value in metadata.items() if value},
    )


def sidecars_for(place: Place, path: Path) -> dict[Path, bytes]:
    """The world file and the .aux.xml of a new picture, by their paths."""
    names = dict.fromkeys(["pixel.png", "pixel.wld", f"pixel.png{AUXILIARY}"], b"")
    with in_memory(names) as (pixel, world, auxiliary), session(), quietly():
        size = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
        with rasterio.open(pixel.name, "w", "PNG", worldfile=True, **size) as dataset:
            place.apply(dataset)
        made = {
            path.with_suffix(world_suffixes(path)[0]): contents_of(world),
            path.with_name(path.name + AUXILIARY): contents_of(auxiliary),
        }
    return {target: contents for target, contents in made.items() if contents}
