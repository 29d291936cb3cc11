"""Decode a video's frames to grey or RGB on the full range, as they are displayed."""

from collections.abc import Generator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from ...errors import InputError
from ...support.arrays import Array
from .. import clips
from ..orientation import swaps_axes
from ..pictures import turned_upright
from ..raster import Raster
from .structure import require_whole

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
COLOUR_TAGS = ("color_primaries", "color_trc")

# By the signs of the upper left 2 x 2 of the display matrix.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}
_UNSPECIFIED = 2
_TAGS_OF_THE_FILE = ("encoder", "software", "major_brand", "minor_version", "compatible_brands")
_TRACKS = {"audio": "sound track", "subtitle": "subtitles", "video": "other video tracks"}


def read(path: Path, bytes_per_entry: float) -> Raster:
    """Read the main video track. One that is too long is refused at its first frame."""
    name = CONTAINERS[path.suffix.lower()]
    with path.open("rb") as file, av.open(file, "r", name, metadata_errors="replace") as container:
        stream = _main_track(container)
        with closing(_decoded(container, stream)) as decoded:
            if (first := next(decoded, None)) is None:
                raise ValueError("no frame in it")
            convert = _Converter(first)
            clips.require_room_for(
                convert(first), _declared_count(container, stream), bytes_per_entry
            )
            require_whole(path, name)
            frames, starts = [], []
            for frame in chain([first], decoded):
                frames.append(convert(frame))
                starts.append(frame.pts)
                if len(frames).bit_count() == 1:  # the header may not have told the length
                    clips.require_room_for(frames[0], len(frames), bytes_per_entry)
        orientation = _orientation(first)
        metadata = _timing(stream, starts, frame.duration) | _tags(container, stream, first)
        if (aspect := stream.sample_aspect_ratio) and aspect != 1:
            metadata["pixel aspect ratio"] = 1 / aspect if swaps_axes(orientation) else aspect
    stack = np.stack(frames)
    frames.clear()
    if stack.shape[3] == 4 and not stack[..., 3].any():  # a fourth byte that only pads
        stack = stack[..., :3]
    raster = clips.from_frames(stack, metadata, is_yuv=convert.is_yuv)
    raster.origin.layout["full range"] = first.color_range == ColorRange.JPEG and convert.is_yuv
    return turned_upright(raster, orientation)


class _Converter:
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


def _decoded(
    container: InputContainer, stream: av.VideoStream
) -> Generator[av.VideoFrame, None, None]:
    """The frames. A decoder would conceal damage with parts of other frames."""
    stream.codec_context.options = {"err_detect": "crccheck+explode"}
    stream.thread_count = 1  # with threads, errors go unreported
    for packet in container.demux(stream):
        frames = packet.decode()
        if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            raise ValueError("a frame is incomplete")
        yield from frames


def _declared_count(container: InputContainer, stream: av.VideoStream) -> int:
    seconds = (container.duration or 0) / av.time_base
    return stream.frames or round(seconds * (stream.average_rate or 0))


def _orientation(frame: av.VideoFrame) -> int:
    if (side_data := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    matrix = np.frombuffer(side_data, np.int32).reshape(3, 3)[:2, :2]
    return _ORIENTATIONS.get(tuple(np.sign(matrix).ravel().tolist()), 1)


def _timing(stream: av.VideoStream, starts: list[Any], last_duration: int) -> dict[str, Any]:
    """A frame rate, if the frames keep to it as nearly as the container's clock can tell."""
    rates = [rate for rate in (stream.guessed_rate, stream.average_rate) if rate]
    if len(starts) == 1 or not rates or not stream.time_base:
        return {}
    if None in starts:
        return {"frame rate": float(rates[0])}
    ticks = np.sort(starts) - min(starts)
    for rate in rates:
        step = float(1 / (rate * stream.time_base))
        if np.abs(ticks - step * np.arange(len(ticks))).max() < 1:
            return {"frame rate": float(rate)}
    steps = np.diff(ticks).tolist()
    return clips.timing(
        [float(each * stream.time_base) for each in (*steps, last_duration or steps[-1])]
    )


def _tags(container: InputContainer, main: av.VideoStream, frame: av.VideoFrame) -> dict[str, Any]:
    others = [each.type for each in container.streams if each.index != main.index]
    found: dict[str, Any] = {_TRACKS.get(kind, "data tracks"): True for kind in others}
    tags = container.metadata
    colours = {key: getattr(frame, key) for key in COLOUR_TAGS}
    found |= {
        "video tags": {key: tags[key] for key in tags if key.lower() not in _TAGS_OF_THE_FILE},
        "colour primaries and transfer": {
            key: value for key, value in colours.items() if value not in (0, _UNSPECIFIED)
        },
        "chapters": container.chapters(),
    }
    return {name: value for name, value in found.items() if value}
