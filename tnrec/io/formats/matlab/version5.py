"""MATLAB's versions before 7.3.

SciPy lists the variables, writes new files, and reads version 4. The data elements of version 5 are
parsed here: SciPy's reader crashes on some damaged ones, and its writer would not give back
logicals, objects or doubles as they were.

SciPy takes open files as well as names, though its type stubs do not say so.
"""

import math
import os
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import matfile_version, varmats_from_mat

from ....errors import InputError
from ....support.arrays import Array
from ....support.limits import NESTING
from ...sizes import DEFLATE_RATIO, require_length, require_plausible, require_room
from ..variables import NUMPY_TYPES, STRUCT, FileVariable, MatContents, field_name

_ByteOrder: TypeAlias = Literal["<", ">"]

_HEADER_BYTES, _TAG_BYTES = 128, 8
_SUBSYSTEM_POINTER = 116  # where the header gives the offset of the objects' data
_BYTE_ORDERS: dict[bytes, _ByteOrder] = {b"IM": "<", b"MI": ">"}  # by the header's last two bytes

_TEXT, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15  # types of data elements
_STRUCT_CLASS, _SPARSE_CLASS = 2, 5
_CLASS_BITS, _LOGICAL_FLAG, _COMPLEX_FLAG = 0xFF, 0x200, 0x800
# The class of an array, and the type of the element that holds its numbers.
_NUMERIC_CODES = {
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
_OTHER_CLASS = "MATLAB class"
_CLASS_TYPES = {array_class: name for name, (array_class, _) in _NUMERIC_CODES.items()} | {
    1: "MATLAB cell",
    _STRUCT_CLASS: STRUCT,
    4: "MATLAB char",
    _SPARSE_CLASS: "MATLAB sparse",
}
_ELEMENT_TYPES = {element: name for name, (_, element) in _NUMERIC_CODES.items() if name != "bool"}


# Files


@contextmanager
def open_file(path: Path) -> Iterator[MatContents]:
    length = path.stat().st_size
    load = _load_version_5 if _byte_order_of(path) else _load_version_4
    listed = [(part, *each) for part in _split(path) for each in _list_variables(part)]

    def described(
        name: str, shape: tuple[int, ...], kind: str, load: Callable[[], Array]
    ) -> FileVariable:
        def checked_load() -> Array:
            require_plausible(length, shape, np.uint8, DEFLATE_RATIO)
            require_room(shape, kind)
            return load()

        return FileVariable(name, shape, kind, checked_load)

    def list_variables(*, as_fields: bool) -> list[FileVariable]:
        found = []
        for part, name, shape, kind in listed:
            if as_fields and kind == STRUCT:
                leaves = _MatrixElement.of(name, part).leaves()
                found += [
                    described(each.name, each.shape, each.type, each.array) for each in leaves
                ]
            else:
                found.append(described(name, shape, kind, partial(load, part, name, kind)))
        return list({each: each for each in found}.values())  # of two alike, the later one counts

    yield MatContents(list_variables(as_fields=False), partial(list_variables, as_fields=True))


def write_file(arrays: dict[str, Array], file: Path, source: Path | None) -> None:
    """Write `arrays` to a new file, or over their namesakes in a copy of `source`."""
    if source is None:
        savemat(file, arrays, appendmat=False)
    elif _byte_order_of(source):
        _copy_with_arrays(source, arrays, file)
    else:
        others = {key: value for key, value in loadmat(source).items() if key[0] != "_"}
        savemat(file, others | arrays, appendmat=False, long_field_names=True)


def _byte_order_of(path: Path) -> _ByteOrder | None:
    """The byte order that the header declares. Version 4 has no header."""
    with path.open("rb") as file:
        return _byte_order_in(file.read(_HEADER_BYTES))


def _byte_order_in(content: bytes) -> _ByteOrder | None:
    return _BYTE_ORDERS.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])


def _split(path: Path) -> list[BytesIO]:
    """A file in memory for each variable, so that one that SciPy cannot read hides no other."""
    length = path.stat().st_size
    require_room((length,), np.uint8)
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
        if (order := _byte_order_in(head)) is None:
            _require_version_4(path, head)
            return [BytesIO(path.read_bytes())]
        parts = [part for _, part in varmats_from_mat(file)]
    tags = [struct.unpack_from(f"{order}2I", part.getbuffer(), _HEADER_BYTES) for part in parts]
    require_length(length, _HEADER_BYTES + sum(_TAG_BYTES + size for _, size in tags))
    return parts


def _require_version_4(path: Path, head: bytes) -> None:
    if head.startswith(b"MATLAB"):
        require_length(len(head), _HEADER_BYTES)
    if 0 not in head[:4] or matfile_version(path, appendmat=False)[0] != 0:
        raise InputError(
            "it is not a MATLAB file, despite its name; in MATLAB or Octave, use `save -v7`"
        )


def _list_variables(part: BytesIO) -> list[tuple[str, tuple[int, ...], str]]:
    """The name, shape and type of each."""
    try:
        listed = whosmat(part)  # type: ignore[arg-type]
    except TypeError:  # SciPy cannot describe a string, a table or the like
        return [("an object", (), _OTHER_CLASS)]
    return [
        (name, shape, NUMPY_TYPES.get(kind, f"MATLAB {kind}"))
        for name, shape, kind in listed
        if not name.startswith("__")
    ]


def _load_version_5(part: BytesIO, name: str, dtype: str) -> Array:
    return _MatrixElement.of(name, part).array()


def _load_version_4(part: BytesIO, name: str, dtype: str) -> Array:
    with warnings.catch_warnings(action="ignore"):
        array: Array = loadmat(part, variable_names=[name])[name]  # type: ignore[arg-type]
    return array if np.iscomplexobj(array) else array.astype(dtype, copy=False)


def _copy_with_arrays(source: Path, arrays: dict[str, Array], file: Path) -> None:
    """Copy the other variables byte for byte: SciPy cannot write back all that MATLAB saves."""
    changed = re.split(r"[.(]", next(iter(arrays)))[0]  # all of them lie in one variable
    with source.open("rb") as original, file.open("wb") as target:
        header = original.read(_HEADER_BYTES)
        target.write(header)
        for name, part in varmats_from_mat(original):
            start = target.tell()
            if name == changed:
                target.write(_MatrixElement.of(name, part).encode_with(arrays))
            else:
                target.write(part.getbuffer()[_HEADER_BYTES:])
            if not name:  # the unnamed last element holds the objects' data
                target.seek(_SUBSYSTEM_POINTER)
                target.write(struct.pack(f"{_byte_order_in(header)}Q", start))
                target.seek(0, os.SEEK_END)


# The data elements of version 5


@dataclass(frozen=True)
class _MatrixElement:
    """An array or a struct. Its subelements are its flags, shape and name, and then its contents.

    Each subelement is given by its type and its body.
    """

    name: str
    subelements: list[tuple[int, memoryview]]
    order: _ByteOrder

    @classmethod
    def of(cls, name: str, part: BytesIO) -> "_MatrixElement":
        """From a file with one variable."""
        content = part.getvalue()
        order = _byte_order_in(content) or ">"
        kind, body = next(_elements(memoryview(content)[_HEADER_BYTES:], order))
        if kind == _COMPRESSED:
            _, body = next(_elements(memoryview(zlib.decompress(body)), order))
        return cls(name, list(_elements(body, order)), order)

    @property
    def type(self) -> str:
        """As in `FileVariable`. An element without subelements is an empty matrix."""
        if not self.subelements:
            return "float64"
        return _CLASS_TYPES.get(self._integers(0)[0] & (_CLASS_BITS | _LOGICAL_FLAG), _OTHER_CLASS)

    @property
    def shape(self) -> tuple[int, ...]:
        if not self.subelements:
            return (0, 0)
        return () if self.type == _OTHER_CLASS else self._integers(1)

    def array(self) -> Array:
        """The numbers, in the array's class. MATLAB may store whole numbers in a narrower type."""
        shape = self.shape
        if 0 in shape:
            return np.empty(shape, self.type)
        flags = self._integers(0)[0]
        if flags & _CLASS_BITS == _SPARSE_CLASS:
            raise InputError(f"{self.name} is a sparse matrix; save full({self.name})")
        if flags & _COMPLEX_FLAG:
            raise InputError(f"{self.name} is complex; save its real and imaginary parts apart")
        kind, body = self.subelements[3]
        if kind not in _ELEMENT_TYPES:
            raise ValueError(f"the numbers of {self.name} have the unknown type {kind}")
        stored = np.frombuffer(body, np.dtype(_ELEMENT_TYPES[kind]).newbyteorder(self.order))
        if stored.size != math.prod(shape) or min(shape) < 0:
            declared = FileVariable(self.name, shape, self.type, self.array)
            raise ValueError(f"it has {stored.size:,} numbers for {declared}")
        return stored.reshape(shape, order="F").astype(self.type, order="C")

    def leaves(self, depth: int = 1) -> Iterator["_MatrixElement"]:
        """The fields, at any depth, that are not structs."""
        NESTING.check(depth)
        for field in self._fields():
            yield from field.leaves(depth + 1) if field.type == STRUCT else [field]

    def encode_with(self, arrays: dict[str, Array]) -> bytes:
        """The element's bytes, with new values in whichever arrays or fields `arrays` names."""
        if self.name in arrays:
            body = self._encode_all(self._subelements_for(arrays[self.name]))
        elif fields := self._fields():
            encoded = [field.encode_with(arrays) for field in fields]
            body = b"".join([self._encode_all(self.subelements[:5]), *encoded])
        else:
            body = self._encode_all(self.subelements)
        return self._encode(_MATRIX, body)

    def _fields(self) -> list["_MatrixElement"]:
        """The fields of each element of a struct array in turn."""
        if self.type != STRUCT:
            return []
        (width,), text = self._integers(3), self.subelements[4][1]
        names = [
            bytes(text[at : at + width]).split(b"\0")[0] for at in range(0, len(text), width or 1)
        ]
        count, found = math.prod(self.shape), []
        for place, (_, body) in enumerate(self.subelements[5:]):
            index, field = divmod(place, len(names))
            name = field_name(self.name, count, index, names[field].decode(errors="replace"))
            found.append(_MatrixElement(name, list(_elements(body, self.order)), self.order))
        return found

    def _integers(self, index: int) -> tuple[int, ...]:
        return tuple(np.frombuffer(self.subelements[index][1], f"{self.order}i4").tolist())

    def _subelements_for(self, array: Array) -> list[tuple[int, bytes]]:
        array = np.atleast_2d(array)
        array_class, element_type = _NUMERIC_CODES[array.dtype.name]
        return [
            (_UINT32, struct.pack(f"{self.order}2I", array_class, 0)),
            (_INT32, struct.pack(f"{self.order}{array.ndim}i", *array.shape)),
            (_TEXT, bytes(self.subelements[2][1])),
            (element_type, array.astype(array.dtype.newbyteorder(self.order)).tobytes("F")),
        ]

    def _encode_all(self, elements: Iterable[tuple[int, bytes | memoryview]]) -> bytes:
        return b"".join(self._encode(kind, body) for kind, body in elements)

    def _encode(self, kind: int, body: bytes | memoryview) -> bytes:
        if 0 < len(body) <= 4:
            return struct.pack(f"{self.order}I4s", len(body) << 16 | kind, bytes(body))
        tag = struct.pack(f"{self.order}2I", kind, len(body))
        return b"".join([tag, body, bytes(-len(body) % _TAG_BYTES)])


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the body of each element. A body of up to four bytes may lie within the tag."""
    start = 0
    while start < len(content):
        kind, size = struct.unpack_from(f"{order}2I", content, start)
        if small_size := kind >> 16:
            yield kind & 0xFFFF, content[start + 4 : start + 4 + small_size]
            start += _TAG_BYTES
            continue
        if start + _TAG_BYTES + size > len(content):
            raise ValueError("an element runs beyond its variable")
        yield kind, content[start + _TAG_BYTES : start + _TAG_BYTES + size]
        start += _TAG_BYTES + size + -size % _TAG_BYTES
