"""Read TOML that users write, with errors that name the mistake.

The standard allows only UTF-8, but editors save other encodings too, so those are accepted.
"""

import re
import sys
import tomllib
from collections.abc import Collection
from contextlib import suppress
from typing import Any, TypeAlias

from ..errors import InputError
from ..support.encoding import decoded
from ..support.limits import LIST_ITEMS, NESTING
from ..support.wording import suggest

REQUIRED: Any = object()

_Kind: TypeAlias = type | tuple[type, ...]

_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    dict: "a table",
    list: "a list in [ ]",
    bool: "true or false",
}


_UNDECODED = re.compile("[\udc80-\udcff]")
# Too many dotted names at the start of a line, as a key or as the heading of a table.
_DEEP_KEY = re.compile(
    rf"^[\[ \t]*+(?:[^.=#\n,]++\.){{{NESTING.most}}}[^=\n]*+(?:=|(?<=\])$)", re.MULTILINE
)
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
# Characters that come from copying out of web pages and word processors.
_CONFUSABLES = {
    "[\u00a0\u202f]": "has a no-break space; type an ordinary one",
    "[\u2018\u2019\u201c-\u201e]": 'has curly quotes; type straight ones (")',
    "```": "is a fence of Markdown; delete it, and the one at the end",
}
_TOO_MANY_DIGITS = "a number in it has hundreds of digits; shorten it"
_SAVE_AS_UTF8 = 'save the file as UTF-8 (in most editors: "Save as", then "Encoding")'


class TomlTable:
    """A TOML table that refuses unknown keys, and checks each value as it is read."""

    def __init__(self, content: dict[str, Any], keys: Collection[str], where: str = "") -> None:
        self.content = content
        self.where = where
        for key in content:
            check_choice(key, keys, f"key{where}")

    def one(
        self, key: str, kind: _Kind, default: Any = REQUIRED, among: Collection[str] | None = None
    ) -> Any:
        """A value of type `kind`, and one of `among` if that is given."""
        if key in self.content:
            return self._checked(key, self.content[key], kind, among)
        if default is REQUIRED:
            raise InputError(f"{key!r} is missing{self.where}; add it")
        return default

    def many(
        self, key: str, kind: _Kind, default: Any = REQUIRED, among: Collection[str] | None = None
    ) -> Any:
        """A list of such values, as a tuple."""
        if key not in self.content:
            return self.one(key, kind, default)
        values = self.content[key]
        if not isinstance(values, list) or (not values and default is REQUIRED):
            raise InputError(f"{key!r}{self.where} must be a list in [ ], with a value or more")
        return tuple(self._checked(key, value, kind, among) for value in values)

    def table(self, key: str, keys: Collection[str]) -> "TomlTable":
        return TomlTable(self.one(key, dict, {}), keys, f" in [{key}]{self.where}")

    def _checked(self, key: str, value: Any, kind: _Kind, among: Collection[str] | None) -> Any:
        kinds = kind if isinstance(kind, tuple) else (kind,)
        if float in kinds and type(value) is int:
            value = float(value)
        if type(value) not in kinds:
            expected = " or ".join(_TYPE_NAMES[each] for each in kinds)
            raise InputError(f"{key!r}{self.where} takes {expected}, not {value!r}")
        if isinstance(value, str) and "\0" in value:  # no path can hold one
            raise InputError(f"{key!r}{self.where} has a NUL character in {value!r}; remove it")
        if among is not None:
            check_choice(str(value), among, f"value of {key!r}{self.where},")
        return value


def check_choice(word: str, known: Collection[str], what: str) -> None:
    if word not in known:
        hint = suggest(word, known)
        raise InputError(f"unknown {what} {word!r}{hint}; choose from {', '.join(known)}")


def parse_toml(content: bytes) -> dict[str, Any]:
    """Parse a file's bytes. An error names the line, and how to correct it."""
    try:
        text, encoding = decoded(content)
    except InputError as error:  # that message is worded for tables
        raise InputError(f"it is damaged, or is not plain text; {_SAVE_AS_UTF8}") from error
    if not encoding.codec.startswith("utf") or _UNDECODED.search(text):
        return _parse_legacy(content)
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {error}{_likely_cause(text, error)}") from error


def _parse_legacy(content: bytes) -> dict[str, Any]:
    """Code pages cannot be told apart, so accept their letters only in comments."""
    text = content.decode(errors="replace")
    with suppress(tomllib.TOMLDecodeError):
        if (parsed := _loads(text)) == _loads(content.decode(errors="ignore")):
            return parsed
    raise InputError(
        f"line {_first_unreadable_line(text)} has letters in a legacy code page, "
        f"and the file does not say which; {_SAVE_AS_UTF8}"
    )


def _loads(text: str) -> dict[str, Any]:
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if _DEEP_KEY.search(lines):  # the parser's time grows with the square of its depth
        raise NESTING.error()
    try:
        tables = tomllib.loads(lines)
    except RecursionError:
        raise NESTING.error() from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError as error:
        raise InputError(_TOO_MANY_DIGITS) from error
    _check_sizes(tables)
    return tables


def _check_sizes(value: object, depth: int = 0) -> None:
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(_TOO_MANY_DIGITS)
    if isinstance(value, dict | list):
        NESTING.check(depth)
        LIST_ITEMS.check(len(value))
        for item in value.values() if isinstance(value, dict) else value:
            _check_sizes(item, depth + 1)


def _likely_cause(text: str, error: tomllib.TOMLDecodeError) -> str:
    """A hint, if the error is at a character that only looks like valid TOML."""
    if place := re.search(r"at line (\d+), column (\d+)", str(error)):
        line = re.split(r"\r\n?|\n", text.removeprefix("\ufeff"))[int(place[1]) - 1]
        for pattern, cause in _CONFUSABLES.items():
            if re.match(pattern, line[int(place[2]) - 1 :]):
                return f". That line {cause}"
    return ""


def _first_unreadable_line(text: str) -> int:
    """The number of the first line with an undecodable byte, preferably outside a comment."""
    found = [
        ("#" in line.partition(_UNREADABLE)[0], number)
        for number, line in enumerate(text.splitlines(), 1)
        if _UNREADABLE in line
    ]
    return min(found)[1]
