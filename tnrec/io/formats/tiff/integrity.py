"""Find a damaged file by its structure. tifffile only logs such faults, and reads on."""

import math
import struct
from collections.abc import Iterable, Iterator

from tifffile import TIFF, TiffFile, TiffFrame, TiffPage

from ....errors import InputError
from ...sizes import require_length


def codes_of(names: str) -> frozenset[int]:
    """The codes of the tags with these names."""
    return frozenset(TIFF.TAGS[name] for name in names.split())


# The tags on which the reading of pixels depends.
_NUMBERS = codes_of(
    "NewSubfileType ImageWidth ImageLength Compression PhotometricInterpretation Orientation "
    "SamplesPerPixel PlanarConfiguration Predictor TileWidth TileLength"
)
_LISTS = codes_of(
    "BitsPerSample StripOffsets StripByteCounts TileOffsets TileByteCounts SubIFDs ExtraSamples "
    "SampleFormat"
)
_WHOLE_NUMBERS = (3, 4, 8, 9, 13, 16, 17, 18)  # TIFF's codes for them


def chain_of_pages(file: TiffFile) -> Iterator[TiffPage]:
    """Every page, each with all its tags."""
    return (page_at(file, offset, index) for index, offset in enumerate(page_offsets(file)))


def page_offsets(file: TiffFile) -> Iterator[int]:
    """Where each page starts, up to a proper end of the chain."""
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


def page_at(file: TiffFile, offset: int, index: int) -> TiffPage:
    """The page at `offset`, if all its tags are sound."""
    count, _ = _count_and_next(file, offset)
    file.filehandle.seek(offset)
    page = TiffPage(file, index)
    if len(page.tags) < count:
        raise ValueError(f"a tag of page {index + 1} cannot be read")
    for tag in page.tags:
        is_whole = tag.dtype in _WHOLE_NUMBERS and (tag.count == 1 or tag.code in _LISTS)
        if not is_whole and (tag.code in _NUMBERS or tag.code in _LISTS):
            raise ValueError(f"its tag {tag.name} is of the wrong type")
    return page


def require_pixels(pages: Iterable[TiffPage | TiffFrame]) -> None:
    """Refuse pages whose strips or tiles are not all in their file."""
    for page in pages:
        offsets, lengths = page.dataoffsets, page.databytecounts
        if page.keyframe is not None and min(len(offsets), len(lengths)) < math.prod(
            page.keyframe.chunked
        ):
            raise ValueError("a page lacks strips or tiles")
        ends = map(sum, zip(offsets, lengths, strict=False))
        require_length(page.parent.filehandle.size, max(ends, default=0))


def require_decoder(page: TiffPage) -> None:
    """Refuse a sound file that cannot be decoded, without calling it damaged."""
    if page.dtype is None:
        unknown = f"{page.bitspersample}-bit samples in format {page.sampleformat}"
    elif page.compression not in TIFF.DECOMPRESSORS:
        unknown = f"the compression {getattr(page.compression, 'name', page.compression)}"
    else:
        return
    raise InputError(f"it uses {unknown}, which tnrec cannot decode; export it as a plain TIFF")


def _count_and_next(file: TiffFile, offset: int) -> tuple[int, int]:
    """How many tags the page at `offset` has, and the offset of the next page."""
    form = file.tiff
    count = _number_at(file, offset, form.tagnoformat)
    end = offset + form.tagnosize + count * form.tagsize
    return count, _number_at(file, end, form.offsetformat)


def _number_at(file: TiffFile, offset: int, form: str) -> int:
    size = struct.calcsize(form)
    require_length(file.filehandle.size, offset + size)
    file.filehandle.seek(offset)
    return int(struct.unpack(form, file.filehandle.read(size))[0])
