"""Sort a file's pages into images, masks and overviews, and find the stack that the images form."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from tifffile import (
    COMPRESSION,
    OFILETYPE,
    PHOTOMETRIC,
    PLANARCONFIG,
    TiffFile,
    TiffFrame,
    TiffPage,
    TiffPageSeries,
)

from ....errors import InputError
from ....support.arrays import Array, Mask
from . import ycbcr
from .integrity import page_at, page_offsets, require_pixels
from .likeness import require_alike
from .repeats import Repeats

PLAIN, SHAPED, IMAGEJ, OME = "plain", "shaped", "imagej", "ome"

# The colour models whose samples GDAL reads and writes as they are.
GDAL_MODELS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)

_UNDESCRIBED = ("generic", "uniform", "geotiff")  # tifffile's kinds of series that only group pages
_FLAGS_OF_PLAIN = frozenset({"uniform", "multipage", "geotiff", "gdal"})


@dataclass(frozen=True)
class Stack:
    """The full-size images of a file.

    Attributes
    ----------
    images
        Those with tags of their own. The others repeat the tags of the one before.
    planes
        All of them, in the file's order.
    masks
        The transparency masks, by the number of planes that come before each.
    series
        How the file's description arranges the images. Empty if nothing does.
    """

    images: list[TiffPage]
    planes: list[TiffPage | TiffFrame]
    masks: dict[int, TiffPage]
    series: list[TiffPageSeries]
    has_overviews: bool

    @classmethod
    def of(cls, file: TiffFile) -> "Stack":
        runs = {run.page: run.frames for run in _runs_of(file)}
        pages = [each for page in runs for each in _with_children(page)]
        images: list[TiffPage] = []
        masks, count = {}, 0
        for page in (page for page in pages if not _is_reduced(page)):
            if page.is_mask or page.photometric == PHOTOMETRIC.MASK:
                masks[count] = page
            else:
                images.append(page)
                count += 1 + len(runs.get(page, ()))
        if not images:
            images, masks = pages[:1], {}
        file.is_uniform = len({page.hash for page in pages}) == 1  # tifffile only takes a sample
        # tifffile would parse a plain stack again, only to find that nothing describes it.
        is_plain = any(runs.values()) and file.is_uniform and file.flags <= _FLAGS_OF_PLAIN
        series = [] if is_plain else [each for each in file.series if not _is_aside(each.keyframe)]
        if len(series) == 1 and series[0].is_pyramidal:
            images = [page for page in images if page.shape == series[0].keyframe.shape]
        has_overviews = len(images) + len(masks) < len(pages) or bool(images[0].subifds)
        planes = [each for page in images for each in (page, *runs.get(page, ()))]
        stack = cls(
            images, planes, masks, _described(file, series, images[0], planes), has_overviews
        )
        require_alike(images, stack.series or images, is_plain=stack.dialect == PLAIN)
        return stack

    @property
    def first(self) -> TiffPage:
        return self.series[0].keyframe if self.series else self.images[0]

    @property
    def dialect(self) -> str:
        """Whose description arranges the pages: ImageJ's, OME's, tifffile's or a vendor's."""
        return self.series[0].kind if self.series else PLAIN

    @property
    def is_planar(self) -> bool:
        return self.first.samplesperpixel > 1 and self.first.planarconfig == PLANARCONFIG.SEPARATE

    @property
    def shape(self) -> tuple[int, ...]:
        parts = self.series or self.planes
        return (len(parts),) * (len(parts) > 1) + parts[0].shape

    @property
    def axes(self) -> str:
        """tifffile's letters. An OME file's images are positions, R, and any others a sequence."""
        parts = self.series or self.planes
        return ("R" if self.dialect == OME else "I") * (len(parts) > 1) + parts[0].axes

    @property
    def files(self) -> set[str]:
        """The names of the files that hold the images. An OME-TIFF may be a set."""
        return {page.parent.filename for page in self.in_order}

    @cached_property
    def in_order(self) -> list[TiffPage | TiffFrame]:
        if self.dialect in (SHAPED, IMAGEJ) and sum(map(len, self.series)) == len(self.planes):
            return self.planes  # tifffile would parse them all again
        pages = [page for each in self.series for page in each.pages] or self.planes
        if absent := sum(page is None for page in pages):
            raise InputError(
                f"{absent} of the {len(pages)} planes that it describes are absent; if it is one "
                "file of a set, put the others beside it, under their first names"
            )
        return [page for page in pages if page is not None]

    def require_pixels(self) -> None:
        require_pixels([*self.in_order, *self.masks.values()])

    def load(self) -> Array:
        """The samples as they are stored."""
        parts = [each.asarray() for each in self.series or self.planes]
        return np.reshape(np.stack(parts) if len(parts) > 1 else parts[0], self.shape)

    def masked(self) -> Mask | None:
        """[Pages x] rows x columns x 1. A lone mask after the last image stands for all pages."""
        if not self.masks:
            return None
        rows, columns = self.first.imagelength, self.first.imagewidth
        is_shared = list(self.masks) in ([0], [len(self.planes)])
        masked = np.zeros((1 if is_shared else len(self.planes), rows, columns), bool)
        for before, page in self.masks.items():
            mask = page.asarray().reshape(page.imagelength, page.imagewidth)
            # A mask may be finer than its image.
            nearest = np.ix_(_centres(rows, len(mask)), _centres(columns, mask.shape[1]))
            masked[0 if is_shared else before - 1] = mask[nearest] == 0
        pages = self.shape[: len(self.shape) - self.first.ndim]
        return masked.reshape(*(() if is_shared else pages), rows, columns, 1)


def needs_gdal(page: TiffPage) -> bool:
    """tifffile drops the mask in which LERC keeps NaN, and cannot decode all YCbCr.

    It also fills a tile that was left out with zeros, if it doubts the no-data value.
    """
    is_sparse = "GDAL_NODATA" in page.tags and not all(page.databytecounts)
    is_subsampled = ycbcr.is_left(page) and page.is_subsampled
    return page.compression == COMPRESSION.LERC or is_subsampled or is_sparse


def _runs_of(file: TiffFile) -> list[Repeats]:
    """Each page that has tags of its own, with the images that repeat them."""
    runs: list[Repeats] = []
    may_repeat = False
    for index, offset in enumerate(page_offsets(file)):
        if not (may_repeat and runs[-1].add(offset, index)):
            runs.append(Repeats(page_at(file, offset, index)))
            may_repeat = not _is_aside(runs[-1].page)
    return runs


def _with_children(page: TiffPage) -> list[TiffPage]:
    """Below a preview lies the image itself, as in DNG. Below an image, only its mask counts."""
    children = [page_at(page.parent, offset, 1) for offset in page.subifds or () if offset]
    return [page, *(child for child in children if _is_reduced(page) or child.is_mask)]


def _is_reduced(page: TiffPage) -> bool:
    return page.is_reduced or page.tags.valueof("SubfileType") == OFILETYPE.REDUCEDIMAGE


def _is_aside(page: TiffPage) -> bool:
    return _is_reduced(page) or page.is_mask or page.photometric == PHOTOMETRIC.MASK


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
    if fails and not first.is_geotiff:  # GDAL copies a description to a part of the image
        raise ValueError("it holds less than its description says")
    size = sum(page.size for page in planes if page.shape == series[0].keyframe.shape)
    is_whole = sum(each.size for each in series) >= size
    return series if is_whole and not fails and dialect not in _UNDESCRIBED else []


def _centres(count: int, among: int) -> Array:
    return (2 * np.arange(count) + 1) * among // (2 * count)
