"""What GDAL reads of a TIFF: its place, its masks, and the pixels of a map."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from io import BytesIO
from itertools import repeat
from pathlib import Path

import numpy as np
import tifffile
from rasterio.errors import RasterioIOError
from rasterio.io import DatasetReader
from tifffile import PHOTOMETRIC, TiffPage

from ....errors import InputError
from ....support.arrays import Array, Mask
from ...maps import gdal, geotiff
from ...maps.profile import Profile
from . import tags, ycbcr
from .pages import GDAL_MODELS, Stack, needs_gdal

_STAND_IN_TILE = 4096


@dataclass(frozen=True)
class View:
    """A file as GDAL sees it. Without its codec, such as JPEG 2000, that is only its tags."""

    path: Path
    stack: Stack
    dataset: DatasetReader
    profile: Profile
    masked_bands: tuple[int, ...]
    has_codec: bool

    @property
    def has_the_pixels(self) -> bool:
        """Whether they are GDAL's to read, and not tifffile's."""
        page = self.stack.first
        is_known = page.photometric in GDAL_MODELS or ycbcr.is_converted(page)
        is_map = bool(self.profile.place) and self.stack.shape == page.shape and is_known
        return needs_gdal(page) or (is_map and self.has_codec and page.imagedepth == 1)

    def masked(self) -> Mask | None:
        return geotiff.read_masked(self.dataset, self.path, self.masked_bands)

    def load(self) -> Array:
        """The samples as they are stored."""
        stack, first, pages = self.stack, self.stack.first, []
        is_turned = first.tags.valueof("Orientation", 1) != 1
        if is_turned and first.is_subsampled and ycbcr.is_left(first):
            # libtiff would mirror each strip on its own.
            raise InputError("it is subsampled YCbCr that is also turned; export it as RGB")
        for each in stack.in_order:
            with self._page_at(each.offset) as page:
                pages.append(geotiff.read_pixels(page)[..., : first.samplesperpixel])
        pixels = np.stack(pages) if len(pages) > 1 else pages[0]
        stored = np.moveaxis(pixels, -1, -3) if stack.is_planar else pixels
        return stored.astype(first.dtype, copy=False).reshape(stack.shape)

    def _page_at(self, offset: int) -> AbstractContextManager[DatasetReader]:
        """The dataset is the first page, unless it is only a stand-in."""
        if self.has_codec and offset == self.stack.images[0].parent.pages.first.offset:
            return nullcontext(self.dataset)
        return geotiff.page_at(self.dataset.name, offset)


@contextmanager
def viewing(path: Path, stack: Stack) -> Iterator[View]:
    page, has_codec = stack.first, True
    with ExitStack() as closing:
        try:
            dataset = closing.enter_context(gdal.opened(path))
        except RasterioIOError:
            stand_in, has_codec = _without_pixels(stack.images[0]), False
            dataset = closing.enter_context(gdal.opened(path, stand_in=stand_in))
        if dataset.shape != (page.imagelength, page.imagewidth):
            raise InputError("its map tags are those of a preview; save the image alone")
        is_grey = page.photometric == PHOTOMETRIC.MINISBLACK
        colours = 0 if is_grey else page.samplesperpixel - len(page.extrasamples)
        profile = Profile.read(dataset, path, colours)
        bands = geotiff.masked_bands(dataset, path, profile)
        yield View(path, stack, dataset, profile, bands, has_codec)


def _without_pixels(page: TiffPage) -> bytes:
    """A TIFF of the page's size and with its map tags, all of whose tiles are left out."""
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
        extratags=tags.of_gdal(page),
    )
    return file.getvalue()
