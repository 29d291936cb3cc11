"""A place as GeoTIFF's tags, `{code: (type, value)}`, which is how a raster's metadata has it."""

from io import BytesIO
from typing import Any

import numpy as np
from rasterio.io import MemoryFile
from tifffile import TiffFile, TiffPage, imwrite

from ...errors import InputError
from ..formats.tiff.likeness import OF_A_MAP
from ..formats.tiff.tags import Tag
from .gdal import quietly, session
from .place import Place


class GeoTags(dict[int, tuple[int, Any]]):
    """Tags that remember their place until they are edited, since a sidecar may have said more."""

    known: tuple[dict[int, tuple[int, Any]], Place] | None = None

    @classmethod
    def of(cls, place: Place, page: TiffPage | None = None) -> "GeoTags":
        """The tags of the `page` that says it all, or else those that GDAL would write."""
        if page is None:
            with session(with_sidecars=False), quietly(), MemoryFile() as memory:
                with memory.open("GTiff", width=1, height=1, count=1, dtype="uint8") as dataset:
                    place.apply(dataset)
                with TiffFile(BytesIO(memory.read())) as file:
                    return cls.of(place, file.pages.first)
        tags = cls({t.code: (int(t.dtype), t.value) for t in page.tags if t.code in OF_A_MAP})
        tags.known = dict(tags), place
        return tags

    def __bool__(self) -> bool:
        return self.known is not None or len(self) > 0


def place_in(tags: dict[Any, Any] | Place | None) -> Place | None:
    """What the tags say. They may have been edited, or have come back from JSON."""
    if tags is None or isinstance(tags, Place):
        return tags
    if isinstance(tags, GeoTags) and tags.known and _are_same(tags, tags.known[0]):
        return tags.known[1]
    file = BytesIO()
    try:
        extra = [Tag.given(int(code), *tag) for code, tag in tags.items() if int(code) in OF_A_MAP]
        imwrite(file, np.zeros((1, 1), np.uint8), extratags=extra)
    except Exception as error:  # tifffile lets those of struct through
        raise InputError(
            f'its metadata "GeoTIFF tags" is not {{code: (type, value)}} ({error}); '
            "take it from a GeoTIFF that was read, or leave it out"
        ) from error
    with (
        session(with_sidecars=False),
        quietly(),
        MemoryFile(file.getvalue()) as memory,
        memory.open("GTiff") as dataset,
    ):
        return Place.of(dataset)


def _are_same(tags: dict[int, Any], others: dict[int, Any]) -> bool:
    """tifffile gives a long value as an array."""
    return tags.keys() == others.keys() and all(
        np.array_equal(tags[code][1], others[code][1]) for code in tags
    )
