"""The elements of a version 5 .mat file: read an array, find fields, and replace arrays.

SciPy's reader ends the process on some damaged elements. And it would not write back logicals,
objects or doubles as they were.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import Literal, TypeAlias

import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ....support.limits import NESTING
from ..variables import Variable
from .fields import STRUCT, field_name

ByteOrder: TypeAlias = Literal["<", ">"]

HEADER = 128

_TAG = 8
_TEXT, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_STRUCT_CLASS, _SPARSE_CLASS = 2, 5
_CLASS_BITS, _LOGICAL_FLAG, _COMPLEX_FLAG = 0xFF, 0x200, 0x800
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
    _SPARSE_CLASS: "MATLAB sparse",
}
_STORED_TYPES = {element: name for name, (_, element) in _NUMBERS.items() if name != "bool"}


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
        kind = _TYPES.get(self._integers(0)[0] & (_CLASS_BITS | _LOGICAL_FLAG))
        return Variable(self.name, self._integers(1) if kind else (), kind or "MATLAB class")

    def array(self) -> Array:
        """Its numbers, in its class. MATLAB may store whole ones in a narrower type."""
        variable = self.variable
        if 0 in variable.shape:
            return np.empty(variable.shape, variable.type)
        flags = self._integers(0)[0]
        if flags & _CLASS_BITS == _SPARSE_CLASS:
            raise InputError(f"{self.name} is a sparse matrix; save full({self.name})")
        if flags & _COMPLEX_FLAG:
            raise InputError(f"{self.name} is complex; save its real and imaginary parts apart")
        kind, body = self.elements[3]
        if kind not in _STORED_TYPES:
            raise ValueError(f"the numbers of {self.name} have the unknown type {kind}")
        stored = np.frombuffer(body, np.dtype(_STORED_TYPES[kind]).newbyteorder(self.order))
        if stored.size != math.prod(variable.shape) or min(variable.shape) < 0:
            raise ValueError(f"it has {stored.size:,} numbers for {variable}")
        return stored.reshape(variable.shape, order="F").astype(variable.type, order="C")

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

    def leaves(self, depth: int = 1) -> Iterator["Matrix"]:
        """The fields at any depth that are no structs."""
        NESTING.check(depth)
        for field in self.fields():
            yield from field.leaves(depth + 1) if field.variable.type == STRUCT else [field]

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
