"""Put a raster's axes where a format wants them, by what they stand for."""

from ..axes import PLANE, Rearrangement
from ..errors import InputError
from ..support.arrays import Array
from ..support.wording import describe_shape
from .raster import Raster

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
    return Rearrangement.by_roles(data.shape, roles, wanted).apply(data)


def band_axis(raster: Raster) -> int | None:
    """The axis of the bands, by the roles or else by the usual order."""
    roles, ndim = raster.roles, raster.data.ndim
    if roles and len(roles) == ndim:
        return roles.index("band") if "band" in roles else None
    if ndim < 3:
        return None
    return 2 if raster.origin.channel_axis is None else ndim - 1


def unknown_axes(raster: Raster) -> InputError:
    """The refusal to guess."""
    return InputError(
        f"what the axes of {describe_shape(raster.data.shape)} stand for is not known; name them "
        "with --layout, such as time,row,column,band, or write .npy or .mat"
    )
