"""Choose the frame or slice that tells most about a repair."""

from dataclasses import replace

import numpy as np

from ..axes import PLANE
from ..io import Raster
from ..support.arrays import Array
from .repair import Repair

_NOUNS = {"band": "Band", "time": "Frame"}


def picture_order(repair: Repair) -> tuple[int, ...]:
    """The axes of the data that run down, across and through the picture."""
    roles, count = repair.roles or (), max(repair.observed.ndim, 3)
    plane = [roles.index(role) for role in PLANE] if set(PLANE) <= set(roles) else [0, 1]
    return (*plane, *(axis for axis in range(count) if axis not in plane))


def three_way(repair: Repair) -> tuple[Repair, list[str]]:
    """Cut a repair down to three axes, keeping any bands, and name each cut."""
    captions = []
    while repair.roles and len(repair.roles) > 3:
        axis = next(each for each in picture_order(repair)[2:] if repair.roles[each] != "band")
        index, caption = most_telling(repair, axis)
        repair = _section(repair, axis, index)
        captions.append(caption)
    return repair, captions


def most_telling(repair: Repair, axis: int) -> tuple[int, str]:
    """The slice along this axis to show, and words for it."""
    role = repair.roles[axis] if repair.roles and axis < len(repair.roles) else "band"
    before, after, changed, filled, observed = (
        np.moveaxis(each, axis, 0)
        for each in (
            repair.before.data,
            repair.after.data,
            repair.changed,
            repair.filled,
            repair.observed,
        )
    )
    if changed.any():
        sizes = [_total_change(*each) for each in zip(before, after, changed, strict=True)]
        index, why = int(np.argmax(sizes)), "which changed most"
    else:
        gaps = np.array([np.count_nonzero(each) for each in filled])
        # A frame that is all clouds has nothing to judge its fill by, and nor has a slice of air.
        both = np.minimum(gaps, [np.count_nonzero(each) for each in observed])
        detail = [_contrast(values[where]) for values, where in zip(after, observed, strict=True)]
        # The last key decides; the others break ties, at the end in favour of the first slice.
        index = int(np.lexsort((-np.arange(len(gaps)), gaps, both, both * detail))[-1])
        why = "which has the most of both gaps and data" if both.any() else "which changed most"
    date = _date_of(repair, index) if role == "time" else ""
    return index, f"{_NOUNS.get(role, 'Slice')} {index} of {len(after)}{date}, {why}"


def _total_change(before: Array, after: Array, changed: Array) -> float:
    return float(np.abs(np.subtract(before[changed], after[changed], dtype=float)).sum())


def _contrast(values: Array) -> float:
    return float(values.std(dtype=float)) if values.size else 0


def _section(repair: Repair, axis: int, index: int) -> Repair:
    def cut(raster: Raster) -> Raster:
        return replace(raster, data=raster.data.take(index, axis))

    roles = repair.roles or ()
    return Repair(
        cut(repair.before),
        cut(repair.after),
        np.asarray(repair.observed.take(index, axis)),
        np.asarray(repair.unrecovered.take(index, axis)),
        roles[:axis] + roles[axis + 1 :],
    )


def _date_of(repair: Repair, frame: int) -> str:
    times = repair.before.times
    if times is None or times.dtype.kind != "M" or frame >= len(times):
        return ""
    return f" ({np.datetime_as_string(times[frame], unit='auto')})".replace("T", " ")
