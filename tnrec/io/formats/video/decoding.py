"""Decode a video's frames, in sequence or by their numbers.

Time stamps may be missing, repeated or invented. So for seeking, a packet is identified by its
position in the file and stamped with its own number, which the decoder passes on to its frame.
"""

import re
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
from av.video.reformatter import VideoReformatter

from ....errors import InputError
from ....support.arrays import Array
from .colours import UNTAGGED, repacked, samples_of
from .containers import container_of

_Frames: TypeAlias = Generator[av.VideoFrame, None, None]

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
_ALPHA_APART = ("vp8", "vp9")
_ALPHA_ID = (1).to_bytes(8)  # Matroska's BlockAddID, which FFmpeg puts before the bitstream


# Decoding in sequence


@contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """The file and its main video track, whose decoder reports damage and does not conceal it."""
    with (
        path.open("rb") as file,
        av.open(file, "r", container_of(path), **_OPEN_OPTIONS) as container,
    ):
        stream = _main_track(container)
        _report_damage(stream.codec_context)
        yield container, stream


def decode_packets(packets: Iterable["av.Packet[av.VideoStream]"]) -> _Frames:
    """The frames, in presentation order."""
    alpha = None
    for packet in packets:
        frames = _decode(packet)
        if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            raise ValueError("a frame is incomplete")
        if alpha or _has_alpha_apart(packet.stream):
            alpha = alpha or _AlphaDecoder(packet.stream)
            frames = alpha.added_to(frames, packet)
        yield from frames


def _decode(packet: "av.Packet[av.VideoStream]") -> list[av.VideoFrame]:
    """VP8 has no colour tags of its own, yet its decoder puts BT.601 in place of the track's."""
    decoder = packet.stream.codec_context
    matrix, colour_range = decoder.colorspace, decoder.color_range
    frames = packet.decode()
    if decoder.name == "vp8":
        decoder.colorspace = decoder.colorspace if matrix in UNTAGGED else matrix
        decoder.color_range = colour_range or decoder.color_range
        for frame in frames:
            frame.colorspace, frame.color_range = decoder.colorspace, decoder.color_range
    return frames


def _has_alpha_apart(stream: av.VideoStream) -> bool:
    tags = {key.lower(): text for key, text in stream.metadata.items()}
    return stream.codec_context.name in _ALPHA_APART and tags.get("alpha_mode") == "1"


class _AlphaDecoder:
    """Decodes the second bitstream, whose luma is alpha, that Matroska attaches to each packet.

    FFmpeg's own decoders ignore it. libvpx's do not, but PyAV could run those only apart from the
    track, and so without its orientation and its colour tags.
    """

    def __init__(self, stream: av.VideoStream) -> None:
        self._decoder: Any = av.CodecContext.create(stream.codec_context.name, "r")
        self._reformatter = VideoReformatter()
        _report_damage(self._decoder)

    def added_to(self, frames: list[av.VideoFrame], packet: Any) -> list[av.VideoFrame]:
        """The packet's frames, with a plane of alpha. They are opaque if it has none."""
        names = [re.sub("(yuv|gbr)a?", r"\1a", frame.format.name) for frame in frames]
        frames = [repacked(*each, self._reformatter) for each in zip(frames, names, strict=True)]
        addition = bytes(packet.get_sidedata("matroska_block_additional"))
        if addition.startswith(_ALPHA_ID):
            planes = self._decoder.decode(av.Packet(addition.removeprefix(_ALPHA_ID)))
            for frame, alpha in zip(frames, planes, strict=True):
                bits = frame.format.components[0].bits
                samples_of(frame.planes[3], bits)[...] = samples_of(alpha.planes[0], bits)
        return frames


def _report_damage(decoder: av.CodecContext) -> None:
    decoder.options = {"err_detect": "crccheck+explode"}
    decoder.thread_count = 1  # with threads, errors go unreported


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
