"""The axes of a TIFF, and how they become those of a raster.

An array has three forms. *Stored* is tifffile's. *Pixels* are pages x rows x columns x samples,
with any number of axes for the pages. *Data* is the raster's. A window of the pixels always has all
the samples, and so has no slice for their axis.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....axes import PICTURE, PLANE, USUAL_ORDER, Layout, Rearrangement
from ....errors import InputError
from ....support.arrays import Array
from ....support.windows import Window, shape_of, whole
from ....support.wording import describe_shape
from ...arranging import arranged, roles_for_writing, unknown_axes
from ...raster import Raster
from .pages import PageStack

_ROLES = {"Y": "row", "X": "column", "Z": "depth", "T": "time", "C": "band", "S": "band"}
_NAMED = frozenset("ZTC")  # letters that only a description gives
_INTERLEAVED, _PLANAR = -1, -3


@dataclass(frozen=True)
class StoredAxes:
    """The axes of a stored array, in tifffile's letters, and the position of its sample axis."""

    letters: str
    sample_axis: int | None

    @property
    def is_planar(self) -> bool:
        return self.sample_axis == _PLANAR

    def storing(self, pixel_shape: tuple[int, ...]) -> Rearrangement:
        """From pixels of this shape to the stored array."""
        *order, samples = range(len(pixel_shape))
        if self.sample_axis is not None:
            order.insert(len(pixel_shape) + self.sample_axis, samples)
        return Rearrangement.transposing(pixel_shape, order)

    def resampled(self, before: int, after: int) -> "StoredAxes":
        """The axes once the number of samples in a pixel has changed."""
        if self.sample_axis is None:
            return self if after == 1 else StoredAxes(self.letters + "S", _INTERLEAVED)
        if after > 1 or before == 1:
            return self
        at = len(self.letters) + self.sample_axis
        return StoredAxes(self.letters[:at] + self.letters[at + 1 :], None)


def stored_axes(stack: PageStack) -> tuple[StoredAxes, tuple[int, ...]]:
    """The axes of a stack, and the shape of its pixels. The slices of a volume count as pages."""
    page, letters, shape = stack.first, stack.axes, stack.shape
    has_plane = {"Y", "X"} <= set(letters)
    if page.samplesperpixel == 1 and shape[-3:] == (*page.shape, 1):
        return StoredAxes(letters if has_plane else "YXS", _INTERLEAVED), shape
    if shape[-page.ndim :] != page.shape:
        shape, has_plane = (math.prod(shape) // page.size, *page.shape), False
    pages = shape[: -page.ndim]
    if not has_plane:
        letters = "Q" * len(pages) + page.axes
    if page.axes == "SZYX":
        letters = letters[:-4] + "ZSYX"
    sample_axis = _PLANAR if page.axes[0] == "S" else _INTERLEAVED if "S" in page.axes else None
    depth = (page.imagedepth,) if "Z" in page.axes else ()
    pixel_shape = (*pages, *depth, page.imagelength, page.imagewidth, page.samplesperpixel)
    return StoredAxes(letters, sample_axis), pixel_shape


@dataclass(frozen=True)
class Arrangement:
    """How decoded pixels, whose samples are the bands of a page, become a raster's data.

    Attributes
    ----------
    mapping
        From the pixels to the data.
    roles
        Those of the data, if the file names its axes.
    note
        What the user should know about the choice.
    """

    axes: StoredAxes
    mapping: Rearrangement
    roles: Layout | None
    note: str | None = None

    @classmethod
    def inferred(
        cls, axes: StoredAxes, pixel_shape: tuple[int, ...], channel_axis: int | None
    ) -> Self:
        """Follow `channel_axis`, or else the names of the axes. Unnamed pages are bands."""
        storing = axes.storing(pixel_shape)
        letters, shape = axes.letters, storing.shape
        stored = f"it is stored as {describe_shape(shape)}"
        if channel_axis is not None:
            if len(shape) != len(PICTURE):
                raise InputError(
                    f"`channel_axis` needs 3 axes, but the file has {len(shape)}; leave it out"
                )
            groups = list(storing.groups)
            groups.append(groups.pop(channel_axis))
            roles = PICTURE if _ROLES.get(letters[channel_axis]) == "band" else None
            return cls(axes, Rearrangement(pixel_shape, tuple(groups)), roles)
        if _NAMED & set(letters) or set(letters) <= set("YXS"):
            return cls._by_letters(axes, pixel_shape)
        if letters in ("QYX", "YXQ") and shape[2] < min(shape[:2]):
            # tifffile seems to have made a page of each row of a cube that has its bands last.
            note = f"{stored}; the last axis is taken as the bands (or pass `channel_axis=0`)"
            return cls(axes, storing, None, note)
        how = "all but the rows and columns are taken as bands"
        if letters[1:] == "YXS":
            how = f"its pages are frames of {shape[-1]} bands each"
        elif len(shape) == len(PICTURE):
            how = "its pages are taken as the bands (or pass `channel_axis=2`)"
        return replace(cls._by_letters(axes, pixel_shape), roles=None, note=f"{stored}; {how}")

    @classmethod
    def _by_letters(cls, axes: StoredAxes, pixel_shape: tuple[int, ...]) -> Self:
        """Any axis that is not space or time, such as the positions of a stage, joins the bands."""
        storing, letters, note = axes.storing(pixel_shape), axes.letters, None
        found = {
            axis: _ROLES.get(letter, "band")
            for (axis,), letter in zip(storing.groups, letters, strict=True)
        }
        roles = tuple(role for role in USUAL_ORDER if role in found.values())
        groups = tuple(tuple(axis for axis in found if found[axis] == role) for role in roles)
        if _NAMED & set(letters):
            note = f"it is stored as {describe_shape(storing.shape)} ({letters})"
            if others := [letter for letter in letters if letter not in _ROLES]:
                note += f", and what lies along {' and '.join(others)} is taken as bands"
        return cls(axes, Rearrangement(pixel_shape, groups), roles, note)

    @classmethod
    def for_raster(cls, raster: Raster, *, as_pages: bool) -> Self:
        """The arrangement in which to store a raster that does not follow a source TIFF.

        Bands become the samples of one page. In a stack, or `as_pages`, only RGB colours do.
        """
        data, roles = raster.data, roles_for_writing(raster)
        if data.ndim <= 3 and not (roles and set(PLANE) <= set(roles) <= set(USUAL_ORDER)):
            roles = PICTURE[: data.ndim]
        if roles is None:
            raise unknown_axes(raster)
        lengths = dict(zip("YXZCT", arranged(data, roles, USUAL_ORDER).shape, strict=True))
        bands = lengths["C"]
        is_colour = bands == 3 and data.dtype == np.uint8 and "wavelengths" not in raster.metadata
        is_stack = as_pages or lengths["T"] * lengths["Z"] > 1
        as_samples = not is_stack or raster.alpha is not None or (is_colour and lengths["Z"] == 1)
        lengths |= {"S": bands, "C": 1} if as_samples else {"S": 1}
        letters = "".join(each for each in "TZCYXS" if each in "YX" or lengths[each] > 1)
        axis_of = {_ROLES[letter]: axis for axis, letter in enumerate(letters)}
        groups = tuple(
            (axis_of[role],) if length > 1 else ()
            for role, length in zip(roles, data.shape, strict=True)
        )
        pixel_shape = (*(lengths[each] for each in letters.removesuffix("S")), lengths["S"])
        axes = StoredAxes(letters, _INTERLEAVED if "S" in letters else None)
        return cls(axes, Rearrangement(pixel_shape, groups), roles)

    @property
    def pixel_shape(self) -> tuple[int, ...]:
        return self.mapping.source

    @property
    def data_shape(self) -> tuple[int, ...]:
        return self.mapping.shape

    @property
    def stored_at(self) -> tuple[int, ...]:
        """The stored axes, in the order in which the data has them."""
        stored = self.axes.storing(self.pixel_shape).order
        return tuple(stored.index(axis) for group in self.mapping.groups for axis in group)

    @property
    def samples(self) -> tuple[int]:
        """The group that holds the sample axis alone."""
        return (len(self.pixel_shape) - 1,)

    @property
    def has_own_bands(self) -> bool:
        """Whether the bands, if there are any, are exactly the samples of a pixel."""
        if self.roles is None or "band" not in self.roles:
            return self.roles is not None
        return self.mapping.groups[self.roles.index("band")] == self.samples

    def fitted(self, shape: tuple[int, ...]) -> Self | None:
        """The arrangement for data of this shape, which may have a last axis of 1, if it fits."""
        if shape == (*self.data_shape, 1):
            return replace(self, mapping=replace(self.mapping, groups=(*self.mapping.groups, ())))
        return self if shape == self.data_shape else None

    def pixel_window(self, window: Window) -> tuple[Window, Window]:
        """The window of the pixels that holds one of the data, and all the data that it holds."""
        source = self.pixel_shape
        parts, held = list(whole(source[:-1])), list(whole(self.data_shape))
        for at, (group, part) in enumerate(zip(self.mapping.groups, window, strict=True)):
            if group[:1] not in ((), self.samples):  # only its slowest axis can be cut
                step = math.prod(source[axis] for axis in group[1:])
                parts[group[0]] = run = slice(part.start // step, -(-part.stop // step))
                held[at] = slice(run.start * step, run.stop * step)
        return tuple(parts), tuple(held)

    def to_data(self, window: Window, pixels: Array) -> Array:
        """Rearrange a window of the pixels. One sample or one page may stand for all."""
        mapping = self._over(window)
        if pixels.shape != mapping.source:
            pixels = np.broadcast_to(pixels, mapping.source)
        return mapping.apply(pixels)

    def to_pixels(self, window: Window, data: Array) -> Array:
        """The inverse of `to_data`."""
        return self._over(window).undo(data)

    def _over(self, window: Window) -> Rearrangement:
        return Rearrangement((*shape_of(window), self.pixel_shape[-1]), self.mapping.groups)
