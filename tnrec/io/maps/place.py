"""The georeference of a raster, and its translation to and from ENVI headers and GeoTIFF tags."""

import re
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any

import numpy as np
import rasterio
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter, MemoryFile
from tifffile import TiffFile, TiffPage, imwrite

from ...errors import InputError
from ...support.arrays import Array
from ..envi_header import MAP_FIELDS, encode_fields, fields_in, items
from ..georeference import GEOTIFF_TAGS
from .gdal import contents_of, in_memory, quietly, session

_GRID_TOLERANCE = 0.01  # of a pixel: headers and world files round their numbers
_VERTICAL_TERMS = ("+vunits", "+geoid")  # of a PROJ string
_ONE_PIXEL = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}
_TESTED_SIDE = 10_000  # pixels, over which a grid that is translated to ENVI must not drift


@dataclass(frozen=True)
class Georeference:
    """A CRS with an affine grid or ground control points, or an RPC model.

    Attributes
    ----------
    control_points
        Row, column, x, y and z of each.
    is_point
        A value is a sample at the pixel's centre, not a mean over its area.
    """

    crs: CRS | None = None
    transform: Affine | None = None
    control_points: tuple[tuple[float, ...], ...] = ()
    rpcs: dict[str, str] = field(default_factory=dict)
    is_point: bool = False

    @classmethod
    def of(cls, dataset: DatasetReader) -> "Georeference | None":
        points, their_crs = dataset.gcps
        transform = None if dataset.transform.is_identity else dataset.transform
        crs, rpcs = dataset.crs or their_crs or None, dataset.tags(ns="RPC")
        if not (crs or transform or points or rpcs):
            return None
        listed = tuple((each.row, each.col, each.x, each.y, each.z) for each in points)
        return cls(crs, transform, listed, rpcs, dataset.tags().get("AREA_OR_POINT") == "Point")

    def apply(self, dataset: DatasetWriter) -> None:
        if self.is_point:
            dataset.update_tags(AREA_OR_POINT="Point")
        if self.transform:
            dataset.transform = self.transform
        if self.control_points and not self.transform:
            points = [GroundControlPoint(*each) for each in self.control_points]
            dataset.gcps = points, self.crs or CRS()
        elif self.crs:
            dataset.crs = self.crs
        if self.rpcs:
            dataset.update_tags(ns="RPC", **self.rpcs)

    def difference_from(self, other: "Georeference", shape: tuple[int, ...]) -> str | None:
        """Why two rasters of this shape are not aligned, or `None` if they are."""
        if self is other:
            return None
        if self.crs and other.crs and not _is_equivalent(self.crs, other.crs):
            return f"its projection is {_name(self.crs)}, not {_name(other.crs)}"
        if not (self.transform and other.transform):
            mine, theirs = (
                (each.transform, each.control_points, each.rpcs) for each in (self, other)
            )
            return None if mine == theirs else "it is tied to the ground by other points"
        ours, others = (np.reshape(each, (3, 3))[:2] for each in (self.transform, other.transform))
        tolerance = _GRID_TOLERANCE * np.abs(ours[:, :2]).max()
        if np.abs((ours - others)[:, :2] * shape[1::-1]).max() > tolerance:
            if np.allclose(ours.diagonal(), others.diagonal(), rtol=1e-9, atol=0):
                return "it is turned by another angle"
            return f"its pixels measure {_size(ours)}, not {_size(others)}"
        if np.abs((ours - others)[:, 2]).max() > tolerance:
            return f"its corner is at {_corner(ours)}, not {_corner(others)}"
        return None


def _is_equivalent(one: CRS, other: CRS) -> bool:
    """Ignore names, axis order and the vertical datum, none of which moves a pixel."""
    if one == other:
        return True
    mine, theirs = (
        {term for term in crs.to_proj4().split() if not term.startswith(_VERTICAL_TERMS)}
        for crs in (one, other)
    )
    return bool(mine) and mine == theirs


def _name(crs: CRS) -> str:
    authority = crs.to_authority(confidence_threshold=100)
    return ":".join(authority) if authority else crs.to_proj4() or "a local one"


def _size(matrix: Array) -> str:
    return f"{matrix[0, 0]:.10g} x {-matrix[1, 1]:.10g}"


def _corner(matrix: Array) -> str:
    return f"({matrix[0, 2]:.10g}, {matrix[1, 2]:.10g})"


# The map fields of an ENVI header, as GDAL's ENVI driver reads and writes them


def from_envi(fields: dict[str, str]) -> Georeference | None:
    """The place, or `None` if GDAL does not know the projection, or would have to guess."""
    files = {"pixel.img": b"\0\0", "pixel.hdr": encode_fields(_ONE_PIXEL | fields)}
    with in_memory(files) as (data, _), session(with_sidecars=False), quietly():
        try:
            with rasterio.open(data.name, driver="ENVI") as dataset:
                place = Georeference.of(dataset)
        except RasterioError:
            return None
    entries = items(fields.get("map info", "").lower())
    if place is None or _is_rotated_about_another_pixel(place, entries):
        return None
    if entries[:1] == ["arbitrary"]:
        return Georeference(transform=place.transform)
    if not (place.crs and (place.crs.is_projected or place.crs.is_geographic)):
        return None
    return place if "coordinate system string" in fields or _has_datum(place, entries) else None


def to_envi(place: Georeference) -> dict[str, str] | None:
    """The fields, or `None` if a header cannot hold the place: a sheared grid, control points."""
    if place.transform is None:
        return None
    files, size = {"pixel.img": b"", "pixel.hdr": b""}, {"width": 1, "height": 1, "count": 1}
    with in_memory(files) as (data, written), session(with_sidecars=False), quietly():
        with rasterio.open(data.name, "w", "ENVI", dtype="uint8", **size) as dataset:
            Georeference(place.crs, place.transform).apply(dataset)
        header = fields_in(contents_of(written), "pixel.hdr")
    fields = {name: header[name] for name in MAP_FIELDS if name in header}
    again = from_envi(fields)
    grid = Georeference(transform=place.transform)
    is_exact = again and not grid.difference_from(again, (_TESTED_SIDE, _TESTED_SIDE))
    return fields if is_exact else None


def _is_rotated_about_another_pixel(place: Georeference, entries: list[str]) -> bool:
    """GDAL rotates every grid about its corner, whichever pixel the header ties to the map."""
    is_rotated = place.transform is not None and bool(place.transform.b or place.transform.d)
    return is_rotated and not all(re.fullmatch(r"1(\.0*)?", entry) for entry in entries[1:3])


def _has_datum(place: Georeference, entries: list[str]) -> bool:
    """GDAL assumes WGS 84 for an unknown datum, and NAD27 if none is named."""
    words = [entry for entry in entries[7:] if re.match("[a-z]", entry) and "=" not in entry]
    named = [word for word in words if word not in ("north", "south")]
    is_wgs84 = place.crs is not None and place.crs.to_dict().get("datum") == "WGS84"
    return bool(named) and is_wgs84 == bool(re.fullmatch("wgs.?84", named[-1]))


# GeoTIFF tags, which a raster's metadata holds as {code: (type, value)}


class GeoTags(dict[int, tuple[int, Any]]):
    """GeoTIFF tags that keep their parsed `Georeference` until they are edited.

    The place may hold more than tags can, if it came from a sidecar.
    """

    known: tuple[dict[int, tuple[int, Any]], Georeference] | None = None

    @classmethod
    def of(cls, place: Georeference, page: TiffPage | None = None) -> "GeoTags":
        """The tags of a `page` that fully describes the place, or else those that GDAL writes."""
        if page is None:
            with session(with_sidecars=False), quietly(), MemoryFile() as memory:
                with memory.open("GTiff", width=1, height=1, count=1, dtype="uint8") as dataset:
                    place.apply(dataset)
                with TiffFile(BytesIO(memory.read())) as file:
                    return cls.of(place, file.pages.first)
        tags = cls({t.code: (int(t.dtype), t.value) for t in page.tags if t.code in GEOTIFF_TAGS})
        tags.known = dict(tags), place
        return tags

    def __bool__(self) -> bool:
        return self.known is not None or len(self) > 0


def place_in(tags: dict[Any, Any] | Georeference | None) -> Georeference | None:
    """Parse the tags, which may have been edited or have been through JSON."""
    if tags is None or isinstance(tags, Georeference):
        return tags
    if isinstance(tags, GeoTags) and tags.known and _are_same(tags, tags.known[0]):
        return tags.known[1]
    file = BytesIO()
    try:
        extra = [
            _extra_tag(int(code), *tag) for code, tag in tags.items() if int(code) in GEOTIFF_TAGS
        ]
        imwrite(file, np.zeros((1, 1), np.uint8), extratags=extra)
    except Exception as error:  # tifffile lets struct's errors through
        raise InputError(
            f'its metadata "GeoTIFF tags" is not {{code: (type, value)}} ({error}); '
            "take it from a GeoTIFF that was read, or leave it out"
        ) from error
    with (
        session(with_sidecars=False),
        quietly(),
        MemoryFile(file.getvalue()) as memory,
        memory.open("GTiff") as dataset,
    ):
        return Georeference.of(dataset)


def _extra_tag(code: int, kind: int, value: Any) -> tuple[int, int, int, Any, bool]:
    """A tag as tifffile takes it. Its value is text or numbers, and never a rational."""
    if isinstance(value, str):
        value = value.encode()
    items = value if isinstance(value, bytes) else np.ravel(value).tolist()
    return code, kind, len(items), items, False


def _are_same(tags: dict[int, Any], others: dict[int, Any]) -> bool:
    """`==` would fail on long values, which tifffile gives as arrays."""
    return tags.keys() == others.keys() and all(
        tags[code] is others[code] or np.array_equal(tags[code][1], others[code][1])
        for code in tags
    )
