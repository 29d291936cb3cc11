"""Take values from a TOML table, and name any that is unknown, absent or of the wrong type."""

from collections.abc import Collection
from typing import Any

from ...errors import InputError
from ...support.wording import suggest

REQUIRED: Any = object()

_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    dict: "a table",
    bool: "true or false",
}


class TomlTable:
    """A TOML table whose values are checked as they are taken."""

    def __init__(self, content: dict[str, Any], keys: Collection[str], where: str = "") -> None:
        self.content = content
        self.where = where
        for key in content:
            check_choice(key, keys, f"key{where}")

    def one(
        self, key: str, kind: type, default: Any = REQUIRED, among: Collection[str] | None = None
    ) -> Any:
        if key in self.content:
            return self._checked(key, self.content[key], kind, among)
        if default is REQUIRED:
            raise InputError(f"{key!r} is missing{self.where}; add it")
        return default

    def many(
        self, key: str, kind: type, default: Any = REQUIRED, among: Collection[str] | None = None
    ) -> Any:
        if key not in self.content:
            return self.one(key, kind, default)
        values = self.content[key]
        if not isinstance(values, list) or (not values and default is REQUIRED):
            raise InputError(f"{key!r}{self.where} must be a list in [ ], with a value or more")
        return tuple(self._checked(key, value, kind, among) for value in values)

    def table(self, key: str, keys: Collection[str]) -> "TomlTable":
        return TomlTable(self.one(key, dict, {}), keys, f" in [{key}]{self.where}")

    def _checked(self, key: str, value: Any, kind: type, among: Collection[str] | None) -> Any:
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind:
            raise InputError(f"{key!r}{self.where} takes {_TYPE_NAMES[kind]}, not {value!r}")
        if isinstance(value, str) and "\0" in value:  # no path can hold one
            raise InputError(f"{key!r}{self.where} has a NUL character in {value!r}; remove it")
        if among is not None:
            check_choice(str(value), among, f"value of {key!r}{self.where},")
        return value


def check_choice(word: str, known: Collection[str], what: str) -> None:
    if word not in known:
        hint = suggest(word, known)
        raise InputError(f"unknown {what} {word!r}{hint}; choose from {', '.join(known)}")
