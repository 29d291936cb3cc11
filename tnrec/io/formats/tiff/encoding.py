"""How the bands of a pixel are stored, so that they can be stored so again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ....support.arrays import Array
from ...arranging import undo_upright, upright
from .transparency import AlphaSample


@dataclass(frozen=True)
class Encoding:
    """How the bands of a pixel are stored.

    Attributes
    ----------
    colours
        How many of the bands the colour model takes. The others have `extras` as their tags.
    bits
        The depth, if it is less than the type's.
    flips
        The bits of each colour that are stored the other way round.
    """

    photometric: int
    dtype: np.dtype[Any]
    colours: int
    extras: tuple[int, ...] = ()
    alpha: AlphaSample | None = None
    bits: int | None = None
    flips: tuple[int, ...] = ()
    orientation: int = 1

    @classmethod
    def plain(cls, bands: Array, *, is_colour: bool) -> "Encoding":
        model, colours = (PHOTOMETRIC.RGB, 3) if is_colour else (PHOTOMETRIC.MINISBLACK, 1)
        extras = (int(EXTRASAMPLE.UNSPECIFIED),) * (bands.shape[-1] - colours)
        return cls(model, bands.dtype, colours, extras)

    @property
    def top(self) -> float:
        """The value of a sample at full strength."""
        if self.dtype.kind not in "iu":
            return 1
        return 2**self.bits - 1 if self.bits else np.iinfo(self.dtype).max

    @property
    def alpha_index(self) -> int | None:
        return self.alpha.index if self.alpha else None

    @property
    def extra_samples(self) -> tuple[int, ...]:
        if self.alpha is None:
            return self.extras
        at = self.alpha.index - self.colours
        return (*self.extras[:at], self.alpha.tag, *self.extras[at:])

    def encode(self, bands: Array, opacity: Array | None) -> Array:
        """The samples of pixels, as the file holds them."""
        if self.alpha and opacity is not None:
            bands = self.alpha.join(bands, opacity, self.colours)
        return self.turned_back(self.flipped(bands))

    def flipped(self, pixels: Array) -> Array:
        """Either way, since flipping twice changes nothing."""
        if not self.flips:
            return pixels
        flips = np.pad(self.flips, (0, pixels.shape[-1] - self.colours))
        return np.asarray(pixels ^ flips.astype(pixels.dtype))

    def flipped_value(self, value: float | None) -> float | None:
        return self.flips[0] - value if value is not None and any(self.flips[:1]) else value

    def turned(self, pixels: Array) -> Array:
        plane_first = np.moveaxis(pixels, (-3, -2), (0, 1))
        return np.moveaxis(upright(plane_first, self.orientation), (0, 1), (-3, -2))

    def turned_back(self, pixels: Array) -> Array:
        plane_first = np.moveaxis(pixels, (-3, -2), (0, 1))
        return np.moveaxis(undo_upright(plane_first, self.orientation), (0, 1), (-3, -2))
