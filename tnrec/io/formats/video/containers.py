"""Check the structure of a video's container.

FFmpeg skips what is truncated or broken without an error, and just gives fewer frames.
"""

import os
import re
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ...sizes import require_length

_CONTAINERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".avi": "avi",
    ".mkv": "matroska",
    ".webm": "matroska",
}
# The identifiers of Matroska's elements. That of a CRC-32 is given with its size.
_SEGMENT, _CLUSTER, _CHECKSUM = b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75", b"\xbf\x84"
_SHORTEST_HEADER = 8
_UNKNOWN_RIFF_SIZE = 2**32 - 1  # in a file that was written to a pipe
_BYTES_AT_ONCE = 2**20


class _FileBytes:
    """Slices of a file, read on demand. The pages of a memory map would stay in memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._length = file, file.seek(0, os.SEEK_END)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice) -> bytes:
        self._file.seek(span.start)
        return self._file.read(span.stop - span.start)

    def checksum(self, start: int, stop: int) -> int:
        total = 0
        for at in range(start, stop, _BYTES_AT_ONCE):
            total = zlib.crc32(self[at : min(at + _BYTES_AT_ONCE, stop)], total)
        return total


class _Extent(NamedTuple):
    """Where an element ends, and where its children start if they are to be checked."""

    end: int
    children: int | None = None


_Parser = Callable[[_FileBytes, int, int], _Extent]


def container_of(path: Path) -> str:
    """FFmpeg's name for the container that the extension stands for."""
    return _CONTAINERS[path.suffix.lower()]


def require_intact(path: Path) -> None:
    """Walk through the file's elements, each of which must end where the next begins."""
    parse = {"avi": _riff_chunk, "matroska": _matroska_element}.get(container_of(path), _iso_box)
    with path.open("rb") as file:
        content = _FileBytes(file)
        _walk(content, 0, len(content), parse)


def _walk(content: _FileBytes, start: int, stop: int, parse: _Parser) -> None:
    while start + _SHORTEST_HEADER <= stop:
        end, children = parse(content, start, stop)
        require_length(len(content), end)
        if end > stop:
            raise _broken(start)
        if children is not None:
            _walk(content, children, end, parse)
        start = end


def _iso_box(content: _FileBytes, start: int, stop: int) -> _Extent:
    size, name = struct.unpack(">I4s", content[start : start + 8])
    if size == 1:
        (size,) = struct.unpack(">Q", content[start + 8 : start + 16])
    if size < _SHORTEST_HEADER or not _is_fourcc(name):  # it runs to the end, or is a trailer
        return _Extent(stop)
    return _Extent(start + size)


def _riff_chunk(content: _FileBytes, start: int, stop: int) -> _Extent:
    start += start % 2
    name = content[start : start + 4]
    size = int.from_bytes(content[start + 4 : start + 8], "little")
    is_list = name == b"RIFF" or (name == b"LIST" and content[start + 8 : start + 12] == b"movi")
    if not _is_fourcc(name):
        if stop < len(content):
            raise _broken(start)
        return _Extent(stop)  # padding at the end of the file
    end = stop if size == _UNKNOWN_RIFF_SIZE else start + 8 + size
    return _Extent(end, start + 12 if is_list else None)


def _matroska_element(content: _FileBytes, start: int, stop: int) -> _Extent:
    middle = _after_varint(content, start)
    body = _after_varint(content, middle)
    unknown = 2 ** (7 * (body - middle)) - 1
    size = int.from_bytes(content[middle:body]) & unknown
    is_parent = content[start:middle] in (_SEGMENT, _CLUSTER)
    if size == unknown:  # as in a live recording: its children are walked as if they followed it
        return _Extent(body if is_parent else stop)
    end = body + size
    if not is_parent:
        return _Extent(end)
    if content[body : body + 2] == _CHECKSUM and end <= stop:
        declared = int.from_bytes(content[body + 2 : body + 6], "little")
        if content.checksum(body + 6, end) != declared:
            raise _broken(start)
    return _Extent(end, body)


def _after_varint(content: _FileBytes, start: int) -> int:
    """The leading zeros of a variable-length integer count its further bytes."""
    if not (first := int.from_bytes(content[start : start + 1])):
        raise _broken(start)
    return start + 9 - first.bit_length()


def _is_fourcc(name: bytes) -> bool:
    return bool(re.fullmatch(rb"[ -~]{4}", name))


def _broken(start: int) -> ValueError:
    return ValueError(f"its structure is broken at byte {start:,}")
