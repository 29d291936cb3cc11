"""What a raster knows beyond its values, as one attribute.

It is JSON in a string, since xarray cannot take a nested attribute on to NetCDF.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ...georeference import place_of
from ...raster import Raster
from ...registry import ZARR

KEY = "tnrec"

_NO_DATA = "no-data value"
_TAGS, _WORLD_FILE = "GeoTIFF tags", "world file"


def attribute_for(raster: Raster) -> dict[str, str]:
    """The attribute, if there is anything to say."""
    said = {name: value for name, value in raster.metadata.items() if name in ZARR.holds}
    if raster.no_data is not None:
        said[_NO_DATA] = raster.no_data
    for key in said.keys() & {_TAGS, _WORLD_FILE}:
        del said[key]
        if place := place_of(replace(raster, metadata={key: raster.metadata[key]})):
            crs, transform = place.crs and place.crs.to_wkt(), place.transform
            said[key] = vars(place) | {"crs": crs, "transform": transform and list(transform)[:6]}
    text = json.dumps(said, sort_keys=True, default=_plain)
    return {KEY: text} if said else {}


def with_attribute(raster: Raster, text: str | None) -> Raster:
    """The raster, with what the attribute says."""
    said = json.loads(text or "{}")
    for key in said.keys() & {_TAGS, _WORLD_FILE}:
        said[key] = _place(key, said[key])
    no_data = said.pop(_NO_DATA, None)
    return replace(raster, no_data=no_data, metadata=raster.metadata | said)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else float(value)


def _place(key: str, fields: dict[str, Any]) -> Any:
    from rasterio import Affine
    from rasterio.crs import CRS

    from ...maps.place import Place
    from ...maps.tags import GeoTags

    crs, transform = fields["crs"], fields["transform"]
    place = Place(
        CRS.from_wkt(crs) if crs else None,
        Affine(*transform) if transform else None,
        tuple(map(tuple, fields["control_points"])),
        fields["rpcs"],
        fields["is_point"],
    )
    return GeoTags.of(place) if key == _TAGS else place
