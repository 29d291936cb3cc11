"""Parts of an image or a stack, which are arranged and drafted just as the whole is."""

import math
from dataclasses import replace

from ....axes import PLANE, USUAL_ORDER
from ....support.windows import Window, shape_of, whole
from ...arranging import roles_for_writing
from ...raster import Raster
from .axes import Arrangement
from .source import source_of


def keeps_the_plane(arrangement: Arrangement) -> bool:
    """Whether the rows and columns of its pages are those of the data."""
    is_interleaved = arrangement.axes.sample_axis is not None and not arrangement.axes.is_planar
    rows = len(arrangement.shape) - 2 - is_interleaved
    return arrangement.groups[:2] == ((rows,), (rows + 1,))


def over(arrangement: Arrangement, plane: tuple[int, ...]) -> Arrangement:
    """The arrangement of a part with so many rows and columns."""
    sides = dict(zip(arrangement.order, plane, strict=False))
    return replace(arrangement, shape=tuple(sides.get(*at) for at in enumerate(arrangement.shape)))


def stored_around(arrangement: Arrangement, window: Window) -> tuple[Window, Window]:
    """A window of the stored array that holds one of the data, and the data that it holds."""
    stored, held = list(whole(arrangement.shape)), []
    for (slowest, *others), part in zip(arrangement.groups, window, strict=False):
        step = math.prod(arrangement.shape[axis] for axis in others)
        stored[slowest] = run = slice(part.start // step, -(-part.stop // step))
        held.append(slice(run.start * step, run.stop * step))
    return tuple(stored), tuple(held)


def is_one_image(raster: Raster) -> bool:
    """Whether it becomes one page, with its first two axes as the rows and columns."""
    shape, source = raster.data.shape, source_of(raster)
    if source and source.encoding.orientation != 1:
        return False
    if source and source.arrangement.fits(raster.data):
        axes, stored = source.arrangement.axes, source.arrangement.shape
        return len(stored) == 2 + bool(axes.sample_axis) and keeps_the_plane(source.arrangement)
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
            source = replace(source, arrangement=over(source.arrangement, shape_of(plane)))
            if "opacity" in metadata:
                metadata["opacity"] = metadata["opacity"].within(plane)
        else:  # and nor may it fit a part, by chance
            source = replace(source, arrangement=over(source.arrangement, (0, 0)))
            metadata.pop("opacity", None)
        origin = replace(origin, layout=origin.layout | {"source": source})
    described = replace(image, metadata=metadata, origin=origin)
    return replace(described, data=values.data, alpha=values.alpha, masked=values.masked)


def corner_of(raster: Raster) -> Raster:
    """The first pixel of one image, whose draft has the same tags. A stack keeps its size."""
    if not is_one_image(raster):
        return replace(raster, masked=None)
    plane = (slice(0, 1),) * 2
    alpha, masked = (
        each if each is None else each[plane] for each in (raster.alpha, raster.masked)
    )
    return part_of(raster, plane, Raster(raster.data[plane], alpha=alpha, masked=masked))
