"""The pixels and masks of a GeoTIFF, and new files from a profile."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter

from ...support.arrays import Array, Mask
from ..sidecars import AUXILIARY, MASK, describing
from .gdal import quietly, session, unusable
from .profile import Profile


def read_page(dataset: DatasetReader, offset: int) -> Array:
    """Rows x columns x samples of the page at `offset`. GDAL gives YCbCr as RGB and alpha."""
    with quietly(), rasterio.open(f"GTIFF_DIR:off:{offset}:{dataset.name}", driver="GTiff") as page:
        try:
            return np.asarray(np.moveaxis(page.read(), 0, -1))
        except RasterioError as error:  # which only points to its cause
            raise ValueError("a strip or tile cannot be decoded") from error


def read_masked(dataset: DatasetReader, path: Path, profile: Profile) -> Mask | None:
    """Rows x columns x samples, or x 1: what is missing otherwise than by alpha or `no_data`."""
    plain = ({MaskFlags.all_valid}, {MaskFlags.per_dataset, MaskFlags.alpha})
    flags = [set(each) for each in dataset.mask_flag_enums]
    sidecar = describing(path).get(path.suffix.lower() + MASK)
    if sidecar and not any(each <= {MaskFlags.per_dataset} for each in flags):
        raise unusable(sidecar, "is damaged, or is no mask that GDAL made for this image")
    is_by_value = profile.no_data is not None and all(each == {MaskFlags.nodata} for each in flags)
    if is_by_value or all(each in plain for each in flags):
        return None
    is_shared = all(MaskFlags.per_dataset in each for each in flags)
    try:
        valid = dataset.read_masks([1] if is_shared else None)
    except RasterioError as error:
        if sidecar:
            raise unusable(sidecar, "is damaged, or is of another size") from error
        raise
    return np.asarray(np.moveaxis(valid, 0, -1) == 0)


@contextmanager
def created(
    file: Path, profile: Profile, options: dict[str, Any], *, with_sidecar: bool = False
) -> Iterator[DatasetWriter]:
    """A new GeoTIFF that has its profile, and awaits its pixels. `options` are GDAL's."""
    count = len(profile.bands)
    with (
        session(with_sidecars=with_sidecar),
        quietly(),
        rasterio.open(file.absolute(), "w", driver="GTiff", count=count, **options) as dataset,
    ):
        profile.apply(dataset)
        yield dataset


def encoded(profile: Profile, options: dict[str, Any]) -> tuple[bytes, bytes | None]:
    """A GeoTIFF of one pixel with this profile, and an .aux.xml if its tags cannot say it all."""
    with TemporaryDirectory() as folder:
        file = Path(folder, "pixel.tif")
        with created(file, profile, options | {"width": 1, "height": 1}, with_sidecar=True):
            pass
        auxiliary = file.with_name(file.name + AUXILIARY)
        return file.read_bytes(), auxiliary.read_bytes() if auxiliary.exists() else None
