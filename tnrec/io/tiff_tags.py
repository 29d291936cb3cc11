"""The TIFF tags that outlive a restore: georeferencing, GDAL's, colour and authorship."""

from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from tifffile import RESUNIT, TiffPage

from ..support.arrays import band_count
from .raster import Raster, number_text

_ASCII = 2
_DESCRIPTION, _GDAL_METADATA, _GDAL_NO_DATA = 270, 42112, 42113
_GROUPS = {
    # Pixel scale, tie points, transformation, the three key tables, RPC coefficients.
    "GeoTIFF tags": (33550, 33922, 34264, 34735, 34736, 34737, 50844),
    # Description, make, model, orientation, date, artist, copyright, GDAL's own.
    "TIFF tags": (_DESCRIPTION, 271, 272, 274, 306, 315, 33432, _GDAL_METADATA),
}
_PER_INCH: dict[int, float] = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}


def read(page: TiffPage, *, is_described: bool) -> tuple[float | None, dict[str, Any]]:
    """The no-data value and the metadata. `is_described`: the page speaks for the whole file."""
    metadata: dict[str, Any] = {
        name: {tag.code: (int(tag.dtype), tag.value) for tag in page.tags if tag.code in codes}
        for name, codes in _GROUPS.items()
    }
    if page.is_shaped or not is_described:  # tifffile's note of the shape is written anew
        metadata["TIFF tags"].pop(_DESCRIPTION, None)
    metadata["colour profile"] = page.iccprofile
    if "XResolution" in page.tags and page.resolution != (1, 1):
        if per_inch := _PER_INCH.get(page.resolutionunit):
            metadata["resolution"] = tuple(per_inch * value for value in page.resolution)
        else:  # ImageJ names the unit in the description
            metadata["TIFF tags"]["pixels per unit"] = page.resolution
    with suppress(ElementTree.ParseError, ValueError, ZeroDivisionError):
        metadata |= _from_gdal(page.tags.valueof(_GDAL_METADATA, ""))
    no_data = page.tags.valueof(_GDAL_NO_DATA)
    return (
        None if no_data is None else float(str(no_data).replace(",", ".")),
        {name: value for name, value in metadata.items() if value},
    )


def options(raster: Raster) -> dict[str, Any]:
    """The raster's metadata, as arguments of `tifffile.imwrite`."""
    metadata = raster.metadata
    tags = metadata.get("GeoTIFF tags", {}) | metadata.get("TIFF tags", {})
    found: dict[str, Any] = {"iccprofile": metadata.get("colour profile")}
    if raster.no_data is not None:
        tags[_GDAL_NO_DATA] = (_ASCII, number_text(raster.no_data))
    if _GDAL_METADATA not in tags and (described := _to_gdal(raster)):
        tags[_GDAL_METADATA] = (_ASCII, described)
    if _DESCRIPTION in tags:
        found |= {"description": _encoded(tags.pop(_DESCRIPTION)[1]), "metadata": None}
    if "pixels per unit" in tags:
        found |= {"resolution": tags.pop("pixels per unit"), "resolutionunit": RESUNIT.NONE}
    elif "resolution" in metadata:
        found["resolution"] = tuple(map(float, metadata["resolution"]))
    found["extratags"] = [_extra_tag(code, *tag) for code, tag in tags.items()]
    return found


def _extra_tag(code: int, kind: int, value: Any) -> tuple[int, int, int, Any, bool]:
    value = _encoded(value)
    count = len(value) if hasattr(value, "__len__") else 1
    return code, kind, count, value, False


def _encoded(value: Any) -> Any:
    return value.encode() if isinstance(value, str) else value  # tifffile refuses accents in a str


def _from_gdal(text: str) -> dict[str, Any]:
    per_band: dict[str, list[str]] = {}
    items = [item for item in ElementTree.fromstring(text) if "sample" in item.attrib]
    for item in sorted(items, key=lambda item: int(item.attrib["sample"])):
        per_band.setdefault(item.get("name", "").lower(), []).append(item.text or "")
    scales = set(map(float, per_band.get("scale", [])))
    is_plain_scale = len(scales) == 1 and not any(map(float, per_band.get("offset", [])))
    return {
        "wavelengths": [float(value) for value in per_band.get("wavelength", [])],
        "wavelength units": per_band.get("wavelength_units", [None])[0],
        "scale factor": 1 / scales.pop() if is_plain_scale else None,
    }


def _to_gdal(raster: Raster) -> str | None:
    metadata, root = raster.metadata, ElementTree.Element("GDALMetadata")

    def add(band: int, name: str, text: str, **role: str) -> None:
        ElementTree.SubElement(
            root, "Item", {"name": name, "sample": str(band), **role}
        ).text = text

    for band, wavelength in enumerate(metadata.get("wavelengths", [])):
        add(band, "wavelength", number_text(wavelength))
        if "wavelength units" in metadata:
            add(band, "wavelength_units", metadata["wavelength units"])
    if "scale factor" in metadata:
        for band in range(band_count(raster.data)):
            add(band, "SCALE", number_text(1 / metadata["scale factor"]), role="scale")
    return ElementTree.tostring(root, encoding="unicode") if len(root) else None
