"""Line up the axes of two files that are to be scored, whatever order each stores them in."""

from dataclasses import replace

from ..axes import PLANE, Axes, usual_order
from ..io import Raster
from ..io.arranging import STORED_FRAMES, axes_of, taken_apart
from .beside import fitted


def lined_up(reference: Raster, estimate: Raster, layout: str | None) -> tuple[Raster, Raster]:
    """Both with rows and columns first, and with the same roles, if their shapes allow that.

    A file that says what its axes are leads. `layout` describes one that does not, if there is one.
    """
    pair = [reference, estimate]
    counts = [reference.data.ndim, estimate.data.ndim, (layout or "").count(",") + 1]
    if len(STORED_FRAMES) in counts:
        pair = [taken_apart(each) for each in pair]
    is_unknown = [axes_of(each).roles is None for each in pair]
    axes = [
        axes_of(each, layout if unknown or not any(is_unknown) else None)
        for each, unknown in zip(pair, is_unknown, strict=True)
    ]
    pair = [
        replace(each, roles=own.roles, masked=each.missing, alpha=None)
        for each, own in zip(pair, axes, strict=True)
    ]
    lead = int(axes[0].roles is None and axes[1].roles is not None)
    if (follower := _like(pair[1 - lead], pair[lead], axes[lead])) is None:
        return reference, estimate
    pair[1 - lead] = follower
    return _in_usual_order(pair[0], axes[lead]), _in_usual_order(pair[1], axes[lead])


def _like(other: Raster, lead: Raster, axes: Axes) -> Raster | None:
    if other.data.size != lead.data.size:
        return None
    data, masked = (
        fitted(replace(other, data=each), lead, axes) for each in (other.data, other.missing)
    )
    return None if data is None else replace(other, data=data, masked=masked, roles=axes.roles)


def _in_usual_order(raster: Raster, axes: Axes) -> Raster:
    if not set(PLANE) <= set(axes.assumed) or (axes.roles is None and len(axes.shape) <= 3):
        return raster
    order = usual_order(axes.assumed)
    return replace(
        raster,
        data=raster.data.transpose(order),
        masked=raster.missing.transpose(order),
        roles=tuple(axes.assumed[axis] for axis in order),
    )
