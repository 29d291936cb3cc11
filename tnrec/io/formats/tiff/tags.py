"""The tags that outlive a restore. An unknown one may point into the old file, so it goes."""

import struct
from typing import Any, NamedTuple

import numpy as np
from tifffile import DATATYPE, RESUNIT, TIFF, TiffPage, TiffTag

from ....support.arrays import Array
from ...arranging import TURNS
from .integrity import codes_of
from .likeness import OF_A_MAP
from .pages import PLAIN, SHAPED, Stack

DESCRIPTION, ORIENTATION, NO_DATA = 270, 274, 42113
OF_GDAL = OF_A_MAP | codes_of("GDAL_METADATA GDAL_NODATA")

_LEAST, _GREATEST = (280, 340), (281, 341)  # MinSampleValue and SMinSampleValue, and their Max
OF_THE_RANGE = frozenset({*_LEAST, *_GREATEST})
_OF_DNG = frozenset({*range(50706, 50740), 50778, 50779, 50829})  # levels, matrices, active area
_OF_OLD_JPEG = frozenset(range(512, 522))
_OF_THE_VALUES = _OF_DNG | codes_of(
    "MinSampleValue MaxSampleValue GrayResponseUnit GrayResponseCurve TransferFunction WhitePoint "
    "PrimaryChromaticities HalftoneHints InkSet InkNames NumberOfInks DotRange TargetPrinter "
    "SMinSampleValue SMaxSampleValue TransferRange CFARepeatPatternDim CFAPattern"
)
_OF_THE_SCENE = codes_of(
    "DocumentName ImageDescription Make Model PageName XPosition YPosition DateTime Artist "
    "HostComputer XMP Copyright IPTCNAA"
)
# What describes the storage, and is written anew or has a name of its own in the metadata.
_OF_THE_FILE = (
    OF_GDAL
    | _OF_OLD_JPEG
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
_KNOWN = _OF_THE_FILE | _OF_THE_SCENE | _OF_THE_VALUES
_PER_INCH: dict[int, float] = {
    RESUNIT.INCH: 1,
    RESUNIT.CENTIMETER: 2.54,
    RESUNIT.MILLIMETER: 25.4,
    RESUNIT.MICROMETER: 25400,
}
_LARGEST_TERM = 2**32 - 1  # of a rational number


class Tag(NamedTuple):
    """A tag in either byte order, as tifffile takes it."""

    code: int
    kind: int
    length: int
    value: Any
    first_page_only: bool = False

    @classmethod
    def of(cls, tag: TiffTag) -> "Tag":
        """Read the tag's own bytes, since tifffile interprets many."""
        handle, form = tag.parent.filehandle, TIFF.DATA_FORMATS[tag.dtype]
        handle.seek(tag.valueoffset)
        value: Any = handle.read(tag.valuebytecount)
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


def read(stack: Stack, orientation: int) -> dict[str, Any]:
    """The metadata in the tags. What cannot be kept is named, so that its loss is stated."""
    codes = _OF_THE_SCENE | _OF_THE_VALUES
    if orientation == 1:  # any other has been applied, and is the encoding's
        codes |= {ORIENTATION}
    first, *later = (_kept(page, stack, codes) for page in stack.images)
    everywhere = {code for code in first if all(each.get(code) == first[code] for each in later)}
    items = {page.tags.valueof("GDAL_METADATA") for page in stack.images} - {None}
    lost = dict.fromkeys(
        tag.name
        for page in stack.images
        for tag in page.tags
        if tag.code not in _KNOWN and tag.count
    )
    resolution, unit = _turned(stack.first.resolution, orientation), stack.first.resolutionunit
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
        f"the tags {_some(list(lost))}": bool(lost),
    }
    if has_resolution and unit in _PER_INCH:
        metadata["resolution"] = tuple(_PER_INCH[unit] * each for each in resolution)
    elif has_resolution:  # ImageJ names the unit in its description
        metadata["pixels per unit"] = resolution
    return {name: value for name, value in metadata.items() if value}


def of_gdal(page: TiffPage) -> list[Tag]:
    return [Tag.of(tag) for tag in page.tags if tag.code in OF_GDAL]


def in_metadata(metadata: dict[str, Any]) -> dict[int, Tag]:
    """The "TIFF tags". A program may have given some as `{code: (type, value)}`."""
    found = {}
    for code, tag in metadata.get("TIFF tags", {}).items():
        if len(tag) == len(Tag._fields):
            found[int(code)] = Tag(*tag)
        elif str(code).isdigit() and int(code) in _OF_THE_SCENE | _OF_THE_VALUES | {ORIENTATION}:
            found[int(code)] = Tag.given(int(code), *tag)
    return found


def still_true(tags: dict[int, Tag], samples: Array, *, same_encoding: bool) -> list[Tag]:
    """The tags, with the range that they declare widened to hold the new `samples`."""
    kept = []
    for code, tag in tags.items():
        if code in _OF_THE_VALUES and not same_encoding:
            continue
        if code in OF_THE_RANGE:
            extreme = np.fmin if code in _LEAST else np.fmax
            found = extreme.reduce(samples.reshape(-1, samples.shape[-1]))
            if tag.length != len(found):
                found = extreme.reduce(found)
            widened = extreme(list(tag.value), found)
            if code in (_LEAST[0], _GREATEST[0]):  # these two are always 16-bit integers
                tag = tag._replace(value=np.clip(widened, 0, 2**16 - 1).astype(int).tolist())
            else:
                tag = tag._replace(value=widened.tolist())
        kept.append(tag)
    return kept


def resolution_of(
    metadata: dict[str, Any], unit: int, orientation: int
) -> tuple[tuple[float, ...], int] | None:
    """Pixels per `unit`, or else per whichever unit gives numbers that a TIFF can hold."""
    if "pixels per unit" in metadata:
        return _turned(metadata["pixels per unit"], orientation), RESUNIT.NONE
    for each in (unit, *_PER_INCH) if "resolution" in metadata else ():
        if each in _PER_INCH:
            values = tuple(float(dpi) / _PER_INCH[each] for dpi in metadata["resolution"])
            if 1 / _LARGEST_TERM <= min(values) <= max(values) <= _LARGEST_TERM:
                return _turned(values, orientation), each
    return None


def _turned(resolution: tuple[float, ...], orientation: int) -> tuple[float, ...]:
    _, quarters = TURNS[orientation]
    return resolution[::-1] if quarters % 2 else resolution


def _kept(page: TiffPage, stack: Stack, codes: frozenset[int]) -> dict[int, Tag]:
    return {
        tag.code: Tag.of(tag)
        for tag in page.tags
        if tag.code in codes
        and tag.count
        and (tag.code != ORIENTATION or tag.value in range(2, 9))
        and (tag.code != DESCRIPTION or _is_free_text(tag.value, page, stack))
    }


def _is_free_text(description: object, page: TiffPage, stack: Stack) -> bool:
    """A description of the file's structure must not be copied blindly."""
    structural = (page.shaped_description, page.imagej_description)
    if not isinstance(description, str | bytes):
        return False
    is_ome = str(description).rstrip().endswith("OME>")
    is_vendors = stack.dialect not in (PLAIN, SHAPED)
    return bool(description) and description not in structural and not is_ome and not is_vendors


def _some(names: list[str]) -> str:
    return " and ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} others"
