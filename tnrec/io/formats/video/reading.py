"""Read a video as it is displayed, with its timing and its tags."""

from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import ColorRange

from ....support.arrays import Array
from ...arranging import swaps_axes
from ...raster import Raster
from .. import clips
from ..pictures import turned_upright
from .decoding import CONTAINERS, Converter, decoded, opened
from .structure import require_whole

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
    with opened(path) as (container, stream), closing(decoded(container.demux(stream))) as rest:
        if (first := next(rest, None)) is None:
            raise ValueError("no frame in it")
        convert = Converter(first)
        if (count := _declared_count(container, stream)) <= path.stat().st_size:  # or it is wrong
            clips.require_room_for(convert(first), count, bytes_per_entry)
        require_whole(path, CONTAINERS[path.suffix.lower()])
        frames, starts = [], []
        for frame in chain([first], rest):
            frames.append(convert(frame))
            starts.append(frame.pts)
            if len(frames).bit_count() == 1:  # the header may not have told the length
                clips.require_room_for(frames[0], len(frames), bytes_per_entry)
        metadata = metadata_of(container, stream, first, starts, frame.duration)
    stack = np.stack(frames)
    frames.clear()
    return raster_of(stack, metadata, first)


def raster_of(stack: Array, metadata: dict[str, Any], first: av.VideoFrame) -> Raster:
    """The upright raster of converted frames, time x row x column x channel."""
    if stack.shape[3] == 4 and not stack[..., 3].any():  # a fourth byte that only pads
        stack = stack[..., :3]
    is_yuv = Converter(first).is_yuv
    raster = clips.from_frames(stack, metadata, is_yuv=is_yuv)
    raster.origin.layout["full range"] = first.color_range == ColorRange.JPEG and is_yuv
    return turned_upright(raster, _orientation(first))


def metadata_of(
    container: InputContainer,
    stream: av.VideoStream,
    first: av.VideoFrame,
    starts: list[Any],
    last_duration: int,
) -> dict[str, Any]:
    """What the file says besides its pixels. The frames' times are in the ticks of the track."""
    metadata = _timing(stream, starts, last_duration) | _tags(container, stream, first)
    if (aspect := stream.sample_aspect_ratio) and aspect != 1:
        metadata["pixel aspect ratio"] = 1 / aspect if swaps_axes(_orientation(first)) else aspect
    return metadata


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
    tags = {_legible(key): _legible(text) for key, text in container.metadata.items()}
    colours = {key: getattr(frame, key) for key in COLOUR_TAGS}
    found |= {
        "video tags": {key: tags[key] for key in tags if key.lower() not in _TAGS_OF_THE_FILE},
        "colour primaries and transfer": {
            key: value for key, value in colours.items() if value not in (0, _UNSPECIFIED)
        },
        "chapters": container.chapters(),
    }
    return {name: value for name, value in found.items() if value}


def _legible(tag: str) -> str:
    """With a replacement character for each byte that is not UTF-8."""
    return tag.encode(errors="surrogateescape").decode(errors="replace")
