"""MATLAB's .mat, in any version: read one array, and write it back among the others.

A field of a struct is named as in `scan.cube` or `scan(2).cube`. If a field has one shape and type
in all elements of a struct array, its name without an index stands for all of them, stacked along
a last axis. So `movie.cdata` is the frames of a movie.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....axes import CLIP, PLANE
from ....errors import InputError
from ....support.arrays import Array
from ...backend import Backend
from ...options import ReadOptions
from ...pixel_table import NO_PIXEL_TABLE, PixelTable
from ...raster import Raster
from ...sizes import require_room
from ..variables import (
    OTHER_VARIABLES,
    STRUCT,
    FileVariable,
    VariableRecord,
    choose_variable,
    file_with_others,
    read_variable,
    standalone_variables,
    tensors_among,
)
from . import version5, version73
from .pixel_tables import PixelTableFinder, fold_checked, picture_sizes

_LARGEST_VARIABLE = 2**31 - 2**10  # bytes, before version 7.3
_LONGEST_NAME = 63
_ELEMENT_INDEX = re.compile(r"\(\d+\)")
_MOVIE_ROLES = {3: (*PLANE, "time"), 4: CLIP}


@dataclass(frozen=True)
class _MatlabRecord(VariableRecord):
    """`parts` are the names of the fields that were stacked, if any."""

    is_hdf5: bool
    parts: tuple[str, ...]


# Reading


def _read(path: Path, options: ReadOptions) -> Raster:
    """Read a variable or a field, with the axes and the class that it has in MATLAB.

    A matrix is folded into a cube if the row and column counts beside it fit.
    """
    raster, table = _read_as_stored(path, options)  # the file's buffers are freed before folding
    return fold_checked(raster, table, options.pixel_order) if table else raster


def _read_as_stored(path: Path, options: ReadOptions) -> tuple[Raster, PixelTable | None]:
    """The array, and how to fold it if it is a pixel table."""
    name, is_hdf5 = options.variable, version73.is_version_of(path)
    with (version73 if is_hdf5 else version5).open_file(path) as (variables, list_fields):
        finder = None if options.pixel_order == "none" else PixelTableFinder.of(variables)
        if finder and (matrix := finder.matrix(name)):
            table = finder.table(matrix, options.channel_axis)
            raster = _read_array(matrix, variables, is_hdf5=is_hdf5, is_named=name is not None)
            return finder.with_wavelengths(raster, table), table
        if finder and options.pixel_order:
            raise InputError(NO_PIXEL_TABLE)
        if _needs_fields(variables, name):
            variables = _with_stacks(list_fields())
            name = _tensor_in_struct(variables, name) or name
        chosen = choose_variable(variables, name)
        raster = _read_array(chosen, variables, is_hdf5=is_hdf5, is_named=name is not None)
    if finder:
        raster.notes.extend(finder.mismatch_notes(raster.data.shape))
    return raster, None


def _find_pixel_table(path: Path, name: str | None) -> str | None:
    """The name of the matrix that `_read` would fold, if there is one."""
    with (version73 if version73.is_version_of(path) else version5).open_file(path) as contents:
        matrix = PixelTableFinder.of(contents.variables).matrix(name)
    return matrix.name if matrix else None


def _read_array(
    chosen: FileVariable, variables: list[FileVariable], *, is_hdf5: bool, is_named: bool
) -> Raster:
    parts = tuple(each.name for each in chosen.parts)
    record = _MatlabRecord(chosen.name.rpartition(".")[2], is_hdf5, parts)
    raster = read_variable(chosen, variables, record, is_named=is_named)
    data = raster.data
    if data.ndim == 2 and min(data.shape) > 1 and not chosen.struct:
        fitting = [each for each in picture_sizes(variables) if each.pixels in data.shape]
        raster.notes.extend(each.hint() for each in fitting[:1])
    if chosen.struct:  # even a sole field is written back inside its struct
        raster.metadata.setdefault(OTHER_VARIABLES, [])
    if chosen.parts and chosen.name.endswith(".cdata") and data.ndim in _MOVIE_ROLES:
        return replace(raster, roles=_MOVIE_ROLES[data.ndim])
    return raster


def _needs_fields(variables: list[FileVariable], name: str | None) -> bool:
    """Structs are searched only if the name asks for that, or no tensor lies outside them."""
    if name:
        return all(each.name != name for each in variables if each.type != STRUCT)
    return not tensors_among(variables)


def _tensor_in_struct(fields: list[FileVariable], name: str | None) -> str | None:
    """If `name` is that of a struct, the name of the evident tensor in it."""
    inside = [each for each in fields if name and each.name.startswith((f"{name}.", f"{name}("))]
    return choose_variable(inside, None).name if inside else None


def _with_stacks(fields: list[FileVariable]) -> list[FileVariable]:
    """The fields, with those that are alike throughout one struct array stacked as one."""
    groups = defaultdict(list)
    for each in fields:
        groups[_ELEMENT_INDEX.sub("", each.name)].append(each)
    found = []
    for name, parts in groups.items():
        first = parts[0]
        are_alike = all((each.shape, each.type) == (first.shape, first.type) for each in parts)
        can_stack = len(parts) > 1 and are_alike and len(_ELEMENT_INDEX.findall(first.name)) == 1
        found += [_stack(name, parts)] if can_stack else parts
    return found


def _stack(name: str, parts: list[FileVariable]) -> FileVariable:
    shape, dtype = (*parts[0].shape, len(parts)), parts[0].type

    def load() -> Array:
        require_room(shape, dtype)
        return np.stack([each.load() for each in parts], axis=-1)

    return FileVariable(name, shape, dtype, load, tuple(parts))


# Writing


def _check(raster: Raster, path: Path) -> list[str]:
    record = raster.origin.record(_MatlabRecord)
    if record and file_with_others(raster) and not _fits_in_source(raster, record):
        return ["not kept in MATLAB: other variables, since the array no longer fits among them"]
    return []


def _write(raster: Raster, file: Path) -> None:
    """Write the array, among the other variables and fields of the file that it came from."""
    record, counts = raster.origin.record(_MatlabRecord), {}
    source = file_with_others(raster) if record and _fits_in_source(raster, record) else None
    if table := raster.origin.pixel_table:
        raster = replace(raster, data=table.unfold(raster.data))
        counts = {name: np.asarray(float(count)) for name, count in table.counts.items()}
    if not (record and source):
        arrays = counts | standalone_variables(raster)
        arrays = {_valid_name(name): array for name, array in arrays.items()}
    elif record.parts:
        arrays = {name: raster.data[..., index] for index, name in enumerate(record.parts)}
    else:
        arrays = {raster.origin.variable or "": raster.data}
    is_hdf5 = (record and record.is_hdf5) or raster.data.nbytes > _LARGEST_VARIABLE
    (version73 if is_hdf5 else version5).write_file(arrays, file, source)


def _fits_in_source(raster: Raster, record: _MatlabRecord) -> bool:
    """Whether the array can take its old place in a copy of its source file."""
    is_small = record.is_hdf5 or raster.data.nbytes <= _LARGEST_VARIABLE
    return is_small and (not record.parts or len(record.parts) == raster.data.shape[-1])


def _valid_name(name: str) -> str:
    """A name from another format, as one that MATLAB accepts."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:_LONGEST_NAME]


BACKEND = replace(Backend.of_codec(_read, _write, _check), find_pixel_table=_find_pixel_table)
