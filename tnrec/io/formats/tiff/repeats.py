"""Most pages of a stack repeat the tags of the page before. Parsing them again would be slow."""

import struct
from functools import cached_property

from tifffile import TIFF, TiffFrame, TiffPage

_OFFSETS, _LENGTHS = (273, 324), (279, 325)  # of strips, and of tiles
_PAGE_NUMBER = 297
_HEADER_BYTES = 8


class Repeats:
    """The pages that follow `page`, and differ from it only in where their pixels lie."""

    def __init__(self, page: TiffPage) -> None:
        self.page = page
        self.frames: list[TiffFrame] = []
        self._file, self._form = page.parent.filehandle, page.parent.tiff

    def add(self, offset: int, index: int) -> bool:
        """Add the page at `offset` if it is one of them. Its list of tags must lie in the file."""
        page = self.page
        if not (self._can_repeat and (found := self._pixels_at(offset))):
            return False
        offsets, lengths = found
        if page.is_contiguous:  # tifffile then reads all strips at once, from the first on
            shift = offsets[0] - page.dataoffsets[0]
            if found != (tuple(each + shift for each in page.dataoffsets), page.databytecounts):
                return False
        frame = TiffFrame(
            page.parent,
            index,
            offset=offset,
            keyframe=page,
            dataoffsets=offsets,
            databytecounts=lengths,
        )
        frame.jpegtables = page.jpegtables
        self.frames.append(frame)
        return True

    @cached_property
    def _can_repeat(self) -> bool:
        """Only plain images can, whose strips or tiles tifffile has not had to correct."""
        page = self.page
        if page.subifds or page.colormap is not None or self._form.is_ndpi:
            return False
        return self._pixels_at(page.offset) == (page.dataoffsets, page.databytecounts)

    @cached_property
    def _tags(self) -> list[tuple[tuple[int, int, int], int, bytes | None]]:
        """The code, type and count of each tag of `page`, and the size and bytes of its value."""
        tags = []
        for code, kind, count, field in self._entries_at(self.page.offset):
            size = count * struct.calcsize(f"={TIFF.DATA_FORMATS[kind]}")
            tags.append(((code, kind, count), size, self._value(field, size)))
        return tags

    def _pixels_at(self, offset: int) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
        """The offsets and lengths of a page's strips or tiles, if all else is as in `page`."""
        entries, offsets, lengths = self._entries_at(offset), (), ()
        if len(entries) != len(self._tags):
            return None
        for entry, (head, size, own) in zip(entries, self._tags, strict=True):
            if entry[:3] != head or (value := self._value(entry[3], size)) is None:
                return None
            code, kind, count = head
            if code in _OFFSETS or code in _LENGTHS:
                form = f"{self._form.byteorder}{count}{TIFF.DATA_FORMATS[kind][-1]}"
                numbers = struct.unpack(form, value)
                offsets, lengths = (numbers, lengths) if code in _OFFSETS else (offsets, numbers)
            elif value != own and code != _PAGE_NUMBER:
                return None
        return (offsets, lengths) if offsets and lengths and all(offsets + lengths) else None

    def _entries_at(self, offset: int) -> list[tuple[int, int, int, bytes]]:
        form = self._form
        self._file.seek(offset)
        (count,) = struct.unpack(form.tagnoformat, self._file.read(form.tagnosize))
        return list(struct.iter_unpack(form.tagheaderformat, self._file.read(count * form.tagsize)))

    def _value(self, field: bytes, size: int) -> bytes | None:
        """A short value lies in its field, and a long one where that points, if in the file."""
        if size <= len(field):
            return field[:size]
        (start,) = struct.unpack(self._form.offsetformat, field)
        if not _HEADER_BYTES <= start <= self._file.size - size:
            return None
        self._file.seek(start)
        return self._file.read(size)
