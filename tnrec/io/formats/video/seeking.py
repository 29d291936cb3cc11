"""Find a video's frames by their numbers, without decoding all that come before.

Time stamps may be missing, repeated or made up. So a packet is known by its place in the file,
and is stamped with its own number, which the decoder hands on to the frame that it makes of it.
"""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import dropwhile
from pathlib import Path
from typing import Any, Self

import av
import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from .decoding import decoded, opened

_UNKNOWN = np.iinfo(np.int64).min
_PACKET = np.dtype(
    [(name, "i8") for name in ("place", "start", "due", "duration")]
    + [(name, "?") for name in ("is_key", "is_cut")]
)
_KEYS_TO_TRY = 3


@dataclass(frozen=True)
class Index:
    """Where the frames of a file are.

    Attributes
    ----------
    packets
        In the order of decoding, with the times at which each is `due` at the decoder and its frame
        is to `start`. Those that an edit list has cut are decoded, but not shown.
    shown
        For each frame, the number of its packet.
    """

    path: Path
    packets: Array
    shown: Array

    @classmethod
    def of(cls, path: Path) -> Self:
        """Without decoding: it takes each packet for one frame, and their time stamps for true."""
        with opened(path) as (container, stream):
            packets = np.fromiter(map(_entry, filter(_is_data, container.demux(stream))), _PACKET)
        kept = np.flatnonzero(~packets["is_cut"])
        return cls(path, packets, kept[np.argsort(packets["start"][kept], kind="stable")])

    def showing(self, numbers: list[int | None]) -> Self:
        """The index of a file whose frames have turned out to come from these packets."""
        if None in numbers:
            raise _unlike_its_index()
        return replace(self, shown=np.array(numbers))

    @property
    def starts(self) -> list[int | None]:
        """When each frame is shown, in the ticks of the track."""
        starts = self.packets["start"][self.shown].tolist()
        return [None if start == _UNKNOWN else start for start in starts]

    @property
    def keys(self) -> Array:
        """The frames at which decoding may begin. The first is one."""
        is_alone = np.bincount(self.shown)[self.shown] == 1  # a decoder may repeat a frame
        return np.union1d(0, np.flatnonzero(self.packets["is_key"][self.shown] & is_alone))

    def decode(self, key: int = 0) -> Generator[av.VideoFrame, None, None]:
        """The frames from a key frame on. The `pts` of each is the number of its packet."""
        number = int(self.shown[key]) if key else 0
        with opened(self.path) as (container, stream):
            if number:
                # Some settings of the decoder come only with the first frame.
                next(decoded(container.demux(stream)))
                container.seek(int(self.packets["due"][number]), stream=stream)
            yield from decoded(self._numbered(container.demux(stream), number))

    def _numbered(self, packets: Iterator[Any], number: int) -> Iterator[Any]:
        places = self.packets["place"]
        first = places[number]
        for packet in dropwhile(lambda each: _known(each.pos) != first, packets):
            if _is_data(packet):
                if number == len(places) or _known(packet.pos) != places[number]:
                    raise _unlike_its_index()
                packet.pts, number = number, number + 1
            yield packet


class Playhead:
    """Gives any frame, and goes on decoding where that is quicker than to seek. For one thread."""

    def __init__(self, index: Index) -> None:
        self._index, self._keys = index, index.keys
        self._frames: Generator[av.VideoFrame, None, None] | None = None
        self._next = 0

    def frame(self, number: int) -> av.VideoFrame:
        """The frame that decoding from the start would give."""
        for key in self._keys[self._keys <= number][:0:-1][:_KEYS_TO_TRY].tolist():
            with suppress(ValueError, av.FFmpegError):
                return self._reach(number, key)
            # Some key frames need earlier ones after all. Real damage shows from the start too.
            self._keys = self._keys[self._keys != key]
        if np.count_nonzero(self._keys <= number) > 1:  # seeking does not work in this file
            self._keys = self._keys[:1]
        return self._reach(number, 0)

    def _reach(self, number: int, key: int) -> av.VideoFrame:
        frames, self._frames = self._frames, None  # a decoder that fails is not used again
        if frames is None or not key <= self._next <= number:
            frames, self._next = _checked(self._index, key), key
        for _ in range(self._next, number + 1):
            frame = next(frames)
        if number + 1 < len(self._index.shown):
            self._frames, self._next = frames, number + 1
        return frame


def _checked(index: Index, key: int) -> Generator[av.VideoFrame, None, None]:
    """The frames from a key frame on, each of them the one that the index expects."""
    earlier = index.shown[:key]
    leading = earlier[earlier > index.shown[key]]  # stored after it, they lack what they build on
    with closing(index.decode(key)) as all_frames:
        frames = dropwhile(lambda frame: frame.pts in leading, all_frames)
        for number in index.shown[key:]:
            if (frame := next(frames, None)) is None or frame.pts != number:
                raise _unlike_its_index()
            yield frame


def _is_data(packet: Any) -> bool:
    """The last packet is empty, and asks the decoder for the frames that it holds back."""
    return bool(packet.size)


def _entry(packet: Any) -> tuple[Any, ...]:
    times = _known(packet.pts), _known(packet.dts, packet.pts), packet.duration or 0
    return _known(packet.pos), *times, packet.is_keyframe, packet.is_discard


def _known(*values: int | None) -> int:
    return next((each for each in values if each is not None), _UNKNOWN)


def _unlike_its_index() -> InputError:
    return InputError(
        "its frames are not those that its index lists, so it cannot be read in blocks; "
        "convert it with `ffmpeg -i INPUT -c:v ffv1 OUTPUT.mkv`"
    )
