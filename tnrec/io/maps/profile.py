"""GDAL's metadata of a raster: read from a dataset, kept in a `Raster`, and written back.

For a PNG, JPEG or BMP, all of it is in sidecars.
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio.crs import CRS
from rasterio.enums import ColorInterp
from rasterio.errors import CRSError
from rasterio.io import DatasetReader, DatasetWriter

from ...support.windows import whole
from ..raster import Raster, number_text
from ..sidecars import AUXILIARY, PROJECTION, describing, world_suffixes
from . import gdal
from .place import Georeference, place_in

# GDAL derives these domains from the file, or they have their own key in a raster's metadata.
_DERIVED = frozenset(
    {"IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "COLOR_PROFILE", "RPC", "EXIF"}
    | {"xml:XMP"}
)
_PLAIN_COLOURS = ("undefined", "gray", "palette")
# The elements of an .aux.xml that rasterio cannot read.
_UNSUPPORTED = {
    "<CategoryNames": "the names of its classes",
    "<GDALRasterAttributeTable": "its attribute table",
    "<ColorTable": "the colour table in its .aux.xml",
}

# The XML in a TIFF's tag GDAL_METADATA, exactly as GDAL writes it.
_ITEM = re.compile(
    r'<Item name="(?P<name>[\w#.-]+)"'
    r'(?: sample="(?P<sample>0|[1-9]\d{0,4})"'
    r'(?: role="(?P<role>scale|offset|description|unittype|colorinterp)")?)?'
    r'(?: domain="(?P<domain>\w+)")?>(?P<value>[^<>]*)</Item>',
    re.ASCII,
)
_DOCUMENT = re.compile(rf"<GDALMetadata>(?:\s*{_ITEM.pattern})*\s*</GDALMetadata>\s*\0?", re.ASCII)
# The values that GDAL takes literally, by the item's role: no entities, controls or outer spaces.
_TEXT = re.compile(r"(?! )[^&\x00-\x1f]+(?<! )")
_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d\d?)?", re.ASCII)
_LITERALS = {
    "": _TEXT,
    "description": _TEXT,
    "unittype": _TEXT,
    "scale": _NUMBER,
    "offset": _NUMBER,
}
_LITERAL_DOMAINS = ("", "IMAGERY")
_INTERPRETED_NAMES = ("AREA_OR_POINT", "NODATA_VALUES")


class MetadataItem(NamedTuple):
    """An item of GDAL's metadata. `sample` is the index of its band, if it belongs to one."""

    name: str
    sample: int | None
    role: str
    domain: str
    value: str


@dataclass(frozen=True)
class Band:
    """The metadata of one band. `colour` is set only if the colour model does not imply it."""

    description: str | None = None
    unit: str | None = None
    colour: str | None = None
    tags: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Profile:
    """A dataset's metadata. The lists have an entry for each sample of a pixel, including alpha.

    Attributes
    ----------
    tags
        The dataset's metadata items, by domain.
    unkept
        The names of the metadata that no output can keep.
    """

    place: Georeference | None
    no_data: float | None
    scales: list[float]
    offsets: list[float]
    bands: list[Band]
    tags: dict[str, dict[str, str]]
    unkept: tuple[str, ...] = ()

    @classmethod
    def read(cls, dataset: DatasetReader, path: Path, implied_colours: int) -> "Profile":
        """The colour model names the first `implied_colours` samples."""
        domains = [name for name in dataset.tag_namespaces() if name not in _DERIVED]
        unkept = [f"its {name} metadata" for name in domains if name.startswith(("xml:", "json:"))]
        tags = {name: dataset.tags(ns=name) for name in domains if ":" not in name}
        tags[""] = {
            name: value
            for name, value in dataset.tags().items()
            if not name.startswith(("TIFFTAG_", "AREA_OR_POINT"))
        }
        if tags[""].pop("NODATA_VALUES", None):  # GDAL writes no mask beside it
            unkept.append("its no-data colour, which the mask replaces")
        sidecars = describing(path)
        no_data, place = dataset.nodata, _place_of(dataset, path, sidecars)
        if len(set(map(str, dataset.nodatavals))) > 1:
            no_data = None  # the masks of the bands mark these
            unkept.append("each band's own no-data value")
        if place and place.transform and place.control_points:
            unkept.append("ground control points")
        if any("STATISTICS_MEAN" in dataset.tags(index) for index in dataset.indexes):
            unkept.append("the old statistics")
        if auxiliary := sidecars.get(path.suffix.lower() + AUXILIARY):
            text = auxiliary.read_text(errors="replace")
            unkept += [name for element, name in _UNSUPPORTED.items() if element in text]
        return cls(
            place,
            no_data,
            list(dataset.scales),
            list(dataset.offsets),
            [_band(dataset, at, is_implied=at < implied_colours) for at in range(dataset.count)],
            {name: items for name, items in tags.items() if items},
            tuple(unkept),
        )

    def with_values(self, items: list[MetadataItem]) -> "Profile":
        """The profile of a file that differs only in the values of these `literal_items`."""
        scales, offsets = list(self.scales), list(self.offsets)
        bands = [replace(band, tags=dict(band.tags)) for band in self.bands]
        tags = {domain: dict(each) for domain, each in self.tags.items()}
        for name, at, role, domain, value in items:
            if at is None:
                if name in tags.get(domain, ()):
                    tags[domain][name] = value
            elif at >= len(bands):
                continue
            elif role in ("scale", "offset"):
                (scales if role == "scale" else offsets)[at] = float(value)
            elif role == "description":
                bands[at] = replace(bands[at], description=value)
            elif role == "unittype":
                bands[at] = replace(bands[at], unit=value)
            elif not domain and name in bands[at].tags:
                bands[at].tags[name] = value
        return replace(self, scales=scales, offsets=offsets, bands=bands, tags=tags)

    def apply(self, dataset: DatasetWriter) -> None:
        """Set the metadata of a new dataset, before its pixels are written."""
        if self.place:
            self.place.apply(dataset)
        if self.no_data is not None:
            with suppress(ValueError):  # a value outside the type's range marks nothing
                dataset.nodata = self.no_data
        if set(self.scales) != {1} or any(self.offsets):
            dataset.scales, dataset.offsets = self.scales, self.offsets
        for domain, items in self.tags.items():
            dataset.update_tags(ns=domain or None, **_as_keywords(items))
        for index, band in enumerate(self.bands, start=1):
            dataset.update_tags(index, **_as_keywords(band.tags))
            dataset.set_band_description(index, band.description or "")
            dataset.set_band_unit(index, band.unit or "")
        if any(band.colour for band in self.bands):
            dataset.colorinterp = [
                ColorInterp[band.colour] if band.colour else implied
                for band, implied in zip(self.bands, dataset.colorinterp, strict=True)
            ]

    def encode(self, options: dict[str, Any]) -> tuple[bytes, bytes]:
        """A one-pixel GeoTIFF with this profile, and its .aux.xml, which is empty if unneeded."""
        with gdal.in_memory({"pixel.tif": b"", f"pixel.tif{AUXILIARY}": b""}) as (file, auxiliary):
            size = {"width": 1, "height": 1, "count": len(self.bands)}
            with (
                gdal.session(),
                gdal.quietly(),
                gdal.open_quietly(file.name, "w", driver="GTiff", **options, **size) as dataset,
            ):
                self.apply(dataset)
            return gdal.contents_of(file), gdal.contents_of(auxiliary)

    def to_metadata(self, alpha: int | None) -> dict[str, Any]:
        """A copy as a raster's metadata, whose lists leave out the sample at index `alpha`."""
        kept = [at for at in range(len(self.bands)) if at != alpha]
        scales, offsets = [self.scales[at] for at in kept], [self.offsets[at] for at in kept]
        bands = [replace(self.bands[at], tags=dict(self.bands[at].tags)) for at in kept]
        bands = [replace(band, colour=None) if band.colour == "alpha" else band for band in bands]
        metadata: dict[str, Any] = {
            "GeoTIFF tags": self.place,
            "GDAL metadata": deepcopy(self.tags),
        }
        if any(offsets):
            metadata |= {"scales": scales, "offsets": offsets}
        elif len(set(scales)) > 1 or not scales[0] or 1 / (1 / scales[0]) != scales[0]:
            metadata["scales"] = scales
        elif scales[0] != 1:
            metadata["scale factor"] = 1 / scales[0]
        with suppress(KeyError, ValueError):
            metadata["wavelengths"] = [float(_spectral(band)["wavelength"]) for band in bands]
            metadata["wavelength units"] = _spectral(bands[0]).get("wavelength_units")
            bands = [replace(band, tags=_without_spectral(band.tags)) for band in bands]
        if any(band != Band() for band in bands):
            metadata["band descriptions"] = bands
        metadata |= dict.fromkeys(self.unkept, True)
        return {name: value for name, value in metadata.items() if value}

    @classmethod
    def from_metadata(
        cls, metadata: dict[str, Any], no_data: float | None, count: int, alpha: int | None
    ) -> "Profile":
        """The inverse of `to_metadata`, for `count` bands. The lists must have that length."""
        scales = list(metadata.get("scales", [1 / metadata.get("scale factor", 1)] * count))
        offsets = list(metadata.get("offsets", [0.0] * count))
        bands = list(metadata.get("band descriptions", [Band()] * count))
        units = metadata.get("wavelength units")
        for at, wavelength in enumerate(metadata.get("wavelengths", [])):
            tags = {"wavelength": number_text(wavelength)} | (
                {"wavelength_units": units} if units else {}
            )
            bands[at] = replace(bands[at], tags=bands[at].tags | tags)
        if alpha is not None:
            scales.insert(alpha, 1.0)
            offsets.insert(alpha, 0.0)
            bands.insert(alpha, Band())
        place, domains = place_in(metadata.get("GeoTIFF tags")), metadata.get("GDAL metadata", {})
        return cls(place, no_data, scales, offsets, bands, domains)


def literal_items(xml: bytes) -> tuple[Hashable, list[MetadataItem]]:
    """Split GDAL_METADATA into a template, and the items whose values GDAL only passes on.

    The template holds all else. If the XML is in any way unusual, the template is all of it.
    """
    text = xml.decode(errors="replace")
    if "\ufffd" in text or not _DOCUMENT.fullmatch(text):
        return xml, []
    items = [
        MetadataItem(name, int(sample) if sample else None, role, domain, value)
        for name, sample, role, domain, value in _ITEM.findall(text)
    ]
    targets = {(item.sample, item.role or (item.name + item.domain).upper()) for item in items}
    if len(targets) < len(items):  # one overrides another
        return xml, []
    literal = dict.fromkeys(filter(_is_literal, items))
    return tuple(item[:-1] if item in literal else item for item in items), list(literal)


def _is_literal(item: MetadataItem) -> bool:
    return (
        item.domain in _LITERAL_DOMAINS
        and item.name.upper() not in _INTERPRETED_NAMES
        and item.role in _LITERALS
        and _LITERALS[item.role].fullmatch(item.value) is not None
    )


def _place_of(dataset: DatasetReader, path: Path, sidecars: dict[str, Path]) -> Georeference | None:
    """GDAL ignores a malformed world file and any .prj, so both are handled here."""
    place = Georeference.of(dataset)
    world_files = [sidecars[ending] for ending in world_suffixes(path) if ending in sidecars]
    if world_files and not (place and (place.transform or place.control_points)):
        words = world_files[0].read_text(errors="replace").split()
        if not re.fullmatch(r"([-+.,\deE]+ ){6}", " ".join(words[:6]) + " "):
            raise gdal.bad_sidecar(world_files[0], "does not hold the six numbers of a world file")
    if place and not place.crs and PROJECTION in sidecars:
        try:
            return replace(
                place, crs=CRS.from_wkt(sidecars[PROJECTION].read_text(errors="replace"))
            )
        except CRSError as error:
            raise gdal.bad_sidecar(
                sidecars[PROJECTION], "does not describe a projection"
            ) from error
    return place


def _band(dataset: DatasetReader, at: int, *, is_implied: bool) -> Band:
    colour = dataset.colorinterp[at].name
    tags = dataset.tags(at + 1)
    return Band(
        dataset.descriptions[at] or None,
        dataset.units[at] or None,
        None if is_implied or colour in _PLAIN_COLOURS else colour,
        {name: value for name, value in tags.items() if not name.startswith("STATISTICS_")},
    )


def _spectral(band: Band) -> dict[str, str]:
    return {name.lower(): value for name, value in band.tags.items()}


def _without_spectral(tags: dict[str, str]) -> dict[str, str]:
    spectral = ("wavelength", "wavelength_units")
    return {name: value for name, value in tags.items() if name.lower() not in spectral}


def _as_keywords(items: dict[str, str]) -> dict[str, str]:
    """Capitalise the names that clash with rasterio's own arguments. GDAL ignores case."""
    return {
        name.upper() if name in ("bidx", "ns") else name: value for name, value in items.items()
    }


# Pictures that are georeferenced by sidecars


def read_sidecars(picture: Raster, path: Path, driver: str) -> Raster:
    """Add the sidecars' metadata. They count pixels as stored, so a rotated picture loses it."""
    if picture.origin.orientation != 1:
        return replace(picture, metadata=picture.metadata | {"what its sidecar files say": True})
    with gdal.opened(path, driver) as dataset:
        profile, masked = Profile.read(dataset, path, implied_colours=dataset.count), None
        if bands := gdal.masked_bands(dataset, path, no_data=None):
            masked = gdal.read_masked(dataset, path, bands, whole(dataset.shape))
            if picture.alpha is not None:  # GDAL's mask includes a transparent colour
                masked &= np.atleast_3d(picture.alpha != 0)
    metadata = dict.fromkeys(profile.unkept, True) | {"world file": profile.place}
    metadata["the scales in its .aux.xml"] = set(profile.scales) != {1} or any(profile.offsets)
    return replace(
        picture,
        masked=None if masked is None else np.asarray(masked.all(axis=2)),
        metadata=picture.metadata | {name: value for name, value in metadata.items() if value},
    )


def sidecars_for(place: Georeference, path: Path) -> dict[Path, bytes]:
    """The world file and the .aux.xml of a new picture, by path."""
    names = dict.fromkeys(["pixel.png", "pixel.wld", f"pixel.png{AUXILIARY}"], b"")
    with gdal.in_memory(names) as (pixel, world, auxiliary), gdal.session(), gdal.quietly():
        size = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
        with gdal.open_quietly(pixel.name, "w", driver="PNG", worldfile=True, **size) as dataset:
            place.apply(dataset)
        made = {
            path.with_suffix(world_suffixes(path)[0]): gdal.contents_of(world),
            path.with_name(path.name + AUXILIARY): gdal.contents_of(auxiliary),
        }
    return {target: contents for target, contents in made.items() if contents}
