"""A palette holds a picture's colours, or it is a look-up table that only displays intensities."""

from collections.abc import Iterable

import numpy as np
from tifffile import TiffPage

from ....support.arrays import Array
from ...raster import equal_to

# In levels of 255: how far neighbours in a ramp lie apart, and how far a colour travels along it.
_RAMP_STEP = 20
_RAMP_LENGTH = 6 * 255


def colours_of(table: Array) -> Array:
    """A TIFF's 3 x entries of 16 bits, as entries x 3 of 8. Old writers store only 8 bits."""
    return np.asarray((table >> 8 if table.max() > 255 else table).T, np.uint8)


def table_of(page: TiffPage) -> Array | None:
    return None if page.colormap is None else np.asarray(page.colormap).reshape(3, -1)


def span(pieces: Iterable[Array], no_data: float | None) -> Array:
    """The least and the greatest index of each piece of pixels that has any but `no_data`."""
    ends = []
    for pixels in pieces:
        indices = pixels[..., 0]
        known = indices if no_data is None else indices[~equal_to(indices, no_data)]
        ends += [known.min(), known.max()] if known.size else []
    return np.array(ends)


def is_ramp(table: Array, indices: Array) -> bool:
    """Whether near indices have near colours, so that a value between two of them has a meaning."""
    if indices.size == 0:
        return False
    used = colours_of(table)[int(indices.min()) : int(indices.max()) + 1]
    steps = np.abs(np.diff(used.astype(int), axis=0)).max(axis=1, initial=0)
    changes = steps[steps > 0]
    is_gradual = changes.size > 2 and np.median(changes) <= _RAMP_STEP
    return bool(is_gradual and steps.sum() <= _RAMP_LENGTH)


def expanded(pixels: Array, tables: list[Array]) -> Array:
    """Replace the first sample by its three colours. There is one table, or one for each page."""
    indices = pixels[..., 0].reshape(len(tables), -1).astype(np.intp)
    colours = np.stack(
        [colours_of(table)[each] for table, each in zip(tables, indices, strict=True)]
    )
    others = pixels[..., 1:] >> 8 if pixels.dtype == np.uint16 else pixels[..., 1:]
    colours = colours.reshape(*pixels.shape[:-1], 3)
    return np.concatenate([colours, others.astype(np.uint8)], axis=-1)
