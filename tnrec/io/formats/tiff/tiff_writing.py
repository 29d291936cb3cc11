"""Write one image in windows.

Whichever library would write the whole makes the file, so its tags are the same. GDAL fills in
the pixels.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from rasterio.io import DatasetWriter

from ....errors import InputError
from ....support.arrays import Mask, band_count
from ....support.windows import Window, shape_of, tiling
from ...backend import Writer
from ...maps import gdal, geotiff
from ...maps.watched import Watch
from ...raster import Raster, blank, over_entries
from . import through_gdal
from .draft import UNKEPT_MASK, Draft
from .drafting import draft_of
from .encoding import Encoding
from .pages import GDAL_MODELS
from .parts import corner_of, part_of
from .source import source_of
from .tiff_extremes import Extremes
from .tiff_limits import unwritable
from .writing import fit_to_tifffile, is_for_gdal, losses_of, write_with_tifffile

_TILE_SIDES = (256, 128, 64, 32, 16)  # GDAL's own, or less for many bands
_MOST_TILE_BYTES = 2**22
_CACHED_SHARE = 0.5  # of the room


def check(header: Raster, path: Path) -> list[str]:
    """What the file will lack."""
    draft, source = _draft_for(header, path.name), source_of(header)
    has_band_masks = band_count(header.data) > 1 and (source is None or source.has_band_masks)
    has_no_mask = not draft.is_plain and "opacity" not in header.metadata
    if header.masked is not None and (has_band_masks or has_no_mask):
        draft.unkept.append(UNKEPT_MASK + ("" if has_no_mask else ", where its bands differ"))
    return losses_of(draft, header, path)


@contextmanager
def writing(header: Raster, file: Path, *, room: float, name: str) -> Iterator[Writer]:
    draft, watch = _draft_for(header, name), Watch(file)
    encoding = draft.encoding
    draft.pixels = blank((*header.data.shape[:2], draft.pixels.shape[-1]), draft.pixels.dtype)
    with ExitStack() as stack:
        stack.enter_context(gdal.caching(_CACHED_SHARE * room))
        if is_for_gdal(draft):
            dataset = stack.enter_context(through_gdal.created(draft, watch))
        else:
            fit_to_tifffile(draft)
            write_with_tifffile(draft, file, is_empty=True)
            stack.enter_context(gdal.session(with_sidecars=False))
            dataset = stack.enter_context(watch.dataset("r+"))
        masks = _Masks(stack.enter_context(TemporaryFile(dir=file.parent)))
        writer = _Image(header, name, encoding, dataset, watch, masks, Extremes(header, draft))
        yield writer
        masks.add_to(dataset)
    writer.extremes.declare_in(file)


def _draft_for(header: Raster, name: str) -> Draft:
    """That of the first pixel, which has all the tags."""
    draft = draft_of(replace(corner_of(header), masked=None), name)
    if draft.encoding.photometric not in GDAL_MODELS:
        raise unwritable("it is neither grey nor RGB")
    if header.masked is not None and draft.is_plain and (own := draft.description["metadata"]):
        if own.keys() != {"axes"}:
            raise unwritable("it has both a mask and tifffile's own metadata")
        draft.description = {"metadata": None}  # tifffile would want the mask described too
    if source_of(header) is None:
        pixel = draft.pixels.nbytes
        fitting = (side for side in _TILE_SIDES if side**2 * pixel <= _MOST_TILE_BYTES)
        draft.form = replace(draft.form, tile=(next(fitting, _TILE_SIDES[-1]),) * 2)
    return draft


@dataclass
class _Masks:
    """Only the last window may show that the file needs a mask, so they wait on the disk."""

    spool: IO[bytes]
    planes: list[Window] = field(default_factory=list)
    is_needed: bool = False

    def keep(self, plane: Window, part: Raster) -> None:
        masked: Mask = np.zeros(shape_of(plane), bool)
        if part.masked is not None:
            masked = np.asarray(np.atleast_3d(over_entries(part.masked, part)).all(axis=2))
        self.planes.append(plane)
        self.spool.write(np.packbits(~masked).tobytes())

    def add_to(self, dataset: DatasetWriter) -> None:
        self.spool.seek(0)
        for plane in self.planes if self.is_needed else ():
            rows, columns = shape_of(plane)
            packed = np.frombuffer(self.spool.read(-(-rows * columns // 8)), np.uint8)
            valid = np.unpackbits(packed, count=rows * columns).reshape(rows, columns)
            dataset.write_mask(valid.view(bool), window=geotiff.box(plane))


@dataclass
class _Image:
    header: Raster
    name: str
    encoding: Encoding
    dataset: DatasetWriter
    watch: Watch
    masks: _Masks
    extremes: Extremes
    is_parallel = False

    def windows(self, most_entries: float) -> list[Window]:
        shape = self.header.data.shape
        units = (*self.dataset.block_shapes[0], *shape[2:])
        return tiling(shape, units, range(len(shape)), most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        plane, header = window[:2], self.header
        part = part_of(header, plane, raster)
        draft = draft_of(part, self.name)
        if draft.encoding != self.encoding:
            raise InputError(
                f"its new values need more than the {self.encoding.bits} bits of the file; "
                "write .npy or .zarr"
            )
        through_gdal.write_pixels(self.dataset, draft.pixels, plane)
        self.watch.require_success()
        if header.masked is not None:
            self.masks.keep(plane, part)
            self.masks.is_needed |= draft.masked is not None
        self.extremes.add(draft.pixels)
