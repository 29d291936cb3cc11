"""WebP, always written losslessly. Frames are encoded singly, since libwebp merges equal ones."""

import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image
from PIL.WebPImagePlugin import WebPImageFile

from ...support.arrays import Array
from ..backend import Backend
from ..options import ReadOptions
from ..raster import Raster, without_single_band
from ..sizes import require_length, require_plausible, require_room
from . import clips
from .pictures import EXIF_MARK, PROFILE_SPACE, require_sides, tags_of, turned_upright

_LARGEST_SIDE = 16383
_TICKS_PER_SECOND = 1000
_LONGEST_MS = 2**24 - 1
_MOST_PLAYS = 2**16 - 1
_RIFF_HEADER_BYTES = 12
_LOSSLESS_CHUNK = b"VP8L"
_ANIMATED, _HAS_EXIF, _HAS_ALPHA, _HAS_PROFILE = 2, 8, 16, 32
_NO_BLENDING = b"\x02"  # a frame replaces the previous pixels


def read(path: Path, options: ReadOptions) -> Raster:
    """Read a picture or an animation, upright."""
    encoded = path.read_bytes()
    require_length(len(encoded), 8 + int.from_bytes(encoded[4:8], "little"))
    with WebPImageFile(BytesIO(encoded)) as image:
        plane, count, channels = (image.height, image.width), image.n_frames, len(image.mode)
        require_plausible(len(encoded), (*plane, channels, count), np.uint8)
        require_room((*plane, channels, count), np.uint8)
        clips.require_room_for(np.asarray(image), count, options.bytes_per_entry)
        frames, seconds = np.empty((count, *plane, channels), np.uint8), []
        for index, frame in enumerate(frames):
            image.seek(index)
            frame[...] = np.asarray(image)
            seconds.append(image.info["duration"] / _TICKS_PER_SECOND)
        metadata, orientation = tags_of(image)
        if count > 1:
            metadata |= clips.timing(seconds) | {"loop count": image.info["loop"]}
    raster = clips.from_frames(frames, metadata, is_yuv=_LOSSLESS_CHUNK not in encoded)
    return turned_upright(raster, orientation)


def check(clip: Raster, path: Path) -> list[str]:
    """Refuse what WebP cannot hold, and say what it loses."""
    require_sides(clip, "WebP", _LARGEST_SIDE)
    losses = clips.timing_notes(clip, _TICKS_PER_SECOND, _LONGEST_MS)
    if "colour profile" in clip.metadata and not _profile(clip):
        losses.append("not kept in WebP: colour profile, since it is one for grey")
    return losses


def write(clip: Raster, file: Path) -> None:
    """Write the extended format, which can hold frames and metadata."""
    height, width, _, count = clip.data.shape
    size = _three_bytes(width - 1) + _three_bytes(height - 1)
    profile = _profile(clip)
    exif = clip.metadata.get("EXIF tags", b"").removeprefix(EXIF_MARK)
    flags = _ANIMATED * (count > 1) + _HAS_ALPHA * (clip.alpha is not None)
    flags += _HAS_PROFILE * bool(profile) + _HAS_EXIF * bool(exif)
    chunks = [
        _chunk(b"VP8X", struct.pack("<I", flags) + size),
        _chunk(b"ICCP", profile),
        *(_animation(clip, size) if count > 1 else [_pixels(clip, 0)]),
        _chunk(b"EXIF", exif),
    ]
    file.write_bytes(_chunk(b"RIFF", b"".join([b"WEBP", *chunks])))


def _animation(clip: Raster, size: bytes) -> Iterator[bytes]:
    plays = min(clip.metadata.get("loop count", clips.FOREVER), _MOST_PLAYS)
    yield _chunk(b"ANIM", struct.pack("<4xH", plays))
    for index, duration in enumerate(clips.ticks(clip, _TICKS_PER_SECOND, _LONGEST_MS)):
        header = bytes(6) + size + _three_bytes(duration) + _NO_BLENDING
        yield _chunk(b"ANMF", header + _pixels(clip, index))


def _pixels(clip: Raster, index: int) -> bytes:
    """A frame's VP8L chunk: the only chunk of a lossless file without metadata."""
    frame: Array = without_single_band(clips.frame_of(clip, index, with_alpha=True))
    still = BytesIO()
    Image.fromarray(frame).save(still, "WEBP", lossless=True, exact=True, quality=25, method=2)
    return still.getvalue()[_RIFF_HEADER_BYTES:]


def _profile(clip: Raster) -> bytes:
    """The colour profile, unless it is for grey: WebP is always RGB."""
    profile: bytes = clip.metadata.get("colour profile", b"")
    return b"" if profile[PROFILE_SPACE] == b"GRAY" else profile


def _chunk(name: bytes, body: bytes) -> bytes:
    """A RIFF chunk, or nothing if the body is empty."""
    return body and name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def _three_bytes(number: int) -> bytes:
    return number.to_bytes(3, "little")


BACKEND = Backend.of_codec(read, write, check)
