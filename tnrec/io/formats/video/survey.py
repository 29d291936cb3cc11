"""Learn what `read` would make of a video, from as few of its frames as will tell."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import av
import numpy as np

from ....support.arrays import Array
from ...raster import Raster, blank
from .. import clips
from .decoding import CONTAINERS, Converter, opened
from .reading import metadata_of, raster_of
from .seeking import Index
from .structure import require_whole

# Each packet of these is a frame. Others, such as MPEG-4 and VP8, have packets that show nothing.
_FRAME_A_PACKET = {"h264", "hevc", "vp9", "av1", "ffv1", "png"}
_FRAMES_TO_CHECK = 20  # more than a decoder may hold back
# By the number of channels: the traits that, once seen, no other frame can undo.
_DECISIVE = {1: set(), 3: {"colour"}, 4: {"colour", "hides", "shows"}}


def survey(path: Path) -> tuple[Index, Raster]:
    """The index, and the header of the clip. Its arrays are broadcast.

    It takes all frames to know that none has colour, or that an alpha channel hides nothing, and
    to count those of a file whose packets do not tell.
    """
    require_whole(path, CONTAINERS[path.suffix.lower()])
    index = Index.of(path)
    with opened(path) as (container, stream), closing(index.decode()) as frames:
        if not len(index.packets) or (first := next(frames, None)) is None:
            raise ValueError("no frame in it")
        witnesses, numbers = _Witnesses(first), [first.pts]
        is_foreseen = _tells_its_frames(index, stream) and first.pts == index.shown[0]
        for frame in frames:
            witnesses.consider(frame)
            numbers.append(frame.pts)
            is_foreseen = is_foreseen and frame.pts in index.shown[len(numbers) - 1 : len(numbers)]
            if is_foreseen and len(numbers) >= _FRAMES_TO_CHECK and witnesses.suffice:
                break
        else:
            index = index.showing(numbers)
        last_duration = int(index.packets["duration"][index.shown[-1]])
        metadata = metadata_of(container, stream, first, index.starts, last_duration)
    sample = raster_of(witnesses.stack(), metadata, first)
    count = len(index.shown)
    return index, replace(
        sample,
        data=_blank_like(sample.data, count),
        alpha=None if sample.alpha is None else _blank_like(sample.alpha, count),
    )


class _Witnesses:
    """A few frames that together are grey, coloured or transparent just as the whole clip is."""

    def __init__(self, first: av.VideoFrame) -> None:
        self._convert = Converter(first)
        self._first = self._convert(first)
        self._by_trait: dict[str, Array] = {}
        self._decisive = _DECISIVE[self._first.shape[2]]
        self.consider(first)

    @property
    def suffice(self) -> bool:
        """Whether no further frame could change the verdict."""
        return self._decisive <= self._by_trait.keys()

    def consider(self, frame: av.VideoFrame) -> None:
        if self.suffice:
            return
        pixels = self._convert(frame)
        alone = clips.from_frames(pixels[None], {}, is_yuv=self._convert.is_yuv)
        traits = {
            "colour": alone.data.ndim == 3,
            "tint": bool(alone.notes),
            "hides": alone.alpha is not None,
            "shows": pixels[..., 3:].any(),
        }
        self._by_trait |= {name: pixels for name, is_there in traits.items() if is_there}

    def stack(self) -> Array:
        """At least two frames, since one would be a picture."""
        return np.stack([self._first, *(self._by_trait.values() or [self._first])])


def _tells_its_frames(index: Index, stream: av.VideoStream) -> bool:
    """Whether its packets and their time stamps are likely to be the frames and their order."""
    codec, starts = stream.codec_context.codec, index.starts
    if not (codec.intra_only or codec.canonical_name in _FRAME_A_PACKET):
        return False
    if None in starts or len(set(starts)) < len(starts):
        return False
    is_reordered = bool((np.diff(index.shown) < 0).any())
    has_true_stamps = is_reordered and stream.container.format.name != "avi"
    return has_true_stamps or not stream.codec_context.has_b_frames


def _blank_like(sample: Array, count: int) -> Array:
    return blank((*sample.shape[:-1], count), sample.dtype)
