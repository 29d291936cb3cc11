"""Between a place and the fields of an ENVI header, as GDAL's driver for ENVI has them."""

from pathlib import Path
from tempfile import TemporaryDirectory

import rasterio
from rasterio.errors import RasterioError

from ..envi_header import MAP_FIELDS, items, read_fields, write_fields
from .gdal import session
from .place import Place

_ONE_BYTE = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}
_TESTED_SIDE = 10_000  # pixels, over which a translated grid must not drift


def place_of(fields: dict[str, str]) -> Place | None:
    """None if GDAL does not know the projection."""
    with TemporaryDirectory() as folder, session(with_sidecars=False):
        data = Path(folder, "pixel.img")
        data.write_bytes(b"\0\0")
        write_fields(_ONE_BYTE | fields, data.with_suffix(".hdr"))
        try:
            with rasterio.open(data, driver="ENVI") as dataset:
                place = Place.of(dataset)
        except RasterioError:
            return None
    if place is None or (place.crs and (place.crs.is_projected or place.crs.is_geographic)):
        return place
    is_arbitrary = items(fields.get("map info", "").lower())[:1] == ["arbitrary"]
    return Place(transform=place.transform) if is_arbitrary else None


def fields_of(place: Place) -> dict[str, str] | None:
    """None if a header cannot hold the place, as with a sheared grid or control points."""
    if place.transform is None:
        return None
    with TemporaryDirectory() as folder, session(with_sidecars=False):
        data = Path(folder, "pixel.img")
        with rasterio.open(data, "w", "ENVI", width=1, height=1, count=1, dtype="uint8") as dataset:
            Place(place.crs, place.transform).apply(dataset)
        header = read_fields(data.with_suffix(".hdr"))
    fields = {name: header[name] for name in MAP_FIELDS if name in header}
    again = place_of(fields)
    grid = Place(transform=place.transform)
    is_true = again and not grid.difference_from(again, (_TESTED_SIDE, _TESTED_SIDE))
    return fields if is_true else None
