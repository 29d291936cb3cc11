"""Make a folder's images of one raster."""

from dataclasses import replace

import numpy as np

from ....axes import PLANE, USUAL_ORDER
from ....errors import InputError
from ....support.arrays import Array, band_count
from ....support.wording import describe_shape
from ...arranging import arranged, roles_for_writing, unknown_axes
from ...georeference import PLACE_KEYS
from ...raster import PER_BAND, Origin, Raster, over_entries

_STEMS = {"time": "frame", "depth": "slice"}


def split(raster: Raster) -> dict[str, Raster]:
    """The images of a folder that holds `raster`, by file name: those it came from, or new ones."""
    axis, each = _along(raster)
    data = _side_by_side(raster.data, raster, axis)
    images: dict[str, Raster] = raster.origin.layout.get("images", {})
    alike = [image.data for image in images.values() if image.data.dtype == data.dtype]
    is_new = sum(map(band_count, alike)) != data.shape[2]
    if is_new:
        images = _new_images(raster, _STEMS.get(axis, "band"), data.shape[2] // each, each)

    def parts(array: Array | None) -> list[Array | None]:
        if array is None:
            return [None] * len(images)
        return list(np.split(_side_by_side(array, raster, axis), len(images), axis=2))

    masked = None if raster.masked is None else over_entries(raster.masked, raster)
    alpha = None if raster.alpha is None else over_entries(raster.alpha, raster)
    split_up = {}
    for (name, image), bands, mask, opacity in zip(
        images.items(),
        np.split(data, len(images), axis=2),
        parts(masked),
        parts(alpha),
        strict=True,
    ):
        shape = (*data.shape[:2], *(image.data.shape[2:] if not is_new else bands.shape[2:]))
        split_up[name] = replace(
            image,
            data=bands.reshape(shape),
            masked=None if mask is None else mask.reshape(shape),
            alpha=None if opacity is None else opacity[:, :, 0],
        )
    return split_up


def _along(raster: Raster) -> tuple[str, int]:
    """The role that tells the images apart, and how many bands each of them has."""
    shape, roles = raster.data.shape, roles_for_writing(raster)
    if len(shape) <= 3:
        return (roles[2] if roles and roles[:2] == PLANE and len(shape) == 3 else "band"), 1
    if roles is None:
        raise unknown_axes(raster)
    _, _, slices, bands, frames = arranged(raster.data, roles, USUAL_ORDER).shape
    if slices > 1 and frames > 1:
        raise InputError(
            f"a folder holds frames or slices, but {describe_shape(shape)} has both; "
            "write .tif, .npy or .mat"
        )
    return "depth" if slices > 1 else "time", bands


def _side_by_side(array: Array, raster: Raster, axis: str) -> Array:
    """An array of the data's shape, with the bands of one image after those of the other."""
    if array.ndim <= 3:
        return np.atleast_3d(array)
    images = arranged(array, roles_for_writing(raster) or (), (*PLANE, axis, "band"))
    return images.reshape(*images.shape[:2], -1)


def _new_images(raster: Raster, stem: str, count: int, bands: int) -> dict[str, Raster]:
    """Images that await their pixels: PNG where that loses nothing."""
    is_plain = raster.no_data is None and raster.metadata.keys().isdisjoint(PLACE_KEYS)
    is_picture = raster.data.dtype in (np.uint8, np.uint16) and bands in (1, 3)
    suffix, digits = ".png" if is_plain and is_picture else ".tif", max(2, len(str(count)))
    images = {}
    for index in range(count):
        metadata = dict(raster.metadata)
        if stem == "band":
            metadata.pop("colour profile", None)  # it describes the three colours together
            metadata |= {
                key: metadata[key][index : index + 1] for key in PER_BAND if key in metadata
            }
        images[f"{stem}_{index + 1:0{digits}}{suffix}"] = replace(
            raster, roles=None, metadata=metadata, origin=Origin()
        )
    return images
