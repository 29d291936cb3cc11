"""Masks of observed entries: check one against the data, and find its unobserved slices."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..axes import NOUNS, PLANE, Layout, colour_axis, has_plane
from ..errors import InputError
from .arrays import Mask, over_bands, real_array
from .wording import describe_shape

_MOST_SPANS = 12  # ranges of indices that a message lists for one axis


def check_mask(
    mask: ArrayLike, shape: tuple[int, ...], name: str = "the mask", layout: Layout | None = None
) -> Mask:
    """Check a mask of entries or of pixels, and broadcast it to the data's `shape`."""
    array = real_array(mask, name)
    repeated = broadcast_shape(array.shape, shape, name, layout)
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN; use true (non-zero) and false (0)")
    return over_bands(array.astype(bool).reshape(repeated), shape)


def broadcast_shape(
    mask: tuple[int, ...], data: tuple[int, ...], name: str, layout: Layout | None
) -> tuple[int, ...]:
    """The shape to give a mask so that it broadcasts over the data. Raises if there is none."""
    shape = mask
    if len(mask) == 2 and len(data) > 3 and layout and has_plane(layout):
        sides = iter(mask)
        shape = tuple(next(sides) if role in PLANE else 1 for role in layout)
    elif len(mask) == 2:
        shape += (1,) * (len(data) - 2)
    elif len(mask) == len(data) - 1 > 2 and (band := colour_axis(data, layout)) is not None:
        shape = (*mask[:band], 1, *mask[band:])
    if len(data) <= 3:
        fits = shape in (data, (*data[:2], 1)[: len(data)])
        others = "or of its first two axes to cover all bands"
    else:
        fits = len(shape) == len(data) and all(
            a in (1, b) for a, b in zip(shape, data, strict=True)
        )
        others = "with length 1 along the axes over which it is to be repeated"
    if not fits:
        raise InputError(
            f"{name} is {describe_shape(mask)} but the data is {describe_shape(data)}; "
            f"give a mask of the data's shape, {others}"
        )
    return shape


def unobserved_slices(mask: Mask) -> dict[int, list[int]]:
    """For each axis that has any, the indices of the slices with no observed entry."""
    found, rest = {}, mask
    for axis in range(mask.ndim):  # one axis at a time, since NumPy is slow across short last axes
        if empty := np.flatnonzero(~rest.reshape(len(rest), -1).any(axis=1)).tolist():
            found[axis] = empty
        rest = np.asarray(rest.any(axis=0))
    return found


def slices_to_fill(mask: Mask, outside: Mask | None) -> dict[int, list[int]]:
    """The slices with no observed entry, except those that lie wholly `outside` the data."""
    unwanted = {} if outside is None else unobserved_slices(~outside)
    return {
        axis: wanted
        for axis, indices in unobserved_slices(mask).items()
        if (wanted := sorted(set(indices) - set(unwanted.get(axis, ()))))
    }


def in_unobserved_slices(mask: Mask) -> Mask:
    """The entries of the slices that have no observed entry."""
    entries = np.zeros(mask.shape, bool)
    for axis, indices in unobserved_slices(mask).items():
        np.moveaxis(entries, axis, 0)[indices] = True
    return entries


def describe_slices(slices: dict[int, list[int]], nouns: Sequence[str] = NOUNS) -> str:
    """Name slices in words, counting from 0: `row 4; bands 0-2, 7`."""
    parts = []
    for axis, indices in slices.items():
        runs = np.split(np.array(indices), np.flatnonzero(np.diff(indices) > 1) + 1)
        spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
        if len(spans) > _MOST_SPANS:
            spans[_MOST_SPANS:] = [f"... ({len(indices)} in all)"]
        noun = nouns[axis] + "s" * (len(indices) > 1)
        parts.append(f"{noun} {', '.join(spans)}")
    return "; ".join(parts)
