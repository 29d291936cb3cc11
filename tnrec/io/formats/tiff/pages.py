"""The structure of a TIFF: its images, masks and overviews, and the stack that the images form.

tifffile only logs most structural damage and reads on, so the structure is validated here.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from tifffile import (
    COMPRESSION,
    OFILETYPE,
    ORIENTATION,
    PHOTOMETRIC,
    PLANARCONFIG,
    TIFF,
    TiffFile,
    TiffFrame,
    TiffPage,
    TiffPageSeries,
    TiffTag,
)

from ....errors import InputError
from ....support.wording import describe_shape
from ...georeference import GEOTIFF_TAGS
from ...sizes import require_length, require_plausible


def codes_of(names: str) -> frozenset[int]:
    """The codes of the tags with these names."""
    return frozenset(TIFF.TAGS[name] for name in names.split())


# Dialects: whose description arranges the pages. Any other value is tifffile's name for a vendor.
PLAIN, SHAPED, IMAGEJ, OME = "plain", "shaped", "imagej", "ome"
# The colour models whose samples GDAL reads and writes unchanged.
GDAL_MODELS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
GDAL_TAGS = GEOTIFF_TAGS | codes_of("GDAL_METADATA GDAL_NODATA")
# The tags that locate the segments, which is tifffile's word for strips and tiles.
OFFSET_TAGS = codes_of("StripOffsets TileOffsets")
LENGTH_TAGS = codes_of("StripByteCounts TileByteCounts")

# The tags on which decoding depends, with one integer or with several.
_SCALAR_TAGS = codes_of(
    "NewSubfileType ImageWidth ImageLength Compression PhotometricInterpretation Orientation "
    "SamplesPerPixel PlanarConfiguration Predictor TileWidth TileLength"
)
_LIST_TAGS = OFFSET_TAGS | LENGTH_TAGS | codes_of("BitsPerSample SubIFDs ExtraSamples SampleFormat")
# The tags of a bare image, in none of which tifffile looks for a description or a vendor.
_BARE_TAGS = (
    _SCALAR_TAGS
    | _LIST_TAGS - codes_of("SubIFDs")
    | GDAL_TAGS
    | codes_of("RowsPerStrip XResolution YResolution ResolutionUnit DateTime")
)
_INTEGER_TYPES = (3, 4, 8, 9, 13, 16, 17, 18)
# The tags that say what a sample means. The pages of a stack must agree in them.
_CONSISTENT_TAGS = (
    "PhotometricInterpretation",
    "BitsPerSample",
    "ExtraSamples",
    "Orientation",
    "GDAL_NODATA",
)
_SUBFILE_TYPE, _BITS_PER_SAMPLE, _PAGE_NUMBER = 255, 258, 297
_HEADER_BYTES = 8
_UNDESCRIBED = ("generic", "uniform", "geotiff")  # tifffile's kinds of series that only group pages
_PLAIN_FLAGS = frozenset({"uniform", "multipage", "geotiff", "gdal"})
_CODECS_TO_RGB = ("JPEG", "OJPEG", "ALT_JPEG", "JPEG_LOSSY", "APERIO_JP2000_YCBC")


@dataclass(frozen=True)
class PageStack:
    """The full-size images of a file.

    Attributes
    ----------
    images
        The pages whose tags were parsed. The others repeat the tags of the page before.
    planes
        All the pages, in the file's order.
    masks
        The transparency masks, keyed by the number of planes that precede each.
    series
        How the file's description arranges the pages. Empty if there is no description.
    """

    images: list[TiffPage]
    planes: list[TiffPage | TiffFrame]
    masks: dict[int, TiffPage]
    series: list[TiffPageSeries]
    has_overviews: bool

    @classmethod
    def of(cls, file: TiffFile) -> "PageStack":
        """Find the stack, and refuse one that is damaged, inconsistent or cannot be decoded."""
        runs = {run.page: run.frames for run in _runs_of(file)}
        pages = [each for page in runs for each in _with_children(page)]
        images: list[TiffPage] = []
        masks, count = {}, 0
        for page in (page for page in pages if not _is_reduced(page)):
            if _is_mask(page):
                masks[count] = page
            else:
                images.append(page)
                count += 1 + len(runs.get(page, ()))
        if not images:
            images, masks = pages[:1], {}
        for page in images:
            _require_coherent(page)
        file.is_uniform = len({page.hash for page in pages}) == 1  # tifffile only takes a sample
        # tifffile would be slow to find that nothing describes a plain stack or a bare image.
        is_plain = any(runs.values()) and file.is_uniform and file.flags <= _PLAIN_FLAGS
        is_plain = is_plain or (len(pages) == 1 and _BARE_TAGS.issuperset(pages[0].tags.keys()))
        series = [] if is_plain else [each for each in file.series if _is_image(each.keyframe)]
        if len(series) == 1 and series[0].is_pyramidal:
            images = [page for page in images if page.shape == series[0].keyframe.shape]
        has_overviews = len(images) + len(masks) < len(pages) or bool(images[0].subifds)
        planes = [each for page in images for each in (page, *runs.get(page, ()))]
        series = _described(file, series, images[0], planes)
        stack = cls(images, planes, masks, series, has_overviews)
        _require_consistent(stack)
        _require_decoder(stack.first)
        for page in (stack.first, *masks.values()):
            _require_plausible(page)
        _require_segments([*stack.in_order, *masks.values()])
        return stack

    @property
    def first(self) -> TiffPage:
        return self.series[0].keyframe if self.series else self.images[0]

    @property
    def dialect(self) -> str:
        return self.series[0].kind if self.series else PLAIN

    @property
    def shape(self) -> tuple[int, ...]:
        parts = self.series or self.planes
        return (len(parts),) * (len(parts) > 1) + parts[0].shape

    @property
    def axes(self) -> str:
        """tifffile's letters. Several OME images are positions, R, and any others a sequence, I."""
        parts = self.series or self.planes
        return ("R" if self.dialect == OME else "I") * (len(parts) > 1) + parts[0].axes

    @property
    def files(self) -> set[str]:
        """The names of the files that hold the pages. An OME-TIFF may have several."""
        return {file.filename for file in {page.parent for page in self.in_order}}

    @cached_property
    def in_order(self) -> list[TiffPage | TiffFrame]:
        """The pages in the order of the series, from whichever file holds them."""
        if self.dialect in (SHAPED, IMAGEJ) and sum(map(len, self.series)) == len(self.planes):
            return self.planes  # tifffile would parse them all again
        pages = [page for each in self.series for page in each.pages] or self.planes
        if absent := sum(page is None for page in pages):
            raise InputError(
                f"{absent} of the {len(pages)} planes that it describes are absent; if it is one "
                "file of a set, put the others beside it, under their first names"
            )
        return [page for page in pages if page is not None]


def is_ycbcr(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel >= 3


def is_raw_ycbcr(page: TiffPage) -> bool:
    """Whether the page is in YCbCr that its codec does not convert to RGB."""
    is_interleaved = page.planarconfig == PLANARCONFIG.CONTIG
    return is_ycbcr(page) and not (
        is_interleaved and COMPRESSION(page.compression).name in _CODECS_TO_RGB
    )


# Classifying pages


def _with_children(page: TiffPage) -> list[TiffPage]:
    """The page and its relevant SubIFDs: an image's mask, or the image below a preview (DNG)."""
    children = [page_at(page.parent, offset, 1) for offset in page.subifds or () if offset]
    return [page, *(child for child in children if _is_reduced(page) or child.is_mask)]


def _is_reduced(page: TiffPage) -> bool:
    return page.is_reduced or page.tags.valueof(_SUBFILE_TYPE) == OFILETYPE.REDUCEDIMAGE


def _is_mask(page: TiffPage) -> bool:
    return page.is_mask or page.photometric == PHOTOMETRIC.MASK


def _is_image(page: TiffPage) -> bool:
    return not (_is_reduced(page) or _is_mask(page))


def _described(
    file: TiffFile,
    series: list[TiffPageSeries],
    first: TiffPage,
    planes: list[TiffPage | TiffFrame],
) -> list[TiffPageSeries]:
    """`series`, if they come from a description that accounts for every image."""
    if not series:
        return []
    dialect = series[0].kind
    fails = dialect in _UNDESCRIBED and (first.is_shaped or first.is_imagej) and not first.is_ome
    if dialect == SHAPED:
        declared = (math.prod(each["shape"]) for each in file.shaped_metadata or ())
        fails = sum(declared) > sum(level.size for each in file.series for level in each.levels)
    if fails and not first.is_geotiff:  # GDAL copies the description when it crops an image
        raise ValueError("it holds less than its description says")
    size = sum(page.size for page in planes if page.shape == series[0].keyframe.shape)
    is_whole = sum(each.size for each in series) >= size
    return series if is_whole and not fails and dialect not in _UNDESCRIBED else []


# Validation. A `ValueError` is reported as damage.


def _require_coherent(page: TiffPage) -> None:
    """Refuse tags that contradict one another. tifffile would cut the data to fit some of them."""
    samples, tags = page.samplesperpixel, page.tags
    if not (samples and page.imagelength and page.imagewidth):
        raise ValueError("a page has no pixels")
    if samples > 1 and page.planarconfig not in (PLANARCONFIG.CONTIG, PLANARCONFIG.SEPARATE):
        raise ValueError("its tag PlanarConfiguration has an unknown value")
    # Some programs list too many bit depths, so a surplus alone is no damage. LSM calls two
    # channels RGB as well.
    depths = tags[_BITS_PER_SAMPLE].count if _BITS_PER_SAMPLE in tags else 1
    if depths > samples and not page.parent.is_lsm:
        implied = TIFF.PHOTOMETRIC_SAMPLES.get(page.photometric, 0) + len(page.extrasamples)
        if depths == implied or "SamplesPerPixel" not in tags:
            raise ValueError(f"its tags give a pixel both {samples} and {depths} samples")


def _require_consistent(stack: PageStack) -> None:
    """Pages form a stack only if they have one shape and grid, and their samples mean the same."""
    images = stack.images
    _require_one(f"{describe_shape(each.shape)} {each.dtype}" for each in stack.series or images)
    if len(images) == 1 and len(images[0].tags) == len(images[0].tags.keys()):
        return  # no tag occurs twice
    is_one_array = stack.dialect == SHAPED and len(stack.series) == 1
    if is_one_array and len({(page.compression, page.predictor) for page in images}) > 1:
        raise ValueError("the pages of one array differ in their compression")
    found: dict[int, list[TiffTag]] = defaultdict(list)
    for page in images:  # some programs give a stack's tags only to its first page
        for tag in page.tags:
            found[tag.code].append(tag)
    for name in _CONSISTENT_TAGS:
        values = [tag.value for tag in found[TIFF.TAGS[name]]]
        if name == "Orientation" and stack.dialect == PLAIN:
            untagged = [None] * (len(images) - len(values))
            values = [value or ORIENTATION.TOPLEFT for value in values + untagged]
        _require_one(f"{name} {getattr(value, 'name', value)}" for value in values)
    for code in GEOTIFF_TAGS:
        if len({str(tag.value) for tag in found[code]}) > 1:
            raise InputError(
                "its pages lie on different grids; resample them to one, as gdalwarp does"
            )


def _require_one(kinds: Iterable[str]) -> None:
    if len(distinct := dict.fromkeys(kinds)) > 1:
        raise InputError(
            f"its pages differ ({', '.join(distinct)}); "
            "save those to restore in a file of their own"
        )


def _require_decoder(page: TiffPage) -> None:
    """Refuse a sound file that cannot be decoded, without calling it damaged."""
    if page.dtype is None:
        unknown = f"{page.bitspersample}-bit samples in format {page.sampleformat}"
    elif page.compression not in TIFF.DECOMPRESSORS:
        unknown = f"the compression {getattr(page.compression, 'name', page.compression)}"
    else:
        return
    raise InputError(f"it uses {unknown}, which tnrec cannot decode; export it as a plain TIFF")


def _require_plausible(page: TiffPage) -> None:
    length, is_sparse = page.parent.filehandle.size, not all(page.databytecounts)
    for shape in (page.shape, page.chunks):
        require_plausible(length, shape, np.dtype(page.dtype), sparse=is_sparse)


def _require_segments(pages: Iterable[TiffPage | TiffFrame]) -> None:
    """Refuse pages whose strips or tiles are not all in their file."""
    for page in pages:
        offsets, lengths, keyframe = page.dataoffsets, page.databytecounts, page.keyframe
        if keyframe is not None and min(len(offsets), len(lengths)) < math.prod(keyframe.chunked):
            raise ValueError("a page lacks strips or tiles")
        ends = map(sum, zip(offsets, lengths, strict=False))
        require_length(page.parent.filehandle.size, max(ends, default=0))


# Walking the chain of image file directories (IFDs)


def page_at(file: TiffFile, offset: int, index: int) -> TiffPage:
    """Parse the page at `offset`, and require that all its tags are valid."""
    count, _ = _count_and_next(file, offset)
    file.filehandle.seek(offset)
    page = file.pages.first if offset == file.pages.first.offset else TiffPage(file, index)
    if len(page.tags) < count:
        raise ValueError(f"a tag of page {index + 1} cannot be read")
    for tag in page.tags:
        is_integer = tag.dtype in _INTEGER_TYPES and (tag.count == 1 or tag.code in _LIST_TAGS)
        if not is_integer and (tag.code in _SCALAR_TAGS or tag.code in _LIST_TAGS):
            raise ValueError(f"its tag {tag.name} is of the wrong type")
    return page


def _runs_of(file: TiffFile) -> list["_PageRun"]:
    runs: list[_PageRun] = []
    may_repeat = False
    for index, offset in enumerate(_page_offsets(file)):
        if not (may_repeat and runs[-1].add(offset, index)):
            runs.append(_PageRun(page_at(file, offset, index)))
            may_repeat = _is_image(runs[-1].page)
    return runs


def _page_offsets(file: TiffFile) -> Iterator[int]:
    """The offset of each page. The chain must end properly."""
    if not file.pages:
        raise ValueError("no image in it")
    offset, seen = file.pages[0].offset, set[int]()
    while offset:
        if offset in seen:
            raise ValueError("its pages form a loop")
        _, following = _count_and_next(file, offset)
        yield offset
        seen.add(offset)
        offset = following


def _count_and_next(file: TiffFile, offset: int) -> tuple[int, int]:
    """The number of tags of the page at `offset`, and the offset of the next page."""
    form = file.tiff
    count = _number_at(file, offset, form.tagnoformat)
    end = offset + form.tagnosize + count * form.tagsize
    return count, _number_at(file, end, form.offsetformat)


def _number_at(file: TiffFile, offset: int, form: str) -> int:
    size = struct.calcsize(form)
    require_length(file.filehandle.size, offset + size)
    file.filehandle.seek(offset)
    return int(struct.unpack(form, file.filehandle.read(size))[0])


class _PageRun:
    """A page, and the following pages that differ from it only in where their segments lie.

    Most pages of a stack are such repeats. Comparing their bytes is much quicker than parsing them.
    """

    def __init__(self, page: TiffPage) -> None:
        self.page = page
        self.frames: list[TiffFrame] = []
        self._file, self._form = page.parent.filehandle, page.parent.tiff

    def add(self, offset: int, index: int) -> bool:
        """Add the page at `offset` if it is a repeat. Its IFD must lie within the file."""
        page = self.page
        if not (self._can_repeat and (found := self._segments_at(offset))):
            return False
        offsets, lengths = found
        if page.is_contiguous:  # tifffile then takes all strips to follow the first
            shift = offsets[0] - page.dataoffsets[0]
            if found != (tuple(each + shift for each in page.dataoffsets), page.databytecounts):
                return False
        frame = TiffFrame(
            page.parent,
            index,
            offset=offset,
            keyframe=page,
            dataoffsets=offsets,
            databytecounts=lengths,
        )
        frame.jpegtables = page.jpegtables
        self.frames.append(frame)
        return True

    @cached_property
    def _can_repeat(self) -> bool:
        """Only a plain image can, and only if tifffile did not have to correct its segments."""
        page = self.page
        if page.subifds or page.colormap is not None or self._form.is_ndpi:
            return False
        return self._segments_at(page.offset) == (page.dataoffsets, page.databytecounts)

    @cached_property
    def _tags(self) -> list[tuple[tuple[int, int, int], int, bytes | None]]:
        """The code, type and count of each tag of `page`, and the size and bytes of its value."""
        tags = []
        for code, kind, count, field in self._entries_at(self.page.offset):
            size = count * struct.calcsize(f"={TIFF.DATA_FORMATS[kind]}")
            tags.append(((code, kind, count), size, self._value(field, size)))
        return tags

    def _segments_at(self, offset: int) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
        """The offsets and lengths of a page's segments, if its other tags are those of `page`."""
        entries, offsets, lengths = self._entries_at(offset), (), ()
        if len(entries) != len(self._tags):
            return None
        for entry, (head, size, own) in zip(entries, self._tags, strict=True):
            if entry[:3] != head or (value := self._value(entry[3], size)) is None:
                return None
            code, kind, count = head
            if code in OFFSET_TAGS or code in LENGTH_TAGS:
                form = f"{self._form.byteorder}{count}{TIFF.DATA_FORMATS[kind][-1]}"
                numbers = struct.unpack(form, value)
                offsets, lengths = (numbers, lengths) if code in OFFSET_TAGS else (offsets, numbers)
            elif value != own and code != _PAGE_NUMBER:
                return None
        return (offsets, lengths) if offsets and lengths and all(offsets + lengths) else None

    def _entries_at(self, offset: int) -> list[tuple[int, int, int, bytes]]:
        form = self._form
        self._file.seek(offset)
        (count,) = struct.unpack(form.tagnoformat, self._file.read(form.tagnosize))
        return list(struct.iter_unpack(form.tagheaderformat, self._file.read(count * form.tagsize)))

    def _value(self, field: bytes, size: int) -> bytes | None:
        """A short value is in the field itself, and a long one at the offset that it holds."""
        if size <= len(field):
            return field[:size]
        (start,) = struct.unpack(self._form.offsetformat, field)
        if not _HEADER_BYTES <= start <= self._file.size - size:
            return None
        self._file.seek(start)
        return self._file.read(size)
