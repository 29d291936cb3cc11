"""YCbCr, as section 21 of TIFF 6.0 defines it."""

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TiffPage

from ....support.arrays import Array
from ...conversion import cast

_LUMA = (0.299, 0.587, 0.114)
_CONVERTING = ("JPEG", "OJPEG", "ALT_JPEG", "JPEG_LOSSY", "APERIO_JP2000_YCBC")


def is_converted(page: TiffPage) -> bool:
    """Whether the page is in YCbCr that its codec turns into RGB."""
    is_interleaved = page.planarconfig == PLANARCONFIG.CONTIG
    return _is_used(page) and is_interleaved and COMPRESSION(page.compression).name in _CONVERTING


def is_left(page: TiffPage) -> bool:
    """Whether the page is in YCbCr that its codec leaves as it is."""
    return _is_used(page) and not is_converted(page)


def to_rgb(pixels: Array, page: TiffPage, top: float) -> Array:
    """Convert the first three samples, whose greatest value is `top`."""
    half = (top + 1) / 2
    red_luma, green_luma, blue_luma = _fractions(page, "YCbCrCoefficients", _LUMA)
    reference = _fractions(page, "ReferenceBlackWhite", (0, top, half, top, half, top))
    black, white = reference[::2], reference[1::2]
    coded = (pixels[..., :3] - black) * np.array([top, half - 1, half - 1]) / (white - black)
    luma, to_blue, to_red = np.moveaxis(coded, -1, 0)
    red, blue = luma + to_red * (2 - 2 * red_luma), luma + to_blue * (2 - 2 * blue_luma)
    green = (luma - red_luma * red - blue_luma * blue) / green_luma
    rgb = cast(np.clip(np.stack([red, green, blue], axis=-1), 0, top), pixels.dtype)
    return np.concatenate([rgb, pixels[..., 3:]], axis=-1)


def _is_used(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel >= 3


def _fractions(page: TiffPage, name: str, default: tuple[float, ...]) -> Array:
    terms = np.array(page.tags.valueof(name, ()), float)
    return terms[::2] / terms[1::2] if terms.size else np.array(default, float)
