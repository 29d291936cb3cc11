"""GIF, still or animated.

The blocks are parsed here, and Pillow codes one frame at a time. Given a whole file, it would merge
equal frames, and would take a file that is truncated between two frames for a shorter one.
"""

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

_COLOURS = 256
_GREYS = np.arange(_COLOURS, dtype=np.uint8).repeat(3).reshape(-1, 3)
_LARGEST = 2**16 - 1  # side, duration or count of repeats
_TICKS_PER_SECOND = 100
_HALF_OPAQUE = 128

_EXTENSION, _IMAGE, _TRAILER = b"!", b",", b";"
_GRAPHIC_CONTROL, _COMMENT, _APPLICATION = b"\xf9", b"\xfe", b"\xff"  # labels of extensions
_LOOPING = (b"NETSCAPE2.0\x01", b"ANIMEXTS1.0\x01")
_HAS_PALETTE, _INTERLACED = 128, 64
# Disposal methods: what happens to a frame's area before the next frame is drawn.
_KEEP, _RESTORE_BACKGROUND, _RESTORE_PREVIOUS = 1, 2, 3


@dataclass(frozen=True)
class _GifFrame:
    """One image on the logical screen. `indices` is a GIF file of just its palette indices."""

    rows: slice
    columns: slice
    palette: bytes
    indices: bytes
    transparent: int | None
    disposal: int
    ticks: int


@dataclass
class _GifScreen:
    """The contents of a file. `repeats` is `None` to play once, and 0 to loop for ever."""

    height: int
    width: int
    background: bytes
    frames: list[_GifFrame] = field(default_factory=list)
    repeats: int | None = None
    comment: bytes = b""


# Reading


def read(path: Path, options: ReadOptions) -> Raster:
    """Read the frames as a viewer shows them, each drawn over the previous ones."""
    screen = _parse(path.read_bytes())
    plane, count = (screen.height, screen.width), len(screen.frames)
    require_plausible(path.stat().st_size, (*plane, 4, count), np.uint8)
    require_room((*plane, 4, count), np.uint8)
    clips.require_room_for(next(_composited(screen)), count, options.bytes_per_entry)
    metadata = clips.timing([each.ticks / _TICKS_PER_SECOND for each in screen.frames])
    if count > 1:
        metadata["loop count"] = _loop_count(screen.repeats)
    if screen.comment:
        metadata["comment"] = screen.comment
    frames = np.fromiter(_composited(screen), np.dtype((np.uint8, (*plane, 4))), count)
    return clips.from_frames(frames, metadata)


class _GifStream(BytesIO):
    def take(self, count: int) -> bytes:
        if len(taken := self.read(count)) < count:
            raise InputError("the file is truncated: it has no end mark; copy or export it again")
        return taken

    def palette(self, flags: int) -> bytes:
        return self.take(6 << (flags & 7)) if flags & _HAS_PALETTE else b""

    def sub_blocks(self) -> list[bytes]:
        found = []
        while length := self.take(1)[0]:
            found.append(self.take(length))
        return found


def _parse(encoded: bytes) -> _GifScreen:
    """Parse the blocks up to the trailer, without decoding any pixels."""
    stream = _GifStream(encoded)
    width, height, flags, background = struct.unpack("<6xHHBBx", stream.take(13))
    palette = stream.palette(flags)
    screen = _GifScreen(height, width, palette[3 * background :][:3].ljust(3, b"\0"))
    control = b""
    while (introducer := stream.take(1)) != _TRAILER:
        if introducer == _IMAGE:
            screen.frames.append(frame := _parse_frame(stream, palette, control))
            screen.height = max(screen.height, frame.rows.stop)
            screen.width = max(screen.width, frame.columns.stop)
            control = b""
        elif introducer == _EXTENSION:
            label, body = stream.take(1), b"".join(stream.sub_blocks())
            if label == _GRAPHIC_CONTROL:
                control = body
            elif label == _COMMENT:
                screen.comment += body
            elif label == _APPLICATION and body.startswith(_LOOPING):
                screen.repeats = int.from_bytes(body[12:14], "little")
        elif introducer != b"\0":  # some programs pad between blocks
            raise ValueError(f"no block starts at byte {stream.tell() - 1:,}")
    if not screen.frames:
        raise ValueError("no image in it")
    return screen


def _parse_frame(stream: _GifStream, palette: bytes, control: bytes) -> _GifFrame:
    """Parse an image, given the global palette and the graphic control extension before it."""
    left, top, width, height, flags = struct.unpack("<4HB", stream.take(9))
    palette = stream.palette(flags) or palette
    pixels = stream.take(1) + b"".join(bytes([len(each)]) + each for each in stream.sub_blocks())
    size, interlace = struct.pack("<HH", width, height), bytes([flags & _INTERLACED])
    indices = b"GIF89a" + size + bytes(3) + _IMAGE + bytes(4) + size + interlace + pixels + b"\0;"
    control_flags, ticks, transparent = struct.unpack_from("<BHB", control or bytes(4))
    return _GifFrame(
        rows=slice(top, top + height),
        columns=slice(left, left + width),
        palette=palette,
        indices=indices,
        transparent=transparent if control_flags & 1 else None,
        disposal=control_flags >> 2 & 7,
        ticks=ticks,
    )


def _composited(screen: _GifScreen) -> Iterator[Array]:
    """The RGBA screen after each frame is drawn."""
    is_opaque = all(frame.transparent is None for frame in screen.frames)
    background = (*screen.background, 255) if is_opaque else (0, 0, 0, 0)
    canvas = np.full((screen.height, screen.width, 4), background, np.uint8)
    for frame in screen.frames:
        area, colours = canvas[frame.rows, frame.columns], _decode_rgba(frame)
        previous = area.copy()
        np.copyto(area, colours, where=colours[..., 3:] > 0)
        yield canvas.copy()
        if frame.disposal in (_RESTORE_BACKGROUND, _RESTORE_PREVIOUS):
            area[...] = previous if frame.disposal == _RESTORE_PREVIOUS else background


def _decode_rgba(frame: _GifFrame) -> Array:
    palette = np.full((_COLOURS, 4), (0, 0, 0, 255), np.uint8)
    given = np.frombuffer(frame.palette, np.uint8).reshape(-1, 3) if frame.palette else _GREYS
    palette[: len(given), :3] = given
    if frame.transparent is not None:
        palette[frame.transparent] = 0
    with GifImageFile(BytesIO(frame.indices)) as image:
        return palette.take(np.asarray(image), axis=0)


def _loop_count(repeats: int | None) -> int:
    """How often the clip is played. GIF stores the number of plays after the first."""
    if repeats is None:
        return 1
    return repeats + 1 if repeats else clips.FOREVER


# Writing


def check(clip: Raster, path: Path) -> list[str]:
    """Refuse what GIF cannot hold, and say what it loses."""
    require_sides(clip, "GIF", _LARGEST)
    losses = clips.timing_notes(clip, _TICKS_PER_SECOND, _LARGEST)
    if clip.data.shape[2] > 1:
        losses.append(
            f"GIF holds {_COLOURS} colours in a frame, so in one with more even the observed "
            "entries change; .webp and .mkv keep them exactly"
        )
    elif _has_transparency(clip):
        losses.append(f"a GIF frame with transparency holds {_COLOURS - 1} greys; .webp holds all")
    if clip.alpha is not None and not np.isin(clip.alpha, (0, 255)).all():
        losses.append("GIF has no partial transparency, so alpha is rounded; .webp keeps it")
    return losses


def write(clip: Raster, file: Path) -> None:
    """Write every frame in full, with a palette of its own."""
    has_alpha = _has_transparency(clip)
    options: dict[str, Any] = {"disposal": _RESTORE_BACKGROUND if has_alpha else _KEEP}
    with file.open("wb") as stream:
        for index, ticks in enumerate(clips.ticks(clip, _TICKS_PER_SECOND, _LARGEST)):
            image, transparent = _with_palette(clips.frame_of(clip, index, with_alpha=has_alpha))
            options["duration"] = 10 * ticks  # in ms
            if has_alpha:
                options["transparency"] = transparent
            if index == 0:
                stream.writelines(getheader(image.copy(), info=options | _file_options(clip))[0])
            stream.writelines(getdata(image, include_color_table=True, **options))
        stream.write(_TRAILER)


def _has_transparency(clip: Raster) -> bool:
    return clip.alpha is not None and bool(clip.alpha.min() < _HALF_OPAQUE)


def _with_palette(frame: Array) -> tuple[Image.Image, int]:
    """The frame as a palette image, and the index that stands for transparent pixels."""
    has_alpha = frame.shape[2] == 4
    if frame.shape[2] == 1:
        indices, palette = frame[..., 0], _GREYS
    else:
        opaque = frame[..., 3] >= _HALF_OPAQUE if has_alpha else np.ones(frame.shape[:2], bool)
        found, palette = _quantised(frame[opaque][:, :3], _COLOURS - has_alpha)
        indices = np.full(opaque.shape, len(palette) % _COLOURS, np.uint8)
        indices[opaque] = found
    image = Image.fromarray(indices)
    image.putpalette(palette.tobytes() + bytes(3 * has_alpha))
    return image, len(palette)


def _quantised(pixels: Array, most: int) -> tuple[Array, Array]:
    """Indices and a palette of at most `most` colours, which is exact if that many suffice."""
    codes = pixels.astype(np.int32) @ (2**16, 2**8, 1)
    _, firsts, indices = np.unique(codes, return_index=True, return_inverse=True)
    if len(firsts) <= most:
        return indices, pixels[firsts]
    image = Image.fromarray(np.ascontiguousarray(pixels[None])).quantize(most)
    return np.asarray(image)[0], np.array(image.getpalette(), np.uint8).reshape(-1, 3)[:most]


def _file_options(clip: Raster) -> dict[str, Any]:
    plays = clip.metadata.get("loop count", clips.FOREVER)
    is_once = plays == 1 or clip.data.shape[-1] == 1
    repeats = None if is_once else min(max(plays - 1, 0), _LARGEST)
    return {"loop": repeats, "comment": clip.metadata.get("comment")}


BACKEND = Backend.of_codec(read, write, check)
