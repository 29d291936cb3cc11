"""The extra sample that is alpha, if it is no band of data that was merely tagged so."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from tifffile import EXTRASAMPLE

from ....support.arrays import Array
from ...conversion import cast
from ...options import Alpha

SOFTWARE = "tnrec"

# Goes through all the pixels, a piece at a time.
Pieces: TypeAlias = Callable[[], Iterable[Array]]

_UNSPECIFIED, _ASSOCIATED, _UNASSOCIATED = map(int, EXTRASAMPLE)
# Corel wrote 999, which libtiff, too, takes as unassociated.
_ALPHAS = {_ASSOCIATED: _ASSOCIATED, _UNASSOCIATED: _UNASSOCIATED, 999: _UNASSOCIATED}
_KNOWS_ALPHA = re.compile(f"{SOFTWARE}|Adobe Photoshop|GIMP")
_SCALES = (1, 255, 65535)  # GDAL gives floats, and gave wide integers, an alpha from 0 to 255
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
        return _scaled(opacity, np.iinfo(opacity.dtype).max / self.opaque)

    def at_own_scale(self, alpha: Array) -> Array:
        return _scaled(alpha, self.opaque / np.iinfo(alpha.dtype).max)

    def _share(self, opacity: Array) -> Array:
        return np.where(opacity > 0, opacity / np.float64(self.opaque), 1)


def find_alpha(
    pieces: Pieces, colours: int, tags: list[int], software: str, top: float, choice: Alpha | None
) -> tuple[AlphaSample | None, tuple[int, ...], list[str]]:
    """The alpha sample, true tags for the other extra samples, and what there is to say.

    `tags` are those of the samples after the `colours`. An integer sample ends at `top`.
    """
    found, extras, notes = None, [], []
    for index, tag in enumerate((_ALPHAS.get(tag, _UNSPECIFIED) for tag in tags), start=colours):
        if tag == _UNSPECIFIED:
            extras.append(tag)
            continue
        name = f"sample {index + 1} is tagged as alpha"
        tally = _Tally.of(pieces(), colours, index, top, is_associated=tag == _ASSOCIATED)
        is_certain = bool(_KNOWS_ALPHA.match(software)) or tally.is_cutout
        is_likely = is_certain or tally.is_largely_opaque
        if found is None and (choice == "transparency" or (choice is None and is_likely)):
            found = AlphaSample(index, tag, tally.opaque, tally.is_premultiplied)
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


@dataclass(frozen=True)
class _Tally:
    """What the values of a sample say of it. A cutout has one value besides zero."""

    opaque: float
    is_cutout: bool
    is_largely_opaque: bool
    is_premultiplied: bool

    @classmethod
    def of(
        cls, pieces: Iterable[Array], colours: int, index: int, top: float, *, is_associated: bool
    ) -> "_Tally":
        peaks, ends, counts, shown = [], [], Counter[float](), 0
        for pixels in pieces:
            values = np.ascontiguousarray(pixels[..., index])
            visible = values[values != 0]
            peaks.append(np.fmax.reduce(values, axis=None))
            ends += [visible.min(), visible.max()] if visible.size else []
            reached = (each for each in {*_SCALES, top} if each <= float(peaks[-1]))
            counts.update({each: int(np.count_nonzero(visible == each)) for each in reached})
            shown += visible.size
            is_associated = is_associated and _is_within(pixels, colours, index)
        opaque = _opaque(np.array(peaks), top)
        is_cutout = bool(ends) and all(end == ends[0] for end in ends)
        return cls(opaque, is_cutout, counts[opaque] > _LEAST_OPAQUE * shown, is_associated)


def _scaled(values: Array, gain: float) -> Array:
    return values if gain == 1 else cast(values * gain, values.dtype)


def _opaque(values: Array, top: float) -> float:
    highest = np.fmax.reduce(values, axis=None)
    if values.dtype.kind == "f":
        return next((each for each in _SCALES if highest <= each), _SCALES[-1])
    return 255 if highest == 255 else top


def _is_within(pixels: Array, colours: int, index: int) -> bool:
    """Integers that exceed their alpha were never multiplied by it, whatever the tag says."""
    opacity = pixels[..., [index]]
    return pixels.dtype.kind == "f" or bool(
        ((pixels[..., :colours] <= opacity) | (opacity == 0)).all()
    )
