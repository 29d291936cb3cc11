"""Video, in runs of frames."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import av
import numpy as np

from ....support.arrays import Array
from ....support.windows import Window, shape_of, shared, tiling, within
from ...arranging import upright
from ...backend import NotInWindows, Reader, Writer
from ...options import ReadOptions
from ...raster import Raster, blank, cut
from .. import clips
from .decoding import Converter
from .seeking import Index, Playhead
from .survey import survey
from .writing import check, encoding

__all__ = ["check", "open_reader", "writing"]

_FRAMES_IN_THE_DECODER = 4  # its own, and the copies that a conversion makes, as RGB frames


def open_reader(path: Path, options: ReadOptions, room: float) -> Reader:
    index, header = survey(path.absolute())
    if len(index.shown) == 1:
        raise NotInWindows("it cannot be read in blocks because it is one frame; save it as .tif")
    return _Frames(index, header, room)


@contextmanager
def writing(header: Raster, file: Path, *, room: float) -> Iterator[Writer]:
    """The header is row x column x band x time."""
    with encoding(header, file) as add:
        writer = _Reel(header.data.shape, add)
        yield writer
        writer.require_at(header.data.shape[-1])


class _Frames(Reader):
    """Keeps the frames that it has decoded, or the same part of each, for the next windows."""

    def __init__(self, index: Index, header: Raster, room: float) -> None:
        self._index, self._header, self._room = index, header, room
        self._bands = math.prod(self.shape[2:-1])
        self._channels = self._bands + (header.alpha is not None)
        pixel = self._channels * header.data.itemsize
        self._most_pixels = room / pixel - _FRAMES_IN_THE_DECODER * math.prod(self.shape[:2])
        self._lock, self._playhead = threading.Lock(), Playhead(index)
        self._box: Window = (slice(0, 0), slice(0, 0))
        self._kept: dict[int, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        corner = cut(self._header, (slice(0, 1),) * len(self.shape))
        return _unpickled, (self._index, corner, self.shape, self._room)

    @property
    def order(self) -> tuple[int, ...]:
        return (len(self.shape) - 1, *range(len(self.shape) - 1))

    def header(self) -> Raster:
        return self._header

    def read(self, window: Window) -> Raster:
        area, numbers = window[:2], range(window[-1].start, window[-1].stop)
        stack = np.empty((len(numbers), *shape_of(area), self._channels), self._header.data.dtype)
        with self._lock:
            self._make_room(area, len(numbers))
            for number, pixels in zip(numbers, stack, strict=True):
                pixels[...] = self._part(number, numbers)[within(area, self._box)]
        stack = np.moveaxis(stack, 0, -1)
        data = stack[:, :, window[2] if len(window) == 4 else 0].copy()
        alpha = None if self._header.alpha is None else stack[:, :, -1].copy()
        return replace(self._header, data=data, alpha=alpha)

    def _make_room(self, area: Window, count: int) -> None:
        """Keep as much of so many frames as fits: from the area to the right, then downwards."""
        pixels = self._most_pixels / count
        columns = _grown(area[1], pixels / _size(area[:1]), self.shape[1])
        box = _grown(area[0], pixels / _size((columns,)), self.shape[0]), columns
        if shared(area, self._box) != area or _size(self._box) > max(pixels, _size(box)):
            self._box, self._kept = box, {}

    def _part(self, number: int, wanted: range) -> Array:
        if number in self._kept:
            return self._kept[number]
        part = self._pixels(self._playhead.frame(number))[self._box].copy()
        if (len(self._kept) + 1) * _size(self._box) > self._most_pixels:
            spare = next((each for each in self._kept if each not in wanted), None)
            if spare is None:
                return part
            del self._kept[spare]
        self._kept[number] = part
        return part

    @cached_property
    def _convert(self) -> Converter:
        return Converter(Playhead(self._index).frame(0))

    def _pixels(self, frame: av.VideoFrame) -> Array:
        """Row x column x channel, upright, with the bands and the alpha of the whole clip."""
        pixels = self._convert(frame)
        colours = pixels[..., :3]
        if self._bands < colours.shape[2]:
            colours = clips.from_frames(colours[None], {}, is_yuv=True).data[..., None]
        if self._header.alpha is not None:
            colours = np.dstack([colours, pixels[..., 3]])
        return upright(colours, self._header.origin.orientation)


@dataclass
class _Reel:
    """Takes whole frames, in order."""

    shape: tuple[int, ...]
    add: Callable[[Raster, int], None]
    written: int = 0
    is_parallel = False

    def windows(self, most_entries: float) -> list[Window]:
        return tiling(self.shape, (*self.shape[:3], 1), (3, 0, 1, 2), most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        self.require_at(window[3].start)
        for index in range(raster.data.shape[3]):
            self.add(raster, index)
        self.written = window[3].stop

    def require_at(self, frame: int) -> None:
        if frame != self.written:
            raise RuntimeError(f"frame {self.written} is next to be written, not frame {frame}")


def _unpickled(index: Index, corner: Raster, shape: tuple[int, ...], room: float) -> _Frames:
    dtype = corner.data.dtype
    alpha = None if corner.alpha is None else blank((*shape[:2], shape[-1]), dtype)
    return _Frames(index, replace(corner, data=blank(shape, dtype), alpha=alpha), room)


def _size(window: Window) -> int:
    return math.prod(shape_of(window))


def _grown(span: slice, length: float, side: int) -> slice:
    """A span that holds this one, and is so long if the side allows."""
    grown = int(min(max(length, span.stop - span.start), side))
    start = min(span.start, side - grown)
    return slice(start, start + grown)
