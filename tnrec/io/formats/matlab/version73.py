"""MATLAB version 7.3: HDF5 behind a 512-byte header, with each array's axes reversed."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ....errors import InputError
from ....support.arrays import Array
from ....support.limits import NESTING
from ...sizes import require_plausible, require_room
from ..probe import require_harmless
from ..variables import NUMPY_TYPES, STRUCT, FileVariable, MatContents, field_name

_CLASSES = {numpy_type: name for name, numpy_type in NUMPY_TYPES.items()}
_SIGNATURE = b"MATLAB 7.3"
_HEADER_TEXT = (_SIGNATURE + b" MAT-file, Created by: tnrec, HDF5 schema 1.00 .").ljust(116)
_HEADER = _HEADER_TEXT + bytes(8) + b"\x00\x02IM"  # no subsystem data; the version; the byte order
_USER_BLOCK_BYTES = 512


def is_version_of(path: Path) -> bool:
    """Whether the file is of this version."""
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE or bool(h5py.is_hdf5(path))


@contextmanager
def open_file(path: Path) -> Iterator[MatContents]:
    require_harmless(path, "h5py")
    with h5py.File(path, "r") as file:
        yield MatContents(_variables(_members(file)), lambda: _variables(_leaves(file)))


def write_file(arrays: dict[str, Array], file: Path, source: Path | None) -> None:
    """Write `arrays` to a new file, or over their namesakes in a copy of `source`."""
    if source is None:
        h5py.File(file, "w", userblock_size=_USER_BLOCK_BYTES).close()
        with file.open("rb+") as stream:
            stream.write(_HEADER)
    else:
        shutil.copyfile(source, file)
    with h5py.File(file, "r+") as target:
        nodes = dict(_leaves(target))
        for name, array in arrays.items():
            if name in nodes:
                _overwrite(target, nodes[name], array)
            else:
                _store(target, name, array)


def _variables(nodes: Iterable[tuple[str, h5py.HLObject]]) -> list[FileVariable]:
    return [
        FileVariable(name, _shape_of(node), _type_of(node), partial(_load, name, node))
        for name, node in dict(nodes).items()
    ]


def _members(group: h5py.Group) -> Iterator[tuple[str, h5py.HLObject]]:
    for name in group:
        if isinstance(name, bytes):
            raise ValueError("a name in it is not text")
        if not name.startswith("#"):
            yield name, group[name]


def _leaves(file: h5py.File) -> Iterator[tuple[str, h5py.HLObject]]:
    """The variables and the fields, at any depth, that are not structs."""

    def within(name: str, node: h5py.HLObject, depth: int) -> Iterator[tuple[str, h5py.HLObject]]:
        if not (isinstance(node, h5py.Group) and _type_of(node) == STRUCT):
            yield name, node
            return
        NESTING.check(depth)
        for field, child in _members(node):
            elements = (
                [file[each] for each in child[()].ravel()] if _is_field_list(child) else [child]
            )
            for index, element in enumerate(elements):
                yield from within(field_name(name, len(elements), index, field), element, depth + 1)

    for name, node in _members(file):
        yield from within(name, node, 1)


def _is_field_list(node: h5py.HLObject) -> bool:
    """A field of a struct array is a list of references. So is a cell, but that has a class."""
    has_references = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype)
    return bool(has_references) and "MATLAB_class" not in node.attrs


def _overwrite(file: h5py.File, old: h5py.Dataset, array: Array) -> None:
    """Write in place if the shape and type match. Otherwise replace `old`, and its references."""
    if (_shape_of(old), _type_of(old)) == (array.shape, array.dtype.name):
        old[...] = array.T.astype(old.dtype, copy=False)
        return
    referring: list[tuple[h5py.Dataset, tuple[int, ...]]] = []

    def search(_: str, node: h5py.HLObject) -> None:
        if _is_field_list(node):
            places = np.ndindex(node.shape)
            referring.extend((node, place) for place in places if file[node[place]] == old)

    if (name := old.name).startswith("/#refs#"):
        file.visititems(search)
    del file[name]
    _store(file, name, array)
    for node, place in referring:
        node[place] = file[name].ref


def _shape_of(node: h5py.HLObject) -> tuple[int, ...]:
    if not isinstance(node, h5py.Dataset):
        return ()
    return (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]


def _type_of(node: h5py.HLObject) -> str:
    """As in `FileVariable`. A numeric class on a group is a sparse matrix."""
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if not isinstance(node, h5py.Dataset):
        return "MATLAB sparse" if kind in NUMPY_TYPES else f"MATLAB {kind}"
    return NUMPY_TYPES.get(kind, f"MATLAB {kind}") if kind else node.dtype.name


def _load(name: str, dataset: h5py.Dataset) -> Array:
    if dataset.dtype.names:
        raise InputError(f"{name} is complex; save its real and imaginary parts apart")
    shape, dtype = _shape_of(dataset), _type_of(dataset)
    if 0 in shape:
        return np.empty(shape, dtype)
    require_plausible(dataset.file.id.get_filesize(), shape, dtype)
    require_room(shape, dtype)
    return np.asarray(dataset[()]).T.astype(dtype, copy=False)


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
