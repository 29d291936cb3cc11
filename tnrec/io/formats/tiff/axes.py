"""Between the three forms of a stack.

*Stored* is the array that tifffile gives. *Pixels* are pages x rows x columns x samples, with any
number of axes for the pages. *Data* is a raster's: rows, columns, depth, bands and time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....axes import USUAL_ORDER
from ....errors import InputError
from ....support.arrays import Array
from ....support.wording import describe_shape
from ...arranging import arranged, roles_for_writing, unknown_axes
from ...raster import Raster
from .pages import Stack

_ROLES = {"Y": "row", "X": "column", "Z": "depth", "T": "time", "C": "band", "S": "band"}
_NAMING = frozenset("ZTC")
_INTERLEAVED, _PLANAR = -1, -3


@dataclass(frozen=True)
class Axes:
    """The axes of a stored array, in tifffile's letters, and which of them holds the samples."""

    letters: str
    sample_axis: int | None

    @property
    def is_planar(self) -> bool:
        return self.sample_axis == _PLANAR

    def to_pixels(self, stored: Array) -> Array:
        if self.sample_axis is None:
            return stored[..., np.newaxis]
        return np.moveaxis(stored, self.sample_axis, -1)

    def to_stored(self, pixels: Array) -> Array:
        if self.sample_axis is None:
            return pixels[..., 0]
        return np.moveaxis(pixels, -1, self.sample_axis)

    def resampled(self, before: int, after: int) -> "Axes":
        """The axes once a pixel has another number of samples."""
        if self.sample_axis is None:
            return self if after == 1 else Axes(self.letters + "S", _INTERLEAVED)
        if after > 1 or before == 1:
            return self
        at = len(self.letters) + self.sample_axis
        return Axes(self.letters[:at] + self.letters[at + 1 :], None)


def unrepeated(array: Array) -> Array:
    """Without the repeats of an array that is broadcast, such as a header's."""
    return array[tuple(slice(None if step else 1) for step in array.strides)]


def axes_of(stack: Stack, stored: Array) -> tuple[Axes, Array]:
    """The axes of a stack, and its pixels."""
    page, letters = stack.first, stack.axes
    if page.samplesperpixel == 1 and stored.shape[-3:] == (*page.shape, 1):
        return Axes(letters if {"Y", "X"} <= set(letters) else "YXS", _INTERLEAVED), stored
    if stored.shape[-page.ndim :] != page.shape or not {"Y", "X"} <= set(letters):
        if stored.shape[-page.ndim :] != page.shape:
            stored = stored.reshape(-1, *page.shape)
        letters = "Q" * (stored.ndim - page.ndim) + page.axes
    if page.axes == "SZYX":
        stored, letters = stored.swapaxes(-4, -3), letters[:-4] + "ZSYX"
    sample_axis = _PLANAR if stack.is_planar else _INTERLEAVED if "S" in page.axes else None
    axes = Axes(letters, sample_axis)
    return axes, axes.to_pixels(stored)


@dataclass(frozen=True)
class Arrangement:
    """How a stored array of `shape` becomes data. Each axis of the data merges a group of axes."""

    axes: Axes
    shape: tuple[int, ...]
    groups: tuple[tuple[int, ...], ...]
    roles: tuple[str, ...] | None
    note: str | None = None

    @classmethod
    def found(cls, axes: Axes, shape: tuple[int, ...], channel_axis: int | None) -> "Arrangement":
        """Go by the user's word, or by the names of the axes. Unnamed pages are bands."""
        letters, stored = axes.letters, f"it is stored as {describe_shape(shape)}"
        if channel_axis is not None:
            if len(shape) != 3:
                raise InputError(
                    f"--channel-axis needs 3 axes, but the file has {len(shape)}; leave it out"
                )
            bands = channel_axis % 3
            groups = (*((axis,) for axis in range(3) if axis != bands), (bands,))
            is_picture = _ROLES.get(letters[bands]) == "band"
            return cls(axes, shape, groups, ("row", "column", "band") if is_picture else None)
        if _NAMING & set(letters) or set(letters) <= set("YXS"):
            return cls.named(axes, shape)
        if letters in ("QYX", "YXQ") and shape[2] < min(shape[:2]):
            # tifffile seems to have made a page of each row of a cube that has its bands last.
            note = f"{stored}; the last axis is taken as the bands (or pass --channel-axis 0)"
            return cls(axes, shape, ((0,), (1,), (2,)), None, note)
        how = "all but the rows and columns are taken as bands"
        if letters[1:] == "YXS":
            how = f"its pages are frames of {shape[-1]} bands each"
        elif len(shape) == 3:
            how = "its pages are taken as the bands (or pass --channel-axis 2)"
        return replace(cls.named(axes, shape), roles=None, note=f"{stored}; {how}")

    @classmethod
    def named(cls, axes: Axes, shape: tuple[int, ...]) -> "Arrangement":
        """Whatever is not space or time, such as the positions of a stage, counts as bands."""
        roles = [_ROLES.get(letter, "band") for letter in axes.letters]
        groups = {
            role: tuple(axis for axis, each in enumerate(roles) if each == role)
            for role in USUAL_ORDER
            if role in roles
        }
        note = None
        if _NAMING & set(axes.letters):
            note = f"it is stored as {describe_shape(shape)} ({axes.letters})"
            if others := [letter for letter in axes.letters if letter not in _ROLES]:
                note += f", and what lies along {' and '.join(others)} is taken as bands"
        return cls(axes, shape, tuple(groups.values()), tuple(groups), note)

    @property
    def order(self) -> list[int]:
        return [axis for group in self.groups for axis in group]

    @property
    def data_shape(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis] for axis in group) for group in self.groups)

    @property
    def has_own_bands(self) -> bool:
        """Whether the bands, if there are any, are the samples of a pixel and nothing else."""
        if self.roles is None or "band" not in self.roles:
            return self.roles is not None
        sample_axis = self.axes.sample_axis and len(self.shape) + self.axes.sample_axis
        return self.groups[self.roles.index("band")] == (sample_axis,)

    def fits(self, data: Array) -> bool:
        return data.shape in (self.data_shape, (*self.data_shape, 1))

    def to_data(self, pixels: Array) -> Array:
        """`pixels` may have one sample or one page that stands for all."""
        full = self.axes.to_pixels(np.broadcast_to(0, self.shape)).shape
        stored = self.axes.to_stored(np.broadcast_to(pixels, full))
        return stored.transpose(self.order).reshape(self.data_shape)

    def to_pixels(self, data: Array) -> Array:
        apart = data.reshape([self.shape[axis] for axis in self.order])
        return self.axes.to_pixels(apart.transpose(np.argsort(self.order)))


def new_arrangement(raster: Raster, *, as_pages: bool) -> tuple[Arrangement, tuple[str, ...]]:
    """How to store a raster that no TIFF has arranged, and the roles that its axes then have.

    Bands are the samples of a page. In a stack, or `as_pages`, only colours are.
    """
    data, roles = raster.data, roles_for_writing(raster)
    if data.ndim <= 3 and not (roles and {"row", "column"} <= set(roles) <= set(USUAL_ORDER)):
        roles = ("row", "column", "band")[: data.ndim]
    if roles is None:
        raise unknown_axes(raster)
    lengths = dict(zip("YXZCT", arranged(data, roles, USUAL_ORDER).shape, strict=True))
    lengths["S"] = bands = lengths["C"]
    is_colour = bands == 3 and data.dtype == np.uint8 and "wavelengths" not in raster.metadata
    is_stack = as_pages or lengths["T"] * lengths["Z"] > 1
    as_samples = not is_stack or raster.alpha is not None or (is_colour and lengths["Z"] == 1)
    kept = (
        letter
        for letter in ("TZYXS" if as_samples else "TZCYX")
        if letter in "YX" or lengths[letter] > 1
    )
    letters = "".join(kept)
    axes = Axes(letters, _INTERLEAVED if "S" in letters else None)
    return Arrangement.named(axes, tuple(lengths[letter] for letter in letters)), roles
