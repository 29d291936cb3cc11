"""Put a raster's axes where a format wants them, by what they stand for."""

import numpy as np

from ..errors import InputError
from ..support.arrays import Array, describe_shape
from .raster import Raster

PLANE = ("row", "column")
USUAL_ORDER = (*PLANE, "depth", "band", "time")

_COLOURS = 3


def roles_for_writing(raster: Raster) -> tuple[str, ...] | None:
    """The raster's roles, or else those that its shape leaves in no doubt."""
    shape = raster.data.shape
    if raster.roles is not None and len(raster.roles) == len(shape):
        return raster.roles
    if len(shape) == 2:
        return PLANE
    is_clip = len(shape) == 4 and shape[2] in (1, _COLOURS) and shape[3] != _COLOURS
    return (*PLANE, "band", "time") if is_clip and raster.origin.channel_axis is None else None


def arranged(data: Array, roles: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """`data` with an axis for each `wanted` role, of length 1 where it has none."""
    kept = [role for role, length in zip(roles, data.shape, strict=True) if length > 1]
    if len(set(kept)) < len(kept) or not set(kept) <= set(wanted):
        raise InputError(
            f"it holds {','.join(wanted)}, but the data is {describe_shape(data.shape)} as "
            f"{','.join(roles)}; write .npy, .mat or .nc"
        )
    ordered = data.squeeze().transpose([kept.index(role) for role in wanted if role in kept])
    return np.expand_dims(ordered, [at for at, role in enumerate(wanted) if role not in kept])


def band_axis(raster: Raster) -> int | None:
    """The axis of the bands, by the roles or else by the usual order."""
    roles, ndim = raster.roles, raster.data.ndim
    if roles and len(roles) == ndim:
        return roles.index("band") if "band" in roles else None
    if ndim < 3:
        return None
    return 2 if raster.origin.channel_axis is None else ndim - 1


def bands_last(shape: tuple[int, ...], channel_axis: int) -> tuple[int, ...]:
    """The axes of a stored array, in the order that puts `channel_axis` last."""
    ndim, sides = len(shape), describe_shape(shape)
    if ndim < 3:
        raise InputError(f"--channel-axis needs 3 axes, but the array is {sides}; leave it out")
    if channel_axis not in range(-ndim, ndim):
        raise InputError(
            f"--channel-axis must be from 0 to {ndim - 1} (or -1) for an array of {sides}, "
            f"not {channel_axis}"
        )
    return tuple(sorted(range(ndim), key=lambda axis: axis == channel_axis % ndim))


def inverse(order: tuple[int, ...]) -> tuple[int, ...]:
    """The transposition that undoes `order`."""
    return tuple(map(order.index, range(len(order))))


def unknown_axes(raster: Raster) -> InputError:
    """The refusal to guess."""
    return InputError(
        f"what the axes of {describe_shape(raster.data.shape)} stand for is not known; name them "
        "with --layout, such as time,row,column,band, or write .npy or .mat"
    )
