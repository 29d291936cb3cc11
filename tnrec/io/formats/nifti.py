"""NIfTI-1 and NIfTI-2, through nibabel, which the extra `nifti` installs."""

import gzip
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from ...axes import PLANE, Layout, Rearrangement, usual_order
from ...errors import InputError
from ...support.arrays import Array
from ...support.wording import describe_shape
from ..arranging import arranged, taken_apart
from ..backend import Backend
from ..conversion import cast
from ..options import ReadOptions
from ..raster import Origin, Raster
from ..registry import GZIP
from ..sizes import DEFLATE_RATIO, require_length, require_plausible, require_room

_STORED_ROLES = (*PLANE, "depth", "time", "band")
_LONGEST_IN_VERSION_1 = 2**15 - 1
_GZIP_LEVEL = 4


@dataclass(frozen=True)
class _NiftiRecord:
    """The way from the stored axes to the raster's."""

    rearrangement: Rearrangement


@dataclass(frozen=True)
class _NiftiScaling:
    """A value is `intercept + slope * code`, with a code of `dtype`."""

    dtype: np.dtype[Any]
    slope: float
    intercept: float

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that can be stored."""
        codes = np.finfo(self.dtype) if self.dtype.kind == "f" else np.iinfo(self.dtype)
        ends = [self.intercept + self.slope * float(code) for code in (codes.min, codes.max)]
        return min(ends), max(ends)

    def values(self, codes: Array) -> Array:
        return codes.astype(np.float64) * self.slope + self.intercept

    def codes(self, values: Array) -> Array:
        exact = (np.asarray(values, np.float64) - self.intercept) / self.slope
        return exact.astype(self.dtype) if self.dtype.kind == "f" else cast(exact, self.dtype)

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """`values` as they will read once they are written, but never as one of the `markers`."""
        near = self.values(self.codes(np.nan_to_num(values)))
        step = abs(self.slope) * (self.dtype.kind != "f")
        low, high = self.limits
        goes_down = ((values < near) & (near > low)) | (near >= high)
        for _ in markers:
            moved = near + np.where(goes_down, -step, step) * np.isin(near, markers)
            near = self.values(self.codes(moved))
        return np.where(np.isfinite(values), near, values)


def _read(path: Path, options: ReadOptions) -> Raster:
    """Read the voxels in the order of their indices, and in the units that the scaling gives."""
    with path.open("rb") as file:
        is_gzipped = file.read(len(GZIP)) == GZIP
    with gzip.open(path) if is_gzipped else path.open("rb") as stream:
        image = _image_class(stream.read(nibabel.Nifti2Header.sizeof_hdr)).from_stream(stream)
        proxy = image.dataobj
        slope, intercept = float(proxy.slope), float(proxy.inter)
        is_scaled = (slope, intercept) != (1, 0) and proxy.dtype.kind in "iuf"
        length = path.stat().st_size
        if is_gzipped:
            require_plausible(length, proxy.shape, proxy.dtype, DEFLATE_RATIO)
        else:
            require_length(length, proxy.offset + math.prod(proxy.shape) * proxy.dtype.itemsize)
        require_room(proxy.shape, np.float64 if is_scaled else proxy.dtype, options.bytes_per_entry)
        stored = np.array(proxy.get_unscaled())
        if is_gzipped:
            stream.read()  # gzip verifies its checksum only at the end
    scaling = _NiftiScaling(stored.dtype.newbyteorder("="), slope, intercept) if is_scaled else None
    stored, roles = _with_roles(stored if scaling is None else scaling.values(stored))
    order = usual_order(roles)
    record = _NiftiRecord(Rearrangement.transposing(stored.shape, order))
    data = record.rearrangement.apply(stored)
    return Raster(
        data,
        roles=tuple(roles[axis] for axis in order),
        metadata={"affine": image.affine, "NIfTI header": image.header},
        notes=[f"scaled by its slope {slope:g} and intercept {intercept:g}"] if scaling else [],
        origin=Origin(stored_at=order, shape=data.shape, storage=scaling, private=record),
    )


def _check(raster: Raster, path: Path) -> list[str]:
    """Refuse axes that NIfTI has no place for, and say what else changes."""
    _voxels(raster)
    if "affine" not in raster.metadata:
        return ["the data has no affine, so its voxels get a size of 1 and no place in space"]
    if isinstance(raster.origin.storage, _NiftiScaling) and _scaling(raster) is None:
        return ["the file's scaled integers cannot hold NaN, so the values are stored as floats"]
    return []


def _write(raster: Raster, file: Path) -> None:
    """Write the voxels under the header that they came with, scaled as they were."""
    header, scaling = raster.metadata.get("NIfTI header"), _scaling(raster)
    stored = _voxels(raster) if scaling is None else scaling.codes(_voxels(raster))
    if header is not None and _source_axes(raster):
        if (dtype := header.get_data_dtype()).names:
            stored = unstructured_to_structured(cast(stored, np.uint8), dtype)
        stored = stored.reshape(header.get_data_shape())
    is_long = isinstance(header, nibabel.Nifti2Header) or max(stored.shape) > _LONGEST_IN_VERSION_1
    version: Any = nibabel.Nifti2Image if is_long else nibabel.Nifti1Image
    image = version(stored, raster.metadata.get("affine", np.eye(4)), header, dtype=stored.dtype)
    # Without a slope, nibabel would choose one of its own.
    image.header.set_slope_inter(*((scaling.slope, scaling.intercept) if scaling else (1, 0)))
    if header is not None and header.get_data_dtype().str[1:] != stored.dtype.str[1:]:
        image.header["cal_min"] = image.header["cal_max"] = 0  # reset the display range
    with file.open("wb") as stream:
        if file.suffix.lower() != ".gz":
            image.to_stream(stream)
            return
        with gzip.GzipFile("", "wb", compresslevel=_GZIP_LEVEL, fileobj=stream, mtime=0) as gzipped:
            image.to_stream(gzipped)


def _image_class(head: bytes) -> Any:
    for version in (nibabel.Nifti1Image, nibabel.Nifti2Image):
        if version.header_class.may_contain_header(head):
            return version
    raise ValueError("it has no NIfTI header")


def _with_roles(stored: Array) -> tuple[Array, Layout]:
    """The voxels and their roles. The fields of RGB voxels, or a fifth axis, are the bands."""
    most = len(_STORED_ROLES) - bool(stored.dtype.names)
    if math.prod(stored.shape[most:]) > 1:
        raise InputError(
            f"it is {describe_shape(stored.shape)}, with more than space, time and one vector in "
            "a voxel; save a part of it"
        )
    stored = stored.reshape(stored.shape[:most])
    roles = _STORED_ROLES[: stored.ndim]
    if stored.dtype.names:
        return structured_to_unstructured(stored), (*roles, "band")
    return stored, roles


def _source_axes(raster: Raster) -> Rearrangement | None:
    """How the raster's axes were read from NIfTI, unless its shape has changed since."""
    record = raster.origin.record(_NiftiRecord)
    return record.rearrangement if record and raster.origin.shape == raster.data.shape else None


def _voxels(raster: Raster) -> Array:
    """The data with its axes in the file's order. A stack of pictures is a volume."""
    if rearrangement := _source_axes(raster):
        return rearrangement.undo(raster.data)
    raster = taken_apart(raster)
    data, roles = raster.data, raster.roles
    if roles is None or (data.ndim <= 3 and set(roles) != {*PLANE, "time"}):
        return data
    last = max(_STORED_ROLES.index(role) for role in (*PLANE, *roles) if role in _STORED_ROLES)
    return arranged(data, roles, _STORED_ROLES[: last + 1])


def _scaling(raster: Raster) -> _NiftiScaling | None:
    """The source's scaling, if the raster can be stored with it."""
    storage = raster.origin.storage
    if not (isinstance(storage, _NiftiScaling) and _source_axes(raster)):
        return None
    return storage if storage.dtype.kind == "f" or np.isfinite(raster.data).all() else None


BACKEND = Backend.of_codec(_read, _write, _check)
