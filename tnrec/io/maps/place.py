"""Where a raster lies on the map."""

from dataclasses import dataclass, field

import numpy as np
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.io import DatasetReader, DatasetWriter

from ...support.arrays import Array

_SAME_GRID = 0.01  # of a pixel: headers and world files round their numbers
_OF_HEIGHTS = ("+vunits", "+geoid")


@dataclass(frozen=True)
class Place:
    """A grid or ground control points, in a coordinate system, or a satellite's model.

    Attributes
    ----------
    control_points
        Row, column, x, y and z of each.
    is_point
        A value is a sample at the pixel's centre, not a mean over its area.
    """

    crs: CRS | None = None
    transform: Affine | None = None
    control_points: tuple[tuple[float, ...], ...] = ()
    rpcs: dict[str, str] = field(default_factory=dict)
    is_point: bool = False

    @classmethod
    def of(cls, dataset: DatasetReader) -> "Place | None":
        points, their_crs = dataset.gcps
        transform = None if dataset.transform.is_identity else dataset.transform
        crs, rpcs = dataset.crs or their_crs or None, dataset.tags(ns="RPC")
        if not (crs or transform or points or rpcs):
            return None
        listed = tuple((each.row, each.col, each.x, each.y, each.z) for each in points)
        return cls(crs, transform, listed, rpcs, dataset.tags().get("AREA_OR_POINT") == "Point")

    def apply(self, dataset: DatasetWriter) -> None:
        if self.is_point:
            dataset.update_tags(AREA_OR_POINT="Point")
        if self.transform:
            dataset.transform = self.transform
        if self.control_points and not self.transform:
            points = [GroundControlPoint(*each) for each in self.control_points]
            dataset.gcps = points, self.crs or CRS()
        elif self.crs:
            dataset.crs = self.crs
        if self.rpcs:
            dataset.update_tags(ns="RPC", **self.rpcs)

    def difference_from(self, other: "Place", shape: tuple[int, ...]) -> str | None:
        """Why the pixels of two rasters of `shape` do not lie on each other, if they do not."""
        if self.crs and other.crs and not _is_alike(self.crs, other.crs):
            return f"its projection is {_name(self.crs)}, not {_name(other.crs)}"
        if not (self.transform and other.transform):
            mine, theirs = (
                (each.transform, each.control_points, each.rpcs) for each in (self, other)
            )
            return None if mine == theirs else "it is tied to the ground by other points"
        ours, others = (np.reshape(each, (3, 3))[:2] for each in (self.transform, other.transform))
        tolerance = _SAME_GRID * np.abs(ours[:, :2]).max()
        if np.abs((ours - others)[:, :2] * shape[1::-1]).max() > tolerance:
            if np.allclose(ours.diagonal(), others.diagonal(), rtol=1e-9, atol=0):
                return "it is turned by another angle"
            return f"its pixels measure {_size(ours)}, not {_size(others)}"
        if np.abs((ours - others)[:, 2]).max() > tolerance:
            return f"its corner is at {_corner(ours)}, not {_corner(others)}"
        return None


def _is_alike(one: CRS, other: CRS) -> bool:
    """Names, the order of the axes and the datum of heights move no pixel."""
    if one == other:
        return True
    mine, theirs = (
        {term for term in crs.to_proj4().split() if not term.startswith(_OF_HEIGHTS)}
        for crs in (one, other)
    )
    return bool(mine) and mine == theirs


def _name(crs: CRS) -> str:
    authority = crs.to_authority(confidence_threshold=100)
    return ":".join(authority) if authority else crs.to_proj4() or "a local one"


def _size(matrix: Array) -> str:
    return f"{matrix[0, 0]:.10g} x {-matrix[1, 1]:.10g}"


def _corner(matrix: Array) -> str:
    return f"({matrix[0, 2]:.10g}, {matrix[1, 2]:.10g})"
