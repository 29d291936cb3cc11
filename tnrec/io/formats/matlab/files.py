"""Read one array of a .mat file of any version, and write it back among the others."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ....axes import PLANE
from ....support.arrays import Array
from ...pixel_table import PixelTable
from ...raster import Raster
from ...registry import MATLAB
from ..variables import (
    Contents,
    Variable,
    candidates,
    evident,
    file_with_others,
    standing_alone,
    take,
)
from . import version5, version73
from .fields import STRUCT, stacking, unstacked, with_stacks

# In small letters, and without underscores.
_COUNT_NAMES = (
    *(("nrow", "ncol"), ("nrows", "ncols"), ("nr", "nc"), ("numrows", "numcols")),
    *(("rows", "cols"), ("rows", "columns"), ("row", "col"), ("nrows", "ncolumns")),
    *(("lines", "samples"), ("nlines", "nsamples"), ("nl", "ns"), ("nl", "nc")),
    *(("h", "w"), ("height", "width")),
)
_LARGEST_VARIABLE = 2**31 - 2**10
_MOVIE_ROLES = {3: (*PLANE, "time"), 4: (*PLANE, "band", "time")}


def read(path: Path, variable: str | None) -> Raster:
    """Read one variable or field, with the axes and the class that it has in MATLAB.

    Structs are searched only if they are named, or the file has no tensor outside them.
    """
    with opened(path) as (variables, load):
        names = {each.name for each in variables if each.type != STRUCT}
        is_field = variable not in names if variable else not candidates(variables)
        raster = None if is_field else _take(variables, variable, load)
    if raster is None:
        with opened(path, fields=True) as (variables, load):
            raster = _take(*_within(variable, variables), load)
    if version73.holds(path):
        raster.origin.layout["hdf5"] = True
    return raster


@contextmanager
def opened(path: Path, *, fields: bool = False) -> Iterator[Contents]:
    """The file's variables, and a way to load them. Structs can give way to their `fields`."""
    version = version73 if version73.holds(path) else version5
    with version.opened(path, fields=fields) as (variables, load):
        yield with_stacks(variables) if fields else variables, stacking(load)


def check(raster: Raster, path: Path) -> list[str]:
    """Say so if the array is too large to go back among the other variables."""
    if file_with_others(raster, MATLAB) and not _original(raster):
        return ["not kept in MATLAB: other variables, since the array no longer fits among them"]
    return []


def write(raster: Raster, file: Path) -> None:
    """Write the array, among the other variables and fields of the file that it came from."""
    original, counts = _original(raster), {}
    if table := raster.origin.pixel_table:
        raster = replace(raster, data=table.unfold(raster.data))
        counts = {name: np.asarray(float(count)) for name, count in table.counts.items()}
    if original:
        arrays = unstacked(raster.origin.layout["variable"], raster.data)
    else:
        arrays = {_legal(name): array for name, array in (counts | standing_alone(raster)).items()}
    is_hdf5 = raster.origin.layout.get("hdf5") or raster.data.nbytes > _LARGEST_VARIABLE
    (version73 if is_hdf5 else version5).write(arrays, file, original)


def _take(variables: list[Variable], name: str | None, load: Callable[[Variable], Array]) -> Raster:
    raster = take(variables, name, load)
    data, chosen = raster.data, raster.origin.layout["variable"]
    if data.ndim == 2 and min(data.shape) > 1 and not chosen.struct:
        fitting = [each for each in sizes_among(variables, load) if each.pixels in data.shape]
        raster.notes.extend(each.hint() for each in fitting[:1])
    if chosen.struct:  # even if it is the only field, the struct goes back around it
        raster.metadata.setdefault("other variables", [])
    if chosen.parts and chosen.name.endswith(".cdata") and data.ndim in _MOVIE_ROLES:
        return replace(raster, roles=_MOVIE_ROLES[data.ndim])
    return raster


def _within(name: str | None, variables: list[Variable]) -> tuple[list[Variable], str | None]:
    """The name of a struct stands for the one tensor in it."""
    inside = [each for each in variables if name and re.match(rf"{re.escape(name)}[.(]", each.name)]
    return variables, evident(inside).name if inside else name


def _original(raster: Raster) -> Path | None:
    """The raster's own file, if the array can take its old place in it."""
    if (path := file_with_others(raster, MATLAB)) is None:
        return None
    layout = raster.origin.layout
    is_small = layout.get("hdf5") or raster.data.nbytes <= _LARGEST_VARIABLE
    parts = len(layout["variable"].parts)
    return path if is_small and parts in (0, raster.data.shape[-1]) else None


def _legal(name: str) -> str:
    """A name from a .npz file, as one that MATLAB accepts."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def sizes_among(variables: list[Variable], load: Callable[[Variable], Array]) -> list[PixelTable]:
    """Every pair of variables that may be a picture's row and column counts."""
    return [
        PixelTable(rows, columns, (row_name, column_name))
        for names in _COUNT_NAMES
        for (row_name, rows), (column_name, columns) in product(
            *(counts_called(name, variables, load) for name in names)
        )
    ]


def counts_called(
    name: str, variables: list[Variable], load: Callable[[Variable], Array]
) -> Iterator[tuple[str, int]]:
    """The variables of this name, however it is written, that hold a whole number above 1."""
    for each in variables:
        is_number = each.numeric and set(each.shape) <= {1}
        if is_number and each.name.lower().replace("_", "") == name:
            value = load(each).item()
            if not isinstance(value, complex) and value > 1 and float(value).is_integer():
                yield each.name, int(value)
