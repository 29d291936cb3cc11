"""The stored samples of a TIFF and its masks, in any window.

There are two engines. GDAL decodes what tifffile cannot, and a map on which the two might differ,
as with a lossy codec. tifffile decodes the rest. Neither engine keeps a file open, so both can be
pickled and shared by threads. A *plane* is a window of rows and columns, and pages are numbered in
the order of the pixels.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, lru_cache
from io import BufferedReader
from itertools import accumulate, groupby, islice, product
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from tifffile import COMPRESSION, TIFF, TiffFile, TiffFrame, TiffPage

from ....errors import InputError
from ....support.arrays import Array, Mask
from ....support.windows import Window, shape_of, shared, tiling, whole, within
from ...backend import NotInWindows
from ...sizes import require_length
from ..logs import silenced
from ..raw import RawArray
from .pages import GDAL_MODELS, PageStack, is_raw_ycbcr, is_ycbcr

_LOSSLESS = {"NONE", "LZW", "PACKBITS", "DEFLATE", "ADOBE_DEFLATE", "ZSTD", "LZMA"}
_TRUNCATED_BY_GDAL = {"PACKBITS", "ZSTD"}  # GDAL drops the surplus of a strip in these codecs
_ALL_ROWS = 2**32 - 1  # the RowsPerStrip that means one strip
_MOST_PACKED_BITS = 16  # beyond this, the two libraries disagree on the byte order
_COPIES_OF_A_SEGMENT = 2  # compressed and decoded, or in GDAL interleaved and by band
_CHUNK_BYTES = 2**23  # enough to make the cost of opening a file with GDAL negligible
_LEAST_CHUNKS = 16  # in the room, so that those which extend beyond a window take little of it
_LEAST_THREADED_BYTES = 2**13  # of a segment; for less, Python takes longer than the codec
# A page's axes, from the slowest in the file.
_INTERLEAVED_ORDER, _PLANAR_ORDER = (0, 1, 2, 3), (3, 0, 1, 2)
_STACK_SLAB_BYTES = 2**16  # small, since a window of a stack takes a slab from each of its pages


class PixelReader:
    """Windows of the stored pixels, of this `shape`. Without a `room`, all are decoded at once."""

    def __init__(self, engine: "Engine", shape: tuple[int, ...], room: float | None) -> None:
        self.engine, self.shape, self.room = engine, shape, room
        self._lock = threading.Lock()
        self._slabs: dict[tuple[int, int], tuple[Window, Array]] = {}  # by page and top row
        self._all = self._decode_all() if room is None else np.empty(0)

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.engine, self.shape, self.room)

    def numbers(self, window: Window) -> Array:
        """The numbers of a window's pages, with its axes of pages."""
        pages = self.shape[:-3]
        return np.asarray(np.arange(math.prod(pages)).reshape(pages)[window[:-2]])

    def read(self, window: Window) -> Array:
        if self.room is None:
            return self._all[window]
        (rows, columns), (unit_rows, unit_columns) = shape_of(window[-2:]), self.engine.unit
        width = self.shape[-2]
        if unit_columns < width or (columns == width and rows >= unit_rows):
            return self._decode(window)
        with self._lock:
            return self._through_slabs(window, self.room)

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        """All the pixels in chunks, each with the numbers of its pages."""
        if self.room is None:
            yield self.numbers(whole(self.shape[:-1])), self._all
            return
        for window in self._tiling(min(self.room / _LEAST_CHUNKS, _CHUNK_BYTES)):
            yield self.numbers(window), self._decode(window)

    @property
    def _pixel_bytes(self) -> int:
        return self.shape[-1] * self.engine.dtype.itemsize

    def _tiling(self, most_bytes: float) -> Iterable[Window]:
        sides = self.shape[:-1]
        units = (*(1 for _ in sides[:-2]), *self.engine.unit)
        return tiling(sides, units, range(len(sides)), most_bytes / self._pixel_bytes)

    def _decode_all(self) -> Array:
        """Large, compressed data is decoded in as many threads as tifffile would use."""
        is_large = math.prod(self.shape[:-1]) * self._pixel_bytes > _CHUNK_BYTES
        if not (is_large and self.engine.gains_from_threads and TIFF.MAXWORKERS > 1):
            return self._decode(whole(self.shape[:-1]))
        pixels = np.empty(self.shape, self.engine.dtype)

        def fill(window: Window) -> None:
            pixels[window] = self._decode(window)

        with ThreadPoolExecutor(TIFF.MAXWORKERS) as pool:
            list(pool.map(fill, self._tiling(_CHUNK_BYTES / TIFF.MAXWORKERS)))
        return pixels

    def _decode(self, window: Window) -> Array:
        pixels = self.engine.read(self.numbers(window).ravel().tolist(), window[-2:])
        return pixels.reshape(*shape_of(window), self.shape[-1])

    def _through_slabs(self, window: Window, room: float) -> Array:
        """Read through a cache, since a strip is decoded at full width for a narrow window too.

        A slab is a few strips of one page, cut to as many columns as the room allows.
        """
        numbers, plane = self.numbers(window).ravel().tolist(), window[-2:]
        (rows, columns), (height, width, samples) = plane, self.shape[-3:]
        strip, capacity = self.engine.unit[0], room / self._pixel_bytes
        is_stack = len(self.shape) > 3
        most = min(room / _LEAST_CHUNKS, _STACK_SLAB_BYTES if is_stack else _CHUNK_BYTES)
        step = strip * max(int(most / (strip * width * self._pixel_bytes)), 1)
        keys = list(product(numbers, range(rows.start - rows.start % step, rows.stop, step)))
        span = max(int(capacity / (len(keys) * min(step, height))), shape_of(plane)[1])
        left = max(min(columns.start, width - span), 0)
        kept_columns = slice(left, min(left + span, width))
        pixels = np.empty((len(numbers), *shape_of(plane), samples), self.engine.dtype)
        slabs, pages = self._slabs, dict(zip(numbers, pixels, strict=True))
        held = sum(math.prod(shape_of(place)) for place, _ in slabs.values())
        in_use = set(keys)
        unused = (key for key in list(slabs) if key not in in_use)  # the oldest first
        for number, top in keys:
            place = slice(top, min(top + step, height)), kept_columns
            needed, found = shared(place, plane), slabs.get((number, top))
            if found is None or shared(found[0], needed) != needed:
                size = math.prod(shape_of(place))
                held -= math.prod(shape_of(slabs.pop((number, top))[0])) if found else 0
                while held + size > capacity and (old := next(unused, None)):
                    held -= math.prod(shape_of(slabs.pop(old)[0]))
                found = place, self.engine.read([number], place)[0]
                if held + size <= capacity:
                    slabs[number, top], held = found, held + size
            pages[number][within(needed, plane)] = found[1][within(needed, found[0])]
        return pixels.reshape(*shape_of(window), samples)


def engine_for(stack: PageStack, room: float | None, *, is_map: bool) -> "Engine":
    """`is_map` says that the file is georeferenced, and that GDAL has its codec."""
    page = stack.first
    is_known = page.photometric in GDAL_MODELS or (is_ycbcr(page) and not is_raw_ycbcr(page))
    is_one_map = is_map and is_known and stack.shape == page.shape and page.imagedepth == 1
    engine: Engine
    if needs_gdal(page) or (is_one_map and not _is_decoded_alike(page)):
        engine = GdalEngine.of(stack, room)
    else:
        engine = TifffileEngine.of(stack, room)
    if len(engine.pages) * page.size != math.prod(stack.shape):
        raise ValueError("its pages do not fill the shape that it describes")
    return engine


def needs_gdal(page: TiffPage) -> bool:
    """Whether tifffile would decode the page wrongly, or not at all.

    It drops the mask in which LERC keeps NaN, and cannot decode all subsampled YCbCr. It also fills
    an omitted tile with zeros if it doubts the no-data value.
    """
    is_sparse = not all(page.databytecounts) and "GDAL_NODATA" in page.tags
    is_subsampled = is_raw_ycbcr(page) and page.is_subsampled
    return page.compression == COMPRESSION.LERC or is_subsampled or is_sparse


def not_in_windows(cause: str, cure: str = "to .npy or .zarr") -> NotInWindows:
    return NotInWindows(
        f"it cannot be read in blocks because {cause}; allow more memory, or convert it {cure}"
    )


def _is_decoded_alike(page: TiffPage) -> bool:
    """Whether both libraries give the same numbers. tifffile is then used, as it opens faster."""
    dtype, bits = np.dtype(page.dtype), page.bitspersample
    is_packed = dtype.kind in "bu" and bits in range(_MOST_PACKED_BITS)
    codec = COMPRESSION(page.compression).name
    if codec in _TRUNCATED_BY_GDAL and _may_be_padded(page):
        return False
    is_plain = is_packed or bits == 8 * dtype.itemsize
    return is_plain and codec in _LOSSLESS and all(page.databytecounts)


def _may_be_padded(page: TiffPage) -> bool:
    """Whether the only strip is declared taller than the image. tifffile refuses such padding."""
    rows = page.tags.valueof("RowsPerStrip")
    return isinstance(rows, int) and page.imagelength < rows < _ALL_ROWS


def _unit_of(page: TiffPage) -> tuple[int, int]:
    """The rows and columns of a strip or tile."""
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return page.rowsperstrip, page.imagewidth


def _is_too_large(page: TiffPage, room: float | None) -> bool:
    samples = page.samplesperpixel * page.tiledepth
    size = math.prod(_unit_of(page)) * samples * np.dtype(page.dtype).itemsize
    return room is not None and _COPIES_OF_A_SEGMENT * size > room


def _too_large(page: TiffPage) -> NotInWindows:
    rows, columns = _unit_of(page)
    return not_in_windows(
        f"a strip or tile of it has {rows} x {columns} pixels",
        "with gdal_translate -co TILED=YES -co COMPRESS=DEFLATE",
    )


# tifffile


@dataclass(frozen=True)
class TifffileEngine:
    """Reads uncompressed pages directly, and has tifffile decode the segments of the others.

    Attributes
    ----------
    pages
        Each is slices x rows x columns x samples, where only a volume has several slices.
    transform
        A vendor's conversion of the stored numbers.
    """

    pages: list["RawArray | _EncodedPage"]
    dtype: np.dtype[Any]
    transform: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, stack: PageStack, room: float | None) -> Self:
        codecs: dict[int, _SegmentCodec] = {}
        pages: list[RawArray | _EncodedPage] = []
        in_order = iter(stack.in_order)
        for series in stack.series:
            own = list(islice(in_order, len(series)))
            if offset := series.dataoffset:  # contiguous, and ImageJ may give only the first an IFD
                first, size = _raw_page(own[0]), series.keyframe.nbytes
                end = offset + series.size // series.keyframe.size * size
                require_length(own[0].parent.filehandle.size, end)
                pages += (
                    RawArray(first.path, start, first.dtype, first.shape, first.order)
                    for start in range(offset, end, size)
                )
            else:
                pages += (_page(each, room, codecs) for each in own)
        pages += (_page(each, room, codecs) for each in in_order)
        kinds = {(each.shape, each.dtype) for each in pages}
        if len({(shape, dtype.newbyteorder("=")) for shape, dtype in kinds}) > 1:
            raise ValueError("its pages differ in size or type")
        if not (transform := stack.series[0].transform if stack.series else None):
            return cls(pages, np.dtype(stack.first.dtype))
        if room is not None:  # the function cannot be pickled
            raise not_in_windows(f"it is in the {stack.dialect} format")
        return cls(pages, stack.series[0].dtype, transform)

    @cached_property
    def unit(self) -> tuple[int, int]:
        """The rows and columns that are decoded together."""
        units = {page.codec.segment[1:3] for page in self.pages if isinstance(page, _EncodedPage)}
        return max(units, default=(1, 1))

    @property
    def gains_from_threads(self) -> bool:
        """Codecs release the GIL. A tile of several slices would be decoded by several threads."""
        page = self.pages[0]
        if not isinstance(page, _EncodedPage) or page.codec.segment[0] > 1:
            return False
        return math.prod(page.codec.segment) * page.dtype.itemsize >= _LEAST_THREADED_BYTES

    def read(self, numbers: Sequence[int], plane: Window) -> Array:
        depth, _, _, samples = self.pages[0].shape
        pixels, at = np.empty((len(numbers), *shape_of(plane), samples), self.dtype), 0
        for path, in_file in groupby(numbers, lambda number: self.pages[number // depth].path):
            with path.open("rb") as file:
                for index, group in groupby(in_file, lambda number: number // depth):
                    slices, page = [number % depth for number in group], self.pages[index]
                    window = (slice(slices[0], slices[-1] + 1), *plane, slice(0, samples))
                    out = pixels[at : at + len(slices)]
                    if isinstance(page, _EncodedPage):
                        page.read_into(out, file, window)
                    elif not _copy_whole(page, out, file):
                        out[...] = page.read(window)
                    at += len(slices)
        return self.transform(pixels) if self.transform else pixels


def _copy_whole(page: RawArray, out: Array, file: BufferedReader) -> bool:
    """Read a whole page straight into `out`, if it is stored in just that form."""
    if (out.shape, out.dtype, _INTERLEAVED_ORDER) != (page.shape, page.dtype, page.order):
        return False
    file.seek(page.offset)
    return file.readinto(out.view(np.uint8).data) == out.nbytes


class _SegmentCodec:
    """tifffile's decoder for the segments of the pages that are like `keyframe`.

    If `is_split`, each row of an uncompressed strip is a segment, as libtiff arranges too.
    """

    def __init__(self, keyframe: TiffPage, *, is_split: bool) -> None:
        handle, (rows, columns) = keyframe.parent.filehandle, _unit_of(keyframe)
        self.path, self.offset, self.is_split = Path(handle.path), keyframe.offset, is_split
        self.segment = (keyframe.tiledepth, 1 if is_split else rows, columns, keyframe.shaped[-1])
        if not (is_split or handle.closed):
            self.decode = keyframe.decode

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "decode"}

    @cached_property
    def decode(self) -> Callable[..., tuple[Any, ...]]:
        with silenced("tifffile"), TiffFile(self.path) as file:
            file.filehandle.seek(self.offset)
            keyframe = TiffPage(file, 0)
            if self.is_split:
                keyframe.rowsperstrip = 1
            return keyframe.decode


@dataclass(frozen=True)
class _EncodedPage:
    """A page whose segments must be decoded. An omitted segment has the value `fill`."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offsets: Sequence[int]
    lengths: Sequence[int]
    codec: _SegmentCodec
    fill: float
    jpeg: dict[str, bytes | None]

    def read_into(self, out: Array, file: BufferedReader, window: Window) -> None:
        segment = self.codec.segment
        depth, down, across, _ = (-(-a // b) for a, b in zip(self.shape, segment, strict=True))
        for cuts in product(*map(_cuts, window, segment)):
            (z, y, x, sample), target, source = zip(*cuts, strict=True)
            index = ((sample * depth + z) * down + y) * across + x
            if not (self.offsets[index] and self.lengths[index]):
                out[target] = self.fill
                continue
            file.seek(self.offsets[index])
            out[target] = self._decoded(file.read(self.lengths[index]), index)[source]

    def _decoded(self, data: bytes, index: int) -> Array:
        try:
            segment, *_ = self.codec.decode(data, index, **self.jpeg)
        except RuntimeError:  # a codec's: some writers pad the last strip to the size of the first
            segment, *_ = self.codec.decode(data, 0, **self.jpeg)
        return np.asarray(segment)


def _cuts(part: slice, step: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each segment that `part` meets, and their overlap within both."""
    cuts = []
    for start in range(part.start - part.start % step, part.stop, step):
        low, high = max(start, part.start), min(start + step, part.stop)
        target = slice(low - part.start, high - part.start)
        cuts.append((start // step, target, slice(low - start, high - start)))
    return cuts


def _page(
    page: TiffPage | TiffFrame, room: float | None, codecs: dict[int, _SegmentCodec]
) -> RawArray | _EncodedPage:
    """The reader of one page. Pages that are decoded alike share an entry of `codecs`."""
    keyframe, offsets, lengths = _keyframe(page), page.dataoffsets, page.databytecounts
    is_unbroken = page is keyframe or offsets == tuple(accumulate(lengths[:-1], initial=offsets[0]))
    if keyframe.is_final and is_unbroken and offsets[0]:
        return _raw_page(page)
    if keyframe.hash not in codecs:
        codecs[keyframe.hash] = _SegmentCodec(keyframe, is_split=_is_too_large(keyframe, room))
    codec = codecs[keyframe.hash]
    if codec.is_split:
        offsets, lengths = _rows_of_strips(page, keyframe)
    jpeg = {"jpegtables": page.jpegtables, "jpegheader": keyframe.jpegheader}
    path, dtype = _path_of(page), np.dtype(keyframe.dtype)
    return _EncodedPage(
        path, _page_shape(keyframe), dtype, offsets, lengths, codec, keyframe.nodata, jpeg
    )


def _raw_page(page: TiffPage | TiffFrame) -> RawArray:
    keyframe = _keyframe(page)
    dtype = np.dtype(keyframe.dtype).newbyteorder(page.parent.byteorder)
    order = _PLANAR_ORDER if keyframe.shaped[0] > 1 else _INTERLEAVED_ORDER
    return RawArray(_path_of(page), page.dataoffsets[0], dtype, _page_shape(keyframe), order)


def _rows_of_strips(
    page: TiffPage | TiffFrame, keyframe: TiffPage
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The offset and length of each row. Only complete, uncompressed strips can be split so."""
    *_, height, width, samples = keyframe.shaped
    bits, step = keyframe.bitspersample, keyframe.rowsperstrip
    if keyframe.compression != COMPRESSION.NONE or keyframe.is_tiled or not isinstance(bits, int):
        raise _too_large(keyframe)
    row_bytes, strips_in_plane = -(-width * samples * bits // 8), -(-height // step)
    offsets: list[int] = []
    for index in range(math.prod(keyframe.chunked)):
        start, rows = page.dataoffsets[index], min(step, height - index % strips_in_plane * step)
        if not start or page.databytecounts[index] < rows * row_bytes:
            raise _too_large(keyframe)
        offsets += range(start, start + rows * row_bytes, row_bytes)
    return tuple(offsets), (row_bytes,) * len(offsets)


def _keyframe(page: TiffPage | TiffFrame) -> TiffPage:
    if page.keyframe is None:
        raise ValueError("a page has no tags")
    return page.keyframe


def _page_shape(keyframe: TiffPage) -> tuple[int, ...]:
    return (*keyframe.shaped[1:4], keyframe.samplesperpixel)


def _path_of(page: TiffPage | TiffFrame) -> Path:
    return _shared_path(page.parent.filehandle.path)


@lru_cache(maxsize=1)
def _shared_path(name: str) -> Path:
    """One object for all the pages of a file, since making a `Path` is slow."""
    return Path(name)


# GDAL


@dataclass(frozen=True)
class GdalEngine:
    """Has GDAL decode the pages. Reopening the file for each read also frees GDAL's block cache.

    Attributes
    ----------
    pages
        The file of each, and its offset, which is `None` for the first page of that file.
    unit
        The rows and columns that are decoded together.
    """

    pages: list[tuple[Path, int | None]]
    samples: int
    dtype: np.dtype[Any]
    unit: tuple[int, int]
    gains_from_threads = False

    @classmethod
    def of(cls, stack: PageStack, room: float | None) -> Self:
        first = stack.first
        is_subsampled = is_raw_ycbcr(first) and first.is_subsampled
        if is_subsampled and first.tags.valueof("Orientation", 1) != 1:
            # libtiff would mirror each strip on its own.
            raise InputError("it is subsampled YCbCr that is also turned; export it as RGB")
        if first.imagedepth > 1:
            raise ValueError("GDAL cannot decode a page that is a volume")
        if _is_too_large(first, room):
            raise _too_large(first)
        pages = [
            (_path_of(each), None if each.offset == each.parent.pages.first.offset else each.offset)
            for each in stack.in_order
        ]
        return cls(pages, first.samplesperpixel, np.dtype(first.dtype), _unit_of(first))

    def read(self, numbers: Sequence[int], plane: Window) -> Array:
        from ...maps import gdal

        pixels = np.empty((len(numbers), *shape_of(plane), self.samples), self.dtype)
        wanted = ((*self.pages[number], out) for number, out in zip(numbers, pixels, strict=True))
        for path, pages in groupby(wanted, lambda each: each[0]):
            with gdal.opened(path) as dataset:
                for _, offset, out in pages:
                    with gdal.page_at(dataset, offset) if offset else nullcontext(dataset) as page:
                        out[...] = gdal.read_pixels(page, plane)[..., : self.samples]
        return pixels


Engine: TypeAlias = TifffileEngine | GdalEngine


# Masks. Each gives pixels that are true where an entry is missing.


@dataclass(frozen=True)
class MaskPages:
    """The file's transparency masks.

    Attributes
    ----------
    masks
        By the number of the page that each follows. The key `None` is one mask for all pages.
    size
        The rows and columns of the image. A mask may have another resolution.
    """

    masks: dict[int | None, TifffileEngine]
    size: tuple[int, int]
    bands = 1

    @classmethod
    def of(cls, stack: PageStack, shape: tuple[int, ...], room: float | None) -> Self:
        count = len(stack.planes)
        is_shared = list(stack.masks) in ([0], [count])
        if not is_shared and count != math.prod(shape[:-3]):
            raise ValueError("its masks do not match its pages")
        masks = {}
        for before, page in stack.masks.items():
            if page.size != page.imagelength * page.imagewidth:
                raise ValueError("a mask has several samples")
            engine = TifffileEngine([_page(page, room, {})], np.dtype(page.dtype))
            masks[None if is_shared else (before - 1) % count] = engine
        return cls(masks, (shape[-3], shape[-2]))

    def read(self, numbers: Array, plane: Window) -> Mask:
        if None in self.masks:
            return self._resampled(self.masks[None], plane)
        masked = np.zeros((*numbers.shape, *shape_of(plane), 1), bool)
        for at, number in np.ndenumerate(numbers):
            if mask := self.masks.get(number):
                masked[at] = self._resampled(mask, plane)
        return masked

    def _resampled(self, mask: TifffileEngine, plane: Window) -> Mask:
        """Sample the mask at the centres of the image's pixels."""
        rows, columns = (
            (2 * np.arange(part.start, part.stop) + 1) * theirs // (2 * ours)
            for part, ours, theirs in zip(plane, self.size, mask.pages[0].shape[1:3], strict=True)
        )
        around = tuple(slice(int(each[0]), int(each[-1]) + 1) for each in (rows, columns))
        values = mask.read([0], around)[0]
        return np.asarray(values[np.ix_(rows - rows[0], columns - columns[0])] == 0)


@dataclass(frozen=True)
class GdalMasks:
    """Masks that only GDAL sees: a .msk sidecar, or no-data values that differ between bands."""

    path: Path
    indexes: tuple[int, ...]
    stand_in: bytes | None

    @property
    def bands(self) -> int:
        return len(self.indexes)

    def read(self, numbers: Array, plane: Window) -> Mask:
        from ...maps import gdal

        with gdal.opened(self.path, stand_in=self.stand_in) as dataset:
            return gdal.read_masked(dataset, self.path, self.indexes, plane)
