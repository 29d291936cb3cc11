"""Plain pictures through imageio. It gets and gives bytes, and never a file.

It would take some names for web addresses. And Pillow, behind it, ignores a write that falls short.
"""

import threading
from typing import Any

import imageio.v3 as iio
from PIL import Image

from ...support.arrays import Array

_SIZE_CHECK = threading.Lock()


def decode(encoded: bytes, **options: Any) -> Array:
    """The pixels, with imageio's `options`. The caller has made sure that they fit in memory."""
    with _SIZE_CHECK:  # Pillow's own refuses a sound picture of 180 megapixels
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            file = iio.imopen(encoded, "r", plugin="pillow")
        finally:
            Image.MAX_IMAGE_PIXELS = limit
    with file:
        return file.read(**options)


def encode(pixels: Array, extension: str, **options: Any) -> bytes:
    """A file of 8-bit grey or colour, with Pillow's `options` for its format."""
    encoded: bytes = iio.imwrite(
        "<bytes>", pixels, plugin="pillow", extension=extension, is_batch=False, **options
    )
    return encoded
