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
from av.codec.context import Flags
from av.container import OutputContainer
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from ....errors import InputError
from ....support.arrays import Array
from ....support.windows import Window, tiling
from ...backend import Destination, Writer
from ...raster import Raster, without_single_band
from ...registry import format_of
from .. import clips
from .colours import EXACT_CONVERSION, PIXEL_FORMATS, ColourMatrix, assumed_matrix
from .containers import container_of
from .fields import SHORT_NAMES, TRACK_CODES, as_fields
from .reading import VideoRecord, display_metadata

# The pixel format that a lossless codec takes in place of one of `PIXEL_FORMATS`.
_LOSSLESS_FORMATS = {
    "ffv1": {"rgb24": "bgr0", "rgba": "bgra", "rgb48le": "gbrp16le", "rgba64le": "gbrap16le"},
    "png": {"gray16le": "gray16be", "rgb48le": "rgb48be", "rgba64le": "rgba64be"},
}
_CODECS = {"mp4": "libx264", "mov": "png", "avi": "ffv1", "matroska": "ffv1"}
_H264_QUALITY = "12"  # x264's rate factor: 0 is exact, and from 18 down the eye sees no loss
# Lookahead would hold 40 frames, and with threads the bytes would depend on the machine.
_H264_SETTINGS = "mbtree=0:rc-lookahead=0:threads=1"
_RGB_MATRIX = 0
_SCALER_MATRICES: dict[int, Colorspace] = {
    ColourMatrix.BT601: Colorspace.ITU601,
    ColourMatrix.BT709: Colorspace.ITU709,
}
# The metadata that depend on the codec as well as the container, and the outputs that keep each.
_DISPLAY_ADVICE = {
    "pixel aspect ratio": (".mov", ".mp4"),
    "colour primaries and transfer": (".mkv", ".mp4"),
    "interlacing": (".mkv", ".avi"),
}
_TICKS_PER_SECOND = 1000  # for frames of uneven length, and for all in Matroska
_LONGEST_TICKS = 2**31 - 1
_LARGEST_DENOMINATOR = 1001
_SLOW_SECONDS = 60
_SMALLEST_SLICED = 16  # FFV1 cannot cut smaller frames into slices


def check_video(clip: Raster, destination: Destination) -> list[str]:
    """Try the encoder on the first frame, and say what the file will lose."""
    kind, container = format_of(destination.path), container_of(destination.path)
    if kind.written_as:
        raise InputError(
            f"{kind.name} is only read; write {kind.written_as}, which is exact, "
            "or .mp4, which browsers play"
        )
    losses = _timing_losses(clip, container)
    shown = _display_after_trial(clip, container)
    for key, advice in _DISPLAY_ADVICE.items():
        if clip.metadata.get(key, shown.get(key)) != shown.get(key):
            others = [each for each in advice if each not in kind.suffixes]
            losses.append(f"not kept in {kind.name}: {key}; write {' or '.join(others)} to keep it")
    if container == "mov" and "interlacing" in clip.metadata:
        losses.append(
            "MOV marks the interlacing on its track but not on each frame, so some players "
            "will not deinterlace it; .mkv marks both"
        )
    if container == "mp4":
        losses.append(
            "MP4 is written with H.264, which is lossy, so even the observed entries change; "
            ".mkv, .avi and .mov keep them exactly"
        )
        if _is_odd(clip):
            losses.append(
                "an odd width or height, of a frame or a field, needs H.264's 4:4:4, "
                "which some players lack"
            )
    return losses


def _display_after_trial(clip: Raster, container: str) -> dict[str, Any]:
    """What is read back from a file of the first frame. That depends on the frame's size too."""
    trial = BytesIO()
    try:
        with _encoder(clip, trial, container) as add:
            add(clip, 0)
    except (av.FFmpegError, av.codec.codec.UnknownCodecError) as error:
        height, width = clip.data.shape[:2]
        raise InputError(
            f"FFmpeg cannot code frames of {height} x {width} at this rate with "
            f"{_CODECS[container]} ({error}); write another format, such as .tif or .npy"
        ) from error
    trial.seek(0)
    with av.open(trial, "r", container) as file:
        return display_metadata(file.streams.video[0], next(file.decode(video=0)))


def _timing_losses(clip: Raster, container: str) -> list[str]:
    seconds = clips.durations(clip)
    if container in ("avi", "matroska") and seconds.mean() < 1 / _TICKS_PER_SECOND:
        limit = f"over {_TICKS_PER_SECOND} frames a second"
        if container == "avi":
            raise InputError(f"FFmpeg cannot write AVI at {limit}; write .mov")
        return [f"MKV times its frames to 1 ms, too coarse for a rate of {limit}; .mov keeps it"]
    per_second = _ticks_per_second(seconds, container)
    return clips.timing_notes(clip, per_second, _LONGEST_TICKS)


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
    rate, tick, durations = _frame_timing(clip, name)
    duration_at: dict[Any, int] = dict(
        zip(accumulate(durations, initial=0), durations, strict=False)
    )
    timestamps, reformatter = iter(duration_at), VideoReformatter()
    with _open_container(file, name, tick, max(durations)) as container:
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
            frame = av.VideoFrame.from_ndarray(pixels, given)
            if order := _field_order(clip, _CODECS[name]):  # first, so that each has its own chroma
                frame = as_fields(frame, order)
            frame = reformatter.reformat(
                frame,
                format=context.pix_fmt,
                interpolation=EXACT_CONVERSION,
                src_color_range=ColorRange.JPEG,
                dst_color_range=context.color_range,
                dst_colorspace=_SCALER_MATRICES.get(context.colorspace),
            )
            frame.color_primaries, frame.color_trc = context.color_primaries, context.color_trc
            frame.pts, frame.time_base = next(timestamps), tick
            encode(frame)

        yield add
        encode(None)


@contextmanager
def _open_container(
    file: IO[bytes], name: str, tick: Fraction, most_ticks: int
) -> Iterator[OutputContainer]:
    options = {"fflags": "+bitexact"}  # no random identifiers
    if name in ("mp4", "mov"):
        options["movflags"] = "use_metadata_tags"
        if tick * most_ticks > _SLOW_SECONDS:  # FFmpeg's finer ticks would overflow in a day or two
            options["video_track_timescale"] = str(tick.denominator)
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
        if codec == "png":
            context.colorspace = _RGB_MATRIX  # without one, MOV's header names no primaries either
        if codec == "ffv1" and min(clip.data.shape[:2]) >= _SMALLEST_SLICED:
            context.options = {"level": "3"}  # this version has checksums
    else:
        context.pix_fmt = "yuv444p" if _is_odd(clip) else "yuv420p"
        context.options = {"crf": _H264_QUALITY, "x264-params": _H264_SETTINGS}
        context.colorspace = assumed_matrix(*clip.data.shape[:2])  # some players ignore the tag
        context.max_b_frames = 0  # with B-frames, MP4 loses the durations of uneven frames
        record = clip.origin.record(VideoRecord)
        if not (record and record.is_full_range):
            context.color_range = ColorRange.MPEG
    if order := _field_order(clip, codec):
        context.field_order = TRACK_CODES[order]
        if codec == "libx264":
            context.flags |= Flags.interlaced_dct
            context.options["x264-params"] += f":{SHORT_NAMES[order]}=1"
    if aspect := clip.metadata.get("pixel aspect ratio"):
        context.sample_aspect_ratio = aspect
    for key, value in clip.metadata.get("colour primaries and transfer", {}).items():
        setattr(context, key, value)
    return stream


def _frame_timing(clip: Raster, container: str) -> tuple[Fraction, Fraction, list[int]]:
    """The mean frame rate, the seconds in a tick, and the ticks in each frame."""
    seconds = clips.durations(clip)
    period = Fraction(seconds.mean())
    # Rounded as the rate or as the period, whichever is above 1, and to fit FFmpeg's fractions.
    larger = max(period, 1 / period)
    larger = larger.limit_denominator(max(1, min(_LARGEST_DENOMINATOR, _LONGEST_TICKS // larger)))
    rate = larger if period < 1 else 1 / larger
    if per_second := _ticks_per_second(seconds, container):
        return rate, Fraction(1, per_second), clips.ticks(clip, per_second, _LONGEST_TICKS)
    return rate, 1 / rate, [1] * len(seconds)


def _ticks_per_second(seconds: Array, container: str) -> int | None:
    """`None` if every frame is one tick."""
    if container == "avi" or np.ptp(seconds) == 0:
        return None
    return _TICKS_PER_SECOND if seconds.max() * _TICKS_PER_SECOND <= _LONGEST_TICKS else 1


def _field_order(clip: Raster, codec: str) -> str | None:
    """That of the output. H.264 needs two fields of the same height."""
    is_uneven = codec == "libx264" and clip.data.shape[0] % 2
    return None if is_uneven else clip.metadata.get("interlacing")


def _is_odd(clip: Raster) -> bool:
    """Whether a frame, or each of its fields, has a side that 4:2:0 cannot halve."""
    height, width = clip.data.shape[:2]
    return bool(width % 2 or height % (4 if "interlacing" in clip.metadata else 2))
