"""How a TIFF stored a raster. It is remembered, so that a new file can store it in the same way."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TiffPage

from ....support.arrays import Array
from ....support.windows import Window
from ...arranging import TURNS, swaps_axes, undo_upright, upright
from ...conversion import cast
from .arrangement import Arrangement, StoredAxes

SOFTWARE = "tnrec"

_WRITTEN_CODECS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)
_TILE_MULTIPLE = 16  # as TIFF 6.0 requires


@dataclass(frozen=True)
class AlphaSample:
    """The sample of a pixel that is its alpha.

    Attributes
    ----------
    tag
        Its value in the ExtraSamples tag.
    opaque
        The value of a fully opaque pixel.
    is_scaled
        Whether `Raster.alpha` is scaled to that value. A sample that is new is stored unchanged.
    """

    index: int
    tag: int
    opaque: float
    is_premultiplied: bool = False
    is_scaled: bool = True

    def split(self, pixels: Array, colours: int) -> tuple[Array, Array]:
        """The bands, with any premultiplication undone, and the opacity."""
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
        """Scale integers so that opaque is the greatest value of their type."""
        return _scaled(opacity, np.iinfo(opacity.dtype).max / self.opaque)

    def at_own_scale(self, alpha: Array) -> Array:
        return _scaled(alpha, self.opaque / np.iinfo(alpha.dtype).max) if self.is_scaled else alpha

    def _share(self, opacity: Array) -> Array:
        return np.where(opacity > 0, opacity / np.float64(self.opaque), 1)


@dataclass(frozen=True, eq=False)
class Opacity:
    """The alpha sample as pixels, if `Raster.alpha` cannot hold it. Its zeros are also masked."""

    values: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def within(self, window: Window) -> "Opacity":
        return Opacity(self.values[window])


@dataclass(frozen=True)
class SampleEncoding:
    """How the bands of a pixel are stored as samples.

    Attributes
    ----------
    colours
        The number of bands that the colour model takes.
    extras
        The ExtraSamples values of the other bands, without alpha.
    bits
        The bit depth, if it is less than the type's.
    flips
        For each colour, the bits that are stored inverted.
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
    def plain(cls, dtype: np.dtype[Any], bands: int, *, is_colour: bool) -> Self:
        model, colours = (PHOTOMETRIC.RGB, 3) if is_colour else (PHOTOMETRIC.MINISBLACK, 1)
        return cls(model, dtype, colours, (int(EXTRASAMPLE.UNSPECIFIED),) * (bands - colours))

    @property
    def bands(self) -> int:
        return self.colours + len(self.extras)

    @property
    def top(self) -> float:
        """The value of a sample at full intensity."""
        if self.dtype.kind not in "iu":
            return 1
        return 2**self.bits - 1 if self.bits else np.iinfo(self.dtype).max

    @property
    def alpha_index(self) -> int | None:
        return self.alpha.index if self.alpha else None

    @property
    def extra_samples(self) -> tuple[int, ...]:
        """The ExtraSamples tag."""
        if self.alpha is None:
            return self.extras
        at = self.alpha.index - self.colours
        return (*self.extras[:at], self.alpha.tag, *self.extras[at:])

    def encode(self, bands: Array, opacity: Array | None) -> Array:
        """The pixels as the file holds them."""
        if self.alpha and opacity is not None:
            bands = self.alpha.join(bands, opacity, self.colours)
        return self.unoriented(self.flipped(bands))

    def flipped(self, pixels: Array) -> Array:
        """Invert the bits in `flips`. This is its own inverse."""
        if not self.flips:
            return pixels
        flips = np.pad(self.flips, (0, pixels.shape[-1] - self.colours))
        return np.asarray(pixels ^ flips.astype(pixels.dtype))

    def flipped_value(self, value: float | None) -> float | None:
        return self.flips[0] - value if value is not None and any(self.flips[:1]) else value

    def oriented(self, pixels: Array) -> Array:
        """Rotate and mirror stored pixels to be upright."""
        if self.orientation == 1:
            return pixels
        plane_first = np.moveaxis(pixels, (-3, -2), (0, 1))
        return np.moveaxis(upright(plane_first, self.orientation), (0, 1), (-3, -2))

    def unoriented(self, pixels: Array) -> Array:
        plane_first = np.moveaxis(pixels, (-3, -2), (0, 1))
        return np.moveaxis(undo_upright(plane_first, self.orientation), (0, 1), (-3, -2))

    def oriented_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """From the shape of stored pixels to that of upright ones, or back."""
        *pages, rows, columns, samples = shape
        return (*pages, columns, rows, samples) if swaps_axes(self.orientation) else shape

    def stored_window(self, window: Window, upright_shape: tuple[int, ...]) -> Window:
        """Where a window of the upright pixels is stored."""
        *pages, rows, columns = window
        height, width = upright_shape[-3:-1]
        is_mirrored, quarters = TURNS[self.orientation]
        for _ in range(quarters):
            rows, columns, height, width = columns, _mirrored(rows, height), width, height
        return (*pages, rows, _mirrored(columns, width) if is_mirrored else columns)


@dataclass(frozen=True)
class StorageOptions:
    """The choices of a writer that change no value."""

    compression: COMPRESSION = COMPRESSION.ADOBE_DEFLATE
    has_predictor: bool = False
    tile: tuple[int, int] | None = None
    byte_order: Literal["<", ">"] = "<"
    resolution_unit: int = RESUNIT.INCH

    @classmethod
    def of(cls, page: TiffPage) -> Self:
        """Those of a page. A codec that is lossy or rarely supported becomes deflate."""
        codec, tile = page.compression, (page.tilelength, page.tilewidth)
        return cls(
            COMPRESSION(codec) if codec in _WRITTEN_CODECS else cls.compression,
            page.predictor != 1 and codec not in (COMPRESSION.NONE, COMPRESSION.PACKBITS),
            tile if page.is_tiled and not any(side % _TILE_MULTIPLE for side in tile) else None,
            page.parent.byteorder,
            page.resolutionunit,
        )


@dataclass(frozen=True)
class TiffOrigin:
    """The backend's private record in `Origin`.

    Attributes
    ----------
    axes, samples
        Those of the file. `arrangement` has those of the decoded bands, which differ if alpha was
        split off or a palette expanded.
    mask_bands
        The number of masks that a page has besides alpha: none, one, or one for each band.
    """

    dialect: str
    axes: StoredAxes
    samples: int
    arrangement: Arrangement
    encoding: SampleEncoding
    storage: StorageOptions
    mask_bands: int


def palette_colours(table: Array) -> Array:
    """From a ColorMap, 3 x entries of 16 bits, to entries x 3 of 8. Old writers store only 8."""
    return np.asarray((table >> 8 if table.max() > 255 else table).T, np.uint8)


def _scaled(values: Array, gain: float) -> Array:
    return values if gain == 1 else cast(values * gain, values.dtype)


def _mirrored(part: slice, length: int) -> slice:
    return slice(length - part.stop, length - part.start)
