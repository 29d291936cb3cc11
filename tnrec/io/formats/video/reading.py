"""Read a video as it is displayed, with its timing and its tags.

Whether a clip is grey, and whether it has alpha, depends on all its frames. A whole read learns
that as it decodes them. The header for windows takes a scan, which stops as soon as it can.
"""

import math
import threading
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorPrimaries, ColorRange

from ....support.arrays import Array
from ....support.windows import Window, shape_of, shared, within
from ...arranging import swaps_axes, upright
from ...backend import NotInWindows, Reader
from ...options import ReadOptions
from ...raster import Raster, blank, cut
from .. import clips
from ..pictures import turned_upright
from .colours import ColourMatrix, FrameConverter
from .containers import require_intact
from .decoding import FrameIndex, FrameSeeker, decode_packets, open_video
from .fields import BOTTOM_FIRST, TOP_FIRST, field_order

# EXIF's orientation, by the signs of the upper left 2 x 2 of the display matrix.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}
_UPSIDE_DOWN = (3, 4)  # of those orientations
_COLOUR_TAGS = ("color_primaries", "color_trc")
_UNSPECIFIED = 2  # as a colour tag
_MUXER_TAGS = ("encoder", "software", "major_brand", "minor_version", "compatible_brands")
# The side data of a frame that is only named, so that its loss is reported.
_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "HDR metadata",
    "CONTENT_LIGHT_LEVEL": "HDR metadata",
    "ICC_PROFILE": "the video's colour profile",
}
_TRACK_NAMES = {"audio": "sound track", "subtitle": "subtitles", "video": "other video tracks"}

# Other codecs, such as MPEG-4 and VP8, have packets that show no frame.
_ONE_FRAME_PER_PACKET = {"h264", "hevc", "vp9", "av1", "ffv1", "png"}
_FRAMES_TO_CHECK = 20  # more than a decoder may hold back
# By the number of channels: the features after which no further frame can change the header.
_DECISIVE_FEATURES = {1: set(), 3: {"colour"}, 4: {"colour", "transparent", "visible"}}
_FRAMES_IN_DECODER = 4  # the memory of the decoder and of a conversion, in RGB frames


@dataclass(frozen=True)
class VideoRecord:
    """Whether the source was YUV on the full range, which an MP4 then is too."""

    is_full_range: bool


class VideoReader(Reader):
    """The main video track of a file."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options, self._lock = path, options, threading.Lock()

    @classmethod
    def open(cls, path: Path, options: ReadOptions) -> Self:
        reader = cls(path, options)
        if options.room is not None and reader._scan.is_picture:
            raise NotInWindows(
                "it cannot be read in blocks because it is one frame; save it as .tif"
            )
        return reader

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy gets the result of the scan, but a decoder and a cache of its own."""
        return type(self), (self._path, self._options), {"_scan": self._scan}

    @property
    def order(self) -> tuple[int, ...]:
        *others, time = range(len(self.shape))
        return (time, *others)

    def header(self) -> Raster:
        return self._scan.header()

    def read(self, window: Window) -> Raster:
        if self._scan.is_picture:
            return cut(self.read_all(), window)
        header = self.header()
        with self._lock:
            frames = self._cache.read(window[:2], range(window[-1].start, window[-1].stop))
        frames = np.moveaxis(frames, 0, -1)
        data = frames[:, :, window[2] if len(window) == 4 else 0].copy()
        alpha = None if header.alpha is None else frames[:, :, -1].copy()
        return replace(header, data=data, alpha=alpha)

    def read_all(self) -> Raster:
        """One pass, without a scan or an index. A clip that is too long is refused at once."""
        path, bytes_per_entry = self._path, self._options.bytes_per_entry
        with (
            open_video(path) as (container, stream),
            closing(decode_packets(container.demux(stream))) as rest,
        ):
            if (first := next(rest, None)) is None:
                raise ValueError("no frame in it")
            convert, declared = FrameConverter(first), _declared_frames(container, stream)
            if declared <= path.stat().st_size:  # a larger count is wrong
                clips.require_room_for(convert(first), declared, bytes_per_entry)
            require_intact(path)
            frames, timestamps = [], []
            for frame in chain([first], rest):
                frames.append(convert(frame))
                timestamps.append(frame.pts)
                if len(frames).bit_count() == 1:  # the header may not give the length
                    clips.require_room_for(frames[0], len(frames), bytes_per_entry)
            metadata = _metadata(container, stream, first, timestamps, frame.duration)
        stack = np.stack(frames)
        frames.clear()
        return _to_raster(stack, metadata, first)

    @cached_property
    def _scan(self) -> "_VideoScan":
        return _VideoScan.of(self._path)

    @cached_property
    def _cache(self) -> "_FrameCache":
        room = self._options.room
        return _FrameCache(self._scan.index, self.header(), math.inf if room is None else room)


# From frames to a raster


def _to_raster(stack: Array, metadata: dict[str, Any], first: av.VideoFrame) -> Raster:
    """The upright raster of converted frames, which are time x row x column x channel."""
    if stack.shape[3] == 4 and not stack[..., 3].any():  # the fourth channel is only padding
        stack = stack[..., :3]
    is_yuv = FrameConverter(first).is_yuv
    raster = clips.from_frames(stack, metadata, is_yuv=is_yuv)
    record = VideoRecord(is_full_range=first.color_range == ColorRange.JPEG and is_yuv)
    raster = replace(raster, origin=replace(raster.origin, private=record))
    return turned_upright(raster, _orientation(first))


def _metadata(
    container: InputContainer,
    stream: av.VideoStream,
    first: av.VideoFrame,
    timestamps: list[Any],
    last_duration: int,
) -> dict[str, Any]:
    """`timestamps` and `last_duration` are in the track's time base."""
    timing = _timing(stream, timestamps, last_duration)
    return timing | _tags(container, stream) | display_metadata(stream, first)


def _timing(stream: av.VideoStream, timestamps: list[Any], last_duration: int) -> dict[str, Any]:
    """A frame rate if every frame is within one tick of it, and otherwise the durations."""
    rates = [rate for rate in (stream.guessed_rate, stream.average_rate) if rate]
    if len(timestamps) == 1 or not stream.time_base:
        return {}
    if None in timestamps:
        return {"frame rate": float(rates[0])} if rates else {}
    ticks = np.sort(timestamps) - min(timestamps)
    for rate in rates:
        step = float(1 / (rate * stream.time_base))
        if np.abs(ticks - step * np.arange(len(ticks))).max() < 1:
            return {"frame rate": float(rate)}
    steps = np.diff(ticks).tolist()
    return clips.timing(
        [float(each * stream.time_base) for each in (*steps, last_duration or steps[-1])]
    )


def _tags(container: InputContainer, main: av.VideoStream) -> dict[str, Any]:
    others = [each.type for each in container.streams if each.index != main.index]
    found: dict[str, Any] = {_TRACK_NAMES.get(kind, "data tracks"): True for kind in others}
    tags = {_valid_text(key): _valid_text(text) for key, text in container.metadata.items()}
    found |= {
        "video tags": {key: tags[key] for key in tags if key.lower() not in _MUXER_TAGS},
        "chapters": container.chapters(),
    }
    return {name: value for name, value in found.items() if value}


def display_metadata(stream: av.VideoStream, frame: av.VideoFrame) -> dict[str, Any]:
    """How a player is to show the upright frames."""
    orientation, order = _orientation(frame), field_order(stream, frame)
    found: dict[str, Any] = {
        name: True for kind, name in _SIDE_DATA.items() if frame.side_data.get(kind) is not None
    }
    if (aspect := stream.sample_aspect_ratio) and aspect != 1:
        found["pixel aspect ratio"] = 1 / aspect if swaps_axes(orientation) else aspect
    tags = {key: getattr(frame, key) for key in _COLOUR_TAGS}
    colours = {key: code for key, code in tags.items() if code not in (0, _UNSPECIFIED)}
    if frame.colorspace == ColourMatrix.BT2020:  # players infer them, but RGB has no matrix
        colours.setdefault("color_primaries", ColorPrimaries.BT2020.value)
    if colours:
        found["colour primaries and transfer"] = colours
    if order and swaps_axes(orientation):
        found["interlacing, whose fields are columns once it is upright"] = True
    elif order:
        is_swapped = orientation in _UPSIDE_DOWN and frame.height % 2 == 0
        found["interlacing"] = TOP_FIRST if (order == TOP_FIRST) != is_swapped else BOTTOM_FIRST
    return found


def _valid_text(tag: str) -> str:
    """The tag, with a replacement character for each byte that is not UTF-8."""
    return tag.encode(errors="surrogateescape").decode(errors="replace")


def _orientation(frame: av.VideoFrame) -> int:
    if (side_data := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    matrix = np.frombuffer(side_data, np.int32).reshape(3, 3)[:2, :2]
    return _ORIENTATIONS.get(tuple(np.sign(matrix).ravel().tolist()), 1)


def _declared_frames(container: InputContainer, stream: av.VideoStream) -> int:
    seconds = (container.duration or 0) / av.time_base
    return stream.frames or round(seconds * (stream.average_rate or 0))


# The header, from as few frames as possible


@dataclass(frozen=True)
class _VideoScan:
    """The index and the header. `template` has a single pixel, so that it is small to pickle."""

    index: FrameIndex
    template: Raster
    shape: tuple[int, ...]

    @classmethod
    def of(cls, path: Path) -> Self:
        """Decode frames until the header is certain.

        It takes all of them to know that none has colour or that none is transparent, and to count
        them if the packets do not tell.
        """
        require_intact(path)
        index = FrameIndex.of(path)
        with open_video(path) as (container, stream), closing(index.decode()) as frames:
            if not len(index.packets) or (first := next(frames, None)) is None:
                raise ValueError("no frame in it")
            sample, shown = _FrameSample(first), [first.pts]
            is_index_right = _has_reliable_index(index, stream) and first.pts == index.shown[0]
            for frame in frames:
                sample.add(frame)
                expected = index.shown[len(shown) : len(shown) + 1]
                is_index_right = is_index_right and frame.pts in expected
                shown.append(frame.pts)
                if is_index_right and len(shown) >= _FRAMES_TO_CHECK and sample.is_decisive:
                    break
            else:
                index = index.corrected(shown)
            last_duration = int(index.packets["duration"][index.shown[-1]])
            metadata = _metadata(container, stream, first, index.timestamps, last_duration)
        count = len(index.shown)
        raster = _to_raster(sample.stack()[:count], metadata, first)
        shape = raster.data.shape if count == 1 else (*raster.data.shape[:-1], count)
        return cls(index, cut(raster, (slice(0, 1),) * len(shape)), shape)

    @property
    def is_picture(self) -> bool:
        """Whether there is only one frame, and so no time axis."""
        return len(self.index.shown) == 1

    def header(self) -> Raster:
        template, dtype = self.template, self.template.data.dtype
        pixels = self.shape[:2] if self.is_picture else (*self.shape[:2], self.shape[-1])
        alpha = None if template.alpha is None else blank(pixels, dtype)
        return replace(template, data=blank(self.shape, dtype), alpha=alpha)


class _FrameSample:
    """A few frames that together are grey, coloured or transparent just as all those added are."""

    def __init__(self, first: av.VideoFrame) -> None:
        self._convert = FrameConverter(first)
        self._first = self._convert(first)
        self._by_feature: dict[str, Array] = {}
        self.add(first)

    @property
    def is_decisive(self) -> bool:
        """Whether no further frame could change the header."""
        return _DECISIVE_FEATURES[self._first.shape[2]] <= self._by_feature.keys()

    def add(self, frame: av.VideoFrame) -> None:
        if self.is_decisive:
            return
        pixels = self._convert(frame)
        picture = clips.from_frames(pixels[None], {}, is_yuv=self._convert.is_yuv)
        features = {
            "colour": picture.data.ndim == 3,
            "tint": bool(picture.notes),
            "transparent": picture.alpha is not None,
            "visible": pixels[..., 3:].any(),
        }
        self._by_feature |= {name: pixels for name, is_there in features.items() if is_there}

    def stack(self) -> Array:
        """At least two frames, so that they have a time axis."""
        return np.stack([self._first, *(self._by_feature.values() or [self._first])])


def _has_reliable_index(index: FrameIndex, stream: av.VideoStream) -> bool:
    """Whether the packets and their time stamps are likely to give the frames and their order."""
    codec, stamps = stream.codec_context.codec, index.timestamps
    if not (codec.intra_only or codec.canonical_name in _ONE_FRAME_PER_PACKET):
        return False
    if None in stamps or len(set(stamps)) < len(stamps):
        return False
    is_reordered = bool((np.diff(index.shown) < 0).any())
    has_true_stamps = is_reordered and stream.container.format.name != "avi"
    return has_true_stamps or not stream.codec_context.has_b_frames


# Windows


class _FrameCache:
    """Keeps decoded frames, or one region of each, within `room` bytes. Not thread-safe."""

    def __init__(self, index: FrameIndex, header: Raster, room: float) -> None:
        self._header, self._seeker = header, FrameSeeker(index)
        self._convert = FrameConverter(FrameSeeker(index).frame(0))
        self._size, self._bands = header.data.shape[:2], math.prod(header.data.shape[2:-1])
        self._channels = self._bands + (header.alpha is not None)
        pixel_bytes = self._channels * header.data.itemsize
        self._most_pixels = room / pixel_bytes - _FRAMES_IN_DECODER * math.prod(self._size)
        self._region: Window = (slice(0, 0), slice(0, 0))
        self._kept: dict[int, Array] = {}

    def read(self, area: Window, numbers: range) -> Array:
        """An area of these frames, as time x row x column x channel, with any alpha last."""
        self._choose_region(area, len(numbers))
        stack = np.empty((len(numbers), *shape_of(area), self._channels), self._header.data.dtype)
        for number, pixels in zip(numbers, stack, strict=True):
            pixels[...] = self._region_of(number, numbers)[within(area, self._region)]
        return stack

    def _choose_region(self, area: Window, count: int) -> None:
        """Extend the area to the right and then downwards, as far as `count` frames fit."""
        pixels = self._most_pixels / count
        columns = _extended(area[1], pixels / _entries(area[:1]), self._size[1])
        region = _extended(area[0], pixels / _entries((columns,)), self._size[0]), columns
        is_too_large = _entries(self._region) > max(pixels, _entries(region))
        if shared(area, self._region) != area or is_too_large:
            self._region, self._kept = region, {}

    def _region_of(self, number: int, wanted: range) -> Array:
        """A full cache evicts its oldest frame that is not `wanted`."""
        if number in self._kept:
            return self._kept[number]
        pixels = self._decode(number)[self._region].copy()
        if (len(self._kept) + 1) * _entries(self._region) > self._most_pixels:
            evicted = next((each for each in self._kept if each not in wanted), None)
            if evicted is None:
                return pixels
            del self._kept[evicted]
        self._kept[number] = pixels
        return pixels

    def _decode(self, number: int) -> Array:
        """A frame, upright, with the bands and the alpha of the whole clip."""
        pixels = self._convert(self._seeker.frame(number))
        colours = pixels[..., :3]
        if self._bands < colours.shape[2]:
            colours = clips.from_frames(colours[None], {}, is_yuv=True).data[..., None]
        if self._header.alpha is not None:
            colours = np.dstack([colours, pixels[..., 3]])
        return upright(colours, self._header.origin.orientation)


def _entries(window: Window) -> int:
    return math.prod(shape_of(window))


def _extended(span: slice, length: float, side: int) -> slice:
    """A span that contains this one, and has this `length` if the `side` allows."""
    extended = int(min(max(length, span.stop - span.start), side))
    start = min(span.start, side - extended)
    return slice(start, start + extended)
