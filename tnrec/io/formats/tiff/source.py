"""What a TIFF was like, so that a new one can be like it."""

from dataclasses import dataclass

from tifffile import COMPRESSION, RESUNIT, TiffPage

from ....support.arrays import Array
from ....support.windows import Window
from ...raster import Raster
from .axes import Arrangement, Axes
from .encoding import Encoding

_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD)
_TILE_STEP = 16


@dataclass(frozen=True)
class Form:
    """The options of storage that change no value."""

    compression: COMPRESSION = COMPRESSION.ADOBE_DEFLATE
    has_predictor: bool = False
    tile: tuple[int, int] | None = None
    is_big_endian: bool = False
    resolution_unit: int = RESUNIT.INCH

    @classmethod
    def of(cls, page: TiffPage) -> "Form":
        is_lossless, tile = page.compression in _LOSSLESS, (page.tilelength, page.tilewidth)
        return cls(
            COMPRESSION(page.compression) if is_lossless else cls.compression,
            page.predictor != 1
            and page.compression not in (COMPRESSION.NONE, COMPRESSION.PACKBITS),
            tile if page.is_tiled and not any(side % _TILE_STEP for side in tile) else None,
            page.parent.byteorder == ">",
            page.resolutionunit,
        )


@dataclass(frozen=True)
class Source:
    """`axes` and `samples` are the file's. `arrangement` is that of the decoded bands."""

    dialect: str
    axes: Axes
    samples: int
    arrangement: Arrangement
    encoding: Encoding
    form: Form
    has_band_masks: bool = False


@dataclass(frozen=True, eq=False)
class Opacity:
    """The pixels' alpha, where `Raster.alpha` cannot hold it. Its zeros are in `Raster.masked`."""

    values: Array

    def within(self, plane: Window) -> "Opacity":
        return Opacity(self.values[plane])


def source_of(raster: Raster) -> Source | None:
    source = raster.origin.layout.get("source")
    return source if isinstance(source, Source) else None
