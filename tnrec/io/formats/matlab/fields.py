"""Arrays inside MATLAB structs, named as in `scan.cube` or `scan(2).cube`.

Where every element of a struct array has a like array, the name without an index stands for them
all, along a last axis. So `movie.cdata` is the frames of a movie.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ....support.arrays import Array
from ...sizes import require_room
from ..variables import Variable

STRUCT = "MATLAB struct"

_INDEX = re.compile(r"\(\d+\)")


def field_name(struct: str, count: int, index: int, field: str) -> str:
    """The name of a field in one of `count` elements."""
    return f"{struct}.{field}" if count == 1 else f"{struct}({index + 1}).{field}"


def top_name(name: str) -> str:
    """The variable of the file that this is, or lies in."""
    return re.split(r"[.(]", name)[0]


def with_stacks(fields: Iterable[Variable]) -> list[Variable]:
    """The fields, with those that are alike in the elements of one struct array made one."""
    groups = defaultdict(list)
    for each in fields:
        groups[_INDEX.sub("", each.name)].append(each)
    found = []
    for name, parts in groups.items():
        first = parts[0]
        is_alike = all((each.shape, each.type) == (first.shape, first.type) for each in parts)
        if len(parts) > 1 and is_alike and len(_INDEX.findall(first.name)) == 1:
            shape = (*first.shape, len(parts))
            parts = [replace(first, name=name, shape=shape, parts=tuple(parts))]
        found += parts
    return found


def stacking(load: Callable[[Variable], Array]) -> Callable[[Variable], Array]:
    """Let `load` take such stacks too."""

    def load_any(variable: Variable) -> Array:
        if not variable.parts:
            return load(variable)
        require_room(variable.shape, variable.type)
        return np.stack([load(each) for each in variable.parts], axis=-1)

    return load_any


def unstacked(variable: Variable, array: Array) -> dict[str, Array]:
    """The new value of each field that `variable` stands for."""
    if not variable.parts:
        return {variable.name: array}
    return {each.name: array[..., index] for index, each in enumerate(variable.parts)}
