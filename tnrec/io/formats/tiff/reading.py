"""Open a TIFF, settle its header, and read any window of its full-size image or stack."""

from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from io import BytesIO
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, TiffFile, TiffPage

from ....errors import InputError
from ....support.arrays import Array
from ....support.windows import Window, whole, within
from ...backend import InMemory, Reader
from ...conversion import Ceiling
from ...options import ReadOptions
from ...raster import Origin, Raster, blank
from ...sidecars import describing
from ...sizes import require_room
from ..logs import silenced
from .arrangement import Arrangement, StoredAxes, stored_axes
from .decoding import DecodedPixels, Decoder, Interpretation, interpret
from .encoding import Opacity, StorageOptions, TiffOrigin
from .metadata import (
    GDAL_METADATA,
    RANGE_TAGS,
    gdal_tags,
    metadata_notes,
    ome_companion,
    raw_value,
    read_metadata,
    require_plausible_ome,
)
from .pages import GDAL_TAGS, LENGTH_TAGS, OFFSET_TAGS, PageStack, codes_of
from .pixels import GdalMasks, MaskPages, PixelReader, engine_for, needs_gdal, not_in_windows

if TYPE_CHECKING:
    from ...maps.profile import MetadataItem, Profile

_NOT_IN_PROFILE = (
    OFFSET_TAGS | LENGTH_TAGS | RANGE_TAGS | codes_of("DocumentName ImageDescription DateTime")
)
_STAND_IN_TILE = 4096
_COPIES_TO_HOLD = 3  # of the data, to decode it whole with its alpha


def open_tiff(path: Path, options: ReadOptions) -> Reader:
    """`options.channel_axis` counts in the array as it is stored."""
    room = options.room
    with _opened(path) as stack:
        if room is None:
            require_room(stack.shape, np.dtype(stack.first.dtype), options.bytes_per_entry)
        axes, shape = stored_axes(stack)
        has_sidecars = bool(describing(path))
        info = _gdal_info(path, stack, has_sidecars=has_sidecars)
        profile = info.profile if info else None
        is_map = bool(info and info.profile.place and not info.stand_in)
        pixels = PixelReader(engine_for(stack, room, is_map=is_map), shape, room)
        masks: MaskPages | GdalMasks | None = None
        if stack.masks:
            masks = MaskPages.of(stack, shape, room)
        elif info and info.masked_bands:
            masks = GdalMasks(path, info.masked_bands, info.stand_in)
        found = interpret(stack, pixels, profile, options.alpha)
        if place := found.metadata.get("GeoTIFF tags"):
            from ...maps.place import GeoTags

            page = None if has_sidecars else stack.images[0]
            found.metadata["GeoTIFF tags"] = GeoTags.of(place, page)
        image = _DecodedImage(pixels, masks, found.decoder)
        reader = _reader(path, stack, axes, image, found, options.channel_axis)
    if room is None:
        return InMemory(reader.read_all())
    if reader.arrangement.samples in reader.arrangement.mapping.groups[:2]:
        raise not_in_windows("its bands are stored as rows or columns")  # a window has all samples
    header, is_compressed = reader.header(), stack.first.compression != COMPRESSION.NONE
    if header.origin.frame_bands and is_compressed and _COPIES_TO_HOLD * header.data.nbytes <= room:
        # Only a raster in memory can be taken apart into a clip, which restores better.
        raise not_in_windows("its pages are colour frames")
    return reader


@contextmanager
def _opened(path: Path) -> Iterator[PageStack]:
    """Micro-Manager's stacks are read by their OME-XML, which can then describe the output too."""
    with silenced("tifffile"), ExitStack() as closing:
        file = closing.enter_context(TiffFile(path, is_mmstack=False))
        if (companion := ome_companion(file, path)) is not None:
            file = closing.enter_context(TiffFile(path, omexml=companion, is_mmstack=False))
        require_plausible_ome(file)
        yield PageStack.of(file)


# The reader


@dataclass(frozen=True)
class _DecodedImage:
    """Windows of the decoded, upright pixels."""

    pixels: PixelReader
    masks: MaskPages | GdalMasks | None
    decoder: Decoder

    @property
    def shape(self) -> tuple[int, ...]:
        encoding = self.decoder.encoding
        return encoding.oriented_shape((*self.pixels.shape[:-1], encoding.bands))

    def read(self, window: Window) -> DecodedPixels:
        stored = self.decoder.encoding.stored_window(window, self.shape)
        numbers, pixels = self.pixels.numbers(stored), self.pixels.read(stored)
        masked = self.masks.read(numbers, stored[-2:]) if self.masks else None
        return self.decoder.decode(numbers, pixels, masked)

    def example(self) -> DecodedPixels:
        """One blank pixel, which shows which arrays a window has, and their types."""
        pixel = np.zeros((1, 1, self.pixels.shape[-1]), self.pixels.engine.dtype)
        masked = np.zeros((1, 1, self.masks.bands), bool) if self.masks else None
        return self.decoder.decode(np.array(0), pixel, masked)


@dataclass(frozen=True, eq=False)
class _LazyOpacity:
    """The `Opacity` in a header. It is read from the file when it is needed."""

    image: _DecodedImage

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.image.shape[:-1], 1)

    @property
    def values(self) -> Array:
        return self.within(whole(self.shape[:-1])).values

    def within(self, window: Window) -> Opacity:
        return Opacity(np.asarray(self.image.read(window).opacity))


@dataclass(frozen=True)
class _TiffReader(Reader):
    """`described` is the header with scalars as its arrays, since a pickle would expand them."""

    described: Raster
    image: _DecodedImage
    arrangement: Arrangement

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrangement.data_shape

    @property
    def order(self) -> tuple[int, ...]:
        return self.arrangement.mapping.storage_order

    def header(self) -> Raster:
        header, shape = self.described, self.shape
        pixels = tuple(side for axis, side in enumerate(shape) if axis != self._band_axis)
        return replace(
            header,
            data=blank(shape, header.data.dtype),
            alpha=None if header.alpha is None else blank(pixels, header.alpha.dtype),
            masked=None if header.masked is None else blank(shape, bool),
        )

    def read(self, window: Window) -> Raster:
        part, held = self.arrangement.pixel_window(window)

        def to_data(pixels: Array) -> Array:
            return self.arrangement.to_data(part, pixels)[within(window, held)]

        bands, opacity, masked = self.image.read(part)
        alpha, metadata, masks = None, self.described.metadata, [] if masked is None else [masked]
        if opacity is not None and (sample := self.image.decoder.encoding.alpha):
            if self.described.alpha is None:
                metadata = metadata | {"opacity": Opacity(opacity)}
                masks.append(opacity == 0)
            else:
                alpha = to_data(sample.at_full_scale(opacity))
                alpha = alpha.copy() if self._band_axis is None else alpha.take(0, self._band_axis)
        masked = np.array(to_data(reduce(np.logical_or, masks))) if masks else None
        data = to_data(bands)
        return replace(self.described, data=data, alpha=alpha, masked=masked, metadata=metadata)

    @property
    def _band_axis(self) -> int | None:
        roles = self.arrangement.roles or ()
        return roles.index("band") if "band" in roles else None


def _reader(
    path: Path,
    stack: PageStack,
    axes: StoredAxes,
    image: _DecodedImage,
    found: Interpretation,
    channel_axis: int | None,
) -> _TiffReader:
    """Put the header together."""
    encoding, samples, shape = found.encoding, image.pixels.shape[-1], image.shape
    arrangement = Arrangement.inferred(axes.resampled(samples, shape[-1]), shape, channel_axis)
    metadata = read_metadata(stack, path, encoding.orientation) | found.metadata
    _, opacity, masked = image.example()
    # `Raster.alpha` holds only 8 or 16 bits, and one value for all the bands.
    has_alpha = opacity is not None and opacity.dtype in (np.uint8, np.uint16)
    has_alpha = has_alpha and arrangement.has_own_bands
    if opacity is not None and not has_alpha:
        metadata["opacity"] = _LazyOpacity(image)
    is_colour = encoding.photometric == PHOTOMETRIC.RGB and not encoding.extras
    has_frames = is_colour and arrangement.roles is None and len(shape) > 3 and not axes.is_planar
    mask_bands = 0 if masked is None else masked.shape[-1]
    storage = StorageOptions.of(stack.first)
    origin = Origin(
        stored_at=arrangement.stored_at,
        orientation=encoding.orientation,
        file_set=frozenset(stack.files),
        frame_bands=encoding.colours if has_frames else 0,
        storage=Ceiling(2**encoding.bits - 1) if encoding.bits else None,
        private=TiffOrigin(
            stack.dialect, axes, samples, arrangement, encoding, storage, mask_bands
        ),
    )
    described = Raster(
        np.zeros((), encoding.dtype),
        roles=arrangement.roles,
        alpha=np.zeros((), encoding.dtype) if has_alpha else None,
        no_data=found.no_data,
        masked=np.zeros((), bool) if masked is not None or "opacity" in metadata else None,
        metadata=metadata,
        notes=[*found.notes, *filter(None, [arrangement.note]), *metadata_notes(stack)],
        origin=origin,
    )
    return _TiffReader(described, image, arrangement)


# GDAL's metadata


@dataclass(frozen=True)
class _GdalInfo:
    """What GDAL reads of a file besides its pixels.

    Attributes
    ----------
    stand_in
        If GDAL lacks the file's codec, such as JPEG 2000, it is given this file of only its tags.
    """

    profile: "Profile"
    masked_bands: tuple[int, ...]
    stand_in: bytes | None


# That of the last file, by its tags. The bands in a folder mostly differ only in values that GDAL
# passes on, and GDAL takes several times longer to open a file than tifffile to read a small band.
_LAST_INFO: dict[Hashable, _GdalInfo] = {}


def _gdal_info(path: Path, stack: PageStack, *, has_sidecars: bool) -> _GdalInfo | None:
    """`None` for a file that does not concern GDAL."""
    page = stack.images[0]
    if not (
        has_sidecars or any(code in page.tags for code in GDAL_TAGS) or needs_gdal(stack.first)
    ):
        return None
    is_first = page.offset == stack.first.offset == page.parent.pages.first.offset
    if has_sidecars or stack.masks or not is_first:  # GDAL sees more than this page's tags
        return _ask_gdal(path, stack)
    from ...maps.profile import literal_items

    kept = (tag for tag in page.tags if tag.code not in _NOT_IN_PROFILE)
    tags = [(tag.code, tag.dtype, raw_value(tag)) for tag in kept]
    template: Hashable = None
    items: list[MetadataItem] = []
    match [tag for tag in tags if tag[0] == GDAL_METADATA]:
        case [(_, DATATYPE.ASCII, xml) as tag]:
            tags.remove(tag)
            template, items = literal_items(xml)
    key = page.parent.tiff, template, *tags
    if info := _LAST_INFO.get(key):
        return replace(info, profile=info.profile.with_values(items)) if items else info
    info = _ask_gdal(path, stack)
    _LAST_INFO.clear()
    _LAST_INFO[key] = info
    return info


def _ask_gdal(path: Path, stack: PageStack) -> _GdalInfo:
    from rasterio.errors import RasterioIOError

    from ...maps import gdal
    from ...maps.profile import Profile

    page, stand_in = stack.first, None
    with ExitStack() as closing:
        try:
            dataset = closing.enter_context(gdal.opened(path))
        except RasterioIOError:
            stand_in = _without_pixels(stack.images[0])
            dataset = closing.enter_context(gdal.opened(path, stand_in=stand_in))
        if dataset.shape != (page.imagelength, page.imagewidth):
            raise InputError("its map tags are those of a preview; save the image alone")
        is_grey = page.photometric == PHOTOMETRIC.MINISBLACK
        colours = 0 if is_grey else page.samplesperpixel - len(page.extrasamples)
        profile = Profile.read(dataset, path, colours)
        return _GdalInfo(profile, gdal.masked_bands(dataset, path, profile.no_data), stand_in)


def _without_pixels(page: TiffPage) -> bytes:
    """A TIFF with the page's size and GDAL tags, all of whose tiles are omitted."""
    file, samples = BytesIO(), page.samplesperpixel
    tifffile.imwrite(
        file,
        repeat(b""),
        shape=(page.imagelength, page.imagewidth, samples)[: 2 + (samples > 1)],
        dtype=page.dtype,
        tile=(_STAND_IN_TILE, _STAND_IN_TILE),
        compression="zlib",
        photometric="minisblack",
        planarconfig="contig",
        extratags=gdal_tags(page),
    )
    return file.getvalue()
