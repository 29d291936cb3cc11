"""Pages form a stack only if their numbers mean the same."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from tifffile import ORIENTATION, TIFF, TiffPage, TiffPageSeries, TiffTag

from ....errors import InputError
from ....support.wording import describe_shape
from .integrity import codes_of

OF_A_MAP = codes_of(
    "ModelPixelScaleTag ModelTiepointTag ModelTransformationTag GeoKeyDirectoryTag "
    "GeoDoubleParamsTag GeoAsciiParamsTag RPCCoefficientTag"
)
_MEANING = (
    "PhotometricInterpretation",
    "BitsPerSample",
    "ExtraSamples",
    "Orientation",
    "GDAL_NODATA",
)


def require_alike(
    images: list[TiffPage], parts: Sequence[TiffPage | TiffPageSeries], *, is_plain: bool
) -> None:
    """`parts` are what is stacked: the images, or the series that a description makes of them."""
    _require_one(f"{describe_shape(each.shape)} {each.dtype}" for each in parts)
    said: dict[int, list[TiffTag]] = defaultdict(list)
    for page in images:  # some programs give a stack's tags only to its first page
        for tag in page.tags:
            said[tag.code].append(tag)
    for name in _MEANING:
        values = [tag.value for tag in said[TIFF.TAGS[name]]]
        if name == "Orientation" and is_plain:
            untagged = [None] * (len(images) - len(values))
            values = [value or ORIENTATION.TOPLEFT for value in values + untagged]
        _require_one(f"{name} {getattr(value, 'name', value)}" for value in values)
    for code in OF_A_MAP:
        if len({str(tag.value) for tag in said[code]}) > 1:
            raise InputError(
                "its pages lie on different grids; resample them to one, as gdalwarp does"
            )


def _require_one(kinds: Iterable[str]) -> None:
    if len(distinct := dict.fromkeys(kinds)) > 1:
        raise InputError(
            f"its pages differ ({', '.join(distinct)}); "
            "save those to restore in a file of their own"
        )
