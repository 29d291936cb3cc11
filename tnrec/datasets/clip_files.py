"""Read the published clips, and make the one that stands in for them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .. import io
from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.wording import describe_shape

GREY_CLIP = ("row", "column", "time")
COLOUR_CLIP = ("row", "column", "band", "time")

_AIRPORT_FILES = ("airport_mask_r.mat", "airport_r.mat")

# The generated clip. A disc is its radius, then its row and column at the first and last frame.
_SHAPE = (48, 72, 16)
_DISCS = ((6, (12, 4), (20, 66)), (4, (42, 64), (32, 10)))
_DISC_COLOURS = ((40, 90, 170), (150, 110, 70))
_DIMMEST_LIGHT = 0.9
_NOISE = 2.0


def read_news(files: Sequence[Path]) -> Array:
    return _read_clip(files[0], "X", COLOUR_CLIP)


def read_airport(files: Sequence[Path]) -> Array:
    """Each frame is stored scaled to [0, 1]."""
    if tuple(file.name.lower() for file in files) != _AIRPORT_FILES:
        raise InputError(
            f"{files[0].parent} must hold both {' and '.join(_AIRPORT_FILES)}; "
            "`tnrec data fetch airport` gets them"
        )
    return _read_clip(files[1], "tensor_data_r", GREY_CLIP)


def airport_foreground(files: Sequence[Path]) -> Mask:
    """A dozen pixels of the masks are not quite black or white."""
    return _read_clip(files[0], "tensor_data_r", GREY_CLIP) > 0.5


def generate(files: Sequence[Path]) -> Array:
    """Two discs that cross a small copy of a photo, under noise and a light that fades."""
    rows, columns, frames = _SHAPE
    photo = io.read(files[0]).data
    step = len(photo) // rows
    blocks = photo[: rows * step, : columns * step].reshape(rows, step, columns, step, 3, 1)
    clip = blocks.mean(axis=(1, 3)) * np.linspace(1, _DIMMEST_LIGHT, frames)
    for disc, colour in zip(_discs(), _DISC_COLOURS, strict=True):
        clip = np.where(disc[:, :, None], np.reshape(colour, (3, 1)), clip)
    clip += np.random.RandomState(0).normal(0, _NOISE, clip.shape)  # a stream that never changes
    return np.asarray(np.rint(clip).clip(0, 255), np.uint8)


def generated_foreground(files: Sequence[Path]) -> Mask:
    return np.asarray(np.any(_discs(), axis=0))


def _discs() -> list[Mask]:
    row, column, _ = np.indices(_SHAPE, sparse=True)
    paths = [(radius, np.linspace(first, last, _SHAPE[2]).T) for radius, first, last in _DISCS]
    return [(row - y) ** 2 + (column - x) ** 2 < radius**2 + 0.5 for radius, (y, x) in paths]


def _read_clip(file: Path, variable: str, roles: tuple[str, ...]) -> Array:
    clip = io.read(file, variable=variable).data
    if clip.ndim != len(roles):
        raise InputError(
            f"{file} holds {describe_shape(clip.shape)} values, not {','.join(roles)}; replace it"
        )
    return clip
