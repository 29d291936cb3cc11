"""What each dimension of a variable stands for, by its name and its coordinate's attributes."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

_BY_AXIS = {"T": "time", "Y": "row", "X": "column", "Z": "depth"}
_BY_UNITS = {
    "time": r".* since .*",
    "row": r"degrees?[ _]?n(orth)?",
    "column": r"degrees?[ _]?e(ast)?",
}
_BY_NAME = {
    "time": r"t|(.*_)?(time|date)s?\d*(_.*)?|day|month|year|hour|step|frame",
    "row": r"[nr]?(y|j|lat)\d*|(grid_)?latitude|rows?|lines?|south_north|northing|projection_y.*",
    "column": r"[nr]?(x|i|lon)\d*|(grid_)?longitude|col(umn)?s?|west_east|easting|projection_x.*",
    "depth": r"n?z|depth.?|p?lev(el)?s?|height|altitude|(air_)?pressure(_level)?|bottom_top",
    "band": r"bands?|wavelengths?|channels?|(radiation_)?wavelength",
    "item": r"n?_?(station|sensor|site|item|location|member|point|node|series)s?(_?(id|name))?|id",
}


def roles_of(dimensions: dict[str, Mapping[Hashable, Any]]) -> tuple[str, ...] | None:
    """A role for each dimension, given with its coordinate's attributes, if they all show one."""
    roles = [_role(name, attributes) for name, attributes in dimensions.items()]
    if roles.count(None) == 1 and len(roles) > 1:
        roles[roles.index(None)] = "band" if {"row", "column"} <= set(roles) else "item"
    known = tuple(role for role in roles if role)
    is_distinct = all(role == "item" or known.count(role) == 1 for role in known)
    return known if len(known) == len(roles) and is_distinct else None


def _role(name: str, attributes: Mapping[Hashable, Any]) -> str | None:
    if role := _BY_AXIS.get(str(attributes.get("axis")).upper()):
        return role
    clues = (
        (_BY_UNITS, attributes.get("units")),
        (_BY_NAME, attributes.get("standard_name")),
        (_BY_NAME, name),
    )
    for spellings, text in clues:
        for role, spelling in spellings.items():
            if re.fullmatch(spelling, str(text), re.IGNORECASE):
                return role
    return None
