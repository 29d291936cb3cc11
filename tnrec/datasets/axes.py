"""Find what the axes of a user's file stand for, and put them in the order of a sample."""

from ..errors import InputError
from ..io import Raster
from ..io.arranging import PLANE, USUAL_ORDER
from ..io.formats import NETCDF, TIFF
from ..solvers.layout import Layout, parse_layout, usual_layout
from ..support.arrays import Array

# With three axes, these are cubes unless a layout is given: their stored runs were made so.
_STACKS = (TIFF.name, NETCDF.name)


def picture_roles(raster: Raster, layout: str | None) -> Layout | None:
    """The role of each axis of a clip or a volume. A photo or a cube needs none.

    `layout` lists the axes as the file stores them.
    """
    shape, roles = raster.data.shape, raster.roles
    if layout is not None:
        given = parse_layout(layout, len(shape))
        roles = tuple(given[axis] for axis in _stored_at(raster))
    elif len(shape) > 3:
        roles = roles or usual_layout(shape)
    elif not roles or raster.origin.format in _STACKS or not {"depth", "time"} & set(roles):
        return None
    if not set(PLANE) <= set(roles):
        raise InputError(
            f"its axes are {','.join(roles)}, but an experiment needs rows and columns, or a "
            "series in time; give a layout with one of those"
        )
    return roles


def in_usual_order(array: Array, roles: Layout) -> tuple[Array, Layout]:
    """Rows and columns first; then depth, bands, time and items, as far as there are any."""
    order = sorted(range(array.ndim), key=lambda axis: (*USUAL_ORDER, "item").index(roles[axis]))
    return array.transpose(order), tuple(roles[axis] for axis in order)


def _stored_at(raster: Raster) -> list[int]:
    """Where the file has each axis of the data."""
    origin, axes = raster.origin, list(range(raster.data.ndim))
    if len(order := origin.layout.get("order", ())) == len(axes):
        return list(order)
    if origin.channel_axis is not None:
        axes.append(axes.pop(origin.channel_axis))
    return axes
