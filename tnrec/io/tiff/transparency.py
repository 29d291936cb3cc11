"""The extra sample that is alpha, if it is no band of data that was merely tagged so."""

import re
from dataclasses import dataclass

import numpy as np
from tifffile import EXTRASAMPLE

from ...support.arrays import Array
from ..alpha import Alpha
from ..convert import cast

SOFTWARE = "tnrec"

_UNSPECIFIED, _ASSOCIATED, _UNASSOCIATED = map(int, EXTRASAMPLE)
# Corel wrote 999, which libtiff, too, takes as unassociated.
_ALPHAS = {_ASSOCIATED: _ASSOCIATED, _UNASSOCIATED: _UNASSOCIATED, 999: _UNASSOCIATED}
_KNOWS_ALPHA = re.compile(f"{SOFTWARE}|Adobe Photoshop|GIMP")
_LEAST_OPAQUE = 0.25  # of the visible pixels; a band of data saturates in fewer


@dataclass(frozen=True)
class AlphaSample:
    """Where a pixel has its alpha, its value where opaque, and whether the colours include it."""

    index: int
    tag: int
    opaque: float
    is_premultiplied: bool = False

    def split(self, pixels: Array, colours: int) -> tuple[Array, Array]:
        """The bands, in their own brightness, and the opacity."""
        bands, opacity = np.delete(pixels, self.index, axis=-1), pixels[..., [self.index]]
        if self.is_premultiplied:
            bands[..., :colours] = cast(bands[..., :colours] / self._share(opacity), bands.dtype)
        return bands, opacity

    def join(self, bands: Array, opacity: Array, colours: int) -> Array:
        pixels = np.insert(bands, self.index, opacity[..., 0], axis=-1)
        if self.is_premultiplied:
            pixels[..., :colours] = cast(bands[..., :colours] * self._share(opacity), bands.dtype)
        return pixels

    def at_full_scale(self, opacity: Array) -> Array:
        """Integers that are opaque at the greatest value of their type."""
        return cast(opacity * (np.iinfo(opacity.dtype).max / self.opaque), opacity.dtype)

    def at_own_scale(self, alpha: Array) -> Array:
        return cast(alpha * (self.opaque / np.iinfo(alpha.dtype).max), alpha.dtype)

    def _share(self, opacity: Array) -> Array:
        return np.where(opacity > 0, opacity / np.float64(self.opaque), 1)


def find_alpha(
    pixels: Array, tags: list[int], software: str, top: float, choice: Alpha | None
) -> tuple[AlphaSample | None, tuple[int, ...], list[str]]:
    """The alpha sample, true tags for the other extra samples, and what there is to say.

    `tags` are those of the last samples. `top` is the greatest value of an integer sample.
    """
    colours, found, extras, notes = pixels.shape[-1] - len(tags), None, [], []
    for index, tag in enumerate((_ALPHAS.get(tag, _UNSPECIFIED) for tag in tags), start=colours):
        if tag == _UNSPECIFIED:
            extras.append(tag)
            continue
        values, name = pixels[..., index], f"sample {index + 1} is tagged as alpha"
        opaque = _opaque(values, top)
        is_certain = bool(_KNOWS_ALPHA.match(software)) or _is_cutout(values)
        is_likely = is_certain or _is_largely(opaque, values)
        if found is None and (choice == "transparency" or (choice is None and is_likely)):
            is_premultiplied = tag == _ASSOCIATED and _is_within(pixels, colours, index)
            found = AlphaSample(index, tag, opaque, is_premultiplied)
            if choice is None and not is_certain:
                notes.append(f"{name}, and is taken as transparency (or pass --alpha band)")
            continue
        extras.append(tag if is_likely else _UNSPECIFIED)
        if choice is None and not is_likely:
            notes.append(
                f"{name}, but is hardly anywhere opaque, so it is taken as a band of data "
                "(or pass --alpha transparency)"
            )
    return found, tuple(extras), notes


def _opaque(values: Array, top: float) -> float:
    """GDAL gives floats, and gave wide integers, an alpha from 0 to 255."""
    highest = np.fmax.reduce(values, axis=None)
    if values.dtype.kind == "f":
        return next((each for each in (1, 255) if highest <= each), 65535)
    return 255 if highest == 255 else top


def _is_cutout(values: Array) -> bool:
    visible = values[values != 0]
    return bool(visible.size and (visible == visible[0]).all())


def _is_largely(opaque: float, values: Array) -> bool:
    return bool(np.count_nonzero(values == opaque) > _LEAST_OPAQUE * np.count_nonzero(values))


def _is_within(pixels: Array, colours: int, index: int) -> bool:
    """Integers that exceed their alpha were never multiplied by it, whatever the tag says."""
    opacity = pixels[..., [index]]
    return pixels.dtype.kind == "f" or bool(
        ((pixels[..., :colours] <= opacity) | (opacity == 0)).all()
    )
