"""A variable as it is stored, and which of several is meant."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ....errors import InputError
from ..variables import Variable, listed

_NAMING_HELPERS = ("bounds", "coordinates", "ancillary_variables", "grid_mapping")


@dataclass(frozen=True)
class Stored:
    """A variable whose values have not been read.

    Attributes
    ----------
    name
        In a group, it is `group/name`.
    array
        Has a `shape` and a `dtype`, and reads what is sliced from it.
    dimensions
        Their names, if it has any.
    coordinates
        The variables that label its dimensions.
    """

    name: str
    array: Any
    dimensions: tuple[str, ...] | None
    attributes: dict[Any, Any]
    coordinates: Mapping[str, "Stored"] = field(default_factory=dict)

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, side in enumerate(self.array.shape) if side != 1]

    @property
    def is_data(self) -> bool:
        return self.array.dtype.kind in "biuf" and math.prod(self.array.shape) > 1

    @property
    def helpers(self) -> set[str]:
        """The names of the variables that only describe it."""
        return {
            word
            for each in (self, *self.coordinates.values())
            for key in _NAMING_HELPERS
            for word in str(each.attributes.get(key, "")).split()
        }


def chosen(variables: list[Stored], name: str | None) -> Stored:
    """The variable of this name, or else the one with the most axes that is no flag or helper."""
    if name is not None:
        if found := [each for each in variables if each.name == name.lstrip("/")]:
            return found[0]
        raise InputError(f"it has no numeric array called {name!r}; it holds {_listed(variables)}")
    helpers = {word for each in variables for word in each.helpers}
    main = [
        each
        for each in variables
        if each.name.rpartition("/")[2] not in helpers
        and "flag_meanings" not in each.attributes
        and each.array.dtype.kind != "b"
    ] or variables
    if not main:
        raise InputError("it holds no array of numbers beside its coordinates; check the file")
    most = max(len(each.long_axes) for each in main)
    main = [each for each in main if len(each.long_axes) == most]
    if len(main) > 1:
        raise InputError(f"it holds several arrays: {_listed(main)}; pick one with --variable")
    return main[0]


def _listed(variables: list[Stored]) -> str:
    return listed([Variable(v.name, v.array.shape, v.array.dtype.name) for v in variables])
