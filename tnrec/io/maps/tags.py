"""A georeference as GeoTIFF tags, `{code: (type, value)}`, as a raster's metadata holds them."""

from io import BytesIO
from typing import Any

import numpy as np
from rasterio.io import MemoryFile
from tifffile import TiffFile, TiffPage, imwrite

from ...errors import InputError
from ..georeference import GEOTIFF_TAGS
from .gdal import quietly, session
from .place import Place


class GeoTags(dict[int, tuple[int, Any]]):
    """GeoTIFF tags that keep their parsed `Place` until they are edited.

    The place may hold more than tags can, if it came from a sidecar.
    """

    known: tuple[dict[int, tuple[int, Any]], Place] | None = None

    @classmethod
    def of(cls, place: Place, page: TiffPage | None = None) -> "GeoTags":
        """The tags of a `page` that fully describes the place, or else those that GDAL writes."""
        if page is None:
            with session(with_sidecars=False), quietly(), MemoryFile() as memory:
                with memory.open("GTiff", width=1, height=1, count=1, dtype="uint8") as dataset:
                    place.apply(dataset)
                with TiffFile(BytesIO(memory.read())) as file:
                    return cls.of(place, file.pages.first)
        tags = cls({t.code: (int(t.dtype), t.value) for t in page.tags if t.code in GEOTIFF_TAGS})
        tags.known = dict(tags), place
        return tags

    def __bool__(self) -> bool:
        return self.known is not None or len(self) > 0


def place_in(tags: dict[Any, Any] | Place | None) -> Place | None:
    """Parse the tags, which may have been edited or have been through JSON."""
    if tags is None or isinstance(tags, Place):
        return tags
    if isinstance(tags, GeoTags) and tags.known and _are_same(tags, tags.known[0]):
        return tags.known[1]
    file = BytesIO()
    try:
        extra = [
            _extra_tag(int(code), *tag) for code, tag in tags.items() if int(code) in GEOTIFF_TAGS
        ]
        imwrite(file, np.zeros((1, 1), np.uint8), extratags=extra)
    except Exception as error:  # tifffile lets struct's errors through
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


def _extra_tag(code: int, kind: int, value: Any) -> tuple[int, int, int, Any, bool]:
    """A tag as tifffile takes it. Its value is text or numbers, and never a rational."""
    if isinstance(value, str):
        value = value.encode()
    items = value if isinstance(value, bytes) else np.ravel(value).tolist()
    return code, kind, len(items), items, False


def _are_same(tags: dict[int, Any], others: dict[int, Any]) -> bool:
    """`==` would fail on long values, which tifffile gives as arrays."""
    return tags.keys() == others.keys() and all(
        tags[code] is others[code] or np.array_equal(tags[code][1], others[code][1])
        for code in tags
    )
