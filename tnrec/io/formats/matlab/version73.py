"""MATLAB version 7.3: HDF5 behind a 512-byte header, with each array's axes reversed."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ....support.limits import NESTING
from ...sizes import require_plausible, require_room
from ..probe import require_harmless
from ..variables import Contents, Variable
from .fields import STRUCT, field_name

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
def opened(path: Path, *, fields: bool) -> Iterator[Contents]:
    """The file's variables, and a way to load them. Structs can give way to their `fields`."""
    require_harmless(path, "h5py")
    with h5py.File(path, "r") as file:
        nodes = dict(_leaves(file) if fields else _members(file))
        variables = [_describe(name, node) for name, node in nodes.items()]
        yield variables, lambda chosen: _load(nodes[chosen.name], chosen)


def write(arrays: dict[str, Array], file: Path, original: Path | None) -> None:
    """Write `arrays` to a new file, or over their namesakes in a copy of `original`."""
    if original is None:
        h5py.File(file, "w", userblock_size=512).close()
        with file.open("rb+") as stream:
            stream.write(_HEADER + _VERSION)
    else:
        shutil.copyfile(original, file)
    with h5py.File(file, "r+") as target:
        nodes = dict(_leaves(target))
        for name, array in arrays.items():
            if name in nodes:
                _overwrite(target, nodes[name], array)
            else:
                _store(target, name, array)


def _members(group: h5py.Group) -> Iterator[tuple[str, h5py.HLObject]]:
    for name in group:
        if isinstance(name, bytes):
            raise ValueError("a name in it is not text")
        if not name.startswith("#"):
            yield name, group[name]


def _leaves(file: h5py.File) -> Iterator[tuple[str, h5py.HLObject]]:
    """All that is no struct, at any depth. A struct array's fields are lists of references."""

    def within(name: str, node: h5py.HLObject, depth: int) -> Iterator[tuple[str, h5py.HLObject]]:
        if not (isinstance(node, h5py.Group) and _describe(name, node).type == STRUCT):
            yield name, node
            return
        NESTING.check(depth)
        for field, child in _members(node):
            elements = [file[each] for each in child[()].ravel()] if _is_list(child) else [child]
            for index, element in enumerate(elements):
                yield from within(field_name(name, len(elements), index, field), element, depth + 1)

    for name, node in _members(file):
        yield from within(name, node, 1)


def _is_list(node: h5py.HLObject) -> bool:
    """A cell holds references too, but has a class."""
    has_references = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype)
    return bool(has_references) and "MATLAB_class" not in node.attrs


def _overwrite(file: h5py.File, old: h5py.Dataset, array: Array) -> None:
    """Keep the data set if it fits, and otherwise point what referred to it at a new one."""
    if _describe("", old) == Variable("", array.shape, array.dtype.name):
        old[...] = array.T.astype(old.dtype, copy=False)
        return
    referring: list[tuple[h5py.Dataset, tuple[int, ...]]] = []

    def search(_: str, node: h5py.HLObject) -> None:
        if _is_list(node):
            places = np.ndindex(node.shape)
            referring.extend((node, place) for place in places if file[node[place]] == old)

    if (name := old.name).startswith("/#refs#"):
        file.visititems(search)
    del file[name]
    _store(file, name, array)
    for node, place in referring:
        node[place] = file[name].ref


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
    require_plausible(dataset.file.id.get_filesize(), variable.shape, variable.type)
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
