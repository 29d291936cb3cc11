"""Find the fields of a version 5 .mat file's structs, and replace arrays without touching others.

SciPy reads structs, but would not write back logicals, objects or doubles as they were.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import Literal, TypeAlias

import numpy as np

from ...support.arrays import Array
from ..variables import Variable
from .fields import STRUCT, field_name

ByteOrder: TypeAlias = Literal["<", ">"]

HEADER = 128

_TAG = 8
_TEXT, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_STRUCT_CLASS, _LOGICAL_FLAG = 2, 0x200
# The class of an array, and the type of the element that holds its numbers.
_NUMBERS = {
    "float64": (6, 9),
    "float32": (7, 7),
    "int8": (8, 1),
    "uint8": (9, 2),
    "int16": (10, 3),
    "uint16": (11, 4),
    "int32": (12, 5),
    "uint32": (13, 6),
    "int64": (14, 12),
    "uint64": (15, 13),
    "bool": (9 | _LOGICAL_FLAG, 2),
}
_TYPES = {array_class: name for name, (array_class, _) in _NUMBERS.items()} | {
    1: "MATLAB cell",
    _STRUCT_CLASS: STRUCT,
    4: "MATLAB char",
    5: "MATLAB sparse",
}


@dataclass(frozen=True)
class Matrix:
    """An array or a struct. Its elements are its flags, shape and name, and then its contents."""

    name: str
    elements: list[tuple[int, memoryview]]
    order: ByteOrder

    @classmethod
    def of(cls, name: str, part: BytesIO) -> "Matrix":
        """From a file with one variable."""
        content = memoryview(part.getvalue())
        order: ByteOrder = "<" if bytes(content[HEADER - 2 : HEADER]) == b"IM" else ">"
        kind, body = next(_elements(content[HEADER:], order))
        if kind == _COMPRESSED:
            _, body = next(_elements(memoryview(zlib.decompress(body)), order))
        return cls(name, list(_elements(body, order)), order)

    @property
    def variable(self) -> Variable:
        if not self.elements:
            return Variable(self.name, (0, 0), "float64")
        kind = _TYPES.get(self._integers(0)[0] & (0xFF | _LOGICAL_FLAG))
        return Variable(self.name, self._integers(1) if kind else (), kind or "MATLAB class")

    def fields(self) -> list["Matrix"]:
        """Those of a struct, element by element."""
        if self.variable.type != STRUCT:
            return []
        (width,), text = self._integers(3), self.elements[4][1]
        names = [
            bytes(text[at : at + width]).split(b"\0")[0] for at in range(0, len(text), width or 1)
        ]
        count, found = math.prod(self.variable.shape), []
        for place, (_, body) in enumerate(self.elements[5:]):
            index, field = divmod(place, len(names))
            name = field_name(self.name, count, index, names[field].decode(errors="replace"))
            found.append(Matrix(name, list(_elements(body, self.order)), self.order))
        return found

    def leaves(self) -> Iterator["Matrix"]:
        """The fields at any depth that are no structs."""
        for field in self.fields():
            yield from field.leaves() if field.variable.type == STRUCT else [field]

    def alone(self, header: bytes, name: str) -> BytesIO:
        """A file that holds it as a variable."""
        elements = [*self.elements[:2], (_TEXT, memoryview(name.encode())), *self.elements[3:]]
        return BytesIO(header + self._element(_MATRIX, self._joined(elements)))

    def with_arrays(self, arrays: dict[str, Array]) -> bytes:
        """Its element, with new values in whatever `arrays` names."""
        if self.name in arrays:
            body = self._joined(self._numbers(arrays[self.name]))
        elif fields := self.fields():
            parts = [field.with_arrays(arrays) for field in fields]
            body = b"".join([self._joined(self.elements[:5]), *parts])
        else:
            body = self._joined(self.elements)
        return self._element(_MATRIX, body)

    def _numbers(self, array: Array) -> list[tuple[int, bytes]]:
        array = np.atleast_2d(array)
        array_class, element_type = _NUMBERS[array.dtype.name]
        return [
            (_UINT32, struct.pack(f"{self.order}2I", array_class, 0)),
            (_INT32, struct.pack(f"{self.order}{array.ndim}i", *array.shape)),
            (_TEXT, bytes(self.elements[2][1])),
            (element_type, array.astype(array.dtype.newbyteorder(self.order)).tobytes("F")),
        ]

    def _integers(self, index: int) -> tuple[int, ...]:
        return tuple(np.frombuffer(self.elements[index][1], f"{self.order}i4").tolist())

    def _joined(self, elements: Iterable[tuple[int, bytes | memoryview]]) -> bytes:
        return b"".join(self._element(kind, body) for kind, body in elements)

    def _element(self, kind: int, body: bytes | memoryview) -> bytes:
        if 0 < len(body) <= 4:
            return struct.pack(f"{self.order}I4s", len(body) << 16 | kind, bytes(body))
        tag = struct.pack(f"{self.order}2I", kind, len(body))
        return b"".join([tag, body, bytes(-len(body) % _TAG)])


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the body of each. One of up to four bytes may lie within its tag."""
    start = 0
    while start < len(content):
        kind, size = struct.unpack_from(f"{order}2I", content, start)
        if small_size := kind >> 16:
            yield kind & 0xFFFF, content[start + 4 : start + 4 + small_size]
            start += _TAG
            continue
        if start + _TAG + size > len(content):
            raise ValueError("an element runs beyond its variable")
        yield kind, content[start + _TAG : start + _TAG + size]
        start += _TAG + size + -size % _TAG
