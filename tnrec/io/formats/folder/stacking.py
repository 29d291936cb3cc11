"""Make one raster of a folder's images."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....support.arrays import band_count
from ...georeference import PLACE_KEYS
from ...raster import PER_BAND, Origin, Raster

_COLOURS = 3


def stack(path: Path, bands: dict[str, Raster], notes: list[str]) -> Raster:
    images = list(bands.values())
    first = images[0]
    shared = len({str(image.no_data) for image in images}) == 1  # NaN is not equal to itself
    has_marks = not shared or any(
        image.alpha is not None or image.masked is not None for image in images
    )
    # Each image is remembered without its pixels, to be written back under its own name and tags.
    blanks = {
        name: replace(image, data=image.data[:0, :0].copy(), alpha=None, masked=None)
        for name, image in bands.items()
    }
    layout: dict[str, Any] = {"images": blanks}
    is_colour = first.data.shape[2:] == (_COLOURS,) and (first.roles or ("band",))[-1] == "band"
    storages = {image.origin.storage for image in images}
    flat = (*first.data.shape[:2], -1)
    return Raster(
        np.dstack([image.data.reshape(flat) for image in images]),
        no_data=first.no_data if shared else None,
        masked=np.dstack([image.missing.reshape(flat) for image in images]) if has_marks else None,
        metadata=_shared_metadata(images),
        notes=notes,
        origin=Origin(
            path.absolute(),
            frame_bands=_COLOURS if is_colour else 0,
            maybe_lossy=any(image.origin.maybe_lossy for image in images),
            layout=layout,
            storage=storages.pop() if len(storages) == 1 else None,
        ),
    )


def _shared_metadata(images: list[Raster]) -> dict[str, Any]:
    """What one file can say for all the images. The rest is named, so that its loss is stated."""
    metadata: dict[str, Any] = {}
    images = _with_comparable_scales(images)
    for name in dict.fromkeys(name for image in images for name in image.metadata):
        values = [image.metadata.get(name) for image in images]
        if name in PER_BAND and all(values):
            metadata[name] = [each for value in values for each in value or ()]
        elif name in PLACE_KEYS or all(value == values[0] for value in values):
            metadata[name] = next(filter(None, values))
        else:
            metadata[f"each image's own {name}"] = True
    metadata.pop("colour profile", None)
    return metadata


def _with_comparable_scales(images: list[Raster]) -> list[Raster]:
    """Give every band a scale and an offset, unless one scale factor serves them all."""
    factors = {image.metadata.get("scale factor") for image in images}
    if len(factors) == 1 and not any("scales" in image.metadata for image in images):
        return images
    comparable = []
    for image in images:
        metadata, count = dict(image.metadata), band_count(image.data)
        metadata.setdefault("scales", [1 / metadata.pop("scale factor", 1)] * count)
        if any("offsets" in each.metadata for each in images):
            metadata.setdefault("offsets", [0.0] * count)
        comparable.append(replace(image, metadata=metadata))
    return comparable
