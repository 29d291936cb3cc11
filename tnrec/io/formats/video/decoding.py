"""Decode a video's frames to full-range grey or RGB, in sequence or by their numbers.

Time stamps may be missing, repeated or invented. So for seeking, a packet is identified by its
position in the file and stamped with its own number, which the decoder passes on to its frame.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import dropwhile
from pathlib import Path
from typing import Any, Self, TypeAlias

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from ....errors import InputError
from ....support.arrays import Array
from .containers import container_of

_Frames: TypeAlias = Generator[av.VideoFrame, None, None]

# Without these flags, a conversion is off by a level or two, and grey gets a tint.
EXACT_CONVERSION = (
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

# Before version 19, PyAV refuses tags that are not UTF-8, unless it is told to keep their bytes.
_OPEN_OPTIONS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_UNKNOWN = np.iinfo(np.int64).min
_PACKET_FIELDS = np.dtype(
    [(name, "i8") for name in ("position", "pts", "dts", "duration")]
    + [(name, "?") for name in ("is_keyframe", "is_discarded")]
)
_KEYFRAMES_TO_TRY = 3


# Decoding in sequence


@contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """The file and its main video track, whose decoder reports damage and does not conceal it."""
    with (
        path.open("rb") as file,
        av.open(file, "r", container_of(path), **_OPEN_OPTIONS) as container,
    ):
        stream = _main_track(container)
        stream.codec_context.options = {"err_detect": "crccheck+explode"}
        stream.codec_context.thread_count = 1  # with threads, errors go unreported
        yield container, stream


def decode_packets(packets: Iterable["av.Packet[av.VideoStream]"]) -> _Frames:
    """The frames, in presentation order."""
    for packet in packets:
        frames = packet.decode()
        if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            raise ValueError("a frame is incomplete")
        yield from frames


class FrameConverter:
    """Converts frames like the `first` to row x column x channel, in 8 bits or 16."""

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
            interpolation=EXACT_CONVERSION,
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


# Seeking


@dataclass(frozen=True)
class FrameIndex:
    """Where the frames of a file are.

    Attributes
    ----------
    packets
        In decoding order. Those that an edit list discards are decoded, but not shown.
    shown
        For each frame in presentation order, the number of its packet.
    """

    path: Path
    packets: Array
    shown: Array

    @classmethod
    def of(cls, path: Path) -> Self:
        """Index a file without decoding it, assuming one frame a packet and true time stamps."""
        with open_video(path) as (container, stream):
            entries = map(_index_entry, filter(_has_data, container.demux(stream)))
            packets = np.fromiter(entries, _PACKET_FIELDS)
        kept = np.flatnonzero(~packets["is_discarded"])
        return cls(path, packets, kept[np.argsort(packets["pts"][kept], kind="stable")])

    def corrected(self, shown: list[int | None]) -> Self:
        """The index with the packet numbers that decoding all frames gave."""
        if None in shown:
            raise _index_mismatch()
        return replace(self, shown=np.array(shown))

    @property
    def timestamps(self) -> list[int | None]:
        """When each frame is shown, in the track's time base."""
        stamps = self.packets["pts"][self.shown].tolist()
        return [None if stamp == _UNKNOWN else stamp for stamp in stamps]

    @property
    def keyframes(self) -> Array:
        """The frames at which decoding may begin, including the first."""
        is_unique = np.bincount(self.shown)[self.shown] == 1  # a decoder may repeat a frame
        return np.union1d(0, np.flatnonzero(self.packets["is_keyframe"][self.shown] & is_unique))

    def decode(self, keyframe: int = 0) -> _Frames:
        """The frames from a keyframe on. The `pts` of each is the number of its packet."""
        number = int(self.shown[keyframe]) if keyframe else 0
        with open_video(self.path) as (container, stream):
            if number:
                # Some settings of the decoder come only with the first frame.
                next(decode_packets(container.demux(stream)))
                container.seek(int(self.packets["dts"][number]), stream=stream)
            yield from decode_packets(self._numbered(container.demux(stream), number))

    def decode_checked(self, keyframe: int) -> _Frames:
        """`decode`, but exactly the frames that the index lists from `keyframe` on."""
        earlier = self.shown[:keyframe]
        # In an open group of pictures, these follow the keyframe but depend on frames before it.
        leading = earlier[earlier > self.shown[keyframe]]
        with closing(self.decode(keyframe)) as all_frames:
            frames = dropwhile(lambda frame: frame.pts in leading, all_frames)
            for number in self.shown[keyframe:]:
                if (frame := next(frames, None)) is None or frame.pts != number:
                    raise _index_mismatch()
                yield frame

    def _numbered(self, packets: Iterator[Any], number: int) -> Iterator[Any]:
        """The packets from this `number` on, each stamped with its own."""
        positions = self.packets["position"]
        first = positions[number]
        for packet in dropwhile(lambda each: _first_known(each.pos) != first, packets):
            if _has_data(packet):
                if number == len(positions) or _first_known(packet.pos) != positions[number]:
                    raise _index_mismatch()
                packet.pts, number = number, number + 1
            yield packet


class FrameSeeker:
    """Decodes any frame, going on from the last where that is quicker. Not thread-safe."""

    def __init__(self, index: FrameIndex) -> None:
        self._index, self._keyframes = index, index.keyframes
        self._frames: _Frames | None = None
        self._next = 0

    def frame(self, number: int) -> av.VideoFrame:
        """The frame that decoding from the start would give."""
        nearest = self._keyframes[self._keyframes <= number][:0:-1][:_KEYFRAMES_TO_TRY]
        for keyframe in nearest.tolist():
            with suppress(ValueError, av.FFmpegError):
                return self._decode_up_to(number, keyframe)
            # Some keyframes do depend on earlier frames. Real damage also fails from the start.
            self._keyframes = self._keyframes[self._keyframes != keyframe]
        if np.count_nonzero(self._keyframes <= number) > 1:  # seeking does not work in this file
            self._keyframes = self._keyframes[:1]
        return self._decode_up_to(number, 0)

    def _decode_up_to(self, number: int, keyframe: int) -> av.VideoFrame:
        frames, self._frames = self._frames, None  # a decoder that fails is not used again
        if frames is None or not keyframe <= self._next <= number:
            frames, self._next = self._index.decode_checked(keyframe), keyframe
        for _ in range(self._next, number + 1):
            frame = next(frames)
        if number + 1 < len(self._index.shown):
            self._frames, self._next = frames, number + 1
        return frame


def _has_data(packet: Any) -> bool:
    """The last packet is empty, and only flushes the decoder."""
    return bool(packet.size)


def _index_entry(packet: Any) -> tuple[Any, ...]:
    times = _first_known(packet.pts), _first_known(packet.dts, packet.pts), packet.duration or 0
    return _first_known(packet.pos), *times, packet.is_keyframe, packet.is_discard


def _first_known(*values: int | None) -> int:
    return next((each for each in values if each is not None), _UNKNOWN)


def _index_mismatch() -> InputError:
    return InputError(
        "its frames are not those that its index lists, so it cannot be read in blocks; "
        "convert it with `ffmpeg -i INPUT -c:v ffv1 OUTPUT.mkv`"
    )
