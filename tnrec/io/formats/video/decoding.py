"""Decode a video's frames to grey or RGB on the full range."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from ....errors import InputError
from ....support.arrays import Array

# Without these, a conversion is off by a level or two, and neutral colours are not quite grey.
EXACTLY = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
# By the number of channels and the bytes in each.
PIXEL_FORMATS = {
    (1, 1): "gray",
    (3, 1): "rgb24",
    (4, 1): "rgba",
    (1, 2): "gray16le",
    (3, 2): "rgb48le",
    (4, 2): "rgba64le",
}
CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".avi": "avi", ".mkv": "matroska"}
# Before version 19, PyAV refuses tags that are not UTF-8, unless it is told to keep their bytes.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
)


@contextmanager
def opened(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """The file and its main video track, whose decoder reports damage rather than conceal it."""
    name = CONTAINERS[path.suffix.lower()]
    with path.open("rb") as file, av.open(file, "r", name, **_ANY_TAGS) as container:
        stream = _main_track(container)
        stream.codec_context.options = {"err_detect": "crccheck+explode"}
        stream.codec_context.thread_count = 1  # with threads, errors go unreported
        yield container, stream


def decoded(packets: Iterable["av.Packet[av.VideoStream]"]) -> Generator[av.VideoFrame, None, None]:
    """The frames, in the order in which they are shown."""
    for packet in packets:
        frames = packet.decode()
        if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            raise ValueError("a frame is incomplete")
        yield from frames


class Converter:
    """From frames like the first to row x column x channel, in 8 bits or 16."""

    def __init__(self, first: av.VideoFrame) -> None:
        given = first.format
        colours = [each for each in given.components if not each.is_alpha]
        channels = 1 if len(colours) == 1 else 3
        if given.has_palette or len(colours) < len(given.components):
            channels = 4
        self.is_yuv = len(colours) == 3 and not given.is_rgb
        self._format = PIXEL_FORMATS[channels, 1 if colours[0].bits <= 8 else 2]
        self._size = (first.height, first.width)
        self._reformatter = VideoReformatter()

    def __call__(self, frame: av.VideoFrame) -> Array:
        if (frame.height, frame.width) != self._size:
            raise InputError("its frames change in size; cut the clip where they do")
        converted = self._reformatter.reformat(
            frame,
            format=self._format,
            interpolation=EXACTLY,
            src_color_range=frame.color_range,
            dst_color_range=ColorRange.JPEG,
        )
        return np.atleast_3d(converted.to_ndarray()).copy()


def _main_track(container: InputContainer) -> av.VideoStream:
    for stream in container.streams.video:
        if Disposition.attached_pic not in stream.disposition:
            if stream.codec_context is None:
                raise InputError("FFmpeg does not know its codec; export it as H.264 or FFV1")
            return stream
    raise InputError("it has no video track; check the file")
