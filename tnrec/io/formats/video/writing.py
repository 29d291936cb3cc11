"""Encode a clip: MP4 as H.264, which plays everywhere, and the other containers without loss."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from io import BytesIO
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import av
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from ....errors import InputError
from ...raster import Raster, without_single_band
from .. import clips
from .decoding import CONTAINERS, EXACTLY, PIXEL_FORMATS

# What each lossless codec calls the layouts of `PIXEL_FORMATS`, where it differs.
_LOSSLESS_FORMATS = {
    "ffv1": {"rgb24": "bgr0", "rgba": "bgra", "rgb48le": "gbrp16le", "rgba64le": "gbrap16le"},
    "png": {"gray16le": "gray16be", "rgb48le": "rgb48be", "rgba64le": "rgba64be"},
}
_CODECS = {"mp4": "libx264", "mov": "png", "avi": "ffv1", "matroska": "ffv1"}
_H264_QUALITY = "12"  # x264's rate factor: 0 is exact, and from 18 down the eye sees no loss
# Looking ahead would hold 40 frames, and with threads the bytes would depend on the machine.
_H264_SETTINGS = "mbtree=0:rc-lookahead=0:threads=1"
_BT_601 = 6  # as a tag. Programs that ignore the tag assume this matrix.
_TICKS_A_SECOND = 1000  # for frames of uneven length
_LONGEST_TICKS = 2**31 - 1
_LARGEST_DENOMINATOR = 1001
_SMALLEST_SLICED = 16  # FFV1 cannot cut smaller frames into slices


def check(clip: Raster, path: Path) -> list[str]:
    """Try the encoder on the first frame, and say what the file will lose."""
    container = CONTAINERS[path.suffix.lower()]
    try:
        with _encoder(clip, BytesIO(), container) as add:
            add(clip, 0)
    except (av.FFmpegError, av.codec.codec.UnknownCodecError) as error:
        height, width = clip.data.shape[:2]
        raise InputError(
            f"FFmpeg cannot code frames of {height} x {width} at this rate with "
            f"{_CODECS[container]} ({error}); write another format, such as .tif or .npy"
        ) from error
    losses = clips.timing_notes(clip)
    if container == "mp4":
        losses.append(
            "MP4 is written with H.264, which is lossy, so even the observed entries change; "
            ".mkv, .avi and .mov keep them exactly"
        )
        if _is_odd(clip):
            losses.append("an odd width or height needs H.264's 4:4:4, which some players lack")
    return losses


def write(clip: Raster, file: Path) -> None:
    """Write every frame, at the size that it has."""
    with encoding(clip, file) as add:
        for index in range(clip.data.shape[-1]):
            add(clip, index)


@contextmanager
def encoding(clip: Raster, file: Path) -> Iterator[Callable[[Raster, int], None]]:
    """Give `add(part, index)`, which appends a frame of a part of the clip. All go in order."""
    name = CONTAINERS[file.suffix.lower()]
    with file.open("wb") as stream, _encoder(clip, stream, name) as add:
        yield add


@contextmanager
def _encoder(clip: Raster, file: IO[bytes], name: str) -> Iterator[Callable[[Raster, int], None]]:
    with_alpha = clip.alpha is not None and name != "mp4"
    given = PIXEL_FORMATS[4 if with_alpha else clip.data.shape[2], clip.data.itemsize]
    rate, tick, lengths = _clock(clip, can_vary=name != "avi")
    length_from: dict[Any, int] = dict(zip(accumulate(lengths, initial=0), lengths, strict=False))
    starts, reformatter = iter(length_from), VideoReformatter()
    with _container(file, name) as container:
        container.metadata.update(clip.metadata.get("video tags", {}))
        stream = _add_track(container, clip, _CODECS[name], given, rate)
        coder = stream.codec_context
        stream.time_base = coder.time_base = tick

        def put(frame: av.VideoFrame | None) -> None:
            for packet in stream.encode(frame):
                packet.duration = length_from[packet.pts]
                container.mux(packet)

        def add(part: Raster, index: int) -> None:
            pixels = without_single_band(clips.frame_of(part, index, with_alpha=with_alpha))
            frame = reformatter.reformat(
                av.VideoFrame.from_ndarray(pixels, given),
                format=coder.pix_fmt,
                interpolation=EXACTLY,
                src_color_range=ColorRange.JPEG,
                dst_color_range=coder.color_range,
                dst_colorspace=Colorspace.ITU601 if name == "mp4" else None,
            )
            frame.pts, frame.time_base = next(starts), tick
            put(frame)

        yield add
        put(None)


@contextmanager
def _container(file: IO[bytes], name: str) -> Iterator[OutputContainer]:
    options = {"fflags": "+bitexact"}  # no random identifiers
    if name in ("mp4", "mov"):
        options["movflags"] = "use_metadata_tags"
    container = av.open(file, "w", name, container_options=options)
    try:
        yield container
    except BaseException:
        with suppress(av.FFmpegError):  # it would hide the cause, such as a full disk
            container.close()
        raise
    container.close()


def _add_track(
    container: OutputContainer, clip: Raster, codec: str, given: str, rate: Fraction
) -> av.VideoStream:
    stream = container.add_stream(codec, rate)
    assert isinstance(stream, av.VideoStream)
    coder = stream.codec_context
    coder.height, coder.width = clip.data.shape[:2]
    coder.color_range = ColorRange.JPEG
    if codec in _LOSSLESS_FORMATS:
        coder.pix_fmt = _LOSSLESS_FORMATS[codec].get(given, given)
        if codec == "ffv1" and min(clip.data.shape[:2]) >= _SMALLEST_SLICED:
            coder.options = {"level": "3"}  # it has checksums
    else:
        coder.pix_fmt = "yuv444p" if _is_odd(clip) else "yuv420p"
        coder.options = {"crf": _H264_QUALITY, "x264-params": _H264_SETTINGS}
        coder.colorspace = _BT_601
        coder.max_b_frames = 0  # with them, MP4 loses the durations of uneven frames
        if not clip.origin.layout.get("full range"):
            coder.color_range = ColorRange.MPEG
    if aspect := clip.metadata.get("pixel aspect ratio"):
        coder.sample_aspect_ratio = aspect
    for key, value in clip.metadata.get("colour primaries and transfer", {}).items():
        setattr(coder, key, value)
    return stream


def _clock(clip: Raster, *, can_vary: bool) -> tuple[Fraction, Fraction, list[int]]:
    """The mean frame rate, the seconds in a tick, and the ticks in each frame."""
    seconds = clips.durations(clip)
    rate = Fraction(1 / seconds.mean()).limit_denominator(_LARGEST_DENOMINATOR)
    if can_vary and np.ptp(seconds) > 0:
        lengths = clips.ticks(clip, _TICKS_A_SECOND, _LONGEST_TICKS)
        return rate, Fraction(1, _TICKS_A_SECOND), lengths
    return rate, 1 / rate, [1] * len(seconds)


def _is_odd(clip: Raster) -> bool:
    return any(side % 2 for side in clip.data.shape[:2])
