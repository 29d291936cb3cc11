"""Read a stack whose pages are uncompressed, as microscopes write them, in windows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import numpy as np
from tifffile import TiffFrame, TiffPage

from ....support.arrays import Array
from ....support.windows import Window, shape_of, whole, within
from ...backend import Reader
from ...options import ReadOptions
from ...raster import Raster, blank
from ...sizes import require_length
from ..raw import RawArray
from .axes import Arrangement, Axes
from .by_gdal import viewing
from .decoding import decode
from .encoding import Encoding
from .pages import GDAL_MODELS, IMAGEJ, OME, PLAIN, SHAPED, Stack
from .parts import stored_around
from .reading import concerns_gdal
from .tiff_limits import described, require_no_colour_table, unreadable


def open_stack(
    path: Path, stack: Stack, axes: Axes, shape: tuple[int, ...], options: ReadOptions
) -> Reader:
    """`shape` is that of its pixels."""
    page, profile, is_masked = stack.first, None, bool(stack.masks)
    if concerns_gdal(path, stack):
        with viewing(path, stack) as view:
            profile, is_masked = view.profile, is_masked or bool(view.masked_bands)
    colours = [band.colour for band in profile.bands] if profile else []
    if is_masked or any(page.extrasamples) or "alpha" in colours:
        raise unreadable("it is a stack with a mask or alpha")
    if page.photometric not in GDAL_MODELS or page.tags.valueof("Orientation", 1) != 1:
        raise unreadable("it is a stack that is turned, or is neither grey nor RGB")
    require_no_colour_table(stack, profile)
    pages = _pages_of(stack, shape)

    def pieces() -> Iterator[Array]:
        return (each.read(whole(each.shape)) for each in pages)

    first = pages[0].read(whole((1, 1, shape[-1]))).astype(page.dtype)
    corner = decode(first, stack, profile, None, None, pieces)
    header, source = described(path, stack, axes, shape, corner, options)
    header = replace(header, data=blank((), header.data.dtype))
    return _Pages(header, pages, shape, source.encoding, source.arrangement)


@dataclass(frozen=True)
class _Pages(Reader):
    """`described` is the header, but for its data. Each page is rows x columns x samples."""

    described: Raster
    pages: list[RawArray]
    pixel_shape: tuple[int, ...]
    encoding: Encoding
    arrangement: Arrangement

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrangement.data_shape

    @property
    def order(self) -> tuple[int, ...]:
        return tuple(sorted(range(len(self.shape)), key=self.arrangement.groups.__getitem__))

    def header(self) -> Raster:
        return replace(self.described, data=blank(self.shape, self.described.data.dtype))

    def read(self, window: Window) -> Raster:
        stored, held = stored_around(self.arrangement, window)
        *of_pages, _, _, samples = self.pixel_shape
        numbers = np.arange(len(self.pages)).reshape(of_pages)[stored[: len(of_pages)]]
        part = (*window[:2], slice(0, samples))
        pixels = np.empty(numbers.shape + shape_of(part), self.described.data.dtype)
        for at, number in np.ndenumerate(numbers):
            pixels[at] = self.pages[number].read(part)
        sample_axis = self.arrangement.axes.sample_axis
        bands = self.encoding.flipped(pixels)[..., stored[sample_axis] if sample_axis else part[2]]
        data = replace(self.arrangement, shape=shape_of(stored)).to_data(bands)
        return replace(self.described, data=data[within(window, held)])


def _pages_of(stack: Stack, shape: tuple[int, ...]) -> list[RawArray]:
    pages, count = stack.in_order, math.prod(shape[:-3])
    if stack.dialect not in (PLAIN, SHAPED, IMAGEJ, OME) or not all(map(_lies_plainly, pages)):
        raise unreadable("it is a stack of compressed or tiled pages, or a microscope maker's own")
    raws = [
        RawArray(
            Path(page.parent.filehandle.path),
            page.dataoffsets[0],
            np.dtype(stack.first.dtype).newbyteorder(page.parent.byteorder),
            shape[-3:],
            (2, 0, 1) if stack.is_planar else (0, 1, 2),
        )
        for page in pages
    ]
    if len(stack.series) == 1 and stack.series[0].is_truncated:  # as ImageJ writes beyond 4 GB
        first, size = raws[0], stack.first.nbytes
        require_length(first.path.stat().st_size, first.offset + count * size)
        raws = [replace(first, offset=first.offset + number * size) for number in range(count)]
    if len(raws) != count:
        raise unreadable("its pages are volumes")
    return raws


def _lies_plainly(page: TiffPage | TiffFrame) -> bool:
    """Whether its strips hold the values as they are, one after the other."""
    offsets, model = page.dataoffsets, page.keyframe
    starts = list(accumulate(page.databytecounts, initial=offsets[0]))
    is_unbroken = starts[:-1] == list(offsets)
    return bool(model and model.is_final and is_unbroken and starts[-1] - starts[0] >= model.nbytes)
