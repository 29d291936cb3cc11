"""What neither an image nor a stack can be, if it is to go in windows."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tifffile import PHOTOMETRIC

from ...backend import NotInWindows
from ...maps.profile import Profile
from ...options import ReadOptions
from ...raster import Raster
from .axes import Axes
from .decoding import Decoded, holds_measurements
from .pages import Stack
from .parts import keeps_the_plane
from .reading import describe
from .source import Source

CURE = "allow more memory, or convert it"


def described(
    path: Path,
    stack: Stack,
    axes: Axes,
    shape: tuple[int, ...],
    corner: Decoded,
    options: ReadOptions,
) -> tuple[Raster, Source]:
    """The header for pixels of this `shape`, of which the `corner` has been decoded."""
    like = replace(
        corner, bands=np.broadcast_to(corner.bands, shape[:-1] + corner.bands.shape[-1:])
    )
    header, source = describe(path, stack, axes, shape[-1], like, options.channel_axis)
    if not keeps_the_plane(source.arrangement):
        raise unreadable("its bands are stored as rows or columns")
    return header, source


def require_no_colour_table(stack: Stack, profile: Profile | None) -> None:
    """Refuse a palette that may have to be expanded."""
    if stack.first.photometric == PHOTOMETRIC.PALETTE and not holds_measurements(stack, profile):
        raise unreadable("it has a palette", f"{CURE} with gdal_translate -expand rgb")


def unreadable(cause: str, cure: str = f"{CURE} to .npy or .zarr") -> NotInWindows:
    return NotInWindows(f"it cannot be read in blocks because {cause}; {cure}")


def unwritable(cause: str) -> NotInWindows:
    return NotInWindows(
        f"it cannot be written in blocks because {cause}; allow more memory, or write .npy or .zarr"
    )
