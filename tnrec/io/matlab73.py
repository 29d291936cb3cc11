"""MATLAB version 7.3: HDF5 behind a 512-byte header, with each array's axes reversed."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from .raster import require_room
from .variables import Contents, Variable

NUMPY_TYPES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_CLASSES = {numpy_type: name for name, numpy_type in NUMPY_TYPES.items()}
_HEADER = b"MATLAB 7.3 MAT-file, Created by: tnrec, HDF5 schema 1.00 .".ljust(116)
_VERSION = bytes(8) + b"\x00\x02IM"


def holds(path: Path) -> bool:
    """Whether the file is of this version."""
    with path.open("rb") as file:
        return file.read(10) == _HEADER[:10] or bool(h5py.is_hdf5(path))


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """The file's variables, and a way to load them."""
    with h5py.File(path, "r") as file:
        variables = [_describe(name, file[name]) for name in file if not name.startswith("#")]
        yield variables, lambda chosen: _load(file[chosen.name], chosen)


def write(arrays: dict[str, Array], file: Path, original: Path | None) -> None:
    """Write `arrays` to a new file, or over their namesakes in a copy of `original`."""
    if original is None:
        h5py.File(file, "w", userblock_size=512).close()
        with file.open("rb+") as stream:
            stream.write(_HEADER + _VERSION)
    else:
        shutil.copyfile(original, file)
    with h5py.File(file, "r+") as target:
        for name, array in arrays.items():
            target.pop(name, None)
            _store(target, name, array)


def _describe(name: str, node: h5py.HLObject) -> Variable:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if not isinstance(node, h5py.Dataset):
        return Variable(name, (), "MATLAB sparse" if kind in NUMPY_TYPES else f"MATLAB {kind}")
    shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
    return Variable(
        name, shape, NUMPY_TYPES.get(kind, f"MATLAB {kind}") if kind else node.dtype.name
    )


def _load(dataset: h5py.Dataset, variable: Variable) -> Array:
    if dataset.dtype.names:
        raise InputError(f"{variable.name} is complex; save its real and imaginary parts apart")
    if 0 in variable.shape:
        return np.empty(variable.shape, variable.type)
    require_room(variable.shape, variable.type)
    return np.asarray(dataset[()]).T.astype(variable.type, copy=False)


def _store(file: h5py.File, name: str, array: Array) -> None:
    if array.dtype.kind == "U":
        kind, array = "char", np.frombuffer(str(array).encode("utf-16-le"), "<u2")
    else:
        kind = _CLASSES[array.dtype.name]
    stored = np.atleast_2d(array.astype(np.uint8) if kind == "logical" else array).T
    dataset = file.create_dataset(name, data=stored)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    if kind in ("logical", "char"):
        dataset.attrs["MATLAB_int_decode"] = np.int32(stored.itemsize)
