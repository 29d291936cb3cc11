"""Check that a container is whole. FFmpeg passes over what is cut or broken, and gives less."""

import os
import re
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ...sizes import require_length

_SEGMENT, _CLUSTER, _CHECKSUM = b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75", b"\xbf\x84"
_SHORTEST_HEADER = 8
_UNKNOWN_RIFF_SIZE = 2**32 - 1  # written to a pipe
_BYTES_AT_ONCE = 2**20


class _Content:
    """The bytes of a file, read as they are asked for. Those of a map would stay in memory."""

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


class _Element(NamedTuple):
    """`inside` is where the elements within it begin, if they are to be checked."""

    end: int
    inside: int | None = None


_Parser = Callable[[_Content, int, int], _Element]


def require_whole(path: Path, container: str) -> None:
    """Follow the elements of the file, each of which must end where the next begins."""
    parse = {"avi": _chunk, "matroska": _matroska_element}.get(container, _box)
    with path.open("rb") as file:
        content = _Content(file)
        _follow(content, 0, len(content), parse)


def _follow(content: _Content, start: int, stop: int, parse: _Parser) -> None:
    while start + _SHORTEST_HEADER <= stop:
        end, inside = parse(content, start, stop)
        require_length(len(content), end)
        if end > stop:
            raise _broken(start)
        if inside is not None:
            _follow(content, inside, end, parse)
        start = end


def _box(content: _Content, start: int, stop: int) -> _Element:
    size, name = struct.unpack(">I4s", content[start : start + 8])
    if size == 1:
        (size,) = struct.unpack(">Q", content[start + 8 : start + 16])
    if size < _SHORTEST_HEADER or not _is_name(name):  # it runs to the end, or is a trailer
        return _Element(stop)
    return _Element(start + size)


def _chunk(content: _Content, start: int, stop: int) -> _Element:
    start += start % 2
    name, size = (
        content[start : start + 4],
        int.from_bytes(content[start + 4 : start + 8], "little"),
    )
    is_list = name == b"RIFF" or (name == b"LIST" and content[start + 8 : start + 12] == b"movi")
    if not _is_name(name):
        if stop < len(content):
            raise _broken(start)
        return _Element(stop)  # padding at the end of the file
    end = stop if size == _UNKNOWN_RIFF_SIZE else start + 8 + size
    return _Element(end, start + 12 if is_list else None)


def _matroska_element(content: _Content, start: int, stop: int) -> _Element:
    middle = _after_number(content, start)
    body = _after_number(content, middle)
    unknown = 2 ** (7 * (body - middle)) - 1
    size = int.from_bytes(content[middle:body]) & unknown
    end = stop if size == unknown else body + size
    if content[start:middle] not in (_SEGMENT, _CLUSTER):
        return _Element(end)
    if content[body : body + 2] == _CHECKSUM and end <= stop:
        declared = int.from_bytes(content[body + 2 : body + 6], "little")
        if content.checksum(body + 6, end) != declared:
            raise _broken(start)
    return _Element(end, body)


def _after_number(content: _Content, start: int) -> int:
    """The zeros that lead a Matroska number count its further bytes."""
    if not (first := int.from_bytes(content[start : start + 1])):
        raise _broken(start)
    return start + 9 - first.bit_length()


def _is_name(name: bytes) -> bool:
    return bool(re.fullmatch(rb"[ -~]{4}", name))


def _broken(start: int) -> ValueError:
    return ValueError(f"its structure is broken at byte {start:,}")
