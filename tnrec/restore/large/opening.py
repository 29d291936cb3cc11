"""Open a large file and its masks, from their headers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...io.backend import InMemory, Reader
from ...io.reading import naming, open_file
from ...support.memory import free_memory
from ...support.windows import Window
from ..bands import Bands
from ..damage import settled_axes
from ..masks import MaskFile
from ..outside import FLAG, file_named
from ..settings import NEVER_OBSERVED, Reporter, RestoreSettings
from ..source import checked_axes, choices_of, with_frames_for
from .marks import Marks
from .scene import Scene

_SHARE_FOR_A_FILE = 1 / 8  # of the memory: for its caches, or all of it if it has no windows
_LEAST_ROOM = 64e6  # bytes
_SIDE_TO_JUDGE_AXES = 96


def room_for(request: RestoreSettings) -> float:
    """The bytes that an open file may hold."""
    return max(_SHARE_FOR_A_FILE * (request.memory or free_memory()), _LEAST_ROOM)


def open_reader(path: Path, request: RestoreSettings) -> Reader:
    reader = open_file(path, choices_of(request, room=room_for(request)))
    if not isinstance(reader, InMemory):
        return reader
    return InMemory(with_frames_for(request, reader.raster))


def open_scene(path: Path, reader: Reader, request: RestoreSettings, to: Reporter) -> Scene:
    """Say what the file holds, and refuse what cannot be done in blocks."""
    header, room = reader.header(), room_for(request)
    axes = checked_axes(path, header, request, to)
    with naming(path):
        if request.start_file:
            raise InputError("a --start file cannot be used in blocks; name a method to start from")
        middle = reader.read(_middle(reader.shape))
        axes = settled_axes(middle, ~middle.missing, axes, request, to)
        bands = Bands.of(header)
        scene = Scene(reader, axes, bands.is_good, request)
        every_band = Bands(header, np.ones_like(bands.is_good))

        def marks(file: Path, flag: str, is_inverted: bool, variable: str | None) -> Marks:
            mask = MaskFile(file, flag, is_inverted, every_band, axes, to, sees_data=False)
            return Marks.of(mask, variable, room)

        if request.mask:
            mask = marks(request.mask, "--mask", request.invert_mask, request.mask_variable)
            scene = replace(scene, mask=mask)
        if request.keep_missing and request.keep_missing != NEVER_OBSERVED:
            file, variable = file_named(request.keep_missing)
            scene = replace(scene, outside=marks(file, FLAG, True, variable))
    return scene


def _middle(shape: tuple[int, ...]) -> Window:
    starts = (max((side - _SIDE_TO_JUDGE_AXES) // 2, 0) for side in shape)
    pairs = zip(starts, shape, strict=True)
    return tuple(slice(start, min(start + _SIDE_TO_JUDGE_AXES, side)) for start, side in pairs)
