"""MATLAB's versions before 7.3. SciPy lists the variables, writes new files, and reads version 4.

SciPy takes open files as well as names, though its type stubs do not say so.
"""

import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import matfile_version, varmats_from_mat

from ....errors import InputError
from ....support.arrays import Array
from ...sizes import DEFLATE_RATIO, require_length, require_plausible, require_room
from ..variables import Contents, Variable
from .elements import HEADER, Matrix
from .fields import STRUCT, top_name
from .version73 import NUMPY_TYPES

_OBJECTS_POINTER = 116


@contextmanager
def opened(path: Path, *, fields: bool) -> Iterator[Contents]:
    """The file's variables, and a way to load them. Structs can give way to their `fields`."""
    loaders: dict[Variable, Callable[[], Array]] = {}
    length, is_version_5 = path.stat().st_size, _is_version_5(path)
    for part in _split(path):
        for found in _describe(part):
            if fields and found.type == STRUCT:
                leaves = Matrix.of(found.name, part).leaves()
                loaders |= {leaf.variable: leaf.array for leaf in leaves}
            else:
                loaders[found] = partial(_load if is_version_5 else _load_version_4, part, found)

    def load(chosen: Variable) -> Array:
        require_plausible(length, chosen.shape, np.uint8, DEFLATE_RATIO)
        require_room(chosen.shape, chosen.type)
        return loaders[chosen]()

    yield list(loaders), load


def write(arrays: dict[str, Array], file: Path, original: Path | None) -> None:
    """Write `arrays` to a new file, or over their namesakes in a copy of `original`."""
    if original is None:
        savemat(file, arrays, appendmat=False)
    elif _is_version_5(original):
        _replace_arrays(original, arrays, file)
    else:
        others = {key: value for key, value in loadmat(original).items() if key[0] != "_"}
        savemat(file, others | arrays, appendmat=False, long_field_names=True)


def _split(path: Path) -> list[BytesIO]:
    """A small file for each variable, so that one that SciPy cannot read hides no other."""
    require_room((path.stat().st_size,), np.uint8)
    with path.open("rb") as file:
        head = file.read(HEADER)
        if head[126:] not in (b"IM", b"MI"):
            return [_version_4(path, head)]
        parts = [part for _, part in varmats_from_mat(file)]
    order = "<" if head.endswith(b"IM") else ">"
    lengths = [struct.unpack_from(f"{order}I", part.getbuffer(), HEADER + 4)[0] for part in parts]
    require_length(path.stat().st_size, HEADER + sum(8 + length for length in lengths))
    return parts


def _describe(part: BytesIO) -> list[Variable]:
    try:
        listed = whosmat(part)  # type: ignore[arg-type]
    except TypeError:  # SciPy cannot describe a string, a table or the like
        return [Variable("an object", (), "MATLAB class")]
    return [
        Variable(name, shape, NUMPY_TYPES.get(kind, f"MATLAB {kind}"))
        for name, shape, kind in listed
        if not name.startswith("__")
    ]


def _version_4(path: Path, head: bytes) -> BytesIO:
    if head.startswith(b"MATLAB"):
        require_length(len(head), HEADER)
    if 0 not in head[:4] or matfile_version(path, appendmat=False)[0] != 0:
        raise InputError(
            "it is not a MATLAB file, despite its name; in MATLAB or Octave, use `save -v7`"
        )
    return BytesIO(path.read_bytes())


def _load(part: BytesIO, variable: Variable) -> Array:
    return Matrix.of(variable.name, part).array()


def _load_version_4(part: BytesIO, variable: Variable) -> Array:
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(part, variable_names=[variable.name])  # type: ignore[arg-type]
    array: Array = loaded[variable.name]
    return array if np.iscomplexobj(array) else array.astype(variable.type, copy=False)


def _is_version_5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(HEADER)[126:] in (b"IM", b"MI")


def _replace_arrays(original: Path, arrays: dict[str, Array], file: Path) -> None:
    """Copy the other variables byte for byte: SciPy cannot write back all that MATLAB saves."""
    changed = top_name(next(iter(arrays)))
    with original.open("rb") as source, file.open("wb") as target:
        header = source.read(HEADER)
        target.write(header)
        for name, part in varmats_from_mat(source):
            start = target.tell()
            if name == changed:
                target.write(Matrix.of(name, part).with_arrays(arrays))
            else:
                target.write(part.getbuffer()[HEADER:])
            if not name:  # the unnamed last element holds the objects; the header points to it
                target.seek(_OBJECTS_POINTER)
                target.write(start.to_bytes(8, "little" if header.endswith(b"IM") else "big"))
                target.seek(0, 2)
