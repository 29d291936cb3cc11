"""What a format will not keep of a raster."""

from dataclasses import replace

import numpy as np

from ..support.arrays import Array
from .convert import Conversion
from .formats import TIFF, Format
from .raster import Raster

_FLOAT32_ERROR = 1e-6
_KEPT_FROM_THE_SOURCE = {"other variables", "coordinates and attributes"}


def losses_of(
    raster: Raster, kind: Format, convert: Conversion, extremes: Array | None = None
) -> list[str]:
    """In words, for a raster that is already in the terms of the format.

    With `extremes`, which span its values, it is only a header. Any alpha or mask then counts.
    """
    is_header = extremes is not None
    losses = [convert.loss] if convert.loss else []
    present = list(raster.metadata)
    alpha = raster.alpha
    if alpha is not None and (is_header or alpha.min() < np.iinfo(alpha.dtype).max):
        present.append("alpha")
    if raster.no_data is not None:
        present.append("no-data value")
    if raster.masked is not None and (is_header or _mask_matters(raster)):
        present.append("mask")
    labels = {"item names": raster.item_names, "times": raster.times}
    present += [name for name, each in labels.items() if each is not None]
    is_own = raster.origin.format == kind.name
    kept = kind.holds | (_KEPT_FROM_THE_SOURCE if is_own else set())
    values = raster.data if extremes is None else extremes
    if is_own and kind is not TIFF and _loses_precision(raster, values):
        losses.append("new values are rounded and clipped to the decimals or packing of the file")
    if dropped := [name for name in present if name not in kept]:
        losses.append(f"not kept in {kind.name}: {', '.join(dropped)}")
    if "scale factor" in dropped:
        factor = raster.metadata["scale factor"]
        losses.append(f"the values are as stored: divide by {factor:g} for reflectance")
    elif "scales" in dropped or "offsets" in dropped:
        losses.append("the values are as stored, without their bands' scales and offsets")
    return losses


def _mask_matters(raster: Raster) -> bool:
    return bool((raster.missing != replace(raster, masked=None).missing).any())


def _loses_precision(raster: Raster, data: Array) -> bool:
    storage = raster.origin.storage
    if storage is None or raster.data.shape != raster.origin.layout["shape"]:
        return False
    largest = np.abs(data[np.isfinite(data)], dtype=float).max(initial=0)
    near = storage.nearest(data, ())
    return not np.allclose(near, data, rtol=0, atol=_FLOAT32_ERROR * largest, equal_nan=True)
