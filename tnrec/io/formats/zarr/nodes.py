"""The arrays and groups of a store, and what xarray's conventions say of them."""

import base64
import struct
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import zarr
from zarr.storage import LocalStore

from ....support.limits import NESTING
from ..cf.variables import Stored

ZarrArray: TypeAlias = "zarr.Array[Any]"
# By their paths in the store. That of the root is empty.
Nodes: TypeAlias = "dict[str, ZarrArray | zarr.Group]"

DIMENSIONS = "_ARRAY_DIMENSIONS"  # version 2 has no place of its own for their names


def quietly() -> "warnings.catch_warnings[None]":
    """The library warns of stray files, and of all that is not yet in its specification."""
    return warnings.catch_warnings(action="ignore")


def nodes_in(path: Path) -> Nodes:
    """What is really there, which consolidated metadata may not say."""
    store = LocalStore(path, read_only=True)
    with quietly():
        root = zarr.open(store, mode="r")
        if isinstance(root, zarr.Array):
            return {"": root}
        root = zarr.open_group(store, mode="r", use_consolidated=False)
        members = root.members(max_depth=NESTING.most, use_consolidated_for_children=False)
    NESTING.check(max((name.count("/") + 1 for name, _ in members), default=0))
    return {"": root} | dict(sorted(members, key=lambda member: member[0]))


def variables_in(nodes: Nodes) -> dict[str, Stored]:
    """The arrays, each with the coordinates that lie beside it or in a group above."""
    bare = {
        name: _stored(name, node) for name, node in nodes.items() if isinstance(node, zarr.Array)
    }

    def coordinates(variable: Stored) -> dict[str, Stored]:
        sides = dict(zip(variable.dimensions or (), variable.array.shape, strict=False))
        return {
            name: found
            for group in reversed(groups_above(variable.name))
            for name, side in sides.items()
            if (found := bare.get(joined(group, name))) and found.array.shape == (side,)
        }

    return {name: replace(each, coordinates=coordinates(each)) for name, each in bare.items()}


def is_coordinate(variable: Stored) -> bool:
    return variable.dimensions == (variable.name.rpartition("/")[2],)


def describing(variable: Stored, variables: dict[str, Stored]) -> set[str]:
    """The paths of its coordinates, bounds and the like."""
    group = variable.name.rpartition("/")[0]
    helpers = {joined(group, name) for name in variable.helpers} & variables.keys()
    return helpers | {each.name for each in variable.coordinates.values()}


def groups_above(name: str) -> list[str]:
    """From the nearest to the root."""
    parts = name.split("/") if name else []
    return ["/".join(parts[:count]) for count in reversed(range(len(parts)))]


def joined(group: str, name: str) -> str:
    return f"{group}/{name}".strip("/")


def lies_in(name: str, other: str) -> bool:
    return f"{name}/".startswith(f"{other}/")


def _stored(name: str, array: ZarrArray) -> Stored:
    attributes: dict[str, Any] = dict(array.attrs)
    named = attributes.pop(DIMENSIONS, None)
    if named is not None and array.metadata.zarr_format == 2 and array.fill_value is not None:
        attributes["_FillValue"] = array.fill_value
    elif isinstance(fill := attributes.get("_FillValue"), str) and array.dtype.kind == "f":
        attributes["_FillValue"] = _float_in(fill)
    named = getattr(array.metadata, "dimension_names", None) or named
    is_named = named and len(named) == array.ndim and all(named)
    return Stored(name, array, tuple(named) if named and is_named else None, attributes)


def _float_in(text: str) -> float:
    """xarray writes the bytes of a float, since JSON has no NaN. Others spell it."""
    try:
        return float(text)
    except ValueError:
        return float(struct.unpack("<d", base64.standard_b64decode(text))[0])
