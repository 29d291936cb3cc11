"""MATLAB's .mat: version 7.3 is HDF5, and SciPy reads the versions before it.

SciPy takes open files as well as names, though its type stubs do not say so.
"""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import matfile_version, varmats_from_mat

from ..errors import InputError
from ..support.arrays import Array
from . import matlab73
from .formats import MATLAB
from .matlab73 import NUMPY_TYPES
from .pixel_table import sizes_among, table_of
from .raster import Raster, require_length, require_room
from .variables import Contents, Variable, file_with_others, standing_alone, take

_HEADER = 128
_OBJECTS_POINTER = 116
_LARGEST_VARIABLE = 2**31 - 2**10


def read(path: Path, variable: str | None) -> Raster:
    """Read one variable, with the axes and the class that it has in MATLAB."""
    with opened(path) as (variables, load):
        raster = take(variables, variable, load)
        if raster.data.ndim == 2 and min(raster.data.shape) > 1:
            fitting = [
                each for each in sizes_among(variables, load) if each.pixels in raster.data.shape
            ]
            raster.notes.extend(each.hint() for each in fitting[:1])
    if matlab73.holds(path):
        raster.origin.layout["hdf5"] = True
    return raster


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """The file's variables, and a way to load them."""
    if matlab73.holds(path):
        with matlab73.opened(path) as contents:
            yield contents
    else:
        parts = [(found, part) for part in _split(path) for found in _describe(part)]
        yield [found for found, _ in parts], lambda chosen: _load(dict(parts)[chosen], chosen)


def write(raster: Raster, file: Path) -> None:
    """Write the array, among the other variables of the .mat file that it came from."""
    original = file_with_others(raster, MATLAB)
    counts = {}
    if table := table_of(raster):
        raster = replace(raster, data=table.unfold(raster.data))
        counts = {name: np.asarray(float(count)) for name, count in table.counts.items()}
    arrays = {_legal(name): array for name, array in (counts | standing_alone(raster)).items()}
    name = _legal(raster.origin.variable or "data")
    if raster.origin.layout.get("hdf5") or raster.data.nbytes > _LARGEST_VARIABLE:
        matlab73.write({name: raster.data} if original else arrays, file, original)
    elif original is None:
        savemat(file, arrays, appendmat=False)
    elif _is_native_version_5(original):
        _replace_variable(original, name, raster.data, file)
    else:
        others = {key: value for key, value in loadmat(original).items() if key[0] != "_"}
        savemat(file, others | {name: raster.data}, appendmat=False, long_field_names=True)


def _split(path: Path) -> list[BytesIO]:
    """A small file for each variable, so that one that SciPy cannot read hides no other."""
    require_room((path.stat().st_size,), np.uint8)
    with path.open("rb") as file:
        head = file.read(_HEADER)
        if head[126:] not in (b"IM", b"MI"):
            return [_version_4(path, head)]
        parts = [part for _, part in varmats_from_mat(file)]
    order = "<" if head.endswith(b"IM") else ">"
    lengths = [struct.unpack_from(f"{order}I", part.getbuffer(), _HEADER + 4)[0] for part in parts]
    require_length(path.stat().st_size, _HEADER + sum(8 + length for length in lengths))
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
        require_length(len(head), _HEADER)
    if 0 not in head[:4] or matfile_version(path, appendmat=False)[0] != 0:
        raise InputError(
            "it is not a MATLAB file, despite its name; in MATLAB or Octave, use `save -v7`"
        )
    return BytesIO(path.read_bytes())


def _load(part: BytesIO, variable: Variable) -> Array:
    require_room(variable.shape, variable.type)
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(part, variable_names=[variable.name])  # type: ignore[arg-type]
    array = loaded[variable.name]
    if not isinstance(array, np.ndarray):
        raise InputError(f"{variable.name} is a sparse matrix; save full({variable.name})")
    # MATLAB stores whole doubles as integers. SciPy's `mat_dtype` would drop an imaginary part.
    return array if np.iscomplexobj(array) else array.astype(variable.type, copy=False)


def _legal(name: str) -> str:
    """A name from a .npz file, as one that MATLAB accepts."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def _is_native_version_5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(_HEADER)[126:] == struct.pack("=H", 0x4D49)


def _replace_variable(original: Path, name: str, array: Array, file: Path) -> None:
    """Copy the other variables byte for byte: SciPy cannot write back all that MATLAB saves."""
    replacement = BytesIO()
    savemat(replacement, {name: array})  # type: ignore[arg-type]
    with original.open("rb") as source, file.open("wb") as target:
        target.write(source.read(_HEADER))
        for found, part in varmats_from_mat(source):
            start = target.tell()
            target.write((replacement if found == name else part).getbuffer()[_HEADER:])
            if not found:  # the unnamed last element holds the objects; the header points to it
                target.seek(_OBJECTS_POINTER)
                target.write(struct.pack("=Q", start))
                target.seek(0, 2)
