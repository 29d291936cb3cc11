"""GIF. Pillow codes one frame at a time, since it would merge those that are equal."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile, getdata, getheader

from ...errors import InputError
from ...support.arrays import Array
from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster
from ..sizes import require_plausible, require_room
from . import clips
from .pictures import require_sides

_EXTENSION, _IMAGE, _END = b"!", b",", b";"
_CONTROL, _COMMENT, _APPLICATION = b"\xf9", b"\xfe", b"\xff"
_LOOPING = (b"NETSCAPE2.0\x01", b"ANIMEXTS1.0\x01")


@dataclass(frozen=True)
class Patch:
    """The part of the screen that a frame paints. `alone` is a GIF of its palette indices."""

    rows: slice
    columns: slice
    palette: bytes
    alone: bytes
    transparent: int | None
    disposal: int
    hundredths: int


@dataclass
class Screen:
    """All that a file holds. `repeats` is absent if it is played once, and 0 for ever."""

    height: int
    width: int
    background: bytes
    patches: list[Patch] = field(default_factory=list)
    repeats: int | None = None
    comment: bytes = b""


class _Stream(BytesIO):
    def take(self, count: int) -> bytes:
        if len(taken := self.read(count)) < count:
            raise InputError("the file is truncated: it has no end mark; copy or export it again")
        return taken

    def palette(self, flags: int) -> bytes:
        return self.take(6 << (flags & 7)) if flags & 128 else b""

    def blocks(self) -> list[bytes]:
        found = []
        while length := self.take(1)[0]:
            found.append(self.take(length))
        return found


def parse(encoded: bytes) -> Screen:
    """Follow the blocks up to the end mark."""
    stream = _Stream(encoded)
    width, height, flags, background = struct.unpack("<6xHHBBx", stream.take(13))
    palette = stream.palette(flags)
    screen = Screen(height, width, palette[3 * background :][:3].ljust(3, b"\0"))
    control = b""
    while (mark := stream.take(1)) != _END:
        if mark == _IMAGE:
            screen.patches.append(patch := _patch(stream, palette, control))
            screen.height = max(screen.height, patch.rows.stop)
            screen.width = max(screen.width, patch.columns.stop)
            control = b""
        elif mark == _EXTENSION:
            label, body = stream.take(1), b"".join(stream.blocks())
            if label == _CONTROL:
                control = body
            elif label == _COMMENT:
                screen.comment += body
            elif label == _APPLICATION and body.startswith(_LOOPING):
                screen.repeats = int.from_bytes(body[12:14], "little")
        elif mark != b"\0":  # some programs pad
            raise ValueError(f"no block starts at byte {stream.tell() - 1:,}")
    if not screen.patches:
        raise ValueError("no image in it")
    return screen


def _patch(stream: _Stream, palette: bytes, control: bytes) -> Patch:
    left, top, width, height, flags = struct.unpack("<4HB", stream.take(9))
    palette = stream.palette(flags) or palette
    pixels = stream.take(1) + b"".join(bytes([len(each)]) + each for each in stream.blocks())
    size, interlace = struct.pack("<HH", width, height), bytes([flags & 64])
    alone = b"GIF89a" + size + bytes(3) + _IMAGE + bytes(4) + size + interlace + pixels + b"\0;"
    manner, hundredths, index = struct.unpack_from("<BHB", control or bytes(4))
    return Patch(
        rows=slice(top, top + height),
        columns=slice(left, left + width),
        palette=palette,
        alone=alone,
        transparent=index if manner & 1 else None,
        disposal=manner >> 2 & 7,
        hundredths=hundredths,
    )


_COLOURS = 256
_GREYS = np.arange(_COLOURS, dtype=np.uint8).repeat(3).reshape(-1, 3)
_LARGEST = 2**16 - 1  # of a side, a duration or a count of repeats
_TICKS_A_SECOND = 100
_LEAVE, _CLEAR, _RESTORE = 1, 2, 3  # what becomes of a frame before the next is painted
_HALF_OPAQUE = 128


def read(path: Path, options: ReadOptions) -> Raster:
    """Read the frames as they are shown, each painted over what the one before it left."""
    screen = parse(path.read_bytes())
    plane, count = (screen.height, screen.width), len(screen.patches)
    require_plausible(path.stat().st_size, (*plane, 4, count), np.uint8)
    require_room((*plane, 4, count), np.uint8)
    clips.require_room_for(next(_played(screen)), count, options.bytes_per_entry)
    metadata = clips.timing([each.hundredths / _TICKS_A_SECOND for each in screen.patches])
    if count > 1:
        metadata["loop count"] = _plays(screen.repeats)
    if screen.comment:
        metadata["comment"] = screen.comment
    frames = np.fromiter(_played(screen), np.dtype((np.uint8, (*plane, 4))), count)
    return clips.from_frames(frames, metadata)


def check(clip: Raster, path: Path) -> list[str]:
    """Refuse what GIF cannot hold, and say what it loses."""
    require_sides(clip, "GIF", _LARGEST)
    losses = clips.timing_notes(clip, _TICKS_A_SECOND, _LARGEST)
    if clip.data.shape[2] > 1:
        losses.append(
            f"GIF holds {_COLOURS} colours in a frame, so in one with more even the observed "
            "entries change; .webp and .mkv keep them exactly"
        )
    elif clip.alpha is not None and clip.alpha.min() < _HALF_OPAQUE:
        losses.append(f"a GIF frame with transparency holds {_COLOURS - 1} greys; .webp holds all")
    if clip.alpha is not None and not np.isin(clip.alpha, (0, 255)).all():
        losses.append("GIF has no partial transparency, so alpha is rounded; .webp keeps it")
    return losses


def write(clip: Raster, file: Path) -> None:
    """Write every frame whole, with a palette of its own."""
    has_holes = clip.alpha is not None and clip.alpha.min() < _HALF_OPAQUE
    hundredths = clips.ticks(clip, _TICKS_A_SECOND, _LARGEST)
    options: dict[str, Any] = {"disposal": _CLEAR if has_holes else _LEAVE}
    with file.open("wb") as stream:
        for index, duration in enumerate(hundredths):
            image, hole = _indexed(clips.frame_of(clip, index, with_alpha=has_holes))
            options |= {"duration": 10 * duration} | ({"transparency": hole} if has_holes else {})
            if index == 0:
                stream.writelines(getheader(image.copy(), info=options | _file_options(clip))[0])
            stream.writelines(getdata(image, include_color_table=True, **options))
        stream.write(b";")


def _played(screen: Screen) -> Iterator[Array]:
    is_opaque = all(patch.transparent is None for patch in screen.patches)
    blank = (*screen.background, 255) if is_opaque else (0, 0, 0, 0)
    canvas = np.full((screen.height, screen.width, 4), blank, np.uint8)
    for patch in screen.patches:
        area, colours = canvas[patch.rows, patch.columns], _colours(patch)
        before = area.copy()
        np.copyto(area, colours, where=colours[..., 3:] > 0)
        yield canvas.copy()
        if patch.disposal in (_CLEAR, _RESTORE):
            area[...] = before if patch.disposal == _RESTORE else blank


def _colours(patch: Patch) -> Array:
    palette = np.full((_COLOURS, 4), (0, 0, 0, 255), np.uint8)
    given = np.frombuffer(patch.palette, np.uint8).reshape(-1, 3) if patch.palette else _GREYS
    palette[: len(given), :3] = given
    if patch.transparent is not None:
        palette[patch.transparent] = 0
    with GifImageFile(BytesIO(patch.alone)) as image:
        return palette.take(np.asarray(image), axis=0)


def _indexed(frame: Array) -> tuple[Image.Image, int]:
    """The frame with a palette, exact if it has few colours, and the index for transparency."""
    has_holes = frame.shape[2] == 4
    if frame.shape[2] == 1:
        indices, palette = frame[..., 0], _GREYS
    else:
        shown = frame[..., 3] >= _HALF_OPAQUE if has_holes else np.ones(frame.shape[:2], bool)
        found, palette = _quantised(frame[shown][:, :3], _COLOURS - has_holes)
        indices = np.full(shown.shape, len(palette) % _COLOURS, np.uint8)
        indices[shown] = found
    image = Image.fromarray(indices)
    image.putpalette(palette.tobytes() + bytes(3 * has_holes))
    return image, len(palette)


def _quantised(pixels: Array, most: int) -> tuple[Array, Array]:
    codes = pixels.astype(np.int32) @ (2**16, 2**8, 1)
    _, firsts, indices = np.unique(codes, return_index=True, return_inverse=True)
    if len(firsts) <= most:
        return indices, pixels[firsts]
    image = Image.fromarray(np.ascontiguousarray(pixels[None])).quantize(most)
    return np.asarray(image)[0], np.array(image.getpalette(), np.uint8).reshape(-1, 3)[:most]


def _plays(repeats: int | None) -> int:
    """GIF counts the times after the first."""
    if repeats is None:
        return 1
    return repeats + 1 if repeats else clips.FOREVER


def _file_options(clip: Raster) -> dict[str, Any]:
    plays = clip.metadata.get("loop count", clips.FOREVER)
    is_once = plays == 1 or clip.data.shape[-1] == 1
    repeats = None if is_once else min(max(plays - 1, 0), _LARGEST)
    return {"loop": repeats, "comment": clip.metadata.get("comment")}


BACKEND = Backend.of_codec(read, write, check)
