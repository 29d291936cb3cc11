"""Between a place and the fields of an ENVI header, as GDAL's driver for ENVI has them."""

import re

import rasterio
from rasterio.errors import RasterioError

from ..formats.envi_header import MAP_FIELDS, encode_fields, fields_in, items
from .gdal import contents_of, in_memory, quietly, session
from .place import Place

_ONE_BYTE = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}
_TESTED_SIDE = 10_000  # pixels, over which a translated grid must not drift


def place_of(fields: dict[str, str]) -> Place | None:
    """None if GDAL does not know the projection, or would have to guess."""
    files = {"pixel.img": b"\0\0", "pixel.hdr": encode_fields(_ONE_BYTE | fields)}
    with in_memory(files) as (data, _), session(with_sidecars=False), quietly():
        try:
            with rasterio.open(data.name, driver="ENVI") as dataset:
                place = Place.of(dataset)
        except RasterioError:
            return None
    entries = items(fields.get("map info", "").lower())
    if place is None or _is_turned_about_another_pixel(place, entries):
        return None
    if entries[:1] == ["arbitrary"]:
        return Place(transform=place.transform)
    if not (place.crs and (place.crs.is_projected or place.crs.is_geographic)):
        return None
    return place if "coordinate system string" in fields or _has_datum(place, entries) else None


def fields_of(place: Place) -> dict[str, str] | None:
    """None if a header cannot hold the place, as with a sheared grid or control points."""
    if place.transform is None:
        return None
    files, size = {"pixel.img": b"", "pixel.hdr": b""}, {"width": 1, "height": 1, "count": 1}
    with in_memory(files) as (data, written), session(with_sidecars=False), quietly():
        with rasterio.open(data.name, "w", "ENVI", dtype="uint8", **size) as dataset:
            Place(place.crs, place.transform).apply(dataset)
        header = fields_in(contents_of(written), "pixel.hdr")
    fields = {name: header[name] for name in MAP_FIELDS if name in header}
    again = place_of(fields)
    grid = Place(transform=place.transform)
    is_true = again and not grid.difference_from(again, (_TESTED_SIDE, _TESTED_SIDE))
    return fields if is_true else None


def _is_turned_about_another_pixel(place: Place, entries: list[str]) -> bool:
    """GDAL turns every grid about its corner, whichever pixel the header ties to the map."""
    is_turned = place.transform is not None and bool(place.transform.b or place.transform.d)
    return is_turned and not all(re.fullmatch(r"1(\.0*)?", entry) for entry in entries[1:3])


def _has_datum(place: Place, entries: list[str]) -> bool:
    """GDAL takes WGS 84 for a datum that it does not know, and NAD27 for none."""
    words = [entry for entry in entries[7:] if re.match("[a-z]", entry) and "=" not in entry]
    named = [word for word in words if word not in ("north", "south")]
    is_wgs84 = place.crs is not None and place.crs.to_dict().get("datum") == "WGS84"
    return bool(named) and is_wgs84 == bool(re.fullmatch("wgs.?84", named[-1]))
