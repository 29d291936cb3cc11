"""Rows and columns of one image, as a raster that is drafted just as the whole would be."""

from dataclasses import replace

from ...support.windows import Window, shape_of
from ..arranging import PLANE, USUAL_ORDER, roles_for_writing
from ..raster import Raster
from .source import source_of


def is_one_image(raster: Raster) -> bool:
    """Whether it becomes one page, with its first two axes as the rows and columns."""
    shape, source = raster.data.shape, source_of(raster)
    if source and source.encoding.orientation != 1:
        return False
    if source and source.arrangement.fits(raster.data):
        return source.arrangement.is_one_image
    roles = roles_for_writing(raster)
    if not (roles and set(PLANE) <= set(roles) <= set(USUAL_ORDER)):
        return len(shape) <= 3
    beyond = {role for role, length in zip(roles[2:], shape[2:], strict=True) if length > 1}
    return roles[:2] == PLANE and beyond <= {"band"} and len(shape) <= 3


def part_of(image: Raster, plane: Window, values: Raster) -> Raster:
    """The part of one `image` at `plane`, with the arrays of `values`."""
    metadata, origin = dict(image.metadata), image.origin
    if source := source_of(image):
        if source.arrangement.fits(image.data):
            source = replace(source, arrangement=source.arrangement.over(shape_of(plane)))
            if "opacity" in metadata:
                metadata["opacity"] = metadata["opacity"].within(plane)
        else:  # and nor may it fit a part, by chance
            source = replace(source, arrangement=source.arrangement.over((0, 0)))
            metadata.pop("opacity", None)
        origin = replace(origin, layout=origin.layout | {"source": source})
    described = replace(image, metadata=metadata, origin=origin)
    return replace(described, data=values.data, alpha=values.alpha, masked=values.masked)


def corner_of(raster: Raster) -> Raster:
    """The first pixel of one image, whose draft has the same tags. A stack stays whole."""
    if not is_one_image(raster):
        return raster
    plane = (slice(0, 1),) * 2
    alpha, masked = (
        each if each is None else each[plane] for each in (raster.alpha, raster.masked)
    )
    return part_of(raster, plane, Raster(raster.data[plane], alpha=alpha, masked=masked))
