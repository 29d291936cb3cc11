"""Cut a GIF into its frames. Pillow takes a file that ends between two for a shorter one."""

import struct
from dataclasses import dataclass, field
from io import BytesIO

from ...errors import InputError

_EXTENSION, _IMAGE, _END = b"!", b",", b";"
_CONTROL, _COMMENT, _APPLICATION = b"\xf9", b"\xfe", b"\xff"
_LOOPING = (b"NETSCAPE2.0\x01", b"ANIMEXTS1.0\x01")


@dataclass(frozen=True)
class Patch:
    """The part of the screen that a frame paints. `alone` is a GIF of its palette indices."""

    rows: slice
    columns: slice
    palette: bytes
    alone: bytes
    transparent: int | None
    disposal: int
    hundredths: int


@dataclass
class Screen:
    """All that a file holds. `repeats` is absent if it is played once, and 0 for ever."""

    height: int
    width: int
    background: bytes
    patches: list[Patch] = field(default_factory=list)
    repeats: int | None = None
    comment: bytes = b""


class _Stream(BytesIO):
    def take(self, count: int) -> bytes:
        if len(taken := self.read(count)) < count:
            raise InputError("the file is truncated: it has no end mark; copy or export it again")
        return taken

    def palette(self, flags: int) -> bytes:
        return self.take(6 << (flags & 7)) if flags & 128 else b""

    def blocks(self) -> list[bytes]:
        found = []
        while length := self.take(1)[0]:
            found.append(self.take(length))
        return found


def parse(encoded: bytes) -> Screen:
    """Follow the blocks up to the end mark."""
    stream = _Stream(encoded)
    width, height, flags, background = struct.unpack("<6xHHBBx", stream.take(13))
    palette = stream.palette(flags)
    screen = Screen(height, width, palette[3 * background :][:3].ljust(3, b"\0"))
    control = b""
    while (mark := stream.take(1)) != _END:
        if mark == _IMAGE:
            screen.patches.append(patch := _patch(stream, palette, control))
            screen.height = max(screen.height, patch.rows.stop)
            screen.width = max(screen.width, patch.columns.stop)
            control = b""
        elif mark == _EXTENSION:
            label, body = stream.take(1), b"".join(stream.blocks())
            if label == _CONTROL:
                control = body
            elif label == _COMMENT:
                screen.comment += body
            elif label == _APPLICATION and body.startswith(_LOOPING):
                screen.repeats = int.from_bytes(body[12:14], "little")
        elif mark != b"\0":  # some programs pad
            raise ValueError(f"no block starts at byte {stream.tell() - 1:,}")
    if not screen.patches:
        raise ValueError("no image in it")
    return screen


def _patch(stream: _Stream, palette: bytes, control: bytes) -> Patch:
    left, top, width, height, flags = struct.unpack("<4HB", stream.take(9))
    palette = stream.palette(flags) or palette
    pixels = stream.take(1) + b"".join(bytes([len(each)]) + each for each in stream.blocks())
    size, interlace = struct.pack("<HH", width, height), bytes([flags & 64])
    alone = b"GIF89a" + size + bytes(3) + _IMAGE + bytes(4) + size + interlace + pixels + b"\0;"
    manner, hundredths, index = struct.unpack_from("<BHB", control or bytes(4))
    return Patch(
        rows=slice(top, top + height),
        columns=slice(left, left + width),
        palette=palette,
        alone=alone,
        transparent=index if manner & 1 else None,
        disposal=manner >> 2 & 7,
        hundredths=hundredths,
    )
