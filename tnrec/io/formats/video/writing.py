"""Encode a clip: MP4 as H.264, which plays everywhere, and the other containers without loss."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from io import BytesIO
from itertools import accumulate
from typing import IO, Any

import av
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from ....errors import InputError
from ....support.windows import Window, tiling
from ...backend import Destination, Writer
from ...raster import Raster, without_single_band
from .. import clips
from .containers import container_of
from .decoding import EXACT_CONVERSION, PIXEL_FORMATS
from .reading import VideoRecord

# The pixel format that a lossless codec takes in place of one of `PIXEL_FORMATS`.
_LOSSLESS_FORMATS = {
    "ffv1": {"rgb24": "bgr0", "rgba": "bgra", "rgb48le": "gbrp16le", "rgba64le": "gbrap16le"},
    "png": {"gray16le": "gray16be", "rgb48le": "rgb48be", "rgba64le": "rgba64be"},
}
_CODECS = {"mp4": "libx264", "mov": "png", "avi": "ffv1", "matroska": "ffv1"}
_H264_QUALITY = "12"  # x264's rate factor: 0 is exact, and from 18 down the eye sees no loss
# Lookahead would hold 40 frames, and with threads the bytes would depend on the machine.
_H264_SETTINGS = "mbtree=0:rc-lookahead=0:threads=1"
_BT_601 = 6  # the tag of the colour matrix that programs assume if they ignore tags
_TICKS_PER_SECOND = 1000  # for frames of uneven length
_LONGEST_TICKS = 2**31 - 1
_LARGEST_DENOMINATOR = 1001
_SMALLEST_SLICED = 16  # FFV1 cannot cut smaller frames into slices


def check_video(clip: Raster, destination: Destination) -> list[str]:
    """Try the encoder on the first frame, and say what the file will lose."""
    container = container_of(destination.path)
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


@contextmanager
def create_video(clip: Raster, destination: Destination) -> Iterator[Writer]:
    """The clip is row x column x band x time."""
    file = destination.file
    with file.open("wb") as stream, _encoder(clip, stream, container_of(file)) as add:
        writer = _VideoWriter(clip.data.shape, add)
        yield writer
        writer.require_next_frame(clip.data.shape[-1])


@dataclass
class _VideoWriter:
    """Takes whole frames, in order."""

    shape: tuple[int, ...]
    add: Callable[[Raster, int], None]
    written: int = 0
    is_parallel = False

    def windows(self, most_entries: float) -> list[Window]:
        return tiling(self.shape, (*self.shape[:3], 1), (3, 0, 1, 2), most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        self.require_next_frame(window[3].start)
        for index in range(raster.data.shape[3]):
            self.add(raster, index)
        self.written = window[3].stop

    def require_next_frame(self, frame: int) -> None:
        if frame != self.written:
            raise RuntimeError(f"frame {self.written} is next to be written, not frame {frame}")


@contextmanager
def _encoder(clip: Raster, file: IO[bytes], name: str) -> Iterator[Callable[[Raster, int], None]]:
    """Yield `add(part, index)`, which appends one frame of a part of the clip to the container."""
    with_alpha = clip.alpha is not None and name != "mp4"
    given = PIXEL_FORMATS[4 if with_alpha else clip.data.shape[2], clip.data.itemsize]
    rate, tick, durations = _frame_timing(clip, can_vary=name != "avi")
    duration_at: dict[Any, int] = dict(
        zip(accumulate(durations, initial=0), durations, strict=False)
    )
    timestamps, reformatter = iter(duration_at), VideoReformatter()
    with _open_container(file, name) as container:
        container.metadata.update(clip.metadata.get("video tags", {}))
        stream = _add_track(container, clip, _CODECS[name], given, rate)
        context = stream.codec_context
        stream.time_base = context.time_base = tick

        def encode(frame: av.VideoFrame | None) -> None:
            for packet in stream.encode(frame):
                packet.duration = duration_at[packet.pts]
                container.mux(packet)

        def add(part: Raster, index: int) -> None:
            pixels = without_single_band(clips.frame_of(part, index, with_alpha=with_alpha))
            frame = reformatter.reformat(
                av.VideoFrame.from_ndarray(pixels, given),
                format=context.pix_fmt,
                interpolation=EXACT_CONVERSION,
                src_color_range=ColorRange.JPEG,
                dst_color_range=context.color_range,
                dst_colorspace=Colorspace.ITU601 if name == "mp4" else None,
            )
            frame.pts, frame.time_base = next(timestamps), tick
            encode(frame)

        yield add
        encode(None)


@contextmanager
def _open_container(file: IO[bytes], name: str) -> Iterator[OutputContainer]:
    options = {"fflags": "+bitexact"}  # no random identifiers
    if name in ("mp4", "mov"):
        options["movflags"] = "use_metadata_tags"
    container = av.open(file, "w", name, container_options=options)
    try:
        yield container
    except BaseException:
        with suppress(av.FFmpegError):  # a second error would hide the cause, such as a full disk
            container.close()
        raise
    container.close()


def _add_track(
    container: OutputContainer, clip: Raster, codec: str, given: str, rate: Fraction
) -> av.VideoStream:
    stream = container.add_stream(codec, rate)
    assert isinstance(stream, av.VideoStream)
    context = stream.codec_context
    context.height, context.width = clip.data.shape[:2]
    context.color_range = ColorRange.JPEG
    if codec in _LOSSLESS_FORMATS:
        context.pix_fmt = _LOSSLESS_FORMATS[codec].get(given, given)
        if codec == "ffv1" and min(clip.data.shape[:2]) >= _SMALLEST_SLICED:
            context.options = {"level": "3"}  # this version has checksums
    else:
        context.pix_fmt = "yuv444p" if _is_odd(clip) else "yuv420p"
        context.options = {"crf": _H264_QUALITY, "x264-params": _H264_SETTINGS}
        context.colorspace = _BT_601
        context.max_b_frames = 0  # with B-frames, MP4 loses the durations of uneven frames
        record = clip.origin.record(VideoRecord)
        if not (record and record.is_full_range):
            context.color_range = ColorRange.MPEG
    if aspect := clip.metadata.get("pixel aspect ratio"):
        context.sample_aspect_ratio = aspect
    for key, value in clip.metadata.get("colour primaries and transfer", {}).items():
        setattr(context, key, value)
    return stream


def _frame_timing(clip: Raster, *, can_vary: bool) -> tuple[Fraction, Fraction, list[int]]:
    """The mean frame rate, the seconds in a tick, and the ticks in each frame."""
    seconds = clips.durations(clip)
    rate = Fraction(1 / seconds.mean()).limit_denominator(_LARGEST_DENOMINATOR)
    if can_vary and np.ptp(seconds) > 0:
        durations = clips.ticks(clip, _TICKS_PER_SECOND, _LONGEST_TICKS)
        return rate, Fraction(1, _TICKS_PER_SECOND), durations
    return rate, 1 / rate, [1] * len(seconds)


def _is_odd(clip: Raster) -> bool:
    return any(side % 2 for side in clip.data.shape[:2])
