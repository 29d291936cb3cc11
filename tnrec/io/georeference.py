"""Translate between ENVI's map info and GeoTIFF's tags, for north-up grids on WGS 84.

UTM zones and plain latitude and longitude are covered. Anything else needs a projection database,
and is reported as not kept.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from .envi_header import items
from .formats import Format
from .raster import Raster

_PIXEL_SCALE, _TIE_POINT, _KEYS = 33550, 33922, 34735
_MODEL, _RASTER_TYPE, _GEOGRAPHIC_CODE, _PROJECTED_CODE = 1024, 1025, 2048, 3072
_PROJECTED, _GEOGRAPHIC = 1, 2
_PIXEL_IS_AREA, _PIXEL_IS_POINT = 1, 2
_SHORT, _DOUBLE = 3, 12
_WGS84 = 4326
_UTM = {"North": 32600, "South": 32700}


def georeferenced_for(kind: Format, raster: Raster) -> Raster:
    """The raster, with its place on the map in the terms of `kind` where that can be done."""
    for have, want, translate in (
        ("map info", "GeoTIFF tags", _to_geotiff),
        ("GeoTIFF tags", "map info", _to_map_info),
    ):
        if have in raster.metadata and want in kind.holds:
            with suppress(LookupError, ValueError):
                metadata = dict(raster.metadata)
                metadata[want] = translate(metadata.pop(have))
                return replace(raster, metadata=metadata)
    return raster


def _to_geotiff(fields: dict[str, str]) -> dict[int, Any]:
    entries = [item.lower() for item in items(fields["map info"])]
    named = dict(entry.replace(" ", "").split("=") for entry in entries if "=" in entry)
    column, row, x, y, width, height = map(float, entries[1:7])
    if float(named.get("rotation", 0)) or named.get("units", "meters") not in ("meters", "degrees"):
        raise ValueError("a rotated grid, or other units")
    match [entries[0], *(entry for entry in entries[7:] if "=" not in entry)]:
        case ["utm", zone, hemisphere, "wgs-84"]:
            model, key, code = _PROJECTED, _PROJECTED_CODE, _UTM[hemisphere.title()] + int(zone)
        case ["geographic lat/lon", "wgs-84"]:
            model, key, code = _GEOGRAPHIC, _GEOGRAPHIC_CODE, _WGS84
        case _:
            raise ValueError("another projection")
    keys = (_MODEL, 0, 1, model, _RASTER_TYPE, 0, 1, _PIXEL_IS_AREA, key, 0, 1, code)
    return {
        _PIXEL_SCALE: (_DOUBLE, (width, height, 0.0)),
        _TIE_POINT: (_DOUBLE, (column - 1, row - 1, 0.0, x, y, 0.0)),  # ENVI counts from 1
        _KEYS: (_SHORT, (1, 1, 0, 3, *keys)),
    }


def _to_map_info(tags: dict[int, Any]) -> dict[str, str]:
    table = tags[_KEYS][1]
    keys = dict(zip(table[4::4], table[7::4], strict=True))
    column, row, _, x, y, _ = tags[_TIE_POINT][1]
    width, height = tags[_PIXEL_SCALE][1][:2]
    first = 1.5 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 1
    grid = ", ".join(map(str, (column + first, row + first, x, y, width, height)))
    if keys[_MODEL] == _GEOGRAPHIC and keys[_GEOGRAPHIC_CODE] == _WGS84:
        return {"map info": f"{{Geographic Lat/Lon, {grid}, WGS-84}}"}
    for hemisphere, base in _UTM.items():
        if 1 <= (zone := keys[_PROJECTED_CODE] - base) <= 60:
            return {"map info": f"{{UTM, {grid}, {zone}, {hemisphere}, WGS-84}}"}
    raise ValueError("another projection")
