"""The pixels and masks of a GeoTIFF, and new files from a profile."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window as Box

from ...support.arrays import Array, Mask
from ...support.windows import Window, shape_of, whole
from ..sidecars import AUXILIARY, MASK, describing
from .gdal import contents_of, in_memory, open_quietly, quietly, session, unusable
from .profile import Profile


def box(plane: Window) -> Box:
    """Rows and columns, as rasterio takes them."""
    return Box.from_slices(*plane)


@contextmanager
def page_at(image: Path | str, offset: int) -> Iterator[DatasetReader]:
    """Only the pixels of a page. Looking up its projection would take longer than reading most."""
    name = f"GTIFF_DIR:off:{offset}:{image}"
    with open_quietly(name, driver="GTiff", GEOREF_SOURCES="NONE") as page:
        yield page


def read_pixels(page: DatasetReader, plane: Window | None = None) -> Array:
    """Rows x columns x samples. GDAL gives YCbCr as RGB and alpha."""
    plane = plane or whole(page.shape)
    pixels = np.empty((*shape_of(plane), page.count), page.dtypes[0])
    try:
        page.read(out=np.moveaxis(pixels, -1, 0), window=box(plane))
    except RasterioError as error:  # which only points to its cause
        raise ValueError("a strip or tile cannot be decoded") from error
    return pixels


def masked_bands(dataset: DatasetReader, path: Path, profile: Profile) -> tuple[int, ...]:
    """The bands whose masks say more than alpha and `no_data` do. One may stand for all."""
    plain = ({MaskFlags.all_valid}, {MaskFlags.per_dataset, MaskFlags.alpha})
    flags = [set(each) for each in dataset.mask_flag_enums]
    sidecar = _mask_beside(path)
    if sidecar and not any(each <= {MaskFlags.per_dataset} for each in flags):
        raise unusable(sidecar, "is damaged, or is no mask that GDAL made for this image")
    is_by_value = profile.no_data is not None and all(each == {MaskFlags.nodata} for each in flags)
    if is_by_value or all(each in plain for each in flags):
        return ()
    return (1,) if all(MaskFlags.per_dataset in each for each in flags) else dataset.indexes


def read_masked(
    dataset: DatasetReader, path: Path, bands: Sequence[int], plane: Window | None = None
) -> Mask | None:
    """Rows x columns x `bands`: what their masks mark as missing."""
    if not bands:
        return None
    try:
        valid = dataset.read_masks(list(bands), window=plane and box(plane))
    except RasterioError as error:
        if sidecar := _mask_beside(path):
            raise unusable(sidecar, "is damaged, or is of another size") from error
        raise
    return np.asarray(np.moveaxis(valid, 0, -1) == 0)


def encoded(profile: Profile, options: dict[str, Any]) -> tuple[bytes, bytes | None]:
    """A GeoTIFF of one pixel with this profile, and an .aux.xml if its tags cannot say it all."""
    with in_memory({"pixel.tif": b"", f"pixel.tif{AUXILIARY}": b""}) as (file, auxiliary):
        size = {"width": 1, "height": 1, "count": len(profile.bands)}
        with (
            session(),
            quietly(),
            open_quietly(file.name, "w", driver="GTiff", **options, **size) as dataset,
        ):
            profile.apply(dataset)
        return contents_of(file), contents_of(auxiliary) or None


def _mask_beside(path: Path) -> Path | None:
    return describing(path).get(path.suffix.lower() + MASK)
