"""Lay a mask over the data as a viewer does, where their files are turned in different ways."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..io import Raster
from ..io.orientation import swaps_axes, upright
from ..support.arrays import Array
from .request import Listener

_SAME_PLACE = 1e-3  # in an affine's units, which a header holds in single precision
_SPATIAL_AXES = 3


def laid_over(mask: Raster, raster: Raster, name: str, to: Listener) -> Raster:
    """The mask called `name`, turned if need be."""
    if "affine" in mask.metadata and "affine" in raster.metadata:
        return _in_space(mask, np.array(raster.metadata["affine"]), name, to)
    turn, plane = raster.origin.layout.get("orientation", 1), raster.data.shape[:2]
    if turn == 1 or mask.origin.layout.get("orientation", 1) != 1:
        return mask  # readers give both upright
    if swaps_axes(turn) and mask.data.shape[:2] == plane[::-1] != plane:
        to.warn(f"{name} fits the data only as it is stored, so it is turned with it")
        return _turned(mask, lambda pixels: upright(pixels, turn))
    to.note(f"{name} is laid over the data as it is displayed, not as it is stored")
    return mask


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
