"""Lay a mask or an estimate over the data as a viewer does, if their files are turned apart."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.arranging import swaps_axes, upright
from ..support.arrays import Array
from .coordinates import compare, place_on_earth
from .request import Listener

_SAME_PLACE = 1e-3  # in an affine's units, which a header holds in single precision
_SPATIAL_AXES = 3


def laid_over(mask: Raster, raster: Raster, name: str, to: Listener) -> Raster:
    """The mask called `name`, turned if need be. Either raster may be only a header."""
    _require_same_grid(mask, raster, name, to)
    mask = turned_like(mask, raster, name, to)
    turn, plane = raster.origin.orientation, raster.data.shape[:2]
    if turn == 1 or mask.origin.orientation != 1:
        return mask  # readers give both upright
    if swaps_axes(turn) and mask.data.shape[:2] == plane[::-1] != plane:
        to.warn(f"{name} fits the data only as it is stored, so it is turned with it")
        return _turned(mask, lambda pixels: upright(pixels, turn))
    to.note(f"{name} is laid over the data as it is displayed, not as it is stored")
    return mask


def turned_like(other: Raster, raster: Raster, name: str, to: Listener) -> Raster:
    """`other`, turned as its affine or coordinates say. It may lie elsewhere, with a warning."""
    if "affine" in other.metadata and "affine" in raster.metadata:
        return _in_space(other, np.array(raster.metadata["affine"]), name, to)
    return _by_coordinates(other, raster, name, to)


def reversed_axes(mask: Raster, raster: Raster) -> tuple[int, ...]:
    """The axes of the mask that `laid_over` mirrors, since its coordinates run the other way."""
    return compare(mask, raster).reversed_axes


def _require_same_grid(mask: Raster, raster: Raster, name: str, to: Listener) -> None:
    plane = raster.data.shape[:2]
    own, grid = place_on_earth(mask), place_on_earth(raster)
    if not (own and grid) or mask.data.shape[:2] != plane:
        return
    if not (reason := own.difference_from(grid, plane)):
        return
    if bool(own.transform) != bool(grid.transform):  # a grid and points cannot be compared
        to.warn(f"{name} may lie elsewhere than the data ({reason}), but is laid over it as it is")
        return
    raise InputError(
        f"{name} is on another grid than the data: {reason}. Resample it to the data's grid, as "
        "gdalwarp -r near does, or save it without its place on the map"
    )


def _by_coordinates(mask: Raster, raster: Raster, name: str, to: Listener) -> Raster:
    found = compare(mask, raster)
    if found.differing:
        to.warn(
            f"{name} has other coordinates than the data along {' and '.join(found.differing)}; "
            "it is laid over it entry by entry"
        )
    if not (axes := found.reversed_axes):
        return mask
    to.note(f"{name} runs the other way along {' and '.join(found.reversed_names)}, and is flipped")
    return _turned(mask, lambda array: np.flip(array, tuple(at for at in axes if at < array.ndim)))


def _in_space(mask: Raster, affine: Array, name: str, to: Listener) -> Raster:
    """Volumes are read as they are stored, and two on one grid may run in other directions."""
    from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

    own = np.array(mask.metadata["affine"])
    if np.allclose(own, affine, atol=_SAME_PLACE):
        return mask
    turn = io_orientation(np.linalg.pinv(affine) @ own)
    if mask.data.ndim >= _SPATIAL_AXES and not np.isnan(turn).any():
        turned = own @ inv_ornt_aff(turn, mask.data.shape)
        if np.allclose(turned, affine, atol=_SAME_PLACE):
            to.note(f"{name} is stored in other directions, and is turned as its affine says")
            return _turned(mask, lambda voxels: apply_orientation(voxels, turn))
    to.warn(f"{name} has another affine than the data; it is laid over it voxel by voxel")
    return mask


def _turned(mask: Raster, turn: Callable[[Array], Array]) -> Raster:
    alpha, masked = (each if each is None else turn(each) for each in (mask.alpha, mask.masked))
    return replace(mask, data=turn(mask.data), alpha=alpha, masked=masked)
