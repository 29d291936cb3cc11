"""The metadata that is carried from a TIFF to its output: tags, and descriptions of the stack.

An unknown tag is dropped, since it may point into the old file. ImageJ's description, labels,
look-up tables and regions are copied whole. So is OME-XML, except for the planes' locations.
"""

import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from xml.dom import minidom

import numpy as np
from tifffile import DATATYPE, RESUNIT, TIFF, TiffFile, TiffPage, TiffTag

from ....support.arrays import Array
from ...arranging import swaps_axes
from ...sizes import require_plausible
from .arrangement import StoredAxes
from .pages import GDAL_TAGS, OME, PLAIN, SHAPED, PageStack, codes_of

IMAGEJ_KEY, OME_KEY, SHAPED_KEY = "ImageJ metadata", "OME metadata", "tifffile metadata"
DESCRIPTION, ORIENTATION, GDAL_METADATA, NO_DATA = 270, 274, 42112, 42113

_LEAST, _GREATEST = (280, 340), (281, 341)  # MinSampleValue and SMinSampleValue, and their Max
RANGE_TAGS = frozenset({*_LEAST, *_GREATEST})
_DNG_TAGS = frozenset({*range(50706, 50740), 50778, 50779, 50829})  # levels, matrices, active area
_OLD_JPEG_TAGS = frozenset(range(512, 522))
_VALUE_TAGS = _DNG_TAGS | codes_of(
    "MinSampleValue MaxSampleValue GrayResponseUnit GrayResponseCurve TransferFunction WhitePoint "
    "PrimaryChromaticities HalftoneHints InkSet InkNames NumberOfInks DotRange TargetPrinter "
    "SMinSampleValue SMaxSampleValue TransferRange CFARepeatPatternDim CFAPattern"
)
_SCENE_TAGS = codes_of(
    "DocumentName ImageDescription Make Model PageName XPosition YPosition DateTime Artist "
    "HostComputer XMP Copyright IPTCNAA"
)
# These are written anew, or have their own key in the metadata.
_STORAGE_TAGS = (
    GDAL_TAGS
    | _OLD_JPEG_TAGS
    | codes_of(
        "NewSubfileType SubfileType ImageWidth ImageLength BitsPerSample Compression "
        "PhotometricInterpretation Thresholding CellWidth CellLength FillOrder StripOffsets "
        "Orientation SamplesPerPixel RowsPerStrip StripByteCounts XResolution YResolution "
        "PlanarConfiguration FreeOffsets FreeByteCounts T4Options T6Options ResolutionUnit "
        "PageNumber Software Predictor ColorMap TileWidth TileLength TileOffsets TileByteCounts "
        "BadFaxLines CleanFaxData ConsecutiveBadFaxLines SubIFDs ExtraSamples SampleFormat "
        "JPEGTables YCbCrCoefficients YCbCrSubSampling YCbCrPositioning ReferenceBlackWhite "
        "Matteing DataType ImageDepth TileDepth InterColorProfile LercParameters "
        "IJMetadataByteCounts IJMetadata"
    )
)
_KNOWN_TAGS = _STORAGE_TAGS | _SCENE_TAGS | _VALUE_TAGS
_PER_INCH: dict[int, float] = {
    RESUNIT.INCH: 1,
    RESUNIT.CENTIMETER: 2.54,
    RESUNIT.MILLIMETER: 25.4,
    RESUNIT.MICROMETER: 25400,
}
_LARGEST_TERM = 2**32 - 1  # of a rational number

_IMAGEJ_TAGS = codes_of("IJMetadataByteCounts IJMetadata")
_OME_TYPES = ("bool", "int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_OME_LOCATIONS = ("TiffData", "BinData", "MetadataOnly")
# The seconds in a unit of time, as OME names it or as it is typed into ImageJ.
_SECONDS_IN = {
    name: seconds
    for seconds, names in {
        1e-6: ("µs", "us", "usec", "\\u00B5s"),
        1e-3: ("ms", "msec", "millisecond"),
        1: ("", "s", "sec", "second"),
        60: ("min", "minute"),
        3600: ("h", "hr", "hour"),
        86400: ("d", "day"),
    }.items()
    for name in names
}


def read_metadata(stack: PageStack, path: Path, orientation: int) -> dict[str, Any]:
    """The metadata of a file. What cannot be kept is only named, so that its loss is reported."""
    file = stack.images[0].parent
    metadata = _read_imagej(stack) | _read_ome(file, stack, path)
    if stack.dialect == SHAPED:
        items = (file.shaped_metadata or [{}])[0].items()
        if own := {key: value for key, value in items if key not in ("shape", "axes", "truncated")}:
            metadata[SHAPED_KEY] = own
    return metadata | _read_tags(stack, orientation)


def metadata_notes(stack: PageStack) -> list[str]:
    notes = []
    if "\ncf=" in (stack.images[0].imagej_description or ""):
        notes.append("its values are as stored, without ImageJ's calibration")
    if master := _ome_master(stack.images[0].parent):
        notes.append(f"it is one file of a set, all of which is read from {master}")
    return notes


# Tags


class Tag(NamedTuple):
    """A tag as tifffile's `extratags` takes it. Its value is independent of the byte order."""

    code: int
    kind: int
    length: int
    value: Any
    first_page_only: bool = False

    @classmethod
    def of(cls, tag: TiffTag) -> "Tag":
        """Read the raw value, since tifffile converts those of many tags."""
        form = TIFF.DATA_FORMATS[tag.dtype]
        value: Any = raw_value(tag)
        if form[-1] not in "sB":
            count = int(form[0]) * tag.count  # a fraction is two numbers
            value = struct.unpack(f"{tag.parent.tiff.byteorder}{count}{form[-1]}", value)
        return cls(tag.code, int(tag.dtype), tag.count, value)

    @classmethod
    def given(cls, code: int, kind: int, value: Any) -> "Tag":
        """From a value as tifffile reads it."""
        if isinstance(value, str | bytes):
            text = value.encode() if isinstance(value, str) else value
            return cls(code, kind, len(text), text)
        numbers = np.ravel(value).tolist()
        return cls(code, kind, len(numbers) // int(TIFF.DATA_FORMATS[kind][0]), numbers)

    @classmethod
    def text(cls, code: int, text: str) -> "Tag":
        return cls(code, DATATYPE.ASCII, 0, text.encode())


def raw_value(tag: TiffTag) -> bytes:
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    return handle.read(tag.valuebytecount)


def _read_tags(stack: PageStack, orientation: int) -> dict[str, Any]:
    codes = _SCENE_TAGS | _VALUE_TAGS
    if orientation == 1:  # any other was applied to the pixels, and is part of the encoding
        codes |= {ORIENTATION}
    first, *later = (_tags_among(page, stack, codes) for page in stack.images)
    everywhere = {code for code in first if all(each.get(code) == first[code] for each in later)}
    items = {page.tags.valueof(GDAL_METADATA) for page in stack.images} - {None}
    lost = dict.fromkeys(
        tag.name
        for page in stack.images
        for tag in page.tags
        if tag.code not in _KNOWN_TAGS and tag.count
    )
    resolution, unit = _oriented(stack.first.resolution, orientation), stack.first.resolutionunit
    has_resolution = resolution != (1, 1) and min(resolution) > 0
    is_own = stack.dialect in (PLAIN, SHAPED) or stack.first.is_imagej or stack.first.is_ome
    metadata: dict[str, Any] = {
        "TIFF tags": {
            code: tag._replace(first_page_only=code not in everywhere)
            for code, tag in first.items()
        },
        "colour profile": stack.first.iccprofile,
        "reduced-resolution copies": stack.has_overviews,
        "the later pages' own tags": len(items) > 1
        or any(each.items() - first.items() for each in later),
        f"the {stack.dialect} description": not is_own,
        f"the tags {_brief_list(list(lost))}": bool(lost),
    }
    if has_resolution and unit in _PER_INCH:
        metadata["resolution"] = tuple(_PER_INCH[unit] * each for each in resolution)
    elif has_resolution:  # ImageJ names the unit in its description
        metadata["pixels per unit"] = resolution
    return {name: value for name, value in metadata.items() if value}


def gdal_tags(page: TiffPage) -> list[Tag]:
    return [Tag.of(tag) for tag in page.tags if tag.code in GDAL_TAGS]


def tags_in(metadata: dict[str, Any]) -> dict[int, Tag]:
    """The "TIFF tags" of a raster. A caller may have given some as `{code: (type, value)}`."""
    found = {}
    for code, tag in metadata.get("TIFF tags", {}).items():
        if len(tag) == len(Tag._fields):
            found[int(code)] = Tag(*tag)
        elif str(code).isdigit() and int(code) in _SCENE_TAGS | _VALUE_TAGS | {ORIENTATION}:
            found[int(code)] = Tag.given(int(code), *tag)
    return found


def without_value_tags(tags: Iterable[Tag]) -> list[Tag]:
    """Drop the tags that hold only for the source's encoding of the samples."""
    return [tag for tag in tags if tag.code not in _VALUE_TAGS]


def widened(tag: Tag, extremes: Array) -> Tag:
    """Widen a tag that declares the range of the samples, to hold `extremes`: any x samples."""
    if tag.code not in RANGE_TAGS:
        return tag
    extreme = np.fmin if tag.code in _LEAST else np.fmax
    found = extreme.reduce(extremes)
    if tag.length != len(found):
        found = extreme.reduce(found)
    value = extreme(list(tag.value), found)
    if tag.code in (_LEAST[0], _GREATEST[0]):  # these two are always 16-bit integers
        value = np.clip(value, 0, 2**16 - 1).astype(int)
    return tag._replace(value=value.tolist())


def resolution_of(
    metadata: dict[str, Any], unit: int, orientation: int
) -> tuple[tuple[float, ...], int] | None:
    """The resolution tags: in `unit`, or else in one for which the numbers fit a rational."""
    if "pixels per unit" in metadata:
        return _oriented(metadata["pixels per unit"], orientation), RESUNIT.NONE
    for each in (unit, *_PER_INCH) if "resolution" in metadata else ():
        if each in _PER_INCH:
            values = tuple(float(dpi) / _PER_INCH[each] for dpi in metadata["resolution"])
            if 1 / _LARGEST_TERM <= min(values) <= max(values) <= _LARGEST_TERM:
                return _oriented(values, orientation), each
    return None


def _oriented(resolution: tuple[float, ...], orientation: int) -> tuple[float, ...]:
    return resolution[::-1] if swaps_axes(orientation) else resolution


def _tags_among(page: TiffPage, stack: PageStack, codes: frozenset[int]) -> dict[int, Tag]:
    return {
        tag.code: Tag.of(tag)
        for tag in page.tags
        if tag.code in codes
        and tag.count
        and (tag.code != ORIENTATION or tag.value in range(2, 9))
        and (tag.code != DESCRIPTION or _is_free_text(tag.value, page, stack))
    }


def _is_free_text(description: object, page: TiffPage, stack: PageStack) -> bool:
    """Whether a description can be copied, because it does not describe the file's structure."""
    structural = (page.shaped_description, page.imagej_description)
    if not isinstance(description, str | bytes):
        return False
    is_ome = str(description).rstrip().endswith("OME>")
    is_vendors = stack.dialect not in (PLAIN, SHAPED)
    return bool(description) and description not in structural and not is_ome and not is_vendors


def _brief_list(names: list[str]) -> str:
    return " and ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} others"


# ImageJ


def imagej_can_hold(axes: StoredAxes, dtype: np.dtype[Any], samples: int) -> bool:
    is_colour = "S" in axes.letters and samples == 3 and dtype == np.uint8
    is_grey = "S" not in axes.letters and dtype in (np.uint8, np.uint16, np.float32)
    return bool(re.fullmatch("T?Z?C?YXS?", axes.letters)) and (is_colour or is_grey)


def imagej_options(axes: StoredAxes, frame_rate: float | None, remark: str) -> dict[str, Any]:
    """The arguments with which tifffile writes a new ImageJ description."""
    timing = {"fps": frame_rate, "finterval": 1 / frame_rate} if frame_rate else {}
    return {
        "imagej": True,
        "metadata": {"axes": axes.letters, **timing, **({"Info": remark} if remark else {})},
    }


def _read_imagej(stack: PageStack) -> dict[str, Any]:
    page = stack.images[0]
    if not page.is_imagej:
        return {}
    tags = [
        Tag.of(tag)._replace(first_page_only=True) for tag in page.tags if tag.code in _IMAGEJ_TAGS
    ]
    metadata: dict[str, Any] = {IMAGEJ_KEY: (page.imagej_description, tuple(tags))}
    fields = dict(re.findall(r"(\w+)=(.*)", page.imagej_description or ""))
    if "T" in stack.axes and (rate := _imagej_frame_rate(fields)):
        metadata["frame rate"] = rate
    return metadata


def _imagej_frame_rate(fields: dict[str, str]) -> float | None:
    try:
        if "fps" in fields:
            return float(fields["fps"])
        return _frame_rate(fields["finterval"], fields.get("tunit", "").strip())
    except (KeyError, ValueError):
        return None


def _frame_rate(interval: str, unit: str) -> float | None:
    singular = unit if unit in _SECONDS_IN else unit.lower().removesuffix("s")
    seconds = float(interval or 0) * _SECONDS_IN.get(singular, 0)
    return 1 / seconds if seconds > 0 else None


# OME


def is_ome_name(name: str) -> bool:
    return name.lower().endswith((".ome.tif", ".ome.tiff"))


def ome_can_name(axes: StoredAxes) -> bool:
    letters = axes.letters
    return len(set(letters)) == len(letters) and bool(re.fullmatch("[TZC]*(SYX|YXS?)", letters))


def ome_can_hold(axes: StoredAxes, dtype: np.dtype[Any]) -> bool:
    return ome_can_name(axes) and dtype in map(np.dtype, _OME_TYPES)


def ome_companion(file: TiffFile, path: Path) -> str | None:
    """The XML of a multi-file set, if it is in a companion file that is no TIFF."""
    if not (name := _ome_master(file)):
        return None
    companion = path.with_name(name)
    is_there = companion.suffix.lower() in (".ome", ".xml") and companion.is_file()
    return companion.read_text(encoding="utf-8") if is_there else None


def require_plausible_ome(file: TiffFile) -> None:
    """Check the declared sizes first, since tifffile allocates a list of all the planes."""
    text = (file.ome_metadata if file.pages else None) or ""
    for pixels in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", text):
        shape = tuple(map(int, re.findall(r"""\sSize[XYZCT]=["'](\d+)""", pixels)))
        require_plausible(file.filehandle.size + len(text), shape, np.uint8, sparse=True)


def ome_options(axes: StoredAxes, frame_rate: float | None, remark: str) -> dict[str, Any]:
    """The arguments with which tifffile writes new OME-XML."""
    timing = {"TimeIncrement": 1 / frame_rate} if frame_rate else {}
    return {
        "ome": True,
        "metadata": {"axes": axes.letters, **timing, **({"Description": remark} if remark else {})},
    }


def standalone_ome(text: str, pages: int) -> str:
    """Rewrite the XML for a single new file, which holds the planes of all its images in order."""
    document = minidom.parseString(text)
    if (root := _elements(document, "OME")[0]).hasAttribute("UUID"):
        root.removeAttribute("UUID")  # it names the source, and a lone file needs none
    for stale in _elements(document, "HashSHA1"):
        _remove(stale)
    images = _elements(document, "Pixels")
    for index, pixels in enumerate(images):
        for name in _OME_LOCATIONS:
            for old in _elements(pixels, name):
                _remove(old)
        location = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
        location.setAttribute("IFD", str(index * pages // len(images)))
        location.setAttribute("PlaneCount", str(pages // len(images)))
        pixels.insertBefore(location, next(iter(_elements(pixels, "Plane")), None))
    return document.toxml(encoding="UTF-8").decode()


def widened_ome(text: str, extremes: Array) -> str:
    """Raise SignificantBits in the XML to what the `extremes` need."""
    if extremes.dtype.kind != "u" or "SignificantBits" not in text:
        return text
    document, needed = minidom.parseString(text), int(extremes.max()).bit_length()
    for pixels in _elements(document, "Pixels"):
        if bits := pixels.getAttribute("SignificantBits"):
            pixels.setAttribute("SignificantBits", str(max(int(bits), needed)))
    return document.toxml(encoding="UTF-8").decode()


def _read_ome(file: TiffFile, stack: PageStack, path: Path) -> dict[str, Any]:
    text = file.ome_metadata
    if not text or _ome_master(file):
        return {}
    document = minidom.parseString(text)
    own_id = _elements(document, "OME")[0].getAttribute("UUID")
    absent = [
        image for image in _elements(document, "Image") if not _is_present(image, own_id, path)
    ]
    for image in absent:
        _remove(image)
    images = _elements(document, "Pixels")
    if stack.dialect != OME or len(images) != len(stack.series):
        return {"the OME description, which does not fit its pages": True}
    metadata: dict[str, Any] = {OME_KEY: document.toxml()}
    step, unit = (images[0].getAttribute(name) for name in ("TimeIncrement", "TimeIncrementUnit"))
    if "T" in stack.axes and (rate := _frame_rate(step, unit)):
        metadata["frame rate"] = rate
    return metadata


def _ome_master(file: TiffFile) -> str | None:
    """The name of the file that holds the XML of a set, if this file only refers to it."""
    text = file.ome_metadata if file.pages else None
    if not text or "BinaryOnly" not in text:
        return None
    pointers = _elements(minidom.parseString(text), "BinaryOnly")
    return Path(pointers[0].getAttribute("MetadataFile")).name if pointers else None


def _is_present(image: minidom.Element, own_id: str, path: Path) -> bool:
    """Whether any plane of the image is in this file, even if renamed, or in one beside it."""
    files = _elements(image, "UUID")
    return len(files) < len(_elements(image, "TiffData")) or any(
        own_id in (node.nodeValue for node in each.childNodes)
        or (path.parent / each.getAttribute("FileName")).is_file()
        for each in files
    )


def _elements(node: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(node.getElementsByTagNameNS("*", name))


def _remove(element: minidom.Element) -> None:
    if parent := element.parentNode:
        parent.removeChild(element)
